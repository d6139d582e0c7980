"""Which registers make a servo of a given model hold, and how to tell that it took them."""

import math
from collections.abc import Mapping

from limbcast_shared.devices.dynamixel import CLOCKWISE, WATCHDOG_TRIPPED, WATCHDOG_UNIT, ServoModel
from limbcast_slave.drivers.dynamixel.bus import ServoBus

SPEED_HEADROOM = 1.5
"""The servo's speed limit over the joint's, so that it can catch up with its goal."""
WATCHDOG = 0.6
"""Seconds of silence after which a servo stops. A shorter stall is no fault elsewhere either."""
WATCHDOG_FIRMWARE = 38

_STATE = (
    "torque_enable",
    "torque_limit",
    "goal_position",
    "moving_speed",
    "bus_watchdog",
    "hardware_error",
    "present_position",
    "present_load",
    "present_voltage",
    "present_temperature",
)


def state_registers(model: ServoModel) -> tuple[str, ...]:
    return tuple(name for name in _STATE if name in model.registers)


class RegisterWriter:
    """Writes to one servo's RAM, none of them acknowledged. First `aim`, and then `engage`."""

    def __init__(
        self, model: ServoModel, servo_id: int, joint_speed: float, bus: ServoBus, *, watchdog: bool
    ) -> None:
        """`joint_speed` is in rad/s. With `watchdog`, the servo stops if the bus falls silent."""
        self._watchdog = round(WATCHDOG / WATCHDOG_UNIT) if watchdog else 0
        self._model, self._id, self._bus = model, servo_id, bus
        self._wanted_speed = math.ceil(SPEED_HEADROOM * joint_speed / model.speed_unit)
        self.speed = 0
        """Never 0 once adapted, which it is after power-on: so it also tells of a restart.

        Torque Enable cannot, because on an AX the next goal switches it on again.
        """
        self._engaged: dict[str, int] = {}

    def adapt(self, setup: Mapping[str, int]) -> None:
        """Keep within what the servo's EEPROM allows."""
        self.speed = min(self._wanted_speed, setup.get("velocity_limit") or CLOCKWISE - 1)
        registers = self._model.registers
        self._engaged = {"torque_limit": setup["max_torque"]} if "torque_limit" in registers else {}
        self._engaged["torque_enable"] = 1
        if "bus_watchdog" in registers and setup["firmware"] >= WATCHDOG_FIRMWARE:
            self._engaged["bus_watchdog"] = self._watchdog

    def aim(self, goal: int) -> None:
        """In one packet, so that the goal never comes without the speed limit."""
        self.disarm()
        values = {"goal_position": goal, "moving_speed": self.speed}
        names = sorted(values, key=lambda name: self._model.registers[name].address)
        self._bus.sync_write(self._model, names, {self._id: [values[name] for name in names]})

    def aimed(self, state: Mapping[str, int], goal: int) -> bool:
        taken = state["goal_position"] == goal and state["moving_speed"] == self.speed
        return taken and state.get("bus_watchdog") != WATCHDOG_TRIPPED

    def engage(self) -> None:
        for name, value in self._engaged.items():
            self._send(name, value)

    def engaged(self, state: Mapping[str, int]) -> bool:
        return all(state[name] == value for name, value in self._engaged.items())

    def release(self) -> None:
        self._send("torque_enable", 0)
        self.disarm()

    def disarm(self) -> None:
        """Switch the bus watchdog off, which also makes a tripped servo take goals again."""
        if "bus_watchdog" in self._engaged:
            self._send("bus_watchdog", 0)

    def _send(self, name: str, value: int) -> None:
        self._bus.sync_write(self._model, (name,), {self._id: (value,)})
