"""Evolving a periodic gait with CMA-ES, scored in physics through the real planner and IK."""

import math
import multiprocessing
import signal
import warnings
from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np

from limbcast.experiments.trials import Trial, summary, tipped
from limbcast_gaits.algorithms.periodic import Periodic, default_pattern
from limbcast_gaits.cycle import STEP, steps
from limbcast_gaits.gait_file import gait_text, parse_gait
from limbcast_gaits.velocity_fitting import fit
from limbcast_gaits.walker import Velocity, Walker, joints_of, scaled
from limbcast_master.locomotion import moves
from limbcast_master.locomotion.plan import Plan
from limbcast_shared.errors import BadInput, Refused, pick_name, require
from limbcast_shared.files.robot.loader import load_robot
from limbcast_shared.files.text_files import write_atomically
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.transforms import Array
from limbcast_sim.simulator import Simulator

_POPULATION = 24
_OBJECTIVES = ("speed", "efficiency")
_FLAT_OUT = Velocity(vx=10.0)  # The planner slows it to the fastest that the gait can make.
_MEASURED_SECONDS = 1.2
_TILT = math.radians(3)  # Beyond this a walk's score falls steeply.
_LOAD = 0.6  # And likewise beyond this share of a servo's stall torque, as a mean over the walk.
_GRAVITY = 9.81


@dataclass(frozen=True)
class _Walked:
    gait: Periodic
    measured: Trial


def evolve(
    robot: str | PathLike[str],
    out: str | PathLike[str],
    *,
    objective: str = "speed",
    seed: int = 0,
    generations: int = 40,
    executor: Executor | None = None,
    progress: Callable[[int, Trial], None] | None = None,
) -> Trial:
    """Search for a forward gait, and give the best one's walk. Ask it for the `planned` velocity.

    Args:
        robot: A built-in name, or the path of a robot file.
        out: The gait file, which is replaced after each generation.
        objective: "speed", or "efficiency" for the least energy a metre.
        seed: The same seed gives the same gait on any executor.
        generations: Ctrl-C ends the search sooner, with the best gait so far.
        executor: Where the candidates walk; by default, on all cores.
        progress: Is told how many generations are done, from 0, and the best walk so far.
    """
    model, objective = load_robot(robot), pick_name("objective", objective, _OBJECTIVES)
    size = len(_SCALES) + len(Walker(model).names) - 1
    if generations < 1 or seed < 0:
        raise BadInput("give at least one generation, and a seed that is not negative")
    if Path(out).suffix.lower() != ".toml":
        raise BadInput(f"a gait file's name ends in .toml, and {out} does not")
    require("mujoco", "sim")
    require("cma", "sim")
    with warnings.catch_warnings(action="ignore"):  # It warns if it cannot plot.
        import cma

    score = partial(_score, model, objective)
    record, best = score(np.zeros(size))
    if best is None:
        raise Refused(f"{model.name} cannot walk its default gait: see why with `limbcast trial`")

    def keep(done: int, best: _Walked) -> None:
        comment = (
            f"limbcast evolve {model.name} --objective {objective} --seed {seed} "
            f"--generations {done}\n"
            f"Ask for {best.measured.planned.vx * 1000:.0f} mm/s. "
            f"MuJoCo measured {best.measured.vx * 1000:.0f} mm/s."
        )
        write_atomically(Path(out), gait_text(best.gait, comment))
        if progress is not None:
            progress(done, best.measured)

    keep(0, best)
    rng = np.random.default_rng(seed)
    options = {
        "popsize": _POPULATION,
        "verbose": -9,
        "seed": math.nan,  # Leaves numpy's global generator alone.
        "randn": lambda *shape: rng.standard_normal(shape),
    }
    search = cma.CMAEvolutionStrategy(np.zeros(size), 1.0, options)
    with ExitStack() as stack:
        if executor is None:
            executor = ProcessPoolExecutor(
                mp_context=multiprocessing.get_context("fork"),  # Needs no `__main__` guard.
                initializer=signal.signal,
                initargs=(signal.SIGINT, signal.SIG_IGN),
            )
            stack.callback(executor.shutdown, cancel_futures=True)
        try:
            for generation in range(1, generations + 1):
                genomes = search.ask()
                scored = list(executor.map(score, genomes))
                search.tell(genomes, [-merit for merit, _ in scored])
                for merit, walked in scored:
                    if walked is not None and merit > record:
                        record, best = merit, walked
                keep(generation, best)
        except KeyboardInterrupt:
            pass
    return best.measured


