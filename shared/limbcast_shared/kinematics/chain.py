"""Forward kinematics of one limb."""

import math

import numpy as np
from numpy.typing import ArrayLike

from limbcast_shared import transforms as tf
from limbcast_shared.robot import Limb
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

    @property
    def length(self) -> float:
        """No point that the tip reaches is farther than this from the base."""
        links = sum(math.hypot(*link[:3, 3]) for link in [*self.origins, self.last_from_tip])
        return links + sum(max(-j.lower, j.upper) for j in self.joints if j.prismatic)

    def frames(self, positions: ArrayLike) -> list[Array]:
        """Each joint's moved frame, then the tip's."""
        frames, frame = [], np.eye(4)
        values = np.asarray(positions, float).tolist()
        for joint, origin, value in zip(self.joints, self.origins, values, strict=True):
            if joint.prismatic:
                frame = frame @ origin @ tf.translation(np.multiply(joint.axis, value))
            else:
                frame = frame @ origin @ tf.rotation(joint.axis, value)
            frames.append(frame)
        return [*frames, frame @ self.last_from_tip]

    def tip(self, positions: ArrayLike) -> Array:
        return self.frames(positions)[-1]

    def global_tip(self, positions: ArrayLike) -> Array:
        return self.global_from_base @ self.tip(positions)
