"""Detects a stall: an actuator stands still although it is driven toward a goal.

For a joint, a stall means a collision or a jam. For fingers, it means that they have met an object.
The slaves watch for both. If a slave's version of limbcast is too old to watch its fingers, the
master does that.
"""

import math

SQUEEZE = 0.08
"""How far the fingers' goal lies beyond the object that they hold, as a share of their travel."""
_FINGER_PLAY = 0.005  # Fingers that move by less than this share of their travel stand still.
_FINGER_CONTACT_SECONDS = 0.2  # Fingers that stall for this long have met an object.


class StallDetector:
    """Adds up the time for which one actuator is driven toward a distant goal and does not move.

    Args:
        play: The tolerance. An actuator that stays within this distance of one position counts as
            standing still. Any unit will do.
        seconds: How long the actuator must be driven without moving to count as stalled.
    """

    def __init__(self, play: float, seconds: float) -> None:
        self._play, self._seconds = play, seconds
        self.restart()

    @property
    def is_stalled(self) -> bool:
        """Whether the actuator has been driven for `seconds` without moving."""
        return self._pushed_seconds >= self._seconds

    def restart(self, position: float = math.inf) -> None:
        """Set the time back to zero, and measure motion from `position` or the next reading."""
        self._position, self._pushed_seconds = position, 0.0

    def update(self, position: float, elapsed: float, *, is_pushed: bool) -> bool:
        """Take one new reading. Never pass an old one again: it would look like standing still.

        Args:
            position: The measured position, in the unit of `play`.
            elapsed: The time (s) since the previous reading.
            is_pushed: Whether the goal is so far away that the actuator should be moving.

        Returns:
            Whether the actuator has stayed within `play` of its position at the last restart.
        """
        if abs(position - self._position) > self._play:
            self.restart(position)
            return False
        if is_pushed:
            # One interval counts for half of the stall time at most. So a stall takes three
            # readings or more, however long the wait between two of them was.
            self._pushed_seconds += min(elapsed, self._seconds / 2)
        return True


class FingerContact(StallDetector):
    """Detects that fingers without a sensor have met an object, before their servo overloads."""

    def __init__(self) -> None:
        super().__init__(_FINGER_PLAY, _FINGER_CONTACT_SECONDS)

    def take_reading(self, grip: float, goal: float | None, elapsed: float) -> None:
        """Take one new reading. Contact lasts while the fingers press, even if the object yields.

        Args:
            grip: The measured grip, from 0 (open) to 1 (closed).
            goal: The grip that the servo is sent, or None while it is limp.
            elapsed: The time (s) since the previous reading.
        """
        if not is_squeezing(grip, goal):
            self.restart(grip)
        elif not self.is_stalled:
            self.update(grip, elapsed, is_pushed=True)


def is_squeezing(grip: float, goal: float | None) -> bool:
    """Tell whether fingers that are measured at `grip` are clearly short of their `goal`.

    Fingers that hold an object are about `SQUEEZE` short, so half of that is the threshold.
    """
    return goal is not None and goal - grip > SQUEEZE / 2
