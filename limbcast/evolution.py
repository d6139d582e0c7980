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

from limbcast.trials import Trial, summary
from limbcast_gaits.cycle import STEP, steps
from limbcast_gaits.fitting import fit
from limbcast_gaits.gait_file import gait_text, parse_gait
from limbcast_gaits.periodic import Periodic, default_pattern
from limbcast_gaits.walker import Velocity, Walker, joints_of
from limbcast_master.walking import moves
from limbcast_master.walking.plan import Plan
from limbcast_shared.errors import BadInput, Refused, pick_name, require
from limbcast_shared.robot import RobotModel
from limbcast_shared.robot_file import load_robot
from limbcast_shared.transforms import Array
from limbcast_shared.user_files import write_atomically
from limbcast_sim.simulator import Simulator

_POPULATION = 24
_OBJECTIVES = ("speed", "efficiency")
_FLAT_OUT = Velocity(vx=10.0)  # The planner slows it to the fastest that the gait can make.
_MEASURED_SECONDS = 1.2
_TILT = math.radians(3)  # Beyond this a walk's score falls steeply.
_LOAD = 0.6  # And likewise beyond this share of a servo's stall torque, as a mean over the walk.
_GRAVITY = 9.81


@dataclass(frozen=True)
class Evolved:
    """The best gait of a search."""

    text: str
    """Its gait file."""
    command: float
    """The forward speed to ask of it, in m/s."""
    measured: Trial
    generations: int


@dataclass(frozen=True)
class _Scored:
    score: float
    gait: Periodic | None = None
    command: float = 0.0
    measured: Trial | None = None


def evolve(
    robot: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    objective: str = "speed",
    seed: int = 0,
    generations: int = 40,
    executor: Executor | None = None,
    progress: Callable[[Evolved], None] | None = None,
) -> Evolved:
    """Search for the fastest forward walk, or for the one that takes least energy a metre.

    The same seed gives the same gait on any `executor`; by default that is all cores. `out` is
    rewritten after each generation, and Ctrl-C ends the search with the best gait so far.
    """
    require("mujoco", "sim")
    require("cma", "sim")
    with warnings.catch_warnings(action="ignore"):  # It warns if it cannot plot.
        import cma

    model, objective = load_robot(robot), pick_name("objective", objective, _OBJECTIVES)
    if generations < 1 or seed < 0:
        raise BadInput("give at least one generation, and a seed that is not negative")
    score = partial(_score, model, objective)
    size = len(_SCALES) + len(Walker(model).names) - 1
    best = score(np.zeros(size))
    if best.measured is None:
        raise Refused(f"{model.name} cannot walk its default gait: see why with `limbcast trial`")

    kept: list[Evolved] = []

    def keep(done: int) -> None:
        assert best.gait is not None
        assert best.measured is not None
        comment = (
            f"limbcast evolve {model.name} --objective {objective} --seed {seed} "
            f"--generations {done}\n"
            f"Ask for {best.command * 1000:.0f} mm/s. "
            f"MuJoCo measured {best.measured.vx * 1000:.0f} mm/s."
        )
        evolved = Evolved(gait_text(best.gait, comment), best.command, best.measured, done)
        if out is not None:
            write_atomically(Path(out), evolved.text)
        kept[:] = [evolved]
        if progress is not None:
            progress(evolved)

    keep(0)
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
                search.tell(genomes, [-each.score for each in scored])
                best = max([best, *scored], key=lambda each: each.score)
                keep(generation)
        except KeyboardInterrupt:
            pass
    return kept[0]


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


def _score(model: RobotModel, objective: str, genome: Array) -> _Scored:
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
                fitted = fit(walker, candidate, fitted.velocity.scaled(pace))
            plan = moves.walk(
                walker, Plan.once(0, walker.stance[None], np.zeros((1, 6))), 0, fitted.feet
            )
            break
        except Refused:
            continue
    else:
        return _Scored(-1 - float(np.abs(genome).mean()))
    measured, load = _walk(model, walker, plan)
    straight = measured.vx - abs(measured.vy) - abs(measured.turn) * 0.5
    assert model.body is not None
    weight = _GRAVITY * (model.body.mass + sum(j.mass for limb in model.limbs for j in limb.joints))
    merit = straight if objective == "speed" else straight * weight / max(measured.power, 1e-6)
    excess = (
        max(measured.max_tilt / _TILT - 1, 0) + max(load / _LOAD - 1, 0) + (measured.min_margin < 0)
    )
    return _Scored(merit / (1 + 4 * excess), candidate, fitted.velocity.vx, measured)


def _walk(model: RobotModel, walker: Walker, plan: Plan) -> tuple[Trial, float]:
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
                samples.append({"time": simulator.time, **simulator.world.measure()})
    return summary(samples), float(np.sqrt(np.square(loads).mean(axis=0)).max())
