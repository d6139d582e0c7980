"""The model LX-16A. Its travel is from the maker's protocol, and its ratings are inferred."""

import math

from limbcast_shared.devices.bus_servo import RPM, BusServoModel
from limbcast_shared.devices.family import find_model
from limbcast_shared.devices.lx16a.commands import BAUD, REGISTERS
from limbcast_shared.errors import BadInput
from limbcast_shared.model.robot import Joint, Servo

PROPORTIONAL_BAND = math.radians(8)
"""The position error (rad) at which the drive is full. It is not published, so we chose it."""
_COUNT_ANGLE = math.radians(240) / 1000

LX_16A = BusServoModel(
    name="LX-16A",
    registers=REGISTERS,
    bauds={0: BAUD},
    max_count=1000,
    overtravel=125,  # It reports positions below 0 too. How far is our choice: 30°.
    middle=500,
    count_angle=_COUNT_ANGLE,
    speed_unit=60 * RPM / 1000,
    volts_per_unit=0.001,
    stall_torque=1.7,
    free_speed=60 * RPM,
    voltage=7.4,
    supply=(6.0, 8.4),
)
SPECS = (LX_16A.data_sheet(PROPORTIONAL_BAND),)


def model_of(servo: Servo) -> BusServoModel:
    """Give the model of a robot file's servo, which may be one that the file describes."""
    find_model(servo.model, SPECS)  # It raises `BadInput` for any other name.
    return LX_16A.as_described(servo.variant)


def refuse_model_number(joint: Joint, servo: Servo) -> None:
    """Raise `BadInput` if the robot file describes a model with a number, as these report none."""
    if servo.variant is not None and servo.variant.number is not None:
        raise BadInput(
            f"a servo like the LX-16A reports no `number`: delete that of {servo.variant.name}"
        )
