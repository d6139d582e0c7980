"""The shape of an arm's far end, for collision checks and for the simulator alike."""

import numpy as np

from limbcast_shared import transforms as tf
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.model.robot import Limb
from limbcast_shared.transforms import Array

BELLOWS = 0.006
"""How far a suction cup gives way."""
_THINNEST = 1 / 50  # Of its length: the radius of an arm whose file gives less, or none.
# Of the fingers' opening. Chosen.
_FINGER_RADIUS, _PALM_DEPTH, _OVERHANG = 1 / 12, 0.7, 0.05


class Hand:
    """In the tip's frame. The tip is the rim of a cup, or the point between two fingers."""

    def __init__(self, limb: Limb) -> None:
        tool, chain = limb.tool, Chain(limb)
        self.link_radius = max(limb.link_radius, chain.max_reach * _THINNEST)
        self.approach = np.array(limb.approach)
        self.opening = tool.opening if tool and tool.kind == "fingers" else 0.0
        self.finger_radius = self.opening * _FINGER_RADIUS
        axis = np.eye(3)[0 if abs(self.approach[1]) > 0.9 else 1]
        across = axis - (axis @ self.approach) * self.approach
        self.across: Array = across / np.linalg.norm(across)
        """The line on which the fingers close."""
        self.depth = self.opening * _PALM_DEPTH or BELLOWS * (tool is not None)
        """From the tip back to where the last link begins."""
        self.wrist: Array = -self.approach * (self.depth + self.link_radius)
        """The centre of the last link's round end."""
        last = tf.inverse(chain.last_from_tip)
        lines = [last[:3, 3], last[:3, :3] @ chain.axes[-1]]
        self.rolls = (
            not chain.is_prismatic[-1] and np.abs(np.cross(lines, self.approach)).max() < 1e-9
        )
        """Whether the last joint only turns the tool about its own axis."""
        self.hides_joint = self.rolls and last[:3, 3] @ self.approach > self.wrist @ self.approach
        """That joint's frame lies within the tool, so the link before it ends at the wrist too."""

    def finger(self, side: int) -> tuple[Array, Array]:
        """The ends of an open finger, for the sides -1 and 1."""
        aside = self.across * side * (self.opening / 2 + self.finger_radius)
        return aside - self.approach * self.depth, aside + self.approach * self.opening * _OVERHANG
