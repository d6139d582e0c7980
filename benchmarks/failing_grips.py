"""Build towers and fill bins in MuJoCo while grips fail, and count the objects that arrive.

python benchmarks/failing_grips.py [--runs N] [--first-seed N] [--chance SHARE] [--blind]

Two five-joint arms with fingers face each other. With an even seed they stack three boxes, and with
an odd one they put three balls and cubes into a bin. Half of the failing grips take no hold, and
the other half lose their object within two seconds.

This script plays the user's camera. Twice a second it tells the master where the objects lie that
have come to rest somewhere new, with an error of up to 1 mm along x and y. --blind turns it off.
"""

import argparse
import logging
import math
import random
from collections import Counter
from typing import Any

from limbcast.client.robot import Robot
from limbcast.client.task_builder import Task, scene_of
from limbcast.client.tasks import Handle
from limbcast.launcher.virtual_rig import Rig
from limbcast_shared.errors import LimbcastError
from limbcast_shared.files.robot.loader import parse_robot
from limbcast_sim.simulator import Simulator

CELL = """
format = 1
name = "two-hobby-arms"

[templates.arm]
convention = "transforms"
joints = [
    { name = "pan", xyz_mm = [0, 0, 60], axis = [0, 0, 1], limits_deg = [-120, 120] },
    { name = "shoulder", xyz_mm = [0, 0, 50], axis = [0, 1, 0], limits_deg = [-100, 100] },
    { name = "elbow", xyz_mm = [0, 0, 160], axis = [0, 1, 0], limits_deg = [-170, 170] },
    { name = "wrist", xyz_mm = [0, 0, 160], axis = [0, 1, 0], limits_deg = [-130, 130] },
    { name = "roll", xyz_mm = [0, 0, 50], axis = [0, 0, 1], limits_deg = [-170, 170] },
]
tip_mm = [0, 0, 70]
home_deg = [0, -30, 90, 90, 0]
link_radius_mm = 18
servo = "XM430-W350"
ids = [2, 3, 4, 5, 6]

[templates.arm.tool]
kind = "fingers"
id = 7
open_deg = 60
closed_deg = 0
speed_deg_s = 120
opening_mm = 70

[limbs]
left = { template = "arm", mount_mm = [0, 280, 0], mount_rpy_deg = [0, 0, -90] }
right = { template = "arm", mount_mm = [0, -280, 0], mount_rpy_deg = [0, 0, 90] }
"""
PATIENCE = 180.0  # Seconds after which a task counts as stuck.
CAMERA_PERIOD = 0.5  # Seconds.
CAMERA_ERROR = 0.001  # Metres.
STILL, MOVED = 0.0005, 0.004  # An object rests, or lies somewhere new, by these distances (m).
TOWER_SIZES = 0.04, 0.035, 0.03  # The cubes' edges (m), from the bottom up.
TOWER_TOLERANCE = 0.01  # A box has arrived if it is this near (m) to its place in the tower.


def start_places(draw: random.Random) -> list[tuple[float, float]]:
    """Three places that an arm reaches, apart from each other and from the middle."""
    places: list[tuple[float, float]] = []
    while len(places) < 3:
        place = draw.uniform(-0.16, 0.16), draw.choice((-1, 1)) * draw.uniform(0.07, 0.15)
        if all(math.dist(place, other) > 0.12 for other in [(0, 0), *places]):
            places.append(place)
    return places


def tower(draw: random.Random) -> Task:
    """Three cubes that are to be stacked in the middle. The jobs are listed from the top down."""
    task = Task()
    for level, (place, size) in enumerate(zip(start_places(draw), TOWER_SIZES, strict=True)):
        task.box(f"box{level}", (*place, size / 2), (size,) * 3, yaw=draw.uniform(0, math.pi))
    task.pick("box2", onto="box1").pick("box1", onto="box0")
    return task.pick("box0", to=(0, 0, TOWER_SIZES[0] / 2))


def clearing(draw: random.Random) -> Task:
    """Three balls and cubes that are to go into a bin in the middle."""
    task = Task().bin("bin", (0, 0, 0), (0.11, 0.11, 0.03))
    for number, place in enumerate(start_places(draw)):
        name, size = f"item{number}", draw.uniform(0.025, 0.04)
        if draw.random() < 0.5:
            task.ball(name, (*place, size / 2), size)
        else:
            task.box(name, (*place, size / 2), (size,) * 3, yaw=draw.uniform(0, math.pi))
        task.pick(name, into="bin")
    return task


