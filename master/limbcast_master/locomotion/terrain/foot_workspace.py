"""How high and how low a foot can go, as a small table that is quick to look up.

Points are in the body frame (m). A foot's *radius* is its distance from the hip, seen from above.
A leg's first joint turns about the vertical, so the heights that it reaches depend on the radius
alone.
"""

import numpy as np

from limbcast_gaits.walker import Mask, Walker, from_planar, joints_of, legs_of, to_planar
from limbcast_shared.transforms import Array

_RADII = np.linspace(0.6, 1.4, 25)  # The table's radii, as multiples of the stance's.
_STANCE_ROW = len(_RADII) // 2
# A lifted foot may go outward up to this row, 13 % of its radius, where it can rise higher.
_FLARED_ROW = _STANCE_ROW + 4
_HEIGHT_COUNT = 100  # How many heights are tried at each radius.
_MARGIN = 0.003  # Metres that a foot keeps from the edge of its reach.
_MAX_BEARING_SHARE = 0.9  # A foot stays within this share of its first joint's range.
_FOOT_SPEED_SHARE = 0.4  # A foot's mean speed, as a share of what its slowest joint could give it.


class FootWorkspace:
    """The reach of one leg.

    Attributes:
        lowest: The lowest z of the foot, straight below its place in the stance.
        highest: Likewise its highest z.
        highest_in_swing: Its highest z if it may also move outward a little.
        speed: The mean speed (m/s) at which the foot can be swung.
    """

    def __init__(self, walker: Walker, index: int, heights: Array, reached: Mask) -> None:
        """Use `foot_workspaces`. `reached` has a row for each of `_RADII`, over `heights`."""
        leg = legs_of(walker)[index]
        self._hip = complex(to_planar(leg.hip))
        self._outward = complex(to_planar(walker.stance[index])) - self._hip
        self._max_bearing = _MAX_BEARING_SHARE * (leg.chain.upper[0] - leg.chain.lower[0]) / 2
        self.speed = _FOOT_SPEED_SHARE * float(leg.chain.speed.min()) * abs(self._outward)

        # Only the lowest unbroken run of heights counts at each radius.
        has_begun = np.maximum.accumulate(reached, axis=1)
        run = reached & ~np.maximum.accumulate(has_begun & ~reached, axis=1)
        rows = run.any(axis=1)
        lows = np.where(run, heights, np.inf).min(axis=1) + _MARGIN
        highs = np.where(run, heights, -np.inf).max(axis=1) - _MARGIN
        self.lowest, self.highest = float(lows[_STANCE_ROW]), float(highs[_STANCE_ROW])
        self.highest_in_swing = min(float(highs[: _FLARED_ROW + 1].max()), float(leg.hip[2]))
        self._radii, self._lows = _RADII[rows] * abs(self._outward), lows[rows]
        self._highs = np.maximum.accumulate(highs[rows])

    @property
    def travel(self) -> float:
        """The foot's vertical range (m) at its place in the stance."""
        return self.highest - self.lowest

    def lowest_below(self, point: Array) -> float:
        """Give the lowest z that the foot reaches straight below a point."""
        return float(np.interp(abs(to_planar(point) - self._hip), self._radii, self._lows))

    def clamp(self, points: Array) -> Array:
        """Bring points (..., 3) within reach. One that is too high first moves outward."""
        from_hip = to_planar(points) - self._hip
        heights = np.minimum(points[..., 2], self.highest_in_swing)
        least_radii = np.interp(heights, self._highs, self._radii)
        radii = np.minimum(np.maximum(np.abs(from_hip), least_radii), self._radii[-1])
        bearings = np.clip(
            np.angle(from_hip / self._outward), -self._max_bearing, self._max_bearing
        )
        directions = np.exp(1j * bearings) * self._outward / abs(self._outward)
        heights = np.maximum(heights, np.interp(radii, self._radii, self._lows))
        return from_planar(self._hip + radii * directions, heights)


def foot_workspaces(walker: Walker) -> list[FootWorkspace]:
    """Tabulate the reach of each leg, in the order of `walker.names`."""
    legs = legs_of(walker)
    hips = np.array([leg.hip for leg in legs])
    reach = max(leg.chain.max_reach for leg in legs)
    heights = np.linspace(hips[:, 2].min() - reach, hips[:, 2].max(), _HEIGHT_COUNT)
    places = to_planar(hips) + _RADII[:, None] * to_planar(walker.stance - hips)
    grid = from_planar(places[:, None], heights[:, None])  # Shaped (radii, heights, legs, 3).
    reached = ~np.isnan(joints_of(walker, grid, np.zeros(6))[..., 0])
    return [FootWorkspace(walker, leg, heights, reached[..., leg]) for leg in range(len(legs))]
