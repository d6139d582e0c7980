"""A URDF joint as a row of a robot file."""

import math

from limbcast.authoring.robot_draft import Table, rounded
from limbcast.authoring.urdf.tree import Axis, Part
from limbcast_shared.errors import BadInput
from limbcast_shared.files.robot.schema import MM
from limbcast_shared.transforms import Array

_LIGHTEST_G = 10
_ENDLESS = 100.0
"""Radians. Some files write huge limits for a joint that has none."""


def axis_of(part: Part) -> Axis:
    assert part.joint is not None
    return part.joint


def joint_row(name: str, part: Part, shift: Array, axis: list[float], digits: int) -> Table:
    """`shift` is from the joint before. With no turns between them, all frames are parallel."""
    joint = axis_of(part)
    row: Table = {"name": name, "xyz_mm": rounded(shift / MM, digits), "axis": axis}
    unit, scale = ("mm", 1 / MM) if joint.prismatic else ("deg", math.degrees(1))
    if joint.limits is not None and joint.limits[1] - joint.limits[0] < _ENDLESS:
        row[f"limits_{unit}"] = rounded((limit * scale for limit in joint.limits), 2)
    elif joint.prismatic:
        raise BadInput(f"joint {joint.name!r} slides, so it needs a lower and an upper limit")
    else:
        row["endless"] = True
    if joint.speed is not None:
        row[f"speed_{unit}_s"] = min(max(round(joint.speed * scale), 1), 1000)
    if part.mass:
        row["mass_g"] = max(round(part.mass * 1000), _LIGHTEST_G)
    return row
