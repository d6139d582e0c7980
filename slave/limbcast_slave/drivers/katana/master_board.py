"""Sends the commands of a Katana's master board, and notices when its encoder counts are lost.

The master board is the controller in the arm that talks to the host and to each motor's own board.
It has nothing to do with limbcast's master. Its commands are letters:

- `C` gives one motor a target, freezes it where it is, switches it off, or sets its counter.
- `D` reads one motor's state.
- `E` reads the gripper's sensors.
- `N` reads the statuses, or the positions, of all motors.

Methods that talk to the arm are generators, which pause at the end of each tick (see `link.py`).
"""

import math
import struct
from typing import NamedTuple

from limbcast_shared.devices.katana.protocol import (
    MOTORS,
    SENSOR_BOARD,
    SET_ACTUAL,
    MotorCommand,
    MotorStatus,
)
from limbcast_slave.drivers.katana.link import ATTEMPTS, CountsLost, KatanaLink, Resumable

_STATUSES, _POSITIONS = b"N\x01\x00", b"N\x03\x00"
_CRASH_BIT = 32  # Of the known statuses, only `CRASHED` has it.
# Counts by which a powered motor may lie outside the range between its last count and its targets.
_MAX_STRAY_COUNTS = 1000
_NEAR_ZERO = 100  # After a restart, every count is smaller than this.


class MotorBoardError(CountsLost):
    """The master board answered that one motor board has failed, or is missing."""


class MotorState(NamedTuple):
    """One motor's reply to `D`.

    The position is in counts, and the velocity in the controller's own unit. `pwm` is the motor's
    signed drive, at most `FULL_PWM`.
    """

    status: int
    position: int
    velocity: int
    pwm: int

    @property
    def crashed(self) -> bool:
        """Whether the motor has given up, and takes no target until it is frozen."""
        return bool(self.status & _CRASH_BIT)


