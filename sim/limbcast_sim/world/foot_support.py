"""Tells which feet stand on the floor or on the terrain."""

import math

import numpy as np
from numpy.typing import NDArray

from limbcast_shared.model.terrain import Terrain
from limbcast_shared.transforms import Array
from limbcast_sim.world.mjcf import FOOT_RADIUS

TOUCH_DISTANCE = 0.001
"""A foot that is this close (m) to a surface touches it."""
STEEPEST_SUPPORT = math.radians(60)
"""A foot that touches a steeper surface than this, such as a wall, does not stand on it."""


class FootSupport:
    """Holds a terrain's boxes as arrays, so that all are checked against all feet at once."""

    def __init__(self, terrain: Terrain) -> None:
        poses = np.reshape([box.world_from_box for box in terrain.boxes], (-1, 4, 4))
        self._rotations, self._centres = poses[:, :3, :3], poses[:, :3, 3]
        self._half_sizes = np.reshape([box.size for box in terrain.boxes], (-1, 1, 3)) / 2

    def are_supported(self, feet: Array) -> NDArray[np.bool_]:
        """Tell for each foot whether it stands on something.

        Args:
            feet: The centres (m) of the feet's balls in the world's frame, shaped (legs, 3).
        """
        reach = FOOT_RADIUS + TOUCH_DISTANCE
        on_floor = feet[:, 2] < reach
        if not len(self._centres):
            return on_floor
        # These are shaped (boxes, legs, 3), and are in each box's own coordinate frame. A gap leads
        # from the nearest point of the box to the foot's centre.
        in_box_frame = (feet - self._centres[:, None]) @ self._rotations
        gaps = in_box_frame - np.clip(in_box_frame, -self._half_sizes, self._half_sizes)
        distances = np.linalg.norm(gaps, axis=2)
        heights = np.einsum("blk,bk->bl", gaps, self._rotations[:, 2])
        on_box = (distances < reach) & (heights >= distances * math.cos(STEEPEST_SUPPORT))
        return np.asarray(on_floor | on_box.any(axis=0))
