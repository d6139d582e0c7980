"""What a gait returns: one cycle of foot positions for one velocity."""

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


def steps(seconds: float) -> int:
    """The nearest whole number of steps, and at least one."""
    if not 0 <= seconds <= LONGEST_PERIOD:
        raise BadInput(f"a period lies between 0 and {LONGEST_PERIOD:.0f} s, not {seconds:.3g} s")
    return max(round(seconds / STEP), 1)


@dataclass(frozen=True, eq=False)
class Cycle:
    """One period of a walk: `feet[k]` holds every foot's position after k steps of 20 ms.

    The lowest feet are the ones on the ground, and the body moves as they push it.
    """

    feet: Array

    @classmethod
    def sample(cls, period: float, feet_at: Callable[[float], ArrayLike]) -> Self:
        """From a function of the phase, which runs from 0 up to 1 in `period` seconds."""
        count = steps(period)
        return cls(np.array([feet_at(k / count) for k in range(count)], float))

    @classmethod
    def through(cls, poses: Sequence[tuple[float, ArrayLike]]) -> Self:
        """From (seconds, feet) pairs: straight lines to each pose in turn, starting at the last."""
        previous = np.asarray(poses[-1][1], float)
        parts = []
        for seconds, pose in poses:
            feet = np.asarray(pose, float)
            parts.append(np.linspace(previous, feet, steps(seconds), endpoint=False))
            previous = feet
        return cls(np.concatenate(parts))


Gait = Callable[[Walker, Velocity], Cycle]
"""A gait is any function from a walker and a wanted velocity to a cycle."""
