"""What a robot file says about a Katana's motors, and how encoder counts relate to joint angles.

Each motor has one entry in the arm's `motors`, such as this:

    { id = 1, counts_per_turn = 51200, stops = [31000, -18166] }

A stop is a mechanical end of the joint's travel. The encoders forget their position without power,
so each motor is homed: it is driven against a stop, and its counter is set to that stop's count.
"""

import math
from typing import Annotated, cast

from pydantic import Field

from limbcast_shared.errors import BadInput
from limbcast_shared.model.robot import Joint, Servo
from limbcast_shared.validation import Positive, Value

MAX_COUNT = 31_500
"""The largest count that a stop may have, of either sign. A counter has 16 bits, so this leaves
room to push against a stop without wrapping around."""
MAX_SPEED = 180
"""The highest speed limit that a Katana 300 takes, in counts per 10 ms."""

_Count = Annotated[int, Field(ge=-MAX_COUNT, le=MAX_COUNT)]


class MotorRow(Value):
    """The keys of one entry in a robot file's `motors`.

    Attributes:
        counts_per_turn: The encoder's scale. Count 0 is servo angle 0.
        stops: The counts at the stop that the motor is homed against, and at the other one.
        max_pwm: A limit on the drive, in the controller's unit. None leaves it as it is.
        max_speed: A limit on the speed, in the controller's unit. None leaves the choice to the
            driver.
    """

    counts_per_turn: Positive
    stops: tuple[_Count, _Count]
    max_pwm: Annotated[int, Field(ge=1, le=127)] | None = None
    max_speed: Annotated[int, Field(ge=1, le=MAX_SPEED)] | None = None


class MotorSettings(MotorRow):
    """A motor's `Servo.settings`. `order` is its entry's index, and lower ones are homed first."""

    order: int


def motor_settings(servo: Servo) -> MotorSettings:
    """Give the settings of a Katana's motor. A robot file does not load without them."""
    return MotorSettings.model_validate(servo.settings)


def counts_per_radian(servo: Servo) -> float:
    """Give the scale of a motor's encoder."""
    # This runs many times in each tick, so it does not validate all the settings again.
    return cast(float, servo.settings["counts_per_turn"]) / math.tau


def count_of(servo: Servo, angle: float) -> int:
    """Give the encoder count at a joint angle (rad)."""
    return round((servo.direction * angle + servo.offset) * counts_per_radian(servo))


def angle_of(servo: Servo, count: float) -> float:
    """Give the joint angle (rad) at an encoder count."""
    return servo.direction * (count / counts_per_radian(servo) - servo.offset)


def check_limits_within_stops(joint: Joint, servo: Servo) -> None:
    """Raise `BadInput` if a limit of the joint lies beyond its motor's mechanical stops."""
    low, high = sorted(motor_settings(servo).stops)
    for count in (count_of(servo, joint.lower), count_of(servo, joint.upper)):
        if not low <= count <= high:
            raise BadInput(f"{joint.name} has a limit at count {count}, beyond its stops")
