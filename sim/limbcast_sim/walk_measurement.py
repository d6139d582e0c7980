"""Sums up a simulated walk: how fast the robot really went, how stably, and with how much power.

The figures come only from the simulator's measurements, and not from what was commanded.
"""

import cmath
import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from limbcast_shared.model.robot import RobotModel
from limbcast_shared.model.terrain import Terrain
from limbcast_shared.protocol.results import Measurement
from limbcast_shared.transforms import Array
from limbcast_sim.simulator import Simulator


@dataclass(frozen=True)
class MeasuredWalk:
    """How a robot really walked in the physics simulation.

    Attributes:
        vx: The mean forward speed (m/s), in the body's own coordinate frame.
        vy: The mean speed to the left (m/s), in the same coordinate frame.
        turn: The mean rate of turning to the left (rad/s).
        max_tilt: The body's largest angle from the level (rad).
        min_margin: The least distance (m) of the centre of mass inside the support polygon. It is
            negative outside, and None if at some time fewer than two feet were down.
        power: The mean power that the motors drew (W).
    """

    vx: float
    vy: float
    turn: float
    max_tilt: float
    min_margin: float | None
    power: float


def summarize_walk(samples: list[Measurement]) -> MeasuredWalk:
    """Give the means from the first sample to the last, and the extremes that the last reports."""
    first, last = samples[0], samples[-1]
    elapsed = last["time"] - first["time"]
    # Each displacement is the complex number x + iy. Multiplying it by exp(−i · mean heading)
    # rotates it from the world's coordinate frame into the one that the body had meanwhile.
    travel = sum(
        (complex(*after["position"][:2]) - complex(*before["position"][:2]))
        * cmath.exp(-0.5j * (before["heading"] + after["heading"]))
        for before, after in pairwise(samples)
    )
    return MeasuredWalk(
        vx=travel.real / elapsed,
        vy=travel.imag / elapsed,
        turn=(last["heading"] - first["heading"]) / elapsed,
        max_tilt=last["max_tilt"],
        min_margin=last["min_margin"],
        power=(last["energy"] - first["energy"]) / elapsed,
    )


def has_tipped(walk: MeasuredWalk) -> bool:
    """Tell whether the centre of mass was ever outside the polygon of the supporting feet."""
    return walk.min_margin is None or walk.min_margin < 0


def last_whole_cycles(
    samples: list[Measurement], first_steady: int, period: float | None
) -> list[Measurement]:
    """Give the samples at the end of a walk that span a whole number of gait cycles.

    Some gaits move the body only in part of each cycle, so other spans give a wrong mean speed.

    Args:
        samples: The whole walk. If it is shorter than one cycle, or the gait has no period, the
            part at full speed is kept, and at least the second half.
        first_steady: The index of the sample from which the robot was at full speed.
        period: The time (s) of one cycle, if the gait has one.
    """
    times = np.array([sample["time"] for sample in samples])
    if period and period <= times[-1] - times[0]:
        duration = period * max(math.floor((times[-1] - times[first_steady]) / period), 1)
    else:
        duration = times[-1] - times[min(first_steady, len(samples) // 2)]
    # Start at the sample nearest to `duration` before the end, but keep two samples at least.
    return samples[np.abs(times[:-1] - (times[-1] - duration)).argmin() :]


def play_joint_goals(
    robot: RobotModel,
    terrain: Terrain,
    goals: Array,
    step_time: float,
    settling_steps: int,
    sampled_steps: range,
) -> tuple[MeasuredWalk, float]:
    """Walk in physics by handing goals straight to the motors.

    This is quicker than `limbcast.trial`, which also runs a master, slaves and serial lines.

    Args:
        robot: A robot with legs.
        terrain: What it walks on. It does not adapt to that.
        goals: Joint positions (rad), shaped (steps, legs, joints). The robot starts at the first.
        step_time: The time (s) from one goal to the next.
        settling_steps: How many steps pass before tilt and margin count.
        sampled_steps: The indices of the steps after which the walk is measured. The motors' loads
            are taken at every step from the first of these on.

    Returns:
        The walk, and the RMS load of the hardest-worked motor as a share of its stall torque.
    """
    start = {leg.name: joints for leg, joints in zip(robot.legs, goals[0].tolist(), strict=True)}
    simulator = Simulator(robot, physics=True, start=start, terrain=terrain)
    motors = [motor for leg in robot.legs for motor in simulator.motors[leg.name]]
    samples, loads = [], []
    for step, row in enumerate(goals.reshape(len(goals), -1).tolist()):
        for motor, goal in zip(motors, row, strict=True):
            motor.goal, motor.strength = goal, 1.0
        simulator.advance_to((step + 1) * step_time)
        if step < settling_steps:
            simulator.world.reset_extremes()
        if step >= sampled_steps.start:
            loads.append([motor.load for motor in motors])
        if step in sampled_steps:
            samples.append(simulator.measure())
    return summarize_walk(samples), float(np.sqrt(np.square(loads).mean(axis=0)).max())
