"""The tour of `limbcast demo` on a terrain: the robot walks straight ahead, until it is across."""

import math
from collections.abc import Callable

from limbcast.client.channel import Result
from limbcast.client.robot import Robot
from limbcast.experiments.trials import journey_report, measure_walk
from limbcast_shared.errors import Refused
from limbcast_shared.model.terrain import Terrain
from limbcast_shared.protocol.results import Measurement

SPEED = 0.08
"""The speed (m/s) that is asked for. The master slows the robot down where the ground is rough."""
STAGE_TIME = 5.0
"""The tour's table has a row for each stretch of this many seconds."""
MAX_STAGES = 30
"""The tour ends after this many stretches, however long the terrain is."""
CLEAR_DISTANCE = 0.2
"""The robot is across once its centre is this far (m) beyond the terrain."""
STEERING_TIME = 4.0
"""The robot turns back to its first heading at the rate that would take this long (s)."""


def terrain_tour(robot: Robot, terrain: Terrain, announce: Callable[[str], None]) -> list[Result]:
    """Stand up and cross the terrain, and give a row of measurements for each stretch of the way.

    The tour ends early if the robot gives up, as at a wall.
    """

    def show(sample: Measurement) -> None:
        x, _, z = sample["position"]
        place = f"x {x * 1000:5.0f} mm  z {z * 1000:4.0f} mm"
        announce(f"crossing the terrain\t{place}  tilt {math.degrees(sample['tilt']):4.1f}°")

    announce("standing up")
    robot.stand()
    rows: list[Result] = []
    for _ in range(MAX_STAGES):
        velocity = SPEED, 0, -robot.odometry().heading / STEERING_TIME
        walk = measure_walk(robot, velocity, STAGE_TIME, show, giving_up=(Refused,))
        x, _, z = robot.sim.measure()["position"]
        rows.append(
            {
                "x_mm": round(x * 1000),
                "estimated_x_mm": round(robot.odometry().x * 1000),
                "z_mm": round(z * 1000),
                "vx_mm_s": round(walk.vx * 1000, 1),
                "rms_tilt_deg": journey_report(walk)["rms_tilt_deg"],
            }
        )
        if walk.stopped:
            announce(f"the robot gave up: {walk.stopped}")
        if walk.stopped or x > terrain.far_end + CLEAR_DISTANCE:
            break
    robot.stop()
    return rows
