"""Heavy or untrusted planning, kept off the broadcast loop."""

import gc
import logging
import math
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto
from multiprocessing.connection import Connection
from typing import Any, Protocol

from limbcast_shared.errors import Fault, LimbcastError, Refused

log = logging.getLogger(__name__)

GAIT_TIMEOUT = 5.0
"""Seconds after which a gait counts as hanging."""
START_TIMEOUT = 30.0
"""Seconds after which a planning process that has not come up counts as failed."""
_EXIT_TIMEOUT = 0.02  # Seconds from a dying process's closing its socket to its exit status.
_ASKING_GAP = 1.0  # Seconds. A command that waits asks `ready` far more often than this.
_STANDARD_ERROR = 2

# The child's first message is True, or the reason why it cannot start.
_CHILD_PROGRAM = """
from multiprocessing.connection import Connection
connection = Connection({descriptor})
try:
    from {module} import prepare, serve
    prepare({parent})
except Exception as error:
    connection.send(type(error).__name__ + ": " + str(error))
    raise
serve(connection)
"""


class Worker(Protocol):
    """Runs one call at a time. The call's outcome is its result, or the error that it raised."""

    @property
    def ready(self) -> bool:
        """False while it is starting up. Ask only on behalf of a call that waits."""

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


class _State(Enum):
    STARTING = auto()
    RUNNING = auto()
    FAILED_TO_START = auto()


class ProcessWorker:
    """A child process, which can be killed and holds no lock of ours.

    If it fails to start, it is tried once more for each call, and that call's outcome is the cause.
    """

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._start_failure = ""
        self._retried = False  # For the call that is waiting.
        self._asked_at = -math.inf
        self._start()

    def _start(self) -> None:
        self._state, self._start_deadline = _State.STARTING, time.monotonic() + START_TIMEOUT
        self.busy = False
        try:
            ours, theirs = socket.socketpair()
            with ours, theirs:
                program = _CHILD_PROGRAM.format(
                    module=__name__, descriptor=theirs.fileno(), parent=os.getpid()
                )
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-c", program],
                    stdin=subprocess.DEVNULL,
                    stdout=_STANDARD_ERROR,  # A gait's prints must not end up in somebody's JSON.
                    pass_fds=[theirs.fileno()],
                )
                self._connection = Connection(ours.detach())
        except OSError as error:
            self._give_up(str(error))

    def watch_start(self) -> None:
        """Notice, without waiting, that the process has come up or has failed to."""
        if self._state is not _State.STARTING:
            return
        try:
            greeting = self._connection.recv() if self._connection.poll() else None
        except (EOFError, OSError, pickle.UnpicklingError):
            greeting = self._cause_of_death()
        if greeting is True:
            self._state, self._retried = _State.RUNNING, False
        elif greeting is not None:
            self._give_up(str(greeting))
        elif time.monotonic() > self._start_deadline:
            self._give_up(f"it was not ready after {START_TIMEOUT:.0f} s")

    @property
    def ready(self) -> bool:
        """True also once starting has failed, so that the waiting call is told why."""
        self.watch_start()
        now = time.monotonic()
        if now - self._asked_at > _ASKING_GAP:  # The call that waited before was cancelled.
            self._retried = False
        self._asked_at = now
        if self._state is _State.FAILED_TO_START and not self._retried:
            self._retried = True
            self._start()
        return self._state is not _State.STARTING

    def submit(self, call: Callable[[], Any]) -> None:
        self.busy = True
        if self._state is _State.RUNNING:
            with suppress(OSError):  # It died while idle; `poll` finds that out and says so.
                self._connection.send(call)

    def poll(self) -> Any | None:
        if not self.busy:
            return None
        if self._state is _State.FAILED_TO_START:
            self.busy = self._retried = False
            return Fault(f"{self._start_failure}. Mend that, and repeat the command")
        try:
            if not self._connection.poll():
                return None
            self.busy = False
            return self._connection.recv()
        except (EOFError, OSError, pickle.UnpicklingError):
            log.error("the planning process died: %s", self._cause_of_death())
            self.abandon()
            return Fault("the planning process died, and was restarted")

    def abandon(self) -> None:
        self.close()
        self._start()

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()
            self._connection.close()
            self._process = None

    def _give_up(self, cause: str) -> None:
        self.close()
        self._state = _State.FAILED_TO_START
        self._start_failure = f"the planning process cannot start: {cause}"
        log.error("%s", self._start_failure)

    def _cause_of_death(self) -> str:
        assert self._process is not None
        try:
            status = self._process.wait(_EXIT_TIMEOUT)
        except subprocess.TimeoutExpired:
            return "it closed its connection"
        if status < 0:
            return f"it was ended by signal {-status} ({signal.strsignal(-status)})"
        return f"it ended with exit status {status}"


class BlockingWorker(InlineWorker):
    """For the virtual clock when a call may hang: it is waited for, but in a child process."""

    def __init__(self) -> None:
        super().__init__()
        self._child = ProcessWorker()

    def submit(self, call: Callable[[], Any]) -> None:
        while not self._child.ready:
            time.sleep(0.01)
        self._child.submit(call)
        deadline = time.monotonic() + GAIT_TIMEOUT
        while (outcome := self._child.poll()) is None and time.monotonic() < deadline:
            time.sleep(0.002)
        self._outcome = outcome

    def abandon(self) -> None:
        self._child.abandon()

    def close(self) -> None:
        self._child.close()


def prepare(parent: int) -> None:
    """Set the child up: it ends with the process `parent`, and has the planners loaded."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the master, which ends us.

    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(0)

    threading.Thread(target=follow_parent, daemon=True).start()
    import limbcast_master.supervisor.supervisor  # noqa: F401  Loaded now, so that no call waits for it.

    gc.freeze()


def serve(connection: Connection) -> None:
    """Run the master's calls in the child, until the master hangs up."""
    try:
        connection.send(True)
        while True:
            connection.send(outcome_of(connection.recv()))
            gc.collect()  # Now, while nobody waits. It also empties Python's free lists.
    except (EOFError, OSError):
        return
