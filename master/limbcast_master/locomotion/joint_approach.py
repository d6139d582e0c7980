"""The slow move in joint space with which legs leave a pose that the master did not plan.

It is sent as joint positions, because from an unknown pose a point would leave the IK branch open.
"""

import math

import numpy as np

from limbcast_gaits.cycle import STEP
from limbcast_gaits.walker import Leg
from limbcast_master.planning.trajectory import Trajectory
from limbcast_shared.transforms import Array, smoothstep

PAUSE_STEPS = 8
"""Steps of rest around the approach, for slaves to switch the torque on and to catch up."""
_PEAK_SPEED = math.radians(45)  # Per second.
_PEAK_PER_MEAN_SPEED = 1.5  # Of a smoothstep.


def slow_move(legs: list[Leg], measured: Array, goal: Array, step: int) -> dict[str, Trajectory]:
    """Plan a move of the legs' joints in which all set off and arrive together.

    Args:
        legs: The legs that move.
        measured: Where their joints are (rad), shaped (legs, 3).
        goal: Where their joints are to go.
        step: When the move begins, with a pause of `PAUSE_STEPS`.

    Returns:
        Each leg's joint positions over time, by its name.
    """
    speeds = np.minimum(np.array([leg.chain.speed for leg in legs]) / 2, _PEAK_SPEED)
    seconds = _PEAK_PER_MEAN_SPEED * (np.abs(goal - measured) / speeds).max()
    count = math.ceil(seconds / STEP) + 1
    progress = smoothstep(np.arange(-PAUSE_STEPS, count + 1) / count)
    joints = measured + progress[:, None, None] * (goal - measured)
    return {leg.name: Trajectory.once(step, joints[:, index]) for index, leg in enumerate(legs)}
