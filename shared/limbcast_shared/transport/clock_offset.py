"""Estimates the master's clock for a slave, from the round trips of the slave's pings.

Frame messages give their targets in the master's time, so that all limbs move together.
"""

from collections import deque

# At ten pings a second this is ten seconds, in which two quartz clocks drift apart by under 1 ms.
_MAX_ROUND_TRIPS = 100
_MIN_ROUND_TRIPS = 3


class ClockOffset:
    """Estimates the master's time minus the local time.

    The master reads its clock at some moment between a ping's departure and the answer's arrival.
    So each round trip bounds the offset from both sides:

        master_time - received <= offset <= master_time - sent

    The estimate is the middle of the interval that all recent trips allow. If old trips contradict
    newer ones, a clock has jumped or drifted since then, and the old trips are forgotten.

    Attributes:
        offset: The estimate, in seconds.
        round_trip: How many seconds the last round trip took.
    """

    def __init__(self) -> None:
        self._lower_bounds: deque[float] = deque(maxlen=_MAX_ROUND_TRIPS)
        self._upper_bounds: deque[float] = deque(maxlen=_MAX_ROUND_TRIPS)
        self._trip_count = 0
        self.offset = 0.0
        self.round_trip = 0.0

    @property
    def known(self) -> bool:
        """Whether there have been enough round trips to rely on `offset`."""
        return self._trip_count >= _MIN_ROUND_TRIPS

    def add(self, sent: float, master_time: float, received: float) -> None:
        """Take in one round trip. All times are in seconds.

        Args:
            sent: When the ping left, on the local clock.
            master_time: When the master answered, on its own clock.
            received: When the answer arrived, on the local clock.
        """
        if received < sent:  # The local clock was stepped back meanwhile.
            return
        self._trip_count += 1
        self.round_trip = received - sent
        self._lower_bounds.append(master_time - received)
        self._upper_bounds.append(master_time - sent)
        # While no offset fits all trips, the oldest is forgotten.
        while (lower := max(self._lower_bounds)) > (upper := min(self._upper_bounds)):
            self._lower_bounds.popleft()
            self._upper_bounds.popleft()
        self.offset = (lower + upper) / 2
