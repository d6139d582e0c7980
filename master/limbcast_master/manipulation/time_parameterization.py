"""Turns a path through joint space into a trajectory that keeps speed and acceleration limits.

A path says only where the joints go. A trajectory also says when: here it is an array with a row of
joint positions for each of the master's 20 ms steps. It begins and ends at rest. The limits have
one value for each joint, in SI units.
"""

import math
from collections.abc import Callable

import numpy as np

from limbcast_gaits.cycle import STEP
from limbcast_shared.errors import Refused
from limbcast_shared.protocol.segments import MAX_PROPOSAL_TARGETS
from limbcast_shared.transforms import Array

SPEED_SHARE = 0.9
"""The share of each speed limit that a move uses. The rest is to catch up after a late tick."""
ACCELERATION_SHARE = 0.6
"""The share of each acceleration limit. The rest is for braking along the path at any moment."""
_MIN_GRID_POINTS = 400  # A path is cut into at least this many points to find its speed profile.
_JERK_STEPS = 5  # A moving average over this many steps limits the jerk.
# The standard deviation of the Gaussian filter that removes a guiding hand's tremor.
_TREMOR_SECONDS = 0.08
_UNLIMITED = 1e6  # An acceleration limit (m/s²) that never binds.


def trajectory_along_path(waypoints: Array, max_speed: Array, max_acceleration: Array) -> Array:
    """Give the fastest trajectory along a smooth curve through the waypoints.

    This is time-optimal path parameterisation. With s for the progress along the curve, it finds
    the rate ds/dt at each point of a grid over s:

    1. Fit a spline q(s) through the waypoints.
    2. Give each grid point the highest rate that the joints' limits allow there.
    3. Lower the rates in a forward pass to leave room for speeding up, and in a backward pass to
       leave room for braking. So only the hard parts of a path are slow.
    4. Integrate the rates to times, and sample the curve at each step.

    Raises:
        Refused: The trajectory would take too long.
    """
    # Progress is measured in joint distances divided by the speed limits, so all joints compare.
    chords = np.linalg.norm(np.diff(waypoints, axis=0) / max_speed, axis=1)
    is_distinct = chords > 1e-9
    if not is_distinct.any():
        return waypoints[[0, -1]]
    knots = np.append(0, np.cumsum(chords[is_distinct]))
    curve = _spline(knots, waypoints[np.append(True, is_distinct)])
    grid, spacing = np.linspace(0, knots[-1], max(_MIN_GRID_POINTS, 4 * len(knots)), retstep=True)

    # With slope = |dq/ds| and bend = |d²q/ds²|, a joint's speed is slope × rate, and the curve
    # accelerates it by bend × rate². That may use half of the acceleration limit, and the remainder
    # is for changing the rate. The tiny terms prevent division by zero.
    tangent = np.gradient(curve(grid), spacing, axis=0)
    slope, bend = np.abs(tangent) + 1e-12, np.abs(np.gradient(tangent, spacing, axis=0)) + 1e-12
    squared_rates = np.minimum((max_speed / slope) ** 2, max_acceleration / (2 * bend)).min(axis=1)
    # The most that the squared rate may grow across one cell, from v² = v₀² + 2 a Δs.
    max_increases = (
        2 * spacing * ((max_acceleration - bend * squared_rates[:, None]) / slope).min(axis=1)
    )
    after_forward_pass = _limit_growth(squared_rates, max_increases)
    squared_rates = _limit_growth(after_forward_pass[::-1], max_increases[::-1])[::-1]
    rates = np.sqrt(squared_rates)
    rate_changes = np.diff(squared_rates) / (2 * spacing)  # This is d²s/dt² in each cell.
    # Crossing a cell takes its width divided by the mean of the rates at its two ends.
    times = np.append(0, np.cumsum(2 * spacing / (rates[1:] + rates[:-1])))

    def sample(steps: int) -> Array:
        """Spread the motion over `steps` steps. The smoothing then adds a few more."""
        at = np.linspace(0, times[-1], steps + 1)
        cell = np.minimum(np.searchsorted(times, at, "right") - 1, len(grid) - 2)
        elapsed = at - times[cell]
        progress = grid[cell] + rates[cell] * elapsed + rate_changes[cell] * elapsed**2 / 2
        return curve(_smooth(progress[:, None], np.ones(_JERK_STEPS))[:, 0])

    return _slow_to_limits(sample, times[-1], max_speed, max_acceleration)


def trajectory_along_line(
    waypoints: Array, distances: Array, max_speed: Array, max_acceleration: Array, tool_speed: float
) -> Array:
    """Time a path like `trajectory_along_path`, and also keep the tool below `tool_speed` (m/s).

    `distances` tells how far the tool has come at each waypoint (m). It is timed like one more
    joint.
    """
    limits = np.append(max_speed, tool_speed), np.append(max_acceleration, _UNLIMITED)
    return trajectory_along_path(np.column_stack([waypoints, distances]), *limits)[:, :-1]


