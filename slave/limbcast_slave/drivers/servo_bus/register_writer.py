"""Writes the registers that switch a servo's torque on and off, and tests whether it took them.

Which registers those are depends on the servo's model. `torque_switch.py` decides when to write.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping

from limbcast_shared.devices.bus_servo import BusServoModel
from limbcast_slave.drivers.joint_servo import JointServo
from limbcast_slave.drivers.servo_bus import diagnostics
from limbcast_slave.drivers.servo_bus.bus import ServoBus
from limbcast_slave.drivers.servo_bus.safe_range import is_holding

SPEED_HEADROOM = 1.5
"""The servo's speed limit is this many times the joint's, so that it can catch up with its goal."""


class RegisterWriter(ABC):
    """Writes to one servo's RAM. No write is acknowledged, so each has a test for its read-back.

    A restart does not show in Torque Enable, because on many servos the next goal switches the
    torque on again. So a writer leaves a mark: a value in RAM that is gone after a restart.
    """

    def __init__(self, model: BusServoModel, place: JointServo, bus: ServoBus) -> None:
        self._model, self._place, self._bus = model, place, bus

    @abstractmethod
    def adapt(self, settings: Mapping[str, int]) -> None:
        """Keep within what the servo's settings allow. This comes before every torque-on."""

    @abstractmethod
    def write_goal(self, goal: int) -> None:
        """Write the first goal (counts)."""

    @abstractmethod
    def has_goal(self, state: Mapping[str, int], goal: int) -> bool:
        """Tell from the servo's registers whether it has taken `write_goal`."""

    @abstractmethod
    def enable_torque(self) -> None:
        """Switch the torque on."""

    @abstractmethod
    def has_torque(self, state: Mapping[str, int]) -> bool:
        """Tell from the servo's registers whether it has taken `enable_torque`."""

    @abstractmethod
    def lacks_mark(self, state: Mapping[str, int]) -> bool:
        """Tell from the servo's registers whether it is as after a restart."""

    def loss_of_torque(self, state: Mapping[str, int]) -> str | None:
        """Say why a servo that was holding no longer does, or give None."""
        if self.lacks_mark(state):
            return diagnostics.BROWNED_OUT
        return None if is_holding(state) else diagnostics.WENT_LIMP

    def disable_torque(self) -> None:
        """Switch the torque off."""
        self._write({"torque_enable": 0})

    def disarm_watchdog(self) -> None:  # noqa: B027, as few models have one.
        """Switch off the watchdog with which the servo stops when the bus falls silent, if any."""

    def _write(self, values: Mapping[str, int]) -> None:
        """Write adjacent registers in one packet."""
        names = sorted(values, key=lambda name: self._model.registers[name].address)
        row = [values[name] for name in names]
        self._bus.sync_write(self._model, names, {self._place.servo.id: row})


class SpeedLimitWriter(RegisterWriter):
    """The writer for servos that have a speed limit, `moving_speed`.

    The limit is also the mark: it is never written as 0, and it is 0 after power-on.
    """

    def __init__(self, model: BusServoModel, place: JointServo, bus: ServoBus) -> None:
        super().__init__(model, place, bus)
        self._speed_limit = 0
        # The registers and values that switch the torque on, in the order of writing.
        self._torque_on_values: dict[str, int] = {}

    def adapt(self, settings: Mapping[str, int]) -> None:
        """Choose the speed limit and the torque limit."""
        wanted = math.ceil(SPEED_HEADROOM * self._place.joint.speed / self._model.speed_unit)
        self._speed_limit = min(wanted, self._highest_speed(settings))
        self._torque_on_values = {}
        if "torque_limit" in self._model.registers:
            self._torque_on_values["torque_limit"] = settings["max_torque"]
        self._torque_on_values["torque_enable"] = 1

    def write_goal(self, goal: int) -> None:
        """Write a goal (counts) and the speed limit in one packet, so neither comes alone."""
        self._write({"goal_position": goal, "moving_speed": self._speed_limit})

    def has_goal(self, state: Mapping[str, int], goal: int) -> bool:
        """Tell from the servo's registers whether it has taken `write_goal`."""
        return state["goal_position"] == goal and state["moving_speed"] == self._speed_limit

    def enable_torque(self) -> None:
        """Restore the torque limit, and switch the torque on."""
        for name, value in self._torque_on_values.items():
            self._write({name: value})

    def has_torque(self, state: Mapping[str, int]) -> bool:
        """Tell from the servo's registers whether it has taken `enable_torque`."""
        return all(state[name] == value for name, value in self._torque_on_values.items())

    def lacks_mark(self, state: Mapping[str, int]) -> bool:
        """Tell whether the speed limit is 0, as after a restart."""
        return state["moving_speed"] == 0

    def loss_of_torque(self, state: Mapping[str, int]) -> str | None:
        """Say why a servo that was holding no longer does, or give None."""
        if state["moving_speed"] != self._speed_limit:
            return diagnostics.BROWNED_OUT
        if self._has_shut_down(state):
            return diagnostics.SHUT_DOWN
        return super().loss_of_torque(state)

    @abstractmethod
    def _highest_speed(self, settings: Mapping[str, int]) -> int:
        """Give the largest value that `moving_speed` may have."""

    @abstractmethod
    def _has_shut_down(self, state: Mapping[str, int]) -> bool:
        """Tell whether the servo has cut its torque because of an alarm."""
