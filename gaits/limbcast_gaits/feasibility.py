"""Checks whether a walker can make a sequence of foot positions, and says why if it cannot.

Every gait's cycle must pass `find_violation`, and so must the blends between gaits. The feet are in
the walking frame, whose origin is the centre of the level body, at steps of 20 ms. A *posture* is
the body's shift and tilt away from level, as the six numbers of a `Posture`.
"""

import math

import numpy as np

from limbcast_gaits.body_path import BodyPath
from limbcast_gaits.cycle import STEP
from limbcast_gaits.stability import MIN_MARGIN, stability_margins
from limbcast_gaits.walker import (
    Leg,
    Walker,
    centre_of_mass,
    joints_of,
    legs_of,
    mass_centre_of,
    posture_of,
    to_body_frame,
    to_planar,
)
from limbcast_shared import transforms as tf
from limbcast_shared.errors import Refused, Unreachable
from limbcast_shared.transforms import Array

CLEARANCE = 0.04
"""The least distance (m) between two feet, seen from above."""
MAX_SPEED_RATIO = 0.95
"""The share of a joint's speed that a plan may use. The rest is for rounding and catching up."""
_MAX_SLIP = 0.2e-3  # Metres that a planted foot may slide in a step.


def speed_ratios(walker: Walker, joints: Array) -> Array:
    """Give each joint's speed between the steps of `joints` (rad), as a fraction of its limit."""
    limits = np.array([leg.chain.speed for leg in legs_of(walker)])
    ratios: Array = np.abs(np.diff(joints, axis=0)) / (limits * STEP)
    return ratios


def find_violation(
    walker: Walker,
    feet: Array,
    postures: Array | None = None,
    *,
    max_speed_ratio: float = MAX_SPEED_RATIO,
    margin: float = MIN_MARGIN,
    clearance: float = CLEARANCE,
) -> Refused | None:
    """Check reach, joint speeds, static stability, slip and the room between the feet.

    Args:
        walker: The legs.
        feet: Their feet in the walking frame (m), shaped (steps, legs, 3).
        postures: The body's posture at each step. By default it has the walker's own.
        max_speed_ratio: The share of its speed limit that a joint may use.
        margin: The least stability margin (m).
        clearance: The least distance between two feet (m).

    Returns:
        The error for the first of these checks that fails, or None if all pass.
    """
    if postures is None:
        postures = np.tile(posture_of(walker), (len(feet), 1))
    joints = joints_of(walker, feet, postures)
    if (out_of_reach := np.isnan(joints[..., 0])).any():
        step, leg = np.argwhere(out_of_reach)[0]
        return _reach_error(legs_of(walker)[leg], to_body_frame(feet[step], postures[step])[leg])
    if error := _check_speeds(walker, joints, max_speed_ratio):
        return error
    path = BodyPath(feet)
    return _check_stability(walker, path, postures, margin) or _check_feet(walker, path, clearance)


def _reach_error(leg: Leg, foot: Array) -> Refused:
    """Ask the leg's own solver why it cannot reach a point in the body frame."""
    # The solver tries every IK branch. If it succeeds, only the leg's own branch fails to reach.
    cause = Refused("it would have to fold the other way")
    try:
        in_base = tf.transform_points(leg.chain.base_from_global, foot)
        leg.solver.nearest(in_base.tolist(), leg.stance_joints)
    except Unreachable as error:
        cause = Refused(str(error), **error.details)
    place = ", ".join(f"{value * 1000:.0f}" for value in foot)
    return cause.with_context(f"{leg.name} cannot reach ({place}) mm", limb=leg.name)


def _check_speeds(walker: Walker, joints: Array, max_ratio: float) -> Refused | None:
    ratios = speed_ratios(walker, joints)
    if ratios.max(initial=0) <= max_ratio:
        return None
    _, leg_index, joint_index = np.unravel_index(ratios.argmax(), ratios.shape)
    leg = legs_of(walker)[leg_index]
    joint = leg.chain.joints[joint_index]
    return Refused(
        f"{leg.name} {joint.name} would turn faster than the "
        f"{math.degrees(max_ratio * joint.speed):.0f}°/s allowed",
        limb=leg.name,
        joint=joint.name,
        value=ratios.max() * joint.speed,
        limit=max_ratio * joint.speed,
    )


def _check_stability(
    walker: Walker, path: BodyPath, postures: Array, margin: float
) -> Refused | None:
    """Check that three feet stay planted, and the centre of mass `margin` inside them."""
    around_centre = path.points - to_planar(centre_of_mass(walker, postures))[:, None]
    least_margin = stability_margins(around_centre, path.down).min() - mass_centre_of(walker).radius
    fewest_planted = path.planted.sum(axis=1).min(initial=3)
    if least_margin >= margin and fewest_planted >= 3:
        return None
    if (fewest := min(path.down.sum(axis=1).min(), fewest_planted)) < 3:
        return Refused(f"unstable: at times only {fewest} feet are on the ground")
    return Refused(
        f"unstable: the stability margin falls to {least_margin * 1000:.0f} mm, "
        f"and must stay above {margin * 1000:.0f} mm",
        value=least_margin,
        limit=margin,
    )


def _check_feet(walker: Walker, path: BodyPath, clearance: float) -> Refused | None:
    """No foot may be dragged, and no two may come close to each other."""
    if path.slip.max(initial=0) > _MAX_SLIP:
        name = walker.names[path.slip.max(axis=0).argmax()]
        return Refused(f"{name} is dragged: the feet on the ground must all move as one", limb=name)
    first, second = np.triu_indices(len(walker.names), 1)  # Every pair of legs.
    gaps = np.abs(path.points[:, first] - path.points[:, second]).min(axis=0)
    pair = gaps.argmin()
    if gaps[pair] >= clearance:
        return None
    return Refused(
        f"{walker.names[first[pair]]} and {walker.names[second[pair]]} come within "
        f"{gaps[pair] * 1000:.0f} mm, and must keep {clearance * 1000:.0f} mm",
        value=gaps[pair],
        limit=clearance,
    )
