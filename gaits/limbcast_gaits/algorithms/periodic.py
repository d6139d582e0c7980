"""The tripod, ripple and wave gaits, in which every leg makes the same stroke at its own phase.

A leg's cycle has two parts. In its *stroke*, which textbooks call the stance phase, the foot is on
the ground and moves backward under the body. In its *swing* it returns through the air. The
walker's `stance` is where the feet stand at rest. The three patterns differ in when the legs swing:

- tripod: every other leg swings at once, so two sets of legs take turns.
- wave: one leg swings at a time.
- ripple: one leg of each side swings at a time.

Where the feet on the ground would not hold the body up, as on four legs, the body sways toward
them.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from limbcast_gaits.body_path import on_ground
from limbcast_gaits.cycle import STEP, Cycle, step_count
from limbcast_gaits.feasibility import speed_ratios
from limbcast_gaits.stability import MIN_MARGIN, stability_margins
from limbcast_gaits.walker import (
    Velocity,
    Walker,
    from_planar,
    joints_of,
    lift_feet,
    mass_centre_of,
    outward_directions,
    to_planar,
)
from limbcast_shared.errors import BadInput, Refused, pick_name
from limbcast_shared.transforms import Array

Pattern = Literal["tripod", "wave", "ripple"]

# How long a swing lasts by default. The default period follows from this and the duty.
_SWING_SECONDS = {"tripod": 0.36, "ripple": 0.36, "wave": 0.32}
_TRIPOD_DUTY = 0.55  # Over a half, so that both tripods are on the ground when they take turns.
_LIFTING_SPEED_RATIO = 0.7  # Lifting may use this much of a joint's speed. The rest is for travel.


class GaitTiming(NamedTuple):
    """When the legs of a periodic gait step.

    Attributes:
        period: How long one cycle lasts (s).
        duty: The share of the period for which a foot is on the ground.
        phases: When each leg lifts off, as a share of the period.
    """

    period: float
    duty: float
    phases: Array


@dataclass(frozen=True)
class PeriodicGait:
    """A gait in which each foot pushes for a while, and then swings forward in an arc.

    The parameters that are left as None follow from the pattern and the robot.

    Attributes:
        pattern: The order in which the legs step.
        period: How long one cycle lasts (s).
        duty: The share of the period for which a foot is on the ground.
        lift: How high a foot is lifted (m).
        spread: How much farther from their hips than at rest the feet stand (m).
        crouch: How much lower than at rest the body is carried (m).
        flare: How far a foot goes outward for each unit that it rises, so that the leg's last joint
            need not fold so far.
        ease: The share of a swing that is spent speeding up, and again slowing down.
        phases: The names of legs, each with its lift-off as a share of the period.
    """

    pattern: Pattern
    period: float | None = None
    duty: float | None = None
    lift: float | None = None
    spread: float = 0.0
    crouch: float = 0.0
    flare: float = 0.7
    ease: float = 0.2
    phases: tuple[tuple[str, float], ...] = ()

    def __call__(self, walker: Walker, velocity: Velocity) -> Cycle:
        """Give the cycle that moves the walker's body at this velocity."""
        period, duty, phases = self.timing(walker)
        cycle_steps = step_count(period)
        swing_steps = max(
            math.floor((1 - duty) * cycle_steps + 1e-9), 2
        )  # 1e-9 allows for rounding.
        # Rows are time steps and columns are legs. Each leg counts from its own lift-off.
        since_lift_off = (
            np.arange(cycle_steps)[:, None] - np.round(phases * cycle_steps)
        ) % cycle_steps
        swing_progress = np.minimum(since_lift_off / swing_steps, 1.0)
        # A foot is at its rest position minus velocity × t. If T is its time on the ground, t runs
        # from -T/2 at touchdown to +T/2 at lift-off. During the swing one whole period is taken off
        # t, which brings the foot forward again. `seconds` holds t.
        carried_steps = since_lift_off + (cycle_steps - swing_steps) / 2
        seconds = (carried_steps - cycle_steps * self._eased(swing_progress)) * STEP
        feet = walker.carry(self._rest_positions(walker), velocity, seconds)
        return Cycle(_sway_for_balance(walker, self._lift_swings(walker, feet, swing_progress)))

    def timing(self, walker: Walker) -> GaitTiming:
        """Fill in the timing for this walker. Raises `Refused` if `phases` names a missing leg."""
        leg_count = len(walker.names)
        phases = np.zeros(leg_count)
        if self.pattern == "tripod":
            phases[walker.tripods[1]] = 0.5
            duty = _TRIPOD_DUTY
        elif self.pattern == "wave":  # One leg steps at a time, from rear to front on each side.
            phases[walker.left[::-1] + walker.right[::-1]] = np.arange(leg_count) / leg_count
            # Swaying away from the next leg takes time with all feet down.
            duty = 1 - (0.5 if _must_sway(walker) else 1.0) / leg_count
        else:  # A wave runs along each side, and the two are half a period apart.
            for side, start in ((walker.left, 0.0), (walker.right, 0.5)):
                phases[side[::-1]] = start + np.arange(len(side)) / max(len(side), 1)
            duty = 1 - 2 / leg_count
        for name, phase in self.phases:
            try:
                phases[walker.names.index(pick_name("leg", name, walker.names))] = phase
            except BadInput as error:
                raise Refused(f"its phases are for other legs: {error}") from None
        duty = duty if self.duty is None else self.duty
        return GaitTiming(self.period or self._swing_seconds(walker) / (1 - duty), duty, phases % 1)

    def _swing_seconds(self, walker: Walker) -> float:
        """Give the pattern's own time, or a longer one if slow joints cannot lift a foot in it."""
        seconds = _SWING_SECONDS[self.pattern]
        progress = np.linspace(0, 1, step_count(seconds) + 1)[:, None]
        joints = joints_of(
            walker, self._lift_swings(walker, self._rest_positions(walker), progress)
        )
        overspeed = float(speed_ratios(walker, joints).max()) / _LIFTING_SPEED_RATIO
        # A foot that is out of reach gives NaN, which is ignored: `find_violation` reports it.
        return seconds * overspeed if overspeed > 1 else seconds

    def _rest_positions(self, walker: Walker) -> Array:
        """Give the feet's places at rest (m), with `spread` and `crouch` applied."""
        feet = to_planar(walker.stance)
        spread_feet = feet + self.spread * outward_directions(walker, feet)
        return from_planar(spread_feet, walker.stance[:, 2] + self.crouch)

    def _lift_swings(self, walker: Walker, feet: Array, progress: Array) -> Array:
        """Lift feet off the ground along half a sine wave, as far as their swings have come."""
        lift = walker.lift if self.lift is None else self.lift
        heights = np.where(progress < 1, lift * np.sin(math.pi * progress), 0.0)
        return lift_feet(walker, feet, heights, self.flare)

    def _eased(self, progress: Array) -> Array:
        """Go from 0 to 1 with a trapezoidal speed profile."""
        speeding_up = np.minimum(progress, self.ease)
        slowing_down = np.maximum(progress - (1 - self.ease), 0.0)
        distance = progress - speeding_up + (speeding_up**2 - slowing_down**2) / (2 * self.ease)
        return np.asarray(distance / (1 - self.ease))


