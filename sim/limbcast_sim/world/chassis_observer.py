"""Measures where a walker's chassis really is in the physics engine MuJoCo, and how stable it is.

The support polygon is the convex hull of the feet that are on the ground. The stability margin is
how far the centre of mass, seen from above, lies inside that polygon. The extremes are the largest
tilt and the smallest margin since the last reset.
"""

import math
from itertools import combinations
from typing import Any

import mujoco

from limbcast_shared.model.robot import RobotModel
from limbcast_shared.model.terrain import Terrain
from limbcast_sim.world.foot_support import FootSupport

SAMPLE_PERIOD = 0.02
"""How often (s) the heading and the extremes are brought up to date."""


class ChassisObserver:
    """Tracks the chassis' pose and its extremes.

    MuJoCo keeps all joint positions in the array `qpos`. Its first seven numbers are the chassis'
    x, y, z and its quaternion w, x, y, z.

    Attributes:
        heading: The chassis' yaw (rad). It is unwrapped, so it counts on past a whole turn.
        next_sample_time: When (s) `measure` has to be called again, so that no extreme is missed.
    """

    def __init__(self, robot: RobotModel, model: mujoco.MjModel, terrain: Terrain) -> None:
        # The 1e-9 s, here and in `measure`, keeps a rounding error from putting a sample off.
        self.heading, self.next_sample_time = 0.0, SAMPLE_PERIOD - 1e-9
        self._base_id = model.body("base").id
        self._foot_ids = {leg.name: model.geom(f"{leg.name}/foot").id for leg in robot.legs}
        self._support = FootSupport(terrain)
        self.reset_extremes()

    def reset_extremes(self) -> None:
        """Forget the worst tilt and the smallest stability margin."""
        self._max_tilt, self._min_margin = 0.0, math.inf

    def measure(self, data: mujoco.MjData) -> dict[str, Any]:
        """Take a sample, and give it with the extremes, in SI units and in the world's frame."""
        self.next_sample_time = data.time + SAMPLE_PERIOD - 1e-9
        *position, w, x, y, z = data.qpos[:7].tolist()
        yaw = math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
        self.heading += math.remainder(yaw - self.heading, math.tau)
        # The tilt is the angle between the chassis' z axis and the vertical.
        tilt = math.acos(max(-1.0, 1 - 2 * (x * x + y * y)))
        self._max_tilt = max(self._max_tilt, tilt)

        centre_of_mass = complex(*data.subtree_com[self._base_id, :2])
        feet = data.geom_xpos[list(self._foot_ids.values())]
        supported = self._support.are_supported(feet)
        # The feet on the ground, each as x + iy from the centre of mass.
        feet_down = {
            leg: complex(*foot[:2]) - centre_of_mass
            for leg, foot, is_down in zip(self._foot_ids, feet.tolist(), supported, strict=True)
            if is_down
        }
        self._min_margin = min(self._min_margin, stability_margin(list(feet_down.values())))
        return {
            "position": position,
            "heading": self.heading,
            "tilt": tilt,
            "feet_down": list(feet_down),
            "max_tilt": self._max_tilt,
            "min_margin": self._min_margin if self._min_margin > -math.inf else None,
        }


def stability_margin(feet: list[complex]) -> float:
    """Give how far (m) the origin lies inside the support polygon.

    Args:
        feet: The feet on the ground, each as the complex number x + iy, relative to the centre of
            mass.

    Returns:
        A negative distance if the origin is outside, and -∞ if there are fewer than two feet.
    """
    distances = []
    for start, end in combinations(feet, 2):
        # Multiplying by `rotation` turns the line from `start` to `end` onto the x axis. A point's
        # imaginary part is then its distance to the left of the line.
        rotation = (end - start).conjugate() / (abs(end - start) or 1)
        feet_to_the_left = [(rotation * (foot - start)).imag for foot in feet]
        origin_to_the_left = (rotation * -start).imag
        # The line is an edge of the polygon if all feet are on one side of it.
        if min(feet_to_the_left) > -1e-9:
            distances.append(origin_to_the_left)
        if max(feet_to_the_left) < 1e-9:
            distances.append(-origin_to_the_left)
    return min(distances, default=-math.inf)
