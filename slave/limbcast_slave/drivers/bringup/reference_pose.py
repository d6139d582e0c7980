"""Describes the poses of a calibration in words that need no knowledge of a limb's axes.

To calibrate a limb, the user holds it in its reference pose, with every joint at zero or as near
to zero as its limits allow, and then turns each joint a little. The words are such as "the line to
the knee axis points left, level" and "so that the foot moves up".

Directions are those of the robot's global coordinate frame: x is forward, y left and z up.
"""

import math

import numpy as np

from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.model.robot import Limb, Role
from limbcast_shared.transforms import Array

# For each of x, y and z, the words for its positive and its negative direction.
_DIRECTIONS = (("forward", "backward"), ("left", "right"), ("up", "down"))
_VIEWPOINTS = (("the front", "behind"), ("the left", "the right"), ("above", "below"))
_MIN_LEVER = 0.02
"""Metres. A tip that is nearer than this to a joint's axis moves too little to describe a turn."""
_ROOM_TO_TURN = math.radians(25)
"""A joint with less room than this below its upper limit is turned the negative way."""


def reference_pose(limb: Limb) -> list[float]:
    """Give the joint angles (rad) of the reference pose: zero, or the limit nearest to it."""
    return [min(max(0.0, joint.lower), joint.upper) for joint in limb.joints]


def describe_reference_pose(limb: Limb) -> list[str]:
    """Say for each joint where the link that it moves points."""
    origins = [pose[:3, 3] for pose in _link_poses(limb)]
    ends = [f"the {joint.name} axis" for joint in limb.joints[1:]] + [_tip_name(limb)]
    lines = []
    for index, (joint, angle) in enumerate(zip(limb.joints, reference_pose(limb), strict=True)):
        link = origins[index + 1] - origins[index]
        # A link this short points nowhere that the user could see.
        if np.linalg.norm(link) < _MIN_LEVER / 2:
            lines.append(f"{joint.name}: at {math.degrees(angle):g}°")
        else:
            lines.append(f"{joint.name}: the line to {ends[index]} points {_heading(link)}")
    return lines


def describe_turn(limb: Limb, index: int) -> tuple[int, str]:
    """Choose a way in which the joint `index` has room to turn from the reference pose.

    Returns:
        The sign of that turn, and the words that ask for it.
    """
    joint, poses = limb.joints[index], _link_poses(limb)
    sign = 1 if reference_pose(limb)[index] + _ROOM_TO_TURN <= joint.upper else -1
    axis = sign * poses[index][:3, :3] @ joint.axis
    tip_motion = np.cross(axis, poses[-1][:3, 3] - poses[index][:3, 3])
    if np.linalg.norm(tip_motion) < _MIN_LEVER:
        return sign, f"counter-clockwise, seen from {_nearest_word(axis, _VIEWPOINTS)}"
    return sign, f"so that {_tip_name(limb)} moves {_nearest_word(tip_motion, _DIRECTIONS)}"


def _link_poses(limb: Limb) -> list[Array]:
    """Give the global pose of each joint, and last of the tip, in the reference pose."""
    chain = Chain(limb)
    return [chain.global_from_base @ pose for pose in chain.link_poses(reference_pose(limb))]


def _tip_name(limb: Limb) -> str:
    return "the foot" if limb.role is Role.LEG else "the tip"


def _nearest_word(vector: Array, words: tuple[tuple[str, str], ...]) -> str:
    """Give the word for the vector's largest component. Rounding makes ties go to the first."""
    largest = int(np.abs(vector).round(6).argmax())
    positive, negative = words[largest]
    return negative if vector[largest] < 0 else positive


def _heading(vector: Array) -> str:
    """Put a direction into words, such as "30° left of forward, 10° down"."""
    x, y, z = vector.tolist()
    along = "backward" if x < 0 else "forward"
    side = "right" if y < 0 else "left"
    vertical = "down" if z < 0 else "up"
    slope = abs(round(math.degrees(math.atan2(z, math.hypot(x, y)))))
    if slope == 90:
        return f"straight {vertical}"
    bearing = round(math.degrees(math.atan2(abs(y), abs(x))))
    heading = {0: along, 90: side}.get(bearing, f"{bearing}° {side} of {along}")
    return f"{heading}, {slope}° {vertical}" if slope else f"{heading}, level"
