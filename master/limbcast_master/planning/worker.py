"""Workers, which keep slow or untrusted planning off the loop that broadcasts frame messages.

A real master has a `ProcessWorker`, which pickles each call and sends it to a child process.
`InlineWorker` and `BlockingWorker` are for the virtual clock, on which tests and `trial` run the
whole robot in simulated time. Planners reach their worker through the `WorkerQueue`.
"""

import gc
import logging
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
_EXIT_TIMEOUT = 0.02  # Seconds to wait for the exit status of a child that has closed its socket.
_STANDARD_ERROR = 2  # The file descriptor of stderr.
_CONNECTION_ERRORS = (EOFError, OSError, pickle.UnpicklingError)

# The child's first message is True, or the reason why it cannot start. Before that it loads the
# supervisor, and with it every planner, so that no call has to wait for an import.
_CHILD_PROGRAM = """
from multiprocessing.connection import Connection
connection = Connection({descriptor})
try:
    from {module} import end_with_parent, serve_calls
    end_with_parent({parent})
    import limbcast_master.supervisor.supervisor
except Exception as error:
    connection.send(type(error).__name__ + ": " + str(error))
    raise
serve_calls(connection)
"""


class Worker(Protocol):
    """Runs one call at a time. The call's outcome is its result, or the error that it raised."""

    @property
    def ready(self) -> bool:
        """Whether a call may be submitted, which it may not while the worker starts up."""

    def restart_if_failed(self) -> None:
        """Try once more to start, if the last try has failed."""

    def submit(self, call: Callable[[], Any]) -> None:
        """Begin a call."""

    def poll(self) -> Any | None:
        """Give the call's outcome once it is there, and None otherwise."""

    def abandon(self) -> None:
        """Give up on a call that hangs."""


class InlineWorker:
    """Makes each call at once in this process. On the virtual clock, no call takes time."""

    ready = True
    _outcome: Any = None

    def submit(self, call: Callable[[], Any]) -> None:
        self._outcome = _outcome_of(call)

    def poll(self) -> Any | None:
        outcome, self._outcome = self._outcome, None
        return outcome

    def restart_if_failed(self) -> None:
        """Do nothing, since this worker has no start that could fail."""

    def abandon(self) -> None:
        """Do nothing, since a call is over before `submit` returns."""


class _ProcessState(Enum):
    STARTING = auto()
    RUNNING = auto()
    FAILED_TO_START = auto()


class ProcessWorker:
    """Makes the calls in a child process, which can be killed and shares no lock with the master.

    If the process cannot start, `ready` is true all the same. Each call then ends in a `Fault`,
    which tells its client why.

    Attributes:
        busy: Whether a call is under way.
    """

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._start_failure = ""
        self._start()

    def _start(self) -> None:
        self._state, self._start_deadline = _ProcessState.STARTING, time.monotonic() + START_TIMEOUT
        self.busy = False
        try:
            ours, theirs = socket.socketpair()
            with ours, theirs:
                program = _CHILD_PROGRAM.format(
                    module=__name__, descriptor=theirs.fileno(), parent=os.getpid()
                )
                self._process = subprocess.Popen(
                    # -P keeps the working directory off the child's import path.
                    [sys.executable, "-P", "-c", program],
                    stdin=subprocess.DEVNULL,
                    stdout=_STANDARD_ERROR,  # A gait's prints must not end up in somebody's JSON.
                    pass_fds=[theirs.fileno()],
                )
                self._connection = Connection(ours.detach())
        except OSError as error:
            self._fail_to_start(str(error))

    @property
    def ready(self) -> bool:
        self.watch_start()
        return self._state is not _ProcessState.STARTING

    def watch_start(self) -> None:
        """Notice, without waiting, that the process has come up or has failed to."""
        if self._state is not _ProcessState.STARTING:
            return
        try:
            greeting = self._connection.recv() if self._connection.poll() else None
        except _CONNECTION_ERRORS:
            greeting = self._cause_of_death()
        if greeting is True:
            self._state = _ProcessState.RUNNING
        elif greeting is not None:
            self._fail_to_start(str(greeting))
        elif time.monotonic() > self._start_deadline:
            self._fail_to_start(f"it was not ready after {START_TIMEOUT:.0f} s")

    def restart_if_failed(self) -> None:
        if self._state is _ProcessState.FAILED_TO_START:
            self._start()

    def submit(self, call: Callable[[], Any]) -> None:
        self.busy = True
        if self._state is _ProcessState.RUNNING:
            with suppress(OSError):  # If it has died while idle, `poll` finds that out and says so.
                self._connection.send(call)

    def poll(self) -> Any | None:
        if self._state is _ProcessState.FAILED_TO_START:
            self.busy = False
            return Fault(f"{self._start_failure}. Mend that, and repeat the command")
        try:
            if not self._connection.poll():
                return None
            self.busy = False
            return self._connection.recv()
        except _CONNECTION_ERRORS:
            log.error("the planning process died: %s", self._cause_of_death())
            self.abandon()
            return Fault("the planning process died, and was restarted")

    def abandon(self) -> None:
        self.close()
        self._start()

    def close(self) -> None:
        """Kill the process."""
        if self._process is not None:
            self._process.kill()
            self._process.wait()
            self._connection.close()
            self._process = None

    def _fail_to_start(self, cause: str) -> None:
        self.close()
        self._state = _ProcessState.FAILED_TO_START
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


class BlockingWorker(ProcessWorker):
    """A `ProcessWorker` that waits for each call, so that the call takes no virtual time.

    Unlike an `InlineWorker`, it survives a gait that hangs.
    """

    @property
    def ready(self) -> bool:
        while not super().ready:
            time.sleep(0.01)
        return True

    def submit(self, call: Callable[[], Any]) -> None:
        super().submit(call)
        if self._state is _ProcessState.RUNNING:
            self._connection.poll(GAIT_TIMEOUT)


def end_with_parent(parent: int) -> None:
    """Have the child process end when the process with the id `parent` does, and only then."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the master, which ends the child.

    def watch_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(0)

    threading.Thread(target=watch_parent, daemon=True).start()


def serve_calls(connection: Connection) -> None:
    """Make the master's calls in the child process, until the master hangs up."""
    gc.freeze()  # Otherwise each garbage collection would visit every imported module.
    with suppress(EOFError, OSError):
        connection.send(True)
        while True:
            connection.send(_outcome_of(connection.recv()))
            # Collect garbage between calls, while nobody is waiting. This also empties Python's
            # free lists.
            gc.collect()


def _outcome_of(call: Callable[[], Any]) -> Any:
    try:
        return call()
    except LimbcastError as error:
        return error
    except Exception as error:  # A planning bug must not take the master down with it.
        return Refused(f"planning failed: {type(error).__name__}: {error}")
