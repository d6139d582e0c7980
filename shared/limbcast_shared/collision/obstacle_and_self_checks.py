"""Checks an arm's swept volume against the obstacles of a scene, and against the robot itself.

A swept volume is the spheres that model the arm, at many samples along a trajectory. A gap is the
distance (m) between two surfaces, and is negative where they overlap. The load is an object in the
tool. Checks of one arm against another are in the master's `arm_conflicts.py`.
"""

import math
from collections.abc import Iterable
from functools import cache
from itertools import combinations, product

import numpy as np

from limbcast_shared.collision.limb_shape import Part, shape_of
from limbcast_shared.collision.shapes import CLEARANCE, GAP_TOLERANCE, Box, sphere_gaps
from limbcast_shared.collision.swept_volume import SweptVolume
from limbcast_shared.errors import Refused
from limbcast_shared.model.robot import Body, Limb
from limbcast_shared.transforms import Array

# The gap (m) that is enough while a tool approaches an object, or retreats from it.
_APPROACH_CLEARANCE = 0.001
_TRIAL_POSES = 100  # Two parts that touch in all of this many random poses always touch.
# A row of spheres is only a rough model of a link, and a real arm is built to fold closely. So two
# links may graze each other: their spheres may overlap by this share of the links' radius.
_GRAZING_DEPTH = 0.4


def check_obstacles(volume: SweptVolume, obstacles: Iterable[Box], *, is_landing: bool) -> None:
    """Refuse a trajectory that comes too close to an obstacle.

    A part that starts too close may move, as long as it comes no closer.

    Args:
        volume: The space that the trajectory takes up.
        obstacles: What it must keep clear of.
        is_landing: Whether the tool approaches an object, or retreats from it, slowly and in a
            straight line. Such a move may come closer to obstacles, and its load may end on them.

    Raises:
        Refused: It says which part would hit which obstacle.
    """
    # A ball around the whole volume rules out distant obstacles cheaply.
    middle, extent = (volume.lower + volume.upper) / 2, math.dist(volume.lower, volume.upper) / 2
    for obstacle in obstacles:
        if obstacle.distances(middle) > extent + CLEARANCE:
            continue
        # The gaps have a row for each sample, and a column for each sphere.
        gaps = obstacle.distances(volume.centres) - volume.radii
        required = np.minimum(gaps[0], _APPROACH_CLEARANCE if is_landing else CLEARANCE)
        if is_landing and volume.held:
            load = volume.parts[-1].spheres  # A held object is the last part.
            required[load] = np.minimum(required[load], gaps[-1, load])
        closest_gaps = gaps.min(axis=0)
        worst = (required - closest_gaps).argmax()
        if closest_gaps[worst] < required[worst] - GAP_TOLERANCE:
            part = volume.part_of(worst)
            raise _collision(volume.limb, part, obstacle, closest_gaps[worst], required[worst])


def check_self_collision(volume: SweptVolume, body: Body | None) -> None:
    """Refuse a trajectory in which the robot touches itself.

    What touches at the start may move, as long as it goes no deeper. The arm's own parts are
    checked against each other only if its robot file says how thick they are.

    Args:
        volume: The space that the trajectory takes up.
        body: The chassis that carries the arm, if there is one.

    Raises:
        Refused: It says which part would hit which.
    """
    limb, pairs = volume.limb, _pairs_to_check(volume.limb, body)
    if volume.held is not None:
        # The load may touch the last link, and the one before it if the last joint only rolls.
        # The parts are in this order: the base, each link, the fingers, and the load.
        inner_links = len(limb.joints) - (2 if volume.shape.tool.last_joint_rolls else 1)
        others: list[Part | Box] = [*volume.parts[: inner_links + 1], *_chassis(body)]
        pairs = [*pairs, *((volume.parts[-1], other, 0.0) for other in others)]
    for part, other, allowed_gap in pairs:
        # `solid_radii` leave out the margin that `radii` add for the motion between two samples.
        gaps = _gaps(volume.centres, volume.solid_radii, part, other)
        if isinstance(other, Part) and gaps[0] < allowed_gap:
            # Links may have to slide past each other to come free, so only the end counts.
            gaps = gaps[[0, -1]]
        if gaps.min() < min(gaps[0] - GAP_TOLERANCE, allowed_gap):
            raise _collision(limb, part, other, gaps.min(), allowed_gap)


@cache
def _pairs_to_check(limb: Limb, body: Body | None) -> list[tuple[Part, Part | Box, float]]:
    """Give the pairs of parts that must be kept apart, each with its least allowed gap (m).

    Pairs that always touch are left out, such as two links at their joint, or a base and its mount.
    Any other pair may be as close as it is in the home pose, so that the arm can always return
    there.
    """
    shape, random = shape_of(limb), np.random.default_rng(0)
    poses = random.uniform(shape.chain.lower, shape.chain.upper, (_TRIAL_POSES, len(limb.joints)))
    # The first row is the rest pose, which is the home pose if the arm has one.
    centres = shape.sphere_centres(np.vstack([limb.rest_joints, poses]))
    outermost_first, pairs = shape.parts[::-1], []
    own_pairs = combinations(outermost_first, 2) if limb.link_radius else ()
    for part, other in [*product(outermost_first, _chassis(body)), *own_pairs]:
        gaps = _gaps(centres, shape.radii, part, other)
        allowed_gap = 0.0 if isinstance(other, Box) else -_GRAZING_DEPTH * shape.tool.link_radius
        gap_at_home = gaps[0] if limb.home else np.inf
        if gaps.max() > 0:
            pairs.append((part, other, min(allowed_gap, gap_at_home - GAP_TOLERANCE)))
    return pairs


def _chassis(body: Body | None) -> list[Box]:
    return [] if body is None else [Box("the chassis", np.eye(4), body.size)]


def _gaps(centres: Array, radii: Array, part: Part, other: Part | Box) -> Array:
    """Give the least gap between a part and another part or a box, for each row of `centres`."""
    own_centres, own_radii = centres[:, part.spheres], radii[part.spheres]
    if isinstance(other, Box):
        return np.asarray((other.distances(own_centres) - own_radii).min(axis=1))
    gaps = sphere_gaps(own_centres, own_radii, centres[:, other.spheres], radii[other.spheres])
    return np.asarray(gaps.min(axis=(1, 2)))


def _collision(limb: Limb, part: Part, other: Part | Box, gap: float, required: float) -> Refused:
    message = f"{part.name} of {limb.name} would hit {other.name}"
    return Refused(message, limb=limb.name, joint=part.joint, value=gap, limit=required)
