"""Writes the registers that switch a servo's torque on and off, and tests whether it took them.

Which registers those are depends on the servo's model. `torque_switch.py` decides when to write.
"""

import math
from collections.abc import Mapping

from limbcast_shared.devices.dynamixel import CLOCKWISE, WATCHDOG_TRIPPED, WATCHDOG_UNIT, ServoModel
from limbcast_slave.drivers.dynamixel.bus import ServoBus

SPEED_HEADROOM = 1.5
"""The servo's speed limit is this many times the joint's, so that it can catch up with its goal."""
WATCHDOG_TIME = 0.6
"""Seconds of silence on the bus after which a servo's bus watchdog stops it. The driver, too, takes
no shorter silence for a fault."""
WATCHDOG_FIRMWARE = 38
"""The first firmware that has a bus watchdog."""


class RegisterWriter:
    """Writes to one servo's RAM. No write is acknowledged, so each has a test for its read-back.

    Attributes:
        speed_limit: The value that is written to the servo's speed register. It is never 0 after
            `adapt`, but the register is 0 after power-on. So reading back 0 shows that the servo
            has restarted. Torque Enable cannot show that, because on an AX servo the next goal
            switches the torque on again.
    """

    def __init__(
        self, model: ServoModel, servo_id: int, joint_speed: float, bus: ServoBus, *, watchdog: bool
    ) -> None:
        """`joint_speed` is in rad/s. With `watchdog`, the servo stops if the bus falls silent."""
        self._watchdog = round(WATCHDOG_TIME / WATCHDOG_UNIT) if watchdog else 0
        self._model, self._id, self._bus = model, servo_id, bus
        self._wanted_speed = math.ceil(SPEED_HEADROOM * joint_speed / model.speed_unit)
        self.speed_limit = 0
        # The registers and values that switch the torque on, in the order of writing.
        self._torque_on_values: dict[str, int] = {}

    def adapt(self, settings: Mapping[str, int]) -> None:
        """Keep within what the servo's EEPROM and its firmware allow."""
        # Without a Velocity Limit register, the highest speed is the value just below the sign bit.
        fastest = settings.get("velocity_limit") or CLOCKWISE - 1
        self.speed_limit = min(self._wanted_speed, fastest)
        registers = self._model.registers
        self._torque_on_values = {}
        if "torque_limit" in registers:
            self._torque_on_values["torque_limit"] = settings["max_torque"]
        self._torque_on_values["torque_enable"] = 1
        if "bus_watchdog" in registers and settings["firmware"] >= WATCHDOG_FIRMWARE:
            self._torque_on_values["bus_watchdog"] = self._watchdog

    def write_goal(self, goal: int) -> None:
        """Write a goal (counts) and the speed limit in one packet, so neither comes alone."""
        self.disarm_watchdog()
        values = {"goal_position": goal, "moving_speed": self.speed_limit}
        names = sorted(values, key=lambda name: self._model.registers[name].address)
        self._bus.sync_write(self._model, names, {self._id: [values[name] for name in names]})

    def has_goal(self, state: Mapping[str, int], goal: int) -> bool:
        """Tell from the servo's registers whether it has taken `write_goal`."""
        taken = state["goal_position"] == goal and state["moving_speed"] == self.speed_limit
        return taken and state.get("bus_watchdog") != WATCHDOG_TRIPPED

    def enable_torque(self) -> None:
        """Restore the torque limit, switch the torque on, and arm the bus watchdog."""
        for name, value in self._torque_on_values.items():
            self._write(name, value)

    def has_torque(self, state: Mapping[str, int]) -> bool:
        """Tell from the servo's registers whether it has taken `enable_torque`."""
        return all(state[name] == value for name, value in self._torque_on_values.items())

    def disable_torque(self) -> None:
        """Switch the torque and the bus watchdog off."""
        self._write("torque_enable", 0)
        self.disarm_watchdog()

    def disarm_watchdog(self) -> None:
        """Switch the bus watchdog off, which also makes a tripped servo take goals again."""
        if "bus_watchdog" in self._torque_on_values:
            self._write("bus_watchdog", 0)

    def _write(self, name: str, value: int) -> None:
        self._bus.sync_write(self._model, (name,), {self._id: (value,)})
