"""Fits a plane to the places where the feet have stood."""

from typing import NamedTuple

import numpy as np

from limbcast_shared.transforms import Array

MIN_FOOTHOLD_SPREAD = 0.005
"""Footholds that lie this close (m, RMS) to one line do not tell how a plane tilts about it."""


class GroundPlane(NamedTuple):
    """The ground under the robot, as the plane that fits its footholds best.

    Attributes:
        normal: The unit vector that points up out of the plane, in the body's coordinate frame.
        height: How far (m) the body's centre is above the plane, along the normal.
    """

    normal: Array
    height: float


def fit_ground_plane(footholds: Array) -> GroundPlane | None:
    """Fit a plane by least squares, or give None if the footholds do not span one.

    Args:
        footholds: In the body's coordinate frame (m), shaped (count, 3).
    """
    if len(footholds) < 3:
        return None
    centroid = footholds.mean(axis=0)
    offsets = footholds - centroid
    # The normal is the direction in which the footholds vary least. The variances come sorted.
    variances, directions = np.linalg.eigh(offsets.T @ offsets / len(offsets))
    if variances[1] < MIN_FOOTHOLD_SPREAD**2:
        return None
    normal = directions[:, 0] if directions[2, 0] > 0 else -directions[:, 0]
    return GroundPlane(normal, float(-centroid @ normal))
