"""A walker's plan for its feet and its body, and the safe stop that can follow any step of it.

Steps are the master's, of 20 ms. The safe stop is called the *tail*, because every frame message
ends with one, which the slave plays if no newer message comes.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from limbcast_gaits.feasibility import speed_ratios
from limbcast_gaits.walker import Posture, Walker, from_planar, joints_of, to_planar, with_posture
from limbcast_master.planning.trajectory import Trajectory
from limbcast_shared.transforms import Array, smoothstep

BRAKING_STEPS = 12
"""The steps in which a walker slows down from any speed to rest."""
_LOWERING_DELAY_STEPS = 6  # The feet start down half-way through the braking.
# How many steps lowering the feet may take. The shortest that the joints are fast enough for is
# used.
_LOWERING_STEPS = (15, 20, 28, 40, 60)


@dataclass(frozen=True, eq=False)
class WalkPlan:
    """Two trajectories that run side by side. The methods that `Trajectory` has act on both.

    Attributes:
        feet: The feet (m) in the walking frame, which is level. Each target is shaped (legs, 3).
        postures: The body's `Posture`, as six numbers.
    """

    feet: Trajectory
    postures: Trajectory

    @classmethod
    def once(cls, start: int, feet: Array, postures: Array) -> Self:
        """Make a plan that plays feet and postures from step `start` on, and rests at the last."""
        return cls(Trajectory.once(start, feet), Trajectory.once(start, postures))

    @property
    def end(self) -> int:
        """The step from which the plan only repeats itself."""
        return max(self.feet.end, self.postures.end)

    def rests_from(self, step: int) -> bool:
        """Tell whether nothing moves from this step on."""
        return self.feet.rests_from(step) and self.postures.rests_from(step)

    def window(self, first: int, count: int) -> tuple[Array, Array]:
        """Give the feet and the postures of `count` steps, from step `first` on."""
        return self.feet.window(first, count), self.postures.window(first, count)

    def delayed(self, steps: int) -> "WalkPlan":
        """Give the same plan, put off by this many steps."""
        return WalkPlan(self.feet.delayed(steps), self.postures.delayed(steps))

    def preceded_by(self, earlier: "WalkPlan", since: int) -> "WalkPlan":
        """Give a plan that follows `earlier` from step `since` until this one starts."""
        return WalkPlan(
            self.feet.preceded_by(earlier.feet, since),
            self.postures.preceded_by(earlier.postures, since),
        )

    def posture_after_braking(self, step: int) -> Posture:
        """Give the posture in which a stop that begins at `step` leaves the body."""
        return Posture(*self.postures.braked(step, BRAKING_STEPS, BRAKING_STEPS + 1)[-1].tolist())

    def tail(self, walker: Walker, step: int) -> tuple[Array, Array]:
        """Give the feet and postures that brake along the plan from `step`, and set all feet down.

        That is safe, because the plan's own path is known to be reachable and stable, and a foot
        on the ground stays on it at any pace.
        """
        if self.rests_from(step):
            return self.window(step, 1)
        longest = _LOWERING_DELAY_STEPS + _LOWERING_STEPS[-1] + 1
        braked = self.feet.braked(step, BRAKING_STEPS, longest)
        postures = self.postures.braked(step, BRAKING_STEPS, longest)
        landed = set_feet_down(with_posture(walker, Posture(*postures[-1])), braked[-1])
        # This is zero, except for a foot that cannot reach the floor straight below it.
        sideways = to_planar(landed - braked[-1])
        for lowering_steps in _LOWERING_STEPS:
            feet = braked[: _LOWERING_DELAY_STEPS + lowering_steps + 1]
            progress = (np.arange(len(feet)) - _LOWERING_DELAY_STEPS) / lowering_steps
            share = smoothstep(progress)[:, None]
            heights = feet[..., 2] - feet[..., 2].min(axis=1, keepdims=True)
            feet = from_planar(to_planar(feet) + share * sideways, feet[..., 2] - share * heights)
            joints = joints_of(walker, feet, postures[: len(feet)])
            # Written with `not`, this also ends at NaN: more time brings no foot into reach.
            if not speed_ratios(walker, joints).max() > 1:
                break
        return feet, postures[: len(feet)]


def set_feet_down(walker: Walker, feet: Array) -> Array:
    """Put the feet (legs, 3) level with the lowest: straight below, or as near as a leg reaches."""
    floor = feet[:, 2].min()
    below = from_planar(to_planar(feet), floor)
    if walker.reaches(below).all():
        return below
    # Draw each foot toward its stance in notches of 5 %, and find the first notch that it reaches.
    shares = np.linspace(0, 1, 21)[:, None]
    options = from_planar(to_planar(feet) + shares * to_planar(walker.stance - feet), floor)
    first_reachable = walker.reaches(options).argmax(axis=0)
    # One notch more than needed keeps the way down from grazing the workspace's edge.
    chosen = np.where(first_reachable > 0, np.minimum(first_reachable + 1, len(shares) - 1), 0)
    return options[chosen, np.arange(len(feet))]
