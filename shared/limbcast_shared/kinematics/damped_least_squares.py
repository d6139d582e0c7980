"""Damped least squares: inverse kinematics for any chain, within its limits."""

import numpy as np
from numpy.typing import ArrayLike

from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.target import Target
from limbcast_shared.transforms import Array

_STEPS = 120
_DONE = 1e-12
_LONGEST_STEP = 0.5
_PATIENCE = 6  # Steps in a row that may gain next to nothing.


def descend(
    chain: Chain,
    target: Target,
    seed: ArrayLike,
    *,
    limited: bool = True,
    lever: float | None = None,
) -> Array:
    """Find the joints near `seed` that come closest to the target. They may well miss it.

    Args:
        chain: The limb.
        target: In the limb's base frame.
        seed: The joints to start from, in radians or metres.
        limited: Whether to stay within the joints' limits.
        lever: The metres of miss that count as much as a radian. By default, half the limb.
    """
    lower, upper = (chain.lower, chain.upper) if limited else (-np.inf, np.inf)
    weights = np.repeat([1 / (lever or chain.max_reach / 2), 1.0], 3)

    def assess(joints: Array) -> tuple[list[Array], Array, float]:
        frames = chain.link_poses(joints)
        error = weights * target.error(frames[-1], chain.approach)
        return frames, error, float(np.linalg.norm(error))

    joints: Array = np.clip(np.asarray(seed, float), lower, upper)
    frames, error, miss = assess(joints)
    damping, idle = 0.1, 0
    for _ in range(_STEPS):
        if miss < _DONE or idle > _PATIENCE:
            break
        jacobian = weights[:, None] * target.task_jacobian(
            chain.jacobian_from_poses(frames), frames[-1], chain.approach
        )
        slope = jacobian.T @ error
        jacobian[:, ((joints <= lower) & (slope < 0)) | ((joints >= upper) & (slope > 0))] = 0
        left, gains, right = np.linalg.svd(jacobian, full_matrices=False)
        step = right.T @ (gains / (gains**2 + damping * miss + 1e-20) * (left.T @ error))
        step *= _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)
        trial = np.clip(joints + step, lower, upper)
        outcome = assess(trial)
        idle = 0 if outcome[2] < 0.995 * miss else idle + 1
        if outcome[2] < miss:
            joints, (frames, error, miss), damping = trial, outcome, damping / 4
        else:
            damping *= 10
    return joints


def seeds(chain: Chain, count: int) -> Array:
    """Starts spread over the joints' ranges, the same every time."""
    middle, half = (chain.lower + chain.upper) / 2, (chain.upper - chain.lower) / 2
    spread = np.random.default_rng(0).uniform(-1, 1, (count, len(middle)))
    starts: Array = middle + spread * np.where(chain.is_prismatic, half, np.minimum(half, np.pi))
    return starts
