"""What inverse kinematics is asked for (`Target`), and what it answers (`Solution`).

The tip is a limb's foot or tool. A target may be in any coordinate frame, but the solvers need it
in the limb's base frame.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from limbcast_shared import transforms as tf
from limbcast_shared.errors import BadInput
from limbcast_shared.model.tracking import TrackingTask
from limbcast_shared.transforms import Array

EXACT = 1e-9
"""The metres and radians within which a solution counts as reaching its target exactly."""
JOINT_ROUNDING = 1e-5
"""Near a singularity, floating-point rounding may leave a joint this many radians off."""
TYPED_ANGLE_TOLERANCE = math.radians(0.02)
"""The `angle_tolerance` for an orientation that a person has typed, and so rounded."""
TYPED_POSITION_TOLERANCE = 1e-5
"""The `position_tolerance` (m) for a point that a person has typed, and so rounded."""


class Solution(NamedTuple):
    """One way to reach a target.

    Attributes:
        joints: Each joint's position, in radians, or in metres if it slides.
        branch: The name of the configuration, such as "facing-above".
    """

    joints: tuple[float, ...]
    branch: str


@dataclass(frozen=True, eq=False)
class Target:
    """A point for the tip, with a whole orientation, a direction for the tool, or neither.

    Attributes:
        point: Where the tip is to be (m).
        rotation: The tip's orientation, as a 3 × 3 matrix.
        approach: The unit vector along which the tool is to point. It may roll about that.
        angle_tolerance: The width (rad) of the band in which the orientation must lie, so it may be
            missed by half of this. It matters only for an arm with too few joints to take every
            orientation, and at the singularity of a straight wrist.
        position_tolerance: By how much (m) the tip may miss the point, on a branch that cannot
            reach it exactly.
    """

    point: Array
    rotation: Array | None = None
    approach: Array | None = None
    angle_tolerance: float = EXACT
    position_tolerance: float = 0.0

    @classmethod
    def from_pose(cls, pose: Array, angle_tolerance: float = EXACT) -> Self:
        """Make the target for a whole pose, which is a 4 × 4 matrix."""
        return cls(pose[:3, 3], pose[:3, :3], angle_tolerance=angle_tolerance)

    def transformed(self, new_from_old: Array) -> "Target":
        """Give the same target in another coordinate frame."""
        rotation = new_from_old[:3, :3]
        return Target(
            tf.transform_points(new_from_old, self.point),
            None if self.rotation is None else rotation @ self.rotation,
            None if self.approach is None else rotation @ self.approach,
            self.angle_tolerance,
            self.position_tolerance,
        )

    def error(self, pose: Array, tool_axis: Array) -> Array:
        """Give the motion that would take the tip to this target.

        Args:
            pose: The tip's pose, in the target's coordinate frame.
            tool_axis: The direction in which the tool points, in the tip's coordinate frame.

        Returns:
            Six numbers: a translation (m), then a rotation vector (rad).
        """
        rotation_vector = np.zeros(3)
        if self.rotation is not None:
            rotation_vector = tf.to_rotation_vector(self.rotation @ pose[:3, :3].T)
        elif self.approach is not None:
            pointing = pose[:3, :3] @ tool_axis
            normal = tf.cross_columns(pointing, self.approach)
            sine = math.hypot(*normal)
            # If the tool points exactly the wrong way, any perpendicular axis will do, and the SVD
            # gives one.
            axis = normal / sine if sine else np.linalg.svd(pointing[None])[2][1]
            rotation_vector = math.atan2(sine, pointing @ self.approach) * axis
        return np.concatenate([self.point - pose[:3, 3], rotation_vector])

    def task_jacobian(self, jacobian: Array, pose: Array, tool_axis: Array) -> Array:
        """Take out of a Jacobian the angular velocity that this target does not care about.

        Args:
            jacobian: The chain's Jacobian, of shape (6, joints).
            pose, tool_axis: As for `error`.
        """
        if self.rotation is not None:
            return jacobian
        reduced = jacobian.copy()
        if self.approach is None:
            reduced[3:] = 0
        else:
            pointing = pose[:3, :3] @ tool_axis
            # Rolling about the tool's own axis does not change its direction.
            reduced[3:] -= pointing[:, None] * (pointing @ jacobian[3:])
        return reduced


def task_target(
    task: TrackingTask, pose: Array, tool_axis: Array, angle_tolerance: float = EXACT
) -> Target:
    """Make a target from the part of a pose that counts for a tracking task.

    Args:
        task: With "pose" all of it counts, and with "level" the point and the tool's direction.
            With any other task, only the point counts.
        pose: A 4 × 4 matrix.
        tool_axis: The direction in which the tool points, in the tip's coordinate frame.
        angle_tolerance: As in `Target`.
    """
    rotation = pose[:3, :3]
    approach = rotation @ tool_axis if task == "level" else None
    return Target(pose[:3, 3], rotation if task == "pose" else None, approach, angle_tolerance)


def typed_target(
    xyz: Sequence[float], rpy: Sequence[float] | None, approach: Sequence[float] | None
) -> Target:
    """Make a target from a user's numbers, with room for their rounding.

    Args:
        xyz: The point (m).
        rpy: Roll, pitch and yaw (rad), if the whole orientation matters.
        approach: A vector of any length, if only the tool's direction matters.

    Raises:
        BadInput: Both `rpy` and `approach` are given, or `approach` is zero.
    """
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


def default_rpy(task: TrackingTask, tip_pose: Array, approach: Array) -> tuple[float, float, float]:
    """Choose the orientation to track for targets that have none.

    Args:
        task: For `level`, the tool is turned to point straight up or down, whichever is nearer.
            Otherwise it keeps its orientation.
        tip_pose: The tool's present pose, in the global frame.
        approach: The direction in which the tool points, in its own coordinate frame.

    Returns:
        Roll, pitch and yaw (rad) in the global frame.
    """
    x, y, z = tip_pose[:3, :3] @ approach
    if task == "level" and (sideways := math.hypot(x, y)):
        tilt = math.copysign(math.atan2(sideways, abs(z)), z)
        tip_pose = tf.rotation((y / sideways, -x / sideways, 0), tilt) @ tip_pose
    return tf.to_rpy(tip_pose)
