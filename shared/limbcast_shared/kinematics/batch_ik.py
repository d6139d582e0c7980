"""The inverse kinematics of many legs for many points at once, to check whole walking plans.

It applies the formula of `three_joint_ik` to numpy arrays. A branch is one of that formula's four
solutions, such as with the knee above or below. Legs of four or five joints are passed on to
`long_leg_ik`, one leg at a time.
"""

from collections.abc import Sequence
from math import tau

import numpy as np

from limbcast_shared import transforms as tf
from limbcast_shared.kinematics.solver import IKSolver
from limbcast_shared.kinematics.three_joint_ik import BRANCHES, solve_arrays
from limbcast_shared.transforms import Array


class BatchIK:
    """Solves each leg on one fixed branch, since a walking leg must not flip its knee over."""

    def __init__(self, legs: Sequence[tuple[IKSolver, str, Array]]) -> None:
        """Prepare for some legs.

        Args:
            legs: For each leg, its solver, which must be `is_leg_shaped`; its branch; and the
                transform from the points' coordinate frame to the leg's base frame. All legs must
                have the same number of joints.
        """
        self._long_legs = [
            (solver.long_leg_ik, branch, base_from_points)
            for solver, branch, base_from_points in legs
            if solver.long_leg_ik is not None
        ]
        if self._long_legs:
            return
        transforms, geometries = [], []
        for solver, _, base_from_points in legs:
            assert solver.leg_ik is not None
            transforms.append(solver.leg_ik.yaw_from_base[:3] @ base_from_points)
            geometries.append(solver.leg_ik.geometry)
        # Split the legs' transforms into their four columns, each of shape (legs, 3).
        *self._axes, self._origins = np.array(transforms).transpose(2, 0, 1)
        self._geometry = np.array(geometries).T
        self._facing, self._bend_sign = np.array([BRANCHES[branch] for _, branch, _ in legs]).T
        self._lower = np.array([solver.chain.lower for solver, _, _ in legs])
        self._upper = np.array([solver.chain.upper for solver, _, _ in legs])

    def solve(self, points: Array) -> Array:
        """Find the joint angles (rad) for feet (m) of shape (..., legs, 3).

        Returns:
            An array of shape (..., legs, joints). All of a leg's angles are NaN where its branch
            does not reach its point within the joints' limits.
        """
        if self._long_legs:
            by_leg = [
                leg.solve(tf.transform_points(base_from_points, points[..., index, :]), branch)
                for index, (leg, branch, base_from_points) in enumerate(self._long_legs)
            ]
            return np.stack(by_leg, axis=-2)
        # Transform each point into its leg's yaw frame, in which the formula works.
        local = self._origins + sum(points[..., i, None] * self._axes[i] for i in range(3))
        x, y, z = local[..., 0], local[..., 1], local[..., 2]
        with np.errstate(invalid="ignore", over="ignore"):
            by_joint, _ = solve_arrays(self._geometry, x, y, z, self._facing, self._bend_sign)
        angles: Array = np.empty_like(local)
        angles[..., 0], angles[..., 1], angles[..., 2] = by_joint
        # Add or subtract whole turns, to bring each angle nearest to the middle of its range.
        angles -= tau * np.rint((angles - (self._lower + self._upper) / 2) / tau)
        angles[~((angles >= self._lower) & (angles <= self._upper)).all(axis=-1)] = np.nan
        return angles
