"""Writes the commands that switch an LX-16A's torque.

A move switches the torque on, so a servo that has restarted holds again after the next goal. The
mark that shows a restart is the speed for motor mode, which has no effect in servo mode and is lost
at power-off. It is inferred that a servo gives this speed back. One that does not is driven all the
same, and its restart is seen only if it is read before its next goal.
"""

from collections.abc import Mapping

from limbcast_shared.devices.bus_servo import BusServoModel
from limbcast_slave.drivers.joint_servo import JointServo
from limbcast_slave.drivers.servo_bus.bus import ServoBus
from limbcast_slave.drivers.servo_bus.register_writer import RegisterWriter

MARK = 1
"""The motor speed that serves as the mark. It is the slowest, a thousandth of full speed."""
MARK_TRIES = 3
"""How often the mark is written before the servo is taken to keep none."""


class Lx16aWriter(RegisterWriter):
    """The servo has no speed limit. Instead, each goal names the time in which to reach it."""

    def __init__(self, model: BusServoModel, place: JointServo, bus: ServoBus) -> None:
        super().__init__(model, place, bus)
        self._has_shown_mark = False
        self._marks_written = 0

    def adapt(self, settings: Mapping[str, int]) -> None:
        """Begin anew, with the mark if it is still there."""
        self._has_shown_mark, self._marks_written = settings["motor_speed"] == MARK, 0

    def write_goal(self, goal: int) -> None:
        """Write the first goal (counts)."""
        self._write({"goal_position": goal})

    def has_goal(self, state: Mapping[str, int], goal: int) -> bool:
        """Tell from the servo's registers whether it has taken `write_goal`."""
        return state["goal_position"] == goal

    def enable_torque(self) -> None:
        """Switch the torque on, and leave the mark."""
        self._write({"torque_enable": 1})
        if not self._has_shown_mark:
            self._write({"operating_mode": 0, "unused": 0, "motor_speed": MARK})
            self._marks_written += 1

    def has_torque(self, state: Mapping[str, int]) -> bool:
        """Tell from the servo's registers whether it has taken `enable_torque`."""
        self._has_shown_mark |= state["motor_speed"] == MARK
        mark_is_settled = self._has_shown_mark or self._marks_written >= MARK_TRIES
        return bool(state["torque_enable"]) and mark_is_settled

    def lacks_mark(self, state: Mapping[str, int]) -> bool:
        """Tell whether a mark that the servo has shown is gone."""
        return self._has_shown_mark and state["motor_speed"] != MARK
