"""Compares a walker's odometry with where it really is, in MuJoCo. See docs/odometry.md.

    python benchmarks/odometry.py scout --walk square --runs 3

Each run has its own friction, its own masses, and its own errors of the sensors.
"""

import argparse
import math
import random

from limbcast.client.robot import Robot
from limbcast.experiments.trials import true_pose
from limbcast.launcher.virtual_rig import Rig
from limbcast_shared.errors import LimbcastError
from limbcast_shared.files.robot.loader import load_robot
from limbcast_shared.model import terrain_generators
from limbcast_shared.model.planar_pose import move_between
from limbcast_shared.model.terrain import FLAT
from limbcast_sim.simulator import Simulator, vary_physics

FRICTIONS, MASS_SCALES, SPEEDS = (0.6, 1.2), (0.9, 1.2), (0.05, 0.2)
"""The ranges from which each run draws its friction, its factor for the masses and its m/s."""


def walk_line(robot: Robot, generator: random.Random) -> None:
    """Walk 1 m in any direction, at any speed."""
    direction = generator.uniform(0, math.tau)
    robot.go(math.cos(direction), math.sin(direction), speed=generator.uniform(*SPEEDS))


def walk_square(robot: Robot, generator: random.Random) -> None:
    """Walk round a square of 1 m, either way."""
    turn = generator.choice((-1, 1)) * math.pi / 2
    for _ in range(4):
        robot.go(x=1, heading=turn)


def walk_over_blocks(robot: Robot, generator: random.Random) -> None:
    """Walk until the body's centre is at the end of 1.5 m of blocks."""
    robot.go(x=terrain_generators.START + 1.5)


WALKS = {"line": walk_line, "square": walk_square, "blocks": walk_over_blocks}


def run(name: str, walk: str, block_height: float, seed: int) -> str:
    """Make one run, and describe its errors."""
    generator, model = random.Random(seed), load_robot(name)
    simulated = vary_physics(model, generator.uniform(*FRICTIONS), generator.uniform(*MASS_SCALES))
    terrain = terrain_generators.blocks(seed, max_height=block_height) if walk == "blocks" else FLAT
    simulator = Simulator(simulated, physics=True, terrain=terrain, seed=seed)
    with Rig(model, simulator).client() as robot:
        robot.stand()
        start, estimated_start, note = true_pose(robot.sim.measure()), robot.odometry(), ""
        try:
            WALKS[walk](robot, generator)
        except LimbcastError as error:
            note = f"; {error}"
        moved = move_between(start, true_pose(robot.sim.measure()))
        estimated = move_between(estimated_start, robot.odometry())
    distance, error = math.hypot(moved.x, moved.y), math.dist(moved[:2], estimated[:2])
    if walk == "square":
        off_heading = math.degrees(math.remainder(moved.heading, math.tau))
        return f"ended {distance * 1000:.0f} mm and {off_heading:.1f}° from its start{note}"
    off_heading = math.degrees(estimated.heading - moved.heading)
    return f"went {distance:.2f} m; off by {error / distance:.1%} and {off_heading:.1f}°{note}"


def main() -> None:
    """Print each run as it ends."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("robot")
    parser.add_argument("--walk", choices=WALKS, default="line")
    parser.add_argument("--block-mm", type=float, default=50, help="the blocks' greatest height")
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=100)
    options = parser.parse_args()
    for seed in range(options.first_seed, options.first_seed + options.runs):
        result = run(options.robot, options.walk, options.block_mm / 1000, seed)
        print(f"seed {seed}: {result}", flush=True)


if __name__ == "__main__":
    main()
