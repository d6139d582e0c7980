"""Turning Ctrl-C, SIGTERM and the launcher's death into one orderly request to stop."""

import os
import signal
import threading

LIFELINE = "LIMBCAST_LIFELINE"
"""Set for a child whose standard input is a pipe that its parent holds open."""


def stop_requested() -> threading.Event:
    """An event that is set once this process should wind down. Call from the main thread."""
    event = threading.Event()

    def request(*_: object) -> None:
        # The handler may interrupt `event.wait` while that holds the event's lock.
        threading.Thread(target=event.set, daemon=True).start()

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, request)

    def watch_lifeline() -> None:
        while os.read(0, 1024):
            pass
        event.set()

    if os.environ.pop(LIFELINE, None):
        threading.Thread(target=watch_lifeline, daemon=True).start()
    return event
