"""Tells a long-running command that it should end.

Ctrl-C, SIGTERM, a closed terminal and the death of the launcher all set one event. The command's
loop checks that event, so it can stop the robot and close its files before it ends.
"""

import os
import signal
import threading
from collections.abc import Callable

LIFELINE = "LIMBCAST_LIFELINE"
"""The environment variable that tells a child process to watch its standard input.

That is then a pipe which the parent holds open, so it ends when the parent dies.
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
        # Another thread sets it, since this may interrupt `event.wait` while that holds the lock.
        threading.Thread(target=event.set, daemon=True).start()

    signal.signal(signal.SIGINT, on_signal)
    handle_termination(on_signal)

    def watch_lifeline() -> None:
        while os.read(0, 1024):  # Standard input gives no bytes once the parent is gone.
            pass
        event.set()

    # The variable is removed, so that our own children do not inherit it.
    if os.environ.pop(LIFELINE, None):
        threading.Thread(target=watch_lifeline, daemon=True).start()
    return event
