"""Tells a dead servo from one whose replies get lost.

A servo is "suspect" after a few unanswered requests in a row. It is "silent", which is a fault,
only once it has missed many requests and enough time has passed too.
"""

import math

SILENT_MISSES = 16
"""Requests in a row that a servo must miss to count as silent. With a fifth of all replies lost,
a healthy servo does that once in 150 billion tries."""
SUSPECT_MISSES = 6
"""Requests in a row after which it is worth finding out where a servo has gone."""
SILENT_TIME = 0.6
"""Seconds without a reply before a servo counts as silent. A short hiccup of this computer or of
the adapter must not be a fault."""
LAST_CHANCE = 0.15
"""Seconds that the last of the missed requests is given, as the line may only be slow."""


class Liveness:
    """Counts the requests that one servo has left unanswered.

    Times are seconds on the serial line's clock.

    Attributes:
        unanswered: How many requests have been sent since its last reply.
        first_unanswered: When the first of them was sent.
        last_asked: When the last request was sent.
        silent: Whether it counts as dead.
    """

    def __init__(self) -> None:
        self.unanswered = 0
        self.last_asked = self.first_unanswered = -math.inf
        self.silent = False
        self._silent_from = math.inf  # The earliest time at which it may be declared silent.

    @property
    def suspect(self) -> bool:
        """Whether it has missed more requests than chance is likely to explain."""
        return self.unanswered >= SUSPECT_MISSES

    def note_request(self, now: float) -> None:
        """Count a request that is being sent."""
        self.unanswered += 1
        self.last_asked = now
        if self.unanswered == 1:
            self.first_unanswered, self._silent_from = now, now + SILENT_TIME
        elif self.unanswered == SILENT_MISSES:
            self._silent_from = max(self._silent_from, now + LAST_CHANCE)

    def note_reply(self) -> None:
        """Note a reply of any kind, which shows that it is alive."""
        self.unanswered, self.silent = 0, False

    def falls_silent(self, now: float) -> bool:
        """Declare it silent if the time has come, and tell whether that happened just now."""
        if self.silent or self.unanswered < SILENT_MISSES or now < self._silent_from:
            return False
        self.silent = True
        return True
