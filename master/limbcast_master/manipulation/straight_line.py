"""The joints that keep a tool on a straight line."""

import math

import numpy as np

from limbcast_shared import transforms as tf
from limbcast_shared.errors import Unreachable
from limbcast_shared.kinematics.solver import IKSolver
from limbcast_shared.kinematics.target import TYPED_ANGLE_TOLERANCE, Target
from limbcast_shared.transforms import Array

_PIECES = 40
_LONGEST_STEP = 2.0  # Degrees or millimetres, for any joint between two knots.
_FINEST = 1e-6  # Of the line: joints that still differ across so little make a jump.
_ON_LINE = 1e-4, 1e-3  # Metres and radians.


def straight(solver: IKSolver, start: Array, end: Array, *, oriented: bool) -> Array:
    """Knots from `start` to the tool's place at the joints `end`, which may be of any branch.

    If `oriented`, the tool turns evenly about one axis. If not, the joints blend toward `end`
    as far as the line leaves them free.
    """
    first, last = solver.chain.tip_pose(start), solver.chain.tip_pose(end)
    turn = tf.to_rotation_vector(last @ tf.inverse(first))

    def target_at(share: float) -> Target:
        point = first[:3, 3] + share * (last[:3, 3] - first[:3, 3])
        rotation = (tf.from_rotation_vector(share * turn) @ first)[:3, :3] if oriented else None
        return Target(point, rotation, angle_tolerance=TYPED_ANGLE_TOLERANCE)

    knots, reached = [start], 0.0
    ahead = np.linspace(1, 0, _PIECES, endpoint=False).tolist()
    while ahead:
        share, near = ahead[-1], knots[-1]
        if not oriented:
            near = near + (end - near) * (share - reached) / (1 - reached)
        try:
            joints = np.array(solver.follow(target_at(share), near.tolist()))
            stride = _largest_move(solver, knots[-1], joints)
            if stride > _LONGEST_STEP and share - reached > _FINEST:
                ahead.append((reached + share) / 2)
                continue
            knots += _bridge(solver, knots[-1], joints, target_at(share))
        except Unreachable as error:
            # A long stride may have landed on another branch, or have found nothing.
            if share - reached > 1 / (16 * _PIECES):
                ahead.append((reached + share) / 2)
                continue
            remedy = "move point to point instead"
            raise Unreachable(f"{share:.0%} along the line, {error}: {remedy}") from None
        reached = ahead.pop()
    return np.array(knots)


def _largest_move(solver: IKSolver, start: Array, end: Array) -> float:
    """How far the joint that moves most does so, in degrees or millimetres."""
    return float((np.abs(end - start) / solver.chain.units).max())


def _bridge(solver: IKSolver, start: Array, end: Array, target: Target) -> list[Array]:
    """At a singularity, joints may have to turn while the tool stays where it is."""
    count = math.ceil(_largest_move(solver, start, end) / _LONGEST_STEP)
    knots = list(np.linspace(start, end, max(count, 1) + 1)[1:])
    if any(np.greater(solver.pose_errors(joints, target), _ON_LINE).any() for joints in knots[:-1]):
        raise Unreachable("the joints would have to jump, at a singularity")
    return knots
