"""A limb's reference pose and its nudges, in words that need no knowledge of its axes."""

import math

import numpy as np

from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.model.robot import Limb
from limbcast_shared.transforms import Array

_WAYS = (("forward", "backward"), ("left", "right"), ("up", "down"))
_SIDES = (("the front", "behind"), ("the left", "the right"), ("above", "below"))
_LEVER = 0.02
"""A point nearer than this to an axis shows no way to turn it."""
_NUDGE = math.radians(25)


def reference_pose(limb: Limb) -> list[float]:
    """Every joint at zero, or at the limit nearest to it."""
    return [min(max(0.0, joint.lower), joint.upper) for joint in limb.joints]


def described_pose(limb: Limb) -> list[str]:
    """For each joint, where the link that it moves points."""
    frames = _frames(limb)
    ends = [f"the {joint.name} axis" for joint in limb.joints[1:]] + [_tip(limb)]
    lines = []
    for index, (joint, position) in enumerate(zip(limb.joints, reference_pose(limb), strict=True)):
        start, end = frames[index][:3, 3], frames[index + 1][:3, 3]
        if np.linalg.norm(end - start) < _LEVER / 2:
            lines.append(f"{joint.name}: at {math.degrees(position):g}°")
        else:
            lines.append(f"{joint.name}: the line to {ends[index]} {_pointing(end - start)}")
    return lines


def nudge(limb: Limb, index: int) -> tuple[int, str]:
    """A way in which this joint has room to turn: its sign, and how to say it."""
    joint, frames = limb.joints[index], _frames(limb)
    sign = 1 if reference_pose(limb)[index] + _NUDGE <= joint.upper else -1
    axis = sign * frames[index][:3, :3] @ joint.axis
    motion = np.cross(axis, frames[-1][:3, 3] - frames[index][:3, 3])
    if np.linalg.norm(motion) < _LEVER:
        return sign, f"counter-clockwise, seen from {_named(axis, _SIDES)}"
    return sign, f"so that {_tip(limb)} moves {_named(motion, _WAYS)}"


def _frames(limb: Limb) -> list[Array]:
    chain = Chain(limb)
    return [chain.global_from_base @ frame for frame in chain.link_poses(reference_pose(limb))]


def _tip(limb: Limb) -> str:
    return "the tip" if limb.stance is None else "the foot"


def _named(vector: Array, names: tuple[tuple[str, str], ...]) -> str:
    largest = int(np.abs(vector).round(6).argmax())
    return names[largest][bool(vector[largest] < 0)]


def _pointing(vector: Array) -> str:
    x, y, z = vector.tolist()
    slope = round(math.degrees(math.atan2(z, math.hypot(x, y))))
    if abs(slope) == 90:
        return f"points straight {_WAYS[2][z < 0]}"
    bearing = round(math.degrees(math.atan2(abs(y), abs(x))))
    along, side = _WAYS[0][x < 0], _WAYS[1][y < 0]
    heading = {0: along, 90: side}.get(bearing, f"{bearing}° {side} of {along}")
    return f"points {heading}, " + (f"{abs(slope)}° {_WAYS[2][z < 0]}" if slope else "level")
