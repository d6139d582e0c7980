"""From a gait and a wish to a checked cycle, slowed down if it has to be."""

import math
from dataclasses import dataclass

import numpy as np

from limbcast_gaits.body_path import Course
from limbcast_gaits.cycle import LONGEST_PERIOD, STEP, Cycle, Gait
from limbcast_gaits.feasibility import objection
from limbcast_gaits.walker import Velocity, Walker, flat, legs_of, scaled
from limbcast_shared.errors import Refused
from limbcast_shared.transforms import Array

_SPEED_SHARE = 0.9  # Less than any plan may use, which leaves room to blend into the cycle.
_CREEP = 0.005  # m/s. A gait that fails at this speed is not merely too fast.
_HALVINGS = 8


@dataclass(frozen=True, eq=False)
class Fitted:
    feet: Array
    velocity: Velocity
    """What the cycle's feet really give the body."""
    limit: str | None
    """Why it is slower than was asked, if it is."""


def fit(walker: Walker, gait: Gait, wanted: Velocity) -> Fitted:
    """The cycle for `wanted`, or for the fastest feasible velocity in the same direction."""
    radius = float(np.abs(flat(walker.stance)).max())
    speed = math.hypot(wanted.vx, wanted.vy) + abs(wanted.turn) * radius
    beyond_any = max(leg.chain.max_reach * leg.chain.speed.sum() for leg in legs_of(walker))
    fast = min(1.0, beyond_any / speed)
    feet, limit = _attempt(walker, gait, scaled(wanted, fast))
    if limit is not None:
        slow = min(fast, _CREEP / speed)
        feet, hopeless = _attempt(walker, gait, scaled(wanted, slow))
        if hopeless is not None:
            raise Refused(hopeless)
        while fast - slow > fast / 2**_HALVINGS:
            middle = (slow + fast) / 2
            candidate, cause = _attempt(walker, gait, scaled(wanted, middle))
            if cause is None:
                slow, feet = middle, candidate
            else:
                fast, limit = middle, cause
    velocity = Course(_closed(feet)).ground.mean_velocity()
    miss = np.subtract(velocity, wanted)
    if limit is None and math.hypot(*miss[:2]) + abs(miss[2]) * radius > 0.05 * speed + 1e-4:
        limit = "the gait makes no more of it"
    return Fitted(feet, velocity, limit)


def _attempt(walker: Walker, gait: Gait, velocity: Velocity) -> tuple[Array, str | None]:
    cycle = gait(walker, velocity)
    if not isinstance(cycle, Cycle):
        raise Refused(f"it returned {type(cycle).__name__}, not a limbcast.Cycle")
    feet = np.array(cycle.feet, float)
    legs = len(walker.names)
    if feet.shape[1:] != (legs, 3) or not 2 <= len(feet) <= 2 * LONGEST_PERIOD / STEP:
        raise Refused(f"a cycle holds poses of {legs} feet with x, y and z, not {feet.shape}")
    if not np.isfinite(feet).all():
        name = walker.names[np.argwhere(~np.isfinite(feet))[0][1]]
        raise Refused(f"a position of {name} is not a finite number")
    if cause := objection(walker, _closed(feet), speed_share=_SPEED_SHARE):
        return feet, cause
    down = Course(feet).down
    if (idle := down.all(axis=0) | ~down.any(axis=0)).any():
        raise Refused(f"{walker.names[idle.argmax()]} never steps: every foot must lift and land")
    return feet, None


def _closed(feet: Array) -> Array:
    return np.concatenate([feet, feet[:1]])
