"""The demo: a short tour through real processes, and what was measured on it."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from limbcast.client.channel import Result
from limbcast.client.robot import Robot
from limbcast.experiments.trials import measure_walk, trial_report
from limbcast_shared.errors import Fault, Refused
from limbcast_shared.protocol.results import Measurement

Say = Callable[[str], None]


@dataclass(frozen=True)
class _Step:
    title: str
    gait: str
    velocity: tuple[float, float, float]
    seconds: float


# The gaits are swapped in mid-stride: the robot does not stop between these.
_WALK = (
    _Step("forward", "tripod", (0.15, 0, 0), 3),
    _Step("sideways", "tripod", (0, 0.08, 0), 3),
    _Step("turning", "tripod", (0, 0, math.radians(20)), 3),
    _Step("curve", "ripple", (0.07, 0, math.radians(-5)), 3.5),
    _Step("forward", "wave", (0.06, 0, 0), 4),
    _Step("forward", "evolutionary", (0.06, 0, 0), 6.5),
)
_LAME = _Step("a leg short", "wave", (0.045, 0, 0), 3.5)


@contextmanager
def _unlogged() -> Iterator[None]:
    """A new gait slows the velocity of the step before, which is about to end and is no news."""
    log = logging.getLogger("limbcast")
    before, log.disabled = log.disabled, True
    try:
        yield
    finally:
        log.disabled = before


def walking_tour(robot: Robot, say: Say) -> list[Result]:
    """Gives a row for each step of the tour, in the command line's units."""
    say("standing up")
    robot.stand()
    rows = []
    for step in _WALK:
        try:
            with _unlogged():
                robot.use_gait(step.gait)
            rows.append(_walk(robot, step, say))
        except Refused as error:  # Not every robot can walk every gait.
            say(f"skipped: {error}")
    if len(robot.status()["limbs"]) >= 6:
        _lose_a_leg(robot, say)
        rows.append(_walk(robot, _LAME, say))
    say("sitting down")
    robot.sit()
    return rows


def _lose_a_leg(robot: Robot, say: Say) -> None:
    limb = robot.describe()["limbs"][1]
    robot.sim.inject("overload", limb["name"], limb["joints"][0]["name"])
    try:
        robot.wait(3)
    except Fault as fault:
        say(f"an injected fault stops the robot: {fault}")
    robot.sim.inject("clear")
    robot.resume()
    say(f"tucking {limb['name']} away, to spare it")
    robot.resume(without=limb["name"])


def _walk(robot: Robot, step: _Step, say: Say) -> Result:
    vx, vy, turn = step.velocity
    row: Result = {
        "step": step.title,
        "gait": robot.status()["gait"],
        "asked": f"{vx * 1000:.0f}, {vy * 1000:.0f}, {math.degrees(turn):.0f}",
    }
    title = f"{step.title}, {row['gait']} gait"
    say(title)
    if not robot.sim.measure()["physics"]:
        return row | _joint_travel(robot, step)

    def watch(sample: Measurement) -> None:
        x, y, _ = sample["position"]
        feet = "".join("●" if name in sample["feet_down"] else "○" for name in sample["joints"])
        place = f"x {x * 1000:5.0f} mm  y {y * 1000:5.0f} mm"
        say(f"{title}\t{place}  heading {math.degrees(sample['heading']):4.0f}°  feet {feet}")

    return row | trial_report(measure_walk(robot, step.velocity, step.seconds, watch))


def _joint_travel(robot: Robot, step: _Step) -> Result:
    """Without physics there is no body to measure, but the emulated servos do turn."""
    robot.drive(*step.velocity)
    travel, before = 0.0, robot.sim.measure()["joints"]
    for _ in range(round(step.seconds / 0.05)):
        robot.wait(0.05)
        after = robot.sim.measure()["joints"]
        travel += sum(abs(b - a) for n in after for a, b in zip(before[n], after[n], strict=True))
        before = after
    return {"joint_travel_deg": round(math.degrees(travel))}
