"""The servo models, each chosen by its name in a robot file or by the number that it reports."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

from limbcast_shared.devices.dynamixel import tables
from limbcast_shared.devices.dynamixel.tables import (
    CLOCKWISE,
    FULL_DRIVE,
    FULL_PWM,
    Status,
    Table,
    with_current_control,
    with_defaults,
)
from limbcast_shared.devices.family import ServoSpec, find_model
from limbcast_shared.devices.uart import BAUD_TOLERANCE
from limbcast_shared.model.robot import Servo

RPM = math.tau / 60


@dataclass(frozen=True, eq=False)
class ServoModel:
    """One type of servo, in radians, seconds, newton metres and volts."""

    name: str
    aliases: tuple[str, ...]
    number: int
    """What its `model_number` register holds."""
    protocol: int
    registers: Table = field(repr=False)
    ram_start: int
    """Addresses below this are EEPROM."""
    bauds: Mapping[int, float] = field(repr=False)
    """The rate for each value of the `baud` register."""
    alarm_bits: Mapping[Status, int] = field(repr=False)
    """Each alarm's bit in the `shutdown` and `hardware_error` registers."""
    max_count: int
    middle: int
    count_angle: float
    speed_unit: float
    full_load: float
    """What `present_load` holds when the servo stalls at full drive."""
    stall_torque: float
    free_speed: float
    voltage: float
    """At which it has that torque and speed."""
    supply: tuple[float, float]
    gain_scale: int | None = None
    """The position error in counts times the P gain, at full drive. An AX has no such gain."""
    fast_read_firmware: int | None = None
    """The first firmware that knows Fast Sync Read and Fast Bulk Read, if any does."""

    @cached_property
    def counts_turns(self) -> bool:
        """Whether its position counts on beyond one turn, as that of the X series does."""
        return "homing_offset" in self.registers

    @cached_property
    def counts_per_turn(self) -> int | None:
        """None for a potentiometer, which gives no reading over a part of the turn."""
        counts = self.max_count + 1
        return counts if math.isclose(counts * self.count_angle, math.tau) else None

    @property
    def travel(self) -> tuple[float, float]:
        """The lowest and the highest servo angle."""
        return self.angle(0), self.angle(self.max_count)

    def spec(self) -> ServoSpec:
        """Give the data sheet, with the stiffness that the factory's gains give."""
        if self.gain_scale is None:
            counts_to_full_drive = float(self.registers["cw_slope"].default)
        else:
            counts_to_full_drive = self.gain_scale / self.registers["p_gain"].default
        return ServoSpec(
            name=self.name,
            aliases=self.aliases,
            stall_torque=self.stall_torque,
            free_speed=self.free_speed,
            travel=self.travel,
            stiffness=self.stall_torque / (counts_to_full_drive * self.count_angle),
        )

    def angle(self, count: int) -> float:
        return (count - self.middle) * self.count_angle

    def count(self, angle: float) -> int:
        """The nearest count that exists: an angle beyond the travel gives its end."""
        return round(min(max(self.middle + angle / self.count_angle, 0), self.max_count))

    def load(self, reading: int) -> float:
        """`present_load` as a fraction of full drive, positive counter-clockwise."""
        if not self.registers["present_load"].signed:
            reading = reading % CLOCKWISE * (-1 if reading & CLOCKWISE else 1)
        return reading / self.full_load

    def alarms(self, hardware_error: int) -> Status:
        return Status(sum(alarm for alarm, bit in self.alarm_bits.items() if hardware_error & bit))

    def baud_value(self, baud: int) -> int | None:
        """What to set the `baud` register to, if the servo can talk at this rate."""
        value = min(self.bauds, key=lambda value: abs(self.bauds[value] - baud))
        return value if abs(self.bauds[value] - baud) < BAUD_TOLERANCE * baud else None

    def joint_angle(self, servo: Servo, count: int) -> float:
        return servo.direction * ((count - self.middle) * self.count_angle - servo.offset)

    def joint_count(self, servo: Servo, joint_angle: float) -> int:
        return self.count(servo.direction * joint_angle + servo.offset)


_DIVIDED = {value: 2e6 / (value + 1) for value in range(255)}
_LISTED = (9600, 57600, 115_200, 1e6, 2e6, 3e6, 4e6, 4.5e6)
_ALARMS = {Status.VOLTAGE: 0x01, Status.OVERHEAT: 0x04, Status.OVERLOAD: 0x20}
_X_GAIN_SCALE = 128 * FULL_PWM
"""The drive of the X series, in PWM counts, is the position error times the P gain over 128."""
_OLDER_GAIN_SCALE = 4096
"""Chosen, as it is not published: an MX is then about as stiff with either firmware."""

