"""Gaits in which every leg makes the same stroke, each at its own phase."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from limbcast_gaits.body_path import on_ground
from limbcast_gaits.cycle import STEP, Cycle, steps
from limbcast_gaits.feasibility import speed_shares
from limbcast_gaits.stability import MIN_MARGIN, margins
from limbcast_gaits.walker import Velocity, Walker, flat, joints_of, lifted, outward, raised
from limbcast_shared.errors import BadInput, Refused, pick_name
from limbcast_shared.transforms import Array

Pattern = Literal["tripod", "wave", "ripple"]

_SWING_SECONDS = {"tripod": 0.36, "ripple": 0.36, "wave": 0.32}
_LIFTING_SHARE = 0.7  # Of the joints' speed. The rest is for getting somewhere.


@dataclass(frozen=True)
class Periodic:
    """A foot pushes for `duty` of the period, then swings forward in an arc.

    Parameters left as None follow from the pattern and the robot.
    """

    pattern: Pattern
    period: float | None = None
    duty: float | None = None
    lift: float | None = None
    spread: float = 0.0
    """How much farther from their hips than at rest the feet stand."""
    crouch: float = 0.0
    """How much lower than at rest the body is carried."""
    flare: float = 0.7
    """How far a foot goes outward for each unit that it rises. That spares the ankle."""
    ease: float = 0.2
    """The part of a swing spent speeding up, and again slowing down."""
    phases: tuple[tuple[str, float], ...] = ()
    """When named legs lift, as fractions of the period."""

    def __call__(self, walker: Walker, velocity: Velocity) -> Cycle:
        period, duty, phases = self.timing(walker)
        count = steps(period)
        swing = max(math.floor((1 - duty) * count + 1e-9), 2)
        # Rows are steps and columns legs; each leg counts from its own lift-off.
        since_lift = (np.arange(count)[:, None] - np.round(phases * count)) % count
        progress = np.minimum(since_lift / swing, 1.0)
        # A planted foot is carried back all the time; its swing wins a whole period back.
        seconds = (since_lift + (count - swing) / 2 - count * self._eased(progress)) * STEP
        feet = self._arcs(walker, walker.carry(self._stance(walker), velocity, seconds), progress)
        return Cycle(_leaning(walker, feet))

    def timing(self, walker: Walker) -> tuple[float, float, Array]:
        """The period, the duty, and each leg's phase of lift-off."""
        count = len(walker.names)
        phases = np.zeros(count)
        if self.pattern == "tripod":
            phases[walker.tripods[1]] = 0.5
            duty = 0.55
        elif self.pattern == "wave":  # One leg at a time, from rear to front along each side.
            phases[walker.left[::-1] + walker.right[::-1]] = np.arange(count) / count
            # Leaning away from the next leg takes time with all feet down.
            duty = 1 - (0.5 if _must_lean(walker) else 1.0) / count
        else:  # A wave along each side, the two half a period apart.
            for side, start in ((walker.left, 0.0), (walker.right, 0.5)):
                phases[side[::-1]] = start + np.arange(len(side)) / max(len(side), 1)
            duty = 1 - 2 / count
        for name, phase in self.phases:
            try:
                phases[walker.names.index(pick_name("leg", name, walker.names))] = phase
            except BadInput as error:
                raise Refused(f"its phases are for other legs: {error}") from None
        duty = duty if self.duty is None else self.duty
        return self.period or self._swing_seconds(walker) / (1 - duty), duty, phases % 1

    def _swing_seconds(self, walker: Walker) -> float:
        """The pattern's own, or longer if slow joints cannot lift a foot in that time."""
        seconds = _SWING_SECONDS[self.pattern]
        progress = np.linspace(0, 1, steps(seconds) + 1)[:, None]
        lifts = joints_of(walker, self._arcs(walker, self._stance(walker), progress))
        haste = float(speed_shares(walker, lifts).max()) / _LIFTING_SHARE
        return seconds * haste if haste > 1 else seconds  # NaN is left for the checks to name.

    def _stance(self, walker: Walker) -> Array:
        feet = flat(walker.stance)
        return raised(feet + self.spread * outward(walker, feet), walker.stance[:, 2] + self.crouch)

    def _arcs(self, walker: Walker, feet: Array, progress: Array) -> Array:
        """Feet on the ground, lifted as far as their swings have come."""
        lift = walker.lift if self.lift is None else self.lift
        heights = lift * np.sin(math.pi * progress) * (progress < 1)
        return lifted(walker, feet, heights, self.flare)

    def _eased(self, progress: Array) -> Array:
        """From 0 to 1 at a speed that rises, holds and falls."""
        rising = np.minimum(progress, self.ease)
        falling = np.maximum(progress - (1 - self.ease), 0.0)
        distance = progress - rising + (rising**2 - falling**2) / (2 * self.ease)
        return np.asarray(distance / (1 - self.ease))


def default_pattern(walker: Walker) -> Pattern:
    """Half the legs can carry the robot only if there are six or more."""
    return "tripod" if len(walker.names) >= 6 else "wave"


def _must_lean(walker: Walker) -> bool:
    """Whether lifting some one leg leaves the body too little support where it is."""
    count = len(walker.names)
    feet = np.tile(flat(walker.stance), (count, 1))
    return bool(margins(feet, ~np.eye(count, dtype=bool)).min() < 3 * MIN_MARGIN)


def _leaning(walker: Walker, feet: Array) -> Array:
    """Sway the body toward the supporting feet, as little as keeps it stable."""
    points, down = flat(feet), on_ground(feet)
    resting, wanted = down.all(axis=1), 2 * MIN_MARGIN
    if margins(points, down).min() >= wanted or not resting.any() or down.sum(axis=1).min() < 3:
        return feet
    # Lean toward the middle of the support during a swing; move over while all feet are down.
    times = np.arange(len(feet))
    middles = (points.mean(axis=0) * down).sum(axis=1) / down.sum(axis=1)
    lean = raised(np.interp(times, times[~resting], middles[~resting], period=len(feet)), 0)
    swayed = [feet - share * lean[:, None] for share in np.linspace(0.1, 1, 10)]
    options = [feet, *(option for option in swayed if walker.reaches(option).all())]
    results = [margins(flat(option), down).min() for option in options]
    return options[int(np.argmax(np.minimum(results, wanted)))]
