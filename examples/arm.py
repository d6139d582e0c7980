"""Move a simulated PUMA 560 to a pose, then down along a straight line."""

import math

import limbcast

with limbcast.launch("puma560") as robot:
    robot.move(xyz=(0.6, 0.15, 0.1), rpy=(0, math.pi, 0))
    arrival = robot.move(xyz=(0.6, 0.15, 0.0), linear=True, tool_speed=0.1)
    print(f"{arrival['branch']}, {arrival['miss'] * 1000:.3f} mm from the goal")
    try:
        robot.move(xyz=(2.0, 0, 0))
    except limbcast.Unreachable as error:
        print(f"{error.limb} falls {error.value:.2f} m short: {error}")
