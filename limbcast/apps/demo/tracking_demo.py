"""The tour of `limbcast demo` for a motion simulator: a large arm with a person's seat as its tool.

The arm tracks two ellipses and keeps the seat level. They are the test paths of "the paper", A.
Leyko's work on a KUKA KR 500 motion simulator (2009). See docs/tracking.md.
"""

import math
from collections.abc import Callable

import numpy as np

from limbcast.client.channel import Result
from limbcast.client.robot import Robot
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.transforms import Array

CENTRE = (1.74, -0.01, 3.95)
"""The centre (m) of the paper's ellipses, in the global coordinate frame."""
AMPLITUDES = {"clear": (0.15, 0.4, 0.1), "singular": (0.25, 0.5, 0.1)}
"""Each path's amplitudes (m) in x, y and z. The second path comes near a singularity."""
PERIOD = 10.0
"""The time (s) of one lap."""
SAMPLE_RATE = 50
"""A path has this many points a second."""


def paper_path(amplitudes: tuple[float, float, float], seconds: float = PERIOD) -> Array:
    """Give rows of time (s) and x, y, z (m) along an ellipse around the paper's centre."""
    times = np.linspace(0, seconds, round(seconds * SAMPLE_RATE) + 1)
    sine, cosine = np.sin(math.tau * times / PERIOD), np.cos(math.tau * times / PERIOD)
    return np.column_stack([times, np.column_stack([sine, cosine, sine]) * amplitudes + CENTRE])


def is_motion_simulator(model: RobotModel) -> bool:
    """Tell whether a robot is one arm that rests with a level seat near the paper's paths."""
    if len(model.limbs) > 1:
        return False
    chain = Chain(model.limbs[0])
    seat = chain.global_tip_pose(model.limbs[0].rest_joints)
    # The seat points up to within about 8° (a cosine of 0.99), and is within 0.5 m of the centre.
    return bool((seat[:3, :3] @ chain.approach)[2] > 0.99 and math.dist(seat[:3, 3], CENTRE) < 0.5)


def tracking_tour(robot: Robot, announce: Callable[[str], None]) -> list[Result]:
    """Track each of the paper's paths, and give a row for each."""
    rows = []
    for name, amplitudes in AMPLITUDES.items():
        announce(f"tracking the {name} path, with the seat level")
        report = robot.track(paper_path(amplitudes), task="level")
        rows.append(
            {
                "step": f"{name} path",
                "max_error_mm": round(report["max_error"] * 1000, 2),
                "off_path_percent": round(report["off_path_share"] * 100),
                "max_angle_error_deg": round(math.degrees(report["max_angle_error"]), 2),
                "limit_distance_deg": round(math.degrees(report["limit_distance"]), 2),
                "min_objective": round(report["min_objective"], 2),
                "missed_ticks": report["missed_ticks"],
            }
        )
    return rows
