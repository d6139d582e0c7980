"""How often does `centaur` fetch a ball from a seeded place, and drop it into the bin behind it?

    python benchmarks/fetch.py --runs 20 --first-seed 100

Each run is the tour of `limbcast demo centaur`, in physics and on the virtual clock. The ball lies
1.1 to 1.4 m from the robot's centre, and up to 60° to either side. The seed also draws the IMU's
errors. A run succeeds if MuJoCo has the ball in the bin at the end.
"""

import argparse
import cmath
import math
from pathlib import Path
from random import Random

from limbcast.apps.demo.fetch_demo import fetch_tour
from limbcast.launcher.virtual_rig import Rig
from limbcast_shared.errors import LimbcastError
from limbcast_shared.files.robot.loader import load_robot
from limbcast_sim.simulator import Simulator

DISTANCES = (1.1, 1.4)
MAX_BEARING = math.radians(60)


def fetch_once(seed: int) -> bool:
    """Make one run, print it, and tell whether it has succeeded."""
    random, model = Random(seed), load_robot("centaur")
    place = cmath.rect(random.uniform(*DISTANCES), random.uniform(-MAX_BEARING, MAX_BEARING))
    robot = Rig(model, Simulator(model, physics=True, seed=seed), None, Path()).client()
    try:
        [row] = fetch_tour(robot, lambda step: None, (place.real, place.imag))
    except LimbcastError as error:
        row = {"bin": None, "error": str(error)}
    print(f"seed {seed}, ball at ({place.real:.2f}, {place.imag:.2f}) m: {row}", flush=True)
    return row["bin"] is not None


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=100)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.runs)
    print(f"{sum(map(fetch_once, seeds))} of {options.runs} balls lie in the bin")


if __name__ == "__main__":
    main()
