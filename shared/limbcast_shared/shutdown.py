"""Turning Ctrl-C, SIGTERM and the launcher's death into one orderly request to stop."""

import os
import signal
import threading

LIFELINE = "LIMBCAST_LIFELINE"
"""The environment variable that tells a child process to watch its standard input.

That is then a pipe which the parent holds open, so it ends when the parent dies.
"""


def stop_requested() -> threading.Event:
    """Give an event that is set once this process should end. Call this from the main thread."""
    event = threading.Event()

    def on_signal(*_: object) -> None:
        # Another thread sets it, since this may interrupt `event.wait` while that holds the lock.
        threading.Thread(target=event.set, daemon=True).start()

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, on_signal)

    def watch_lifeline() -> None:
        while os.read(0, 1024):
            pass
        event.set()

    if os.environ.pop(LIFELINE, None):
        threading.Thread(target=watch_lifeline, daemon=True).start()
    return event
