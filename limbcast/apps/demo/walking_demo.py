"""The tour of `limbcast demo` for a robot with legs.

The robot walks in several gaits and directions. If it has six legs or more, it then suffers a fault
in one leg, and walks on without that leg.
"""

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


class _Stage(NamedTuple):
    """One part of the tour: a walk in one gait at one velocity, for some seconds."""

    title: str
    gait: str
    velocity: tuple[float, float, float]
    """Forward and to the left in m/s, and the turning rate in rad/s."""
    seconds: float


# The gaits are swapped in mid-stride, so the robot does not stop between these.
_STAGES = (
    _Stage("forward", "tripod", (0.15, 0, 0), 3),
    _Stage("sideways", "tripod", (0, 0.08, 0), 3),
    _Stage("turning", "tripod", (0, 0, math.radians(20)), 3),
    _Stage("curve", "ripple", (0.07, 0, math.radians(-5)), 3.5),
    _Stage("forward", "wave", (0.06, 0, 0), 4),
    _Stage("forward", "evolutionary", (0.06, 0, 0), 6.5),
)
_STAGE_WITHOUT_A_LEG = _Stage("a leg short", "wave", (0.045, 0, 0), 3.5)


def walking_tour(robot: Robot, announce: Callable[[str], None]) -> list[Result]:
    """Stand up, walk and sit down again, and give a row of measurements for each stage."""
    announce("standing up")
    robot.stand()
    rows, legs = [], model_of(robot).legs
    for stage in _STAGES:
        try:
            # Hide the warning that the new gait cannot keep the old speed. This stage is about to
            # set its own speed anyway.
            with muted_log("limbcast"):
                robot.use_gait(stage.gait)
            rows.append(_walk(robot, stage, announce))
        except Refused as error:  # Not every robot can walk every gait.
            announce(f"skipped: {error}")
    if len(legs) >= 6:
        _lose_leg(robot, legs[1], announce)
        rows.append(_walk(robot, _STAGE_WITHOUT_A_LEG, announce))
    announce("sitting down")
    robot.sit()
    return rows


def _lose_leg(robot: Robot, leg: Limb, announce: Callable[[str], None]) -> None:
    """Overload a leg's hip, let the robot stop, and resume without that leg."""
    robot.sim.inject("overload", leg.name, leg.joints[0].name)
    try:
        robot.wait(3)  # The fault ends this wait early.
    except Fault as fault:
        announce(f"an injected fault stops the robot: {fault}")
    robot.sim.inject("clear")
    # The first `resume` clears the fault, and succeeds only once the leg is well again. The second
    # leaves the leg out. A leg that still reported a fault would not be tucked away.
    robot.resume()
    announce(f"tucking {leg.name} away, to spare it")
    robot.resume(without=leg.name)


def _walk(robot: Robot, stage: _Stage, announce: Callable[[str], None]) -> Result:
    """Walk one stage, and give its row: what was asked for, and what was measured."""
    vx, vy, turn = stage.velocity
    row: Result = {
        "step": stage.title,
        "gait": robot.status()["gait"],
        "asked": f"{vx * 1000:.0f}, {vy * 1000:.0f}, {math.degrees(turn):.0f}",
    }
    title, legs = f"{stage.title}, {row['gait']} gait", model_of(robot).legs
    announce(title)
    if not robot.sim.measure()["physics"]:
        return row | _joint_travel(robot, stage)

    def show(sample: Measurement) -> None:
        x, y, _ = sample["position"]
        feet = "".join("●" if leg.name in sample["feet_down"] else "○" for leg in legs)
        place = f"x {x * 1000:5.0f} mm  y {y * 1000:5.0f} mm"
        # The text after the tab is a live status line, which each sample replaces.
        announce(f"{title}\t{place}  heading {math.degrees(sample['heading']):4.0f}°  feet {feet}")

    return row | trial_report(measure_walk(robot, stage.velocity, stage.seconds, show))


def _joint_travel(robot: Robot, stage: _Stage) -> Result:
    """Walk, and add up how far the servos turn. Without physics there is no body to measure."""
    robot.drive(*stage.velocity)
    travel, before = 0.0, robot.sim.measure()["joints"]
    for _ in range(round(stage.seconds / SAMPLE_PERIOD)):
        robot.wait(SAMPLE_PERIOD)
        after = robot.sim.measure()["joints"]
        travel += sum(
            abs(new - old)
            for limb in after
            for old, new in zip(before[limb], after[limb], strict=True)
        )
        before = after
    return {"joint_travel_deg": round(math.degrees(travel))}
