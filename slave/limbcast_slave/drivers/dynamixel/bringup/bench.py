"""A serial port as the bring-up tools use it: at any baud rate, asking who is there."""

import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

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
from limbcast_shared.devices.uart import BAUD_TOLERANCE
from limbcast_shared.errors import BadInput, Fault
from limbcast_shared.model.robot import Limb, RobotModel
from limbcast_slave.drivers.dynamixel import ServoBus
from limbcast_slave.drivers.interface import Line
from limbcast_slave.drivers.serial_line import open_line

RATES = (
    *(1_000_000, 57_600, 115_200, 2_000_000, 3_000_000, 4_000_000, 500_000, 400_000),
    *(250_000, 200_000, 2_250_000, 2_500_000, 4_500_000, 19_200, 9600),
)
"""Those that the e-manual lists: the factory's first, and the slowest to search last."""
TRIES = 3
_ANY_MODEL = {1: AX_12, 2: servo_model("XL430")}
"""Every table begins with the model's number."""


@dataclass(frozen=True)
class Found:
    """Whatever answers to an id."""

    id: int
    protocol: int
    baud: int
    garbled: bool = False
    """Its replies are never sound, as when two servos have this id."""
    number: int | None = None
    values: Mapping[str, int] = field(default_factory=dict)
    """Its whole control table, if its model is known and it answers reads."""
    status: Status = field(default=Status(0))

    @property
    def model(self) -> ServoModel | None:
        model = None if self.number is None else model_numbered(self.number)
        return model if model and model.protocol == self.protocol else None

    @property
    def name(self) -> str:
        if self.model:
            return self.model.name
        return "servo" if self.number is None else f"model number {self.number}"

    @property
    def alarms(self) -> Status:
        latched = self.values.get("hardware_error")
        return self.model.alarms(latched) if self.model and latched else self.status

    @property
    def voltage(self) -> float:
        return round(self.values["present_voltage"] * VOLTS_PER_UNIT, 1)

    @property
    def return_delay(self) -> float:
        return self.values["return_delay"] * DELAY_UNIT


class Bench:
    """Holds the port open at the rate that was last asked for."""

    def __init__(self, port: str) -> None:
        self.port = port
        self.fixed_rate = "://" in port
        """A socket's rate is set at its far end."""
        self._open: tuple[int, Line, ServoBus] | None = None
        self._opened_before = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._open is not None:
            self._open[2].close()
            self._open = None

    def bus(self, baud: int) -> ServoBus:
        if self._open is None or (self._open[0] != baud and not self.fixed_rate):
            self.close()
            line = open_line(self.port, baud)
            self._open, self._opened_before = (baud, line, ServoBus(line, baud)), True
        return self._open[2]

    def now(self) -> float:
        assert self._open is not None
        return self._open[1].now()

    def settings(
        self, bauds: Sequence[int] = (), protocols: Iterable[int] = (1, 2)
    ) -> list[tuple[int, int]]:
        """The baud rates and protocols to try. By default, all that some model has."""
        rates = (bauds or RATES)[: 1 if self.fixed_rate else None]
        return [
            (baud, protocol)
            for baud in rates
            for protocol in protocols
            if bauds
            or any(m.protocol == protocol and m.baud_value(baud) is not None for m in MODELS)
        ]

    def can_do(self, baud: int) -> bool:
        """Adapters differ in their rates. A port that opens at none is a `Fault`."""
        try:
            self.bus(baud)
        except Fault:
            if not self._opened_before:
                raise
            return False
        return True

    def search(
        self, servo_id: int, settings: Iterable[tuple[int, int]], tries: int = 1
    ) -> Iterator[Found]:
        for baud, protocol in settings:
            if self.can_do(baud) and (found := self.look(servo_id, baud, protocol, tries)):
                yield found

    def look(self, servo_id: int, baud: int, protocol: int, tries: int = 1) -> Found | None:
        """Ask one id all about itself. It only reads."""
        bus = self.bus(baud)
        if servo_id > MAX_ID[protocol] or not any(
            bus.stirs([servo_id], protocol) for _ in range(tries)
        ):
            return None
        pong = next(filter(None, (bus.ping(servo_id, protocol) for _ in range(TRIES))), None)
        if pong is None:
            return self._garbled(servo_id, baud, protocol)
        number = pong.values.get("model_number")
        if number is None and (told := self._read(servo_id, baud, _ANY_MODEL[protocol], 1)):
            number = told["model_number"]
        found = Found(servo_id, protocol, baud, number=number, status=pong.status)
        if found.model is None:
            return found
        values = self._read(servo_id, baud, found.model, len(found.model.registers))
        if not values:
            # Twins answer a ping with the very same bytes, but stand at different positions.
            deaf = self._read(servo_id, baud, found.model, 1)
            return Found(servo_id, protocol, baud, garbled=True) if deaf else found
        own = found.model.bauds.get(values["baud"], baud)
        if abs(own - baud) >= BAUD_TOLERANCE * baud:  # The port ignores the rate that we set.
            if not self.fixed_rate:
                return None
            baud = min(RATES, key=lambda rate: abs(rate - own))
        return Found(servo_id, protocol, baud, False, number, values, pong.status)

    def command(self, ids: Iterable[int], baud: int, *options: object) -> str:
        """A `set-servo` line for the user to copy."""
        words = ["limbcast", "set-servo", *ids, "--port", self.port, "--baud", baud, *options]
        return f"`{shlex.join(map(str, words))}`"

    def _garbled(self, servo_id: int, baud: int, protocol: int) -> Found | None:
        """Noise comes whoever is asked. A collision comes every time, and only for this id."""
        bus = self.bus(baud)
        if all(bus.stirs([servo_id], protocol) for _ in range(TRIES)) and not bus.stirs([], 1):
            return Found(servo_id, protocol, baud, garbled=True)
        return None

    def _read(self, servo_id: int, baud: int, model: ServoModel, count: int) -> Mapping[str, int]:
        """The first `count` registers."""
        names = sorted(model.registers, key=lambda name: model.registers[name].address)[:count]
        answers = (self.bus(baud).read(servo_id, model, names) for _ in range(TRIES))
        return next((answer.values for answer in answers if answer), {})


def wiring(robot: RobotModel, ports: Sequence[str]) -> dict[str, list[Limb]]:
    """The limbs with Dynamixel servos, by port. `ports` has none, one for all, or one for each."""
    limbs = [limb for limb in robot.limbs if limb.bus.driver.casefold() == "dynamixel"]
    if not limbs:
        raise BadInput(
            f"{robot.name} has no Dynamixel servos: its driver is {robot.limbs[0].bus.driver}"
        )
    if len(ports) not in (0, 1, len(limbs)):
        raise BadInput(f"give one --port for all {len(limbs)} limbs, or one for each")
    lines: dict[str, list[Limb]] = {}
    for index, limb in enumerate(limbs):
        if (port := ports[index % len(ports)] if ports else limb.bus.port) is None:
            raise BadInput(f"{limb.name} has no port: pass --port, or set `port` in the robot file")
        lines.setdefault(port, []).append(limb)
    for port, line in lines.items():
        ids = [servo.id for limb in line for servo in limb.with_tool_as_joint().servos]
        if len(set(ids)) < len(ids) or len({limb.bus.baud for limb in line}) > 1:
            raise BadInput(
                f"the limbs on {port} repeat an id or differ in baud: give each a --port"
            )
    return lines
