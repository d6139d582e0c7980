"""Finds a walker's legs in a URDF, and describes them and the body for a robot file.

A leg has three to five turning joints: the hip, the thigh's joint, the knee, and perhaps an ankle
or others. The robot file names them coxa, femur, tibia and tarsus, after the parts of an insect's
leg. A joint at the foot itself, such as a wheel's, is not driven. The body's centre and size are
taken from the box around the hips.

Axes that are nearly square (perpendicular) or parallel are made exactly so, because a leg's
closed-form inverse kinematics needs that.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import takewhile

import numpy as np

from limbcast_shared import transforms as tf
from limbcast_shared.errors import BadInput
from limbcast_shared.files.robot.schema import MM
from limbcast_shared.files.robot.writer import RobotDocument, Table, leg_names, plain_name, rounded
from limbcast_shared.files.urdf.feet import ALL_LEGS, UrdfLeg, find_feet, leg_orientation
from limbcast_shared.files.urdf.reader import UrdfFile
from limbcast_shared.files.urdf.tree import UrdfJoint, UrdfLink
from limbcast_shared.kinematics.long_leg_ik import MAX_LEG_JOINTS, find_pitch_joints
from limbcast_shared.transforms import Array

_MIN_LEGS = 4
_PITCH_JOINT_NAMES = ("femur", "tibia", "tarsus")
_MAX_SKEW = math.radians(2)  # Axes this near to square or parallel were meant to be.
_ROUNDING_DEG = 0.2  # A mount's angle this near to a whole degree was meant to be one.
_MIN_BODY_SIZE = 0.01  # Metres. No side of the chassis is made shorter than this.
_MIN_THIGH = 0.001  # Metres. The knee must be at least this far from the axis of the joint before.
_MIN_LAST_LINK = 0.01  # Metres. A joint nearer to the foot than this is part of the foot.
_MAX_WIDTH_RATIO = 1.2  # If width / length is above this, the URDF's x may not be forward.
# A hip within this fraction of half the body's width from the centre line is on neither side.
_CENTRE_LINE = 0.05
# The turns that are tried if the legs do not stand in left and right pairs. They suit a URDF whose
# y is forward, and round bodies of four and of eight legs that have a leg pointing straight ahead.
_USUAL_YAWS_DEG = (-90, -45, -22.5)


def find_legs(urdf: UrdfFile, tips: Sequence[UrdfLink]) -> list[UrdfLeg]:
    """Find four or more chains of joints that are alike and hang on one body.

    Args:
        urdf: The file.
        tips: The links that the user has named as limbs' ends. If there are any, they decide.

    Returns:
        The legs, or an empty list if this is no walker.
    """
    if tips:
        paths = [tip.joint.path() for tip in tips]
        # The joints that lead to every tip, such as a floating base's, belong to no leg.
        shared_count = sum(len(set(joints)) == 1 for joints in zip(*paths, strict=False))
        return [path[shared_count:] for path in paths] if len(tips) >= _MIN_LEGS else []
    for body in urdf.root.subtree():
        chains = [hip.longest_chain() for hip in body.children if hip.children]
        chains = [chain for chain in chains if not chain[0].is_prismatic]
        # The legs are the chains of the most common length. Others may be a head or an arm.
        for length, count in Counter(map(len, chains)).most_common(1):
            # A hand has such chains too, but at the end of an arm.
            if count >= _MIN_LEGS and not _is_on_an_arm(body):
                return [chain for chain in chains if len(chain) == length]
    return []


def describe_walker(
    urdf: UrdfFile, legs: list[UrdfLeg], tips: Sequence[UrdfLink], given_feet: Mapping[str, Array]
) -> RobotDocument:
    """Describe the body and the legs. Servos and a stance are still to be added.

    Args:
        urdf: The file.
        legs: What `find_legs` gave.
        tips, given_feet: What the user has said about the feet, as `find_feet` takes it.

    Raises:
        BadInput: The legs have a shape that cannot walk, or their feet cannot be found.
    """
    for leg in legs:
        _check_leg(urdf, leg)
    for name in given_feet.keys() - {ALL_LEGS}:
        if not any(urdf.link(name).joint in leg for leg in legs):
            raise BadInput(f"--foot names {name!r}, which is in no leg")
    hips = np.array([leg[0].point for leg in legs])
    centre, extent = (hips.max(axis=0) + hips.min(axis=0)) / 2, np.ptp(hips, axis=0)
    if extent[2] > extent[:2].min():
        raise urdf.error("its hips do not lie level: turn it upright with --rpy, as in 90,0,0")

    document = RobotDocument(plain_name(urdf.name), notes=_doubts_about_forward(hips - centre))
    driven, feet = _driven_joints_and_feet(urdf, legs, tips, given_feet, document.notes)
    front_to_rear = sorted(range(len(legs)), key=lambda index: -hips[index, 0])
    is_left = (hips - centre)[:, 1] > -1e-6  # A hip on the centre line counts as left.
    for side in ("left", "right"):
        indices = [index for index in front_to_rear if is_left[index] == (side == "left")]
        for name, index in zip(leg_names(side, len(indices)), indices, strict=True):
            document.limbs[name] = _leg_table(driven[index], feet[index], centre)
            document.limb_comments[name] = f"Joints {_names(driven[index])}"
    if idle := urdf.joints_other_than({joint for leg in driven for joint in leg}):
        document.notes.append(f"Not driven, and taken to stay at zero: {idle}.")

    in_legs = {joint for leg in legs for joint in leg[0].subtree()}
    mass_g = round(sum(joint.mass for joint in urdf.root.subtree() if joint not in in_legs) * 1000)
    if mass_g < 20:  # So small a mass is only a placeholder.
        mass_g = 1000
        document.notes.append("The URDF gives the body no mass, so `mass_g` is a guess.")
    # The hips give the length and the width. The height is guessed as a fifth of the smaller one.
    size = np.maximum([*extent[:2], extent[:2].min() / 5], _MIN_BODY_SIZE)
    document.body = {"size_mm": rounded(size / MM, 0), "mass_g": mass_g}
    return document


def _is_on_an_arm(joint: UrdfJoint) -> bool:
    """Tell whether two or more joints with real mass (over 10 g) lead to this joint.

    Massless joints do not count, because they only stand in for a floating base.
    """
    return sum(before.mass > 0.01 for before in joint.path()[:-1]) >= 2


def _names(joints: Sequence[UrdfJoint]) -> str:
    return ", ".join(joint.name for joint in joints)


def _pitch_joints(leg: UrdfLeg) -> list[int]:
    """Give the indices of the thigh's joint, the knee, and the ankle if there is one."""
    return find_pitch_joints([joint.axis for joint in leg], math.sin(_MAX_SKEW))


