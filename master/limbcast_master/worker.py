"""Heavy or untrusted planning, kept off the broadcast loop."""

import gc
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, Protocol

from limbcast_shared.errors import Fault, LimbcastError, Refused

PATIENCE = 5.0
"""Seconds after which a gait counts as hanging."""
_STANDARD_ERROR = 2


class Worker(Protocol):
    """Runs one call at a time. The call's outcome is its result, or the error that it raised."""

    @property
    def ready(self) -> bool:
        """False while it is starting up."""

    def submit(self, call: Callable[[], Any]) -> None: ...

    def poll(self) -> Any | None:
        """The outcome, once there is one."""

    def abandon(self) -> None:
        """Give up on a call that hangs."""


def outcome_of(call: Callable[[], Any]) -> Any:
    try:
        return call()
    except LimbcastError as error:
        return error
    except Exception as error:  # A planning bug must not take the master down with it.
        return Refused(f"planning failed: {type(error).__name__}: {error}")


class InlineWorker:
    """For the virtual clock, on which no call takes time."""

    ready = True

    def __init__(self) -> None:
        self._outcome: Any = None

    def submit(self, call: Callable[[], Any]) -> None:
        self._outcome = outcome_of(call)

    def poll(self) -> Any | None:
        outcome, self._outcome = self._outcome, None
        return outcome

    def abandon(self) -> None:
        self._outcome = None


class ProcessWorker:
    """A child process, which can be killed and holds no lock of ours."""

    def __init__(self) -> None:
        self._start()

    def _start(self) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            program = f"from {__name__} import serve; serve({theirs.fileno()}, {os.getpid()})"
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", program],
                stdin=subprocess.DEVNULL,
                stdout=_STANDARD_ERROR,  # A gait's prints must not end up in somebody's JSON.
                pass_fds=[theirs.fileno()],
            )
        self._connection = Connection(ours.detach())
        self._greeted = False
        self.busy = False

    @property
    def ready(self) -> bool:
        if not self._greeted:
            self._greeted = self.poll() is True
        return self._greeted

    def submit(self, call: Callable[[], Any]) -> None:
        self.busy = True
        try:
            self._connection.send(call)
        except OSError:  # It died while idle; `poll` finds that out and says so.
            return

    def poll(self) -> Any | None:
        try:
            if not self._connection.poll():
                return None
            self.busy = False
            return self._connection.recv()
        except (EOFError, OSError, pickle.UnpicklingError):
            self.abandon()
            return Fault("the planning process died, and was restarted")

    def abandon(self) -> None:
        self.close()
        self._start()

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._connection.close()


class BlockingWorker(InlineWorker):
    """For the virtual clock when a call may hang: it is waited for, but in a child process."""

    def __init__(self) -> None:
        super().__init__()
        self._child = ProcessWorker()

    def submit(self, call: Callable[[], Any]) -> None:
        while not self._child.ready:
            time.sleep(0.01)
        self._child.submit(call)
        deadline = time.monotonic() + PATIENCE
        while (outcome := self._child.poll()) is None and time.monotonic() < deadline:
            time.sleep(0.002)
        self._outcome = outcome

    def abandon(self) -> None:
        self._child.abandon()

    def close(self) -> None:
        self._child.close()


def serve(descriptor: int, parent: int) -> None:
    """The child's side."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the master, which ends us.

    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(0)

    threading.Thread(target=follow_parent, daemon=True).start()
    import limbcast_master.supervisor  # noqa: F401  Loaded now, so that no call waits for it.

    gc.freeze()
    connection = Connection(descriptor)
    try:
        connection.send(True)
        while True:
            connection.send(outcome_of(connection.recv()))
            gc.collect()  # Now, while nobody waits. It also empties Python's free lists.
    except (EOFError, OSError):
        return
