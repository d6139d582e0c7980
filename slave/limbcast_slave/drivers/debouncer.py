"""Turns the level of a foot switch's input, whose contacts bounce, into a steady state."""

import math
from typing import cast

from limbcast_shared.model.sensor import Sensor


class Debouncer:
    """Takes a change at once, so that a touchdown is not delayed, and then ignores the bouncing."""

    def __init__(self, switch: Sensor) -> None:
        self._active_high = switch.settings["active"] == "high"
        self._hold_time = cast(float, switch.settings["debounce_ms"]) / 1000
        self._is_pressed, self._changed_at = False, -math.inf

    def is_pressed(self, is_high: bool, now: float) -> bool:
        """Take the input's level at the time `now` (s), and give the state of the switch."""
        is_pressed = is_high == self._active_high
        if is_pressed != self._is_pressed and now - self._changed_at >= self._hold_time:
            self._is_pressed, self._changed_at = is_pressed, now
        return self._is_pressed
