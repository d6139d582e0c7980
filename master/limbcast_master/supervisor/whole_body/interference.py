"""Checks that a walker's legs and arms can make their motions at the same time.

The two are not timed against each other, so every pose of the one is checked against every pose of
the other. Whatever is too close at the start may stay so, as long as it gets no worse. So a robot
can always be taken out of a bad pose. Lengths are in metres.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from limbcast_gaits.body_path import on_ground
from limbcast_gaits.stability import MIN_MARGIN, stability_margins
from limbcast_gaits.walker import Walker, belly_height, joints_of, to_planar, to_walking_frame
from limbcast_master.supervisor.whole_body.mass_distribution import (
    MAX_ROWS,
    ArmPoses,
    evenly_spaced,
)
from limbcast_shared.collision.limb_shape import shape_of
from limbcast_shared.collision.shapes import CLEARANCE, GAP_TOLERANCE, sphere_gaps
from limbcast_shared.collision.swept_volume import sphere_centres
from limbcast_shared.errors import Refused
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.transforms import Array

_LIMB_GAP = 2 * CLEARANCE  # The gap between an arm and a leg that moves.
# An arm's spheres may dip this far into the floor. They are a little thicker than its links, and a
# load or a lifted foot is meant to come down to the floor.
_FLOOR_TOLERANCE = 0.003


class LegPoses(NamedTuple):
    """The poses that the standing legs have now and are still to take.

    Attributes:
        walker: The legs.
        feet: Their feet in the walking frame, shaped (steps, legs, 3). At rest there is one step.
        postures: The body's posture at each step.
    """

    walker: Walker
    feet: Array
    postures: Array


def check_balance(legs: LegPoses, centres_of_mass: Array) -> None:
    """Refuse an arm's motion if it takes the centre of mass too near the edge of the support.

    Args:
        legs: What the legs do meanwhile.
        centres_of_mass: Where the motion takes it, in the body frame, with its present place first.

    Raises:
        Refused: The stability margin would fall below `MIN_MARGIN`.
    """
    centres = to_planar(to_walking_frame(centres_of_mass, legs.postures))
    feet, down = to_planar(legs.feet), on_ground(legs.feet)
    # The margin changes by no more than the centre of mass moves. So only those steps need another
    # look at which the present margin has less than that to spare.
    present = stability_margins(feet - centres[:, :1], down)
    is_tight = present - np.abs(centres - centres[:, :1]).max(axis=1) < MIN_MARGIN
    if not is_tight.any():
        return
    feet, down = feet[is_tight], down[is_tight]
    least = min(stability_margins(feet - at[:, None], down).min() for at in centres[is_tight].T)
    if least < min(MIN_MARGIN, present.min() - GAP_TOLERANCE):
        advice = "`stop` the walk first" if len(legs.feet) > 1 else "shift the body with `pose`"
        raise Refused(
            f"the robot could tip: the stability margin would fall to {least * 1000:.0f} mm, "
            f"and must stay above {MIN_MARGIN * 1000:.0f} mm: {advice}",
            value=least,
            limit=MIN_MARGIN,
        )


def check_clearance(robot: RobotModel, legs: LegPoses, arms: Sequence[ArmPoses]) -> None:
    """Refuse motions that bring an arm or its load into the floor, or near a leg that moves.

    Legs that stand still are left to the arm's own planning, which finds a way round them.

    Raises:
        Refused: It names the arm, and what that would hit.
    """
    if len(legs.feet) > MAX_ROWS:
        legs = LegPoses(legs.walker, evenly_spaced(legs.feet), evenly_spaced(legs.postures))
    for arm in arms:
        shape = shape_of(arm.limb)
        centres = sphere_centres(shape, arm.joints, arm.held)
        load_radius = arm.held.radius - arm.held.overhang if arm.held else 0.0
        radii = np.append(shape.radii, [load_radius] * (centres.shape[1] - len(shape.radii)))
        obstacle = "the floor" if _hits_floor(legs, centres, radii) else None
        if obstacle is None and len(legs.feet) > 1:
            obstacle = _leg_in_the_way(robot, legs, centres, radii)
        if obstacle is not None:
            raise Refused(f"{arm.limb.name} would hit {obstacle}", limb=arm.limb.name)


def _hits_floor(legs: LegPoses, centres: Array, radii: Array) -> bool:
    """Tell whether spheres in the body frame, shaped (rows, spheres, 3), sink into the floor."""
    # A robot that sits lies on its belly, with its feet in the air.
    floors = np.minimum(legs.feet[..., 2].min(axis=1), belly_height(legs.walker))
    heights = to_walking_frame(centres.reshape(-1, 3), legs.postures)[..., 2] - floors[:, None]
    gaps = heights.reshape(len(floors), *centres.shape[:2]) - radii
    return bool(gaps.min() < min(-_FLOOR_TOLERANCE, gaps[0, 0].min() - GAP_TOLERANCE))


def _leg_in_the_way(robot: RobotModel, legs: LegPoses, centres: Array, radii: Array) -> str | None:
    """Name a leg that comes too near to spheres in the body frame, shaped (rows, spheres, 3)."""
    joints = joints_of(legs.walker, legs.feet, legs.postures)
    all_centres, all_radii = centres.reshape(-1, 3), np.tile(radii, len(centres))
    for index, name in enumerate(legs.walker.names):
        leg = shape_of(robot.limb(name))
        leg_centres = leg.sphere_centres(joints[:, index])
        # Only the spheres near the box around the leg's whole motion can meet it.
        room = (all_radii + leg.radii.max() + _LIMB_GAP)[:, None]
        low, high = leg_centres.min(axis=(0, 1)), leg_centres.max(axis=(0, 1))
        is_near = ((all_centres > low - room) & (all_centres < high + room)).all(axis=1)
        if is_near.any():
            least = sphere_gaps(leg_centres, leg.radii, all_centres[is_near], all_radii[is_near])
            at_start = sphere_gaps(leg_centres[0], leg.radii, centres[0], radii)
            if least.min() < min(_LIMB_GAP, at_start.min() - GAP_TOLERANCE):
                return name
    return None
