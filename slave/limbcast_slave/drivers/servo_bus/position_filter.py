"""Drops position readings that cannot be true, before one becomes the start of a motion.

A reading is believed if the shaft can have turned that far since the last one. Any other reading is
rejected, unless the next one confirms it. Positions are in counts, the steps of the servo's sensor.
The seam is the angle at which the count of a full-turn encoder wraps around to 0.
"""

import math
from enum import Enum, auto

from limbcast_shared.devices.bus_servo import BusServoModel

JUMP_MARGIN = math.radians(20)
"""A change (rad) between two readings that is always believed, however little time has passed."""
TOP_SPEED_FACTOR = 2.0
"""How much faster than its no-load speed a shaft can be turned by its load or by a hand."""

# Each rejected reading adds to the doubt in a sensor, and each accepted one takes 1 off. The sensor
# is erratic from the time when the doubt reaches its threshold until it is back at 0.
_DOUBT_PER_REJECTION = 2
_ERRATIC_DOUBT = 6
_MAX_DOUBT = 12


class ReadingVerdict(Enum):
    """What `PositionFilter` makes of one reading."""

    ACCEPTED = auto()
    REJECTED = auto()
    JUMPED = auto()
    """Accepted, because it repeats a reading that was too far away to be believed."""


class PositionFilter:
    """Drops readings that cannot be true, and notices when there are too many of them.

    Attributes:
        count: The last accepted position. Past the encoder's seam it lies outside the travel.
        measured_at: When it was read, in seconds on the serial line's clock.
        erratic: Whether too many readings have been rejected lately.
    """

    def __init__(self, model: BusServoModel) -> None:
        self.count: int | None = None
        self.measured_at = -math.inf
        self.erratic = False
        self._model = model
        # The count and the time of the last reading, if it was rejected as too far away.
        self._rejected: tuple[int, float] | None = None
        self._doubt = 0

    def update(self, reading: int, asked_at: float, now: float, goal: int | None) -> ReadingVerdict:
        """Judge a value of Present Position.

        Args:
            reading: In counts.
            asked_at: The time at which it was requested, in seconds.
            now: The time at which it arrived.
            goal: The count that the servo is driving to, if any. A reading near it is believed,
                because the reading before it may have been older than it seemed.
        """
        model = self._model
        if not model.can_report(reading):
            return self._reject(None)
        count = reading
        if self.count is not None and model.counts_per_turn and not model.counts_turns:
            # The count wraps around at the seam, so take the nearest one that means the same.
            count = self.count + round(math.remainder(reading - self.count, model.counts_per_turn))
        if (
            self.count is None
            or self._within_reach(count - self.count, now - self.measured_at)
            or (goal is not None and self._within_reach(count - goal, 0.0))
        ):
            self._doubt = max(self._doubt - 1, 0)
            self.erratic = self.erratic and self._doubt > 0
            self.count, self.measured_at, self._rejected = count, asked_at, None
            return ReadingVerdict.ACCEPTED
        if self._rejected is not None:
            earlier, time = self._rejected
            if self._within_reach(reading - earlier, now - time):
                self.count, self.measured_at, self._rejected = reading, asked_at, None
                return ReadingVerdict.JUMPED
        return self._reject((reading, asked_at))

    def _within_reach(self, counts: int, seconds: float) -> bool:
        """Tell whether the shaft can turn by this many counts in this time."""
        reach = JUMP_MARGIN + TOP_SPEED_FACTOR * self._model.free_speed * seconds
        return abs(counts) * self._model.count_angle <= reach

    def _reject(self, rejected: tuple[int, float] | None) -> ReadingVerdict:
        self._rejected = rejected
        self._doubt = min(self._doubt + _DOUBT_PER_REJECTION, _MAX_DOUBT)
        self.erratic = self.erratic or self._doubt >= _ERRATIC_DOUBT
        return ReadingVerdict.REJECTED
