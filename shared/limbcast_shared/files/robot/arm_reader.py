"""Reads the keys of a robot file that only arms have, and converts them to SI units.

These are the home pose, the tool, the forbidden zones and the reaction to a stalled joint.
`schema.py` explains each key.
"""

import math

from limbcast_shared import transforms as tf
from limbcast_shared.files.robot.limb_reader import LimbReader, pose_of
from limbcast_shared.files.robot.schema import MM, RobotTable, metres
from limbcast_shared.files.toml_file import TomlFile
from limbcast_shared.model.robot import MAX_JOINTS, Limb, Servo, StallRule, Tool, Zone


def read_arm(reader: LimbReader, zones: tuple[Zone, ...]) -> Limb:
    """Give an arm with its home, its tool and the zones that it may not enter."""
    arm, table = reader.read_limb(), reader.table
    return arm.model_copy(
        update={
            "home": arm.home or reader.read_pose("home_deg", arm),
            "approach": table.approach_axis,
            "link_radius": table.link_radius_mm * MM,
            "tool": _read_tool(reader, arm),
            "zones": zones,
            "stall_rule": StallRule(
                reaction=table.on_standstill,
                max_error=math.radians(table.standstill_deg),
                seconds=table.standstill_s,
            ),
        }
    )


def read_zone(file: TomlFile, robot: RobotTable, name: str) -> Zone:
    """Give one of a robot file's zones, in metres and in the global coordinate frame."""
    zone_table = robot.zones[name]
    if not (any(zone_table.size_mm) or zone_table.radius_mm):
        raise file.error(["zones", name], "give size_mm for a box, radius_mm for a ball")
    pose = tf.to_rows(pose_of(zone_table.centre_mm, zone_table.rpy_deg))
    return Zone(
        name=name, pose=pose, size=metres(zone_table.size_mm), radius=zone_table.radius_mm * MM
    )


def _read_tool(reader: LimbReader, arm: Limb) -> Tool | None:
    if (tool_table := reader.table.tool) is None:
        return None
    if tool_table.open_deg == tool_table.closed_deg:
        raise reader.error("tool", "open_deg and closed_deg must differ")
    if tool_table.id is None and not reader.family.numbers_servos:
        raise reader.error("tool", "give the `id` of the tool's servo")
    if len(arm.joints) == MAX_JOINTS:
        raise reader.error("tool", f"a limb has {MAX_JOINTS} servos at most, with its tool's")
    # A device family that numbers its servos from 1 gives the tool the number after the last
    # joint's.
    servo_id = len(arm.joints) + 1 if tool_table.id is None else tool_table.id
    return Tool(
        kind=tool_table.kind,
        servo=Servo(
            id=servo_id,
            model=tool_table.servo or arm.servos[-1].model,
            settings=reader.read_settings(servo_id),
        ),
        open_angle=math.radians(tool_table.open_deg),
        closed_angle=math.radians(tool_table.closed_deg),
        speed=math.radians(tool_table.speed_deg_s),
        opening=tool_table.opening_mm * MM,
        holding_load=tool_table.holding_load_percent and tool_table.holding_load_percent / 100,
    )
