"""The base class of the PWM boards' codecs, which turn pulse widths into bytes and back."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import ClassVar

from limbcast_shared.devices.family import load_reference
from limbcast_shared.devices.pwm.family import PwmFamily
from limbcast_shared.devices.pwm.servos import NO_PULSE
from limbcast_shared.devices.registry import family_of
from limbcast_shared.model.robot import Limb
from limbcast_slave.drivers.bringup.interface import FoundServo
from limbcast_slave.drivers.interface import Line
from limbcast_slave.drivers.serial_line import open_line

REPLY_TIMEOUT = 0.07
"""Seconds after which a request is sent again."""
SCAN_NOTE = "a PWM board, which cannot tell whether servos are plugged in"

_BRING_UP_TRIES = 5
_READ_SIZE = 1024  # More bytes than any reply has.


@dataclass(frozen=True, kw_only=True)
class BoardState:
    """What a board tells. Only `pulses` is required.

    Attributes:
        pulses: By channel, the width (µs) that the board is sending, or 0 if it sends none.
        error: An error that the board has flagged, in words. It is shown with any fault.
        voltage: The servos' supply (V).
        current: What all servos draw together (A).
        inputs: By pin, whether a digital input is high.
    """

    pulses: Mapping[int, float]
    error: str | None = None
    voltage: float | None = None
    current: float | None = None
    inputs: Mapping[int, bool] = field(default_factory=dict)


class PwmBoard(ABC):
    """Speaks one board's protocol. A subclass writes `set_pulses` and `read_state`.

    Attributes:
        name: What messages call the board.
        no_answer_advice: What to try if it does not answer.
        wrong_pulse_advice: What to try if it sends another pulse than it was asked for.
        resolution: The step (µs) in which it takes or reports pulses, whichever is coarser.
        poll_period: The seconds to leave between a reply and the next request.
        line: The open port.
        channels: The channels that have servos, in rising order.
    """

    name: ClassVar[str]
    no_answer_advice: ClassVar[str] = "check its power, its cable and `baud` in the robot file"
    wrong_pulse_advice: ClassVar[str] = "check that nothing else sends it commands"
    resolution: ClassVar[float] = 1.0
    poll_period: ClassVar[float] = 0.05

    def __init__(self, line: Line, channels: Collection[int]) -> None:
        """Send nothing yet."""
        self.line, self.channels = line, sorted(channels)
        self._asked_at = -math.inf
        self._reply = b""

    @abstractmethod
    def set_pulses(self, pulses: Mapping[int, float]) -> None:
        """Send a width (µs) for each of some channels, without waiting. A width of 0 is off."""

    @abstractmethod
    def read_state(self, budget: float) -> BoardState | None:
        """Read back the pulses of all `channels`, and change none.

        Returns:
            The state, or None if no sound reply has come within about `budget` seconds.
        """

    def switch_on(self, pulses: Mapping[int, float]) -> None:
        """Send some channels their first pulses. Override this if the board must be set up."""
        self.set_pulses(pulses)

    def switch_off(self, channels: Collection[int]) -> None:
        """Stop the pulses of some channels."""
        self.set_pulses(dict.fromkeys(channels, NO_PULSE))

    def line_time(self, baud: int) -> float:
        """Give the seconds that a pulse for every channel takes on the wire. On USB that is 0."""
        return 0.0

    def ask(self, request: bytes, reply_size: int, budget: float) -> bytes | None:
        """Send a request, and give its reply once that has `reply_size` bytes.

        This waits for `budget` seconds at most. If the reply takes longer, it gives None, and the
        next call goes on waiting for the same reply. So always pass the same request.
        """
        line = self.line
        deadline = line.now() + budget
        if self._asked_at > -math.inf:
            while data := line.read(_READ_SIZE, 0):
                self._reply += data
        if len(self._reply) < reply_size and line.now() - self._asked_at > REPLY_TIMEOUT:
            while line.read(_READ_SIZE, 0):
                pass  # These bytes belong to an earlier request.
            self._asked_at, self._reply = line.now(), b""
            line.write(request)
        while len(self._reply) < reply_size and (left := deadline - line.now()) > 0:
            self._reply += line.read(_READ_SIZE, left)
        if len(self._reply) < reply_size:
            return None
        reply, self._reply, self._asked_at = self._reply, b"", -math.inf
        return reply if len(reply) == reply_size else None

    def wait_for_state(self) -> BoardState | None:
        """Do as `read_state` does, but try several times. This is for bring-up."""
        attempts = (self.read_state(2 * REPLY_TIMEOUT) for _ in range(_BRING_UP_TRIES))
        return next(filter(None, attempts), None)

    @classmethod
    def scan(
        cls, port: str, bauds: Sequence[int], version: int | None, progress: Callable[[str], None]
    ) -> Iterator[FoundServo]:
        """Yield the board, as id 0, if it answers on a port. This can be a family's `scan`."""
        for baud in bauds or [115_200]:
            progress(f"{port}: {cls.name} at {baud} baud")
            with closing(open_line(port, baud)) as line:
                state = cls(line, [0]).wait_for_state()
            if state is not None:
                yield FoundServo(
                    id=0, baud=baud, model=cls.name, voltage=state.voltage, note=SCAN_NOTE
                )
                return


def board_for(limbs: Sequence[Limb], line: Line) -> PwmBoard:
    """Build the codec that the limbs' family names, for their channels."""
    family = family_of(limbs[0])
    assert isinstance(family, PwmFamily)
    board_class: type[PwmBoard] = load_reference(family.board)
    return board_class(line, [servo.id for limb in limbs for servo in limb.servos])


def consecutive_runs(numbers: Collection[int]) -> list[list[int]]:
    """Group numbers into runs such as [3, 4, 5], each of which one packet can set."""
    runs: list[list[int]] = []
    for number in sorted(numbers):
        if runs and runs[-1][-1] == number - 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    return runs


def seven_bit_pair(value: int) -> bytes:
    """Give a number as two bytes of seven bits each, of which the low one comes first."""
    return bytes([value & 0x7F, value >> 7])
