"""The quick collision checker with which a motion planner tries thousands of lines.

It tests the same shapes as `Surroundings`, but all at once, and answers only yes or no. Each thing
that must be kept apart from others is a *constraint*: a sphere against all obstacles, two parts of
the robot, or a link against a zone. Its *margin* is the gap (m) that it has to spare.

A line through joint space is checked in two passes, after Schwarzer, Saha and Latombe ("Adaptive
dynamic collision checking", 2005). The first pass takes a few samples. A stretch between two of
them is clear if nothing moves far enough along it to use up its margins. Only the other stretches
are sampled closely, in the second pass.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from limbcast_shared.collision.limb_shape import Part
from limbcast_shared.collision.obstacle_and_self_checks import pairs_to_check
from limbcast_shared.collision.shapes import CLEARANCE, GAP_TOLERANCE, Box, BoxSet, lengths
from limbcast_shared.collision.surroundings import Surroundings, rows_at, subdivide
from limbcast_shared.collision.swept_volume import SweptVolume, sphere_centres
from limbcast_shared.collision.zones import ForbiddenZones
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.transforms import Array

_COARSE_STEPS = 6  # The first pass's samples are this many times as far apart as the second's.
_LEVER_POSES = 32  # A sphere's lever is the longest that it has in this many random poses.
_PROBE = 1e-4  # The step (rad or m) of the finite differences.
# One call takes as long as about this many distances do, however few poses it is given.
_DISTANCES_PER_CALL = 10_000


class PathChecker:
    """Tells whether poses and paths are clear, for one arm between given ends.

    Args:
        surroundings: The arm, and what it must keep clear of.
        ends: Rows of joint positions: the start, and the goals. They count as clear, so whatever is
            closer than usual at one of them may be as close elsewhere.
        padding: The gap (m) to keep on top of the usual clearance, if the ends leave room for it.
            It must be positive, because it also covers what happens between two samples.

    Attributes:
        levers: For each joint, how far (m) any part moves at most while it moves by one rad or m.
        effort: How many distances have been computed so far. Unlike a clock, this measure of the
            time spent is the same on every machine.
    """

    def __init__(self, surroundings: Surroundings, ends: Array, padding: float) -> None:
        limb, held = surroundings.limb, surroundings.held
        volume = SweptVolume(limb, ends, held)
        self._centres_at = partial(sphere_centres, volume.shape, held=held)
        self._radii, self._zones = volume.solid_radii, ForbiddenZones(limb)
        pairs = pairs_to_check(volume, surroundings.body)
        # The pairs with the chassis come last, as in `_pair_gaps`.
        self._pairs = pairs = sorted(pairs, key=lambda pair: isinstance(pair.other, Box))
        self._padding, self.effort = padding, 0
        self._prepare_obstacles(surroundings, volume)
        self._prepare_pairs()

        centres = self._centres_at(ends)
        preferred_gaps = np.array([pair.preferred_gap for pair in pairs])
        obstacle_gaps = (self._obstacle_distances(centres) - self._radii).swapaxes(0, 1)
        # How far each sphere's centre must stay from each obstacle, as (obstacles, 1, spheres).
        self._required_distances = (self._required(obstacle_gaps, CLEARANCE) + self._radii)[:, None]
        self._required_pair_gaps = self._required(self._pair_gaps(centres), preferred_gaps)
        self._required_zone_gaps = self._required(self._zones.gaps_at(ends), self._zones.margin)

        # These arrays have a row for each constraint, in the order of `_margins`.
        sphere_levers = _levers(volume.shape.chain, self._centres_at)
        self.levers = sphere_levers.max(axis=0)
        levers, radii = [*sphere_levers], [*self._radii]
        for pair in pairs:
            levers.append(sphere_levers[pair.part.spheres].max(axis=0))
            if isinstance(pair.other, Part):
                # The joints before the inner part move both parts alike.
                levers[-1][: volume.parts.index(pair.other)] = 0
            radii.append(self._radii[pair.part.spheres.start])
        if self._zones.boxes:
            levers.append(self.levers)
            radii.append(limb.link_radius)
        self._constraint_levers = np.array(levers)
        # A sphere of radius r that moves by d between two samples may cut a corner by d² / 8r.
        self._resolutions = np.sqrt(8 * padding * (np.array(radii) + padding))

    def are_clear(self, poses: Array) -> NDArray[np.bool_]:
        """Tell for each row of joint positions whether it is clear."""
        return np.asarray(self._margins(poses).min(axis=1) >= 0)

    def is_clear(self, path: Array) -> bool:
        """Tell whether a path is clear. It has two or more rows, with straight lines between."""
        samples = self._coarse_samples(path)
        margins = self._margins(samples)
        return margins.min() >= 0 and self._first_blocked(samples, margins) is None

    def advance(self, start: Array, end: Array) -> Array:
        """Go from a clear pose straight toward `end`, and give the last clear pose on the way."""
        samples = self._coarse_samples(np.array([start, end]))
        margins = self._margins(samples)
        if len(blocked := np.flatnonzero(margins.min(axis=1) < 0)):
            count = max(blocked[0], 1)
            samples, margins = samples[:count], margins[:count]
        stretch = self._first_blocked(samples, margins)
        return np.asarray(samples[-1 if stretch is None else stretch])

    def _coarse_samples(self, path: Array) -> Array:
        return subdivide(path, (self._travel(path) / self._resolutions).max(axis=1) / _COARSE_STEPS)

    def _first_blocked(self, samples: Array, margins: Array) -> int | None:
        """Make the second pass, and give the index of the sample after which a path is blocked."""
        travel = self._travel(samples)
        is_doubtful = travel > margins[:-1] + margins[1:]
        pieces = np.ceil(np.where(is_doubtful, travel / self._resolutions, 0).max(axis=1))
        places = np.array(
            [index + k / count for index, count in enumerate(pieces) for k in range(1, int(count))]
        )
        if not len(places):
            return None
        blocked = places[~self.are_clear(rows_at(samples, places))]
        return int(blocked[0]) if len(blocked) else None

    def _travel(self, path: Array) -> Array:
        """Give the most (m) that each margin can change between each two rows of a path."""
        return np.asarray(np.abs(np.diff(path, axis=0)) @ self._constraint_levers.T)

    def _margins(self, poses: Array) -> Array:
        """Give the margins (m), shaped (poses, constraints). A negative one is a collision."""
        centres = self._centres_at(poses)
        obstacle_margins = self._obstacle_distances(centres) - self._required_distances
        margins = [
            obstacle_margins.min(axis=0, initial=np.inf),
            self._pair_gaps(centres) - self._required_pair_gaps,
        ]
        self.effort += _DISTANCES_PER_CALL + obstacle_margins.size
        self.effort += len(poses) * len(self._sphere_pairs)
        if self._zones.boxes:
            zone_margins = self._zones.gaps_at(poses) - self._required_zone_gaps
            margins.append(zone_margins.min(axis=(1, 2))[:, None])
            self.effort += len(poses) * self._zones.distances_per_pose
        return np.concatenate(margins, axis=1)

    def _required(self, gaps_at_ends: Array, usual_gap: Array | float) -> Array:
        """Give the gaps to keep. The padding takes at most half of the room that the ends have."""
        tightest = gaps_at_ends.min(axis=0)
        least = np.minimum(tightest, usual_gap)
        padding = np.minimum((tightest - least) / 2, self._padding)
        return np.asarray(least + padding - GAP_TOLERANCE / 2)

    def _prepare_obstacles(self, surroundings: Surroundings, volume: SweptVolume) -> None:
        """Leave out the obstacles that are out of reach, and gather the boxes among the others."""
        shape, held = volume.shape, surroundings.held
        overhang = lengths(held.offsets).max() + held.radius if held else 0.0
        reach = shape.workspace_radius + shape.tool.opening + overhang + CLEARANCE + self._padding
        near = [
            each
            for each in surroundings.obstacles
            if each.distances(shape.workspace_centre) < reach + shape.tool.link_radius
        ]
        boxes = [each for each in near if isinstance(each, Box)]
        self._boxes = BoxSet(boxes) if boxes else None
        self._other_obstacles = [each for each in near if not isinstance(each, Box)]

    def _obstacle_distances(self, centres: Array) -> Array:
        """Give the distances (m) of the spheres' centres, shaped (obstacles, poses, spheres)."""
        no_boxes = np.empty((0, *centres.shape[:2]))
        distances = [self._boxes.distances(centres) if self._boxes else no_boxes]
        distances += [each.distances(centres)[None] for each in self._other_obstacles]
        return np.concatenate(distances)

    def _prepare_pairs(self) -> None:
        """List every two spheres that belong to a pair of parts, pair after pair."""
        count = len(self._radii)
        cells = np.arange(count * count).reshape(count, count)  # Of a table of all distances.
        parts = [(each.part, each.other) for each in self._pairs if isinstance(each.other, Part)]
        blocks = [cells[part.spheres, other.spheres].ravel() for part, other in parts]
        self._sphere_pairs = np.concatenate([np.empty(0, int), *blocks])
        self._pair_starts = np.cumsum([0, *map(len, blocks)])[:-1]
        # All spheres of one part have the same radius.
        self._pair_radii = np.array(
            [sum(self._radii[part.spheres.start] for part in pair) for pair in parts]
        )

    def _pair_gaps(self, centres: Array) -> Array:
        """Give the least gap (m) between the parts of each pair, shaped (poses, pairs)."""
        # A squared distance |a|² + |b|² − 2 a·b is the dot product of (a, |a|², 1) and
        # (−2 b, 1, |b|²). So the table of all of them takes one matrix product.
        norms = np.einsum("...i,...i", centres, centres)[..., None]
        rows = np.concatenate([centres, norms, np.ones_like(norms)], axis=2)
        columns = np.concatenate([-2 * centres, np.ones_like(norms), norms], axis=2)
        table = (rows @ columns.swapaxes(1, 2).copy()).reshape(len(centres), -1)
        least = np.minimum.reduceat(table.take(self._sphere_pairs, 1), self._pair_starts, axis=1)
        gaps = [np.sqrt(np.abs(least)) - self._pair_radii]
        for part, chassis, *_ in self._pairs:
            if isinstance(chassis, Box):
                distances = chassis.distances(centres[:, part.spheres]) - self._radii[part.spheres]
                gaps.append(distances.min(axis=1, keepdims=True))
        return np.concatenate(gaps, axis=1)


def _levers(chain: Chain, centres_at: Callable[[Array], Array]) -> Array:
    """Estimate how far (m) each sphere moves per rad or m of each joint, as (spheres, joints)."""
    random, count = np.random.default_rng(0), len(chain.joints)
    poses = random.uniform(chain.lower, chain.upper, (_LEVER_POSES, count))
    centres = centres_at(poses)
    shifts = [lengths(centres_at(poses + step) - centres) for step in _PROBE * np.eye(count)]
    return np.asarray(np.max(shifts, axis=1).T / _PROBE)
