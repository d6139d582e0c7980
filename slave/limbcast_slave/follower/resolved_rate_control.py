"""Resolved-rate control: from the tool's wanted motion to joint rates within all limits.

Each tick solves one small least-squares problem, in which following the target comes first. If the
arm has more joints than the task needs, the controller uses the spare ones to move away from
singularities and joint limits, as an objective from `pose_objectives` tells it. Near a singularity,
it does the same with the direction that the arm is about to lose.

In each tick the joint rates q̇ minimise

    |J q̇ − (v + k e)|² + (q̇ − q̇₀)ᵀ D (q̇ − q̇₀)

within their bounds. J is the task's Jacobian, v the target's velocity, e the tool's error, k the
feedback gain, D the damping matrix, and q̇₀ the rates that follow the objective's gradient. The
result is then cut to the acceleration limits.
"""

import math

import numpy as np

from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.pose_objectives import PoseObjectives
from limbcast_shared.kinematics.target import Target
from limbcast_shared.model.tracking import ObjectiveName
from limbcast_shared.transforms import Array

ACCELERATION_SHARE = 0.95
"""The share of each joint's acceleration limit that tracking may use."""

_SPEED_SHARE = 0.95  # The share of each joint's speed limit that tracking may use.
# The share of the acceleration limits that is counted on for slowing toward a target or a limit.
_SLOWING_SHARE = 0.5
_LIMIT_MARGIN = 1e-3  # Radians or metres by which a joint stops short of its position limit.
_FEEDBACK_GAIN = 8.0  # Per second: the tool's speed toward its target for each unit of error.
_FULL_GAIN_RATE = 50.0  # Hz. A slower bus gets less gain, or late readings would swing the arm.
_OBJECTIVE_GAIN = 0.05  # rad²/s: joint rate per slope of the objective's logarithm.
_OBJECTIVE_FLOOR = 0.02  # This is added to the objective, so its logarithm has a slope at zero.
_OBJECTIVE_SPEED_SHARE = 0.3  # The share of the speed limits that the objective may use.
# The lever is this share of the arm's reach. One radian of orientation error weighs as much as a
# position error of one lever.
_LEVER_SHARE = 0.2
_SINGULARITY_EASING = 0.15  # Seconds: the time constant with which the arm nears a singularity.
_MIN_DAMPING = 1e-7  # Keeps the problem solvable when the tool's error is zero.


