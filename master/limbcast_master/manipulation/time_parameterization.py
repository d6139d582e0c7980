"""Giving a path through joint space its times, within speed and acceleration limits."""

import math
from collections.abc import Callable

import numpy as np

from limbcast_gaits.cycle import STEP
from limbcast_shared.errors import Refused
from limbcast_shared.protocol.segments import MAX_PROPOSAL_TARGETS
from limbcast_shared.transforms import Array

_GRID = 400
_ROUNDING_STEPS = 5  # The acceleration builds up over about so many steps.
_TREMOR = 0.08  # Seconds: a guiding hand's shaking is smoothed away below this.
_SAME = 1e-9


def timed(knots: Array, speed: Array, acceleration: Array) -> Array:
    """Targets a step apart, from rest to rest, along a smooth curve through the knots.

    The fastest profile comes from a pass forward and one backward (as in time-optimal path
    parametrisation), so only the hard parts of a path are slow.
    """
    chords = np.linalg.norm(np.diff(knots, axis=0) / speed, axis=1)
    if not (chords > _SAME).any():
        return knots[[0, -1]]
    places = np.concatenate([[0], np.cumsum(chords[chords > _SAME])])
    curve = _spline(places, knots[np.concatenate([[True], chords > _SAME])])
    grid, width = np.linspace(0, places[-1], max(_GRID, 4 * len(places)), retstep=True)
    tangent = np.gradient(curve(grid), width, axis=0)
    slope, bend = np.abs(tangent) + 1e-12, np.abs(np.gradient(tangent, width, axis=0)) + 1e-12
    squares = np.minimum((speed / slope) ** 2, acceleration / (2 * bend)).min(axis=1)
    gains = 2 * width * ((acceleration - bend * squares[:, None]) / slope).min(axis=1)
    squares[[0, -1]] = 0
    squares = _gained(_gained(squares, gains)[::-1], gains[::-1])[::-1]
    rates = np.sqrt(squares)
    times = np.concatenate([[0], np.cumsum(2 * width / (rates[1:] + rates[:-1]))])

    def sample(count: int) -> Array:
        at = np.linspace(0, times[-1], count + 1)
        i = np.minimum(np.searchsorted(times, at, "right") - 1, len(grid) - 2)
        since = at - times[i]
        progress = (
            grid[i] + rates[i] * since + (squares[i + 1] - squares[i]) * since**2 / (4 * width)
        )
        return curve(_blurred(progress[:, None], np.ones(_ROUNDING_STEPS))[:, 0])

    return _stretched(sample, times[-1], speed, acceleration)


def replayed(times: Array, joints: Array, speed: Array, acceleration: Array) -> Array:
    """A recorded motion without its tremor, at its own pace or as near to it as limits allow."""
    seconds = times[-1] - times[0]

    def sample(count: int) -> Array:
        at = np.linspace(times[0], times[-1], count + 1)
        rows = np.column_stack([np.interp(at, times, column) for column in joints.T])
        half = math.ceil(3 * _TREMOR * count / seconds)
        return _blurred(rows, np.exp(-0.5 * np.linspace(-3, 3, 2 * min(half, 500) + 1) ** 2))

    return _stretched(sample, seconds, speed, acceleration)


def _gained(squares: Array, gains: Array) -> Array:
    """The squared rates, lowered so that each exceeds the one before by its gain at most."""
    reached = [0.0]
    for most, gain in zip(squares[1:].tolist(), gains[1:].tolist(), strict=True):
        reached.append(min(most, reached[-1] + gain))
    return np.array(reached)


def _stretched(
    sample: Callable[[int], Array], seconds: float, speed: Array, acceleration: Array
) -> Array:
    """Sample in ever more steps until the targets themselves keep the limits."""
    count = max(math.ceil(seconds / STEP), 2)
    while count < MAX_PROPOSAL_TARGETS:
        rows = sample(count)
        still = np.concatenate([rows[:1], rows, rows[-1:]])
        over = max(
            (np.abs(np.diff(still, axis=0)) / STEP / speed).max(),
            math.sqrt((np.abs(np.diff(still, 2, axis=0)) / STEP**2 / acceleration).max()),
        )
        if over <= 1:
            return rows
        count = math.ceil(count * (over + 0.01))
    raise too_long()


def too_long() -> Refused:
    return Refused(
        f"the move would take over {MAX_PROPOSAL_TARGETS * STEP:.0f} s: speed it up or split it"
    )


def _blurred(rows: Array, weights: Array) -> Array:
    """A moving average that begins and ends exactly where the rows do, and at rest."""
    padded = np.pad(rows, ((len(weights) - 1,) * 2, (0, 0)), mode="edge")
    columns = [np.convolve(column, weights / weights.sum(), "valid") for column in padded.T]
    return np.column_stack(columns)


def _spline(places: Array, knots: Array) -> Callable[[Array], Array]:
    """Cubic Hermite pieces through the knots."""
    slopes = np.gradient(knots, places, axis=0, edge_order=2 if len(places) > 2 else 1)

    def curve(at: Array) -> Array:
        i = np.clip(np.searchsorted(places, at) - 1, 0, len(places) - 2)
        width = (places[i + 1] - places[i])[:, None]
        u = (at - places[i])[:, None] / width
        rows: Array = (
            knots[i]
            + u * u * (3 - 2 * u) * (knots[i + 1] - knots[i])
            + u * (1 - u) * width * ((1 - u) * slopes[i] - u * slopes[i + 1])
        )
        return rows

    return curve
