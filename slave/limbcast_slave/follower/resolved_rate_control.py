"""Resolved-rate control: from the tool's wanted motion to joint rates within all limits.

Each tick solves one small least-squares problem. Tracking comes first. The objective decides
what tracking leaves open, which near a singularity includes the direction that is being lost.
"""

import math

import numpy as np

from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.pose_objectives import PoseObjectives
from limbcast_shared.kinematics.target import Target
from limbcast_shared.model.tracking import ObjectiveName
from limbcast_shared.transforms import Array

_FEEDBACK = 8.0  # Per second: how fast an error is taken up.
_FULL_RATE = 50.0  # A slower bus gets less, or its late readings would make the arm swing.
_CLIMB = 0.05  # rad²/s: joint rate per slope of the objective's logarithm.
_CLIMB_FLOOR = 0.02  # Added to the objective, so that its logarithm has a slope at zero.
_CLIMB_SHARE = 0.3  # Of the speed limits.
_SPEED_SHARE, ACCELERATION_SHARE = 0.95, 0.95
_PLANNED_SHARE = 0.5  # Of the acceleration limits, for slowing down toward a target or a limit.
_LIMIT_MARGIN = 1e-3
_LEVER_SHARE = 0.2  # Of the arm's length: a radian of error weighs as much as this distance.
_EASING = 0.15  # Seconds: the time constant with which the arm nears a singularity.
_LEAST_DAMPING = 1e-7


class Controller:
    def __init__(self, chain: Chain, rate: float) -> None:
        self._chain, self._objectives = chain, PoseObjectives(chain)
        self._feedback = _FEEDBACK * min(rate / _FULL_RATE, 1.0) ** 2
        self._tick = 1 / rate
        # Lengths are counted in levers, so that the same numbers suit an arm of any size.
        lever = _LEVER_SHARE * chain.max_reach
        self._weights = np.repeat([1 / lever, 1.0], 3)
        self._units = np.where(chain.is_prismatic, lever, 1.0)

    def rates(
        self,
        target: Target,
        twist: Array,
        objective: ObjectiveName,
        *,
        joints: Array,
        goal: Array,
        previous: Array,
        seconds: float,
        pace: float = 1.0,
    ) -> Array:
        """The joint rates for the next `seconds`.

        Args:
            target: Where the tool should be now, in the base frame.
            twist: The target's velocity and spin.
            joints: Where the arm is. Its `goal` may differ, and both are kept within the limits.
            previous: The rates until now.
            pace: The share of the speed limits that may be used.
        """
        lowest, highest = self._allowed(joints, goal, seconds)
        most = min(pace, _SPEED_SHARE) * self._chain.speed
        wanted = self._wanted(
            target, twist, objective, joints, np.maximum(lowest, -most), np.minimum(highest, most)
        )
        # All joints gain speed alike, so that the tool keeps its direction.
        change, step = wanted - previous, ACCELERATION_SHARE * seconds * self._chain.acceleration
        eased = previous + change / max((np.abs(change) / step).max(), 1.0)
        rates: Array = eased.clip(lowest, highest).clip(previous - step, previous + step)
        return rates

    def _allowed(self, joints: Array, goal: Array, seconds: float) -> tuple[Array, Array]:
        """The rates from which each joint can still stop short of its limits."""
        chain = self._chain
        rooms = np.array(
            [np.minimum(joints, goal) - chain.lower, chain.upper - np.maximum(joints, goal)]
        )
        slowing = _PLANNED_SHARE * chain.acceleration
        delay = slowing * max(3 * self._tick, seconds)
        down, up = np.sqrt(delay**2 + 2 * slowing * np.maximum(rooms - _LIMIT_MARGIN, 0)) - delay
        return -down, up

    def _wanted(
        self,
        target: Target,
        twist: Array,
        objective: ObjectiveName,
        joints: Array,
        lowest: Array,
        highest: Array,
    ) -> Array:
        chain, units = self._chain, self._units
        frames = chain.link_poses(joints)
        whole = chain.jacobian_from_poses(frames)
        jacobian = (
            self._weights[:, None] * target.task_jacobian(whole, frames[-1], chain.approach) * units
        )
        error = self._weights * target.error(frames[-1], chain.approach)
        twist = self._weights * twist

        # A direction is damped only by as much as it is too weak for what is asked of it, and
        # all of them while the target is far off (Sugihara, 2011). Elsewhere tracking is exact.
        left, gains, right = np.linalg.svd(jacobian, full_matrices=False)
        lacking = np.maximum(_EASING * np.abs(twist @ left) - gains**2, 0) * (gains > 1e-12)
        damping = (right.T * lacking) @ right
        damping += (math.hypot(*error) + _LEAST_DAMPING) * np.eye(len(joints))
        stiffness = jacobian.T @ jacobian + damping

        # The feedback asks for no speed that could not be shed again before the target.
        way = np.linalg.solve(stiffness, error @ jacobian)
        farthest = (np.abs(way * units) / (2 * _PLANNED_SHARE * chain.acceleration)).max()
        feedback = 1 / max(1 / self._feedback, 1.5 * math.sqrt(farthest))

        rating = self._objectives.rate(objective, joints, whole)
        climb = _CLIMB * units * rating.gradient / (rating.value + _CLIMB_FLOOR)
        climb /= max((np.abs(climb * units) / chain.speed).max() / _CLIMB_SHARE, 1.0)

        pull = (twist + feedback * error) @ jacobian + damping @ climb
        return units * least_within(stiffness, pull, lowest / units, highest / units)


def least_within(matrix: Array, pull: Array, lowest: Array, highest: Array) -> Array:
    """The x within bounds that makes ½ xᵀ·matrix·x − pull·x least, by the active-set method."""
    x: Array = np.asarray(np.linalg.solve(matrix, pull), float)
    held = (x < lowest) | (x > highest)
    if not held.any():
        return x
    x = x.clip(lowest, highest)
    for _ in range(4 * len(x)):
        system = np.where(held[:, None], np.eye(len(x)), matrix)
        best = np.where(held, x, np.linalg.solve(system, np.where(held, x, pull)))
        inside = best.clip(lowest, highest)
        if (beyond := inside != best).any():
            shares = np.divide(inside - x, best - x, out=np.full(len(x), np.inf), where=beyond)
            first = shares.argmin()
            x = (x + shares[first] * (best - x)).clip(lowest, highest)
            x[first], held[first] = inside[first], True
            continue
        x, slope = best, pull - matrix @ best
        gain = np.abs(slope) * held * np.where(slope > 0, x < highest, x > lowest)
        if gain.max() < 1e-12:
            break
        held[gain.argmax()] = False
    return x
