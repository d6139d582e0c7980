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
        self._bounds: deque[tuple[float, float]] = deque(maxlen=_WINDOW)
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
        low, high = master_time - received, master_time - sent
        self._bounds.append((low, high))
        agreeing = 0
        for older_low, older_high in reversed(self._bounds):
            if older_low > high or older_high < low:
                break
            low, high = max(low, older_low), min(high, older_high)
            agreeing += 1
        while len(self._bounds) > agreeing:
            self._bounds.popleft()
        self.offset = (low + high) / 2
