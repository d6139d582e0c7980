"""The models of Dynamixel servo, each found by its name in a robot file or by its model number.

A servo measures its position in whole steps, called counts. The servo angle is the same position in
radians, with zero in the middle of the travel. The drive is the voltage that the servo gives its
motor. It grows with the position error until it is full.

The figures are from the e-manual of the maker, ROBOTIS. The private templates below hold what a
series has in common, and `MODELS` derives each model from one. A template's factory settings are
those of its first model. The driver reads the real ones from each servo.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

from limbcast_shared.devices.bus_servo import RPM, BusServoModel, with_defaults
from limbcast_shared.devices.dynamixel import tables
from limbcast_shared.devices.dynamixel.tables import (
    CLOCKWISE,
    FULL_DRIVE,
    FULL_PWM,
    MAX_ID,
    Status,
    with_current_control,
)
from limbcast_shared.devices.family import ServoSpec, find_model
from limbcast_shared.model.robot import Servo

_SLOPES = (2, 4, 8, 16, 32, 64, 128)
"""An AX rounds its Compliance Slope down to one of these. That register sets its stiffness, as the
position error in counts at which the drive is full."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ServoModel(BusServoModel):
    """One type of Dynamixel. Counts rise counter-clockwise, seen from the horn on its output shaft.

    Its `protocol` is 1 or 2, for Protocol 1.0 or 2.0.

    Attributes:
        ram_start: Addresses below this are EEPROM, which keeps its values without power.
        alarm_bits: Each alarm's bit in the `shutdown` and `hardware_error` registers.
        full_load: What `present_load` holds when it stalls at full drive.
        gain_scale: The drive is full at a position error of this many counts divided by the
            register `p_gain`. It is None for an AX, which has no such register.
        fast_read_firmware: The first firmware with Fast Sync Read and Fast Bulk Read, if any.
    """

    ram_start: int
    alarm_bits: Mapping[Status, int] = field(repr=False)
    full_load: float
    gain_scale: int | None = None
    fast_read_firmware: int | None = None

    @cached_property
    def counts_turns(self) -> bool:
        """Whether its position counts on beyond one turn, as that of the X series does."""
        return "homing_offset" in self.registers

    @property
    def max_id(self) -> int:
        """The highest id that it can have."""
        return MAX_ID[self.protocol]

    @property
    def address_size(self) -> int:
        """The bytes in an address or a count: 1 in Protocol 1.0, and 2 in Protocol 2.0."""
        return self.protocol

    @property
    def has_sync_read(self) -> bool:
        """Whether one request can read several such servos."""
        return self.protocol == 2

    @property
    def can_reboot(self) -> bool:
        """Whether an instruction restarts it."""
        return self.protocol == 2

    def proportional_band(self, register: Callable[[str], int]) -> float:
        """Give the position error (rad) at which the servo reaches full drive.

        Args:
            register: Gives the value of a register, by its name.
        """
        if self.gain_scale is None:
            slope = max(register("cw_slope"), register("ccw_slope"), _SLOPES[0])
            return max(step for step in _SLOPES if step <= slope) * self.count_angle
        gain = register("p_gain")
        return self.gain_scale / gain * self.count_angle if gain else math.inf

    def spec(self) -> ServoSpec:
        """Give the data sheet, with the stiffness that the servo has at its factory settings."""
        return self.data_sheet(self.proportional_band(lambda name: self.registers[name].default))

    def load(self, reading: int) -> float:
        """Convert `present_load` to a share of full drive, positive counter-clockwise."""
        if not self.registers["present_load"].signed:
            # The lower ten bits are the size of the load, and the bit `CLOCKWISE` is its sign.
            reading = reading % CLOCKWISE * (-1 if reading & CLOCKWISE else 1)
        return reading / self.full_load

    def alarms(self, hardware_error: int) -> Status:
        """Decode the `hardware_error` register."""
        return Status(sum(alarm for alarm, bit in self.alarm_bits.items() if hardware_error & bit))


