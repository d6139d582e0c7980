"""Measured walks: what the simulated world saw, never what was commanded."""

import cmath
import logging
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from itertools import pairwise
from os import PathLike
from pathlib import Path

from limbcast.client.arguments import finite_number
from limbcast.client.channel import Result
from limbcast.client.robot import Robot
from limbcast.launcher.virtual_rig import Rig
from limbcast_gaits.catalogue import BUILT_IN
from limbcast_gaits.stance_search import SAFE_LOAD, standing_torque
from limbcast_gaits.walker import Velocity
from limbcast_master.planning.worker import BlockingWorker
from limbcast_master.supervisor.supervisor import Supervisor
from limbcast_shared.devices.dynamixel import servo_model
from limbcast_shared.errors import BadInput, Fault
from limbcast_shared.files.robot.loader import load_robot
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.protocol.results import Measurement
from limbcast_sim.simulator import Simulator

_SAMPLE = 0.04
_LONGEST = 3600.0


@dataclass(frozen=True)
class Trial:
    """What physics made of a walk, in SI units.

    Attributes:
        vx, vy, turn: The body's velocity in its own frame, once up to speed.
        max_tilt: Of the body, from level.
        min_margin: The least distance of the centre of mass inside the polygon of the feet on the
            floor. It is negative outside, and None if at some time fewer than two feet were down.
        power: The mean that the motors drew, by the servo model.
        planned: The velocity that the planner gave the gait: the wanted one, or a slower one.
    """

    vx: float
    vy: float
    turn: float
    max_tilt: float
    min_margin: float | None
    power: float
    planned: Velocity


def trial(
    robot: str | PathLike[str],
    *,
    gait: str | PathLike[str] | None = None,
    vx: float = 0,
    vy: float = 0,
    turn: float = 0,
    seconds: float = 6,
    friction: float | None = None,
    mass_scale: float = 1,
) -> Trial:
    """Walk in physics through master, slaves and serial bytes, faster than real time.

    `gait` is a name or a file. An impossible velocity is slowed, and a warning is logged.
    The walk lasts longer than `seconds` if that holds no whole cycle at full speed.
    `friction` and `mass_scale` change the simulated world; the planner does not know of them.
    """
    model = load_robot(robot)
    if not 1 <= finite_number("seconds", seconds) <= _LONGEST:
        raise BadInput(f"a trial lasts from 1 to {_LONGEST:.0f} s, not {seconds} s")
    simulated = _altered(model, friction, mass_scale)
    simulator = Simulator(simulated, physics=True)
    # Whoever runs a trial is its master's operator, so a gait file's own folder is allowed.
    path = Path(gait or "")
    rig = Rig(model, simulator, gaits=path.parent)
    with ExitStack() as stack:
        if gait and path.name not in BUILT_IN and path.suffix != ".toml":  # Code, which may hang.
            worker = stack.enter_context(closing(BlockingWorker()))
            rig.master = Supervisor(model, worker, path.parent)
        client = stack.enter_context(rig.client())
        if gait:
            client.use_gait(path.absolute() if path.suffix else path.name)
        stack.enter_context(_faults_unlogged())
        try:
            client.stand()
            return measure_walk(client, (vx, vy, turn), seconds, whole_cycle=True)
        except Fault as fault:
            raise _in_simulation(fault, simulated) from None


@contextmanager
def _faults_unlogged() -> Iterator[None]:
    """Keep the master in this process from logging the fault that the trial is going to raise."""

    def is_no_fault(record: logging.LogRecord) -> bool:
        return not record.getMessage().startswith("fault:")

    log = logging.getLogger(Supervisor.__module__)
    log.addFilter(is_no_fault)
    try:
        yield
    finally:
        log.removeFilter(is_no_fault)


def _in_simulation(fault: Fault, model: RobotModel) -> Fault:
    """Give a servo's fault its cause in simulation, where no horn slips and no supply fails."""
    symptom = str(fault).partition(": ")[0]
    legs = [leg for leg in model.limbs if leg.bus.driver == "dynamixel"]
    named = [leg for leg in legs if leg.name in symptom.split()]
    servos = [servo for leg in named for servo in leg.servos if f"(id {servo.id})" in symptom]
    if model.body is None or not servos:
        return fault
    servo = servo_model(servos[0].model)
    mass = model.body.mass + sum(joint.mass for leg in model.limbs for joint in leg.joints)
    torque = standing_torque(model.limbs, mass)
    if torque <= SAFE_LOAD * servo.stall_torque:
        advice = "walk more slowly, or check that `speed_deg_s` is what the servo can do"
        return Fault(f"{symptom}: the simulated {servo.name} cannot follow: {advice}")
    return Fault(
        f"{symptom}: the simulated {servo.name} is too weak. Carrying {mass:.1f} kg takes about "
        f"{torque:.1f} N·m, and it stalls at {servo.stall_torque:g}: choose a stronger `servo`, "
        "or correct `mass_g`"
    )


