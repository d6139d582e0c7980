"""One limb as a kinematic chain: its forward kinematics, its Jacobian and its joint limits."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike

from limbcast_shared import transforms as tf
from limbcast_shared.errors import Unreachable
from limbcast_shared.model.robot import Joint, Limb
from limbcast_shared.transforms import Array


class Chain:
    """A limb's geometry as matrices, and its limits as arrays with one entry for each joint.

    Poses are 4 × 4 matrices in the limb's base frame, unless their name says global. Joint
    positions are in radians, or in metres for prismatic joints.

    Attributes:
        origins: Each joint's coordinate frame at position zero, in that of the link before it.
        last_from_tip: The pose of the foot or tool on the last link.
        axes: Each joint's unit axis, in its own coordinate frame.
        approach: The unit vector along which the tool points, in the tip's coordinate frame.
        lower, upper, speed, acceleration: The joints' limits.
        units: The size in SI units of the unit that users see for each joint: a degree, or a
            millimetre for a prismatic (sliding) joint.
    """

    def __init__(self, limb: Limb) -> None:
        self.name, self.joints = limb.name, limb.joints
        self.global_from_base = tf.from_rows(limb.mount)
        self.base_from_global = tf.inverse(self.global_from_base)
        self.origins = [tf.from_rows(joint.origin) for joint in limb.joints]
        self.last_from_tip = tf.from_rows(limb.tip)
        self.axes = np.array([joint.axis for joint in limb.joints])
        self.approach = np.array(limb.approach)
        self.lower = np.array([joint.lower for joint in limb.joints])
        self.upper = np.array([joint.upper for joint in limb.joints])
        self.speed = np.array([joint.speed for joint in limb.joints])
        self.acceleration = np.array([joint.acceleration for joint in limb.joints])
        self.is_prismatic = np.array([joint.prismatic for joint in limb.joints])
        self.units = np.array([joint.unit for joint in limb.joints])

    @cached_property
    def max_reach(self) -> float:
        """An upper bound (m) on the distance from the base to the tip."""
        links = sum(math.hypot(*link[:3, 3]) for link in [*self.origins, self.last_from_tip])
        return links + sum(max(-j.lower, j.upper) for j in self.joints if j.prismatic)

    def link_poses(self, positions: ArrayLike) -> list[Array]:
        """Give the pose of each link, whose origin is the joint that moves it, then the tip's."""
        transforms = self._joint_transforms(np.asarray(positions, float))
        return list(accumulate([*transforms, self.last_from_tip], np.dot))

    def tip_pose(self, positions: ArrayLike) -> Array:
        """Give the pose of the foot or tool, in the limb's base frame."""
        return self.link_poses(positions)[-1]

    def global_tip_pose(self, positions: ArrayLike) -> Array:
        """Give the pose of the foot or tool, in the global frame."""
        return self.global_from_base @ self.tip_pose(positions)

    def global_link_poses(self, path: Array) -> Array:
        """Give the `link_poses` along a whole path, in the global frame.

        Args:
            path: Joint positions, of shape (rows, joints).

        Returns:
            Poses of shape (rows, joints + 1, 4, 4).
        """
        by_joint = self._joint_transforms(path).swapaxes(0, 1)
        poses = accumulate([self.global_from_base, *by_joint, self.last_from_tip], np.matmul)
        return np.stack(list(poses)[1:], axis=1)

    def jacobian(self, positions: ArrayLike) -> Array:
        """Give the geometric Jacobian, of shape (6, joints), in the limb's base frame.

        It maps joint rates to the tip's linear velocity (rows 0 to 2) and its angular velocity.
        """
        return self.jacobian_from_poses(self.link_poses(positions))

    def jacobian_from_poses(self, link_poses: Sequence[Array] | Array) -> Array:
        """Give the Jacobian from poses that `link_poses` has already given, in their frame."""
        links = np.array(link_poses[:-1])
        axes = np.einsum("nij,nj->in", links[:, :3, :3], self.axes)
        revolute_velocities = tf.cross_columns(axes, (link_poses[-1][:3, 3] - links[:, :3, 3]).T)
        linear = np.where(self.is_prismatic, axes, revolute_velocities)
        return np.concatenate([linear, np.where(self.is_prismatic, 0.0, axes)])

    def limit_excess(self, positions: ArrayLike) -> Array:
        """Give how far each joint is beyond its limits. Inside them, the number is negative."""
        values = np.asarray(positions, float)
        return np.asarray(np.maximum(self.lower - values, values - self.upper))

    def limit_violation(self, positions: ArrayLike) -> Unreachable | None:
        """Make the error for the joint that is farthest beyond a limit, or give None if none is."""
        excess = self.limit_excess(positions)
        if excess.max() <= 0:
            return None
        index = int(excess.argmax())
        joint, value = self.joints[index], np.asarray(positions)[index]
        limit = joint.upper if value > joint.upper else joint.lower
        return Unreachable(
            f"joint limit: {joint.name} would need {format_position(joint, value)}, "
            f"{format_position(joint, excess[index], '.3g')} beyond its limit "
            f"of {format_position(joint, limit)}",
            limb=self.name,
            joint=joint.name,
            value=value,
            limit=limit,
        )

    def _joint_transforms(self, positions: Array) -> Array:
        """Give each link's pose in the link before it, for positions of shape (..., joints)."""
        constant, linear, quadratic = self._rodrigues_terms
        sine = np.where(self.is_prismatic, positions, np.sin(positions))[..., None, None]
        return np.asarray(
            constant + sine * linear + (1 - np.cos(positions))[..., None, None] * quadratic
        )

    @cached_property
    def _rodrigues_terms(self) -> tuple[Array, Array, Array]:
        """The three constant matrices of Rodrigues' rotation formula, for each joint.

        A joint at position q has the transform origin · (I + sin q · K + (1 − cos q) · K²), where K
        is its twist: for a revolute joint, the cross-product matrix of its axis. For a prismatic
        joint K² is zero, and q itself takes the place of sin q.
        """
        twists = np.zeros((len(self.joints), 4, 4))
        for twist, joint in zip(twists, self.joints, strict=True):
            x, y, z = joint.axis
            if joint.prismatic:
                twist[:3, 3] = x, y, z
            else:
                twist[:3, :3] = (0, -z, y), (z, 0, -x), (-y, x, 0)
        origins = np.array(self.origins)
        return origins, origins @ twists, origins @ twists @ twists


def format_position(joint: Joint, value: float, spec: str = ".1f") -> str:
    """Write a joint's position (rad or m) for a person, as "12.5°" or "12.5 mm"."""
    return f"{value * 1000:{spec}} mm" if joint.prismatic else f"{math.degrees(value):{spec}}°"
