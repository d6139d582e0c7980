"""Searches for a fast or an efficient gait by evolution, for `limbcast evolve`.

The optimiser is CMA-ES (covariance matrix adaptation evolution strategy), from the library `cma`.
It works on genomes: vectors of numbers that stand for a periodic gait's parameters, in which all
zeros is the robot's default gait. In each generation:

1. CMA-ES draws a population of genomes from a normal distribution.
2. Each genome's gait goes through the master's real planner and IK, and walks in MuJoCo physics.
3. Each walk gets a fitness: its speed or its efficiency, reduced if the body tilts or a servo is
   overloaded.
4. CMA-ES moves the distribution towards the fitter genomes.
"""

import math
import multiprocessing
import shlex
import signal
import warnings
from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from os import PathLike, fspath
from pathlib import Path
from typing import NamedTuple

import numpy as np

from limbcast.experiments.trials import Trial
from limbcast_gaits.algorithms.periodic import PeriodicGait
from limbcast_gaits.cycle import STEP, step_count
from limbcast_gaits.gait_file import gait_text, parse_gait
from limbcast_gaits.genome import decode_genome, genome_size
from limbcast_gaits.velocity_fitting import fit_velocity
from limbcast_gaits.walker import Velocity, Walker, joints_of, scaled
from limbcast_master.locomotion import moves
from limbcast_master.locomotion.plan import WalkPlan
from limbcast_shared.errors import BadInput, Refused, pick_name, require
from limbcast_shared.files.robot.loader import load_robot
from limbcast_shared.files.terrain_file import load_terrain
from limbcast_shared.files.text_files import write_atomically
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.model.terrain import Terrain
from limbcast_shared.transforms import Array
from limbcast_sim.walk_measurement import has_tipped, play_joint_goals

POPULATION = 24
"""How many candidates each generation has."""
TOP_SPEED = Velocity(vx=10.0)
"""A speed (m/s) that no robot reaches. The planner slows it to the fastest that a gait can make."""
SETTLING_TIME, MEASURED_TIME = 0.2, 1.2
"""How long (s) a candidate stands before it sets off, and at least how long it is measured."""
TILT_LIMIT = math.radians(3)
"""Beyond this tilt, a walk's fitness falls steeply."""
ROUGH_MEASURED_TIME, ROUGH_TILT_LIMIT = 6.0, math.radians(20)
"""The same two on a terrain. The robot needs time to reach it, and cannot cross it level."""
LOAD_LIMIT = 0.6
"""Likewise beyond this RMS load of any servo, as a share of its stall torque."""
GRAVITY = 9.81
"""In m/s²."""


class _Candidate(NamedTuple):
    """A gait that has been tried, with its score and its measured walk."""

    fitness: float
    """Higher is better."""
    gait: PeriodicGait
    walk: Trial | None
    """None if the planner has refused the gait."""


def evolve(
    robot: str | PathLike[str],
    out: str | PathLike[str],
    *,
    objective: str = "speed",
    seed: int = 0,
    generations: int = 40,
    terrain: str | PathLike[str] | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, Trial], None] | None = None,
) -> Trial:
    """Search for a good forward gait, and write it to a file.

    Args:
        robot: A built-in name, or the path of a robot file.
        out: The gait file, which is replaced after each generation.
        objective: "speed", or "efficiency" for the least energy a metre.
        seed: The same seed gives the same gait on any executor.
        generations: How many to run. Ctrl-C ends the search sooner, with the best gait so far.
        terrain: A built-in terrain's name, or the path of a terrain file. The candidates walk on it
            blind, without adapting to the ground.
        executor: Where the candidates walk. By default they use all cores.
        progress: Is called with the number of generations done, from 0, and the best walk so far.

    Returns:
        The best gait's walk. To repeat it, drive at its `planned` velocity.

    Raises:
        BadInput: An argument is wrong, or the extra `sim` is not installed.
        Refused: The robot cannot walk its default gait, from which the search starts.
    """
    model, objective = load_robot(robot), pick_name("objective", objective, ("speed", "efficiency"))
    ground = load_terrain(terrain)
    default_genome = np.zeros(genome_size(Walker(model)))
    if generations < 1 or seed < 0:
        raise BadInput("give at least one generation, and a seed that is not negative")
    if Path(out).suffix.lower() != ".toml":
        raise BadInput(f"a gait file's name ends in .toml, and {out} does not")
    require("mujoco", "sim")
    require("cma", "sim")
    with warnings.catch_warnings(action="ignore"):  # cma warns on import if it cannot plot.
        import cma

    # A comment in the gait file is one line, whatever the terrain's file is called.
    terrain_name = " ".join(fspath(terrain or "").split())
    terrain_option = f" --terrain {shlex.quote(terrain_name)}" if terrain_name else ""

    def save(generation: int, best: _Candidate) -> None:
        if best.walk is None:
            raise Refused(
                f"{model.name} cannot walk its default gait: see why with `limbcast trial`"
            )
        comment = (
            f"limbcast evolve {model.name} --objective {objective} --seed {seed} "
            f"--generations {generation}{terrain_option}\n"
            f"Ask for {best.walk.planned.vx * 1000:.0f} mm/s. "
            f"MuJoCo measured {best.walk.vx * 1000:.0f} mm/s."
        )
        write_atomically(Path(out), gait_text(best.gait, comment))
        if progress is not None:
            progress(generation, best.walk)

    evaluate = partial(_evaluate, model, ground, objective)
    best = evaluate(default_genome)
    save(0, best)
    random = np.random.default_rng(seed)
    options = {
        "popsize": POPULATION,
        "verbose": -9,  # cma prints nothing and writes no log files.
        "seed": math.nan,  # cma then does not seed numpy's global generator.
        "randn": lambda *shape: random.standard_normal(shape),
    }
    search = cma.CMAEvolutionStrategy(default_genome, 1.0, options)  # 1.0 is the first step size.
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        if executor is None:
            executor = ProcessPoolExecutor(
                # With fork, a user's script needs no `if __name__ == "__main__"` guard.
                mp_context=multiprocessing.get_context("fork"),
                # The workers ignore Ctrl-C, which this process handles.
                initializer=signal.signal,
                initargs=(signal.SIGINT, signal.SIG_IGN),
            )
            stack.callback(executor.shutdown, cancel_futures=True)
        for generation in range(1, generations + 1):
            genomes = search.ask()
            candidates = list(executor.map(evaluate, genomes))
            # cma minimises, so the fitness is negated.
            search.tell(genomes, [-candidate.fitness for candidate in candidates])
            accepted = [candidate for candidate in candidates if candidate.walk is not None]
            best = max([best, *accepted], key=lambda candidate: candidate.fitness)
            save(generation, best)
    assert best.walk is not None
    return best.walk


