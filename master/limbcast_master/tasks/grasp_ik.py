"""Inverse kinematics for picking: many tries, of which most fail, for an arm of any shape."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np

from limbcast_shared import transforms as tf
from limbcast_shared.collision.hand import Hand
from limbcast_shared.errors import Unreachable
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.solver import IKSolver
from limbcast_shared.kinematics.target import TYPED_ANGLE_TOLERANCE, Target
from limbcast_shared.model.robot import Limb
from limbcast_shared.transforms import Array

DOWN = np.array([0.0, 0.0, -1.0])
_TILTS = np.radians([0, 20, 40, 60, 80, -20, 100])  # From straight down, away from the base.
_KNOT_SPACING = 0.008
_LONGEST_STEP = 20.0  # Degrees or millimetres, for any joint between two knots of a line.


class Reach:
    """Places the point that lies `depth` ahead of the tool. All is in the cell's frame."""

    def __init__(self, limb: Limb, depth: float) -> None:
        self.hand = hand = Hand(limb)
        tip = tf.from_rows(limb.tip) @ tf.translation(hand.approach * depth)
        self.chain = chain = Chain(limb.model_copy(update={"tip": tf.to_rows(tip)}))
        self._solver = IKSolver(chain, explain_failures=False)
        solver, anywhere = self._solver, Target(np.zeros(3), approach=DOWN)
        self._aims = not solver.has_closed_form or solver.solves_in_closed_form(anywhere)
        self._blind = not self._aims and solver.solves_in_closed_form(Target(np.zeros(3)))
        """The point alone decides which way the tool points, as on a Katana."""

    def pointing(self, joints: Array) -> Array:
        direction: Array = self.chain.global_tip_pose(joints)[:3, :3] @ self.hand.approach
        return direction

    def across(self, joints: Array) -> Array:
        """The line on which the fingers close."""
        direction: Array = self.chain.global_tip_pose(joints)[:3, :3] @ self.hand.across
        return direction

    def stances(self, point: Array, near: Array, first: Array | None = None) -> Iterator[Array]:
        """Joints for the point: in the direction `first`, then from above, then ever flatter."""
        outward = (point - self.chain.global_from_base[:3, 3]) * [1, 1, 0]
        outward /= math.hypot(*outward) or 1
        tilted = [DOWN * math.cos(tilt) + outward * math.sin(tilt) for tilt in _TILTS]
        found = False
        for direction in [DOWN] if self._blind else [*([] if first is None else [first]), *tilted]:
            for joints in self.solve(point, direction / np.linalg.norm(direction), near):
                found = True
                yield joints
        if not found and not self._blind:
            with suppress(Unreachable):  # The arm's plane may not be upright.
                yield np.array(self._solver.follow(self._local(Target(point)), near.tolist()))

    def solve(self, point: Array, direction: Array, near: Array) -> list[Array]:
        """The nearest two solutions. An arm that cannot choose its direction ignores it."""
        target = self._target(point, direction, near)
        if np.linalg.norm(target.point) > self.chain.max_reach:
            return []
        try:
            if not self._solver.has_closed_form:
                return [np.array(self._solver.follow(target, near.tolist()))]
            return [np.array(s.joints) for s in self._solver.solve(target, near.tolist())[:2]]
        except Unreachable:
            return []

    def rolled(self, joints: Array, across: Array) -> Array:
        """With the fingers closing as nearly along `across` as a last, rolling joint allows."""
        if not self.hand.rolls:
            return joints
        axis = self.chain.global_link_poses(joints[None])[0, -2, :3, :3] @ self.chain.axes[-1]
        now = self.across(joints)
        turn = math.remainder(math.atan2(np.cross(now, across) @ axis, now @ across), math.pi)
        for angle in joints[-1] + turn + np.array([0, -math.pi, math.pi]):
            if self.chain.lower[-1] <= angle <= self.chain.upper[-1]:
                return np.append(joints[:-1], angle)
        return joints

    def levelled(self, joints: Array) -> Array:
        """With the fingers side by side, so that neither hangs lower than it must."""
        level = np.cross(self.pointing(joints), DOWN)
        return self.rolled(joints, level) if self.hand.opening and level @ level > 1e-6 else joints

    def line(self, start: Array, shift: Array, *, steady: bool = False) -> Array:
        """Evenly spaced knots along a shift. The tool keeps its direction if the arm allows.

        `steady` insists on that, for an arm that can choose at all.
        """
        origin, direction = self.chain.global_tip_pose(start)[:3, 3], self.pointing(start)
        count = max(math.ceil(np.linalg.norm(shift) / _KNOT_SPACING), 3)
        knots = [start]
        for point in np.linspace(origin, origin + shift, count + 1)[1:]:
            knots.append(self._next(point, direction, knots[-1], steady=steady))
        return np.array(knots)

    def _next(self, point: Array, direction: Array, near: Array, *, steady: bool) -> Array:
        targets: Sequence[Target] = [self._target(point, direction, near)]
        if not steady and not self._blind:
            targets = [*targets, self._local(Target(point))]
        for target in targets:
            with suppress(Unreachable):
                joints = np.array(self._solver.follow(target, near.tolist()))
                if (np.abs(joints - near) / self._solver.chain.units).max() < _LONGEST_STEP:
                    return joints
        raise Unreachable("a straight line there leaves its reach")

    def _target(self, point: Array, direction: Array, near: Array) -> Target:
        if self._blind:
            return self._local(Target(point))
        if self._aims:
            return self._local(
                Target(point, approach=direction, angle_tolerance=TYPED_ANGLE_TOLERANCE)
            )
        pose = self.chain.global_tip_pose(near)  # A whole wrist turns no more than it must.
        turn = Target(point, approach=direction).error(pose, self.hand.approach)[3:]
        return self._local(
            Target(
                point,
                (tf.from_rotation_vector(turn) @ pose)[:3, :3],
                angle_tolerance=TYPED_ANGLE_TOLERANCE,
            )
        )

    def _local(self, target: Target) -> Target:
        return target.transformed(self.chain.base_from_global)


reach_of = lru_cache(maxsize=1024)(Reach)
