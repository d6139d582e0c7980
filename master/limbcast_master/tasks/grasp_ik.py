"""Inverse kinematics (IK) for picking, where many poses are tried and most are out of reach.

It wraps `IKSolver` for arms of any shape. A target is a point and an approach, which is the unit
vector along which the tool points. An arm "can aim" if it has enough joints to choose the approach
as well as the point. Any other arm just reaches the point.

Throughout, `near` is the joint positions (rad or m) that a solution should stay close to.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np

from limbcast_shared import transforms as tf
from limbcast_shared.collision.limb_shape import ToolShape
from limbcast_shared.errors import Unreachable
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.solver import IKSolver
from limbcast_shared.kinematics.target import TYPED_ANGLE_TOLERANCE, Target
from limbcast_shared.model.robot import Limb
from limbcast_shared.transforms import Array

UP = np.array(tf.Z)
DOWN = -UP
HORIZONTAL = np.array([1.0, 1.0, 0.0])
"""Multiplying a vector by this leaves its horizontal part."""
# The approaches to try, in order, as angles from straight down. Positive is away from the base.
_TILTS = np.radians([0, 20, 40, 60, 80, 90, -20, 100])
_WAYPOINT_SPACING = 0.008  # The distance (m) between two waypoints of a straight line.
# A joint that moves more (degrees or mm) between two waypoints has jumped, so the line fails.
_MAX_JOINT_STEP = 20.0


class GraspIK:
    """The kinematics of a point that is fixed to an arm's tool, all in the global frame.

    Args:
        limb: The arm.
        depth: How far ahead of the tip the point lies (m). For the centre of a held object, that
            is half of its width with a suction cup, and zero with fingers.
    """

    def __init__(self, limb: Limb, depth: float) -> None:
        self._tool = ToolShape(limb)
        tip = tf.from_rows(limb.tip) @ tf.translation(self._tool.approach * depth)
        self._chain = Chain(limb.model_copy(update={"tip": tf.to_rows(tip)}))
        # Finding out why a target is missed takes a hundred times as long as missing it.
        self._solver = solver = IKSolver(self._chain, explain_failures=False)
        # These two only probe which kinds of target have a closed form. Their values do not matter.
        point, aimed_point = Target(np.zeros(3)), Target(np.zeros(3), approach=DOWN)
        # If a point alone has a closed form, no joint is left to aim with, as on the Katana arm.
        self._can_aim = not solver.solves_in_closed_form(point)
        # A six-joint arm can still roll about its approach, so its closed form needs a whole
        # orientation.
        self._needs_rotation = solver.has_closed_form and not solver.solves_in_closed_form(
            aimed_point
        )

    def pose(self, joints: Array) -> Array:
        """Give the point's position and the tool's orientation, as a transform."""
        return self._chain.global_tip_pose(joints)

    def approach(self, joints: Array) -> Array:
        """Give the direction in which the tool points."""
        return np.asarray(self.pose(joints)[:3, :3] @ self._tool.approach)

    def closing_axis(self, joints: Array) -> Array:
        """Give the direction in which the fingers close."""
        return self.pose(joints)[:3, :3] @ self._tool.closing_axis

    def solve(self, point: Array, approach: Array, near: Array) -> list[Array]:
        """Give up to two solutions, nearest first. An arm that cannot aim ignores `approach`."""
        target = self._target(point, approach, near)
        if np.linalg.norm(target.point) > self._chain.max_reach:
            return []
        try:
            if not self._solver.has_closed_form:
                return [np.array(self._solver.follow(target, near.tolist()))]
            return [np.array(each.joints) for each in self._solver.solve(target, near.tolist())[:2]]
        except Unreachable:
            return []

    def solve_any_approach(
        self, point: Array, near: Array, preferred: Array | None = None, sides: Sequence[Array] = ()
    ) -> Iterator[Array]:
        """Yield solutions for a point: along `preferred`, then from above, then ever flatter.

        Last come the approaches `sides`, of which those that lead away from the base are first.
        """
        outward = unit((point - self._chain.global_from_base[:3, 3]) * HORIZONTAL)
        approaches = [DOWN * math.cos(tilt) + outward * math.sin(tilt) for tilt in _TILTS]
        approaches += sorted(sides, key=lambda side: -float(side @ outward))
        if preferred is not None:
            approaches.insert(0, unit(preferred))
        is_solved = False
        for approach in approaches if self._can_aim else [DOWN]:
            for joints in self.solve(point, approach, near):
                is_solved = True
                yield joints
        if self._can_aim and not is_solved:
            # The plane in which the arm bends may be tilted, and contain none of those approaches.
            # So try once more with the approach left free.
            with suppress(Unreachable):
                yield np.array(self._solver.follow(self._target(point, None, near), near.tolist()))

    def align_fingers(self, joints: Array, axis: Array) -> Array:
        """Roll the tool, if the last joint can, so that the fingers close along `axis`."""
        if not self._tool.last_joint_rolls:
            return joints
        chain, present = self._chain, self.closing_axis(joints)
        roll_axis = chain.global_link_poses(joints[None])[0, -2, :3, :3] @ chain.axes[-1]
        turn = math.atan2(np.cross(present, axis) @ roll_axis, present @ axis)
        # Half a turn only swaps the two fingers.
        for roll in joints[-1] + math.remainder(turn, math.pi) + np.array([0, -math.pi, math.pi]):
            if chain.lower[-1] <= roll <= chain.upper[-1]:
                return np.append(joints[:-1], roll)
        return joints

    def level_fingers(self, joints: Array) -> Array:
        """Roll the tool until the fingers close horizontally, so that neither hangs lower."""
        sideways = np.cross(self.approach(joints), DOWN)
        is_tilted = np.linalg.norm(sideways) > 1e-3
        return self.align_fingers(joints, sideways) if self._tool.opening and is_tilted else joints

    def line_waypoints(self, start: Array, shift: Array, *, must_keep_approach: bool) -> Array:
        """Give evenly spaced rows of joint positions that move the point straight by `shift`.

        The tool keeps its direction where the arm allows. With `must_keep_approach`, an arm that
        can aim at all has to.

        Raises:
            Unreachable: The line leaves the arm's reach.
        """
        origin, waypoints = self.pose(start)[:3, 3], [start]
        approaches: list[Array | None] = [self.approach(start)]
        if self._can_aim and not must_keep_approach:
            approaches.append(None)
        count = max(math.ceil(np.linalg.norm(shift) / _WAYPOINT_SPACING), 3)
        for point in np.linspace(origin, origin + shift, count + 1)[1:]:
            waypoints.append(self._next_waypoint(point, approaches, waypoints[-1]))
        return np.array(waypoints)

    def _next_waypoint(self, point: Array, approaches: list[Array | None], near: Array) -> Array:
        """Reach `point` with the first of the approaches that needs no jump. None is any."""
        for approach in approaches:
            with suppress(Unreachable):
                joints = self._solver.follow(self._target(point, approach, near), near.tolist())
                if (np.abs(joints - near) / self._chain.units).max() < _MAX_JOINT_STEP:
                    return np.array(joints)
        raise Unreachable("a straight line there leaves its reach")

    def _target(self, point: Array, approach: Array | None, near: Array) -> Target:
        """Make a target in the base frame, with only the constraints that this arm can meet."""
        target = Target(point, approach=approach, angle_tolerance=TYPED_ANGLE_TOLERANCE)
        if approach is None or not self._can_aim:
            target = Target(point)
        elif self._needs_rotation:
            # Complete the approach to a whole orientation, by the least turn from `near`.
            pose = self.pose(near)
            turn = tf.from_rotation_vector(target.error(pose, self._tool.approach)[3:])
            target = Target(point, (turn @ pose)[:3, :3], angle_tolerance=TYPED_ANGLE_TOLERANCE)
        return target.transformed(self._chain.base_from_global)


grasp_ik = lru_cache(maxsize=1024)(GraspIK)
"""Give the `GraspIK` for an arm and a depth, which is built only once."""


def unit(vector: Array) -> Array:
    """Give the vector of length one in the same direction. A zero vector stays as it is."""
    return vector / (math.hypot(*vector) or 1)
