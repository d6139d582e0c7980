"""What a gait is: a function that gives one cycle of foot positions for one velocity."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from limbcast_gaits.walker import Velocity, Walker
from limbcast_shared.errors import BadInput
from limbcast_shared.transforms import Array

STEP = 0.02
"""Seconds between two poses of a cycle or a plan."""
LONGEST_PERIOD = 30.0
"""The most seconds that a gait may ask for as its period."""


def step_count(seconds: float) -> int:
    """Round a time to whole steps, and to at least one.

    Raises:
        BadInput: The time is negative, or longer than `LONGEST_PERIOD`.
    """
    if not 0 <= seconds <= LONGEST_PERIOD:
        message = f"a period lies between 0 and {LONGEST_PERIOD:.0f} s, not {seconds:.3g} s"
        raise BadInput(message, value=seconds, limit=0 if seconds < 0 else LONGEST_PERIOD)
    return max(round(seconds / STEP), 1)


@dataclass(frozen=True, eq=False)
class Cycle:
    """One period of a walk. The lowest feet are on the ground, and the body moves as they push it.

    Attributes:
        feet: Shaped (poses, legs, 3). `feet[k]` holds every foot's position after k steps of
            20 ms, in metres from the centre of the level body.
    """

    feet: Array

    @classmethod
    def sample(cls, period: float, feet_at: Callable[[float], ArrayLike]) -> Self:
        """Make a cycle from a function of the phase.

        Args:
            period: How long the cycle lasts (s).
            feet_at: Gives the feet, shaped (legs, 3), for a phase from 0 up to 1.
        """
        count = step_count(period)
        return cls(np.array([feet_at(step / count) for step in range(count)], float))

    @classmethod
    def through(cls, poses: Sequence[tuple[float, ArrayLike]]) -> Self:
        """Make a cycle of straight lines to each pose in turn, which starts at the last pose.

        Args:
            poses: Pairs of the seconds that a line takes, and the feet (legs, 3) at its end.
        """
        previous = np.asarray(poses[-1][1], float)
        lines = []
        for seconds, pose in poses:
            feet = np.asarray(pose, float)
            lines.append(np.linspace(previous, feet, step_count(seconds), endpoint=False))
            previous = feet
        return cls(np.concatenate(lines))


Gait = Callable[[Walker, Velocity], Cycle]
"""A gait is any function from a walker and a wanted velocity to a cycle."""
