"""Finds out which servo answers to an id on a port, at any baud rate and in either protocol."""

import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from limbcast_shared.devices.baud_rate import BAUD_TOLERANCE
from limbcast_shared.devices.dynamixel import (
    AX_12,
    DELAY_UNIT,
    MAX_ID,
    MODELS,
    VOLTS_PER_UNIT,
    ServoModel,
    Status,
    model_numbered,
    servo_model,
)
from limbcast_shared.errors import Fault
from limbcast_slave.drivers.dynamixel.bus import ServoBus
from limbcast_slave.drivers.serial_line import open_line

USUAL_BAUDS = (
    *(1_000_000, 57_600, 115_200, 2_000_000, 3_000_000, 4_000_000, 500_000, 400_000),
    *(250_000, 200_000, 2_250_000, 2_500_000, 4_500_000, 19_200, 9600),
)
"""The baud rates in the maker's manual. Factory settings come first, and the slowest rates last."""
TRIES = 3
"""How often a request is sent before its servo counts as silent."""
_ANY_MODEL = {1: AX_12, 2: servo_model("XL430")}
"""A model of each protocol. Any will do for reading the model number, which is at address 0."""


class LineMode(NamedTuple):
    """A way of talking on the line."""

    baud: int
    protocol: int


@dataclass(frozen=True)
class ServoInfo:
    """What is known of whatever answers to an id.

    Attributes:
        id: The id.
        protocol: The protocol in which it answers.
        baud: The rate at which it answers.
        garbled: Whether its replies are never valid, as when two servos have this id.
        model_number: The number that it reports, if it does.
        values: All its registers by name, if its model is known and it answers reads.
        status: The error bits of its reply to a ping.
    """

    id: int
    protocol: int
    baud: int
    garbled: bool = False
    model_number: int | None = None
    values: Mapping[str, int] = field(default_factory=dict)
    status: Status = field(default=Status(0))
    expected: ServoModel | None = None

    @property
    def model(self) -> ServoModel | None:
        """Its model, if limbcast knows it or the robot file describes it as `expected`."""
        if self.expected is not None and self.expected.number == self.model_number:
            return self.expected
        model = None if self.model_number is None else model_numbered(self.model_number)
        return model if model and model.protocol == self.protocol else None

    @property
    def name(self) -> str:
        """What messages call its model."""
        if self.model:
            return self.model.name
        return "servo" if self.model_number is None else f"model number {self.model_number}"

    @property
    def alarms(self) -> Status:
        """Its alarms. In Protocol 2.0 only a register names their causes."""
        error_bits = self.values.get("hardware_error")
        return self.model.alarms(error_bits) if self.model and error_bits else self.status

    @property
    def voltage(self) -> float:
        """Its supply (V). This needs `values`."""
        return round(self.values["present_voltage"] * VOLTS_PER_UNIT, 1)

    @property
    def return_delay(self) -> float:
        """How long it waits before each reply (s). This needs `values`."""
        return self.values["return_delay"] * DELAY_UNIT


