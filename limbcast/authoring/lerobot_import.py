"""Writes lerobot's calibration of an arm into its robot file, for `limbcast init --lerobot`.

The arm then has the joint angles that lerobot reports, and nothing in its servos has to change:

- A joint's zero is the middle of its calibrated range.
- Its limits are narrowed to that range, since the servo takes no goal beyond it.
- The gripper is closed at one end of its range, and open at the other.
- `motors` repeats what the servos store, so that the driver notices another arm on the port.
"""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomlkit

from limbcast_shared.errors import BadInput
from limbcast_shared.files.lerobot_calibration import MotorCalibration, read_lerobot_calibration
from limbcast_shared.files.robot.loader import parse_robot

GRIPPER = "gripper"
"""lerobot's name for the motor of the tool."""
_DECIMALS = 3  # A thousandth of a degree is far less than a count, so no rounding changes one.


def with_lerobot_calibration(text: str, calibration_files: Sequence[Path]) -> str:
    """Give a robot file's text with a calibration for each limb, in the order of the limbs.

    Raises:
        BadInput: The files are not one for each limb, or one is not for such an arm.
    """
    names = parse_robot(text).limb_names
    if len(calibration_files) != len(names):
        raise BadInput(f"give --lerobot once for each limb, in this order: {', '.join(names)}")
    document: Any = tomlkit.parse(text)  # tomlkit is a TOML parser that keeps comments.
    seen: list[dict[str, MotorCalibration]] = []
    for name, path in zip(names, calibration_files, strict=True):
        motors = read_lerobot_calibration(path)
        if motors in seen:
            raise BadInput(f"{path} is the same calibration as another arm's: give each its own")
        seen.append(motors)
        limb = document["limbs"][name]
        template = document["templates"][limb["template"]] if "template" in limb else {}
        for key in ("joints", "tool", "home_deg"):  # These now differ from arm to arm.
            if key in template and key not in limb:
                limb[key] = tomlkit.value(template[key].as_string())
        _check_motor_names(limb, motors, path)
        _calibrate(limb, motors)
    return tomlkit.dumps(document)


def _check_motor_names(limb: Any, motors: Mapping[str, MotorCalibration], path: Path) -> None:
    """Raise `BadInput` unless the file has exactly the limb's joints, and a gripper."""
    expected = [*(str(joint["name"]) for joint in limb["joints"]), GRIPPER]
    if set(expected) != motors.keys() or "tool" not in limb:
        raise BadInput(
            f"{path} has the motors {', '.join(motors) or '(none)'}, but this robot needs "
            f"{', '.join(expected)}: --lerobot is for so101 and so101-pair"
        )
    if len({motor.id for motor in motors.values()}) < len(motors):
        raise BadInput(f"{path} gives two motors the same id")


def _calibrate(limb: Any, motors: Mapping[str, MotorCalibration]) -> None:
    """Change one limb's table, which has its own `joints`, `tool` and `home_deg`."""
    ids, offsets = [], []
    for index, joint in enumerate(limb["joints"]):
        motor = motors[joint["name"]]
        low, high = map(math.degrees, motor.servo_range)
        half_range = round((high - low) / 2, _DECIMALS)
        lower, upper = joint["limits_deg"].unwrap()
        lower, upper = max(lower, -half_range), min(upper, half_range)
        joint["limits_deg"] = [lower, upper]
        limb["home_deg"][index] = min(max(limb["home_deg"][index].unwrap(), lower), upper)
        ids.append(motor.id)
        offsets.append(round((low + high) / 2, _DECIMALS))
    limb["ids"], limb["offsets_deg"] = ids, offsets

    gripper, tool = motors[GRIPPER], limb["tool"]
    ends = [round(math.degrees(end), _DECIMALS) for end in gripper.servo_range]
    tool["closed_deg"], tool["open_deg"] = reversed(ends) if gripper.drive_mode else ends
    tool["id"] = gripper.id

    rows = tomlkit.array().multiline(True)
    for motor in motors.values():
        row = tomlkit.inline_table()
        row.update(motor.model_dump(exclude={"drive_mode"}))
        rows.append(row)
    limb["motors"] = rows
