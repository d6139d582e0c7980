"""The demo for a built-in cell: its task, and what physics says came of it."""

from collections import defaultdict
from pathlib import Path

from limbcast.apps.demo.walking_demo import Say
from limbcast.client.arms import arms_to_home, home_together
from limbcast.client.channel import Result
from limbcast.client.robot import Robot
from limbcast.client.robot_base import model_of
from limbcast.client.task_builder import FALLING, Task, scene_of

_DEMOS = Path(__file__).with_name("tasks")


def demo_task(robot: Robot) -> Task | None:
    """The task that goes with this robot, if it has one and physics to do it in."""
    path = _DEMOS / f"{robot.status()['robot']}.toml"
    return Task.load(path) if path.is_file() and robot.sim.measure()["physics"] else None


def task_tour(robot: Robot, task: Task, say: Say) -> list[Result]:
    robot.sim.place(task)
    if arms_to_home(model_of(robot)):
        say("homing against the stops")
        home_together(robot)
    say("planning")
    handle, holders = robot.start(task), defaultdict[str, list[str]](list)
    while not handle.done:
        robot.wait(0.1)
        for name, state in robot.sim.measure()["objects"].items():
            for limb in state["held_by"]:
                if limb not in holders[name]:
                    holders[name].append(limb)
                    say(f"{limb} has {name}")
    report = handle.wait()
    robot.wait(FALLING)
    world = robot.sim.measure()
    grams = {thing["name"]: round(thing["mass"] * 1000) for thing in scene_of(task)["objects"]}
    rows: list[Result] = [
        {
            "object": (name := job["job"]),
            "held_by": ", then ".join(holders[name]),
            "status": job["status"],
            "bin": world["objects"][name]["bin"],
            "mass_g": grams[name],
        }
        for job in report["jobs"]
        if job["job"] in grams
    ]
    total = {
        "object": "in the bins",
        "mass_g": round(sum(world["bins"].values()) * 1000),
        "seconds": round(report["seconds"], 1),
        "arm_contacts": len(world["arm_contacts"]),
    }
    return [*rows, total]
