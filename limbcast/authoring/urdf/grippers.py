"""Telling where an arm of a URDF ends and its gripper begins, by names and by geometry."""

import math
import re

import numpy as np

from limbcast.authoring.robot_draft import Table
from limbcast.authoring.urdf.rows import axis_of
from limbcast.authoring.urdf.tree import Axis, Link, Part

FEWEST_ARM_JOINTS = 3
"""A joint that has fewer than these before it is never taken for a jaw."""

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
"""Patterns for the name of a link that marks the tool, the surest first."""
_JAW = re.compile("finger|jaw|knuckle|thumb|pincer|backe|doigt|dedo|mordaza", re.IGNORECASE)
_GRIPPER = re.compile("grip|claw|clamp|greifer|pince|pinza|garra", re.IGNORECASE)
_MOVING_PART = re.compile("moving|movable|mobile", re.IGNORECASE)
_WRIST_MOTION = re.compile("roll|pitch|yaw|twist|rotat|tilt|flex", re.IGNORECASE)

# An axis within this angle of a direction runs along it. An SO-101's wrist roll is 17° off.
_ALONG = math.radians(30)
_SQUARE = math.radians(5)  # Axes this near to a right angle were meant to be square.
_LEAST_OFFSET = 0.002  # Metres. Axes or points that come closer are meant to meet.
_LONGEST_FINGER_STROKE = 0.1  # Metres.
_GUESSED_OPENING_DEG = 60


def tool_frames(part: Part) -> list[Link]:
    """Find the links of a part that are named most like a tool frame."""
    for pattern in _TOOL_FRAME_NAMES:
        if named := [link for link in part.links if re.search(pattern, link.name, re.IGNORECASE)]:
            return named
    return []


def is_jaw(part: Part) -> bool:
    """Tell whether a part's joint opens and closes a gripper, and does not move the whole tool."""
    joint = axis_of(part)
    if len(part.path()) <= FEWEST_ARM_JOINTS:
        return False
    if driven := [child for child in part.children if not axis_of(child).mimics]:
        # Only a finger of several joints can lie beyond a jaw.
        return len(driven) == 1 and bool(_JAW.search(joint.name)) and is_jaw(driven[0])
    if _JAW.search(joint.name):
        return True
    if _WRIST_MOTION.search(joint.name):
        return False
    if part.children:  # They all mimic: this joint, as in a linkage, or some other gripper joint.
        return all(axis_of(child).mimics == joint.name for child in part.children)
    return bool(_GRIPPER.search(joint.name)) or _is_unnamed_jaw(part)


def _is_unnamed_jaw(part: Part) -> bool:
    """Judge a last joint whose name tells nothing, by its links and by its geometry."""
    joint = axis_of(part)
    carries_tool = any(not _JAW.search(link.name) for link in tool_frames(part))
    if carries_tool:
        return False
    if any(link.leaf for link in tool_frames(joint.parent)):  # The arm has ended before it.
        return True
    if _is_roll(joint):
        return False
    link_name = part.links[0].name
    if _JAW.search(link_name) or (_GRIPPER.search(link_name) and _MOVING_PART.search(link_name)):
        return True
    is_bare = all(_JAW.search(link.name) for link in part.links[1:])
    return is_bare and _moves_like_a_jaw(joint)


def jaw_tool(jaw: Part) -> Table:
    """Guess a `tool` for a turning jaw: closed near zero, and open towards its farther limit."""
    low, high = map(math.degrees, axis_of(jaw).limits or (-math.pi, math.pi))
    closed = min(max(0.0, low), high)
    if high - closed >= closed - low:
        opened = min(high, closed + _GUESSED_OPENING_DEG)
    else:
        opened = max(low, closed - _GUESSED_OPENING_DEG)
    return {"kind": "fingers", "open_deg": round(opened, 2), "closed_deg": round(closed, 2)}


def _is_roll(joint: Axis) -> bool:
    """Tell whether a joint turns about the link that leads to it."""
    for before in reversed(joint.parent.path()):  # A wrist's joints often share one origin.
        link = joint.point - axis_of(before).point
        if (length := math.hypot(*link)) > _LEAST_OFFSET:
            along = abs(float(link @ joint.direction))
            return not joint.prismatic and along > math.cos(_ALONG) * length
    return False


def _moves_like_a_jaw(joint: Axis) -> bool:
    """Tell whether a joint works across a wrist's roll axis.

    A finger slides a short way across that axis. A hinged jaw's axis passes beside it, whereas
    the axes of a wrist meet.
    """
    before = axis_of(joint.parent)
    if not _is_roll(before) or abs(before.direction @ joint.direction) > math.sin(_SQUARE):
        return False
    if joint.prismatic:
        low, high = joint.limits or (-math.inf, math.inf)
        return high - low <= _LONGEST_FINGER_STROKE
    common_normal = np.cross(before.direction, joint.direction)
    return bool(abs((joint.point - before.point) @ common_normal) > _LEAST_OFFSET)
