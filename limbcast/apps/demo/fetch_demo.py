"""The tour of `limbcast demo centaur`: walk to a ball, pick it up, and bring it back to a bin.

The master is told once where the ball and the bin are. From then on it has only its own odometry.
Lengths are in metres.
"""

import math
from collections.abc import Callable

from limbcast.client.channel import Result
from limbcast.client.robot import Robot
from limbcast.client.robot_base import model_of
from limbcast.client.task_builder import SETTLING_TIME, Task

BALL_DIAMETER = 0.05
BIN_SIZE = (0.16, 0.16, 0.04)
BALL_PLACE = (1.25, 0.0)
"""Where the ball lies, as seen from where the robot starts. It has a metre to walk."""
BIN_PLACE = (-0.45, 0.0)
"""Where the bin stands: just behind the robot."""
SAMPLE_PERIOD = 0.5
"""How often (s) the tour asks the simulator how far the robot has come."""


def can_fetch(robot: Robot) -> bool:
    """Tell whether this is the robot that the tour is made for, and whether it is in physics."""
    return model_of(robot).name == "centaur" and robot.sim.measure()["physics"]


def fetch_tour(
    robot: Robot, announce: Callable[[str], None], ball_place: tuple[float, float] = BALL_PLACE
) -> list[Result]:
    """Fetch the ball, and give one row of what the simulator has measured."""
    announce("standing up")
    robot.stand()
    start = robot.sim.measure(reset=True)["position"]
    floor = -start[2]  # A task is measured from the centre of the chassis.
    task = Task(floor=floor)
    task.ball("ball", (*ball_place, floor + BALL_DIAMETER / 2), BALL_DIAMETER, mass=0.04)
    task.bin("bin", (*BIN_PLACE, floor + 0.004), BIN_SIZE)
    task.pick("ball", into="bin")
    robot.sim.place(task)

    handle, farthest, stage = robot.start(task), 0.0, "walking to the ball"
    while not handle.done:
        robot.wait(SAMPLE_PERIOD)
        world = robot.sim.measure()
        distance = math.dist(world["position"][:2], start[:2])
        farthest = max(farthest, distance)
        if world["objects"]["ball"]["held_by"]:
            stage = "carrying it to the bin"
        announce(f"{stage}\t{distance * 1000:.0f} mm from the start")
    report = handle.wait()
    robot.wait(SETTLING_TIME)
    world, [job] = robot.sim.measure(), report["jobs"]
    row = {
        "object": "ball",
        "status": job["status"],
        "reason": job["reason"],
        "bin": world["objects"]["ball"]["bin"],
        "grips": job["grips"],
        "farthest_mm": round(farthest * 1000),
        "min_margin_mm": round((world["min_margin"] or 0.0) * 1000),
        "seconds": round(report["seconds"], 1),
    }
    return [row]
