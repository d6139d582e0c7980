"""An evolutionary search for the longest straight stroke that a foot can make on the ground.

A *stroke* is the line along which a planted foot is drawn back, from touch-down to lift-off. It
must lie in the leg's *workspace*, which is the part of the ground that the foot reaches.

After M. Rick and C. Pieloth, HTWK Leipzig, 2010: individuals are touch-down points, fitness is how
far the foot gets from there, and generations follow by roulette selection, uniform crossover,
mutation and survival of the best. To find the best stroke on every run, our search has a larger
population, narrows its mutations over time, and slides each new individual forward to the
workspace's edge.

The search works in the *stroke frame*. Its origin is on the ground below the hip, and its x axis
points along the heading, so that every stroke runs toward -x. Points on the ground are complex
numbers, x + iy. Lengths are in metres.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from limbcast_gaits.walker import Leg, Mask, PlanarPoints, Walker, from_planar, posture_of
from limbcast_shared import transforms as tf
from limbcast_shared.errors import Unreachable
from limbcast_shared.kinematics.batch_ik import BatchIK
from limbcast_shared.transforms import Array

_FIRST_POPULATION = 96  # How many random points the search begins with.
_POPULATION = 20  # How many individuals survive each generation.
_GENERATIONS = 10
_MUTATION_CHANCE = 0.6
_MUTATION_DECAY = 0.6  # The size of each generation's mutations, against the one before.
# The workspace's edge is found in ever finer rounds. Each tries this many points along the line.
_PROBES = (48, 12, 12)
_FINE_PROBES = 3000  # How many points along a stroke are tried in the final check.
_EDGE_CLEARANCE = 5e-6  # A stroke keeps this far from the workspace's edge.
# The shifts to the left and right that are tried for a stroke which fails the final check.
_SIDEWAYS_NUDGES = (0, *np.outer([2e-5, 6e-5, 2e-4, 6e-4], [1j, -1j]).ravel())
_GOOD_ENOUGH = 0.997  # A stroke is taken once this share of its length is confirmed.
_CACHE_SIZE = 512

_Workspace = Callable[[PlanarPoints], Mask]
"""Tells for each point on the ground, in the stroke frame, whether the foot reaches it."""
# Each finished search's touch-down point and stroke length, with the oldest search first.
_cache: dict[object, tuple[complex, float]] = {}


class Stroke(NamedTuple):
    """A foot touches down at `start` and is drawn back to `end`.

    Both are x + iy (m) in the walking frame, whose origin is the centre of the level body.
    """

    start: complex
    end: complex

    @property
    def length(self) -> float:
        """The distance (m) between the two ends."""
        return abs(self.start - self.end)

    def shortened(self, length: float) -> "Stroke":
        """Give the part of this length (m) around the same midpoint."""
        middle, half = (self.start + self.end) / 2, (self.start - self.end) / 2
        half *= length / self.length
        return Stroke(middle + half, middle - half)


def longest_stroke(walker: Walker, leg: Leg, heading: float, floor: float, seed: int) -> Stroke:
    """Search for one leg's longest stroke.

    Args:
        walker: Gives the body's posture.
        leg: The leg.
        heading: The direction (rad) in which the body moves, from x toward y.
        floor: The z of the ground (m) in the walking frame.
        seed: Makes the search repeatable.

    Raises:
        Unreachable: The foot reaches the ground nowhere.
    """
    walking_from_stroke = tf.from_xyz_rpy([*leg.hip[:2], floor], (0, 0, heading))
    posture = posture_of(walker)
    body_from_walking = tf.inverse(tf.from_xyz_rpy(posture[:3], posture[3:]))
    base_from_stroke = leg.chain.base_from_global @ body_from_walking @ walking_from_stroke
    # Legs that see the same problem share one search. On the CM-Bot that is one for each side.
    # Adding zero turns -0.0 into 0.0, whose bytes differ.
    geometry = np.concatenate([base_from_stroke, leg.chain.last_from_tip]).round(9) + 0.0
    key = (leg.chain.joints, leg.branch, geometry.tobytes(), seed)
    if key not in _cache:
        solver = BatchIK([(leg.solver, leg.branch, base_from_stroke)])

        def reaches(points: PlanarPoints) -> Mask:
            joints = solver.solve(from_planar(points, 0)[..., None, :])
            return np.asarray(~np.isnan(joints[..., 0, 0]))

        best = _evolve(reaches, leg.chain.max_reach, np.random.default_rng(seed))
        if best is None:
            message = f"{leg.name} reaches no ground {-floor * 1000:.4g} mm below the body"
            raise Unreachable(message, limb=leg.name)
        if len(_cache) >= _CACHE_SIZE:
            del _cache[next(iter(_cache))]
        _cache[key] = best
    start, length = _cache[key]
    ends = complex(*leg.hip[:2]) + np.exp(1j * heading) * np.array([start, start - length])
    return Stroke(*ends.tolist())


def _evolve(
    reaches: _Workspace, max_reach: float, rng: np.random.Generator
) -> tuple[complex, float] | None:
    """Give the best touch-down point and the length of its stroke, if there is any."""
    founders = _random_reachable_points(reaches, max_reach, rng)
    if not len(founders):
        return None
    # No stroke can be longer than this, which is a little over the workspace's diagonal.
    length_bound = 1.2 * abs(complex(np.ptp(founders.real), np.ptp(founders.imag))) + 0.01
    points, lengths = _slide_to_edge(reaches, founders, length_bound)
    mutation_size = np.ptp(founders.imag) / 8 + 1e-4
    for _ in range(_GENERATIONS):
        survivors = np.argsort(-lengths, kind="stable")[:_POPULATION]
        points, lengths = points[survivors], lengths[survivors]
        # The survivors are nearly equal, so the roulette wheel is cut by rank and not by length.
        rank_weights = 1 / np.arange(1, len(points) + 1)
        # Parents are the strokes' midpoints: a child of two points on the edge would often be
        # outside.
        parents = rng.choice(
            points - lengths / 2, (2, 2 * _POPULATION), p=rank_weights / rank_weights.sum()
        )
        # Each child takes its x from either parent, and likewise its y.
        genes = np.where(rng.random((2, parents.shape[1])) < 0.5, parents[0], parents[1])
        children = genes[0].real + 1j * genes[1].imag
        noise = [1, 1j] @ rng.normal(0, mutation_size, (2, len(children)))
        children = children + np.where(rng.random(len(children)) < _MUTATION_CHANCE, noise, 0)
        # A child on a survivor's line would only find that survivor's stroke again.
        children = children[reaches(children) & ~np.isin(children.imag, points.imag)]
        children, child_lengths = _slide_to_edge(reaches, children, length_bound)
        points, lengths = np.append(points, children), np.append(lengths, child_lengths)
        mutation_size *= _MUTATION_DECAY
    return _longest_confirmed(reaches, points, lengths)


def _random_reachable_points(
    reaches: _Workspace, max_reach: float, rng: np.random.Generator
) -> PlanarPoints:
    """Draw the first population. At the edge of its reach, a leg needs many tries for that."""
    found: PlanarPoints = np.zeros(0, complex)
    for count in (2_000, 20_000, 200_000):
        tries = max_reach * rng.random(count) * np.exp(2j * np.pi * rng.random(count))
        found = np.concatenate([found, tries[reaches(tries)]])
        if len(found) >= _FIRST_POPULATION:
            break
    return found[:_FIRST_POPULATION]


def _slide_to_edge(
    reaches: _Workspace, points: PlanarPoints, length_bound: float
) -> tuple[PlanarPoints, Array]:
    """Slide each point forward to the workspace's edge, and measure the stroke from there.

    Args:
        reaches: The workspace.
        points: Points inside it.
        length_bound: How far to look ahead of each point and behind it (m).

    Returns:
        The touch-down points on the edge, and the lengths of their strokes (m).
    """
    directions = np.array([1.0, -1.0])[:, None, None]
    free, spacing = np.zeros((2, len(points))), length_bound  # The free length ahead, and behind.
    for count in _PROBES:
        spacing /= count
        distances = free[..., None] + spacing * np.arange(1, count + 1)
        # The running product is 1 up to the first probe that is out of reach, and 0 from there on.
        unbroken = reaches(points[:, None] + directions * distances).cumprod(axis=-1)
        free = free + spacing * unbroken.sum(axis=-1)
    return points + free[0], free.sum(axis=0)


def _longest_confirmed(
    reaches: _Workspace, points: PlanarPoints, lengths: Array
) -> tuple[complex, float] | None:
    """Give the start and the length of the longest stroke that lies wholly inside the workspace.

    The workspace is not convex, and the best line grazes its edge. The search's coarse probes can
    miss a short stretch that lies outside. So the best strokes are probed finely, and nudged
    sideways if they leave the workspace.
    """
    along = np.linspace(0, 1, _FINE_PROBES)
    best: tuple[complex, float] | None = None
    for index in np.argsort(-lengths, kind="stable"):
        length = float(lengths[index])
        for nudge in _SIDEWAYS_NUDGES:
            line = points[index] + nudge - length * along
            free = reaches(line + 1j * _EDGE_CLEARANCE) & reaches(line - 1j * _EDGE_CLEARANCE)
            # Each row is a stretch of reachable probes: its first index, and the one past its last.
            free_runs = np.flatnonzero(np.diff(free, prepend=False, append=False)).reshape(-1, 2)
            for first, end in free_runs:
                if (found := abs(line[first] - line[end - 1])) > (best[1] if best else 0):
                    best = complex(line[first]), float(found)
            if best and best[1] > _GOOD_ENOUGH * length:
                return best
    return best
