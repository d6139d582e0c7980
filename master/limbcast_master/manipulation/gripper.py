"""Working a tool, and telling from whatever it gives away whether it holds something."""

from limbcast_master.manipulation.arm import Arm
from limbcast_master.manipulation.arm_coordinator import ArmCoordinator
from limbcast_master.planning.jobs import Result
from limbcast_master.planning.operations import MotionFailed, Operation
from limbcast_shared.errors import BadInput
from limbcast_shared.stall_detector import SQUEEZE, FingerContact, is_squeezing

_VACUUM_SECONDS = 0.35  # For a vacuum to build up, and for the servo's load to be read again.
_SPARE_SECONDS, _LOOSENING_SECONDS = 1.5, 0.8
_THERE = 0.02  # A grip this close to its goal has reached it.
_SHUT = 0.8  # The grip of a valve that is closed.


def set_grip(cell: ArmCoordinator, arm: Arm, grip: float) -> Operation[Result]:
    """Gives the `grip` that it came to, and whether it is `holding`."""
    if (tool := arm.limb.tool) is None:
        raise BadInput(f"{arm.name} has no tool: give it one in the robot file")
    yield from cell.freeze(arm)
    closing, arm.grip = grip >= (arm.grip or 0) and grip > 0, grip
    cell.plan_changed()
    feels_by_position = arm.limb.bus.driver == "dynamixel" and tool.kind == "fingers"
    contact, last_look = FingerContact(), cell.now

    def done() -> bool:
        nonlocal last_look
        if (state := cell.report(arm).tool) is None:
            return False
        contact.take_reading(state.grip, state.goal, cell.now - last_look)
        last_look = cell.now
        # A slave that reports contact knows best, as it can tell old readings from new ones.
        has_met_object = contact.is_stalled if state.holding is None else state.holding
        if closing and feels_by_position and state.goal is not None and has_met_object:
            arm.grip = min(state.grip + SQUEEZE, grip)
            cell.plan_changed()
            return True
        return abs(state.grip - grip) < _THERE or bool(closing and state.holding)

    seconds = abs(tool.closed_angle - tool.open_angle) / tool.speed + _SPARE_SECONDS
    try:
        in_time = yield from cell.wait_for(done, seconds)
    except GeneratorExit:  # A stop or a fault has cancelled this operation.
        _stop_tool(cell, arm)
        raise
    # Fingers may well end up short of closed, since they are meant to meet an object.
    if not in_time and (not closing or tool.kind == "suction"):
        _stop_tool(cell, arm)
        motion = "close" if closing else "open"
        raise MotionFailed(f"the tool of {arm.name} does not {motion}: free it")
    if not closing:
        yield from cell.wait_for(lambda: not holding(cell, arm), _LOOSENING_SECONDS)
        arm.held = None
    elif tool.kind == "suction":
        yield from cell.wait_for(lambda: False, _VACUUM_SECONDS)
    state = cell.report(arm).tool
    return {"grip": state and state.grip, "holding": holding(cell, arm)}


def _stop_tool(cell: ArmCoordinator, arm: Arm) -> None:
    """Stop the tool where it is. Fingers that have met an object keep hold of it."""
    if (state := cell.report(arm).tool) is not None:
        goal = state.grip if state.goal is None else state.goal
        arm.grip = min(max(goal, state.grip - _THERE), state.grip + SQUEEZE)
        cell.plan_changed()


def holding(cell: ArmCoordinator, arm: Arm) -> bool | None:
    """None if the tool cannot tell."""
    limb, report = arm.limb, cell.report(arm)
    tool, state = limb.tool, report.tool
    if tool is None or state is None or limb.bus.virtual:
        return None
    if limb.bus.driver != "dynamixel":
        return state.holding
    if tool.kind == "fingers":
        return is_squeezing(state.grip, state.goal)
    if tool.holding_load is None:
        return None
    load = next((servo.load for servo in report.servos if servo.id == tool.servo.id), None)
    return state.grip > _SHUT and abs(load or 0) >= tool.holding_load