def default_pattern(walker: Walker) -> Pattern:
    """Choose a pattern. Half the legs can carry the robot only if there are six or more."""
    return "tripod" if len(walker.names) >= 6 else "wave"


def _must_sway(walker: Walker) -> bool:
    """Tell whether there is a leg whose lifting leaves too small a stability margin at rest."""
    leg_count = len(walker.names)
    # Row i is the stance with leg i lifted. The margin at rest has to be three times the least
    # one, because the feet also move away from their rest positions during a walk.
    feet = np.tile(to_planar(walker.stance - mass_centre_of(walker).point), (leg_count, 1))
    return bool(stability_margins(feet, ~np.eye(leg_count, dtype=bool)).min() < 3 * MIN_MARGIN)


def _sway_for_balance(walker: Walker, feet: Array) -> Array:
    """Sway the body toward the supporting feet, as little as keeps it stable."""
    centre = np.array(mass_centre_of(walker).point)
    points, down = to_planar(feet - centre), on_ground(feet)
    # The sway aims at twice the least margin, which leaves some to spare.
    all_down, wanted_margin = down.all(axis=1), 2 * MIN_MARGIN
    can_sway = all_down.any() and down.sum(axis=1).min() >= 3
    if not can_sway or stability_margins(points, down).min() >= wanted_margin:
        return feet
    # During a swing the body leans toward the middle of the supporting feet. While all feet are
    # down, it moves over to the next such place. Shifting the body is shifting all feet the other
    # way.
    steps = np.arange(len(feet))
    # Points are complex numbers x + iy. Each foot counts with its mean position over the cycle.
    middles = (points.mean(axis=0) * down).sum(axis=1) / down.sum(axis=1)
    sway = from_planar(np.interp(steps, steps[~all_down], middles[~all_down], period=len(feet)), 0)
    swayed = [feet - share * sway[:, None] for share in np.linspace(0.1, 1, 10)]
    options = [feet, *(option for option in swayed if walker.reaches(option).all())]
    margins = [stability_margins(to_planar(option - centre), down).min() for option in options]
    # `argmax` takes the first of equals: the least sway that gives the wanted margin, or else the
    # sway with the best margin.
    return options[int(np.argmax(np.minimum(margins, wanted_margin)))]
