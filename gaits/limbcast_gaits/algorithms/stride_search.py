"""An evolutionary search for the longest straight stroke that a foot can make on the ground.

After M. Rick and C. Pieloth, HTWK Leipzig, 2010: individuals are touch-down points, fitness is
how far the foot gets from there, and generations follow by roulette selection, uniform crossover,
mutation and survival of the best. To find the best stroke on every run, ours is larger, narrows
its mutations over time, and slides each newborn along its line to the workspace's edge.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from limbcast_gaits.walker import Leg, Mask, Points, Walker, posture_of, raised
from limbcast_shared import transforms as tf
from limbcast_shared.errors import Unreachable
from limbcast_shared.kinematics.batch_ik import BatchIK
from limbcast_shared.transforms import Array

_FOUNDERS = 96
_POPULATION = 20
_GENERATIONS = 10
_MUTATION = 0.6  # The chance that a child mutates.
_NARROWING = 0.6  # Each generation's mutations, against those of the one before.
_PROBES = 48  # Along each half of a line, before its end is narrowed down.
_FINE_PROBES = 3000
_SKIN = 5e-6  # A stroke keeps this far from the workspace's edge.
_MEMORY = 512

Inside = Callable[[Points], Mask]
_found: dict[object, tuple[complex, float]] = {}


class Stroke(NamedTuple):
    """A foot touches down at `start` and is drawn back to `end`; x + iy in the walking frame."""

    start: complex
    end: complex

    @property
    def length(self) -> float:
        return abs(self.start - self.end)

    def shortened(self, length: float) -> "Stroke":
        """Around the same midpoint."""
        middle, half = (self.start + self.end) / 2, (self.start - self.end) / 2
        half *= length / self.length
        return Stroke(middle + half, middle - half)


def longest_stroke(walker: Walker, leg: Leg, heading: float, floor: float, seed: int) -> Stroke:
    """For a body that moves toward `heading`, with the ground at z = `floor`."""
    # In the stroke's frame, x points along the heading from the ground below the hip.
    walking_from_stroke = tf.from_xyz_rpy([*leg.hip[:2], floor], (0, 0, heading))
    posture = posture_of(walker)
    body_from_walking = tf.inverse(tf.from_xyz_rpy(posture[:3], posture[3:]))
    base_from_stroke = leg.chain.base_from_global @ body_from_walking @ walking_from_stroke
    # Legs that see the same problem share one search. On the CM-Bot that is one for each side.
    shape = np.concatenate([base_from_stroke, leg.chain.last_from_tip]).round(9) + 0.0
    key = (leg.chain.joints, leg.branch, shape.tobytes(), seed)
    if key not in _found:
        solver = BatchIK([(leg.solver, leg.branch, base_from_stroke)])

        def inside(points: Points) -> Mask:
            return np.asarray(~np.isnan(solver.solve(raised(points, 0)[..., None, :])[..., 0, 0]))

        best = _evolve(inside, leg.chain.max_reach, np.random.default_rng(seed))
        if best is None:
            raise Unreachable(f"{leg.name} reaches no ground {-floor * 1000:.4g} mm below the body")
        if len(_found) >= _MEMORY:
            del _found[next(iter(_found))]
        _found[key] = best
    start, length = _found[key]
    ends = complex(*leg.hip[:2]) + np.exp(1j * heading) * np.array([start, start - length])
    return Stroke(*ends.tolist())


def _evolve(inside: Inside, reach: float, rng: np.random.Generator) -> tuple[complex, float] | None:
    """The best touch-down point and the length of its stroke along -x."""
    founders = _scatter(inside, reach, rng)
    if not len(founders):
        return None
    span = 1.2 * abs(complex(np.ptp(founders.real), np.ptp(founders.imag))) + 0.01
    points, lengths = _strokes(inside, founders, span)
    spread = np.ptp(founders.imag) / 8 + 1e-4
    for _ in range(_GENERATIONS):
        best = np.argsort(-lengths, kind="stable")[:_POPULATION]
        points, lengths = points[best], lengths[best]
        # The survivors are nearly equal, so the wheel is cut by rank and not by length.
        wheel = 1 / np.arange(1, len(points) + 1)
        parents = rng.choice(points - lengths / 2, (2, 2 * _POPULATION), p=wheel / wheel.sum())
        genes = np.where(rng.random((2, parents.shape[1])) < 0.5, parents[0], parents[1])
        children = genes[0].real + 1j * genes[1].imag
        noise = [1, 1j] @ rng.normal(0, spread, (2, len(children)))
        children = children + noise * (rng.random(len(children)) < _MUTATION)
        children = children[inside(children) & ~np.isin(children.imag, points.imag)]
        born, their_lengths = _strokes(inside, children, span)
        points, lengths = np.concatenate([points, born]), np.concatenate([lengths, their_lengths])
        spread *= _NARROWING
    return _verified(inside, points, lengths)


def _scatter(inside: Inside, reach: float, rng: np.random.Generator) -> Points:
    """Random reachable points. At the edge of its reach a leg has very few."""
    found: Points = np.zeros(0, complex)
    for count in (2_000, 20_000, 200_000):
        tries = reach * rng.random(count) * np.exp(2j * np.pi * rng.random(count))
        found = np.concatenate([found, tries[inside(tries)]])
        if len(found) >= _FOUNDERS:
            break
    return found[:_FOUNDERS]


def _strokes(inside: Inside, points: Points, span: float) -> tuple[Points, Array]:
    """Each point slid forward to the edge, and the unbroken length behind it."""
    ways = np.array([1.0, -1.0])[:, None, None]
    free, step = np.zeros((2, len(points))), span
    for probes in (_PROBES, 12, 12):
        step /= probes
        distances = free[..., None] + step * np.arange(1, probes + 1)
        free = free + step * inside(points[:, None] + ways * distances).cumprod(-1).sum(-1)
    return points + free[0], free.sum(axis=0)


def _verified(inside: Inside, points: Points, lengths: Array) -> tuple[complex, float] | None:
    """The longest stroke that lies wholly inside.

    The workspace is not convex, and the best line grazes it. The search's coarse probes can miss
    a shallow cut, so the winners are probed finely, and nudged aside if they cut.
    """
    along = np.linspace(0, 1, _FINE_PROBES)
    best: tuple[complex, float] | None = None
    for index in np.argsort(-lengths, kind="stable"):
        length = float(lengths[index])
        for nudge in (0, *np.outer([2e-5, 6e-5, 2e-4, 6e-4], [1j, -1j]).ravel()):
            line = points[index] + nudge - length * along
            free = inside(line + 1j * _SKIN) & inside(line - 1j * _SKIN)
            edges = np.flatnonzero(np.diff(free, prepend=False, append=False)).reshape(-1, 2)
            for first, last in edges - (0, 1):
                if (found := abs(line[first] - line[last])) > (best[1] if best else 0):
                    best = complex(line[first]), float(found)
            if best and best[1] > 0.997 * length:
                return best
    return best
