"""A microswitch in a foot: the force at which it closes, the bounce of its contacts, its faults."""

import math
import random

from limbcast_shared.model.sensor import Sensor

CLOSING_FORCE = 0.3
"""The push (N) along the shin that closes the switch. It is chosen to suit a light microswitch."""
OPENING_FORCE = 0.1
"""A closed switch opens when the push (N) falls below this. It is chosen too."""
BOUNCE_TIMES = (0.001, 0.010)
"""The least and the most time (s) for which contacts bounce. These are the usual figures."""


class FootSwitch:
    """One simulated switch, whatever input it is wired to.

    Attributes:
        active_high: Whether its input is high while it is closed.
        stuck: True if it is stuck closed, False if it is stuck open, and None if it works.
    """

    def __init__(self, sensor: Sensor, seed: int) -> None:
        self.active_high = sensor.settings.get("active") == "high"
        self.stuck: bool | None = None
        self._random = random.Random(f"{seed} {sensor.name}")
        self._is_pressed, self._bounces_until = False, -math.inf

    def push(self, force: float, now: float) -> None:
        """Take the force (N) along the shin, at the time `now` (s)."""
        is_pressed = force > (OPENING_FORCE if self._is_pressed else CLOSING_FORCE)
        if is_pressed != self._is_pressed:
            self._is_pressed = is_pressed
            self._bounces_until = now + self._random.uniform(*BOUNCE_TIMES)

    def is_closed(self, now: float) -> bool:
        """Tell whether the contacts touch at the time `now` (s)."""
        if self.stuck is not None:
            return self.stuck
        return self._random.random() < 0.5 if now < self._bounces_until else self._is_pressed

    def level(self, now: float) -> bool:
        """Tell whether its input is high, given a resistor that pulls against the switch."""
        return self.is_closed(now) == self.active_high
