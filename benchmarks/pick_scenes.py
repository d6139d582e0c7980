"""Have two arms clear seeded scenes in MuJoCo, and count what physics found afterwards.

python benchmarks/pick_scenes.py [SCENES [PAIRS]]

Every tenth scene is for `katana-pair`, and the others for `eurobot`. PAIRS more scenes are each
done twice, by both arms and by the left one alone, with the arms facing each other.
"""

import logging
import math
import random
import sys
from collections import Counter
from dataclasses import dataclass
from itertools import product

from limbcast.client.arms import home_together
from limbcast.client.task_builder import Task
from limbcast.launcher.virtual_rig import Rig
from limbcast_shared.errors import LimbcastError
from limbcast_shared.files.robot.loader import load_robot, parse_robot, robot_path
from limbcast_shared.model.robot import RobotModel
from limbcast_sim.simulator import Simulator

Point = tuple[float, float]
PATIENCE = 120.0  # Seconds after which a task counts as deadlocked.


@dataclass(frozen=True)
class Cell:
    """An object is reachable if it lies in an arm's ring, and not if it is `beyond` both arms."""

    robot: str
    bases: tuple[Point, Point]
    ring: tuple[float, float]
    beyond: float
    sizes: tuple[float, float]
    spacing: float
    count: int
    bins: tuple[Point, Point]
    shared_bin: Point
    bin_size: tuple[float, float, float]


EUROBOT = Cell(
    robot="eurobot",
    bases=((0.1, 0.11), (0.1, -0.11)),
    ring=(0.08, 0.135),
    beyond=0.3,
    sizes=(0.025, 0.04),
    spacing=0.06,
    count=3,
    bins=((0.1, 0.235), (0.1, -0.235)),
    shared_bin=(-0.005, 0.0),
    bin_size=(0.11, 0.13, 0.03),
)
KATANAS = Cell(
    robot="katana-pair",
    bases=((0.0, 0.38), (0.0, -0.38)),
    ring=(0.28, 0.42),
    beyond=0.6,
    sizes=(0.035, 0.045),
    spacing=0.13,
    count=3,
    bins=((0.33, 0.38), (0.33, -0.38)),
    shared_bin=(-0.17, 0.0),
    bin_size=(0.16, 0.16, 0.04),
)


def scene(cell: Cell, seed: int) -> Task:
    """Balls and cubes between the arms, one far off, and a bin each or one for both."""
    draw, task = random.Random(seed), Task()
    bins = [cell.shared_bin] if draw.random() < 0.4 else cell.bins
    for number, (x, y) in enumerate(bins):
        task.bin(f"bin{number}", (x, y, 0), cell.bin_size)
    (x0, width), places = cell.bases[0], list[Point]()
    while len(places) < cell.count:
        place = x0 + draw.uniform(-1, 1) * cell.ring[1], draw.uniform(-1, 1) * width
        margins = [cell.bin_size[i] / 2 + cell.spacing * 0.7 for i in (0, 1)]
        if (
            cell.ring[0] < min(math.dist(place, base) for base in cell.bases) < cell.ring[1]
            and all(any(abs(place[i] - b[i]) > margins[i] for i in (0, 1)) for b in bins)
        ) and all(math.dist(place, other) > cell.spacing for other in places):
            places.append(place)
        elif draw.random() < 0.002:  # These leave no room for another.
            places.clear()
    far = x0 + cell.beyond + draw.uniform(0, 0.1), draw.uniform(-1, 1) * width
    for name, (x, y) in {"far": far, **{f"near{i}": p for i, p in enumerate(places)}}.items():
        size = draw.uniform(*cell.sizes)
        if draw.random() < 0.6:
            task.ball(name, (x, y, size / 2), size)
        else:
            task.box(name, (x, y, size / 2), (size,) * 3, yaw=draw.uniform(0, math.pi))
        task.pick(name, into=[f"bin{number}" for number in range(len(bins))])
    return task


def facing_arms() -> RobotModel:
    """The Eurobot's arms, turned toward each other and mounted lower, so that they share more."""
    text = robot_path("eurobot").read_text().replace("110, 130]", "110, 70]")
    text = text.replace("home_deg = [0,", "home_deg = [90,")
    for yaw in (-90, 90):
        text = text.replace("[-90, -90, 0]", f"[-90, -90, {yaw}]", 1)
    return parse_robot(text)


def even_scene(seed: int, limb: str | None) -> Task:
    """Eight balls that either arm reaches, four on each side of the line between the arms."""
    draw, task, bins = random.Random(seed), Task(), []
    for x, y in product((-0.035, 0.235), (-0.14, 0.14)):
        bins.append(f"bin{len(bins)}")
        task.bin(bins[-1], (x, y, 0), (0.09, 0.09, 0.03))
    places = list(product((-0.125, -0.087, 0.087, 0.125), (-0.019, 0.019)))
    draw.shuffle(places)
    for number, (ahead, aside) in enumerate(places):
        x, y = (value + draw.uniform(-0.004, 0.004) for value in (0.1 + ahead, aside))
        task.ball(f"near{number}", (x, y, 0.0125), 0.025)
        task.pick(f"near{number}", into=bins, limb=limb)
    return task


def play(model: RobotModel, task: Task, title: str) -> tuple[Counter[str], float]:
    robot = Rig(model, Simulator(model, physics=True)).client()
    robot.sim.place(task)
    home_together(robot)
    handle, tally = robot.start(task), Counter({"deadlocks": 0, "broken off": 0})
    try:
        report = handle.wait(PATIENCE)
    except TimeoutError:
        handle.cancel()
        report, tally["deadlocks"] = handle.report(), 1
    except LimbcastError:
        report, tally["broken off"] = handle.report(), 1
    robot.wait(0.3)
    world = robot.sim.measure()
    tally["scenes with arm contact"] = bool(world["arm_contacts"])
    for job in report["jobs"]:
        arrived = world["objects"][job["job"]]["bin"] is not None
        if job["job"] == "far":
            tally.update({"unreachable": 1, "reported so": job["status"] == "unreachable"})
            continue
        tally.update({"reachable": 1, "arrived": arrived})
        tally["wrongly called done"] += job["status"] == "done" and not arrived
        if not arrived:
            print(f"{title}: {job['job']} is {job['status']}: {job['reason']}", flush=True)
    return tally, report["seconds"]


def campaign(seeds: range) -> Counter[str]:
    total = Counter[str]()
    for seed in seeds:
        cell = KATANAS if seed % 10 == 9 else EUROBOT
        total.update(play(load_robot(cell.robot), scene(cell, seed), f"scene {seed}")[0])
        print(f"scene {seed}: {total['arrived']} of {total['reachable']} so far", file=sys.stderr)
    return total


def times(seed: int) -> tuple[float, float]:
    """The seconds that both arms take for an even scene, and that one takes."""
    runs = [play(facing_arms(), even_scene(seed, limb), f"pair {seed}") for limb in (None, "left")]
    if any(tally["arrived"] < 8 or tally["scenes with arm contact"] for tally, _ in runs):
        return math.nan, math.nan
    return runs[0][1], runs[1][1]


if __name__ == "__main__":
    logging.disable()
    scenes, pairs = [*map(int, sys.argv[1:]), *(100, 3)[len(sys.argv) - 1 :]]
    for what, count in campaign(range(scenes)).items():
        print(f"{what}: {count}", flush=True)
    for both, one in map(times, range(pairs)):
        print(f"two arms {both:.1f} s, one arm {one:.1f} s: {both / one:.2f}", flush=True)