def _usable_joints(leg: UrdfLeg) -> UrdfLeg:
    """Cut a leg before its sixth joint, or before a later one that slides or mimics another."""
    extra = takewhile(lambda joint: not (joint.is_prismatic or joint.mimics), leg[3:MAX_LEG_JOINTS])
    return [*leg[:3], *extra]


def _driven_joints_and_feet(
    urdf: UrdfFile,
    legs: list[UrdfLeg],
    tips: Sequence[UrdfLink],
    given_feet: Mapping[str, Array],
    notes: list[str],
) -> tuple[list[UrdfLeg], list[Array]]:
    """Keep as many joints of each leg as have a foot beyond them, and find those feet.

    The arguments are those of `find_feet`. All legs keep the same number of joints.
    """

    def feet_beyond(driven: list[UrdfLeg]) -> list[Array]:
        # `find_feet` knows three joints. So the last two pitch joints pass for thigh and knee.
        short_legs = []
        for whole, leg in zip(legs, driven, strict=True):
            *_, thigh, knee = _pitch_joints(leg)
            short_legs.append([whole[0], whole[thigh], *whole[knee:]])
        return find_feet(urdf, short_legs, tips, given_feet, notes)

    shortest = max(_pitch_joints(_usable_joints(leg))[1] + 1 for leg in legs)
    for count in range(min(len(_usable_joints(leg)) for leg in legs), shortest, -1):
        driven = [leg[:count] for leg in legs]
        with suppress(BadInput):
            feet = feet_beyond(driven)
            ends = zip(driven, feet, strict=True)
            if all(math.dist(leg[-1].point, foot) > _MIN_LAST_LINK for leg, foot in ends):
                return driven, feet
    driven = [leg[:shortest] for leg in legs]
    return driven, feet_beyond(driven)


