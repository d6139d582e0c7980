"""What inverse kinematics is asked for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from limbcast_shared import transforms as tf
from limbcast_shared.errors import BadInput
from limbcast_shared.model.tracking import TrackingTask
from limbcast_shared.transforms import Array

EXACT = 1e-9
"""Metres and radians within which a solution reaches its target."""
ROUNDING = 1e-5
"""Near a singularity, rounding may leave a joint this far off."""
TYPED_ANGLE_TOLERANCE = math.radians(0.02)
"""The slack for an orientation that a person has typed, and so rounded."""
TYPED_POSITION_TOLERANCE = 1e-5
"""The metres by which the tip may miss a point that a person has typed, and so rounded."""


@dataclass(frozen=True, eq=False)
class Target:
    """A point for the tip, with a whole orientation, a direction for the tool, or neither."""

    point: Array
    rotation: Array | None = None
    approach: Array | None = None
    """A unit vector."""
    angle_tolerance: float = EXACT
    """By how much an arm of few joints, or a straight wrist, may miss the orientation."""
    position_tolerance: float = 0.0
    """The metres by which the tip may miss the point, on a branch that cannot meet it exactly."""

    @classmethod
    def from_pose(cls, pose: Array, angle_tolerance: float = EXACT) -> Self:
        return cls(pose[:3, 3], pose[:3, :3], angle_tolerance=angle_tolerance)

    def transformed(self, new_from_old: Array) -> "Target":
        turn = new_from_old[:3, :3]
        return Target(
            tf.transform_points(new_from_old, self.point),
            None if self.rotation is None else turn @ self.rotation,
            None if self.approach is None else turn @ self.approach,
            self.angle_tolerance,
            self.position_tolerance,
        )

    def error(self, pose: Array, tool_axis: Array) -> Array:
        """The shift and the turn that would take a pose to this target."""
        turn = np.zeros(3)
        if self.rotation is not None:
            turn = tf.to_rotation_vector(self.rotation @ pose[:3, :3].T)
        elif self.approach is not None:
            pointing = pose[:3, :3] @ tool_axis
            (a, b, c), (x, y, z) = pointing.tolist(), self.approach.tolist()
            normal = np.array([b * z - c * y, c * x - a * z, a * y - b * x])
            size = math.hypot(*normal)
            angle = math.atan2(size, pointing @ self.approach)
            # Pointing exactly the wrong way, any square axis will do.
            turn = angle * (normal / size if size else np.linalg.svd(pointing[None])[2][1])
        return np.concatenate([self.point - pose[:3, 3], turn])

    def task_jacobian(self, jacobian: Array, pose: Array, tool_axis: Array) -> Array:
        """The Jacobian at a pose, without the spin that this target does not care about."""
        if self.rotation is not None:
            return jacobian
        kept = jacobian.copy()
        if self.approach is None:
            kept[3:] = 0
        else:
            pointing = pose[:3, :3] @ tool_axis
            kept[3:] -= pointing[:, None] * (pointing @ jacobian[3:])
        return kept


def task_target(
    task: TrackingTask, pose: Array, tool_axis: Array, angle_tolerance: float = EXACT
) -> Target:
    """The part of a pose that counts for a tracking task."""
    rotation = pose[:3, :3]
    approach = rotation @ tool_axis if task == "level" else None
    return Target(pose[:3, 3], rotation if task == "pose" else None, approach, angle_tolerance)


def typed_target(
    xyz: Sequence[float], rpy: Sequence[float] | None, approach: Sequence[float] | None
) -> Target:
    """The target that a user gives as a point with angles, with a direction, or alone."""
    if rpy is not None and approach is not None:
        raise BadInput("give rpy or approach, not both")
    if approach is not None and not math.hypot(*approach):
        raise BadInput("approach needs a direction, such as 0,0,-1 for down")
    return Target(
        np.array(xyz, float),
        None if rpy is None else tf.from_xyz_rpy(xyz, rpy)[:3, :3],
        None if approach is None else np.divide(approach, math.hypot(*approach)),
        TYPED_ANGLE_TOLERANCE,
        TYPED_POSITION_TOLERANCE,
    )
