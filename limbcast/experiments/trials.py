"""Runs a trial: one measured walk in MuJoCo, the physics simulator.

The real master and slaves take part, and exchange the real serial bytes with emulated servos. All
of them run on a virtual clock, so a trial is faster than real time.
"""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from statistics import fmean

from limbcast.client.channel import Result
from limbcast.client.robot import Robot
from limbcast.launcher.virtual_rig import Rig
from limbcast_gaits.catalogue import BUILT_IN
from limbcast_gaits.stance_search import SAFE_LOAD, standing_torque
from limbcast_gaits.walker import Velocity
from limbcast_master.planning.worker import BlockingWorker
from limbcast_master.supervisor.supervisor import Supervisor
from limbcast_shared.devices.registry import family_of
from limbcast_shared.errors import BadInput, Fault, LimbcastError, Refused
from limbcast_shared.files.robot.loader import load_robot
from limbcast_shared.files.terrain_file import load_terrain
from limbcast_shared.model.planar_pose import PlanarPose, move_between
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.protocol.results import Measurement
from limbcast_shared.validation import finite_number
from limbcast_sim.simulator import Simulator, vary_physics
from limbcast_sim.walk_measurement import MeasuredWalk, last_whole_cycles, summarize_walk

SAMPLE_PERIOD = 0.04
"""How often (s) the simulator is asked where the robot is."""
LONGEST_TRIAL = 3600.0
"""The longest walk (s) that `trial` accepts."""
STOPPING_TIME = 2.0
"""How long (s) a robot that has given up gets to come to rest, before its place is measured."""


@dataclass(frozen=True)
class Trial(MeasuredWalk):
    """What was measured of a walk in the physics simulation.

    Attributes:
        vx: The body's forward speed (m/s) in its own coordinate frame, once it is up to speed.
        vy: Likewise its speed to the left (m/s).
        turn: Likewise its rate of turning to the left (rad/s).
        max_tilt: The body's largest angle from the level (rad).
        min_margin: The least distance (m) of the centre of mass inside the polygon of the feet on
            the ground. It is negative outside, and None if at some time under two feet were down.
        power: The mean power (W) that the motors drew, according to the servo model.
        planned: The velocity that the planner gave the gait: the wanted one, or a slower one.
        position: Where the body really ended (m), ahead and to the left of its start. This and the
            remaining attributes are None in the result of `evolve`.
        heading: How far it really turned to the left (rad).
        climb: How much higher it ended than it began (m).
        estimated_position: The `position` according to the robot's own odometry.
        rms_tilt: The root mean square of the body's angle from the level (rad).
        stopped: Why the robot gave up, or None if it walked to the end. If it gave up, the speeds
            and the power are the means of the whole walk.
    """

    planned: Velocity
    position: tuple[float, float] | None = None
    heading: float | None = None
    climb: float | None = None
    estimated_position: tuple[float, float] | None = None
    rms_tilt: float | None = None
    stopped: str | None = None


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
    terrain: str | PathLike[str] | None = None,
) -> Trial:
    """Stand a robot up and walk it in physics, faster than real time.

    A velocity that the gait cannot make is slowed, and a warning is logged. The planner knows
    nothing of `friction`, `mass_scale` and `terrain`, which change only the simulated world.

    Args:
        robot: A built-in name, or the path of a robot file.
        gait: A gait's name, or the path of a gait file.
        vx: The forward speed (m/s).
        vy: The speed to the left (m/s).
        turn: The rate of turning to the left (rad/s).
        seconds: How long to walk. It is extended if need be, to cover one cycle at full speed.
        friction: The coefficient between the feet and the floor. By default, the robot file's.
        mass_scale: A factor for every mass.
        terrain: A built-in terrain's name, or the path of a terrain file. By default the floor is
            flat.

    Returns:
        What MuJoCo measured, also if the robot gave up on the way.

    Raises:
        BadInput: An argument or a file is wrong, or the robot has no legs.
        Refused: The robot cannot walk this gait.
        Fault: A simulated servo could not follow. During a walk on a terrain, that counts as giving
            up.
    """
    model = load_robot(robot)
    if not 1 <= finite_number("seconds", seconds) <= LONGEST_TRIAL:
        raise BadInput(f"a trial lasts from 1 to {LONGEST_TRIAL:.0f} s, not {seconds} s")
    friction = None if friction is None else finite_number("friction", friction)
    simulated = vary_physics(model, friction, finite_number("mass_scale", mass_scale))
    # A master loads gait files only from a folder that its operator allows. Whoever runs a trial is
    # that operator, so the gait file's own folder is allowed.
    path = Path(gait or "")
    simulator = Simulator(simulated, physics=True, terrain=load_terrain(terrain))
    rig = Rig(model, simulator, gaits=path.parent)
    giving_up = (Refused,) if terrain is None else (Refused, Fault)
    with ExitStack() as stack:
        if gait and path.name not in BUILT_IN and path.suffix != ".toml":
            # The gait is code, which may hang, so it gets a process of its own.
            rig.restart_master(stack.enter_context(closing(BlockingWorker())))
        # The master is in this process, and would log the fault that the trial is going to raise.
        stack.enter_context(muted_log(Supervisor.__module__))
        client = stack.enter_context(rig.client())
        if gait:
            client.use_gait(path.absolute() if path.suffix else path.name)
        try:
            client.stand()
            return measure_walk(
                client, (vx, vy, turn), seconds, whole_cycle=True, giving_up=giving_up
            )
        except Fault as fault:
            raise _explained_for_simulation(fault, simulated) from None


