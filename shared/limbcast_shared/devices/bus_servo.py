"""What the models of all bus servos have in common, whoever makes them.

Bus servos share one data wire, and each answers to its own id. A servo measures its position in
whole steps, called counts. The servo angle is the same position in radians, with zero in the middle
of the travel. The host reads and sets everything through registers, which form the control table.

A register that does the same job has the same name in every family's table, such as
`goal_position`. That lets the families share one driver.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Literal, Self, cast

from limbcast_shared.devices.baud_rate import BAUD_TOLERANCE
from limbcast_shared.devices.family import ServoSpec
from limbcast_shared.errors import BadInput
from limbcast_shared.model.robot import Joint, Servo, ServoVariant

RPM = math.tau / 60
"""One revolution per minute, in rad/s."""
FACTORY_ID = 1
"""The id of a new servo, and of one that has reset."""
BROADCAST_ID = 254
"""A packet with this id goes to every servo."""
DELAY_UNIT = 2e-6
"""Seconds per unit of Return Delay, which is how long a servo waits before it replies."""


@dataclass(frozen=True)
class Register:
    """A value in a servo's control table."""

    address: int
    size: int
    """In bytes."""
    limits: tuple[int, int] | None = None
    """The lowest and highest value that may be written; None if it is read-only."""
    default: int = 0
    """Its value from the factory."""
    signed: bool = False
    """Whether it is in two's complement."""
    sign_bit: int | None = None
    """The number of the bit that marks a negative value, if the bits below it hold the size."""

    @cached_property
    def end(self) -> int:
        """The first address after it."""
        return self.address + self.size


RegisterTable = Mapping[str, Register]


def with_defaults(table: RegisterTable, **defaults: int) -> RegisterTable:
    """Copy a table, with other factory values for some registers."""
    return {**table, **{name: replace(table[name], default=v) for name, v in defaults.items()}}


