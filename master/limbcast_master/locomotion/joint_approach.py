"""The slow move in joint space with which legs leave a pose that the master did not plan."""

import math
from dataclasses import dataclass, replace

import numpy as np

from limbcast_gaits.cycle import STEP
from limbcast_gaits.walker import Leg
from limbcast_master.planning.trajectory import Trajectory
from limbcast_shared.transforms import Array, smoothstep

PAUSE_STEPS = 8
"""Steps of rest around the approach, for slaves to switch the torque on and to catch up."""
_PEAK_SPEED = math.radians(45)


def slow_move(legs: list[Leg], measured: Array, goal: Array, step: int) -> Trajectory:
    """Plan the joints (rad, shaped legs × 3) from `measured` to `goal`, after a pause at `step`."""
    limits = np.array([leg.chain.speed for leg in legs])
    seconds = 1.5 * (np.abs(goal - measured) / np.minimum(limits / 2, _PEAK_SPEED)).max()
    count = math.ceil(seconds / STEP) + 1
    progress = smoothstep(np.arange(-PAUSE_STEPS, count + 1) / count)
    return Trajectory.once(step, measured + progress[:, None, None] * (goal - measured))


@dataclass(frozen=True)
class Approach:
    """The first part of getting up. No leg moves until every leg is under torque and follows."""

    joints: Trajectory
    """Of the legs that walk."""
    waiting_since: float | None
    """The master's time (s) since when it has waited for the legs, or None once it is moving."""

    @property
    def last_still_step(self) -> int:
        return self.joints.start + PAUSE_STEPS

    def later(self, steps: int) -> "Approach":
        """Give the same approach, put off by this many steps."""
        return replace(self, joints=self.joints.later(steps))
