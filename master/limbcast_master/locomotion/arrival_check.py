"""Checks that a walker's legs really are where a finished move has sent them."""

import math

from limbcast_gaits.cycle import STEP
from limbcast_gaits.walker import Walker, joints_of
from limbcast_master.locomotion.plan import WalkPlan
from limbcast_master.planning.context import PlanningContext
from limbcast_shared.errors import Fault

_ARRIVAL_TOLERANCE = math.radians(3)
_MAX_SAG = math.radians(10)  # A soft servo gives way by up to this much under the body's weight.
_STRAINING_LOAD = 0.5  # Of full drive. A servo that pushes this hard is not merely sagging.
_LOAD_DELAY = 0.4  # Seconds after which a servo's load has been read again.
_TIMEOUT = 2.0  # Seconds. The readings of a slow line take a while to catch up.


def legs_have_arrived(context: PlanningContext, walker: Walker, plan: WalkPlan) -> bool:
    """Tell whether every joint is measured at its goal, or only sags under the body's weight.

    Args:
        context: Has the time and the legs' latest reports.
        walker: The legs to check.
        plan: Their plan, which has come to rest.

    Raises:
        Fault: A joint has still not arrived, and there is no point in waiting longer.
    """
    waited = context.now - plan.end * STEP
    [goals] = joints_of(walker, *plan.window(plan.end, 1))
    for name, goal in zip(walker.names, goals, strict=True):
        limb, report = context.robot.limb(name), context.registry.report(name)
        if report is None or report.joints is None:
            return False
        loads = {servo.id: abs(servo.load or 0.0) for servo in report.servos}
        for index, (joint, servo) in enumerate(zip(limb.joints, limb.servos, strict=True)):
            error = abs(report.joints[index] - goal[index])
            is_straining = loads.get(servo.id, 0.0) >= _STRAINING_LOAD
            tolerance = _ARRIVAL_TOLERANCE if waited <= _LOAD_DELAY or is_straining else _MAX_SAG
            if error < tolerance:
                continue
            if waited < _TIMEOUT:
                return False
            raise Fault(
                f"{name} {joint.name} (id {servo.id}) ended {math.degrees(error):.1f}° short of "
                "its goal: free the leg, and check that its servo can carry the robot",
                limb=name,
                joint=joint.name,
                value=error,
                limit=tolerance,
            )
    return True
