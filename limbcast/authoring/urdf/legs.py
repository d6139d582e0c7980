"""Finding a walker's legs in a URDF, and squaring them up."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from limbcast.authoring.robot_draft import Draft, Table, leg_names, plain_name, rounded
from limbcast.authoring.urdf.feet import Leg, find_feet, leg_frame
from limbcast.authoring.urdf.rows import axis_of, joint_row
from limbcast.authoring.urdf.tree import Link, Part, Urdf
from limbcast_shared import transforms as tf
from limbcast_shared.errors import BadInput
from limbcast_shared.files.robot.schema import MM
from limbcast_shared.transforms import Array

FEWEST_LEGS = 4
_JOINTS = ("coxa", "femur", "tibia")
_SKEW = math.radians(2)
"""Axes this near to square or parallel were meant to be, and only rounded."""
_ROUNDING_DEG = 0.2
_SHORTEST = 0.01
_WIDE = 1.2
_CENTRE_LINE = 0.05  # Of half the body's width. A hip so near to the middle is on neither side.
_USUAL_YAWS_DEG = (-90, -45, -22.5)
"""Turns that pair the legs up: for y forward, and for round bodies of four and eight legs."""
_SHORTEST_THIGH = 0.001  # Metres.


def find_legs(urdf: Urdf, tips: Sequence[Link]) -> list[Leg]:
    """Four or more chains of turning joints, alike and on one part. None if this is no walker."""
    if tips:
        paths = [tip.part.path() for tip in tips]
        shared = sum(len(set(parts)) == 1 for parts in zip(*paths, strict=False))
        return [path[shared:] for path in paths] if len(tips) >= FEWEST_LEGS else []
    for hub in urdf.root.subtree():
        chains = [_longest(child) for child in hub.children]
        chains = [chain for chain in chains if len(chain) > 1 and not axis_of(chain[0]).prismatic]
        usual = Counter(map(len, chains)).most_common(1)
        # A hand has such chains too, but at the end of an arm.
        if usual and usual[0][1] >= FEWEST_LEGS and not _on_an_arm(hub):
            return [chain for chain in chains if len(chain) == usual[0][0]]
    return []


def walker_draft(
    urdf: Urdf, legs: list[Leg], tips: Sequence[Link], feet: Mapping[str, Array]
) -> Draft:
    """`feet` are in the frame of a leg's last link, by that link's name; "" stands for all."""
    for leg in legs:
        if len(leg) < len(_JOINTS) or any(axis_of(part).prismatic for part in leg[:3]):
            names = ", ".join(axis_of(part).name for part in leg) or "no joints"
            raise urdf.error(f"a leg needs three turning joints, but one has {names}")
    for name in feet.keys() - {""}:
        if not any(urdf.link(name).part in leg for leg in legs):
            raise BadInput(f"--foot names {name!r}, which is in no leg")
    for leg in legs:
        _check_square(urdf, leg)
    hips = np.array([axis_of(leg[0]).point for leg in legs])
    centre, extent = (hips.max(axis=0) + hips.min(axis=0)) / 2, np.ptp(hips, axis=0)
    if extent[2] > extent[:2].min():
        raise urdf.error("its hips do not lie level: turn it upright with --rpy, as in 90,0,0")
    draft = Draft(plain_name(urdf.name), [], {})
    if doubt := _doubt_about_forward(hips - centre):
        draft.notes.append(doubt)
    points = find_feet(urdf, legs, tips, feet, draft.notes)
    for side, sign in (("left", 1), ("right", -1)):
        own = [i for i, hip in enumerate(hips - centre) if (hip[1] > -1e-6) == (sign > 0)]
        own.sort(key=lambda i: -hips[i, 0])
        for name, index in zip(leg_names(side, len(own)), own, strict=True):
            leg = legs[index]
            draft.limbs[name] = _table(leg, points[index], centre)
            draft.remarks[name] = "Joints " + ", ".join(axis_of(part).name for part in leg[:3])

    limbs = {part for leg in legs for part in leg[0].subtree()}
    rest = [part for part in urdf.root.subtree() if part not in limbs]
    used = {part for leg in legs for part in leg[:3]}
    if idle := [p.joint.name for p in urdf.root.subtree() if p.joint and p not in used]:
        draft.notes.append(f"Not driven, and taken to stay at zero: {', '.join(idle)}.")
    size = np.maximum([*extent[:2], extent[:2].min() / 5], _SHORTEST)
    draft.body = {
        "size_mm": rounded(size / MM, 0),
        "mass_g": round(sum(p.mass for p in rest) * 1000),
    }
    if draft.body["mass_g"] < 20:
        draft.body["mass_g"] = 1000
        draft.notes.append("The URDF gives the body no mass, so `mass_g` is a guess.")
    return draft


def _doubt_about_forward(hips: Array) -> str | None:
    """Say why x may not be forward. `hips` are in metres from the middle of the body."""
    if not _has_two_sides(hips):
        for yaw in _USUAL_YAWS_DEG:
            if _has_two_sides(tf.transform_points(tf.rotation(tf.Z, math.radians(yaw)), hips)):
                return (
                    "Its legs do not stand in pairs, left and right. "
                    f"If its x is not forward, pass --rpy 0,0,{yaw:g}."
                )
    length, width, _ = np.ptp(hips, axis=0)
    if width > _WIDE * length:
        return "It is wider than long. If its x is not forward, pass --rpy 0,0,-90."
    return None


def _has_two_sides(hips: Array) -> bool:
    """Tell whether half of the hips are clearly on the left, and half on the right."""
    sideways = hips[:, 1]
    margin = _CENTRE_LINE * np.abs(sideways).max()
    return bool((sideways > margin).sum() == (sideways < -margin).sum() == len(hips) / 2)


def _longest(first: Part) -> Leg:
    last = first.subtree()[-1].path()
    return last[last.index(first) :]


def _on_an_arm(hub: Part) -> bool:
    """Massless joints before a part only stand in for a floating base."""
    return sum(part.mass > 0.01 for part in hub.path()[:-1]) >= 2


def _check_square(urdf: Urdf, leg: Leg) -> None:
    joints = [axis_of(part) for part in leg[:3]]
    hip, second, third = (joint.direction for joint in joints)
    skew = max(abs(float(hip @ second)), math.hypot(*np.cross(second, third)))
    if skew > math.sin(_SKEW):
        raise urdf.error(
            f"{joints[1].name} and {joints[2].name} must be parallel, and square to "
            f"{joints[0].name}, but they are {math.degrees(math.asin(min(skew, 1))):.1f}° off"
        )
    if joints[1].distance_to(joints[2].point) < _SHORTEST_THIGH:
        raise urdf.error(
            f"{joints[1].name} and {joints[2].name} lie on one axis, so the leg has no thigh: "
            f"check the origin of {joints[2].name}"
        )


def _table(leg: Leg, foot: Array, centre: Array) -> Table:
    joints = [axis_of(part) for part in leg[:3]]
    angles = np.degrees(tf.to_rpy(leg_frame(leg, centre)))
    whole = np.abs(angles - angles.round()) < _ROUNDING_DEG
    rpy = rounded(np.where(whole, angles.round(), angles), 2)
    leg_from_root = tf.from_xyz_rpy((0, 0, 0), np.radians(rpy))[:3, :3].T
    points = [joints[0].point, *(joint.point for joint in joints), foot]
    shifts = np.diff(points, axis=0) @ leg_from_root.T
    rows = [
        joint_row(name, part, shift, rounded(leg_from_root @ joint.direction, 0), 1)
        for name, part, joint, shift in zip(_JOINTS, leg, joints, shifts, strict=False)
    ]
    if mass := sum(part.mass for part in leg[2].subtree()):
        rows[2]["mass_g"] = max(round(mass * 1000), rows[2].get("mass_g", 1))
    return {
        "convention": "transforms",
        "joints": rows,
        "tip_mm": rounded(shifts[3] / MM, 1),
        "mount_mm": rounded((joints[0].point - centre) / MM, 2),
        "mount_rpy_deg": rpy,
    }
