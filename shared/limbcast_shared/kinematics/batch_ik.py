"""The IK of many legs for many points at once, to check whole walking plans."""

from collections.abc import Sequence
from math import tau

import numpy as np

from limbcast_shared.kinematics.solver import IKSolver
from limbcast_shared.kinematics.three_joint_ik import BRANCHES
from limbcast_shared.transforms import Array


class BatchIK:
    """Each is solved on one branch."""

    def __init__(self, members: Sequence[tuple[IKSolver, str, Array]]) -> None:
        """Each member is a solver, its branch, and the map from the points' frame to its base."""
        turrets = [solver.leg_form for solver, _, _ in members if solver.leg_form]
        pairs = zip(turrets, members, strict=True)
        frames = np.array([turret.turret_from_base @ base for turret, (_, _, base) in pairs])
        self._axes, self._origins = frames[:, :3, :3].transpose(2, 0, 1), frames[:, :3, 3]
        self._facing, self._bent = np.array([BRANCHES[branch] for _, branch, _ in members]).T
        self._measures = np.array([turret.measures for turret in turrets]).T
        self._lower, self._upper = np.array([t.limits for t in turrets]).transpose(2, 0, 1)

    def solve(self, points: Array) -> Array:
        """Angles for points of shape (..., turrets, 3); NaN where a branch does not reach."""
        sideways, out0, down0, upper, fore, upper_angle, zero_bend, mirror = self._measures
        local = self._origins + sum(points[..., i, None] * self._axes[i] for i in range(3))
        x, y, z = local[..., 0], local[..., 1], local[..., 2]
        with np.errstate(invalid="ignore", over="ignore"):
            reach = self._facing * np.sqrt(x * x + y * y - sideways**2)
            out, down = reach - out0, -z - down0
            cosine = (out * out + down * down - upper * upper - fore * fore) / (2 * upper * fore)
            bend = self._bent * np.arccos(cosine)
        lean = np.arctan2(fore * np.sin(bend), upper + fore * cosine)
        angles: Array = np.empty_like(local)
        angles[..., 0] = np.arctan2(y, x) - np.arctan2(sideways, reach)
        angles[..., 1] = np.arctan2(down, out) - lean - upper_angle
        angles[..., 2] = mirror * (bend - zero_bend)
        angles -= tau * np.rint((angles - (self._lower + self._upper) / 2) / tau)
        angles[~((angles >= self._lower) & (angles <= self._upper)).all(axis=-1)] = np.nan
        return angles