# How much one unit of each gene changes its parameter. Lengths are shares of the body's height.
_SCALES = {
    "period": 0.15,
    "duty": 0.02,
    "lift": 0.1,
    "spread": 0.08,
    "crouch": 0.08,
    "flare": 0.15,
    "ease": 0.04,
    "pace": 0.15,
}
_PHASE_SCALE = 0.01


def _gait_of(walker: Walker, genome: Array) -> tuple[Periodic, float]:
    """The gait that a genome stands for, and the share of its top speed to walk at."""
    start = Periodic(default_pattern(walker))
    period, duty, phases = start.timing(walker)
    genes = {
        name: float(scale * gene)
        for (name, scale), gene in zip(_SCALES.items(), genome, strict=False)
    }
    phases[1:] += _PHASE_SCALE * genome[len(_SCALES) :]
    height = -float(walker.stance[0, 2])
    gait = replace(
        start,
        period=steps(min(max(period * math.exp(genes["period"]), 0.2), 10)) * STEP,
        duty=min(max(duty + genes["duty"], 0.5), 0.95),
        # On a flat floor the lowest lift always wins, and would trip over anything.
        lift=walker.lift * max(math.exp(genes["lift"]), 0.7),
        spread=height * genes["spread"],
        crouch=height * genes["crouch"],
        flare=min(max(start.flare + genes["flare"], 0), 1.5),
        ease=min(max(start.ease + genes["ease"], 0.02), 0.5),
        phases=tuple(zip(walker.names, (phases % 1).tolist(), strict=True)),
    )
    return gait, 1 / (1 + math.exp(-4 * genes["pace"]))


def _score(model: RobotModel, objective: str, genome: Array) -> tuple[float, _Walked | None]:
    """Higher is better. A gait that the planner refuses has no walk."""
    walker = Walker(model)
    gait, pace = _gait_of(walker, genome)
    # Phases that leave a gap in the support are paid for with a longer stance, not with death.
    for longer in (0, 0.02, 0.05, 0.1):
        assert gait.duty is not None
        candidate = replace(gait, duty=min(gait.duty + longer, 0.97))
        candidate = parse_gait(gait_text(candidate), "gait")  # Score what the file will hold.
        try:
            fitted = fit(walker, candidate, _FLAT_OUT)
            if objective == "efficiency":
                fitted = fit(walker, candidate, scaled(fitted.velocity, pace))
            plan = moves.walk(
                walker, Plan.once(0, walker.stance[None], np.zeros((1, 6))), 0, fitted.feet
            )
            break
        except Refused:
            continue
    else:
        return -1 - float(np.abs(genome).mean()), None
    measured, load = _walk(model, walker, plan, fitted.velocity)
    straight = measured.vx - abs(measured.vy) - abs(measured.turn) * 0.5
    assert model.body is not None
    weight = _GRAVITY * (model.body.mass + sum(j.mass for limb in model.limbs for j in limb.joints))
    merit = straight if objective == "speed" else straight * weight / max(measured.power, 1e-6)
    excess = max(measured.max_tilt / _TILT - 1, 0) + max(load / _LOAD - 1, 0) + tipped(measured)
    return merit / (1 + 4 * excess), _Walked(candidate, measured)


def _walk(model: RobotModel, walker: Walker, plan: Plan, planned: Velocity) -> tuple[Trial, float]:
    """What physics makes of the plan's joint goals, and the hardest-worked servo's mean load."""
    period = len(plan.feet.loop)
    settling, measured = steps(0.2), period * math.ceil(_MEASURED_SECONDS / STEP / period)
    goals = joints_of(walker, plan.feet.window(-settling, settling + plan.end + measured + 1))
    simulator = Simulator(
        model, physics=True, start=dict(zip(walker.names, goals[0].tolist(), strict=True))
    )
    motors = [motor for name in walker.names for motor in simulator.motors[name]]
    samples, loads = [], []
    for step, row in enumerate(goals.reshape(len(goals), -1).tolist()):
        for motor, goal in zip(motors, row, strict=True):
            motor.goal, motor.strength = goal, 1.0
        simulator.advance_to((step + 1) * STEP)
        left = len(goals) - 1 - step
        if step < settling:
            simulator.world.reset_extremes()
        elif left <= measured:
            loads.append([motor.load for motor in motors])
            if left % period == 0:
                samples.append(simulator.measure())
    return summary(samples, planned), float(np.sqrt(np.square(loads).mean(axis=0)).max())
