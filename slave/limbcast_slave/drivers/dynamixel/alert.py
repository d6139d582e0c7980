"""A Protocol 2.0 servo's hardware alert, which outlasts its cause until the servo restarts."""

import math
from collections.abc import Mapping

from limbcast_shared.devices.dynamixel import ServoModel, Status

SHOWN_TIME = 1.0
"""Seconds for which an alert is reported at least, so that the master hears of it."""
RESTART_TIME = 0.5
"""Seconds for which a restarting servo is left alone."""
COOLING = 5
"""Degrees below its limit at which an overheated servo has cooled."""


class Alert:
    """Tells when the cause is over, and when a restart can clear the alert without harm."""

    def __init__(self, model: ServoModel) -> None:
        self.alarms = Status(0)
        """What to report now."""
        self._model = model
        self._latched = 0
        self._since = self._restarted = -math.inf

    def restarting(self, now: float) -> bool:
        return now < self._restarted + RESTART_TIME

    def review(self, state: Mapping[str, int], setup: Mapping[str, int], now: float) -> bool:
        """Take a reading of the servo. True if it is to be restarted now."""
        latched = state.get("hardware_error", 0)
        if not latched and not self._latched:
            return False
        if latched != self._latched:
            self._latched, self._since = latched, now
        self.alarms = self._model.alarms(latched)
        hot = state["present_temperature"] > setup["temperature_limit"] - COOLING
        supplied = setup["min_voltage"] <= state["present_voltage"] <= setup["max_voltage"]
        lasting = (hot and Status.OVERHEAT in self.alarms) or not supplied
        if not latched or lasting or now < self._since + SHOWN_TIME:
            return False
        if state["torque_enable"] and state.get("torque_limit") != 0:
            # This alarm did not shut the servo down, and a restart would drop what it holds.
            self.alarms = Status(0)
            return False
        self._since = self._restarted = now
        return True
