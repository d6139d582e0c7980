"""Whether a tool holds something, told by whatever its servo or its sensors give away."""

from limbcast_shared.messages import LimbReport, ToolReport
from limbcast_shared.robot import Limb

VACUUM_SECONDS = 0.35
"""For a vacuum to build up, and for the servo's load to be read again once it rests."""
_SHUT = 0.8  # The grip of a valve that is closed.
_SQUEEZE = 0.08  # Of their travel: how far fingers are sent past what they have met.
_STILL, _STILL_SECONDS = 0.005, 0.2


def holding(limb: Limb, report: LimbReport) -> bool | None:
    """None if the tool cannot tell."""
    tool, state = limb.tool, report.tool
    if tool is None or state is None or limb.bus.virtual:
        return None
    if limb.bus.driver != "dynamixel":
        return state.holding
    if tool.kind == "fingers":
        return state.goal is not None and state.goal - state.grip > _SQUEEZE / 2
    if tool.holding_load is None:
        return None
    load = next((servo.load for servo in report.servos if servo.id == tool.servo.id), None)
    return state.grip > _SHUT and abs(load or 0) >= tool.holding_load


class Stall:
    """Notices that fingers without sensors have met something, before their servo overloads."""

    def __init__(self, limb: Limb) -> None:
        tool = limb.tool
        self._applies = (
            limb.bus.driver == "dynamixel" and tool is not None and tool.kind == "fingers"
        )
        self._place, self._since = -1.0, 0.0

    def squeeze(self, state: ToolReport | None, now: float) -> float | None:
        """The grip with which to hold it, once they have."""
        if not self._applies or state is None or state.goal is None:
            return None
        if abs(state.grip - self._place) > _STILL or state.goal - state.grip < _SQUEEZE / 2:
            self._place, self._since = state.grip, now
        return state.grip + _SQUEEZE if now - self._since > _STILL_SECONDS else None
