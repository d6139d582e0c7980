"""The static stability margin: how far the centre of mass is inside the support polygon."""

import numpy as np

from limbcast_gaits.walker import Mask, Points
from limbcast_shared.transforms import Array

MIN_MARGIN = 0.010
"""The least that a plan may have. It covers the legs' own mass, which plans leave out."""


def margins(feet: Points, down: Mask) -> Array:
    """For feet (steps, legs) around a centre of mass at the origin; negative if it is outside."""
    start, end = feet[:, :, None], feet[:, None, :]
    length = np.abs(end - start)
    along = np.conj(end - start) / np.maximum(length, 1e-12)
    # An edge of the polygon joins two supporting feet and has all others on its left.
    left_of = (along[..., None] * (feet[:, None, None, :] - start[..., None])).imag
    is_edge = ((left_of > -1e-9) | ~down[:, None, None, :]).all(axis=-1)
    is_edge &= down[:, :, None] & down[:, None, :] & (length > 1e-9)
    inside = np.where(is_edge, (along * -start).imag, np.inf).min(axis=(1, 2))
    result: Array = np.where(np.isinf(inside), -np.abs(feet).max(axis=1), inside)
    return result
