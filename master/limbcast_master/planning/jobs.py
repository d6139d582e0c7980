"""Jobs stand for commands that take time. The client gets a job's number and asks after it."""

from collections.abc import Sequence
from typing import Any

from limbcast_shared.errors import LimbcastError

Result = dict[str, Any]
"""What a command gives back to its client."""


class Job:
    """The outcome of a command that is still under way. A job ends only once."""

    def __init__(self, parts: Sequence["Job"] = ()) -> None:
        """Make a job. One with `parts` ends by itself when all succeed, or when one fails."""
        self._parts = parts
        self._outcome: Result | LimbcastError | None = None

    @property
    def outcome(self) -> Result | LimbcastError | None:
        """The result or the error, or None while the job is under way."""
        if self._outcome is None and self._parts:
            errors = [p.outcome for p in self._parts if isinstance(p.outcome, LimbcastError)]
            if errors or all(part.done for part in self._parts):
                self._outcome = errors[0] if errors else {}
        return self._outcome

    @property
    def done(self) -> bool:
        """Whether the job has ended, well or badly."""
        return self.outcome is not None

    def end(self, outcome: Result | LimbcastError) -> "Job":
        """End the job with this outcome, unless it has ended already. Gives the job itself."""
        if not self.done:
            self._outcome = outcome
        return self
