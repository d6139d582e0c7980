"""The models of Feetech servo, each found by its name in a robot file.

An STS has a magnetic encoder that covers a whole turn, and an SCS has a potentiometer. Torques and
speeds are from data sheets. The SCS0009's figures and the supply ranges are inferred.
"""

import math
from dataclasses import dataclass, replace
from functools import cache

from limbcast_shared.devices.bus_servo import RPM, BusServoModel, with_defaults
from limbcast_shared.devices.family import find_model
from limbcast_shared.devices.feetech import tables
from limbcast_shared.model.robot import Servo

_FULL_DRIVE_ERROR = math.tau
"""The drive is full at this position error (rad) divided by the P gain. Feetech does not publish
it. We chose it so that a servo is as stiff as a Dynamixel MX with the same gain."""
LEROBOT_P_GAIN = 16
"""The gain that lerobot leaves in a follower arm. It is half the factory's, so it sags more."""


@dataclass(frozen=True, eq=False, kw_only=True)
class FeetechModel(BusServoModel):
    """One type of Feetech servo."""

    @property
    def has_sync_read(self) -> bool:
        """Whether one request can read several such servos. Only the STS series has that."""
        return "homing_offset" in self.registers

    def load(self, reading: int) -> float:
        """Convert `present_load` to a share of full drive."""
        return reading / tables.FULL_DRIVE


def proportional_band(p_gain: int) -> float:
    """Give the position error (rad) at which a servo with this gain reaches full drive."""
    return _FULL_DRIVE_ERROR / p_gain if p_gain else math.inf


STS3215 = FeetechModel(
    name="STS3215",
    aliases=("STS3215-7.4V",),
    number=777,
    registers=tables.STS,
    bauds=tables.BAUDS,
    max_count=4095,
    middle=2048,
    count_angle=math.tau / 4096,
    speed_unit=math.tau / 4096,
    volts_per_unit=0.1,
    stall_torque=1.91,
    free_speed=52 * RPM,
    voltage=7.4,
    supply=(4.0, 8.0),
)
# It reports the same model number as the 7.4 V version.
STS3215_12V = replace(
    STS3215,
    name="STS3215-12V",
    aliases=(),
    registers=with_defaults(tables.STS, max_voltage=140),
    stall_torque=2.94,
    free_speed=45 * RPM,
    voltage=12.0,
    supply=(6.0, 12.6),
)
SCS0009 = FeetechModel(
    name="SCS0009",
    number=1284,
    registers=tables.SCS,
    byte_order="big",
    bauds=tables.BAUDS,
    max_count=1023,
    middle=512,
    count_angle=math.radians(300) / 1023,
    speed_unit=math.radians(300) / 1023,
    volts_per_unit=0.1,
    stall_torque=0.23,
    free_speed=100 * RPM,
    voltage=6.0,
    supply=(4.0, 7.4),
)
MODELS = (STS3215, STS3215_12V, SCS0009)
# The master must allow for the sag of the softest setting that is in common use.
MODELS_BY_SPEC = {model.data_sheet(proportional_band(LEROBOT_P_GAIN)): model for model in MODELS}


@cache
def servo_model(name: str) -> FeetechModel:
    """Give the model with this name or alias, or raise `BadInput`."""
    return MODELS_BY_SPEC[find_model(name, MODELS_BY_SPEC)]


def model_of(servo: Servo) -> FeetechModel:
    """Give the model of a robot file's servo, which may be one that the file describes."""
    return servo_model(servo.model).as_described(servo.variant)