def _evaluate(model: RobotModel, terrain: Terrain, objective: str, genome: Array) -> _Candidate:
    """Plan the walk of a genome's gait, and score it."""
    walker = Walker(model)
    decoded, pace = decode_genome(walker, genome)  # `pace` is a share of the gait's top speed.
    assert decoded.duty is not None
    # The plan to set off from: every foot at its stance, and the body neither shifted nor tilted.
    standing = WalkPlan.once(0, walker.stance[None], np.zeros((1, 6)))
    # The duty is the share of a cycle for which a foot is on the ground. If the planner refuses the
    # gait, perhaps because its phases leave a moment with too few feet down, try a higher duty, so
    # that the genome survives. The cap leaves a foot some time to swing.
    for extra_duty in (0, 0.02, 0.05, 0.1):
        gait = replace(decoded, duty=min(decoded.duty + extra_duty, 0.97))
        gait = parse_gait(gait_text(gait), "gait")  # Score the rounded numbers of the file.
        with suppress(Refused):
            fitted = fit_velocity(walker, gait, TOP_SPEED)
            if objective == "efficiency":
                fitted = fit_velocity(walker, gait, scaled(fitted.velocity, pace))
            plan = moves.walk(walker, standing, 0, fitted.feet)
            break
    else:
        # The planner refused every try. This fitness is worse than any walk's, and falls with the
        # distance from the default gait, which leads the search back there.
        return _Candidate(-1 - float(np.abs(genome).mean()), decoded, None)

    # The robot stands to settle, sets off until `plan.end`, and is then measured over whole cycles,
    # with one sample a cycle. All these counts are in trajectory steps of `STEP` seconds.
    cycle_steps, settling_steps = len(plan.feet.loop), step_count(SETTLING_TIME)
    measured_time = ROUGH_MEASURED_TIME if terrain.boxes else MEASURED_TIME
    measured_steps = cycle_steps * math.ceil(measured_time / STEP / cycle_steps)
    first_sampled = settling_steps + plan.end
    goals = joints_of(walker, plan.feet.window(-settling_steps, first_sampled + measured_steps + 1))
    sampled_steps = range(first_sampled, len(goals), cycle_steps)
    walk, load = play_joint_goals(model, terrain, goals, STEP, settling_steps, sampled_steps)

    # The forward speed, less any swerving. A turn of 1 rad/s costs as much as 0.5 m/s sideways.
    fitness = walk.vx - abs(walk.vy) - abs(walk.turn) * 0.5
    if objective == "efficiency":  # Weight × speed / power, the inverse of the cost of transport.
        fitness = fitness * (GRAVITY * model.mass) / max(walk.power, 1e-6)
    # By what share the tilt and the load exceed their limits. An excess of 0.25 halves the fitness.
    tilt_limit = ROUGH_TILT_LIMIT if terrain.boxes else TILT_LIMIT
    excess = max(walk.max_tilt / tilt_limit - 1, 0) + max(load / LOAD_LIMIT - 1, 0)
    if has_tipped(walk) and not terrain.boxes:  # On a terrain, every blind walk rocks.
        excess += 1
    return _Candidate(
        fitness / (1 + 4 * excess), gait, Trial(**vars(walk), planned=fitted.velocity)
    )
