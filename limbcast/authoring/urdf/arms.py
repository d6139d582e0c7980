"""Finding the arms in a URDF. Their joints and tips stay where the URDF has them."""

import math
from collections.abc import Sequence

import numpy as np

from limbcast.authoring.robot_draft import Draft, Table, plain_name, rounded
from limbcast.authoring.urdf.grippers import FEWEST_ARM_JOINTS, is_jaw, jaw_tool, tool_frames
from limbcast.authoring.urdf.rows import axis_of, joint_row
from limbcast.authoring.urdf.tree import Link, Part, Urdf
from limbcast_shared import transforms as tf
from limbcast_shared.files.robot.loader import parse_robot
from limbcast_shared.files.robot.schema import MM
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.model.robot import MAX_JOINTS
from limbcast_shared.transforms import Array

_SNAP = 2e-5
"""Metres by which squaring up one rounded axis may move the tip."""
_SAME_POINT = 1e-4
_FINGER_JOINTS = 4
_HOME_SAMPLES = 150


def find_tips(urdf: Urdf) -> list[Link]:
    """The end of each chain that leaves the base, short of its fingers."""
    chains = [part for part in urdf.root.children if part.children] or urdf.root.children
    if not chains:
        raise urdf.error("it has no joint that moves")
    return [_tip_on(urdf, _wrist(urdf, first)) for first in chains]


def arms_draft(urdf: Urdf, tips: Sequence[Link], *, with_tools: bool) -> Draft:
    """Make an arm of the joints that lead to each tip.

    With `with_tools`, a single turning jaw beyond a tip's last joint becomes that arm's tool.
    """
    draft, driven = Draft(plain_name(urdf.name), [], {}), set[Part]()
    if fixed := [tip.name for tip in tips if tip.part is urdf.root]:
        raise urdf.error(f"no joint moves {fixed[0]!r}: choose another --tip")
    tips = sorted(tips, key=lambda tip: -axis_of(tip.part.path()[0]).point[1])
    names = {1: ["arm"], 2: ["left", "right"]}.get(len(tips)) or [
        f"arm_{number + 1}" for number in range(len(tips))
    ]
    for name, tip in zip(names, tips, strict=True):
        path = tip.part.path()
        for part in path:
            if part in driven or axis_of(part).mimics:
                cause = "moves two of the tips" if part in driven else "mimics another"
                raise urdf.error(f"joint {axis_of(part).name!r} {cause}: choose another --tip")
        if len(path) > MAX_JOINTS:
            raise urdf.error(f"{len(path)} joints lead to {tip.name!r}; a limb has {MAX_JOINTS}")
        driven.update(path)
        draft.limbs[name] = _table(path, tip)
        draft.notes.append(f"The tip of {name} is the link {tip.name}. --tip chooses another.")
        draft.notes += _doubts_about_tip(name, tip)
        if with_tools and len(path) < MAX_JOINTS and (jaw := _only_jaw(tip.part)):
            driven.add(jaw)
            draft.limbs[name]["tool"] = jaw_tool(jaw)
            draft.notes.append(
                f"{axis_of(jaw).name} is taken for a jaw, and is the `tool` of {name}, with "
                f"guessed angles. If it is a joint of the arm, pass --tip {jaw.links[-1].name}."
            )
    if idle := [p.joint.name for p in urdf.root.subtree() if p.joint and p not in driven]:
        draft.notes.append(f"Not driven: {', '.join(idle)}. For a gripper, add a `tool`.")
    return draft


def choose_homes(draft: Draft) -> None:
    """Start each arm bent and above its base: at zero most are stretched out, and singular."""
    for limb in parse_robot(draft.text(), "the new robot").limbs:
        chain, rest = Chain(limb), np.array(limb.rest_joints)
        room = 0.15 * (chain.upper - chain.lower)
        low = np.maximum(chain.lower + room, rest - math.pi / 2)
        high = np.minimum(chain.upper - room, rest + math.pi / 2)
        poses = np.random.default_rng(0).uniform(low, high, (_HOME_SAMPLES, len(rest)))
        poses[:, 0] = rest[0]

        def merit(pose: Array, chain: Chain = chain, rest: Array = rest) -> float:
            heights = [frame[2, 3] for frame in chain.link_poses(pose)]
            clear = (
                min(heights) >= heights[0] - 1e-9
                and heights[-1] > heights[0] + chain.max_reach / 10
            )
            jacobian = chain.jacobian(pose) / np.repeat([chain.max_reach, 1], 3)[:, None]
            ease = np.linalg.svd(jacobian, compute_uv=False)[-1]
            return float(clear + ease - 0.01 * np.abs(pose - rest).sum())

        scales = [1 / MM if joint.prismatic else math.degrees(1) for joint in limb.joints]
        home = max(poses, key=merit) * scales
        whole = home.round()
        inside = (chain.limit_excess(whole / scales) <= 0).all()
        draft.limbs[limb.name]["home_deg"] = rounded(whole if inside else home, 3)


