"""Walks over rough terrain in MuJoCo, through master, slaves and serial bytes.

    python benchmarks/rough_terrain.py blocks-70 --sensing full --runs 20
    python benchmarks/rough_terrain.py blocks-70 --faults 10 --runs 20

A run's seed chooses the blocks, the terrain's placement and the sensors' errors. `--faults N` also
strikes N copies of each run, at places spread over the terrain. A copy is a forked process, so the
way up to that place is walked only once.
"""

import argparse
import logging
import math
import os
import random
import statistics
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from limbcast import Robot
from limbcast.launcher.virtual_rig import Rig
from limbcast_gaits.walker import Walker, legs_of
from limbcast_shared.errors import LimbcastError
from limbcast_shared.files.robot.loader import load_robot
from limbcast_shared.model import terrain_generators as generators
from limbcast_shared.model.terrain import Terrain
from limbcast_sim.simulator import Simulator

TERRAINS: dict[str, Callable[[int], Terrain]] = {
    "blocks-50": partial(generators.blocks, max_height=0.05),
    "blocks-70": partial(generators.blocks, max_height=0.07),
    "stairs": lambda seed: generators.stairs(),
    "ramp": lambda seed: generators.ramp(),
    "wall": lambda seed: generators.wall(),
    "table": lambda seed: generators.table(),
}
ROBOTS = {"blind": "phantomx", "servos": "phantomx", "full": "scout"}
FAULTS = ("dead master", "dead IMU", "stuck-open", "stuck-closed")
SAMPLE_PERIOD = 0.1  # Seconds.
LEAST_PROGRESS = 0.05  # Metres. A robot that gains less than this in `PATIENCE` is stuck.
PATIENCE = 12.0  # Seconds.
SETTLING_TIME = 1.5  # Seconds for which a robot is watched after it was told to stop.
FALLEN_TILT = math.radians(15)  # As in the fault campaign.
FALLEN_HEIGHT = 0.1  # Metres by which a robot that has fallen off the table is lower than it.


@dataclass(frozen=True)
class Crossing:
    """What was measured while the body's centre was over the terrain, in SI units."""

    is_across: bool
    speed: float
    rms_tilt: float
    max_tilt: float


def start(sensing: str, terrain: Terrain, seed: int) -> tuple[Rig, Robot]:
    """Give a robot that stands in front of the terrain. It starts in its stance, to save time."""
    model = load_robot(ROBOTS[sensing])
    body = model.body.model_copy(update={"feels_with_servos": sensing == "servos"})
    model = model.model_copy(update={"body": body})
    stance = {leg.name: leg.stance_joints for leg in legs_of(Walker(model))}
    rig = Rig(model, Simulator(model, physics=True, start=stance, terrain=terrain, seed=seed))
    robot = rig.client()
    robot.stand()
    return rig, robot


def cross(options: argparse.Namespace, seed: int, survivals: list[bool]) -> Crossing:
    """Walk straight ahead until the robot is across, has given up, or gets no farther."""
    terrain = generators.randomly_placed(TERRAINS[options.terrain](seed), seed)
    rig, robot = start(options.sensing, terrain, seed)
    begin = min(box.centre[0] - box.size[0] / 2 for box in terrain.boxes)
    begin = 0.0 if options.terrain in ("wall", "table") else max(begin, generators.START)
    end = math.inf if options.terrain == "table" else terrain.far_end
    chance = random.Random(seed)
    strikes = [
        begin + (end - begin) * (n + chance.random()) / options.faults
        for n in range(options.faults)
    ]
    first = last = progress = robot.sim.measure(reset=True)
    start_height, tilts, stopped = first["position"][2], [], None
    if options.gait:
        robot.use_gait(options.gait)
    robot.drive(options.vx / 1000)
    try:
        while last["position"][0] < end and last["time"] < progress["time"] + PATIENCE:
            robot.wait(SAMPLE_PERIOD)
            last = robot.sim.measure()
            if last["position"][0] < begin:
                first, tilts = last, []
            if last["position"][0] > progress["position"][0] + LEAST_PROGRESS:
                progress = last
            tilts.append(last["tilt"])
            if strikes and last["position"][0] > strikes[0]:
                strikes.pop(0)
                fault = FAULTS[len(survivals) % len(FAULTS)]
                leg = chance.choice(rig.model.legs).name
                survivals.append(in_a_copy(partial(strike, rig, robot, fault, leg)))
    except LimbcastError as error:
        stopped = f"{last['time'] - progress['time']:.1f} s after its last progress, {error}"
        rig.run(2 * SETTLING_TIME)

    final = robot.sim.measure()
    x, y, z = final["position"]
    crossing = Crossing(
        is_across=x >= end,
        speed=(last["position"][0] - first["position"][0]) / (last["time"] - first["time"] or 1),
        rms_tilt=math.sqrt(statistics.fmean(tilt**2 for tilt in tilts)),
        max_tilt=final["max_tilt"],
    )
    has_fallen = options.terrain == "table" and z < start_height - FALLEN_HEIGHT
    outcome = "across" if crossing.is_across else "FELL" if has_fallen else stopped or "stuck"
    drift = math.dist((x, y), robot.odometry()[:2]) / math.hypot(x, y)
    print(
        f"seed {seed}: x {x * 1000:.0f} mm, {crossing.speed * 1000:.0f} mm/s, tilt "
        f"{math.degrees(crossing.rms_tilt):.1f}° RMS and {math.degrees(crossing.max_tilt):.1f}° "
        f"at most, odometry {drift:.1%} off: {outcome}",
        flush=True,
    )
    return crossing


