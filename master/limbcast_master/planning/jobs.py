"""Commands that take time. The client is handed a job's number and asks after it."""

from typing import Any

from limbcast_shared.errors import LimbcastError

Result = dict[str, Any]


class Job:
    """It ends once: whatever is said of it afterwards is ignored."""

    def __init__(self) -> None:
        self.outcome: Result | LimbcastError | None = None

    @property
    def done(self) -> bool:
        return self.outcome is not None

    def end(self, outcome: Result | LimbcastError) -> None:
        if self.outcome is None:
            self.outcome = outcome
