"""Warns of dropped messages and refused peers, at a limited rate, so no flood fills the log."""

import logging
import time
from collections.abc import Callable

REPORT_PERIOD = 10.0
"""Seconds in which the same warning is logged only once."""
MAX_WARNINGS_PER_PERIOD = 20
"""How many different warnings are logged in one period. Further ones are only counted."""
_MAX_WARNING_LENGTH = 400  # Characters. A reason may quote what the peer sent.


class DropLog:
    """Logs each distinct warning once in a period, and counts the rest. It is not thread-safe."""

    def __init__(self, log: logging.Logger, clock: Callable[[], float] = time.monotonic) -> None:
        self._log, self._clock = log, clock
        self._period_start = clock()
        self._logged: set[str] = set()
        self._suppressed = 0

    def dropped(self, peer: str, reason: str) -> None:
        """Report that a message from `peer` was not acted on."""
        self.warn(f"dropped a message from {peer}: {reason}")

    def refused(self, peer: str, reason: str) -> None:
        """Report that `peer` was turned away."""
        self.warn(f"refused {peer}: {reason}")

    def flush(self) -> None:
        """If the period is over, log how many warnings it left out, and begin the next.

        Call this regularly. Otherwise the count appears only with the next warning.
        """
        now = self._clock()
        if now - self._period_start < REPORT_PERIOD:
            return
        if self._suppressed:
            self._log.warning("%d more were dropped or refused, and not listed", self._suppressed)
        self._period_start, self._suppressed = now, 0
        self._logged.clear()

    def warn(self, warning: str) -> None:
        """Log a warning, unless this period has had it already or has had too many."""
        self.flush()
        warning = warning[:_MAX_WARNING_LENGTH]
        if warning in self._logged or len(self._logged) >= MAX_WARNINGS_PER_PERIOD:
            self._suppressed += 1
            return
        self._logged.add(warning)
        # A peer's text must not forge a line of the log, or control the terminal.
        printable = "".join(letter if letter.isprintable() else "?" for letter in warning)
        self._log.warning("%s", printable)
