"""Times the short, straight lines of a tool, and joins trajectories into one.

A trajectory is an array with a row of joint positions for each of the master's steps, from rest to
rest. Nothing here looks at obstacles.
"""

from collections.abc import Sequence

import numpy as np

from limbcast_gaits.cycle import STEP
from limbcast_master.manipulation.arm_conflicts import lag_steps
from limbcast_master.manipulation.time_parameterization import (
    ACCELERATION_SHARE,
    SPEED_SHARE,
    trajectory_along_line,
)
from limbcast_master.tasks.grasp_ik import grasp_ik
from limbcast_shared.collision.limb_shape import shape_of
from limbcast_shared.errors import Unreachable
from limbcast_shared.model.robot import Limb
from limbcast_shared.transforms import Array

_LINE_SPEED = 0.15  # The tool's top speed (m/s) on the straight lines near objects.
# How far (m) a tool may trail its goal on a line. An arm with much lag goes slower to keep this.
_MAX_LINE_LAG = 0.016


def straight_lines(arms: Sequence[Limb], starts: Sequence[Array], shift: Array) -> list[Array]:
    """Move one or more tools straight by `shift` (m). At each step, all have come equally far.

    Raises:
        Unreachable: A line leaves its arm's reach.
    """
    waypoints = []
    for arm, start in zip(arms, starts, strict=True):
        try:
            ik = grasp_ik(arm, 0.0)
            waypoints.append(ik.line_waypoints(start, shift, must_keep_approach=len(arms) > 1))
        except Unreachable as error:
            raise error.with_context(arm.name, limb=arm.name) from None
    lag = max(1, *map(lag_steps, arms)) * STEP
    distances = np.linspace(0, np.linalg.norm(shift), len(waypoints[0]))
    # The arms are timed like one arm that has the joints of them all.
    rows = trajectory_along_line(
        np.hstack(waypoints), distances, *move_limits(arms), min(_LINE_SPEED, _MAX_LINE_LAG / lag)
    )
    lines = np.hsplit(rows, np.cumsum([len(start) for start in starts[:-1]], dtype=int))
    chains = [shape_of(arm).chain for arm in arms]
    return [line.clip(chain.lower, chain.upper) for line, chain in zip(lines, chains, strict=True)]


def join(arms: Sequence[Limb], pieces: Sequence[Array]) -> Array:
    """Concatenate trajectories of one arm.

    There is a pause between them, in which trailing joints catch up, so that they cut no corner.

    Args:
        arms: All arms that move together. Each gets the pause of the slowest, to stay in step.
        pieces: The trajectories, each of which begins where the one before it ends.
    """
    pause = max(map(lag_steps, arms))
    padded = [np.pad(piece, ((0, pause), (0, 0)), "edge") for piece in pieces[:-1]]
    return np.concatenate([*padded, pieces[-1]])


def move_limits(arms: Sequence[Limb]) -> tuple[Array, Array]:
    """Give the speeds and the accelerations that a move may use, for the joints of all arms."""
    joints = [joint for arm in arms for joint in arm.joints]
    return (
        np.array([joint.speed for joint in joints]) * SPEED_SHARE,
        np.array([joint.acceleration for joint in joints]) * ACCELERATION_SHARE,
    )
