"""Opens and closes an arm's tool, and tells whether it holds something.

A grip runs from 0 (open) to 1 (closed), for fingers and for a suction cup's valve alike.
"""

from limbcast_master.manipulation.arm import Arm
from limbcast_master.manipulation.arm_coordinator import ArmCoordinator
from limbcast_master.planning.interface import Result
from limbcast_master.planning.operations import MotionFailed, Operation
from limbcast_shared.devices.family import GripSensing
from limbcast_shared.devices.registry import family_of
from limbcast_shared.errors import BadInput
from limbcast_shared.model.robot import Tool
from limbcast_shared.stall_detector import SQUEEZE, FingerContact, is_squeezing

_SPARE_SECONDS = 1.5  # A tool times out this long after its whole travel should have ended.
# The wait for a vacuum to build up, and for a new reading of the valve servo's load.
_VACUUM_SECONDS = 0.35
_LOOSENING_SECONDS = 0.8  # The longest wait for an opened tool to report that it holds nothing.
_GRIP_TOLERANCE = 0.02  # A grip this close to its goal has reached it.
_VALVE_CLOSED = 0.8  # From this grip on, a valve is closed.


def set_grip(coordinator: ArmCoordinator, arm: Arm, grip: float) -> Operation[Result]:
    """Move an arm's tool to `grip`. Fingers that meet an object stop there, and squeeze it.

    Returns:
        The `grip` that the tool has come to, and whether it is `holding`, as `is_holding` tells.

    Raises:
        BadInput: The arm has no tool.
        MotionFailed: The tool does not open, or a valve does not close.
    """
    if (tool := arm.limb.tool) is None:
        raise BadInput(f"{arm.name} has no tool: give it one in the robot file", limb=arm.name)
    yield from coordinator.freeze(arm)
    is_closing = grip > 0 and grip >= (arm.grip or 0)
    _send_grip(coordinator, arm, grip)
    try:
        is_in_time = yield from _wait_for_tool(coordinator, arm, tool, grip, is_closing=is_closing)
    except GeneratorExit:  # A stop or a fault has cancelled this operation.
        stop_tool(coordinator, arm)
        raise
    # Fingers may well end up short of closed, since they are meant to meet an object.
    if not is_in_time and (not is_closing or tool.kind == "suction"):
        stop_tool(coordinator, arm)
        message = f"the tool of {arm.name} does not {'close' if is_closing else 'open'}: free it"
        raise MotionFailed(message, limb=arm.name, joint="tool")
    if not is_closing:
        yield from coordinator.wait_for(
            lambda: not is_holding(coordinator, arm), _LOOSENING_SECONDS
        )
        arm.held = None
    elif tool.kind == "suction":
        # The condition never holds, so this is a plain pause.
        yield from coordinator.wait_for(lambda: False, _VACUUM_SECONDS)
    state = coordinator.report(arm).tool
    return {"grip": state and state.grip, "holding": is_holding(coordinator, arm)}


def is_holding(coordinator: ArmCoordinator, arm: Arm) -> bool | None:
    """Tell from an arm's latest report whether its tool holds something. None if it cannot tell."""
    report, sensing = coordinator.report(arm), family_of(arm.limb).grip_sensing
    tool, state = arm.limb.tool, report.tool
    if tool is None or state is None or sensing is GripSensing.NONE:
        return None
    if sensing is GripSensing.SENSORS:
        return state.holding
    if tool.kind == "fingers":
        return is_squeezing(state.grip, state.goal)
    if tool.holding_load is None:
        return None
    # The servo that works a suction cup bears more load while the cup is sealed on an object.
    load = next((servo.load for servo in report.servos if servo.id == tool.servo.id), None)
    return state.grip > _VALVE_CLOSED and abs(load or 0) >= tool.holding_load


def _wait_for_tool(
    coordinator: ArmCoordinator, arm: Arm, tool: Tool, grip: float, *, is_closing: bool
) -> Operation[bool]:
    """Wait until the tool is at `grip` or has met an object. Tells whether it did so in time."""
    senses_position = family_of(arm.limb).grip_sensing is GripSensing.POSITION
    limits_squeeze = is_closing and senses_position and tool.kind == "fingers"
    contact, previous_time = FingerContact(), coordinator.now
    seconds = abs(tool.closed_angle - tool.open_angle) / tool.speed + _SPARE_SECONDS

    def has_arrived() -> bool:
        nonlocal previous_time
        if (state := coordinator.report(arm).tool) is None:
            return False
        contact.take_reading(state.grip, state.goal, coordinator.now - previous_time)
        previous_time = coordinator.now
        # Prefer the slave's own verdict, since only the slave can tell a new reading from a
        # repeated one. The master's detector is for a slave that reports none.
        has_contact = contact.is_stalled if state.holding is None else state.holding
        if limits_squeeze and has_contact and state.goal is not None:
            # Set the goal just beyond the object. With its full goal, the servo would press until
            # it overloads.
            _send_grip(coordinator, arm, min(state.grip + SQUEEZE, grip))
            return True
        return abs(state.grip - grip) < _GRIP_TOLERANCE or bool(is_closing and state.holding)

    return coordinator.wait_for(has_arrived, seconds)


def stop_tool(coordinator: ArmCoordinator, arm: Arm) -> None:
    """Stop the tool where it is. Fingers that have met an object keep hold of it."""
    if (state := coordinator.report(arm).tool) is not None:
        goal = state.grip if state.goal is None else state.goal
        # Clamp the goal to near the measured grip, but leave room for the squeeze.
        lowest, highest = state.grip - _GRIP_TOLERANCE, state.grip + SQUEEZE
        _send_grip(coordinator, arm, min(max(goal, lowest), highest))


def _send_grip(coordinator: ArmCoordinator, arm: Arm, grip: float) -> None:
    arm.grip = grip
    coordinator.plan_changed()
