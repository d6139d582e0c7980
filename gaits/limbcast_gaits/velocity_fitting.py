"""Gets a checked cycle from a gait, at the wanted velocity or at the fastest that is feasible.

1. Try the wanted velocity. If its cycle passes the checks, take it.
2. Try a creep in the same direction. If even that fails, refuse the gait.
3. Bisect between the two, for the fastest velocity that passes.
"""

import math
from dataclasses import dataclass

import numpy as np

from limbcast_gaits.body_path import BodyPath, on_ground
from limbcast_gaits.cycle import LONGEST_PERIOD, STEP, Cycle, Gait
from limbcast_gaits.feasibility import find_violation
from limbcast_gaits.walker import Velocity, Walker, legs_of, scaled, to_planar
from limbcast_shared.errors import Refused
from limbcast_shared.transforms import Array

# The share of its speed limit that a joint may use in a cycle. It is less than a plan may use,
# which leaves room to blend into the cycle.
_MAX_SPEED_RATIO = 0.9
_CREEP_SPEED = 0.005  # m/s. A gait that fails at this speed is not merely too fast.
_BISECTION_PRECISION = 2**-8  # The bisection ends within this share of the speed that it finds.
# If a cycle misses the wanted velocity by a larger share than this, the user is told so.
_VELOCITY_TOLERANCE = 0.05


@dataclass(frozen=True, eq=False)
class FittedCycle:
    """A cycle that has passed every check.

    Attributes:
        feet: The feet in the walking frame (m), shaped (steps, legs, 3).
        velocity: What these feet really give the body.
        limit: Why it is slower than was asked, if it is.
    """

    feet: Array
    velocity: Velocity
    limit: str | None


def fit_velocity(walker: Walker, gait: Gait, wanted: Velocity) -> FittedCycle:
    """Give the gait's cycle for `wanted`, or for the fastest feasible velocity in that direction.

    Raises:
        Refused: The gait gives a malformed cycle, or none that is feasible even at a creep.
    """
    radius = float(np.abs(to_planar(walker.stance)).max())

    def foot_speed(vx: float, vy: float, turn: float) -> float:
        """Give a bound (m/s) on the ground's speed under any foot, as one measure of a velocity."""
        return math.hypot(vx, vy) + abs(turn) * radius

    speed = foot_speed(*wanted)
    # No foot is faster than this, with every joint at full speed and the leg stretched out.
    impossible_speed = max(leg.chain.max_reach * leg.chain.speed.sum() for leg in legs_of(walker))
    # `slow` and `fast` are shares of the wanted velocity: one that passes, and one that fails.
    fast = min(1.0, impossible_speed / speed)
    feet, limit = _try_gait(walker, gait, scaled(wanted, fast))
    if limit is not None:
        slow = min(fast, _CREEP_SPEED / speed)
        feet, violation = _try_gait(walker, gait, scaled(wanted, slow))
        if violation is not None:
            raise violation
        while fast - slow > fast * _BISECTION_PRECISION:
            middle = (slow + fast) / 2
            candidate, violation = _try_gait(walker, gait, scaled(wanted, middle))
            if violation is None:
                slow, feet = middle, candidate
            else:
                fast, limit = middle, violation
    velocity = BodyPath(_closed_loop(feet)).ground.mean_body_velocity()
    error = foot_speed(*np.subtract(velocity, wanted))
    if limit is None and error > _VELOCITY_TOLERANCE * speed + 1e-4:
        limit = Refused("the gait makes no more of it")
    return FittedCycle(feet, velocity, str(limit) if limit else None)


def _try_gait(walker: Walker, gait: Gait, velocity: Velocity) -> tuple[Array, Refused | None]:
    """Give the cycle's feet and any violation. Raise for what no lower speed could mend."""
    cycle = gait(walker, velocity)
    if not isinstance(cycle, Cycle):
        raise Refused(f"it returned {type(cycle).__name__}, not a limbcast.Cycle")
    feet = np.array(cycle.feet, float)
    legs = len(walker.names)
    if feet.shape[1:] != (legs, 3) or not 2 <= len(feet) <= 2 * LONGEST_PERIOD / STEP:
        raise Refused(f"a cycle holds poses of {legs} feet with x, y and z, not {feet.shape}")
    if not np.isfinite(feet).all():
        name = walker.names[np.argwhere(~np.isfinite(feet))[0][1]]
        raise Refused(f"a position of {name} is not a finite number", limb=name)
    if violation := find_violation(walker, _closed_loop(feet), max_speed_ratio=_MAX_SPEED_RATIO):
        return feet, violation
    down = on_ground(feet)
    if (never_steps := down.all(axis=0) | ~down.any(axis=0)).any():
        name = walker.names[never_steps.argmax()]
        raise Refused(f"{name} never steps: every foot must lift and land", limb=name)
    return feet, None


def _closed_loop(feet: Array) -> Array:
    """Repeat the first pose at the end, so that the step back to it is covered too."""
    return np.concatenate([feet, feet[:1]])
