"""Finds each leg's foot in a URDF, which often does not mark it.

The first of these that exists is the foot:

1. A point that the user has measured, and given with `--foot`.
2. A link beyond the knee that the user has named with `--tip`, or that is named like a foot.
3. The end of a shape, or a last fixed link, that lies farthest from the knee's axis.
4. The foot of another leg with the same thigh, mirrored if that leg is on the other side.

The thigh runs from a leg's second joint to the knee, and the shin from the knee to the foot. Points
are in metres, in the root link's coordinate frame, unless they are said to be in another.
"""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from limbcast_shared import transforms as tf
from limbcast_shared.files.urdf.reader import UrdfFile
from limbcast_shared.files.urdf.tree import UrdfJoint, UrdfLink
from limbcast_shared.transforms import Array

UrdfLeg = list[UrdfJoint]
"""A leg's joints from the body outwards: the hip, the thigh's joint, the knee, and any others."""

ALL_LEGS = ""
"""The key, in place of a link's name, of a foot that the user has given for all legs."""

_MIN_SHIN = 0.01  # Metres. A link or shape nearer to the knee's axis is not taken for the foot.
_SAME_LENGTH = 0.002  # Metres. Lengths that differ by less are meant to be equal.
_FOOT_NAME = re.compile("foot|toe|tip|paw", re.IGNORECASE)


def find_feet(
    urdf: UrdfFile,
    legs: list[UrdfLeg],
    tips: Sequence[UrdfLink],
    given: Mapping[str, Array],
    notes: list[str],
) -> list[Array]:
    """Give the position of each leg's foot, in the order of `legs`.

    Args:
        urdf: The file.
        legs: Its legs.
        tips: The links that the user has named as limbs' ends.
        given: The feet that the user has measured, each in the coordinate frame of a link, by
            that link's name or by `ALL_LEGS`.
        notes: A list to which a sentence for the user is appended if the feet had to be guessed.

    Raises:
        BadInput: A foot cannot be found, or lies where the knee would not move it.
    """
    centre = np.mean([leg[0].point for leg in legs], axis=0)
    # Each leg's base axes, with y reversed on the right side. In these axes, a leg and its mirror
    # image on the other side have the same coordinates.
    mirrored_axes = [
        leg_orientation(leg, centre) * (1, math.copysign(1, (leg[2].point - centre)[1]), 1)
        for leg in legs
    ]
    thighs = [
        (leg[2].point - leg[1].point) @ axes for leg, axes in zip(legs, mirrored_axes, strict=True)
    ]
    own_feet = [_own_foot(leg, tips, given, notes) for leg in legs]
    feet = []
    for leg, axes, thigh, foot in zip(legs, mirrored_axes, thighs, own_feet, strict=True):
        knee, last_link = leg[2], leg[-1].links[0].name
        # Collect the shins of the legs that have a foot and the same thigh, which may include this
        # leg. Only x and z (`[::2]`) are compared, so an offset to the side does not count.
        shins_of_like_legs = [
            (other_foot - legs[other][2].point) @ mirrored_axes[other]
            for other, other_foot in enumerate(own_feet)
            if other_foot is not None and math.dist(thighs[other][::2], thigh[::2]) < _SAME_LENGTH
        ]
        if not shins_of_like_legs:
            raise urdf.error(
                f"nothing but a mesh tells where the foot is on {last_link!r}: "
                "give it as --foot X,Y,Z, in millimetres in that link's frame"
            )
        # One point for all legs must give like legs the same shin, or it is wrong for some of them.
        if given.keys() == {ALL_LEGS} and np.ptp(shins_of_like_legs, axis=0)[::2].max() > _MIN_SHIN:
            raise urdf.error(
                "its legs' last links lie in different frames, so one point cannot serve them "
                f"all: name the link that you measured, as in --foot {last_link}=X,Y,Z"
            )
        feet.append(knee.point + axes @ shins_of_like_legs[0] if foot is None else foot)
        if knee.distance_to(feet[-1]) < _SAME_LENGTH:
            raise urdf.error(
                f"the foot lies on the knee's axis, so {knee.name} would not move it: "
                f"give --foot in millimetres in the frame of {last_link!r}, along the shin"
            )
    return feet


def leg_orientation(leg: UrdfLeg, centre: Array) -> Array:
    """Choose the axes of a leg's base frame, so that its joints turn about those very axes.

    z is as near to up as can be. x points away from the body's `centre` if the hip's axis is
    upright, as an insect's is, and forward if that axis lies flat, as a dog's does.

    Returns:
        A 3 × 3 rotation matrix, whose columns are x, y and z.
    """
    hip, thigh = leg[:2]
    # Three directions at right angles: the hip's axis, the thigh's axis (`across`), and `along` the
    # leg. The result's axes are chosen from these and their opposites.
    across = thigh.axis - hip.axis * (hip.axis @ thigh.axis)
    across /= np.linalg.norm(across)
    along = np.cross(across, hip.axis)
    choices = [sign * axis for axis in (hip.axis, across, along) for sign in (1, -1)]
    z = max(choices, key=lambda axis: axis[2])
    # The dot product of two choices is 0 or ±1, so 0.5 tells parallel from perpendicular.
    if abs(z @ hip.axis) > 0.5:
        # Outward is from the hip to the thigh's joint. The small second term breaks the tie if the
        # two share their origin.
        outward = thigh.point - hip.point + 0.01 * (hip.point - centre)
        x = along * math.copysign(1, along @ outward)
    else:
        x = max((axis for axis in choices if abs(axis @ z) < 0.5), key=lambda axis: axis[0])
    return np.column_stack([x, np.cross(z, x), z])


def _own_foot(
    leg: UrdfLeg, tips: Sequence[UrdfLink], given: Mapping[str, Array], notes: list[str]
) -> Array | None:
    """Find a leg's foot by steps 1 to 3 of the module's list, or give None if they all fail."""
    knee = leg[2]
    links = [link for joint in knee.subtree() for link in joint.links]
    for link in links:
        if link.name in given:
            return tf.transform_points(link.pose, given[link.name])
    named_tips = [tip for tip in tips if tip in links]
    if ALL_LEGS in given:
        return tf.transform_points((named_tips or leg[-1].links)[0].pose, given[ALL_LEGS])

    beyond_knee = [link for link in links if knee.distance_to(link.point) > _MIN_SHIN]
    foot_links = [link for link in named_tips if link in beyond_knee] or [
        link for link in beyond_knee if _FOOT_NAME.search(link.name.rpartition("/")[2])
    ]
    if foot_links:
        return max((link.point for link in foot_links), key=knee.distance_to)

    shape_ends = [end for link in links for end in link.shape_ends]
    # A joint's first link has its origin at the joint, which is not the end of the leg. So only the
    # links that are fixed to that one count.
    leaves = [link.point for link in beyond_knee if link.is_leaf and link in link.joint.links[1:]]
    foot = max([*shape_ends, *leaves], key=knee.distance_to, default=knee.point)
    if knee.distance_to(foot) < max(_MIN_SHIN, knee.distance_to(leg[1].point) / 3):
        return None  # A shape that ends within a third of the thigh's length is the knee's servo.
    note = "The feet are the far ends of the last links' shapes. --foot sets others."
    if not any(foot is leaf for leaf in leaves) and note not in notes:
        notes.append(note)
    return foot
