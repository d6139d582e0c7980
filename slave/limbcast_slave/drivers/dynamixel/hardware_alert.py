"""Follows a Protocol 2.0 servo's hardware alert, which only a restart of the servo clears."""

import math
from collections.abc import Mapping

from limbcast_shared.devices.dynamixel import ServoModel, Status

MIN_REPORT_TIME = 1.0
"""Seconds for which an alert is reported at least, so that the master hears of it."""
RESTART_TIME = 0.5
"""Seconds for which a restarting servo is left alone."""
COOLING_MARGIN = 5
"""Degrees below its limit at which an overheated servo has cooled."""


class HardwareAlert:
    """Tells when the cause is over, and when a restart can clear the alert without harm.

    Attributes:
        alarms: What to report now.
    """

    def __init__(self, model: ServoModel) -> None:
        self.alarms = Status(0)
        self._model = model
        self._latched = 0
        self._latched_at = self._restarted_at = -math.inf

    def restarting(self, now: float) -> bool:
        """Tell whether the servo is restarting at the line's time `now` (s)."""
        return now < self._restarted_at + RESTART_TIME

    def review(self, state: Mapping[str, int], settings: Mapping[str, int], now: float) -> bool:
        """Take a reading of the servo, and tell whether it is to be restarted now.

        Args:
            state: The values of its state registers.
            settings: Those of its settings registers.
            now: The line's time (s).
        """
        latched = state.get("hardware_error", 0)
        if not latched and not self._latched:
            return False
        if latched != self._latched:
            self._latched, self._latched_at = latched, now
        self.alarms = self._model.alarms(latched)
        hot = state["present_temperature"] > settings["temperature_limit"] - COOLING_MARGIN
        supplied = settings["min_voltage"] <= state["present_voltage"] <= settings["max_voltage"]
        cause_lasts = (hot and Status.OVERHEAT in self.alarms) or not supplied
        if not latched or cause_lasts or now < self._latched_at + MIN_REPORT_TIME:
            return False
        if state["torque_enable"] and state.get("torque_limit") != 0:
            # This alarm did not shut the servo down, and a restart would drop what it holds.
            self.alarms = Status(0)
            return False
        self._latched_at = self._restarted_at = now
        return True
