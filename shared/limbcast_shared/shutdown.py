"""Turns Ctrl-C, SIGTERM, SIGHUP and the parent process's death into one orderly request to stop."""

import os
import signal
import threading
from collections.abc import Callable

LIFELINE = "LIMBCAST_LIFELINE"
"""The environment variable that tells a child process to stop when its standard input ends.

The launcher sets it, and gives the child a pipe as its standard input. The launcher holds the other
end open, so the child reads the end of the file when the launcher closes the pipe or dies.
"""


def handle_termination(handler: Callable[..., object]) -> None:
    """Install a signal handler for SIGTERM, and for the SIGHUP of a closed terminal.

    A command under `nohup` is meant to outlive its terminal, so there SIGHUP stays ignored.
    """
    signal.signal(signal.SIGTERM, handler)
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:
        signal.signal(signal.SIGHUP, handler)


def stop_requested() -> threading.Event:
    """Give an event that is set once this process should end.

    This replaces the signal handlers, so Ctrl-C raises no `KeyboardInterrupt` afterwards. Python
    allows that only in the main thread.
    """
    event = threading.Event()

    def on_signal(*_: object) -> None:
        # The signal may have interrupted `event.wait` while that holds the event's lock. Setting
        # the event here would then deadlock, so another thread sets it.
        threading.Thread(target=event.set, daemon=True).start()

    signal.signal(signal.SIGINT, on_signal)
    handle_termination(on_signal)

    def watch_lifeline() -> None:
        while os.read(0, 1024):  # Standard input gives no bytes once the parent is gone.
            pass
        event.set()

    # The variable is removed, so that our own children do not inherit it.
    # The variable is removed, so that this process's own children do not inherit it.
    if os.environ.pop(LIFELINE, None):
        threading.Thread(target=watch_lifeline, daemon=True).start()
    return event
