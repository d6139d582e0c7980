"""Decides when to restart a servo that has raised a hardware alert.

When a Protocol 2.0 servo overheats, is overloaded or has another hardware error, it sets a bit in
its Hardware Error register, and usually shuts its torque down. The bit stays set until the servo is
restarted, even when the cause has gone. A restart also switches the torque off. So a servo is
restarted only if all of this is true:

- The alert has been reported for long enough.
- The servo has cooled, if it was overheated, and its voltage is within its limits.
- The servo is limp already.

Times are seconds on the serial port's clock.
"""

import math
from collections.abc import Mapping

from limbcast_shared.devices.dynamixel import ServoModel, Status

MIN_REPORT_TIME = 1.0
"""Seconds for which an alert is reported at least, so that the master hears of it."""
RESTART_TIME = 0.5
"""Seconds for which a restarting servo is left alone."""
COOLING_MARGIN = 5
"""How far (°C) below its temperature limit an overheated servo must be to count as cooled."""


class HardwareAlert:
    """Keeps track of one servo's alert, and tells when a restart can clear it without harm.

    Attributes:
        alarms: The hardware errors to report now.
    """

    def __init__(self, model: ServoModel) -> None:
        self.alarms = Status(0)
        self._model = model
        self._error_bits = 0  # The Hardware Error register as last read: a bit mask.
        self._error_seen_at = -math.inf

    def review(self, state: Mapping[str, int], settings: Mapping[str, int], now: float) -> bool:
        """Update `alarms` from a reading of the servo, and tell whether to restart it now.

        Args:
            state: The values of the servo's state registers, by name.
            settings: The values of its settings registers.
            now: The present time.
        """
        error_bits = state.get("hardware_error", 0)
        if not error_bits and not self._error_bits:
            return False
        if error_bits != self._error_bits:
            self._error_bits, self._error_seen_at = error_bits, now
        self.alarms = self._model.alarms(error_bits)
        is_hot = state["present_temperature"] > settings["temperature_limit"] - COOLING_MARGIN
        voltage_ok = settings["min_voltage"] <= state["present_voltage"] <= settings["max_voltage"]
        cause_lasts = (is_hot and Status.OVERHEAT in self.alarms) or not voltage_ok
        if not error_bits or cause_lasts or now < self._error_seen_at + MIN_REPORT_TIME:
            return False
        # An XL-320 shuts down by setting its Torque Limit to 0, so Torque Enable alone does not
        # show that a servo holds. Models without that register clear Torque Enable instead.
        if state["torque_enable"] and state.get("torque_limit") != 0:
            # This alarm did not shut the servo down, and a restart would drop what it holds.
            self.alarms = Status(0)
            return False
        # If the alert outlasts the restart, it is reported for its full time before the next one.
        self._error_seen_at = now
        return True
