"""Whether a robot can make a run of foot positions, and if not, why."""

import math

import numpy as np

from limbcast_gaits.body_path import Course
from limbcast_gaits.cycle import STEP
from limbcast_gaits.stability import MIN_MARGIN, margins
from limbcast_gaits.walker import Walker, flat, in_body, joints_of, legs_of, posture_of
from limbcast_shared import transforms as tf
from limbcast_shared.errors import Unreachable
from limbcast_shared.transforms import Array

CLEARANCE = 0.04
"""The least distance between two feet, seen from above."""
SPEED_SHARE = 0.95
"""Of a joint's speed limit. The rest is for rounding to servo counts and for catching up."""
_SLIP = 0.2e-3  # A planted foot may slide this far in a step.


def speed_shares(walker: Walker, joints: Array) -> Array:
    """Each joint's speed in each step, as a fraction of its limit."""
    limits = np.array([leg.chain.speed for leg in legs_of(walker)])
    shares: Array = np.abs(np.diff(joints, axis=0)) / (limits * STEP)
    return shares


def closest_feet(feet: Array) -> tuple[float, int, int]:
    """The least distance between any two feet at any one step, and which they are."""
    points = flat(feet)
    first, second = np.triu_indices(points.shape[1], 1)
    gaps = np.abs(points[:, first] - points[:, second]).min(axis=0)
    pair = gaps.argmin()
    return float(gaps[pair]), int(first[pair]), int(second[pair])


def objection(
    walker: Walker,
    feet: Array,
    postures: Array | None = None,
    *,
    speed_share: float = SPEED_SHARE,
    margin: float = MIN_MARGIN,
    clearance: float = CLEARANCE,
) -> str | None:
    """Why the walker cannot make `feet`, one pose a step; None if it can."""
    if postures is None:
        postures = np.tile(posture_of(walker), (len(feet), 1))
    legs = legs_of(walker)
    joints = joints_of(walker, feet, postures)
    if (missed := np.isnan(joints[..., 0])).any():
        step, index = np.argwhere(missed)[0]
        leg, point = legs[index], in_body(feet[step], postures[step])[index]
        cause = "it would have to fold the other way"
        try:
            leg.solver.nearest(
                tf.transform_points(leg.chain.base_from_global, point).tolist(), (0, 0, 0)
            )
        except Unreachable as error:
            cause = str(error)
        place = ", ".join(f"{value * 1000:.0f}" for value in point)
        return f"{leg.name} cannot reach ({place}) mm: {cause}"

    shares = speed_shares(walker, joints)
    if shares.size and shares.max() > speed_share:
        _, index, number = np.unravel_index(shares.argmax(), shares.shape)
        joint = legs[index].chain.joints[number]
        allowed = math.degrees(speed_share * joint.speed)
        return (
            f"{legs[index].name} {joint.name} would turn faster than the {allowed:.0f}°/s allowed"
        )

    course = Course(feet)
    least = margins(course.points - flat(postures[:, None, :3]), course.down).min()
    if least < margin or course.planted.sum(axis=1).min(initial=3) < 3:
        fewest = min(course.down.sum(axis=1).min(), course.planted.sum(axis=1).min(initial=99))
        if fewest < 3:
            return f"unstable: at times only {fewest} feet are on the ground"
        return (
            f"unstable: the stability margin falls to {least * 1000:.0f} mm, "
            f"and must stay above {margin * 1000:.0f} mm"
        )
    if course.slip.max(initial=0) > _SLIP:
        name = walker.names[course.slip.max(axis=0).argmax()]
        return f"{name} is dragged: the feet on the ground must all move as one"
    gap, first, second = closest_feet(feet)
    if gap < clearance:
        pair = f"{walker.names[first]} and {walker.names[second]}"
        return f"{pair} come within {gap * 1000:.0f} mm, and must keep {clearance * 1000:.0f} mm"
    return None
