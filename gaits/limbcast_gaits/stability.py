"""The static stability margin: how far the centre of mass is inside the support polygon.

The support polygon is the convex hull of the feet on the ground, seen from above. A slow robot does
not tip while its centre of mass is over that polygon. Points are complex numbers, x + iy.
"""

import numpy as np

from limbcast_gaits.walker import Mask, PlanarPoints
from limbcast_shared.transforms import Array

MIN_MARGIN = 0.010
"""The least margin (m) of any plan. It covers the legs' own mass, which plans leave out."""


def stability_margins(feet: PlanarPoints, down: Mask) -> Array:
    """Give the distance (m) from the centre of mass to the nearest edge of the support polygon.

    Args:
        feet: The feet (m), shaped (steps, legs), around a centre of mass at the origin.
        down: Which of them are on the ground.

    Returns:
        One margin for each step. It is negative if the centre of mass is outside.
    """
    # Every ordered pair of feet is a candidate for an edge. The axes are (steps, start, end).
    start, end = feet[:, :, None], feet[:, None, :]
    length = np.abs(end - start)
    # Multiplying by this turns the line from start to end onto the x axis. The imaginary part of
    # the product is then the distance to the left of that line.
    onto_x_axis = np.conj(end - start) / np.maximum(length, 1e-12)
    # An edge of the polygon joins two supporting feet and has all others on its left.
    left_of = (onto_x_axis[..., None] * (feet[:, None, None, :] - start[..., None])).imag
    is_edge = ((left_of > -1e-9) | ~down[:, None, None, :]).all(axis=-1)
    is_edge &= down[:, :, None] & down[:, None, :] & (length > 1e-9)
    # The centre of mass is the origin, so `-start` leads from an edge's start to it.
    nearest_edge = np.where(is_edge, (onto_x_axis * -start).imag, np.inf).min(axis=(1, 2))
    # With fewer than two feet down there is no edge, and the margin is as bad as it can be.
    margins: Array = np.where(np.isinf(nearest_edge), -np.abs(feet).max(axis=1), nearest_edge)
    return margins
