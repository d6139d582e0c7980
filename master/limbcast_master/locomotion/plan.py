"""A walker's future, and the safe stop that can follow any step of it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from limbcast_gaits.feasibility import speed_shares
from limbcast_gaits.walker import Posture, Walker, flat, joints_of, posed, raised
from limbcast_master.planning.trajectory import Trajectory
from limbcast_shared.transforms import Array, smoothstep

SLOWING_STEPS = 12
_LOWERING_FROM = 6  # Feet start down half-way through the braking.
_LOWERING_STEPS = (15, 20, 28, 40, 60)  # The first that the joints are fast enough for.


@dataclass(frozen=True, eq=False)
class Plan:
    feet: Trajectory
    """In the walking frame, which is level."""
    postures: Trajectory

    @classmethod
    def once(cls, start: int, feet: Array, postures: Array) -> Self:
        return cls(Trajectory.once(start, feet), Trajectory.once(start, postures))

    @property
    def end(self) -> int:
        """The step from which the plan only repeats itself."""
        return max(self.feet.end, self.postures.end)

    def rests_from(self, step: int) -> bool:
        return self.feet.rests_from(step) and self.postures.rests_from(step)

    def window(self, first: int, count: int) -> tuple[Array, Array]:
        return self.feet.window(first, count), self.postures.window(first, count)

    def delayed(self, steps: int) -> "Plan":
        return Plan(self.feet.delayed(steps), self.postures.delayed(steps))

    def preceded_by(self, earlier: "Plan", since: int) -> "Plan":
        return Plan(
            self.feet.preceded_by(earlier.feet, since),
            self.postures.preceded_by(earlier.postures, since),
        )

    def posture_after_braking(self, step: int) -> Posture:
        """The posture in which a stop that begins at `step` leaves the body."""
        return Posture(*self.postures.braked(step, SLOWING_STEPS, SLOWING_STEPS + 1)[-1].tolist())

    def tail(self, walker: Walker, step: int) -> tuple[Array, Array]:
        """Feet and postures from `step` to rest: brake along the plan and set every foot down.

        The plan's own path is known to be reachable and stable, and a foot on the ground stays
        on it at any pace.
        """
        if self.rests_from(step):
            return self.window(step, 1)
        longest = _LOWERING_FROM + _LOWERING_STEPS[-1] + 1
        braked = self.feet.braked(step, SLOWING_STEPS, longest)
        postures = self.postures.braked(step, SLOWING_STEPS, longest)
        way_down = set_down(posed(walker, Posture(*postures[-1])), braked[-1]) - braked[-1]
        for lowering in _LOWERING_STEPS:
            feet = braked[: _LOWERING_FROM + lowering + 1]
            share = smoothstep((np.arange(len(feet)) - _LOWERING_FROM) / lowering)[:, None]
            heights = feet[..., 2] - feet[..., 2].min(axis=1, keepdims=True)
            feet = raised(flat(feet) + share * flat(way_down), feet[..., 2] - share * heights)
            joints = joints_of(walker, feet, postures[: len(feet)])
            if not speed_shares(walker, joints).max() > 1:
                break
        return feet, postures[: len(feet)]


def set_down(walker: Walker, feet: Array) -> Array:
    """Every foot level with the lowest: straight below, or as near as its leg reaches."""
    below = raised(flat(feet), feet[:, 2].min())
    if walker.reaches(below).all():
        return below
    pulls = np.linspace(0, 1, 21)[:, None]
    options = raised(flat(feet) + pulls * flat(walker.stance - feet), feet[:, 2].min())
    first = walker.reaches(options).argmax(axis=0)
    # One notch more than needed, so that the way down does not graze the workspace's edge.
    chosen = np.where(first > 0, np.minimum(first + 1, len(pulls) - 1), 0)
    landed: Array = options[chosen, np.arange(len(feet))]
    return landed
