"""The models of PWM servo, and how a pulse's width relates to a joint's angle.

    servo angle = direction × joint angle + offset
    pulse = 1500 µs + servo angle × slope

`limbcast calibrate` measures the direction, the offset and the slope of each servo.
"""

import math
from typing import Annotated, cast

from pydantic import Field

from limbcast_shared.devices.family import ServoSpec, find_model
from limbcast_shared.errors import BadInput
from limbcast_shared.model.robot import Joint, Servo
from limbcast_shared.validation import Value

NO_PULSE = 0.0
"""The width that stands for a channel which is switched off."""
SHORTEST_PULSE, CENTRE_PULSE, LONGEST_PULSE = 500.0, 1500.0, 2500.0
"""The widths (µs) at the ends and in the middle of a servo's travel."""
MIN_SLOPE, MAX_SLOPE = 4.0, 20.0
"""The slopes (µs per degree) that make sense. Usual ones are 7.4 and 11.1."""

_FULL_DRIVE_ERROR = math.radians(6)  # No seller gives a stiffness, so this is a guess.


def _model(name: str, travel_deg: int, stall_torque: float, seconds_per_60_deg: float) -> ServoSpec:
    half_travel = math.radians(travel_deg / 2)
    return ServoSpec(
        name=name,
        stall_torque=stall_torque,
        free_speed=math.radians(60) / seconds_per_60_deg,
        travel=(-half_travel, half_travel),
        stiffness=stall_torque / _FULL_DRIVE_ERROR,
    )


MODELS = (
    _model("MG996R", travel_deg=180, stall_torque=1.08, seconds_per_60_deg=0.14),
    _model("DS3218", travel_deg=180, stall_torque=2.0, seconds_per_60_deg=0.15),
    _model("DS3218-270", travel_deg=270, stall_torque=2.0, seconds_per_60_deg=0.15),
    _model("DS3235", travel_deg=180, stall_torque=3.4, seconds_per_60_deg=0.12),
    _model("DS3235-270", travel_deg=270, stall_torque=3.4, seconds_per_60_deg=0.12),
)
"""The sellers' figures. The DS servos are sold under one name with either travel."""


class PulseSettings(Value):
    """The keys of one entry in a robot file's `motors`.

    Attributes:
        us_per_deg: The servo's slope. None spreads its model's travel over 500 to 2500 µs.
    """

    us_per_deg: Annotated[float, Field(ge=MIN_SLOPE, le=MAX_SLOPE)] | None = None


class PulseScale:
    """Converts between one joint's angle (rad) and its servo's pulse (µs).

    Attributes:
        slope: The microseconds per radian of the joint. Its sign is the servo's direction.
    """

    def __init__(self, servo: Servo) -> None:
        if us_per_deg := cast(float | None, servo.settings.get("us_per_deg")):
            us_per_rad = us_per_deg / math.radians(1)
        else:
            lowest, highest = find_model(servo.model, MODELS).travel
            us_per_rad = (LONGEST_PULSE - SHORTEST_PULSE) / (highest - lowest)
        self.slope = servo.direction * us_per_rad
        self._pulse_at_zero = CENTRE_PULSE + servo.offset * us_per_rad

    def pulse(self, angle: float) -> float:
        """Give the pulse that puts the joint at an angle."""
        return self._pulse_at_zero + self.slope * angle

    def angle(self, pulse: float) -> float:
        """Give the joint's angle at a pulse."""
        return (pulse - self._pulse_at_zero) / self.slope


def check_limits_within_travel(joint: Joint, servo: Servo) -> None:
    """Raise `BadInput` if the joint slides, or if one of its limits needs a pulse out of range."""
    if joint.prismatic:
        raise BadInput(f"{joint.name} slides, and a PWM servo can only turn a joint")
    for limit in (joint.lower, joint.upper):
        pulse = PulseScale(servo).pulse(limit)
        if not SHORTEST_PULSE <= round(pulse) <= LONGEST_PULSE:
            raise BadInput(
                f"the limit {math.degrees(limit):.0f}° of {joint.name} needs a pulse of "
                f"{pulse:.0f} µs, outside {SHORTEST_PULSE:.0f} to {LONGEST_PULSE:.0f}: "
                "narrow its `limits_deg`, or remount the servo's horn",
                joint=joint.name,
            )
