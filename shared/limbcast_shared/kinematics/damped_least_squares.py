"""Numeric inverse kinematics for any chain, by damped least squares (Levenberg-Marquardt).

From a first guess, the seed, each iteration moves the joints by Jᵀ (J Jᵀ + λ I)⁻¹ e, where J is the
Jacobian and e the tip's error. The damping λ keeps the step small near a singularity. It falls
after a step that reduces the error, and rises after one that does not.

Targets are in the limb's base frame. Joints are in radians, or in metres if they slide. A typed
target is one that a person has entered, so its numbers are rounded.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.target import Target
from limbcast_shared.transforms import Array

TYPED_JOINT_ROUNDING = 0.05
"""The radians by which the rounding of a typed target may move a joint near a singularity."""

_MAX_ITERATIONS = 120
_CONVERGED = 1e-12  # The weighted error at which the search has succeeded.
_MAX_STEP = 0.5  # The most (rad or m) that any joint may move in one iteration.
# The search gives up after more than this many iterations in a row that each gain under 0.5 %.
_MAX_STALLED_ITERATIONS = 6
_MAX_SEED_ANGLE = 0.5  # Radians. A seed that misses the orientation by more is not worth refining.
_GOOD_FIT = 0.2  # A fit within this share of the target's tolerances is not refined further.


def descend(
    chain: Chain,
    target: Target,
    seed: ArrayLike,
    *,
    limited: bool = True,
    lever: float | None = None,
) -> Array:
    """Find the joints near `seed` that come closest to the target, even if they miss it.

    Args:
        chain: The limb.
        target: What the tip is to reach.
        seed: The joints to start from.
        limited: Whether to stay within the joints' limits.
        lever: Weighs position against orientation: an error of this many metres counts as much as
            one radian. The default is half of the limb's reach.
    """
    lower, upper = (chain.lower, chain.upper) if limited else (-np.inf, np.inf)
    weights = np.repeat([1 / (lever or chain.max_reach / 2), 1.0], 3)

    def evaluate(joints: Array) -> tuple[list[Array], Array]:
        poses = chain.link_poses(joints)
        return poses, weights * target.error(poses[-1], chain.approach)

    joints: Array = np.clip(np.asarray(seed, float), lower, upper)
    poses, error = evaluate(joints)
    damping, stalled_iterations = 0.1, 0
    for _ in range(_MAX_ITERATIONS):
        residual = math.sqrt(error @ error)
        if residual < _CONVERGED or stalled_iterations > _MAX_STALLED_ITERATIONS:
            break
        jacobian = weights[:, None] * target.task_jacobian(
            chain.jacobian_from_poses(poses), poses[-1], chain.approach
        )
        # A joint that the error pushes against its limit takes no part in this step.
        slope = jacobian.T @ error
        jacobian[:, ((joints <= lower) & (slope < 0)) | ((joints >= upper) & (slope > 0))] = 0
        # λ is `damping * residual`, so it vanishes near the solution, where convergence is then
        # fast. The tiny term prevents division by zero.
        left, singular_values, right = np.linalg.svd(jacobian, full_matrices=False)
        step = right.T @ (
            singular_values / (singular_values**2 + damping * residual + 1e-20) * (left.T @ error)
        )
        step *= _MAX_STEP / max(np.abs(step).max(), _MAX_STEP)

        trial = np.clip(joints + step, lower, upper)
        trial_poses, trial_error = evaluate(trial)
        trial_residual = math.sqrt(trial_error @ trial_error)
        stalled_iterations = 0 if trial_residual < 0.995 * residual else stalled_iterations + 1
        if trial_residual < residual:
            joints, poses, error = trial, trial_poses, trial_error
            damping /= 4
        else:
            damping *= 10
    return joints


def best_fit(chain: Chain, target: Target, seed: Sequence[float]) -> tuple[float, ...] | None:
    """Refine joints that nearly reach a target whose numbers were rounded.

    Rounding can move a pose that an arm has just held out of its reach: past a joint's limit, past
    the stretched elbow, or off the few poses that an arm of under six joints can take. The joints
    that fit such a target best are a solution if they miss it by no more than its tolerances.

    Args:
        chain: The limb.
        target: What the tip is to reach.
        seed: The joints to refine. They may lie a little beyond their limits.

    Returns:
        Joints within the limits, or None if none near the seed fit well enough. It is always None
        for a target that has no position tolerance.
    """
    max_distance, max_angle = target.position_tolerance, target.angle_tolerance / 2
    if not max_distance:
        return None
    joints = np.clip(seed, chain.lower, chain.upper)
    distance, angle = pose_errors(chain, target, joints)
    if distance > TYPED_JOINT_ROUNDING * chain.max_reach or angle > _MAX_SEED_ANGLE:
        return None
    # A fit that uses up much of the tolerance can usually be improved.
    if distance > _GOOD_FIT * max_distance or angle > _GOOD_FIT * max_angle:
        joints = descend(chain, target, joints, lever=max_distance / max_angle)
        distance, angle = pose_errors(chain, target, joints)
    return tuple(joints.tolist()) if distance <= max_distance and angle <= max_angle else None


def pose_errors(chain: Chain, target: Target, joints: ArrayLike) -> tuple[float, float]:
    """Give the distance (m) and the angle (rad) by which the tip misses a target."""
    error = target.error(chain.tip_pose(joints), chain.approach).tolist()
    return math.hypot(*error[:3]), math.hypot(*error[3:])


def random_seeds(chain: Chain, count: int) -> Array:
    """Give rows of joints that are spread over their ranges. They are the same every time."""
    middle, half_range = (chain.lower + chain.upper) / 2, (chain.upper - chain.lower) / 2
    # One whole turn already covers every angle of a revolute joint.
    spread = np.where(chain.is_prismatic, half_range, np.minimum(half_range, np.pi))
    return np.asarray(
        middle + spread * np.random.default_rng(0).uniform(-1, 1, (count, len(middle)))
    )
