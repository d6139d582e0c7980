"""Finds out which servo answers to an id on a port, at any baud rate and in any protocol."""

import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from limbcast_shared.devices.baud_rate import BAUD_TOLERANCE
from limbcast_shared.devices.bus_servo import DELAY_UNIT, BusServoModel
from limbcast_shared.errors import Fault
from limbcast_slave.drivers.serial_line import open_line
from limbcast_slave.drivers.servo_bus.bus import ServoBus
from limbcast_slave.drivers.servo_bus.rules import AnyRules

TRIES = 3
"""How often a request is sent before its servo counts as silent."""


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
        model: Its model, if limbcast knows it or the robot file describes it.
        values: All its registers by name, if its model is known and it answers reads.
        status: The error bits of its reply to a ping.
    """

    id: int
    protocol: int
    baud: int
    garbled: bool = False
    model_number: int | None = None
    values: Mapping[str, int] = field(default_factory=dict)
    status: int = 0
    model: BusServoModel | None = None

    @property
    def name(self) -> str:
        """What messages call its model."""
        if self.model:
            return self.model.name
        return "servo" if self.model_number is None else f"model number {self.model_number}"

    @property
    def voltage(self) -> float:
        """Its supply (V). This needs `values`."""
        assert self.model is not None
        return self.model.volts(self.values["present_voltage"])

    @property
    def return_delay(self) -> float | None:
        """How long it is set to wait before each reply (s), if that is known."""
        units = self.values.get("return_delay")
        return None if units is None else units * DELAY_UNIT


class PortProbe:
    """Holds a port open at the rate that was last asked for. It only pings and reads.

    Attributes:
        port: The port's name.
        rules: Those of the family that is looked for.
        has_fixed_baud: Whether it is a socket, whose rate is set at its far end.
    """

    def __init__(self, port: str, rules: AnyRules) -> None:
        self.port, self.rules = port, rules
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
            self._bus = self.rules.bus_class(open_line(self.port, baud), baud)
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

    def modes(
        self, bauds: Sequence[int] = (), protocols: Iterable[int] | None = None
    ) -> list[LineMode]:
        """List the modes to search. Without `bauds`, list each one that some model supports."""
        known = self.rules.bus_class.formats
        protocols = known if protocols is None else [each for each in protocols if each in known]
        rates = bauds or self.rules.usual_bauds
        return [
            LineMode(baud, protocol)
            for baud in (rates[:1] if self.has_fixed_baud else rates)
            for protocol in protocols
            if bauds
            or any(
                m.protocol == protocol and m.baud_value(baud) is not None for m in self.rules.models
            )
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
        expected: BusServoModel | None = None,
    ) -> ServoInfo | None:
        """Ask one id all about itself. Gives None if `tries` pings bring nothing back.

        `expected` is the model that the robot file gives it, which may be a described one.
        """
        bus = self.bus(baud)
        responses = (bus.any_response([servo_id], protocol) for _ in range(tries))
        if servo_id > bus.max_id(protocol) or not any(responses):
            return None
        garbled = ServoInfo(servo_id, protocol, baud, garbled=True)
        pong = next(filter(None, (bus.ping(servo_id, protocol) for _ in range(TRIES))), None)
        if pong is None:
            # Something came back, but no valid reply. That is a collision of two servos if it
            # happens at every ping of this id. If bytes also come when nobody is pinged, it is only
            # noise.
            every_time = all(bus.any_response([servo_id], protocol) for _ in range(TRIES))
            return garbled if every_time and not bus.any_response([], protocol) else None
        any_model = self.any_model(protocol)
        number: int | None = any_model.number
        if "model_number" in any_model.registers:
            identity = pong.values or read_registers(bus, servo_id, any_model, ["model_number"])
            number = identity.get("model_number")
        model = self._model_with(number, protocol, expected)
        found = ServoInfo(
            servo_id, protocol, baud, model_number=number, status=pong.status, model=model
        )
        if found.model is None:
            return found
        values = read_registers(bus, servo_id, found.model, list(found.model.registers))
        if not values:
            # Two servos with one id send the very same model number, which arrives intact. Their
            # positions differ, so a read of all registers is garbled.
            names = [self.rules.identity[0]]
            return garbled if read_registers(bus, servo_id, found.model, names) else found
        own_baud = found.model.bauds.get(values.get("baud", 0), baud)
        # If the servo's own setting is another rate, the port ignores the rate that we set. That is
        # normal for a socket, and the servo's rate is reported then.
        if abs(own_baud - baud) >= BAUD_TOLERANCE * baud:
            if not self.has_fixed_baud:
                return None
            baud = min(self.rules.usual_bauds, key=lambda rate: abs(rate - own_baud))
        return replace(found, baud=baud, values=values)

    def any_model(self, protocol: int) -> BusServoModel:
        """Give a model of a protocol, for the registers that all have at the same address."""
        models: Sequence[BusServoModel] = self.rules.models
        return next(model for model in models if model.protocol == protocol)

    def set_servo_advice(self, ids: Iterable[int], baud: int, *options: object) -> str:
        """Give the advice to run `set-servo` on this port, with a command that can be copied."""
        words = ["limbcast", "set-servo", *ids, "--port", self.port, "--baud", baud, *options]
        return f"run `{shlex.join([*map(str, words), *self.rules.set_servo_options])}`"

    def _model_with(
        self, number: int | None, protocol: int, expected: BusServoModel | None
    ) -> BusServoModel | None:
        """Give the model that reports a number. Of several, it is the `expected` one."""
        known: BusServoModel | None = None if number is None else self.rules.model_numbered(number)
        if expected is not None and expected.number == (known.number if known else number):
            return expected
        return known if known and known.protocol == protocol else None


def read_registers(
    bus: ServoBus, servo_id: int, model: BusServoModel, names: list[str]
) -> Mapping[str, int]:
    """Read some registers. The result is empty if every try fails."""
    answers = (bus.read(servo_id, model, names) for _ in range(TRIES))
    return next((answer.values for answer in answers if answer), {})
