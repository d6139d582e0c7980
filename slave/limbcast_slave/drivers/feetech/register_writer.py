"""Writes the registers that switch a Feetech servo's torque.

Writing a goal switches the torque on. So the first goal is always the present position, and a limp
servo is sent no other.
"""

from collections.abc import Mapping

from limbcast_shared.devices.feetech.tables import FULL_DRIVE, MAX_SPEED
from limbcast_slave.drivers.servo_bus.register_writer import SpeedLimitWriter


class FeetechWriter(SpeedLimitWriter):
    """It also keeps a tool's squeeze from tripping the servo's overload protection."""

    def adapt(self, settings: Mapping[str, int]) -> None:
        """Keep within what the servo's EEPROM allows."""
        super().adapt(settings)
        # Fingers push for as long as they hold something. lerobot lowers their threshold to 25 %.
        harmless_percent = settings.get("overload_threshold", 0) - 1
        if self._place.is_tool and harmless_percent > 0:
            harmless_drive = harmless_percent * FULL_DRIVE // 100
            self._torque_on_values["torque_limit"] = min(settings["max_torque"], harmless_drive)

    def write_goal(self, goal: int) -> None:
        """Write a goal (counts) and the speed limit in one packet, with no time for the move."""
        self._write({"goal_position": goal, "goal_time": 0, "moving_speed": self._speed_limit})

    def _highest_speed(self, settings: Mapping[str, int]) -> int:
        return MAX_SPEED

    def _has_shut_down(self, state: Mapping[str, int]) -> bool:
        return not state["torque_enable"] and bool(state["alarms"])
