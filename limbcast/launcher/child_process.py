"""Child processes that end in order, and never outlive us."""

import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from typing import IO

from limbcast_shared.errors import BadInput, Fault
from limbcast_shared.shutdown import LIFELINE

_PATIENCE = 8.0


class Child:
    """One `limbcast` command. Its log goes to our standard error, or is kept for when it dies."""

    def __init__(self, *arguments: str, quiet: bool) -> None:
        self.role = arguments[0]
        self._log: IO[bytes] | None = tempfile.TemporaryFile() if quiet else None  # noqa: SIM115
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "limbcast", *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=self._log,
            # Our matrices are tiny, and a thread pool in each of nine processes only costs.
            env={"OPENBLAS_NUM_THREADS": "1", **os.environ, LIFELINE: "1"},
            # Ctrl-C must reach us alone, so that the master can stop the robot before slaves go.
            start_new_session=True,
        )

    def check(self) -> None:
        """Raise if it has ended."""
        if (status := self.process.poll()) is None:
            return
        cause = f"exit status {status}"
        if self._log is not None:
            self._log.seek(0)
            lines = self._log.read().decode(errors="replace").strip().splitlines()
            cause = lines[-1].removeprefix("error: ") if lines and status > 0 else cause
        kind = BadInput if status == BadInput.exit_status else Fault
        raise kind(f"the {self.role} process ended: {cause}")

    def ask_to_end(self) -> None:
        if self.process.stdin is not None:
            self.process.stdin.close()
        self.process.terminate()

    def reap(self) -> None:
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(_PATIENCE)
        self.process.kill()
        self.process.wait()
        if self._log is not None:
            self._log.close()


def end(children: list[Child]) -> None:
    """The master goes first and the simulator last, so the robot is stopped by its own means."""
    for role in ("master", "slave", "sim"):
        group = [child for child in children if child.role == role]
        for child in group:
            child.ask_to_end()
        for child in group:
            child.reap()
    children.clear()