@dataclass(frozen=True, eq=False, kw_only=True)
class BusServoModel:
    """One type of bus servo. Each family adds what is its own in a subclass.

    Attributes:
        name: What robot files and messages call it.
        aliases: Other names of the same model.
        number: What its `model_number` register holds, or 0 if it has none.
        protocol: Which of its family's packet formats it uses, counted from 1.
        registers: Its control table.
        byte_order: Whether a value's low byte comes first ("little") or its high byte ("big").
        bauds: The rate for each value of the `baud` register.
        max_count: The highest goal (counts). The lowest is 0.
        overtravel: How many counts beyond each end of its travel it still reads truly.
        middle: The position (counts) at servo angle 0.
        count_angle: The angle of one count (rad).
        speed_unit: The unit of its speed registers (rad/s).
        volts_per_unit: The unit of its voltage registers (V).
        stall_torque: The torque at standstill (N·m).
        free_speed: The speed without a load (rad/s).
        voltage: The supply at which it has that torque and speed (V).
        supply: The lowest and the highest rated voltage (V).
    """

    name: str
    aliases: tuple[str, ...] = ()
    number: int = 0
    protocol: int = 1
    registers: RegisterTable = field(repr=False)
    byte_order: Literal["little", "big"] = "little"
    bauds: Mapping[int, float] = field(repr=False)
    max_count: int
    overtravel: int = 0
    middle: int
    count_angle: float
    speed_unit: float
    volts_per_unit: float
    stall_torque: float
    free_speed: float
    voltage: float
    supply: tuple[float, float]

    @property
    def max_id(self) -> int:
        """The highest id that it can have."""
        return BROADCAST_ID - 1

    @property
    def address_size(self) -> int:
        """The bytes in an address or a count."""
        return 1

    @property
    def has_sync_read(self) -> bool:
        """Whether one request can read several such servos."""
        return False

    @property
    def can_reboot(self) -> bool:
        """Whether an instruction restarts it."""
        return False

    @cached_property
    def counts_turns(self) -> bool:
        """Whether its position counts on beyond one turn."""
        return False

    @cached_property
    def counts_per_turn(self) -> int | None:
        """The counts in a turn, or None for a potentiometer, which does not cover a whole one."""
        counts = self.max_count + 1
        return counts if math.isclose(counts * self.count_angle, math.tau) else None

    @property
    def travel(self) -> tuple[float, float]:
        """The lowest and the highest servo angle (rad)."""
        return self.angle(0), self.angle(self.max_count)

    def data_sheet(self, band: float) -> ServoSpec:
        """Give the data sheet, with full drive at a position error of `band` radians."""
        return ServoSpec(
            name=self.name,
            aliases=self.aliases,
            stall_torque=self.stall_torque,
            free_speed=self.free_speed,
            travel=self.travel,
            stiffness=self.stall_torque / band,
        )

    def as_described(self, variant: ServoVariant | None) -> Self:
        """Give the model that a robot file derives from this one, or else this one."""
        return self if variant is None else cast(Self, _variant_of(self, variant))

    def can_report(self, count: int) -> bool:
        """Tell whether a sound sensor can give this position."""
        return self.counts_turns or -self.overtravel <= count <= self.max_count + self.overtravel

    def volts(self, reading: int) -> float:
        """Convert a voltage register to volts, rounded to a tenth."""
        return round(reading * self.volts_per_unit, 1)

    def load(self, reading: int) -> float:
        """Convert `present_load`, if it has one, to a share of full drive toward rising counts."""
        raise NotImplementedError

    def angle(self, count: int) -> float:
        """Give the servo angle (rad) at a position."""
        return (count - self.middle) * self.count_angle

    def count(self, angle: float) -> int:
        """Give the position at a servo angle (rad). An angle beyond the travel gives its end."""
        return round(min(max(self.middle + angle / self.count_angle, 0), self.max_count))

    def baud_value(self, baud: int) -> int | None:
        """Give the `baud` register's value for a rate, or None if the servo cannot do it."""
        value = min(self.bauds, key=lambda value: abs(self.bauds[value] - baud))
        return value if abs(self.bauds[value] - baud) < BAUD_TOLERANCE * baud else None

    def wrong_baud(self, baud: int) -> BadInput:
        """Make the error for a rate that it cannot do. It suggests 1 Mbaud, or the nearest."""
        usual = min(self.bauds.values(), key=lambda rate: abs(rate - 1e6))
        return BadInput(f"the {self.name} cannot talk at {baud} baud: try {usual:.0f}")

    def joint_angle(self, servo: Servo, count: int) -> float:
        """Give the angle (rad) of the joint that `servo` drives, at a position."""
        return servo.direction * ((count - self.middle) * self.count_angle - servo.offset)

    def joint_count(self, servo: Servo, joint_angle: float) -> int:
        """Give the position that puts the joint of `servo` at an angle (rad)."""
        return self.count(servo.direction * joint_angle + servo.offset)


def require_model_number(joint: Joint, servo: Servo) -> None:
    """Raise `BadInput` if the robot file describes the servo's model without its number."""
    if servo.variant is not None and servo.variant.number is None:
        raise BadInput(
            f"the servo model {servo.variant.name} needs its `number`, which `limbcast scan` shows"
        )


@cache  # Models are compared by identity, so equal descriptions must give the same object.
def _variant_of(known: BusServoModel, variant: ServoVariant) -> BusServoModel:
    """Derive a model from a description. Its voltage ratings scale with its supply."""
    scale = (variant.voltage or known.voltage) / known.voltage
    registers = dict(known.registers)
    for name in ("min_voltage", "max_voltage"):
        register = registers[name]
        largest = 256**register.size - 1
        default = min(round(scale * register.default), largest)
        registers[name] = replace(register, limits=(0, largest), default=default)
    return replace(
        known,
        name=variant.name,
        aliases=(),
        number=variant.number or known.number,
        registers=registers,
        stall_torque=variant.stall_torque,
        free_speed=variant.free_speed,
        voltage=scale * known.voltage,
        supply=(scale * known.supply[0], scale * known.supply[1]),
    )
