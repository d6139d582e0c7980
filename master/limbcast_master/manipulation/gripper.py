"""Working a tool, and telling from whatever it gives away whether it holds something."""

from limbcast_master.manipulation.arm import Arm
from limbcast_master.manipulation.arm_coordinator import Cell
from limbcast_master.planning.jobs import Result
from limbcast_master.planning.operations import MotionFailed, Operation
from limbcast_shared.errors import BadInput
from limbcast_shared.model.grip import CONTACT_SECONDS, SQUEEZE, STILL
from limbcast_shared.model.robot import Limb
from limbcast_shared.protocol.messages import ToolReport

_VACUUM_SECONDS = 0.35  # For a vacuum to build up, and for the servo's load to be read again.
_SPARE_SECONDS, _LOOSENING_SECONDS = 1.5, 0.8
_THERE = 0.02  # A grip this close to its goal has reached it.
_SHUT = 0.8  # The grip of a valve that is closed.


def set_grip(cell: Cell, arm: Arm, grip: float) -> Operation[Result]:
    """Gives the `grip` that it came to, and whether it is `holding`."""
    if (tool := arm.limb.tool) is None:
        raise BadInput(f"{arm.name} has no tool: give it one in the robot file")
    yield from cell.freeze(arm)
    closing, arm.grip = grip >= (arm.grip or 0) and grip > 0, grip
    cell.revision += 1
    stall = _Stall(arm.limb)

    def done() -> bool:
        if (state := cell.report(arm).tool) is None:
            return False
        if closing and (squeeze := stall.squeeze(state, cell.now)) is not None:
            arm.grip = min(squeeze, grip)
            cell.revision += 1
            return True
        return abs(state.grip - grip) < _THERE or bool(closing and state.holding)

    seconds = abs(tool.closed - tool.open) / tool.speed + _SPARE_SECONDS
    try:
        in_time = yield from cell.wait(done, seconds)
    except GeneratorExit:  # A stop or a fault has cancelled this operation.
        _stop_tool(cell, arm)
        raise
    # Fingers may well end up short of closed, since they are meant to meet an object.
    if not in_time and (not closing or tool.kind == "suction"):
        _stop_tool(cell, arm)
        motion = "close" if closing else "open"
        raise MotionFailed(f"the tool of {arm.name} does not {motion}: free it")
    if not closing:
        yield from cell.wait(lambda: not holding(cell, arm), _LOOSENING_SECONDS)
        arm.held = None
    elif tool.kind == "suction":
        yield from cell.wait(lambda: False, _VACUUM_SECONDS)
    state = cell.report(arm).tool
    return {"grip": state and state.grip, "holding": holding(cell, arm)}


def _stop_tool(cell: Cell, arm: Arm) -> None:
    """Stop the tool where it is. Fingers that have met an object keep hold of it."""
    if (state := cell.report(arm).tool) is not None:
        goal = state.grip if state.goal is None else state.goal
        arm.grip = min(max(goal, state.grip - _THERE), state.grip + SQUEEZE)
        cell.revision += 1


def holding(cell: Cell, arm: Arm) -> bool | None:
    """None if the tool cannot tell."""
    limb, report = arm.limb, cell.report(arm)
    tool, state = limb.tool, report.tool
    if tool is None or state is None or limb.bus.virtual:
        return None
    if limb.bus.driver != "dynamixel":
        return state.holding
    if tool.kind == "fingers":
        return state.goal is not None and state.goal - state.grip > SQUEEZE / 2
    if tool.holding_load is None:
        return None
    load = next((servo.load for servo in report.servos if servo.id == tool.servo.id), None)
    return state.grip > _SHUT and abs(load or 0) >= tool.holding_load


class _Stall:
    """Notices that fingers without sensors have met something, before their servo overloads."""

    def __init__(self, limb: Limb) -> None:
        tool = limb.tool
        self._applies = (
            limb.bus.driver == "dynamixel" and tool is not None and tool.kind == "fingers"
        )
        self._place, self._since = -1.0, 0.0

    def squeeze(self, state: ToolReport, now: float) -> float | None:
        """The grip with which to hold it, once they have."""
        if not self._applies or state.goal is None:
            return None
        if state.holding is not None:  # The slave knows best, as it can tell old readings from new.
            return state.grip + SQUEEZE if state.holding else None
        if abs(state.grip - self._place) > STILL or state.goal - state.grip < SQUEEZE / 2:
            self._place, self._since = state.grip, now
        return state.grip + SQUEEZE if now - self._since > CONTACT_SECONDS else None