# Protocol 1.0 models divide 2 Mbaud by their `baud` register. The others pick from a list.
_DIVIDED_BAUDS = {value: 2e6 / (value + 1) for value in range(255)}
_LISTED_BAUDS = (9600, 57600, 115_200, 1e6, 2e6, 3e6, 4e6, 4.5e6)
_ALARMS = {Status.VOLTAGE: 0x01, Status.OVERHEAT: 0x04, Status.OVERLOAD: 0x20}
_X_GAIN_SCALE = 128 * FULL_PWM
"""The drive of the X series, in PWM counts, is the position error times the P gain over 128."""
_OLDER_GAIN_SCALE = 4096
"""The `gain_scale` of the XL-320, and of an MX with Protocol 1.0. It is not published. We chose it
so that an MX is about as stiff with either protocol's firmware."""

AX_12 = ServoModel(
    name="AX-12",
    aliases=("AX-12A", "AX-12+"),
    number=12,
    protocol=1,
    registers=tables.AX,
    ram_start=24,
    bauds={value: _DIVIDED_BAUDS[value] for value in range(1, 255)},  # 2 Mbaud is beyond it.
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
    volts_per_unit=tables.VOLTS_PER_UNIT,
)
_MX = replace(
    AX_12,
    registers=tables.MX,
    bauds={
        **{value: _DIVIDED_BAUDS[value] for value in range(250)},
        250: 2.25e6,
        251: 2.5e6,
        252: 3e6,
    },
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
    bauds=dict(enumerate(_LISTED_BAUDS)),
    alarm_bits={**_ALARMS, Status.ENCODER: 0x08, Status.ELECTRICAL: 0x10},
    speed_unit=0.229 * RPM,
    full_load=1000,
    gain_scale=_X_GAIN_SCALE,
)
_XL_320 = replace(
    AX_12,
    protocol=2,
    registers=tables.XL_320,
    bauds=dict(enumerate(_LISTED_BAUDS[:4])),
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
# A servo that measures its current reports that as its load. Its `full_load` is then the stall
# current (A) divided by the register's unit (A).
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
    bauds=dict(enumerate(_LISTED_BAUDS[:7])),
    full_load=1.47 / 1e-3,
    voltage=5.0,
    supply=(3.7, 6.0),
)
_MX_106_2 = replace(_X, registers=with_current_control(tables.X, 2047), full_load=5.2 / 3.36e-3)
_XM540 = replace(
    _XM430,
    registers=with_defaults(with_current_control(tables.X, 2047), p_gain=800),
    full_load=4.4 / 2.69e-3,
)
_XH430 = replace(
    _XM430,
    registers=with_defaults(with_current_control(tables.X, 648), p_gain=900),
    full_load=1.3 / 2.69e-3,
)
_XC430 = replace(
    _X,
    registers=with_defaults(tables.X, min_voltage=60, p_gain=460),
    fast_read_firmware=45,
    supply=(6.5, 14.8),
)
# The XC330 comes for 5 V, with an M in its name, and for 12 V, with a T.
_XC330_M = replace(
    _XL330,
    registers=with_defaults(
        with_current_control(_XL330.registers, 2352), shutdown=52, p_gain=1100, d_gain=500
    ),
    full_load=1.8 / 1e-3,
)
_XC330_T = replace(
    _XL330,
    registers=with_defaults(
        with_current_control(_XL330.registers, 910),
        max_voltage=140,
        min_voltage=55,
        shutdown=52,
        p_gain=900,
    ),
    full_load=0.8 / 1e-3,
    voltage=11.1,
    supply=(6.5, 12.0),
)


