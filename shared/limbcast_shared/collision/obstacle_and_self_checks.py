"""Checks an arm's swept volume against the obstacles of a scene, and against the robot itself.

A swept volume is the spheres that model the arm, at many samples along a trajectory. A gap is the
distance (m) between two surfaces, and is negative where they overlap. The load is an object in the
tool. Two arms that both move are compared in the master's `arm_conflicts.py`.
"""

import math
from collections.abc import Iterable
from functools import cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from limbcast_shared.collision.limb_shape import Part, shape_of
from limbcast_shared.collision.shapes import CLEARANCE, GAP_TOLERANCE, Box, Obstacle, sphere_gaps
from limbcast_shared.collision.swept_volume import SweptVolume
from limbcast_shared.errors import Refused
from limbcast_shared.model.robot import Body, Limb
from limbcast_shared.transforms import Array

# The gap (m) that is enough while a tool approaches an object, or retreats from it.
_APPROACH_CLEARANCE = 0.001
# How far (m) a load may be pressed onto what it is set down on. Sagging joints need this allowance.
_SET_DOWN_DEPTH = 0.005
_TRIAL_POSES = 100  # Two parts that touch in all of this many random poses always touch.
# A row of spheres is only a rough model of a link, and a real arm is built to fold closely. So two
# links may graze each other: their spheres may overlap by this share of the links' radius.
_GRAZING_DEPTH = 0.4


class Collision(NamedTuple):
    """A part of a limb that comes too close to something.

    Attributes:
        limb: The limb's name.
        part: The part.
        other: The name of what it comes too close to.
        gap: The least gap (m) between the two.
        required_gap: The gap (m) that they must keep.
        advice: What a user can do about it, or an empty string.
    """

    limb: str
    part: Part
    other: str
    gap: float
    required_gap: float
    advice: str = ""

    def refusal(self, context: str = "") -> Refused:
        """Make the error that says which part would hit what, after an optional `context`."""
        cause = f"{self.part.name} of {self.limb} would hit {self.other}"
        return Refused(
            ": ".join(filter(None, [context, cause, self.advice])),
            limb=self.limb,
            joint=self.part.joint,
            value=self.gap,
            limit=self.required_gap,
        )


class PartPair(NamedTuple):
    """Two parts of one robot that must be kept apart.

    Attributes:
        part: The part that is farther out on the limb.
        other: A part that is nearer to the base, or the chassis.
        least_gap: The gap (m) below which they collide. It is negative if they may graze.
        preferred_gap: The gap (m) that they keep if limbcast is free to choose the path.
    """

    part: Part
    other: Part | Box
    least_gap: float
    preferred_gap: float


def check_obstacles(
    volume: SweptVolume, obstacles: Iterable[Obstacle], *, is_landing: bool
) -> None:
    """Raise `Refused` if `find_obstacle_collision`, which takes the same arguments, finds one."""
    if collision := find_obstacle_collision(volume, obstacles, is_landing=is_landing):
        raise collision.refusal()


def check_self_collision(volume: SweptVolume, body: Body | None) -> None:
    """Raise `Refused` if `find_self_collision`, which takes the same arguments, finds one."""
    if collision := find_self_collision(volume, body):
        raise collision.refusal()


def find_obstacle_collision(
    volume: SweptVolume, obstacles: Iterable[Obstacle], *, is_landing: bool
) -> Collision | None:
    """Find an obstacle that a trajectory comes too close to.

    A part that starts too close may move, as long as it comes no closer.

    Args:
        volume: The space that the trajectory takes up.
        obstacles: What it must keep clear of.
        is_landing: Whether the path was chosen to come close to things, as when a tool approaches
            an object in a straight line. It needs less clearance, and its load may be set down.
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
            set_down = np.maximum(gaps[-1, load], -volume.held.overhang - _SET_DOWN_DEPTH)
            required[load] = np.minimum(required[load], set_down)
        closest_gaps = gaps.min(axis=0)
        worst = (required - closest_gaps).argmax()
        if closest_gaps[worst] < required[worst] - GAP_TOLERANCE:
            name = obstacle.name_near(volume.centres[gaps[:, worst].argmin(), worst])
            part, gap = volume.part_of(worst), closest_gaps[worst]
            return Collision(volume.limb.name, part, name, gap, required[worst], obstacle.advice)
    return None


def find_self_collision(
    volume: SweptVolume, body: Body | None, *, may_graze: bool = True
) -> Collision | None:
    """Find two parts of the robot that touch during a trajectory.

    What touches at the start may move, as long as it goes no deeper. The arm's own parts are
    checked against each other only if its robot file says how thick they are.

    Args:
        volume: The space that the trajectory takes up.
        body: The chassis that carries the arm, if there is one.
        may_graze: If false, two links may graze on the way only as much as at one of its ends.
    """
    for part, other, allowed_gap, preferred_gap in pairs_to_check(volume, body):
        # `solid_radii` leave out the margin that `radii` add for the motion between two samples.
        gaps = _gaps(volume.centres, volume.solid_radii, part, other)
        if not may_graze:
            allowed_gap = max(allowed_gap, min(preferred_gap, gaps[0], gaps[-1]) - GAP_TOLERANCE)
        if isinstance(other, Part) and gaps[0] < allowed_gap:
            # Links may have to slide past each other to come free, so only the end counts.
            gaps = gaps[[0, -1]]
        if gaps.min() < min(gaps[0] - GAP_TOLERANCE, allowed_gap):
            return Collision(volume.limb.name, part, other.name, gaps.min(), allowed_gap)
    return None


def pairs_to_check(volume: SweptVolume, body: Body | None) -> list[PartPair]:
    """Give the pairs among an arm's parts, its load and the chassis that must be kept apart."""
    pairs = _pairs_without_load(volume.limb, body)
    if volume.held is None:
        return pairs
    # The load may touch the last link, and the one before it if the last joint only rolls.
    # The parts are in this order: the base, each link, the fingers, and the load.
    inner_links = len(volume.limb.joints) - (2 if volume.shape.tool.last_joint_rolls else 1)
    others: list[Part | Box] = [*volume.parts[: inner_links + 1], *_chassis(body)]
    return [*pairs, *(PartPair(volume.parts[-1], other, 0.0, 0.0) for other in others)]


@cache
def _pairs_without_load(limb: Limb, body: Body | None) -> list[PartPair]:
    """Find the pairs of parts that must be kept apart, by trying random poses.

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
            least_gap = min(allowed_gap, gap_at_home - GAP_TOLERANCE)
            # Parts that graze even at rest are built that close, and cannot be kept farther apart.
            pairs.append(PartPair(part, other, least_gap, 0.0 if gaps[0] > 0 else least_gap))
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
