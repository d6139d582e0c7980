"""Checks that a walker's legs really are where a finished move has sent them."""

import math

from limbcast_master.estimation.limb_registry import LimbRegistry
from limbcast_shared.errors import Fault
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.transforms import Array

_ARRIVED = math.radians(3)
_MOST_SAG = math.radians(10)  # A soft servo gives way by up to this much under the body's weight.
_STRAINING_LOAD = 0.5  # Of full drive. A servo that pushes this hard is not merely sagging.
_LOAD_DELAY = 0.4  # Seconds after which a servo's load has been read again.
_TIMEOUT = 2.0  # Seconds. The readings of a slow line take a while to catch up.


def legs_have_arrived(
    robot: RobotModel, registry: LimbRegistry, goals: dict[str, Array], waited: float
) -> bool:
    """Tell whether every joint is measured at its goal, or only sags under the body's weight.

    Args:
        robot: The walker's model.
        roster: Has the legs' latest reports.
        goals: The joint angles (rad) in which the move ends, by leg.
        waited: The time (s) since the move's plan ended.

    Raises:
        Fault: A joint has still not arrived, and there is no point in waiting longer.
    """
    for name, goal in goals.items():
        limb, report = robot.limb(name), registry.report(name)
        if report is None or report.joints is None:
            return False
        loads = {servo.id: abs(servo.load or 0.0) for servo in report.servos}
        for index, (joint, servo) in enumerate(zip(limb.joints, limb.servos, strict=True)):
            miss = abs(report.joints[index] - goal[index])
            is_straining = loads.get(servo.id, 0.0) >= _STRAINING_LOAD
            only_sags = waited > _LOAD_DELAY and miss < _MOST_SAG and not is_straining
            if miss < _ARRIVED or only_sags:
                continue
            if waited < _TIMEOUT:
                return False
            raise Fault(
                f"{name} {joint.name} (id {servo.id}) ended {math.degrees(miss):.1f}° short of its "
                "goal: free the leg, and check that its servo can carry the robot"
            )
    return True
