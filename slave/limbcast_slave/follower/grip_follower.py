"""An arm's fingers or suction cup, following the grip that its frame messages ask for."""

from limbcast_shared.model.robot import Tool
from limbcast_shared.protocol.messages import ToolReport
from limbcast_shared.protocol.segments import SegmentSampler
from limbcast_shared.stall_detector import SQUEEZE, FingerContact
from limbcast_slave.drivers.interface import Reading


class GripFollower:
    """Keeps the tool's goal, so that no stop or fault makes it let go.

    The goal even outlasts a restart of this slave, because it is read back from the tool's servo.
    In a driver's reading, that servo is the last joint.

    A grip runs from 0 (open) to 1 (closed). In here it may lie outside that range, because the
    torque is switched on wherever the tool's servo happens to be.

    Attributes:
        goal: The grip that the servo is sent, or None while the tool is limp.
    """

    def __init__(self, tool: Tool) -> None:
        self.goal: float | None = None
        self._previous_goal: float | None = None
        self._tool = tool
        self._reading = Reading(None)
        self._contact = FingerContact()

    def take_reading(self, reading: Reading, *, is_driven: bool) -> None:
        """Take the arm's latest reading.

        `is_driven` tells whether this slave sends the tool goals. If not, the tool's goal is taken
        from its servo.
        """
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

    def advance(self, segment: SegmentSampler | None, now: float, seconds: float) -> None:
        """Work out the goal of one tick, which is `seconds` long and ends at the master's `now`."""
        goal = self._previous_goal = self.goal
        if goal is None:
            return
        # A tail is a stop, and a stop stops the tool too.
        if segment is None or now > segment.tail_start:
            self._ease_grip(goal)
            return
        target = segment.around(now)[0]
        wanted = _clamped(target[-1])  # The grip is the last number of each target.
        if wanted != _clamped(goal):
            travel = abs(self._tool.closed_angle - self._tool.open_angle)
            max_change = seconds * self._tool.speed / travel
            self.goal = goal + min(max(wanted - goal, -max_change), max_change)

    def undo_advance(self) -> None:
        """Take back the last `advance`, because its goal was never sent."""
        self.goal = self._previous_goal

    def report(self) -> ToolReport | None:
        """Give the tool's part of the arm's report, once its position is known."""
        reading, measured = self._reading, self._measured
        if measured is None:
            return None
        holding = reading.holding
        # Fingers that stall short of their goal have met an object. That can be judged only if
        # the driver knows the goal that the servo has.
        if holding is None and self._tool.kind == "fingers" and reading.held_goals:
            holding = self._contact.is_stalled
        goal = None if self.goal is None else _clamped(self.goal)
        return ToolReport(
            grip=_clamped(measured), goal=goal, holding=holding, sensors=reading.sensors
        )

    @property
    def _measured(self) -> float | None:
        """The measured grip, or None while it is not known."""
        joints = self._reading.joints
        return None if joints is None else self._grip_at(joints[-1])

    def _ease_grip(self, goal: float) -> None:
        """If the goal has run on past an object, keep hold of it, but not at full force.

        The goal is set back to a small share of the travel, `SQUEEZE`, beyond the fingers'
        position, once it is more than one and a half times that far. The margin keeps a small
        change in the reading from moving it again.
        """
        # Fingers that are still moving are ahead of their last reading, and must not be sent back.
        has_met_object = self._tool.kind == "fingers" and self._contact.is_stalled
        if has_met_object and self._measured is not None and goal > self._measured + 1.5 * SQUEEZE:
            self.goal = self._measured + SQUEEZE

    def _grip_at(self, angle: float) -> float:
        return (angle - self._tool.open_angle) / (self._tool.closed_angle - self._tool.open_angle)


def _clamped(grip: float) -> float:
    return min(max(grip, 0.0), 1.0)
