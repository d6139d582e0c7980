"""Finds a stance for the legs that are left, when a walker has to do without some.

Such a walker lifts one leg at a time. So a stance is rated by its worst stability margin with any
one leg lifted, less a cost for moving feet from their usual places. The search is coordinate
ascent: each foot in turn takes the best place on a grid, while the others stand still.

Points seen from above are complex numbers, x + iy.
"""

import numpy as np

from limbcast_gaits.feasibility import CLEARANCE
from limbcast_gaits.stability import stability_margins
from limbcast_gaits.walker import (
    PlanarPoints,
    Walker,
    from_planar,
    legs_of,
    mass_centre_of,
    to_planar,
    with_legs,
)
from limbcast_shared.errors import Refused
from limbcast_shared.transforms import Array

# These lengths are shares of a leg's reach from hip to foot, seen from above.
_MAX_FOOT_SHIFT = 0.6  # How far along x and along y a foot may move from its usual place.
_STROKE_ROOM = np.array([0.3, 0.12j, -0.3, -0.12j])  # What must stay reachable around a foot.
_AMPLE_MARGIN = 0.5  # With this margin under any one lifted leg, the feet move no farther.
_SOFT_MIN_WIDTH = 0.05  # A margin within about this of the worst one also counts in the rating.

_GRID_SIZE = 13  # How many places along x, and along y, are tried for each foot.
_SWEEPS = 3  # How often each foot gets its turn.
_MIN_FOOT_GAP = 2.5 * CLEARANCE  # Metres between two feet at rest, which leaves room to step.
_SHIFT_COST = 0.05  # The margin that a foot must gain, for each squared reach that it moves.


def without_legs(walker: Walker, missing: list[str], rise: float) -> Walker:
    """Give a walker of the other legs, whose feet stand so that any one of them can be lifted.

    Args:
        walker: The walker with all its legs.
        missing: The names of the legs to leave out.
        rise: How much higher (m) the body is to be carried.

    Raises:
        Refused: Fewer than four legs are left.
    """
    legs = [leg for leg in legs_of(walker) if leg.name not in missing]
    if len(legs) < 4:
        raise Refused(f"a statically stable walk takes four legs, and only {len(legs)} are left")
    usual_stance = np.array([leg.stance for leg in legs]) - (0, 0, rise)
    reach = float(np.abs(to_planar(usual_stance - [leg.hip for leg in legs])).mean())
    offsets = np.linspace(-_MAX_FOOT_SHIFT, _MAX_FOOT_SHIFT, _GRID_SIZE) * reach
    # The grid around each usual place, shaped (grid points, legs).
    places = to_planar(usual_stance) + (offsets[:, None] + 1j * offsets).reshape(-1, 1)
    stroke_ends = from_planar(places + reach * _STROKE_ROOM[:, None, None], usual_stance[:, 2])
    has_room = np.all(with_legs(walker, legs, usual_stance).reaches(stroke_ends), axis=0)

    # Each foot in turn takes its best place, while the others stand still.
    feet = to_planar(usual_stance)
    for leg in list(range(len(legs))) * _SWEEPS:
        stances = np.tile(feet, (len(places) + 1, 1))  # The first leaves the foot where it is.
        stances[1:, leg] = places[:, leg]
        gaps = np.abs(np.delete(stances, leg, axis=1) - stances[:, leg, None]).min(axis=1)
        stances = stances[np.append(True, has_room[:, leg] & (gaps[1:] > _MIN_FOOT_GAP))]
        squared_shifts = (np.abs(stances - to_planar(usual_stance)) ** 2).sum(axis=1) / reach**2
        margins = _worst_margins(stances - complex(*mass_centre_of(walker).point[:2]), reach)
        feet = stances[np.argmax(margins - _SHIFT_COST * squared_shifts)]
    return with_legs(walker, legs, from_planar(feet, usual_stance[:, 2]))


def _worst_margins(stances: PlanarPoints, reach: float) -> Array:
    """Give each stance's least margin with any one leg lifted, as a share of the reach.

    It is a soft minimum (log-sum-exp), so that improving the second worst margin counts too.
    """
    count = stances.shape[1]
    down = np.tile(~np.eye(count, dtype=bool), (len(stances), 1))
    margins = stability_margins(np.repeat(stances, count, axis=0), down).reshape(-1, count) / reach
    soft_min: Array = -_SOFT_MIN_WIDTH * np.log(np.exp(-margins / _SOFT_MIN_WIDTH).sum(axis=1))
    return np.minimum(soft_min, _AMPLE_MARGIN)
