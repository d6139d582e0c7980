"""Finds the joint positions that keep a tool on a straight line."""

import math

import numpy as np

from limbcast_shared import transforms as tf
from limbcast_shared.errors import Unreachable
from limbcast_shared.kinematics.solver import IKSolver
from limbcast_shared.kinematics.target import TYPED_ANGLE_TOLERANCE, Target
from limbcast_shared.transforms import Array

_INITIAL_PIECES = 40
_MAX_JOINT_STEP = 2.0  # Degrees or millimetres, for any joint between two waypoints.
# Pieces are halved down to these shares of the line. Joints that still differ across the first
# make a jump, and a point that is still not reached across the second is out of reach.
_SHORTEST_PIECE = 1e-6
_SHORTEST_FAILING_PIECE = 1 / (16 * _INITIAL_PIECES)
_MAX_POSE_ERRORS = 1e-4, 1e-3  # Metres and radians.


def line_waypoints(solver: IKSolver, start: Array, end: Array, *, is_oriented: bool) -> Array:
    """Give rows of joint positions along a line, closely spaced wherever the joints move fast.

    Args:
        solver: The arm's inverse kinematics.
        start: The joint positions at the start of the line.
        end: Joint positions that put the tool at the line's end. They may be of any branch.
        is_oriented: Whether the tool turns evenly about one axis. If not, the joints blend toward
            `end` as far as the line leaves them free.

    Raises:
        Unreachable: The line leaves the arm's reach, or the joints would have to jump.
    """
    first, last = solver.chain.tip_pose(start), solver.chain.tip_pose(end)
    turn = tf.to_rotation_vector(last @ tf.inverse(first))
    waypoints, reached = [start], 0.0
    # This stack holds the shares of the line that are still to be solved, with the next on top.
    pending = np.linspace(1, 0, _INITIAL_PIECES, endpoint=False).tolist()
    while pending:
        share, guess = pending[-1], waypoints[-1]
        point = first[:3, 3] + share * (last[:3, 3] - first[:3, 3])
        if is_oriented:
            rotation = (tf.from_rotation_vector(share * turn) @ first)[:3, :3]
        else:
            rotation, guess = None, guess + (end - guess) * (share - reached) / (1 - reached)
        target = Target(point, rotation, angle_tolerance=TYPED_ANGLE_TOLERANCE)
        try:
            joints = np.array(solver.follow(target, guess.tolist()))
            steps = (np.abs(joints - waypoints[-1]) / solver.chain.units).max() / _MAX_JOINT_STEP
            if steps <= 1 or share - reached <= _SHORTEST_PIECE:
                waypoints += _turn_on_the_spot(solver, waypoints[-1], joints, steps, target)
                reached = pending.pop()
                continue
        except Unreachable as error:
            # Across a long piece, the solver may have landed on another branch, or found nothing.
            if share - reached <= _SHORTEST_FAILING_PIECE:
                message = f"{share:.0%} along the line, {error}: move point to point instead"
                raise Unreachable(message, **error.details) from None
        pending.append((reached + share) / 2)
    return np.array(waypoints)


def _turn_on_the_spot(
    solver: IKSolver, start: Array, end: Array, steps: float, target: Target
) -> list[Array]:
    """Give the waypoints after `start`, up to `end`. Mostly that is `end` alone.

    At a singularity, though, joints may have to turn far while the tool stays at `target`.
    """
    waypoints = list(np.linspace(start, end, max(math.ceil(steps), 1) + 1)[1:])
    for joints in waypoints[:-1]:
        if np.greater(solver.pose_errors(joints, target), _MAX_POSE_ERRORS).any():
            raise Unreachable("the joints would have to jump, at a singularity")
    return waypoints
