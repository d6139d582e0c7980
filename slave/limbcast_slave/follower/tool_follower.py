"""An arm's tool following the grip in its frames."""

from limbcast_shared.model.robot import Tool
from limbcast_shared.protocol.messages import ToolReport
from limbcast_shared.stall_detector import SQUEEZE, FingerContact
from limbcast_slave.drivers.interface import Reading


class ToolFollower:
    """Keeps the tool's goal, which outlasts stops, faults and restarts of this slave.

    A grip runs from 0 (open) to 1 (closed). In here it may lie outside that range, because the
    torque is switched on wherever the tool's servo happens to be.
    """

    def __init__(self, tool: Tool) -> None:
        self.goal: float | None = None
        """The grip that the servo is sent. None while the tool is limp."""
        self._tool = tool
        self._reading = Reading(None)
        self._contact = FingerContact()

    def take_reading(self, reading: Reading, *, is_driven: bool) -> None:
        """Take the arm's latest reading. `is_driven` tells whether this slave sends it goals."""
        previous, self._reading = self._reading, reading
        if not is_driven and reading.held_goals:
            # Fingers grip only while their goal lies beyond the object. So go on from the goal
            # that the servo holds, and not from its position.
            held = reading.held_goals[-1]
            self.goal = None if held is None else self._grip_at(held)
        measured = self._measured
        if measured is None or reading.measured_at is None or previous.measured_at is None:
            return
        if reading.measured_at > previous.measured_at:
            self._contact.take_reading(
                measured, self.goal, reading.measured_at - previous.measured_at
            )

    def servo_goal(self) -> float:
        """Give the servo's goal (rad). A tool that was limp starts where it is."""
        if self.goal is None:
            self.goal = self._measured or 0.0
        return self._tool.angle(self.goal)

    def move_toward(self, grip: float, seconds: float) -> None:
        """Move the goal toward `grip`, by as much as the tool's speed allows in `seconds`."""
        if self.goal is None or _clamped(grip) == _clamped(self.goal):
            return
        most = seconds * self._tool.speed / abs(self._tool.closed_angle - self._tool.open_angle)
        self.goal += min(max(_clamped(grip) - self.goal, -most), most)

    def hold(self) -> None:
        """Stay. If the goal has run on past an object, keep hold of it, but not at full force."""
        measured = self._measured
        if self._tool.kind != "fingers" or self.goal is None or measured is None:
            return
        # Fingers that are still moving are ahead of their last reading, and must not be sent back.
        if self._contact.is_stalled and self.goal > measured + 1.5 * SQUEEZE:
            self.goal = measured + SQUEEZE

    def report(self) -> ToolReport | None:
        """Give the tool's part of the arm's report, once its position is known."""
        reading, measured = self._reading, self._measured
        if measured is None:
            return None
        holding = reading.holding
        if holding is None and self._tool.kind == "fingers" and reading.held_goals:
            holding = self._contact.is_stalled
        goal = None if self.goal is None else _clamped(self.goal)
        return ToolReport(
            grip=_clamped(measured), goal=goal, holding=holding, sensors=reading.sensors
        )

    @property
    def _measured(self) -> float | None:
        joints = self._reading.joints
        return None if joints is None else self._grip_at(joints[-1])

    def _grip_at(self, angle: float) -> float:
        return (angle - self._tool.open_angle) / (self._tool.closed_angle - self._tool.open_angle)


def _clamped(grip: float) -> float:
    return min(max(grip, 0.0), 1.0)