def _check_leg(urdf: UrdfFile, leg: UrdfLeg) -> None:
    if len(leg) < 3 or any(joint.is_prismatic for joint in leg[:3]):
        raise urdf.error(
            f"a leg needs three turning joints, but one has {_names(leg) or 'no joints'}"
        )
    # Without pitch joints, the error below is worded for the first three joints.
    pitch_joints = _pitch_joints(_usable_joints(leg)) or [1, 2]
    hip, thigh, knee = leg[0], leg[pitch_joints[0]], leg[pitch_joints[1]]
    # The sine of the larger error: hip and thigh from square, or thigh and knee from parallel.
    skew = max(abs(float(hip.axis @ thigh.axis)), math.hypot(*np.cross(thigh.axis, knee.axis)))
    if skew > math.sin(_MAX_SKEW):
        raise urdf.error(
            f"{thigh.name} and {knee.name} must be parallel, and square to {hip.name}, "
            f"but they are {math.degrees(math.asin(min(skew, 1))):.1f}° off"
        )
    if thigh.distance_to(knee.point) < _MIN_THIGH:
        raise urdf.error(
            f"{thigh.name} and {knee.name} lie on one axis, so the leg has no thigh: "
            f"check the origin of {knee.name}"
        )


def _doubts_about_forward(hips: Array) -> list[str]:
    """Give a note if x may not be forward. `hips` are in metres from the middle of the body."""
    if not _has_two_sides(hips):
        for yaw in _USUAL_YAWS_DEG:
            if _has_two_sides(tf.transform_points(tf.rotation(tf.Z, math.radians(yaw)), hips)):
                return [
                    "Its legs do not stand in pairs, left and right. "
                    f"If its x is not forward, pass --rpy 0,0,{yaw:g}."
                ]
    length, width, _ = np.ptp(hips, axis=0)
    if width > _MAX_WIDTH_RATIO * length:
        return ["It is wider than long. If its x is not forward, pass --rpy 0,0,-90."]
    return []


def _has_two_sides(hips: Array) -> bool:
    """Tell whether half of the hips are clearly on the left, and half on the right."""
    sideways = hips[:, 1]
    margin = _CENTRE_LINE * np.abs(sideways).max()
    return bool((sideways > margin).sum() == (sideways < -margin).sum() == len(hips) / 2)


def _leg_table(leg: UrdfLeg, foot: Array, centre: Array) -> Table:
    """Give the robot file's table for one leg. `centre` is the body's, in the root link's frame."""
    hip, pitch_joints = leg[0], _pitch_joints(leg)
    names = {0: "coxa", **dict(zip(pitch_joints, _PITCH_JOINT_NAMES, strict=False))}
    rpy_deg = np.degrees(tf.to_rpy(leg_orientation([hip, leg[pitch_joints[0]]], centre)))
    is_whole = np.abs(rpy_deg - rpy_deg.round()) < _ROUNDING_DEG
    mount_rpy_deg = rounded(np.where(is_whole, rpy_deg.round(), rpy_deg), 2)
    leg_from_root = tf.from_xyz_rpy((0, 0, 0), np.radians(mount_rpy_deg))[:3, :3].T
    # The mount lies at the hip, so the first offset is zero. The last one leads to the foot.
    points = [hip.point, *(joint.point for joint in leg), foot]
    offsets_mm = np.diff(points, axis=0) @ leg_from_root.T / MM
    joints = []
    for index, (joint, offset) in enumerate(zip(leg, offsets_mm, strict=False)):
        # Rounding an axis to whole numbers makes it exactly x, y or z of the leg's base frame.
        axis = leg_from_root @ joint.axis
        is_along_frame = index in names or np.abs(axis).max() > math.cos(_MAX_SKEW)
        name = names.get(index, f"joint{index + 1}")
        joints.append(
            joint.to_table(name, rounded(offset, 1), rounded(axis, 0 if is_along_frame else 4))
        )
    # The last link also carries the joints beyond it, which are not driven.
    if last_mass := sum(joint.mass for joint in leg[-1].subtree()):
        joints[-1]["mass_g"] = max(round(last_mass * 1000), joints[-1].get("mass_g", 1))
    return {
        "convention": "transforms",
        "joints": joints,
        "tip_mm": rounded(offsets_mm[-1], 1),
        "mount_mm": rounded((hip.point - centre) / MM, 2),
        "mount_rpy_deg": mount_rpy_deg,
    }