AX_12 = ServoModel(
    name="AX-12",
    aliases=("AX-12A", "AX-12+"),
    number=12,
    protocol=1,
    registers=tables.AX,
    ram_start=24,
    bauds={value: _DIVIDED[value] for value in range(1, 255)},  # 2 Mbaud is beyond it.
    alarm_bits=_ALARMS,
    max_count=1023,
    middle=512,
    count_angle=math.radians(300) / 1023,
    speed_unit=0.111 * RPM,
    full_load=FULL_DRIVE,
    stall_torque=1.5,
    free_speed=59 * RPM,
    voltage=12.0,
    supply=(9.0, 12.0),
)
_MX = replace(
    AX_12,
    registers=tables.MX,
    bauds={**{value: _DIVIDED[value] for value in range(250)}, 250: 2.25e6, 251: 2.5e6, 252: 3e6},
    max_count=4095,
    middle=2048,
    count_angle=math.tau / 4096,
    speed_unit=0.114 * RPM,
    supply=(10.0, 14.8),
    gain_scale=_OLDER_GAIN_SCALE,
)
_X = replace(
    _MX,
    protocol=2,
    registers=tables.X,
    ram_start=64,
    bauds=dict(enumerate(_LISTED)),
    alarm_bits={**_ALARMS, Status.ENCODER: 0x08, Status.ELECTRICAL: 0x10},
    speed_unit=0.229 * RPM,
    full_load=1000,
    gain_scale=_X_GAIN_SCALE,
)
_XL_320 = replace(
    AX_12,
    protocol=2,
    registers=tables.XL_320,
    bauds=dict(enumerate(_LISTED[:4])),
    alarm_bits={Status.OVERLOAD: 1, Status.OVERHEAT: 2, Status.VOLTAGE: 4},
    voltage=7.4,
    supply=(6.0, 8.4),
    gain_scale=_OLDER_GAIN_SCALE,
)
_XL430 = replace(
    _X,
    registers=with_defaults(
        tables.X, temperature_limit=72, max_voltage=140, min_voltage=60, p_gain=640, d_gain=4000
    ),
    fast_read_firmware=45,
    voltage=11.1,
    supply=(6.5, 12.0),
)
# Where the servo measures its current, the full load is the stall current over the register's unit.
_MX_64_2 = replace(_X, registers=with_current_control(tables.X, 1941), full_load=4.1 / 3.36e-3)
_XM430 = replace(
    _X,
    registers=with_defaults(with_current_control(tables.X, 1193), p_gain=800),
    full_load=2.3 / 2.69e-3,
    fast_read_firmware=45,
)
_XL330 = replace(
    _X,
    registers=with_defaults(
        with_current_control(tables.X, 1750),
        temperature_limit=70,
        max_voltage=70,
        min_voltage=35,
        shutdown=53,
        p_gain=400,
    ),
    fast_read_firmware=46,
    bauds=dict(enumerate(_LISTED[:7])),
    full_load=1.47 / 1e-3,
    voltage=5.0,
    supply=(3.7, 6.0),
)


def _model(
    like: ServoModel, names: str, number: int, stall_torque: float, rpm: float, **defaults: int
) -> ServoModel:
    name, *aliases = names.split()
    return replace(
        like,
        name=name,
        aliases=tuple(aliases),
        number=number,
        registers=with_defaults(like.registers, **defaults),
        stall_torque=stall_torque,
        free_speed=rpm * RPM,
    )


MODELS = (
    AX_12,
    _model(AX_12, "AX-18 AX-18A AX-18F", 18, 1.8, 97, temperature_limit=75, max_torque=983),
    _model(_MX, "MX-28 MX-28T MX-28R MX-28AT MX-28AR", 29, 2.5, 55),
    _model(
        replace(_MX, registers=tables.MX_64), "MX-64 MX-64T MX-64R MX-64AT MX-64AR", 310, 6.0, 63
    ),
    _model(_X, "MX-28(2.0)", 30, 2.5, 55, velocity_limit=380),
    _model(_MX_64_2, "MX-64(2.0)", 311, 6.0, 63, velocity_limit=435),
    _model(_XL_320, "XL-320", 350, 0.39, 114),
    _model(_XL430, "XL430-W250 XL430 XL430-W250-T", 1060, 1.4, 57, velocity_limit=265),
    _model(_XM430, "XM430-W350 XM430 XM430-W350-T XM430-W350-R", 1020, 4.1, 46),
    _model(_XM430, "XM430-W210 XM430-W210-T XM430-W210-R", 1030, 3.0, 77),
    _model(_XL330, "XL330-M288 XL330 XL330-M288-T", 1200, 0.52, 103, velocity_limit=445),
    _model(_XL330, "XL330-M077 XL330-M077-T", 1190, 0.215, 383, velocity_limit=1620),
)
MODELS_BY_SPEC = {model.spec(): model for model in MODELS}


@cache
def servo_model(name: str) -> ServoModel:
    """The model that `name` spells, in any letter case and with or without its hyphen."""
    return MODELS_BY_SPEC[find_model(name, MODELS_BY_SPEC)]


def model_numbered(number: int) -> ServoModel | None:
    return next((model for model in MODELS if model.number == number), None)