def trajectory_from_recording(
    times: Array, joints: Array, max_speed: Array, max_acceleration: Array
) -> Array:
    """Give a recorded motion without its tremor, at its own pace or as near as the limits allow.

    Args:
        times: The rising times (s) of the rows of `joints`.
        joints: The recorded joint positions.
        max_speed: The joints' speed limits.
        max_acceleration: Their acceleration limits.

    Raises:
        Refused: The trajectory would take too long.
    """
    seconds = times[-1] - times[0]

    def sample(steps: int) -> Array:
        rows = interpolate_rows(np.linspace(times[0], times[-1], steps + 1), times, joints)
        # The Gaussian kernel spans ±3 standard deviations. The cap bounds the cost of filtering.
        half_width = min(math.ceil(3 * _TREMOR_SECONDS * steps / seconds), 500)
        return _smooth(rows, np.exp(-0.5 * np.linspace(-3, 3, 2 * half_width + 1) ** 2))

    return _slow_to_limits(sample, seconds, max_speed, max_acceleration)


def interpolate_rows(at: Array, times: Array, rows: Array) -> Array:
    """Interpolate `rows`, which belong to `times`, linearly at the times `at`."""
    return np.column_stack([np.interp(at, times, column) for column in rows.T])


def check_duration(steps: float) -> None:
    """Raise `Refused` if a trajectory of `steps` steps is too long for a slave to check."""
    if not steps <= MAX_PROPOSAL_TARGETS:
        limit = MAX_PROPOSAL_TARGETS * STEP
        message = f"the move would take over {limit:.0f} s: speed it up or split it"
        raise Refused(message, value=steps * STEP, limit=limit)


def _limit_growth(values: Array, max_increases: Array) -> Array:
    """Lower the values, so that the first is zero and none exceeds the one before by too much.

    This is the loop `v[i] = min(v[i], v[i - 1] + max_increases[i])`, without a Python loop.
    """
    # A value is limited by each earlier one, plus all the increases allowed between the two. No
    # increase need exceed its own value, and that cap keeps huge ones from spoiling the sums.
    totals = np.append(0, np.cumsum(np.minimum(max_increases, values)[1:]))
    return np.asarray(totals + np.minimum.accumulate(np.append(0, values[1:]) - totals))


def _slow_to_limits(
    sample: Callable[[int], Array], seconds: float, max_speed: Array, max_acceleration: Array
) -> Array:
    """Stretch a motion in time until the finite differences of its rows keep the limits.

    Args:
        sample: Gives the motion's rows when it is spread over a given number of steps.
        seconds: The duration to try first.
        max_speed: The joints' speed limits.
        max_acceleration: Their acceleration limits.
    """
    steps = max(seconds / STEP, 2)
    while True:
        check_duration(steps + 1)
        rows = sample(math.ceil(steps))
        padded = np.concatenate([rows[:1], rows, rows[-1:]])
        # Stretching time by k divides speeds by k and accelerations by k², hence the root.
        too_fast_by = max(
            (np.abs(np.diff(padded, axis=0)) / STEP / max_speed).max(),
            math.sqrt((np.abs(np.diff(padded, 2, axis=0)) / STEP**2 / max_acceleration).max()),
        )
        if too_fast_by <= 1:
            return rows
        # The extra 1 % makes sure that the loop ends.
        steps = math.ceil(steps) * (too_fast_by + 0.01)


def _smooth(rows: Array, weights: Array) -> Array:
    """Give a moving average that begins and ends exactly where the rows do, and at rest.

    It has `len(weights) - 1` more rows than it was given.
    """
    padded = np.pad(rows, ((len(weights) - 1,) * 2, (0, 0)), mode="edge")
    return np.column_stack([np.convolve(c, weights / weights.sum(), "valid") for c in padded.T])


def _spline(knots: Array, waypoints: Array) -> Callable[[Array], Array]:
    """Give the cubic Hermite spline that passes through each waypoint at its knot."""
    slopes = np.gradient(waypoints, knots, axis=0, edge_order=2 if len(knots) > 2 else 1)

    def curve(at: Array) -> Array:
        i = np.clip(np.searchsorted(knots, at) - 1, 0, len(knots) - 2)
        width = (knots[i + 1] - knots[i])[:, None]
        u = (at - knots[i])[:, None] / width
        # These are the four Hermite basis polynomials, regrouped by what they multiply.
        rows: Array = (
            waypoints[i]
            + u * u * (3 - 2 * u) * (waypoints[i + 1] - waypoints[i])
            + u * (1 - u) * width * ((1 - u) * slopes[i] - u * slopes[i + 1])
        )
        return rows

    return curve
