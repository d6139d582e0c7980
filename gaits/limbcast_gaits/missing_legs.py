"""A stance for the legs that are left, when one has been lost."""

import numpy as np

from limbcast_gaits.feasibility import CLEARANCE
from limbcast_gaits.stability import margins
from limbcast_gaits.walker import Points, Walker, flat, legs_of, raised, rearranged
from limbcast_shared.errors import Refused
from limbcast_shared.transforms import Array

# Lengths here are shares of a leg's reach from hip to foot, seen from above.
_FARTHEST = 0.6
_STROKE_ROOM = (0.3, 0.12)  # What must stay reachable around a foot, along x and along y.
_ENOUGH = 0.5  # With this margin under any one lifted leg, the feet move no farther.
_SOFTNESS = 0.05


def without(walker: Walker, lost: list[str], rise: float) -> Walker:
    """The other legs, moved so that any one of them can be lifted. The body is `rise` higher."""
    legs = [leg for leg in legs_of(walker) if leg.name not in lost]
    if len(legs) < 4:
        raise Refused(f"a statically stable walk takes four legs, and only {len(legs)} are left")
    home = np.array([leg.stance for leg in legs]) - (0, 0, rise)
    lame = rearranged(walker, legs, home)
    reach = float(np.abs(flat(home - [leg.hip for leg in legs])).mean())
    offsets = np.linspace(-_FARTHEST, _FARTHEST, 13) * reach
    places = flat(home) + (offsets[:, None] + 1j * offsets).reshape(-1, 1)
    room = reach * np.outer([1, -1], np.multiply(_STROKE_ROOM, [1, 1j])).ravel()
    usable = np.min(lame.reaches(raised(places + room[:, None, None], home[:, 2])), axis=0)

    # Each foot in turn takes its best place, the others standing still.
    feet = flat(home)
    for leg in list(range(len(legs))) * 3:
        options = np.tile(feet, (len(places) + 1, 1))
        options[1:, leg] = places[:, leg]
        gaps = np.abs(np.delete(options, leg, axis=1) - options[:, leg, None]).min(axis=1)
        options = options[np.append(True, usable[:, leg] & (gaps[1:] > 2.5 * CLEARANCE))]
        effort = (np.abs(options - flat(home)) ** 2).sum(axis=1) / reach**2
        feet = options[np.argmax(_worst_margin(options, reach) - 0.05 * effort)]
    return rearranged(walker, legs, raised(feet, home[:, 2]))


def _worst_margin(stances: Points, reach: float) -> Array:
    """Over all single lifts; a soft minimum, so that mending the second worst counts too."""
    count = stances.shape[1]
    down = np.tile(~np.eye(count, dtype=bool), (len(stances), 1))
    each = margins(np.repeat(stances, count, axis=0), down).reshape(-1, count) / reach
    soft: Array = -_SOFTNESS * np.log(np.exp(-each / _SOFTNESS).sum(axis=1))
    return np.minimum(soft, _ENOUGH)
