"""The commands `lift_leg` and `lower_leg`, between which a leg can be moved like an arm.

To lift a leg, the legs' planner shifts the body and raises the foot, and then lends the leg to the
arms' planner. To lower it, the arms' planner brings it back to that raised pose, and the legs'
planner sets it down. The leg has targets at every moment, so it never sags or jumps.
"""

from collections.abc import Callable

from limbcast_gaits.walker import joints_of, posture_of, with_posture
from limbcast_master.locomotion.leg_lifting import plan_lift, plan_set_down, raised_feet
from limbcast_master.locomotion.planner import WalkingPlanner
from limbcast_master.planning.interface import Result
from limbcast_master.planning.operations import Operation
from limbcast_master.planning.trajectory import first_free_step
from limbcast_master.sequences.runner import SequenceRun
from limbcast_shared.errors import BadInput, Refused
from limbcast_shared.model.robot import Role
from limbcast_shared.validation import Name, Value

HandOver = Callable[[str, Role], None]
"""Passes a limb to the planner of another role."""


class _LegArguments(Value):
    leg: Name


def lift_leg(legs: WalkingPlanner, hand_over: HandOver, run: SequenceRun) -> Operation[Result]:
    """Take a leg out of the stance. A leg that is lifted already stays where it is."""
    leg = _named_leg(run)
    if leg in legs.selection.left_out:
        raise Refused(f"{leg} is left out of the walk: take it back with `resume`", limb=leg)
    if leg not in legs.selection.lifted:
        plan = plan_lift(legs.walker_at_rest(), leg, first_free_step(run.context.now))
        yield from run.wait_for(legs.move_on_the_spot(plan))
        hand_over(leg, Role.ARM)
    return {}


def lower_leg(legs: WalkingPlanner, hand_over: HandOver, run: SequenceRun) -> Operation[Result]:
    """Put a lifted leg back into the stance. Once no leg is lifted, the body shifts back too."""
    leg = _named_leg(run)
    if leg not in legs.selection.lifted:
        return {}
    standing = legs.walker_at_rest()
    posture, still_lifted = posture_of(standing), set(legs.selection.lifted) - {leg}
    walker = with_posture(legs.selection.walker_with_lifted(still_lifted), posture)
    end_posture = posture if still_lifted else posture._replace(x=0.0, y=0.0)
    plan = plan_set_down(walker, leg, 0, end_posture)

    raised = joints_of(walker, raised_feet(walker, leg))[walker.names.index(leg)]
    yield from run.run("move", goals={leg: {"joints": raised.tolist()}})
    present = legs.walker_at_rest()
    if (present.names, posture_of(present)) != (standing.names, posture):
        raise Refused(f"the body has been moved meanwhile, so {leg} stays up: try again", limb=leg)
    hand_over(leg, Role.LEG)
    yield from run.wait_for(legs.move_on_the_spot(plan.delayed(first_free_step(run.context.now))))
    return {}


def _named_leg(run: SequenceRun) -> str:
    limb = run.context.robot.limb(run.request.parse(_LegArguments).leg)
    if limb.role is not Role.LEG:
        raise BadInput(f"{limb.name} is an arm, and this command is for legs", limb=limb.name)
    return limb.name
