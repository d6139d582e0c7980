"""Writes the registers that switch a Dynamixel's torque, and arms its bus watchdog.

The bus watchdog of the newer models stops its servo when the bus falls silent. A tool gets none,
because that would end its squeeze and drop what it holds.
"""

from collections.abc import Mapping

from limbcast_shared.devices.dynamixel import CLOCKWISE, WATCHDOG_TRIPPED, WATCHDOG_UNIT
from limbcast_slave.drivers.servo_bus import diagnostics
from limbcast_slave.drivers.servo_bus.register_writer import SpeedLimitWriter

WATCHDOG_TIME = 0.6
"""Seconds of silence on the bus after which a servo's bus watchdog stops it. The driver, too, takes
no shorter silence for a fault."""
WATCHDOG_FIRMWARE = 38
"""The first firmware that has a bus watchdog."""
WATCHDOG_STOP = "stopped itself when the bus fell silent: check its cable, then resume"


class DynamixelWriter(SpeedLimitWriter):
    """Adds the bus watchdog to each step, on the models that have one."""

    def adapt(self, settings: Mapping[str, int]) -> None:
        """Keep within what the servo's EEPROM and its firmware allow."""
        super().adapt(settings)
        if "bus_watchdog" in self._model.registers and settings["firmware"] >= WATCHDOG_FIRMWARE:
            timeout = 0 if self._place.is_tool else round(WATCHDOG_TIME / WATCHDOG_UNIT)
            self._torque_on_values["bus_watchdog"] = timeout

    def write_goal(self, goal: int) -> None:
        """Clear a tripped watchdog, which would refuse the goal (counts), and write that."""
        self.disarm_watchdog()
        super().write_goal(goal)

    def has_goal(self, state: Mapping[str, int], goal: int) -> bool:
        """Tell from the servo's registers whether it has taken `write_goal`."""
        return super().has_goal(state, goal) and state.get("bus_watchdog") != WATCHDOG_TRIPPED

    def loss_of_torque(self, state: Mapping[str, int]) -> str | None:
        """Say why a servo that was holding no longer does, or give None."""
        loss = super().loss_of_torque(state)
        if loss in (None, diagnostics.WENT_LIMP) and state.get("bus_watchdog") == WATCHDOG_TRIPPED:
            return WATCHDOG_STOP
        return loss

    def disable_torque(self) -> None:
        """Switch the torque and the bus watchdog off."""
        super().disable_torque()
        self.disarm_watchdog()

    def disarm_watchdog(self) -> None:
        """Switch the bus watchdog off, which also makes a tripped servo take goals again."""
        if "bus_watchdog" in self._torque_on_values:
            self._write({"bus_watchdog": 0})

    def _highest_speed(self, settings: Mapping[str, int]) -> int:
        # Without a Velocity Limit register, the highest speed is the value just below the sign bit.
        return settings.get("velocity_limit") or CLOCKWISE - 1

    def _has_shut_down(self, state: Mapping[str, int]) -> bool:
        is_off_with_error = not state["torque_enable"] and bool(state.get("hardware_error"))
        return state.get("torque_limit") == 0 or is_off_with_error
