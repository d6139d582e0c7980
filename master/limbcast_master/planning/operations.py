"""Operations: what takes longer than one of the master's steps, written as a plain sequence.

An operation is a generator. It yields whenever it has to wait, and the planner resumes it at
each step. It is cancelled by closing it.
"""

from collections.abc import Callable, Generator
from typing import Any, TypeVar

from limbcast_master.planning.worker import Worker
from limbcast_shared.errors import Fault, LimbcastError, Refused

T = TypeVar("T")
Operation = Generator[None, None, T]

_PLANNING_SECONDS = 60.0


class MotionFailed(Fault):
    """An arm or its tool did not do what it was sent. Every arm stops, and the fault is latched."""


def until(condition: Callable[[], bool]) -> Operation[None]:
    while not condition():
        yield


class Planning:
    """The operations take turns at the one worker."""

    def __init__(self, worker: Worker, now: Callable[[], float]) -> None:
        self._worker, self._now = worker, now
        self._planning = False
        self._unclaimed = False  # The worker is busy with a call that was cancelled.

    def run(self, call: Callable[[], T]) -> Operation[T]:
        """The worker's result, once it is this operation's turn."""
        deadline = self._now() + _PLANNING_SECONDS
        while self._planning or self._unclaimed or not self._worker.ready:
            if self._unclaimed and self._worker.poll() is not None:
                self._unclaimed = False
            elif self._now() > deadline:
                if self._unclaimed:
                    self._worker.abandon()
                    self._unclaimed = False
                raise Fault("the planning process is busy: try again")
            yield
        self._worker.submit(call)
        self._planning = True
        outcome: Any = None
        try:
            while (outcome := self._worker.poll()) is None:
                if self._now() > deadline:
                    self._worker.abandon()
                    outcome = Refused(f"planning took over {_PLANNING_SECONDS:.0f} s: split it up")
                    break
                yield
        finally:
            self._planning, self._unclaimed = False, outcome is None
        if isinstance(outcome, LimbcastError):
            raise outcome
        result: T = outcome
        return result
