"""Opens and reopens one serial line's driver without holding up the slave's tick."""

import math
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from limbcast_slave.drivers.interface import Driver

_RETRY_PERIOD = 0.5  # Seconds between two attempts to open a line.


class DriverConnector:
    """Opens and closes a driver in a thread, and hands it over only once it is open.

    Opening or closing a port can block for seconds, in which other limbs must keep moving.
    """

    def __init__(self, open_driver: Callable[[], Driver], *, in_background: bool) -> None:
        """Open nothing yet.

        Args:
            open_driver: Opens the port and builds the driver.
            in_background: Whether to use the thread. A run on a virtual clock must not, because
                the thread takes real time.
        """
        self._open_driver = open_driver
        self._thread = ThreadPoolExecutor(max_workers=1) if in_background else None
        self._opening: Future[Driver] | None = None
        self._last_attempt_at = -math.inf

    def poll(self, now: float) -> Driver | None:
        """Give a newly opened driver if there is one. Call this only while you have none.

        Args:
            now: The local time (s), which paces the attempts.

        Raises:
            Fault: The last attempt failed. A later call tries again.
        """
        if self._opening is None:
            if abs(now - self._last_attempt_at) < _RETRY_PERIOD:
                return None
            self._last_attempt_at = now
            if self._thread is None:
                return self._open_driver()
            self._opening = self._thread.submit(self._open_driver)
        if not self._opening.done():
            return None
        opening, self._opening = self._opening, None
        return opening.result()

    def discard(self, driver: Driver) -> None:
        """Close a driver. The next attempt to open the line waits until that is done."""
        if self._thread is None:
            driver.close()
        else:
            self._thread.submit(driver.close)

    def close(self) -> None:
        """Wait for the thread to end, and close a driver that nobody has fetched."""
        if self._thread is not None:
            self._thread.shutdown()
        opening, self._opening = self._opening, None
        if opening is not None and opening.exception() is None:
            opening.result().close()