class MasterBoard:
    """Speaks to a Katana's master board. Motors are addressed by their number on the wire.

    Attributes:
        link: The line to it.
        counts: Each motor's encoder count, as last read.
        counted_at: The line's time (s) at which `counts` was asked for.
        homed: The motors whose counters were set at their stops, and have been watched ever since.
    """

    def __init__(self, link: KatanaLink) -> None:
        self.link = link
        self.counts: dict[int, int] = {}
        self.counted_at = -math.inf
        self.homed: set[int] = set()
        # By motor: its last two targets. A limp motor has no entry.
        self._targets: dict[int, list[int]] = {}
        self._velocities: dict[int, float] = {}  # Counts per second, between the last two reads.

    def forget(self) -> None:
        """Drop all knowledge of the counters, as the arm may have restarted."""
        self.counts, self._targets, self._velocities, self.homed = {}, {}, {}, set()

    def is_powered(self, motor: int) -> bool:
        """Tell whether the motor's last command was to hold or to move."""
        return motor in self._targets

    def target(self, motor: int) -> int | None:
        """Give the count that the motor was last told to hold or reach, or None if it is limp."""
        return self._targets[motor][-1] if self.is_powered(motor) else None

    def positions(self) -> Resumable[dict[int, int]]:
        """Read every motor's count with one request."""
        return self._accept_counts((yield from self.link.ask(_POSITIONS)))

    def crashed(self, motors: list[int]) -> Resumable[list[int]]:
        """Read every status with one request, and give those of `motors` that have crashed."""
        statuses = unpack(f"{MOTORS}B", (yield from self.link.ask(_STATUSES)))
        for motor in motors:
            _check_valid(motor, statuses[motor - 1])
        return [motor for motor in motors if statuses[motor - 1] & _CRASH_BIT]

    def state(self, motor: int) -> Resumable[MotorState]:
        """Read one motor's status, position, velocity and PWM."""
        data = yield from self.ask_motor(motor, bytes([*b"D", motor]))
        state = MotorState(*unpack(">Bhhb", data))
        _check_valid(motor, state.status)
        return state

    def sensors(self) -> Resumable[bytes | None]:
        """Read the gripper's sixteen sensors. Gives None if it has no sensor board."""
        if not self.link.has_command(b"E"):
            return None
        data = yield from self.link.ask(bytes([*b"E", SENSOR_BOARD]))
        # The first byte is the sensor board's number, or 0 if there is no such board.
        return data[1:] if len(data) == 17 and data[0] else None

    def command(self, motor: int, command: MotorCommand, count: int) -> Resumable[None]:
        """Give a motor a target, freeze it or switch it off. Freezing also clears a crash."""
        # Noted first, since the motor may obey a command whose reply gets lost.
        if command == MotorCommand.OFF:
            self._targets.pop(motor, None)
        else:
            self._targets[motor] = [*self._targets.get(motor, [])[-1:], count]
        yield from self.ask_motor(motor, struct.pack(">cBBh", b"C", motor, command, count))

    def set_actual(self, motor: int, count: int) -> Resumable[None]:
        """Set a motor's counter, and freeze it. Left on, it would chase its old target."""
        self.homed.discard(motor)
        self.counts.pop(motor, None)
        self._targets.pop(motor, None)
        payload = struct.pack(">cBBh", b"C", motor + SET_ACTUAL, MotorCommand.FREEZE, count)
        yield from self.ask_motor(motor, payload)
        self.counts[motor], self._targets[motor] = count, [count]

    def ask_motor(self, motor: int, payload: bytes, attempts: int = ATTEMPTS) -> Resumable[bytes]:
        """Send a request to one motor, and give the data that follows its number in the reply.

        Raises:
            MotorBoardError: The reply has a zero in place of that number.
        """
        # A restart clears the counters, so a target would then send the motor to a wrong place.
        # If there may have been one, the counts are checked before any `C` is sent.
        guard = self._recount if payload[:1] == b"C" else None
        data = yield from self.link.ask(payload, guard, attempts)
        # The maker's library only tests for zero, so a firmware need not echo `SET_ACTUAL`.
        if data[:1] not in (payload[1:2], bytes([motor])):
            raise MotorBoardError(
                f"refused command {chr(payload[0])} for motor {motor}: "
                "check `ids` in the robot file"
            )
        return data[1:]

    def _recount(self) -> Resumable[None]:
        """Read and check the counts, without retries."""
        self._accept_counts((yield from self.link.exchange(_POSITIONS)))

    def _accept_counts(self, data: bytes) -> dict[int, int]:
        """Store the counts of a reply, or raise `CountsLost` if no motion can explain them.

        The arm announces a restart with a text, its banner. But that can get lost, and one motor
        board can restart alone, so a restart must also be told from the counts.
        """
        counts = dict(enumerate(unpack(f">{MOTORS}h", data), 1))
        elapsed = self.link.asked_at - self.counted_at
        all_near_zero = max(map(abs, counts.values())) < _NEAR_ZERO
        for motor, before in self.counts.items():
            # A motor that has been told to turn round first has to brake.
            coasted = before + self._velocities.get(motor, 0.0) * elapsed
            plausible_counts = [before, coasted, *self._targets.get(motor, [])]
            jumped = (
                not min(plausible_counts) - _MAX_STRAY_COUNTS
                < counts[motor]
                < max(plausible_counts) + _MAX_STRAY_COUNTS
            )
            if (all_near_zero and abs(before) > _MAX_STRAY_COUNTS) or (
                jumped and self.is_powered(motor)
            ):
                raise CountsLost(f"has probably been reset, as the count of motor {motor} jumped")
        if elapsed > 0:
            self._velocities = {m: (counts[m] - c) / elapsed for m, c in self.counts.items()}
        self.counts, self.counted_at = counts, self.link.asked_at
        self.link.may_have_restarted = False
        return counts


def unpack(layout: str, data: bytes) -> tuple[int, ...]:
    """Read the fields at the start of a reply's data, as `struct` does."""
    try:
        return struct.unpack_from(layout, data)
    except struct.error:
        raise CountsLost("has shorter replies than any firmware that this driver knows") from None


def _check_valid(motor: int, status: int) -> None:
    """Raise if a status says "data invalid". `SPLINE_ENDED` has that bit too, but is valid."""
    if status & MotorStatus.INVALID and status != MotorStatus.SPLINE_ENDED:
        raise MotorBoardError(f"gets no data from motor {motor}: check the arm's inner cables")