def _explained_for_simulation(fault: Fault, model: RobotModel) -> Fault:
    """Reword a fault of a leg's joint, so that it names a cause that a simulation can have.

    On hardware, a servo's horn may have slipped or the power supply failed. In simulation, the
    servo can only be too weak or too slow. Any other fault is returned unchanged.
    """
    servo_of_joint = {
        (leg.name, joint.name): family_of(leg).spec_of(servo)
        for leg in model.legs
        for joint, servo in zip(leg.joints, leg.servos, strict=True)
        if family_of(leg).models
    }
    if (servo := servo_of_joint.get((fault.limb or "", fault.joint or ""))) is None:
        return fault
    torque = standing_torque(model.legs, model.mass)
    cause = "cannot follow: walk more slowly, or check that `speed_deg_s` is what the servo can do"
    if torque > SAFE_LOAD * servo.stall_torque:
        cause = (
            f"is too weak. Carrying {model.mass:.1f} kg takes about {torque:.1f} N·m, and it "
            f"stalls at {servo.stall_torque:g}: choose a stronger `servo`, or correct `mass_g`"
        )
    symptom = f"{fault.limb} {fault.joint} does not keep up with its goal"
    return Fault(f"{symptom}: the simulated {servo.name} {cause}", **fault.details)


def measure_walk(
    robot: Robot,
    velocity: tuple[float, float, float],
    seconds: float,
    on_sample: Callable[[Measurement], None] = lambda sample: None,
    *,
    whole_cycle: bool = False,
    giving_up: tuple[type[LimbcastError], ...] = (),
) -> Trial:
    """Drive a standing or walking robot in physics, measure it, and leave it walking.

    Args:
        robot: A client with a simulator.
        velocity: Forward and to the left (m/s), and the turning rate (rad/s).
        seconds: How long to measure.
        on_sample: Is called with each measurement.
        whole_cycle: Go on for longer if need be, until it has made one cycle at full speed.
        giving_up: The errors that end the walk early and are reported in `stopped`, not raised.
    """
    samples, estimated_start = [robot.sim.measure(reset=True)], robot.odometry()
    planned, stopped, period = Velocity(*robot.drive(*velocity)), None, None
    first_steady, end = 0, samples[0]["time"] + seconds
    while samples[-1]["time"] < end - 1e-6:
        try:
            robot.wait(SAMPLE_PERIOD)
        except giving_up as error:
            stopped = str(error).removeprefix("stopped: ")
            robot.wait(STOPPING_TIME)
            samples.append(robot.sim.measure())
            break
        status = robot.status()
        if status["period"]:
            planned, period = Velocity(*status["velocity"]), status["period"]
        elif period:  # The walk has just been ended. Go on until `wait` raises the cause.
            end = math.inf
        samples.append(robot.sim.measure())
        on_sample(samples[-1])
        if status["blending"]:  # The walk is still changing over to the new velocity.
            first_steady = len(samples) - 1
            if whole_cycle:
                end = max(end, samples[-1]["time"] + (period or 0))
    walk = summarize_walk(samples if stopped else last_whole_cycles(samples, first_steady, period))
    moved = move_between(true_pose(samples[0]), true_pose(samples[-1]))
    estimated = move_between(estimated_start, robot.odometry())
    return Trial(
        **vars(walk),
        planned=planned,
        position=(moved.x, moved.y),
        heading=moved.heading,
        climb=samples[-1]["position"][2] - samples[0]["position"][2],
        estimated_position=(estimated.x, estimated.y),
        rms_tilt=math.sqrt(fmean(sample["tilt"] ** 2 for sample in samples)),
        stopped=stopped,
    )


def true_pose(measurement: Measurement) -> PlanarPose:
    """Give where a walker really is, from a measurement in physics."""
    x, y, _ = measurement["position"]
    return PlanarPose(x, y, measurement["heading"])


def trial_report(result: Trial) -> Result:
    """Give a trial's measurements under the command line's keys, and in its units."""
    return {
        **velocity_report(result.vx, result.vy, result.turn),
        "max_tilt_deg": round(math.degrees(result.max_tilt), 2),
        "min_margin_mm": result.min_margin and round(result.min_margin * 1000, 1),
        "power_w": round(result.power, 1),
    }


def journey_report(result: Trial) -> Result:
    """Do as `trial_report` does, for where the walk ended. It is empty for a result of `evolve`."""
    if result.position is None or result.estimated_position is None:
        return {}
    return {
        "position_mm": [round(part * 1000, 1) + 0 for part in result.position],
        "estimated_position_mm": [round(part * 1000, 1) + 0 for part in result.estimated_position],
        "heading_deg": round(math.degrees(result.heading or 0), 2) + 0,
        "climb_mm": round((result.climb or 0) * 1000, 1) + 0,
        "rms_tilt_deg": round(math.degrees(result.rms_tilt or 0), 2),
        "stopped": result.stopped,
    }


def velocity_report(vx: float, vy: float, turn: float) -> Result:
    """Give a velocity (m/s and rad/s) under the command line's keys, and in its units."""
    # Adding zero turns -0.0 into 0.0.
    return {
        "vx_mm_s": round(vx * 1000, 1) + 0,
        "vy_mm_s": round(vy * 1000, 1) + 0,
        "turn_deg_s": round(math.degrees(turn), 2) + 0,
    }


@contextmanager
def muted_log(name: str) -> Iterator[None]:
    """Drop everything that the logger with this name is given inside the `with`."""
    log = logging.getLogger(name)
    was_disabled, log.disabled = log.disabled, True
    try:
        yield
    finally:
        log.disabled = was_disabled
