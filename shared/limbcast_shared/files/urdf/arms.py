"""Finds the arms in a URDF, and describes them for a robot file.

An arm is the chain of moving joints from the base to its tip, the link whose pose users command.
Unless the user names the tips with `--tip`, each chain is followed outwards until only a gripper is
left. The tip is then a tool frame (a link named like `tcp` or `tool0`), or else the chain's end. A
jaw is a joint that opens and closes a gripper; `grippers.py` recognises jaws and tool frames.

Joints and tips stay where the URDF has them.
"""

import math
from collections.abc import Sequence

import numpy as np

from limbcast_shared import transforms as tf
from limbcast_shared.errors import BadInput
from limbcast_shared.files.robot.schema import MM
from limbcast_shared.files.robot.writer import RobotDocument, Table, plain_name, rounded
from limbcast_shared.files.urdf.grippers import MIN_ARM_JOINTS, is_jaw, jaw_tool, tool_frames
from limbcast_shared.files.urdf.reader import UrdfFile
from limbcast_shared.files.urdf.tree import UrdfJoint, UrdfLink
from limbcast_shared.model.robot import MAX_JOINTS

# A URDF's rounded angles (1.5708 for π/2) leave axes slightly askew. An axis is snapped to x, y or
# z if that moves the tip by less than this many metres.
_MAX_SNAP_ERROR = 2e-5
_SAME_POINT = 1e-4  # Metres. Points that are closer than this count as one.
_MAX_FINGER_JOINTS = 4  # A branch with more joints than this is an arm, and not a finger.


def find_tips(urdf: UrdfFile) -> list[UrdfLink]:
    """Find the last link of each chain that leaves the base, short of its fingers.

    Raises:
        BadInput: An arm's end is not clear, so the user must choose one.
    """
    # A single joint on the base counts as an arm only if there is no longer chain.
    first_joints = [joint for joint in urdf.root.children if joint.children] or urdf.root.children
    if not first_joints:
        raise urdf.error("it has no joint that moves")
    return [_tip_link(urdf, _last_arm_joint(urdf, first)) for first in first_joints]


def describe_arms(urdf: UrdfFile, tips: Sequence[UrdfLink], *, with_tools: bool) -> RobotDocument:
    """Make an arm of the joints that lead to each tip. Servos and a home are still to be added.

    Args:
        urdf: The file.
        tips: Each arm's last link.
        with_tools: Whether a single turning jaw beyond an arm's last joint becomes its tool.

    Raises:
        BadInput: The joints that lead to a tip are no arm of their own.
    """
    document, driven = RobotDocument(plain_name(urdf.name)), set[UrdfJoint]()
    if fixed := [tip.name for tip in tips if tip.joint is urdf.root]:
        raise urdf.error(f"no joint moves {fixed[0]!r}: choose another --tip")
    left_to_right = sorted(tips, key=lambda tip: -tip.joint.path()[0].point[1])
    names = {1: ["arm"], 2: ["left", "right"]}.get(len(tips)) or [
        f"arm_{index + 1}" for index in range(len(tips))
    ]
    for name, tip in zip(names, left_to_right, strict=True):
        joints = tip.joint.path()
        for joint in joints:
            if joint in driven or joint.mimics:
                cause = "moves two of the tips" if joint in driven else "mimics another"
                raise urdf.error(f"joint {joint.name!r} {cause}: choose another --tip")
        if len(joints) > MAX_JOINTS:
            raise urdf.error(f"{len(joints)} joints lead to {tip.name!r}; a limb has {MAX_JOINTS}")
        driven.update(joints)
        document.limbs[name] = _arm_table(joints, tip)
        document.notes += _notes_about_tip(name, tip)
        if with_tools and len(joints) < MAX_JOINTS and (jaw := _single_jaw(tip.joint)):
            driven.add(jaw)
            document.limbs[name]["tool"] = jaw_tool(jaw)
            document.notes.append(
                f"{jaw.name} is taken for a jaw, and is the `tool` of {name}, with "
                f"guessed angles. If it is a joint of the arm, pass --tip {jaw.links[-1].name}."
            )
    if idle := urdf.joints_other_than(driven):
        document.notes.append(f"Not driven: {idle}. For a gripper, add a `tool`.")
    return document


def _last_arm_joint(urdf: UrdfFile, joint: UrdfJoint) -> UrdfJoint:
    """Walk outwards from an arm's first joint, until only a gripper is left."""
    while True:
        driven = joint.driven_children
        long_branches = [
            child for child in driven if len(child.longest_chain()) > _MAX_FINGER_JOINTS
        ]
        # At a fork, the arm goes on along the only long branch. With several long ones, or with
        # none this near to the base, the user has to choose.
        if len(joint.children) > 1 and len(long_branches) != 1:
            if long_branches or len(joint.path()) < MIN_ARM_JOINTS:
                leaves = [link for each in joint.subtree() for link in each.links if link.is_leaf]
                raise _ask_for_tip(urdf, f"the chain forks at {joint.links[0].name!r}", leaves)
            return joint  # The short chains that begin here are fingers.
        if not driven or is_jaw(next_joint := (long_branches or driven)[0]):
            return joint
        joint = next_joint


