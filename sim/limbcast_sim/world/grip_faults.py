"""Makes a random share of a simulated tool's grips fail."""

import math
from dataclasses import dataclass
from random import Random

LONGEST_HOLD = 2.0
"""An object that slips does so at a random time, up to this long (s) after the grip."""


@dataclass
class GripFaults:
    """The chances, from 0 to 1, that one tool's grip fails.

    Attributes:
        random: The source of chance. It is seeded, so that runs repeat.
        miss: The chance that it takes no hold.
        slip: The chance that it takes hold, and loses the object soon after.
    """

    random: Random
    miss: float = 0.0
    slip: float = 0.0

    def draw_hold_time(self) -> float:
        """Give how long (s) a new grip will last: zero for a miss, and infinity if it is sound."""
        draw = self.random.random()
        if draw < self.miss:
            return 0.0
        if draw < self.miss + self.slip:
            return self.random.uniform(0, LONGEST_HOLD)
        return math.inf