def _doubts_about_tip(arm: str, tip: Link) -> list[str]:
    """Say what had to be assumed because the URDF has no frame at the tool."""
    last, path = axis_of(tip.part), tip.part.path()
    is_tool_frame = tip in tool_frames(tip.part) and tip is not tip.part.links[0]
    if is_tool_frame or math.dist(tip.point, last.point) > _SAME_POINT:
        return []
    doubts = [
        f"The URDF has no tool frame there, so the tip of {arm} lies on the joint {last.name}: "
        "set `tip_mm` to the way from that joint to the tool's point."
    ]
    if len(path) > FEWEST_ARM_JOINTS and not tip.part.children:
        wrist = last.parent.links[0].name
        doubts.append(f"If {last.name} moves a gripper's jaw, pass --tip {wrist}.")
    return doubts


def _only_jaw(wrist: Part) -> Part | None:
    """Find the jaw of a gripper that has just one, which turns, so that its servo is known."""
    jaws = [child for child in wrist.children if not axis_of(child).mimics]
    if len(jaws) == 1 and not axis_of(jaws[0]).prismatic and is_jaw(jaws[0]):
        return jaws[0]
    return None


def _wrist(urdf: Urdf, part: Part) -> Part:
    while True:
        onward = [child for child in part.children if not axis_of(child).mimics]
        long = [child for child in onward if _depth(child) > _FINGER_JOINTS]
        if len(part.children) > 1 and len(long) != 1:
            if long or len(part.path()) < FEWEST_ARM_JOINTS:
                leaves = [k.name for p in part.subtree() for k in p.links if k.leaf]
                raise _which_tip(urdf, f"the chain forks at {part.links[0].name!r}", leaves)
            return part
        if not onward:
            return part
        child = (long or onward)[0]
        if is_jaw(child):
            return part
        part = child


def _depth(part: Part) -> int:
    return len(part.subtree()[-1].path()) - len(part.path()) + 1


def _tip_on(urdf: Urdf, wrist: Part) -> Link:
    if named := tool_frames(wrist):
        return max(named, key=lambda link: math.dist(link.point, wrist.links[0].point))
    ends = [link for link in wrist.links if link.leaf] or wrist.links[-1:]
    if any(math.dist(link.point, ends[0].point) > _SAME_POINT for link in ends):
        raise _which_tip(urdf, "the arm has several ends", [link.name for link in ends])
    return ends[0]


def _which_tip(urdf: Urdf, cause: str, names: list[str]) -> Exception:
    return urdf.error(f"{cause}: choose with --tip, from {', '.join(names[:20])}")


def _table(path: list[Part], tip: Link) -> Table:
    joints = [axis_of(part) for part in path]
    shifts = np.diff([np.zeros(3), *(joint.point for joint in joints), tip.point], axis=0)
    lengths = np.linalg.norm(shifts, axis=1)
    rows: list[Table] = []
    for index, (part, joint) in enumerate(zip(path, joints, strict=True)):
        square = joint.direction.round()
        error = 2 * np.linalg.norm(joint.direction - square) * max(lengths[index + 1 :].sum(), 0.1)
        axis = rounded(square if error < _SNAP else joint.direction, 9)
        name = plain_name(joint.name)
        name = name if all(row["name"] != name for row in rows) else f"joint_{index + 1}"
        row = joint_row(name, part, shifts[index], axis, 3)
        unit = "mm" if joint.prismatic else "deg"
        if speed := row.get(f"speed_{unit}_s"):
            row[f"acceleration_{unit}_s2"] = 2 * speed
        rows.append(row)
    # The tool points on from the last joint, or else along that joint's axis.
    onward = shifts[-1] if lengths[-1] > _SAME_POINT else joints[-1].direction
    local = tip.pose[:3, :3].T @ onward
    nearest = int(np.abs(local).argmax())
    return {
        "convention": "transforms",
        "joints": rows,
        "tip_mm": rounded(shifts[-1] / MM, 3),
        "tip_rpy_deg": rounded(np.degrees(_rpy(tip.pose)), 4),
        "approach_axis": rounded(np.eye(3)[nearest] * np.sign(local[nearest]), 0),
    }


def _rpy(pose: Array) -> tuple[float, float, float]:
    """Near a pitch of 90°, rounding noise would otherwise pick the roll and the yaw."""
    square = pose.round()
    return tf.to_rpy(square if np.abs(pose - square)[:3, :3].max() < _SNAP else pose)
