"""The demo for a motion simulator: the two test paths of A. Leyko (2009)."""

import math

import numpy as np

from limbcast.apps.demo.walking_demo import Say
from limbcast.client.channel import Result
from limbcast.client.robot import Robot
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.transforms import Array

CENTRE = (1.74, -0.01, 3.95)
AMPLITUDES = {"clear": (0.15, 0.4, 0.1), "singular": (0.25, 0.5, 0.1)}
_PERIOD = 10.0


def paper_path(amplitudes: tuple[float, float, float], seconds: float = _PERIOD) -> Array:
    """Rows of time, x, y and z on an ellipse around the paper's centre."""
    times = np.linspace(0, seconds, round(seconds * 50) + 1)
    sine, cosine = np.sin(math.tau * times / _PERIOD), np.cos(math.tau * times / _PERIOD)
    return np.column_stack([times, np.column_stack([sine, cosine, sine]) * amplitudes + CENTRE])


def suits(model: RobotModel) -> bool:
    """Whether it is one arm that rests with a level seat near the middle of the paper's paths."""
    if len(model.limbs) > 1:
        return False
    chain = Chain(model.limbs[0])
    seat = chain.global_tip_pose(model.limbs[0].rest_joints)
    return bool((seat[:3, :3] @ chain.approach)[2] > 0.99 and math.dist(seat[:3, 3], CENTRE) < 0.5)


def tracking_tour(robot: Robot, say: Say) -> list[Result]:
    """Gives a row for each path, in the command line's units."""
    rows = []
    for name, amplitudes in AMPLITUDES.items():
        say(f"tracking the {name} path, with the seat level")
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
