"""Forward kinematics of one limb."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike

from limbcast_shared import transforms as tf
from limbcast_shared.model.robot import Joint, Limb
from limbcast_shared.transforms import Array


class Chain:
    """A limb's geometry as matrices. Poses are in the limb's base frame unless named global."""

    def __init__(self, limb: Limb) -> None:
        self.joints = limb.joints
        self.global_from_base = tf.from_rows(limb.mount)
        self.base_from_global = tf.inverse(self.global_from_base)
        self.origins = [tf.from_rows(joint.origin) for joint in limb.joints]
        self.last_from_tip = tf.from_rows(limb.tip)
        self.lower = np.array([joint.lower for joint in limb.joints])
        self.upper = np.array([joint.upper for joint in limb.joints])
        self.speed = np.array([joint.speed for joint in limb.joints])
        self.acceleration = np.array([joint.acceleration for joint in limb.joints])
        self.is_prismatic = np.array([joint.prismatic for joint in limb.joints])
        self.units = np.array([joint.unit for joint in limb.joints])
        """One degree in radians for each turning joint, or one millimetre in metres."""
        self.axes = np.array([joint.axis for joint in limb.joints])
        self.approach = np.array(limb.approach)

    @cached_property
    def max_reach(self) -> float:
        """No point that the tip reaches is farther than this from the base."""
        links = sum(math.hypot(*link[:3, 3]) for link in [*self.origins, self.last_from_tip])
        return links + sum(max(-j.lower, j.upper) for j in self.joints if j.prismatic)

    def link_poses(self, positions: ArrayLike) -> list[Array]:
        """Each joint's moved frame, then the tip's."""
        steps = self._steps(np.asarray(positions, float))
        return list(accumulate([*steps, self.last_from_tip], np.dot))

    def tip_pose(self, positions: ArrayLike) -> Array:
        return self.link_poses(positions)[-1]

    def global_tip_pose(self, positions: ArrayLike) -> Array:
        return self.global_from_base @ self.tip_pose(positions)

    def global_link_poses(self, path: Array) -> Array:
        """Global `frames` for many rows of positions: shape (rows, joints + 1, 4, 4)."""
        steps = [self.global_from_base, *self._steps(path).swapaxes(0, 1), self.last_from_tip]
        return np.stack(list(accumulate(steps, np.matmul))[1:], axis=1)

    def _steps(self, positions: Array) -> Array:
        """Each joint's moved frame in the one before it, by Rodrigues' formula."""
        still, first, second = self._terms
        along = np.where(self.is_prismatic, positions, np.sin(positions))[..., None, None]
        steps: Array = still + along * first + (1 - np.cos(positions))[..., None, None] * second
        return steps

    @cached_property
    def _terms(self) -> tuple[Array, Array, Array]:
        twists = np.zeros((len(self.joints), 4, 4))
        for twist, joint in zip(twists, self.joints, strict=True):
            x, y, z = joint.axis
            if joint.prismatic:
                twist[:3, 3] = x, y, z
            else:
                twist[:3, :3] = (0, -z, y), (z, 0, -x), (-y, x, 0)
        origins = np.array(self.origins)
        return origins, origins @ twists, origins @ twists @ twists

    def jacobian(self, positions: ArrayLike) -> Array:
        """The geometric Jacobian: the tip's velocity (rows 0-2) and spin (3-5) per joint rate."""
        return self.jacobian_from_poses(self.link_poses(positions))

    def jacobian_from_poses(self, frames: Sequence[Array] | Array) -> Array:
        """The same, where the `frames` are at hand."""
        moved = np.array(frames[:-1])
        axes = np.einsum("nij,nj->in", moved[:, :3, :3], self.axes)
        (a, b, c), (x, y, z) = axes, (frames[-1][:3, 3] - moved[:, :3, 3]).T
        swept = np.array([b * z - c * y, c * x - a * z, a * y - b * x])
        return np.concatenate([np.where(self.is_prismatic, axes, swept), axes * ~self.is_prismatic])

    def limit_excess(self, positions: ArrayLike) -> Array:
        """How far each joint is beyond its limits; negative inside them."""
        values = np.asarray(positions, float)
        beyond: Array = np.maximum(self.lower - values, values - self.upper)
        return beyond

    def limit_violation(self, positions: ArrayLike) -> str | None:
        """Names the joint that is farthest beyond a limit, if one is."""
        excess = self.limit_excess(positions)
        if excess.max() <= 0:
            return None
        index = int(excess.argmax())
        joint, value = self.joints[index], np.asarray(positions)[index]
        limit = joint.upper if value > joint.upper else joint.lower
        return (
            f"joint limit: {joint.name} would need {format_position(joint, value)}, "
            f"{format_position(joint, excess[index], '.3g')} beyond its limit "
            f"of {format_position(joint, limit)}"
        )


def format_position(joint: Joint, value: float, form: str = ".1f") -> str:
    """A joint's position as builders read it."""
    return f"{value * 1000:{form}} mm" if joint.prismatic else f"{math.degrees(value):{form}}°"
