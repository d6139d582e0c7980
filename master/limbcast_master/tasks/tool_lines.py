"""The slow, straight lines on which a tool comes to an object, leaves with it, and sets it down.

Each is a trajectory, with a row of joint positions for each 20 ms. Shifts are in metres, in the
global frame.
"""

from contextlib import suppress
from itertools import product

import numpy as np

from limbcast_master.tasks.grasp_ik import HORIZONTAL, UP, unit
from limbcast_master.tasks.grasp_poses import Grasp
from limbcast_master.tasks.line_timing import join, straight_lines
from limbcast_master.tasks.schedule_builder import ScheduleBuilder
from limbcast_shared.errors import Refused, Unreachable
from limbcast_shared.model.robot import Limb
from limbcast_shared.transforms import Array

_LIFT_HEIGHT = 0.03  # The length (m) of the vertical line on which an object is lifted or set down.
# Under a shelf, an object is raised by one of these heights (m), so that it does not scrape. It is
# then drawn out by the shortest of these distances (m) that leaves room to lift it.
_SLIDE_HEIGHTS = 0.012, 0.004
_SLIDE_DISTANCES = 0.03, 0.06, 0.1, 0.15, 0.22, 0.3
_LEAST_SIDEWAYS = 0.3  # A tool whose direction has a smaller horizontal part points down.


def plan_lift(schedule: ScheduleBuilder, grasp: Grasp) -> Array:
    """Give the way on which a held object leaves the place where its arm is now."""
    return _way_out(schedule, grasp, schedule.joints[grasp.arm.name], is_inward=False)


def plan_descent(schedule: ScheduleBuilder, grasp: Grasp, joints: Array) -> Array:
    """Give the way on which a held object is set down, so that its arm ends at `joints`."""
    # If the end itself collides, no way there is worth computing.
    schedule.check_clear(grasp.arm, np.array([schedule.joints[grasp.arm.name], joints]))
    return _way_out(schedule, grasp, joints, is_inward=True)


def checked_lines(
    schedule: ScheduleBuilder,
    arm: Limb,
    joints: Array,
    *shifts: Array,
    ignoring: str | None = None,
    is_inward: bool = False,
) -> Array:
    """Give straight lines of the tool, or raise `Refused` if they are out of reach or collide.

    Args:
        schedule: The plan so far, which knows the obstacles.
        arm: The arm.
        joints: Its joint positions at one end of the lines.
        *shifts: The vector of each line, in their order from that end.
        ignoring: The name of an object that the arm may touch.
        is_inward: Whether the lines end at `joints`, instead of starting there.
    """
    lines: list[Array] = []
    for shift in shifts:
        lines += straight_lines([arm], [lines[-1][-1] if lines else joints], shift)
    outward = join([arm], lines)
    trajectory = outward[::-1] if is_inward else outward
    schedule.check_clear(arm, trajectory, ignoring)
    return trajectory


def _way_out(schedule: ScheduleBuilder, grasp: Grasp, joints: Array, *, is_inward: bool) -> Array:
    """Lead a held object upward, or else out sideways and then up, or else back along the tool."""
    arm, lift, back = grasp.arm, UP * _LIFT_HEIGHT, -grasp.ik.approach(joints)

    def into_free_space(*shifts: Array) -> Array:
        lines = checked_lines(schedule, arm, joints, *shifts, is_inward=is_inward)
        # A route goes on from the outer end, and needs more clearance there than a line does.
        outer_end = lines[0] if is_inward else lines[-1]
        schedule.check_clear(arm, np.array([joints, outer_end]), is_landing=False)
        return lines

    try:
        return into_free_space(lift)
    except Refused as error:
        is_blocked_above = not isinstance(error, Unreachable)
    if is_blocked_above and np.linalg.norm(back * HORIZONTAL) > _LEAST_SIDEWAYS:
        for height, distance in product(_SLIDE_HEIGHTS, _SLIDE_DISTANCES):
            with suppress(Refused):
                return into_free_space(UP * height, unit(back * HORIZONTAL) * distance, lift)
    return checked_lines(schedule, arm, joints, back * grasp.approach_distance, is_inward=is_inward)