def in_a_copy(check: Callable[[], bool]) -> bool:
    """Run a check in a copy of this process, which leaves the robot here as it was."""
    if child := os.fork():
        return os.waitpid(child, 0)[1] == 0
    has_passed = False
    try:
        has_passed = check()
    finally:
        os._exit(0 if has_passed else 1)


def strike(rig: Rig, robot: Robot, fault: str, leg: str) -> bool:
    """Cause a fault. Tell whether the robot ends on its feet, and names any sensor that failed."""
    began, message = robot.sim.measure(reset=True)["time"], ""
    sensor = None
    if fault == "dead master":
        rig.master_running = False
    else:
        imu, switch = rig.model.imu, rig.model.limb(leg).foot_switch
        assert imu is not None
        assert switch is not None
        sensor = imu.name if fault == "dead IMU" else switch.name
        robot.sim.inject("silent" if fault == "dead IMU" else fault, sensor)
        try:
            robot.wait(PATIENCE)
        except LimbcastError as error:
            message = str(error)
    noticed = rig.time - began
    rig.run(SETTLING_TIME)
    end = rig.simulator.measure()
    is_standing = end["max_tilt"] < FALLEN_TILT and len(end["feet_down"]) >= 3
    has_passed = is_standing and (sensor is None or sensor in message)
    print(
        f"  {fault}: {len(end['feet_down'])} feet down, tilt {math.degrees(end['max_tilt']):.1f}°"
        + (f", after {noticed:.1f} s: {message[:50]}" if sensor else "")
        + ("" if has_passed else "  FAILED"),
        flush=True,
    )
    return has_passed


def main() -> None:
    """Make the runs that the command line asks for, and sum them up."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("terrain", choices=TERRAINS)
    parser.add_argument("--sensing", choices=ROBOTS, default="full")
    parser.add_argument("--gait")
    parser.add_argument("--vx", type=float, default=80, help="the speed to ask for, in mm/s")
    parser.add_argument("--faults", type=int, default=0, help="how many strike each run")
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=100)
    options = parser.parse_args()
    if options.faults and (options.sensing != "full" or options.terrain == "table"):
        parser.error("--faults needs full sensing, and a terrain that can be crossed")
    logging.disable(logging.WARNING)

    seeds, survivals = range(options.first_seed, options.first_seed + options.runs), list[bool]()
    crossings = [cross(options, seed, survivals) for seed in seeds]
    across = [crossing for crossing in crossings if crossing.is_across]
    print(f"{len(across)} of {len(crossings)} runs got across")
    if across:
        speeds = [crossing.speed * 1000 for crossing in across]
        print(
            f"{min(speeds):.0f} to {max(speeds):.0f} mm/s, tilt up to "
            f"{math.degrees(max(crossing.rms_tilt for crossing in across)):.1f}° RMS and "
            f"{math.degrees(max(crossing.max_tilt for crossing in across)):.1f}° at most"
        )
    if survivals:
        print(f"{sum(survivals)} of {len(survivals)} faults left it standing, with the cause named")


if __name__ == "__main__":
    main()
