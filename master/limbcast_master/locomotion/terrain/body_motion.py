"""How the body moves over the next steps, and so where points on the ground appear to go."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from limbcast_gaits.body_path import BodyPath
from limbcast_gaits.walker import (
    PlanarPoints,
    from_planar,
    to_body_frame,
    to_planar,
    to_walking_frame,
)
from limbcast_shared.transforms import Array


@dataclass(frozen=True, eq=False)
class BodyMotion:
    """How the body moves in each step of a forecast, away from where it is at the first.

    Attributes:
        turns: The ground's turn in the walking frame, as a complex number of length 1.
        shifts: Its shift after that turn (m).
        postures: The plan's postures.
        levelling: The height and tilt that the stepper adds, as more postures.
    """

    turns: PlanarPoints
    shifts: Array
    postures: Array
    levelling: Array

    @classmethod
    def along_plan(cls, feet: Array, postures: Array, progress: Array) -> Self:
        """Give the motion that a plan makes, with no levelling.

        Args:
            feet: The plan's next feet (m) in the walking frame, shaped (steps, legs, 3).
            postures: Its postures, shaped (steps, 6).
            progress: For each step of the forecast, how many of the plan's steps have been made.
        """
        path, steps = BodyPath(feet), np.arange(len(feet))
        # Two spots on the ground, a metre apart, show its shift and its turn.
        origins, units = (path.ground.path_of(spot, 0, len(feet) - 1) for spot in (0, 1))
        rises = np.interp(progress, steps, path.floor - path.floor[0])
        return cls(
            turns=np.interp(progress, steps, units - origins),
            shifts=from_planar(np.interp(progress, steps, origins), rises),
            postures=np.column_stack([np.interp(progress, steps, part) for part in postures.T]),
            levelling=np.zeros((len(progress), postures.shape[1])),
        )

    def carry(self, points: Array, steps: slice = slice(None)) -> Array:
        """Move points on the ground (steps, count, 3) from the first body frame to each step's."""
        walking = to_walking_frame(points, self.postures[0])
        turned = from_planar(to_planar(walking) * self.turns[steps, None], walking[..., 2])
        levelled = to_body_frame(turned + self.shifts[steps, None], self.levelling[steps])
        return to_body_frame(levelled, self.postures[steps])
