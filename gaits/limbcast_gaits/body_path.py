"""Reading a run of foot positions: which feet are down, and how they move the body."""

from typing import NamedTuple

import numpy as np

from limbcast_gaits.cycle import STEP
from limbcast_gaits.walker import Mask, Points, Velocity, flat
from limbcast_shared.transforms import Array

_TOUCHING = 1e-6  # A foot this close to the lowest one is on the ground.


def on_ground(feet: Array) -> Mask:
    down: Mask = feet[..., 2] < feet[..., 2].min(axis=-1, keepdims=True) + _TOUCHING
    return down


class Ground:
    """The floor as the body sees it. Step k turns it by `turns[k]`, then adds `shifts[k]`."""

    def __init__(self, turns: Array, shifts: Points) -> None:
        self.turns, self.shifts = turns, shifts
        self._turned = np.exp(1j * np.concatenate([[0], np.cumsum(turns)]))
        self._shifted = np.concatenate([[0], np.cumsum(shifts / self._turned[1:])])

    def spot(self, point: complex, step: int) -> complex:
        """The spot on the floor that lies under `point` at `step`."""
        return complex(point / self._turned[step] - self._shifted[step])

    def seen(self, spot: complex, first: int, last: int) -> Points:
        """Where a spot on the floor is, from step `first` to step `last`."""
        span = slice(first, last + 1)
        points: Points = self._turned[span] * (spot + self._shifted[span])
        return points

    def mean_velocity(self) -> Velocity:
        linear = -(self.shifts * np.exp(-0.5j * self.turns)).mean() / STEP
        return Velocity(float(linear.real), float(linear.imag), float(-self.turns.mean() / STEP))


class Swing(NamedTuple):
    """The last step on the ground before a foot's flight, and the first after it."""

    lift: int
    land: int


class Course:
    """Feet of shape (steps, legs, 3), with what follows from them."""

    def __init__(self, feet: Array) -> None:
        self.points = flat(feet)
        self.floor: Array = feet[..., 2].min(axis=1)
        self.heights: Array = feet[..., 2] - self.floor[:, None]
        self.down = on_ground(feet)

        # The rigid motion that best fits the feet which stay down through each step.
        before, after = self.points[:-1], self.points[1:]
        self.planted: Mask = self.down[:-1] & self.down[1:]
        weights = self.planted / np.maximum(self.planted.sum(axis=1, keepdims=True), 1)
        centre_before = (weights * before).sum(axis=1, keepdims=True)
        centre_after = (weights * after).sum(axis=1, keepdims=True)
        spin = (weights * np.conj(before - centre_before) * (after - centre_after)).sum(axis=1)
        turns = np.angle(spin)
        turned = np.exp(1j * turns)[:, None]
        shifts = centre_after - turned * centre_before
        self.ground = Ground(turns, shifts[:, 0])
        self.slip: Array = self.planted * np.abs(turned * before + shifts - after)
        """How far each planted foot slides in each step."""

    def swings(self, leg: int) -> list[Swing]:
        """The leg's flights that end within the course. One under way counts from step 0."""
        down = self.down[:, leg]
        changes = np.flatnonzero(down[:-1] != down[1:])
        if not down[0]:
            changes = np.insert(changes, 0, 0)
        return list(map(Swing, changes[::2].tolist(), (changes[1::2] + 1).tolist()))
