"""Runs `limbcast` commands as child processes, which end in order and never outlive us."""

import os
import subprocess
import sys
import tempfile
from contextlib import suppress

from limbcast_shared.errors import BadInput, Fault
from limbcast_shared.shutdown import LIFELINE

KILL_TIMEOUT = 8.0
"""How long (s) a child may take to end before it is killed."""


class ChildProcess:
    """One running `limbcast` command.

    Attributes:
        command: Its name, such as "master", "slave" or "sim".
        process: The operating system's process.
    """

    def __init__(self, command: str, *arguments: str, quiet: bool) -> None:
        """Start it. If `quiet`, its log is not shown, but kept to explain why it has died."""
        self.command = command
        self._log = tempfile.TemporaryFile() if quiet else None  # noqa: SIM115
        self.process = subprocess.Popen(
            # -P keeps the working folder off the child's import path.
            [sys.executable, "-P", "-m", "limbcast", command, *arguments],
            # The variable `LIFELINE` tells the child to end when this pipe closes, which happens
            # even if we are killed.
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=self._log,
            # Our matrices are tiny, so a pool of numpy (OpenBLAS) threads in each of a robot's many
            # processes would only waste time.
            env={"OPENBLAS_NUM_THREADS": "1", **os.environ, LIFELINE: "1"},
            # Ctrl-C must reach us alone, so that the master can stop the robot before slaves go.
            start_new_session=True,
        )

    def check_running(self) -> None:
        """Raise `BadInput` or `Fault`, with the last line of its log, if the child has ended."""
        if (status := self.process.poll()) is None:
            return
        cause = f"exit status {status}"
        if self._log is not None and status > 0:  # A negative status is a signal's number.
            self._log.seek(0)
            last_line = self._log.read().decode(errors="replace").strip().rpartition("\n")[2]
            cause = last_line.removeprefix("error: ") or cause
        error_class = BadInput if status == BadInput.exit_status else Fault
        raise error_class(f"the {self.command} process ended: {cause}")

    def terminate(self) -> None:
        """Ask it to end, and return at once."""
        if self.process.stdin is not None:
            self.process.stdin.close()
        self.process.terminate()

    def wait_or_kill(self) -> None:
        """Wait until it has ended, and kill it if that takes too long."""
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(KILL_TIMEOUT)
        self.process.kill()
        self.process.wait()
        if self._log is not None:
            self._log.close()


def end_in_order(children: list[ChildProcess]) -> None:
    """End a robot's processes, and empty the list.

    The master goes first and the simulator last, so that the slaves and their servos are still
    there to carry out the master's stop.
    """
    for command in ("master", "slave", "sim"):
        group = [child for child in children if child.command == command]
        for child in group:
            child.terminate()
        for child in group:
            child.wait_or_kill()
    children.clear()
