"""Finds motions with which `limbcast demo` shows off an arm, from nothing but its geometry."""

import math
from contextlib import suppress

import numpy as np

from limbcast_shared.errors import Unreachable
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.solver import IKSolver
from limbcast_shared.kinematics.target import Target
from limbcast_shared.transforms import Array

SAMPLES = 300  # How many random poses are drawn, before the unsuitable ones are dropped.
MAX_JOINT_OFFSET = 2.0
"""How far (rad or m) a sampled joint may be from its rest position."""
REVOLUTE_MARGIN, PRISMATIC_MARGIN = 0.05, 0.003
"""How far (rad, and m) a sampled joint stays from its limits."""
MAX_DESCENT = 0.1
"""How far the tip may go below its height at rest, as a share of the arm's reach."""
WRIST_BEND = math.radians(25)
"""How far the wrist bends to each side of its singularity, if the arm reaches that far."""


def joints_near_rest(chain: Chain, rest: Array) -> list[list[float]]:
    """Give random joint positions that keep clear of the limits and of the floor.

    They lie around the arm's rest position `rest` (rad or m), and are the same at every call.
    """
    spread = np.minimum((chain.upper - chain.lower) / 2, MAX_JOINT_OFFSET)
    samples = rest + np.random.default_rng(0).uniform(-1, 1, (SAMPLES, len(rest))) * spread
    margins = np.where(chain.is_prismatic, PRISMATIC_MARGIN, REVOLUTE_MARGIN)
    within_limits = (chain.limit_excess(samples) < -margins).all(axis=1)
    lowest = chain.global_tip_pose(rest)[2, 3] - MAX_DESCENT * chain.max_reach
    high_enough = chain.global_link_poses(samples)[:, -1, 2, 3] > lowest
    return [sample.tolist() for sample in samples[within_limits & high_enough]]


def line_through_wrist_singularity(chain: Chain, rest: Array) -> Array | None:
    """Find a straight line of the tool, in whose middle a spherical wrist is stretched out.

    With the fifth joint at zero, the fourth and sixth axes line up, which is the wrist singularity.

    Args:
        chain: An arm of six joints with a spherical wrist.
        rest: Its joints at rest (rad). The first three are kept for the middle of the line.

    Returns:
        The joints at the line's two ends, shaped (2, 6), or None if the arm has no room for one.
    """
    middle, solver = rest * [1, 1, 1, 0, 0, 0], IKSolver(chain)
    pose, jacobian = chain.tip_pose(middle), chain.jacobian(middle)
    # Turning the shoulder against the wrist moves the tool without turning it.
    rates = np.array([0, 1, 0, 0, -jacobian[3:, 1] @ jacobian[3:, 4], 0])
    half_line = jacobian[:3] @ rates * WRIST_BEND
    for scale in (1, 0.5, 0.25, 0.1):
        ends = [Target(pose[:3, 3] + side * scale * half_line, pose[:3, :3]) for side in (-1, 1)]
        with suppress(Unreachable):
            return np.array([solver.follow(end, middle.tolist()) for end in ends])
    return None
