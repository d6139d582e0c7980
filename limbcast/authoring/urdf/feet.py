"""Where a leg of a URDF ends: at a link, at a shape, or where the user says."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from limbcast.authoring.urdf.rows import axis_of
from limbcast.authoring.urdf.tree import Link, Part, Urdf
from limbcast_shared import transforms as tf
from limbcast_shared.transforms import Array

_SHORTEST = 0.01
_ON_AXIS = 0.002  # Metres.
_ALIKE = 0.002
_FOOT = re.compile("foot|toe|tip|paw", re.IGNORECASE)

Leg = list[Part]
"""From the hip outwards."""


def find_feet(
    urdf: Urdf, legs: list[Leg], tips: Sequence[Link], given: Mapping[str, Array], notes: list[str]
) -> list[Array]:
    """A leg that shows no foot borrows that of a leg like it, mirrored if need be."""
    centre = np.mean([axis_of(leg[0]).point for leg in legs], axis=0)
    knees = [axis_of(leg[2]).point for leg in legs]
    frames = [leg_frame(leg, centre)[:3, :3] for leg in legs]
    for frame, knee in zip(frames, knees, strict=True):
        frame[:, 1] *= math.copysign(1, (knee - centre)[1])
    thighs = [
        (knee - axis_of(leg[1]).point) @ frame
        for leg, knee, frame in zip(legs, knees, frames, strict=True)
    ]
    known = [_foot(leg, tips, given, notes) for leg in legs]
    feet = []
    for index, (leg, foot) in enumerate(zip(legs, known, strict=True)):
        last = leg[-1].links[0].name
        shins = [
            (other - knees[i]) @ frames[i]
            for i, other in enumerate(known)
            if other is not None and math.dist(thighs[i][::2], thighs[index][::2]) < _ALIKE
        ]
        if not shins:
            raise urdf.error(
                f"nothing but a mesh tells where the foot is on {last!r}: "
                "give it as --foot X,Y,Z, in millimetres in that link's frame"
            )
        if given.keys() == {""} and np.ptp(shins, axis=0)[::2].max() > _SHORTEST:
            raise urdf.error(
                "its legs' last links lie in different frames, so one point cannot serve them "
                f"all: name the link that you measured, as in --foot {last}=X,Y,Z"
            )
        feet.append(knees[index] + frames[index] @ shins[0] if foot is None else foot)
        if axis_of(leg[2]).distance_to(feet[-1]) < _ON_AXIS:
            raise urdf.error(
                f"the foot lies on the knee's axis, so {axis_of(leg[2]).name} would not move it: "
                f"give --foot in millimetres in the frame of {last!r}, along the shin"
            )
    return feet


def leg_frame(leg: Leg, centre: Array) -> Array:
    """A turn that lays the leg's axes along its own: z as near to up as can be, x out or ahead."""
    hip, femur = axis_of(leg[0]), axis_of(leg[1])
    square = femur.direction - hip.direction * (hip.direction @ femur.direction)
    square /= np.linalg.norm(square)
    normal = np.cross(square, hip.direction)
    triad = [sign * axis for axis in (hip.direction, square, normal) for sign in (1, -1)]
    z = max(triad, key=lambda axis: axis[2])
    if abs(z @ hip.direction) > 0.5:
        outward = femur.point - hip.point + 0.01 * (hip.point - centre)
        x = normal * math.copysign(1, normal @ outward)
    else:
        x = max((axis for axis in triad if abs(axis @ z) < 0.5), key=lambda axis: axis[0])
    frame = np.eye(4)
    frame[:3, :3] = np.column_stack([x, np.cross(z, x), z])
    return frame


def _foot(
    leg: Leg, tips: Sequence[Link], feet: Mapping[str, Array], notes: list[str]
) -> Array | None:
    knee, last = axis_of(leg[2]), leg[-1].links[0]
    links = [link for part in leg[2].subtree() for link in part.links]
    for link in links:
        if link.name in feet:
            return tf.transform_points(link.pose, feet[link.name])
    named = [tip for tip in tips if tip in links]
    if "" in feet:
        return tf.transform_points((named or [last])[0].pose, feet[""])
    reach = knee.distance_to
    beyond = [link for link in links if reach(link.point) > _SHORTEST]
    marked = [link for link in named if link in beyond] or [
        link for link in beyond if _FOOT.search(link.name.rpartition("/")[2])
    ]
    if marked:
        return max((link.point for link in marked), key=reach)
    shapes = [end for link in links for end in link.ends]
    # The origin of a link that a joint moves is that joint, not the end of the leg.
    leaves = [link.point for link in beyond if link.leaf and link is not link.part.links[0]]
    foot = max([*shapes, *leaves], key=reach, default=knee.point)
    thigh = reach(axis_of(leg[1]).point)
    if reach(foot) < max(_SHORTEST, thigh / 3):  # A shape this small is the knee's servo.
        return None
    note = "The feet are the far ends of the last links' shapes. --foot sets others."
    if not any(foot is leaf for leaf in leaves) and note not in notes:
        notes.append(note)
    return foot
