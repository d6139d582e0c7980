"""The tour of `limbcast demo` for a built-in cell of arms that has a pick-and-place task.

It runs the task, and reports where the objects really ended up in the physics simulation.
"""

from collections.abc import Callable
from pathlib import Path

from limbcast.client.arms import arms_to_home, home_together
from limbcast.client.channel import Result
from limbcast.client.robot import Robot
from limbcast.client.robot_base import model_of
from limbcast.client.task_builder import SETTLING_TIME, Task, scene_of

TASKS = Path(__file__).with_name("tasks")
"""The folder of the task files, each of which is named after its robot."""
SAMPLE_PERIOD = 0.1
"""How often (s) the tour asks the simulator which arm holds which object."""


def task_tour(robot: Robot, announce: Callable[[str], None]) -> list[Result]:
    """Run the task that goes with a robot, and give a row for each object and one for the total.

    If there is no such task, or no physics to do it in, nothing moves and there are no rows.
    """
    path = TASKS / f"{model_of(robot).name}.toml"
    if not (path.is_file() and robot.sim.measure()["physics"]):
        return []
    task = Task.load(path)
    robot.sim.place(task)
    if arms_to_home(model_of(robot)):
        announce("homing against the stops")
        home_together(robot)
    announce("planning")
    grams = {item["name"]: round(item["mass"] * 1000) for item in scene_of(task)["objects"]}
    holders: dict[str, list[str]] = {name: [] for name in grams}
    handle = robot.start(task)
    while not handle.done:
        robot.wait(SAMPLE_PERIOD)
        for name, state in robot.sim.measure()["objects"].items():
            for arm in state["held_by"]:
                if arm not in holders[name]:
                    holders[name].append(arm)
                    announce(f"{arm} has {name}")
    report = handle.wait()
    robot.wait(SETTLING_TIME)
    world = robot.sim.measure()
    rows: list[Result] = [
        {
            "object": name,
            "held_by": ", then ".join(holders[name]),
            "status": job["status"],
            "bin": world["objects"][name]["bin"],
            "mass_g": grams[name],
        }
        for job in report["jobs"]
        if (name := job["job"]) in grams
    ]
    total = {
        "object": "in the bins",
        "mass_g": round(sum(world["bins"].values()) * 1000),
        "seconds": round(report["seconds"], 1),
        "arm_contacts": len(world["arm_contacts"]),
    }
    return [*rows, total]