def _altered(model: RobotModel, friction: float | None, mass_scale: float) -> RobotModel:
    if model.body is None:
        raise BadInput(f"{model.name} does not walk: its file has no [body]")
    friction = model.body.friction if friction is None else friction
    if finite_number("friction", friction) <= 0 or finite_number("mass_scale", mass_scale) <= 0:
        raise BadInput("friction and mass scale must be above zero")
    data = model.model_dump()
    data["body"]["friction"] = friction
    for part in [data["body"], *(joint for limb in data["limbs"] for joint in limb["joints"])]:
        part["mass"] *= mass_scale
    return RobotModel.model_validate(data)


def measure_walk(
    robot: Robot,
    velocity: tuple[float, float, float],
    seconds: float,
    watch: Callable[[Measurement], None] = lambda sample: None,
    *,
    whole_cycle: bool = False,
) -> Trial:
    """Drive a robot in physics for `seconds`, and leave it walking.

    With `whole_cycle` it goes on, if need be, until it has made one cycle at full speed.
    """
    start = robot.sim.measure(reset=True)
    robot.drive(*velocity)
    samples, steady, end = [start], 0, start["time"] + seconds
    while samples[-1]["time"] < end - 1e-6:
        robot.wait(_SAMPLE)
        status = robot.status()
        samples.append(robot.sim.measure())
        watch(samples[-1])
        if status["blending"]:
            steady = len(samples) - 1
            if whole_cycle:
                end = max(end, samples[-1]["time"] + (status["period"] or 0))
    return summary(_whole_cycles(samples, steady, status["period"]), Velocity(*status["velocity"]))


def summary(samples: list[Measurement], planned: Velocity) -> Trial:
    """From the simulator's measurements, first to last."""
    first, last = samples[0], samples[-1]
    elapsed = last["time"] - first["time"]
    travel = sum(
        (complex(*after["position"][:2]) - complex(*before["position"][:2]))
        * cmath.exp(-0.5j * (before["heading"] + after["heading"]))
        for before, after in pairwise(samples)
    )
    return Trial(
        vx=travel.real / elapsed,
        vy=travel.imag / elapsed,
        turn=(last["heading"] - first["heading"]) / elapsed,
        max_tilt=last["max_tilt"],
        min_margin=last["min_margin"],
        power=(last["energy"] - first["energy"]) / elapsed,
        planned=planned,
    )


def _whole_cycles(
    samples: list[Measurement], steady: int, period: float | None
) -> list[Measurement]:
    """The last whole cycles at full speed, since some gaits move the body only part of the time."""
    end = samples[-1]["time"]
    if period and period <= end - samples[0]["time"]:
        span = period * max(math.floor((end - samples[steady]["time"]) / period), 1)
    else:
        span = end - samples[min(steady, len(samples) // 2)]["time"]
    first = min(range(len(samples) - 1), key=lambda i: abs(samples[i]["time"] - (end - span)))
    return samples[first:]


def tipped(result: Trial) -> bool:
    """Whether its feet failed to carry the robot at some time."""
    return result.min_margin is None or result.min_margin < 0


def trial_report(result: Trial) -> Result:
    """In the command line's units."""
    return {
        **velocity_report(result.vx, result.vy, result.turn),
        "max_tilt_deg": round(math.degrees(result.max_tilt), 2),
        "min_margin_mm": result.min_margin and round(result.min_margin * 1000, 1),
        "power_w": round(result.power, 1),
    }


def velocity_report(vx: float, vy: float, turn: float) -> Result:
    # Adding zero turns -0.0 into 0.0.
    return {
        "vx_mm_s": round(vx * 1000, 1) + 0,
        "vy_mm_s": round(vy * 1000, 1) + 0,
        "turn_deg_s": round(math.degrees(turn), 2) + 0,
    }
