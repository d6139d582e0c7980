"""Finds the joint positions that keep a tool on a straight line.

The line is cut into pieces, and the inverse kinematics of each piece's end is solved from the
solution before it. Wherever a joint would move far within one piece, as it does near a singularity,
that piece is bisected. A place on the line is given as a share, from 0 at its start to 1 at its
end.
"""

import math

import numpy as np

from limbcast_shared import transforms as tf
from limbcast_shared.errors import Unreachable
from limbcast_shared.kinematics.solver import IKSolver
from limbcast_shared.kinematics.target import TYPED_ANGLE_TOLERANCE, Target
from limbcast_shared.transforms import Array

_INITIAL_PIECES = 40
_MAX_JOINT_STEP = 2.0  # The most (degrees or mm) that a joint may move between two waypoints.
# Bisection ends at this share of the line. Joints that still differ widely make a true jump.
_SHORTEST_PIECE = 1e-6
# If the solver still fails across a piece this short, the point is taken to be out of reach.
_SHORTEST_FAILING_PIECE = 1 / (16 * _INITIAL_PIECES)
_MAX_POSE_ERRORS = 1e-4, 1e-3  # How far (m, rad) the tool may stray in `_turn_on_the_spot`.


def line_waypoints(solver: IKSolver, start: Array, end: Array, *, is_oriented: bool) -> Array:
    """Give rows of joint positions along a line, closely spaced wherever the joints move fast.

    Args:
        solver: The arm's inverse kinematics.
        start: The joint positions at the start of the line.
        end: Joint positions that put the tool at the line's end. They may be of any branch.
        is_oriented: Whether the tool's orientation is interpolated too, evenly about one axis. If
            not, only its position is fixed, and the remaining freedom of the joints is used to
            blend toward `end`.

    Raises:
        Unreachable: The line leaves the arm's reach, or the joints would have to jump.
    """
    start_pose, end_pose = solver.chain.tip_pose(start), solver.chain.tip_pose(end)
    turn = tf.to_rotation_vector(end_pose @ tf.inverse(start_pose))
    waypoints, reached = [start], 0.0
    # This stack holds the shares of the line that are still to be solved, with the next on top.
    pending = np.linspace(1, 0, _INITIAL_PIECES, endpoint=False).tolist()
    while pending:
        share, guess = pending[-1], waypoints[-1]
        point = start_pose[:3, 3] + share * (end_pose[:3, 3] - start_pose[:3, 3])
        if is_oriented:
            rotation = (tf.from_rotation_vector(share * turn) @ start_pose)[:3, :3]
        else:
            rotation, guess = None, guess + (end - guess) * (share - reached) / (1 - reached)
        target = Target(point, rotation, angle_tolerance=TYPED_ANGLE_TOLERANCE)
        try:
            joints = np.array(solver.follow(target, guess.tolist()))
            # The largest joint motion across this piece, as a multiple of what is allowed.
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
    """Give the waypoints after `start`, up to `end`. Usually that is `end` alone.

    At a singularity, though, joints may have to turn far while the tool stays at `target`. That
    motion is cut into `steps` waypoints, rounded up, and refused if the tool would stray.
    """
    waypoints = list(np.linspace(start, end, max(math.ceil(steps), 1) + 1)[1:])
    for joints in waypoints[:-1]:
        if np.greater(solver.pose_errors(joints, target), _MAX_POSE_ERRORS).any():
            raise Unreachable("the joints would have to jump, at a singularity")
    return waypoints
