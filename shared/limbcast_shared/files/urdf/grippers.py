"""Tells where an arm of a URDF ends and its gripper begins, by names and by geometry.

URDF does not mark grippers, so these are heuristics. The joint's name is tried first, then the
names of its links, and its geometry last. They use three terms:

- A jaw is a joint that opens and closes a gripper.
- A tool frame is a link that marks the tool's point, with a name like `tcp` or `tool0`.
- A roll joint turns about the direction of the link that leads to it, as a forearm twists.
"""

import math
import re

import numpy as np

from limbcast_shared.files.robot.writer import Table
from limbcast_shared.files.urdf.tree import UrdfJoint, UrdfLink

MIN_ARM_JOINTS = 3
"""The first this many joints of a chain always belong to the arm, and are never taken for jaws."""

# Patterns for the name of a link that marks the tool, the surest first.
_TOOL_FRAME_NAMES = (
    "tcp",
    "tool0",
    "end_?effector",
    "(^|[_/])eef?($|_)",
    "grasp",
    "tool",
    "tip",
    "flange",
)
# Parts of the names of joints and links, also in German, French and Spanish.
_JAW = re.compile("finger|jaw|knuckle|thumb|pincer|backe|doigt|dedo|mordaza", re.IGNORECASE)
_GRIPPER = re.compile("grip|claw|clamp|greifer|pince|pinza|garra", re.IGNORECASE)
_MOVING_PART = re.compile("moving|movable|mobile", re.IGNORECASE)
_WRIST_MOTION = re.compile("roll|pitch|yaw|twist|rotat|tilt|flex", re.IGNORECASE)

# A roll joint's axis may be this far off its link's direction. On the SO-101 arm it is 17° off.
_MAX_ROLL_SKEW = math.radians(30)
_MAX_SQUARE_SKEW = math.radians(5)  # Axes this near to a right angle were meant to be square.
_MIN_OFFSET = 0.002  # Metres. Axes or points that come closer are meant to meet.
_MAX_FINGER_STROKE = 0.1  # Metres. A joint that slides farther is not taken for a finger.
_GUESSED_OPENING_DEG = 60  # How far a jaw is assumed to turn from closed to open.


def tool_frames(joint: UrdfJoint) -> list[UrdfLink]:
    """Find those of a joint's links that are named most like a tool's coordinate frame."""
    for pattern in _TOOL_FRAME_NAMES:
        if named := [link for link in joint.links if re.search(pattern, link.name, re.IGNORECASE)]:
            return named
    return []


def is_jaw(joint: UrdfJoint) -> bool:
    """Tell whether a joint opens and closes a gripper, and does not move the whole tool."""
    if len(joint.path()) <= MIN_ARM_JOINTS:
        return False
    if driven := joint.driven_children:
        # With a motor beyond it, the joint is a jaw only as part of a finger of several joints.
        return len(driven) == 1 and bool(_JAW.search(joint.name)) and is_jaw(driven[0])
    if _JAW.search(joint.name):
        return True
    if _WRIST_MOTION.search(joint.name):
        return False
    # Any children that are left are mimic joints. If they copy this joint, it drives a gripper's
    # linkage. If they copy another, this joint only carries the gripper.
    if joint.children:
        return all(child.mimics == joint.name for child in joint.children)
    return bool(_GRIPPER.search(joint.name)) or _is_unnamed_jaw(joint)


def jaw_tool(jaw: UrdfJoint) -> Table:
    """Guess a `tool` for a turning jaw: closed near zero, and open towards its farther limit."""
    lower, upper = map(math.degrees, jaw.limits or (-math.pi, math.pi))
    closed = min(max(0.0, lower), upper)
    if upper - closed >= closed - lower:
        opened = min(upper, closed + _GUESSED_OPENING_DEG)
    else:
        opened = max(lower, closed - _GUESSED_OPENING_DEG)
    return {"kind": "fingers", "open_deg": round(opened, 2), "closed_deg": round(closed, 2)}


def _is_unnamed_jaw(joint: UrdfJoint) -> bool:
    """Judge a last joint whose name tells nothing, by its links and by its geometry."""
    before, link_name = joint.path()[-2], joint.links[0].name
    # A joint that moves the tool frame belongs to the arm. A `finger_tip` is not such a frame.
    if any(not _JAW.search(link.name) for link in tool_frames(joint)):
        return False
    if any(link.is_leaf for link in tool_frames(before)):  # The arm has ended before it.
        return True
    if _is_roll(joint):
        return False
    if _JAW.search(link_name) or (_GRIPPER.search(link_name) and _MOVING_PART.search(link_name)):
        return True
    carries_nothing_else = all(_JAW.search(link.name) for link in joint.links[1:])
    return carries_nothing_else and _moves_like_a_jaw(joint, before)


def _is_roll(joint: UrdfJoint) -> bool:
    """Tell whether a joint turns about the link that leads to it."""
    for before in reversed(joint.path()[:-1]):  # A wrist's joints often share one origin.
        link = joint.point - before.point
        if (length := math.hypot(*link)) > _MIN_OFFSET:
            along_axis = abs(float(link @ joint.axis))
            return not joint.is_prismatic and along_axis > math.cos(_MAX_ROLL_SKEW) * length
    return False


def _moves_like_a_jaw(joint: UrdfJoint, before: UrdfJoint) -> bool:
    """Tell whether a joint follows a roll joint, at a right angle, in the way that a jaw does.

    A finger slides a short way across the roll axis. A hinged jaw's axis passes beside the roll
    axis, whereas the axes of a wrist meet.
    """
    if not _is_roll(before) or abs(before.axis @ joint.axis) > math.sin(_MAX_SQUARE_SKEW):
        return False
    if joint.is_prismatic:
        return joint.limits is not None and joint.limits[1] - joint.limits[0] <= _MAX_FINGER_STROKE
    common_normal = np.cross(before.axis, joint.axis)
    return bool(abs((joint.point - before.point) @ common_normal) > _MIN_OFFSET)