class PortProbe:
    """Holds a port open at the rate that was last asked for. It only pings and reads.

    Attributes:
        port: The port's name.
        has_fixed_baud: Whether it is a socket, whose rate is set at its far end.
    """

    def __init__(self, port: str) -> None:
        self.port = port
        self.has_fixed_baud = "://" in port
        self._bus: ServoBus | None = None
        self._baud: int | None = None  # The last rate at which the port could be opened.

    def close(self) -> None:
        """Release the port."""
        if self._bus is not None:
            self._bus.line.close()
            self._bus = None

    def bus(self, baud: int) -> ServoBus:
        """Give the bus at a baud rate, or raise `Fault` if the port cannot be opened at it."""
        if self._bus is None or (self._baud != baud and not self.has_fixed_baud):
            self.close()
            self._bus = ServoBus(open_line(self.port, baud), baud)
            self._baud = baud
        return self._bus

    def supports(self, baud: int) -> bool:
        """Tell whether the adapter can do a rate. A port that has never opened raises `Fault`."""
        try:
            self.bus(baud)
        except Fault:
            if self._baud is None:
                raise
            return False
        return True

    def modes(self, bauds: Sequence[int] = (), protocols: Iterable[int] = (1, 2)) -> list[LineMode]:
        """List the modes to search. Without `bauds`, list each one that some model supports."""
        rates = bauds or USUAL_BAUDS
        return [
            LineMode(baud, protocol)
            for baud in (rates[:1] if self.has_fixed_baud else rates)
            for protocol in protocols
            if bauds
            or any(m.protocol == protocol and m.baud_value(baud) is not None for m in MODELS)
        ]

    def search(
        self, servo_id: int, modes: Iterable[LineMode], tries: int = 1
    ) -> Iterator[ServoInfo]:
        """Yield what answers to an id in each of these modes."""
        for baud, protocol in modes:
            if self.supports(baud) and (found := self.identify(servo_id, baud, protocol, tries)):
                yield found

    def identify(
        self,
        servo_id: int,
        baud: int,
        protocol: int,
        tries: int = 1,
        expected: ServoModel | None = None,
    ) -> ServoInfo | None:
        """Ask one id all about itself. Gives None if `tries` pings bring nothing back.

        `expected` is the model that the robot file gives it, which may be a described one.
        """
        bus = self.bus(baud)
        responses = (bus.any_response([servo_id], protocol) for _ in range(tries))
        if servo_id > MAX_ID[protocol] or not any(responses):
            return None
        garbled = ServoInfo(servo_id, protocol, baud, garbled=True)
        pong = next(filter(None, (bus.ping(servo_id, protocol) for _ in range(TRIES))), None)
        if pong is None:
            # Something came back, but no valid reply. That is a collision of two servos if it
            # happens at every ping of this id. If bytes also come when nobody is pinged, it is only
            # noise.
            every_time = all(bus.any_response([servo_id], protocol) for _ in range(TRIES))
            return garbled if every_time and not bus.any_response([], protocol) else None
        identity = pong.values or read_registers(
            bus, servo_id, _ANY_MODEL[protocol], ["model_number"]
        )
        found = ServoInfo(
            servo_id,
            protocol,
            baud,
            model_number=identity.get("model_number"),
            status=pong.status,
            expected=expected,
        )
        if found.model is None:
            return found
        values = read_registers(bus, servo_id, found.model, list(found.model.registers))
        if not values:
            # Two servos with one id send the very same model number, which arrives intact. Their
            # positions differ, so a read of all registers is garbled.
            return (
                garbled if read_registers(bus, servo_id, found.model, ["model_number"]) else found
            )
        own_baud = found.model.bauds.get(values["baud"], baud)
        # If the servo's own setting is another rate, the port ignores the rate that we set. That is
        # normal for a socket, and the servo's rate is reported then.
        if abs(own_baud - baud) >= BAUD_TOLERANCE * baud:
            if not self.has_fixed_baud:
                return None
            baud = min(USUAL_BAUDS, key=lambda rate: abs(rate - own_baud))
        return replace(found, baud=baud, values=values)

    def set_servo_advice(self, ids: Iterable[int], baud: int, *options: object) -> str:
        """Give the advice to run `set-servo` on this port, with a command that can be copied."""
        words = ["limbcast", "set-servo", *ids, "--port", self.port, "--baud", baud, *options]
        return f"run `{shlex.join(map(str, words))}`"


def read_registers(
    bus: ServoBus, servo_id: int, model: ServoModel, names: list[str]
) -> Mapping[str, int]:
    """Read some registers. The result is empty if every try fails."""
    answers = (bus.read(servo_id, model, names) for _ in range(TRIES))
    return next((answer.values for answer in answers if answer), {})