def _tip_link(urdf: UrdfFile, last: UrdfJoint) -> UrdfLink:
    """Choose the tip among the last joint's links: the farthest tool frame, or the only end."""
    if named := tool_frames(last):
        return max(named, key=lambda link: math.dist(link.point, last.point))
    ends = [link for link in last.links if link.is_leaf] or last.links[-1:]
    if any(math.dist(link.point, ends[0].point) > _SAME_POINT for link in ends):
        raise _ask_for_tip(urdf, "the arm has several ends", ends)
    return ends[0]


def _ask_for_tip(urdf: UrdfFile, cause: str, choices: list[UrdfLink]) -> BadInput:
    names = ", ".join(link.name for link in choices[:20])
    return urdf.error(f"{cause}: choose with --tip, from {names}")


def _notes_about_tip(arm: str, tip: UrdfLink) -> list[str]:
    """Say which link is the tip, and what had to be assumed if the URDF does not mark the tool."""
    last, notes = tip.joint, [f"The tip of {arm} is the link {tip.name}. --tip chooses another."]
    is_tool_frame = tip in tool_frames(last) and tip is not last.links[0]
    if not is_tool_frame and math.dist(tip.point, last.point) <= _SAME_POINT:
        notes.append(
            f"The URDF has no tool frame there, so the tip of {arm} lies on the joint {last.name}: "
            "set `tip_mm` to the way from that joint to the tool's point."
        )
        if len(last.path()) > MIN_ARM_JOINTS and not last.children:
            wrist = last.path()[-2].links[0].name
            notes.append(f"If {last.name} moves a gripper's jaw, pass --tip {wrist}.")
    return notes


def _single_jaw(last: UrdfJoint) -> UrdfJoint | None:
    """Find the jaw beyond an arm's last joint, if there is exactly one and it turns.

    Only then can the jaw's angle be taken for the angle of the tool's servo.
    """
    jaws = last.driven_children
    return jaws[0] if len(jaws) == 1 and not jaws[0].is_prismatic and is_jaw(jaws[0]) else None


def _arm_table(joints: list[UrdfJoint], tip: UrdfLink) -> Table:
    """Give the robot file's table for one arm. Its base frame is that of the URDF's root link."""
    # The vectors from the origin to the first joint, from joint to joint, and on to the tip.
    offsets = np.diff([np.zeros(3), *(joint.point for joint in joints), tip.point], axis=0)
    lengths = np.linalg.norm(offsets, axis=1)
    tables: list[Table] = []
    for index, joint in enumerate(joints):
        # Snap the axis to x, y or z only if that hardly moves the tip, however the joint turns.
        # Tilting an axis by a small angle moves the tip by at most twice that angle times the
        # lever, which is the length of the arm beyond the joint, taken as 0.1 m at least.
        lever = max(lengths[index + 1 :].sum(), 0.1)
        snap_error = 2 * np.linalg.norm(joint.axis - joint.axis.round()) * lever
        axis = rounded(joint.axis, 0 if snap_error < _MAX_SNAP_ERROR else 9)
        name = plain_name(joint.name)
        if any(table["name"] == name for table in tables):
            name = f"joint_{index + 1}"
        tables.append(joint.to_table(name, rounded(offsets[index] / MM, 3), axis))
        # URDF has no acceleration limits, so let the joint reach full speed in half a second.
        unit = "mm" if joint.is_prismatic else "deg"
        if speed := tables[-1].get(f"speed_{unit}_s"):
            tables[-1][f"acceleration_{unit}_s2"] = 2 * speed

    # The tool points from the last joint to the tip, or along that joint's axis if the tip lies on
    # the joint. The file gets the axis of the tip's frame that is nearest to this direction.
    rotation = tip.pose[:3, :3]
    approach = rotation.T @ (offsets[-1] if lengths[-1] > _SAME_POINT else joints[-1].axis)
    nearest_axis = int(np.abs(approach).argmax())
    # Snap a rotation that is nearly made of right angles. At a pitch of 90° (gimbal lock), rounding
    # noise would otherwise decide the roll and the yaw.
    if np.abs(rotation - rotation.round()).max() < _MAX_SNAP_ERROR:
        rotation = rotation.round()
    return {
        "convention": "transforms",
        "joints": tables,
        "tip_mm": rounded(offsets[-1] / MM, 3),
        "tip_rpy_deg": rounded(np.degrees(tf.to_rpy(rotation)), 4),
        "approach_axis": rounded(np.eye(3)[nearest_axis] * np.sign(approach[nearest_axis]), 0),
    }
