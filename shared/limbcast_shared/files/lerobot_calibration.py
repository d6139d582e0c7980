"""Reads the calibration file that lerobot, Hugging Face's robotics library, writes for an arm.

It is JSON, with an entry for each motor. Positions are in counts of the servo's encoder:

    {"shoulder_pan": {"id": 1, "drive_mode": 0, "homing_offset": -1470,
                      "range_min": 758, "range_max": 3292}, ...}

lerobot also writes the offset and the range into the servo, which applies the offset itself. A
joint's angle is then its distance from the middle of its range.
"""

import json
import math
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from limbcast_shared.errors import BadInput
from limbcast_shared.files.text_files import read_text
from limbcast_shared.validation import Value, checked

COUNTS_PER_TURN = 4096
"""The resolution of the STS3215 servos of an SO-100 or SO-101."""
MIN_RANGE = math.radians(10)
"""A joint with a smaller range (rad) was not moved while lerobot recorded it."""
MAX_RANGE = math.radians(330)
"""A joint with a larger range (rad) has passed the place where its count wraps from 4095 to 0."""
FULL_TURN_MOTOR = "wrist_roll"
"""The one motor to which lerobot gives the whole turn as its range."""

_Count = Annotated[int, Field(ge=0, lt=COUNTS_PER_TURN)]


class MotorCalibration(Value):
    """One motor's entry.

    Attributes:
        id: The servo's id.
        drive_mode: At 1, a gripper is open at `range_min`. It has no effect on a joint's angle.
        homing_offset: What the servo takes off its encoder's count.
        range_min: The lowest position that the joint reached, with the offset applied.
        range_max: The highest.
    """

    id: Annotated[int, Field(ge=0, le=253)]
    drive_mode: Literal[0, 1]
    homing_offset: Annotated[int, Field(ge=-2047, le=2047)]
    range_min: _Count
    range_max: _Count

    @property
    def servo_range(self) -> tuple[float, float]:
        """The ends of the range as servo angles (rad), whose zero is the middle count."""
        return _servo_angle(self.range_min), _servo_angle(self.range_max)


def read_lerobot_calibration(path: Path) -> dict[str, MotorCalibration]:
    """Give each motor's calibration, by the motor's name.

    Raises:
        BadInput: The file cannot be read, is no such calibration, or has an unusable range.
    """
    try:
        entries = json.loads(read_text(path), object_pairs_hook=_without_duplicates)
    except (ValueError, RecursionError) as error:
        raise BadInput(f"{path} is no JSON, as a calibration by lerobot is: {error}") from None
    if not isinstance(entries, dict) or not all(isinstance(e, dict) for e in entries.values()):
        raise BadInput(
            f"{path} has no entry for each motor: it may be from an early lerobot, so calibrate "
            "the arm again with `lerobot-calibrate`"
        )
    motors = {}
    for name, entry in entries.items():
        try:
            motors[name] = motor = checked(MotorCalibration, entry)
        except BadInput as error:
            raise BadInput(f"{path}: {name}: {error}") from None
        low, high = motor.servo_range
        if high - low < MIN_RANGE:
            raise BadInput(
                f"{path}: {name} has a range of only {motor.range_min} to {motor.range_max}: "
                "calibrate again with lerobot, and move every joint to both of its ends"
            )
        if high - low > MAX_RANGE and name != FULL_TURN_MOTOR:
            raise BadInput(
                f"{path}: {name} has a range of {motor.range_min} to {motor.range_max}, so its "
                "count wraps within its travel: calibrate again with lerobot, and begin with "
                "every joint in the middle of its travel"
            )
    return motors


def _without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Build a JSON object. Python would silently keep the last of two equal keys."""
    keys = [key for key, _ in pairs]
    if len(set(keys)) < len(keys):
        raise ValueError(f"it has {max(keys, key=keys.count)!r} twice")
    return dict(pairs)


def _servo_angle(count: int) -> float:
    return (count - COUNTS_PER_TURN // 2) * math.tau / COUNTS_PER_TURN
