"""Works out from the feet alone which of them are on the ground, and how they move the body.

Everything is in the walking frame, whose origin is the centre of the level body. In it the body
stands still and the ground moves. The lowest feet are taken to be on the ground. They move with it,
so the turn and shift that best fit their motion are the ground's, and whatever is left over is
slip.

Points seen from above are complex numbers, x + iy (m). Multiplying by exp(iθ) turns them by θ. A
step is 20 ms.
"""

from typing import NamedTuple

import numpy as np

from limbcast_gaits.cycle import STEP
from limbcast_gaits.walker import Mask, PlanarPoints, Velocity, to_planar
from limbcast_shared.transforms import Array

_CONTACT_HEIGHT = 1e-6  # Metres. A foot this close to the lowest one is on the ground.


def on_ground(feet: Array) -> Mask:
    """Tell for each of the feet (..., legs, 3) whether it is as low as the lowest one."""
    down: Mask = feet[..., 2] < feet[..., 2].min(axis=-1, keepdims=True) + _CONTACT_HEIGHT
    return down


class GroundMotion:
    """How the ground moves under the body.

    Attributes:
        turns: Step k first turns the ground about the body's centre by `turns[k]` (rad).
        shifts: It then shifts the ground by `shifts[k]` (m).
    """

    def __init__(self, turns: Array, shifts: PlanarPoints) -> None:
        self.turns, self.shifts = turns, shifts
        # After k steps, the spot that began at p is at `_total_turn[k] * (p + _total_shift[k])`.
        self._total_turn = np.exp(1j * np.concatenate([[0], np.cumsum(turns)]))
        self._total_shift = np.concatenate([[0], np.cumsum(shifts / self._total_turn[1:])])

    def spot_under(self, point: complex, step: int) -> complex:
        """Give the spot on the ground that lies under `point` at `step`, as it lay at step 0."""
        return complex(point / self._total_turn[step] - self._total_shift[step])

    def path_of(self, spot: complex, first: int, last: int) -> PlanarPoints:
        """Give the places of a spot on the ground, at each step from `first` to `last`."""
        span = slice(first, last + 1)
        points: PlanarPoints = self._total_turn[span] * (spot + self._total_shift[span])
        return points

    def mean_body_velocity(self) -> Velocity:
        """Give the body's mean velocity, which is the opposite of the ground's."""
        # In a turn a step's shift is the chord of an arc, so half the turn is taken out of it.
        linear = -(self.shifts * np.exp(-0.5j * self.turns)).mean() / STEP
        return Velocity(float(linear.real), float(linear.imag), float(-self.turns.mean() / STEP))


class Swing(NamedTuple):
    """A foot's last step on the ground before it swings, and its first step there afterwards."""

    lift_off: int
    touch_down: int


class BodyPath:
    """What follows from a sequence of foot positions that is shaped (steps, legs, 3).

    Attributes:
        points: The feet seen from above, shaped (steps, legs).
        floor: The z of the ground (m) at each step.
        heights: Each foot's height above the ground (m).
        down: Whether each foot is on the ground.
        planted: Whether each foot stays on the ground from one step to the next.
        ground: The rigid motion that best fits the planted feet.
        slip: How far each planted foot slides (m) from one step to the next.
    """

    def __init__(self, feet: Array) -> None:
        self.points = to_planar(feet)
        self.floor: Array = feet[..., 2].min(axis=1)
        self.heights: Array = feet[..., 2] - self.floor[:, None]
        self.down = on_ground(feet)
        self.planted: Mask = self.down[:-1] & self.down[1:]

        # A least-squares fit in the plane gives the turn about the centroid, and then the shift.
        before, after = self.points[:-1], self.points[1:]
        weights = self.planted / np.maximum(self.planted.sum(axis=1, keepdims=True), 1)
        centre_before = (weights * before).sum(axis=1, keepdims=True)
        centre_after = (weights * after).sum(axis=1, keepdims=True)
        correlation = weights * np.conj(before - centre_before) * (after - centre_after)
        turns = np.angle(correlation.sum(axis=1))
        rotations = np.exp(1j * turns)[:, None]
        shifts = centre_after - rotations * centre_before
        self.ground = GroundMotion(turns, shifts[:, 0])
        self.slip: Array = self.planted * np.abs(rotations * before + shifts - after)

    def swings(self, leg: int) -> list[Swing]:
        """List the swings of one leg that end within the path. One under way counts from step 0."""
        down = self.down[:, leg]
        changes = np.flatnonzero(down[:-1] != down[1:])
        if not down[0]:
            changes = np.insert(changes, 0, 0)
        return list(map(Swing, changes[::2].tolist(), (changes[1::2] + 1).tolist()))