def _derive(
    like: ServoModel, names: str, number: int, stall_torque: float, rpm: float, **defaults: int
) -> ServoModel:
    """Derive a model from a similar one.

    Args:
        like: The model or template to copy.
        names: The new model's name and then its aliases, with spaces between them.
        number: Its model number.
        stall_torque: Its torque at standstill (N·m).
        rpm: Its speed without a load, in revolutions per minute.
        **defaults: The factory values of the registers in which it differs.
    """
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
    _derive(AX_12, "AX-18 AX-18A AX-18F", 18, 1.8, 97, temperature_limit=75, max_torque=983),
    _derive(_MX, "MX-28 MX-28T MX-28R MX-28AT MX-28AR", 29, 2.5, 55),
    _derive(
        replace(_MX, registers=tables.MX_64), "MX-64 MX-64T MX-64R MX-64AT MX-64AR", 310, 6.0, 63
    ),
    _derive(replace(_MX, registers=tables.MX_64), "MX-106 MX-106T MX-106R", 320, 8.4, 45),
    _derive(_X, "MX-28(2.0)", 30, 2.5, 55, velocity_limit=380),
    _derive(_MX_64_2, "MX-64(2.0)", 311, 6.0, 63, velocity_limit=435),
    _derive(_MX_106_2, "MX-106(2.0)", 321, 8.4, 45, velocity_limit=360),
    _derive(_XL_320, "XL-320", 350, 0.39, 114),
    _derive(_XL430, "XL430-W250 XL430 XL430-W250-T", 1060, 1.4, 57, velocity_limit=265),
    _derive(_XM430, "XM430-W350 XM430 XM430-W350-T XM430-W350-R", 1020, 4.1, 46),
    _derive(_XM430, "XM430-W210 XM430-W210-T XM430-W210-R", 1030, 3.0, 77),
    _derive(_XL330, "XL330-M288 XL330 XL330-M288-T", 1200, 0.52, 103, velocity_limit=445),
    _derive(_XL330, "XL330-M077 XL330-M077-T", 1190, 0.215, 383, velocity_limit=1620),
    # A 2XL430 is two servos in one case, each with an id of its own.
    _derive(_XL430, "2XL430-W250 2XL430 2XL430-W250-T", 1090, 1.4, 57, velocity_limit=265),
    _derive(
        _XM540, "XM540-W270 XM540 XM540-W270-T XM540-W270-R", 1120, 10.6, 30, velocity_limit=128
    ),
    _derive(_XM540, "XM540-W150 XM540-W150-T XM540-W150-R", 1130, 7.3, 53),
    _derive(
        _XH430, "XH430-W350 XH430 XH430-W350-T XH430-W350-R", 1000, 3.4, 30, velocity_limit=130
    ),
    _derive(_XH430, "XH430-W210 XH430-W210-T XH430-W210-R", 1010, 2.5, 50),
    _derive(_XC430, "XC430-W150 XC430 XC430-W150-T", 1070, 1.6, 106, velocity_limit=460),
    _derive(_XC430, "XC430-W240 XC430-W240-T", 1080, 1.9, 70),
    _derive(_XC330_M, "XC330-M288 XC330 XC330-M288-T", 1240, 0.93, 81),
    _derive(_XC330_M, "XC330-M181 XC330-M181-T", 1230, 0.6, 129, velocity_limit=563),
    _derive(_XC330_T, "XC330-T288 XC330-T288-T", 1220, 0.92, 65, velocity_limit=320),
    _derive(_XC330_T, "XC330-T181 XC330-T181-T", 1210, 0.76, 104, velocity_limit=454),
)
MODELS_BY_SPEC = {model.spec(): model for model in MODELS}


@cache
def servo_model(name: str) -> ServoModel:
    """Give the model with this name or alias, or raise `BadInput`."""
    return MODELS_BY_SPEC[find_model(name, MODELS_BY_SPEC)]


def model_of(servo: Servo) -> ServoModel:
    """Give the model of a robot file's servo, which may be one that the file describes."""
    return servo_model(servo.model).as_described(servo.variant)


def model_numbered(number: int) -> ServoModel | None:
    """Give the model that reports this model number, if limbcast knows it."""
    return next((model for model in MODELS if model.number == number), None)