def has_arrived(name: str, state: dict[str, Any]) -> bool:
    if not name.startswith("box"):
        return state["bin"] is not None
    level = int(name[-1])
    place = 0, 0, sum(TOWER_SIZES[:level]) + TOWER_SIZES[level] / 2
    return not state["held_by"] and math.dist(state["position"], place) < TOWER_TOLERANCE


def yaw_of_cube(quaternion: list[float]) -> float:
    """The heading of a cube's sides, whichever face it has fallen on."""
    w, x, y, z = quaternion
    x_axis = 1 - 2 * (y * y + z * z), 2 * (x * y + w * z), 2 * (x * z - w * y)
    y_axis = 2 * (x * y - w * z), 1 - 2 * (x * x + z * z), 2 * (y * z + w * x)
    level_axis = min(x_axis, y_axis, key=lambda axis: abs(axis[2]))
    return math.atan2(level_axis[1], level_axis[0])


def watch(robot: Robot, task: Task, handle: Handle, draw: random.Random) -> None:
    """Report each object that has come to rest somewhere new, until the task ends."""
    items = {item["name"]: item for item in scene_of(task)["objects"]}
    seen = robot.sim.measure()["objects"]
    reported = {name: state["position"] for name, state in seen.items()}
    for _ in range(round(PATIENCE / CAMERA_PERIOD)):
        if handle.done:
            return
        robot.wait(CAMERA_PERIOD)
        before, seen = seen, robot.sim.measure()["objects"]
        for name, state in seen.items():
            x, y, z = position = state["position"]
            if state["held_by"]:
                reported[name] = math.inf, math.inf, math.inf  # Wherever it lands is new.
            elif math.dist(position, before[name]["position"]) < STILL and (
                math.dist(position, reported[name]) > MOVED
            ):
                x, y = (value + draw.uniform(-CAMERA_ERROR, CAMERA_ERROR) for value in (x, y))
                if (item := items[name])["ball"]:
                    robot.scene.ball(name, (x, y, z), item["size"][0])
                else:
                    robot.scene.box(
                        name, (x, y, z), item["size"], yaw=yaw_of_cube(state["quaternion"])
                    )
                reported[name] = position


def play(seed: int, chance: float, *, blind: bool) -> Counter[str]:
    """Run one scene, print how it ended, and give what there is to count."""
    model, draw = parse_robot(CELL), random.Random(seed)
    simulator, task = Simulator(model, physics=True), (clearing if seed % 2 else tower)(draw)
    for arm, faults in simulator.world.grip_faults.items():
        faults.random.seed(f"{seed} {arm}")
    robot = Rig(model, simulator).client()
    robot.sim.place(task)
    for fault in ("miss", "slip"):
        robot.sim.inject(fault, chance=chance / 2)
    handle, tally = robot.start(task), Counter({"broken off": 0})
    try:
        if not blind:
            watch(robot, task, handle, draw)
        handle.wait(PATIENCE if blind else 1)
    except (LimbcastError, TimeoutError) as error:
        print(f"seed {seed}: {error}")
        tally["broken off"] = 1
    robot.wait(1)
    world, jobs = robot.sim.measure(), handle.report()["jobs"]
    for job in jobs:
        arrived = has_arrived(job["job"], world["objects"][job["job"]])
        tally.update({"objects": 1, "arrived": arrived, "grips": job["grips"]})
        tally["wrongly called done"] += job["status"] == "done" and not arrived
        if not arrived or job["status"] != "done":
            where = "arrived" if arrived else "did not arrive"
            print(f"seed {seed}: {job['job']} {where}, and is {job['status']}: {job['reason']}")
    if seed % 2 == 0:
        tally.update({"towers": 1, "towers that stand": tally["arrived"] == len(jobs)})
    tally["scenes with arm contact"] += bool(world["arm_contacts"])
    print(f"seed {seed}: {tally['arrived']} of 3 arrived in {tally['grips']} grips", flush=True)
    return tally


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=40)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--chance", type=float, default=0.2, help="the share of grips that fail")
    parser.add_argument("--blind", action="store_true", help="report no places to the master")
    options = parser.parse_args()
    logging.disable()
    total = Counter[str]()
    for run in range(options.first_seed, options.first_seed + options.runs):
        total.update(play(run, options.chance, blind=options.blind))
    for what, count in total.items():
        print(f"{what}: {count}")
