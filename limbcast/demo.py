"""The demo: a short tour through real processes, and what was measured on it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from limbcast.channel import Result
from limbcast.robot import Robot
from limbcast.trials import measure_walk, trial_report

Say = Callable[[str], None]


@dataclass(frozen=True)
class _Leg:
    title: str
    velocity: tuple[float, float, float]
    seconds: float


_WALK = (
    _Leg("forward", (0.15, 0, 0), 4),
    _Leg("sideways", (0, 0.08, 0), 3.5),
    _Leg("turning", (0, 0, math.radians(20)), 3.5),
    _Leg("curve", (0.1, 0, math.radians(-15)), 3.5),
)


def walking_tour(robot: Robot, say: Say) -> list[Result]:
    """Gives a row for each leg of the tour, in the command line's units."""
    say("standing up")
    robot.stand()
    rows = [_walk(robot, leg, say) for leg in _WALK]
    say("stopping")
    robot.stop()
    say("sitting down")
    robot.sit()
    return rows


def _walk(robot: Robot, leg: _Leg, say: Say) -> Result:
    vx, vy, turn = leg.velocity
    row: Result = {
        "leg": leg.title,
        "gait": robot.status()["gait"],
        "asked": f"{vx * 1000:.0f}, {vy * 1000:.0f}, {math.degrees(turn):.0f}",
    }
    title = f"{leg.title}, {row['gait']} gait"
    say(title)
    if not robot.sim.measure()["physics"]:
        return row | _joint_travel(robot, leg)

    def watch(sample: Result) -> None:
        x, y, _ = sample["position"]
        feet = "".join("●" if name in sample["feet_down"] else "○" for name in sample["joints"])
        place = f"x {x * 1000:5.0f} mm  y {y * 1000:5.0f} mm"
        say(f"{title}\t{place}  heading {math.degrees(sample['heading']):4.0f}°  feet {feet}")

    return row | trial_report(measure_walk(robot, leg.velocity, leg.seconds, watch))


def _joint_travel(robot: Robot, leg: _Leg) -> Result:
    """Without physics there is no body to measure, but the emulated servos do turn."""
    robot.drive(*leg.velocity)
    travel, before = 0.0, robot.sim.measure()["joints"]
    for _ in range(round(leg.seconds / 0.05)):
        robot.wait(0.05)
        after = robot.sim.measure()["joints"]
        travel += sum(abs(b - a) for n in after for a, b in zip(before[n], after[n], strict=True))
        before = after
    return {"joint_travel_deg": round(math.degrees(travel))}
