"""A slave's estimate of the master's clock."""

from collections import deque

_WINDOW = 100  # Round trips kept: ten seconds' worth, in which crystals drift under 1 ms.
_ENOUGH = 3


class ClockOffset:
    """Master time minus local time.

    The master read its clock somewhere inside each round trip, so every trip bounds the offset
    from both sides. The estimate is the middle of what all recent trips allow. Trips that
    contradict newer ones predate a step or a drift, and are forgotten.
    """

    def __init__(self) -> None:
        self._lows: deque[float] = deque(maxlen=_WINDOW)
        self._highs: deque[float] = deque(maxlen=_WINDOW)
        self._trips = 0
        self.offset = 0.0
        self.round_trip = 0.0

    @property
    def known(self) -> bool:
        return self._trips >= _ENOUGH

    def add(self, sent: float, master_time: float, received: float) -> None:
        if received < sent:
            return
        self._trips += 1
        self.round_trip = received - sent
        self._lows.append(master_time - received)
        self._highs.append(master_time - sent)
        while (low := max(self._lows)) > (high := min(self._highs)):
            self._lows.popleft()
            self._highs.popleft()
        self.offset = (low + high) / 2