class ResolvedRateController:
    """The controller for one arm. It keeps no state from one tick to the next."""

    def __init__(self, chain: Chain, rate: float) -> None:
        """Tune it for an arm that is sent `rate` goals in a second."""
        self._chain, self._objectives = chain, PoseObjectives(chain)
        self._feedback_gain = _FEEDBACK_GAIN * min(rate / _FULL_GAIN_RATE, 1.0) ** 2
        self._tick = 1 / rate
        # Lengths are counted in levers, so that the same numbers suit an arm of any size.
        lever = _LEVER_SHARE * chain.max_reach
        self._task_weights = np.repeat([1 / lever, 1.0], 3)
        self._joint_scales = np.where(chain.is_prismatic, lever, 1.0)

    def joint_rates(
        self,
        target: Target,
        twist: Array,
        objective: ObjectiveName,
        *,
        joints: Array,
        goal: Array,
        previous: Array,
        seconds: float,
        speed_share: float = 1.0,
    ) -> Array:
        """Give the joint rates (rad/s or m/s) for one tick.

        Args:
            target: Where the tool should be now, in the limb's base frame.
            twist: The target's linear (m/s) and angular (rad/s) velocity, in that frame.
            objective: What to use the redundant joints for.
            joints: Where the arm is.
            goal: What its servos are sent. Both this and `joints` are kept within the limits.
            previous: The joint rates of the previous tick.
            seconds: The length of the tick.
            speed_share: The share of the speed limits that may be used.
        """
        lowest, highest = self._stoppable_rates(joints, goal, seconds)
        max_speed = min(speed_share, _SPEED_SHARE) * self._chain.speed
        bounds = np.maximum(lowest, -max_speed), np.minimum(highest, max_speed)
        change = self._best_rates(target, twist, objective, joints, *bounds) - previous
        # The change is scaled down by one factor for all joints, so the tool keeps its direction.
        max_change = ACCELERATION_SHARE * seconds * self._chain.acceleration
        limited_rates: Array = previous + change / max((np.abs(change) / max_change).max(), 1.0)
        return limited_rates.clip(lowest, highest).clip(
            previous - max_change, previous + max_change
        )

    def _stoppable_rates(self, joints: Array, goal: Array, seconds: float) -> tuple[Array, Array]:
        """Give the lowest and highest rate from which each joint can stop short of its limits."""
        chain = self._chain
        distances = np.array(
            [np.minimum(joints, goal) - chain.lower, chain.upper - np.maximum(joints, goal)]
        )
        deceleration = _SLOWING_SHARE * chain.acceleration
        # This solves v · delay + v² / (2 · deceleration) = distance for the rate v. The delay
        # until a joint begins to brake is taken to be three ticks.
        lag = deceleration * max(3 * self._tick, seconds)
        down, up = (
            np.sqrt(lag**2 + 2 * deceleration * np.maximum(distances - _LIMIT_MARGIN, 0)) - lag
        )
        return -down, up

    def _best_rates(
        self,
        target: Target,
        twist: Array,
        objective: ObjectiveName,
        joints: Array,
        lowest: Array,
        highest: Array,
    ) -> Array:
        """Solve the tick's damped least-squares problem, with the rates between two bounds."""
        chain, weights, scales = self._chain, self._task_weights, self._joint_scales
        poses = chain.link_poses(joints)
        full_jacobian = chain.jacobian_from_poses(poses)
        task_jacobian = target.task_jacobian(full_jacobian, poses[-1], chain.approach)
        jacobian = weights[:, None] * task_jacobian * scales
        error, twist = weights * target.error(poses[-1], chain.approach), weights * twist

        # Each singular direction of the Jacobian is damped only as far as its singular value is too
        # small for the velocity that is asked along it. All directions are also damped by the size
        # of the error (Sugihara, 2011). So tracking is exact near the target and away from
        # singularities.
        left, singular_values, right = np.linalg.svd(jacobian, full_matrices=False)
        extra_damping = np.maximum(
            _SINGULARITY_EASING * np.abs(twist @ left) - singular_values**2, 0
        )
        damping = (right.T * np.where(singular_values > 1e-12, extra_damping, 0.0)) @ right
        damping += (math.hypot(*error) + _MIN_DAMPING) * np.eye(len(joints))
        hessian = jacobian.T @ jacobian + damping

        # Lower the feedback gain so that each joint can still brake before the target. A joint at a
        # distance d can brake from the speed √(2 · deceleration · d), at which it would cover d in
        # the time √squared_time. The factor 1.5 is a margin.
        joint_error = scales * np.linalg.solve(hessian, error @ jacobian)
        squared_time = (np.abs(joint_error) / (2 * _SLOWING_SHARE * chain.acceleration)).max()
        feedback_gain = 1 / max(1 / self._feedback_gain, 1.5 * math.sqrt(squared_time))

        # The damping pulls the rates not toward zero but toward `objective_rates`, which follow the
        # objective's gradient uphill. Where the task leaves the arm redundant, these prevail.
        rating = self._objectives.rate(objective, joints, full_jacobian)
        objective_rates = (
            _OBJECTIVE_GAIN * scales * rating.gradient / (rating.value + _OBJECTIVE_FLOOR)
        )
        objective_rates /= max(
            (np.abs(objective_rates * scales) / chain.speed).max() / _OBJECTIVE_SPEED_SHARE, 1.0
        )

        linear = (twist + feedback_gain * error) @ jacobian + damping @ objective_rates
        return scales * solve_bounded_qp(hessian, linear, lowest / scales, highest / scales)


def solve_bounded_qp(hessian: Array, linear: Array, lowest: Array, highest: Array) -> Array:
    """Find the x within bounds that minimises ½ xᵀ · hessian · x − linear · x.

    This is the active-set method: some variables are held at a bound while the others are solved
    for, and each round changes which are held. `hessian` must be positive definite.
    """
    x: Array = np.asarray(np.linalg.solve(hessian, linear), float)
    is_held = (x < lowest) | (x > highest)
    if not is_held.any():
        return x
    x = x.clip(lowest, highest)
    # The cap on the rounds bounds the time. After any round, x is within its bounds.
    for _ in range(4 * len(x)):
        # The equation of each held variable is replaced by one that keeps its value.
        system = np.where(is_held[:, None], np.eye(len(x)), hessian)
        best = np.where(is_held, x, np.linalg.solve(system, np.where(is_held, x, linear)))
        inside = best.clip(lowest, highest)
        if (is_beyond := inside != best).any():
            # Go toward the best point until the first variable meets a bound, and hold that one.
            shares = np.divide(inside - x, best - x, out=np.full(len(x), np.inf), where=is_beyond)
            first = shares.argmin()
            x = (x + shares[first] * (best - x)).clip(lowest, highest)
            x[first], is_held[first] = inside[first], True
            continue
        # Release the held variable that gains most by leaving its bound, if any gains.
        x, downhill = best, linear - hessian @ best
        may_leave = is_held & np.where(downhill > 0, x < highest, x > lowest)
        gains = np.where(may_leave, np.abs(downhill), 0.0)
        if gains.max() < 1e-12:
            break
        is_held[gains.argmax()] = False
    return x
