"""The tour for legs: it walks in several gaits and directions, and then without one leg."""

import math
from collections.abc import Callable
from typing import NamedTuple

from limbcast.client.channel import Result
from limbcast.client.robot import Robot
from limbcast.client.robot_base import model_of
from limbcast.experiments.trials import measure_walk, muted_log, trial_report
from limbcast_shared.errors import Fault, Refused
from limbcast_shared.model.robot import Limb
from limbcast_shared.protocol.results import Measurement

SAMPLE_PERIOD = 0.05
"""How often (s) the joints are sampled when there is no physics."""


class _Step(NamedTuple):
    title: str
    gait: str
    velocity: tuple[float, float, float]
    """Forward and to the left in m/s, and the turning rate in rad/s."""
    seconds: float


# The gaits are swapped in mid-stride, so the robot does not stop between these.
_STEPS = (
    _Step("forward", "tripod", (0.15, 0, 0), 3),
    _Step("sideways", "tripod", (0, 0.08, 0), 3),
    _Step("turning", "tripod", (0, 0, math.radians(20)), 3),
    _Step("curve", "ripple", (0.07, 0, math.radians(-5)), 3.5),
    _Step("forward", "wave", (0.06, 0, 0), 4),
    _Step("forward", "evolutionary", (0.06, 0, 0), 6.5),
)
_STEP_WITHOUT_A_LEG = _Step("a leg short", "wave", (0.045, 0, 0), 3.5)


def walking_tour(robot: Robot, announce: Callable[[str], None]) -> list[Result]:
    """Stand up, walk and sit down again, and give a row for each step."""
    announce("standing up")
    robot.stand()
    rows, legs = [], model_of(robot).legs
    for step in _STEPS:
        try:
            # A new gait may slow the velocity of the step before, which is about to end anyway.
            with muted_log("limbcast"):
                robot.use_gait(step.gait)
            rows.append(_walk(robot, step, announce))
        except Refused as error:  # Not every robot can walk every gait.
            announce(f"skipped: {error}")
    if len(legs) >= 6:
        _lose_leg(robot, legs[1], announce)
        rows.append(_walk(robot, _STEP_WITHOUT_A_LEG, announce))
    announce("sitting down")
    robot.sit()
    return rows


def _lose_leg(robot: Robot, leg: Limb, announce: Callable[[str], None]) -> None:
    """Overload a leg's hip, let the robot stop, and resume without that leg."""
    robot.sim.inject("overload", leg.name, leg.joints[0].name)
    try:
        robot.wait(3)
    except Fault as fault:
        announce(f"an injected fault stops the robot: {fault}")
    robot.sim.inject("clear")
    robot.resume()
    announce(f"tucking {leg.name} away, to spare it")
    robot.resume(without=leg.name)


def _walk(robot: Robot, step: _Step, announce: Callable[[str], None]) -> Result:
    vx, vy, turn = step.velocity
    row: Result = {
        "step": step.title,
        "gait": robot.status()["gait"],
        "asked": f"{vx * 1000:.0f}, {vy * 1000:.0f}, {math.degrees(turn):.0f}",
    }
    title, legs = f"{step.title}, {row['gait']} gait", model_of(robot).legs
    announce(title)
    if not robot.sim.measure()["physics"]:
        return row | _joint_travel(robot, step)

    def show(sample: Measurement) -> None:
        x, y, _ = sample["position"]
        feet = "".join("●" if leg.name in sample["feet_down"] else "○" for leg in legs)
        place = f"x {x * 1000:5.0f} mm  y {y * 1000:5.0f} mm"
        announce(f"{title}\t{place}  heading {math.degrees(sample['heading']):4.0f}°  feet {feet}")

    return row | trial_report(measure_walk(robot, step.velocity, step.seconds, show))


def _joint_travel(robot: Robot, step: _Step) -> Result:
    """Walk, and add up how far the servos turn. Without physics there is no body to measure."""
    robot.drive(*step.velocity)
    travel, before = 0.0, robot.sim.measure()["joints"]
    for _ in range(round(step.seconds / SAMPLE_PERIOD)):
        robot.wait(SAMPLE_PERIOD)
        after = robot.sim.measure()["joints"]
        travel += sum(abs(b - a) for n in after for a, b in zip(before[n], after[n], strict=True))
        before = after
    return {"joint_travel_deg": round(math.degrees(travel))}
