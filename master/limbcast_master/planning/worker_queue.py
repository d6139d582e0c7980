"""The queue at which all planners take turns to use the one planning worker.

The worker runs slow calls outside the master's loop. Planners wait for it inside operations, which
are generators that yield while they wait:

    result = yield from queue.run(function)
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from limbcast_master.planning.operations import Operation, T, until
from limbcast_master.planning.worker import Worker
from limbcast_shared.errors import LimbcastError, Refused

PLANNING_TIMEOUT = 60.0
"""Seconds that a call may take, unless its caller sets another limit."""


@dataclass
class _Call:
    """The call that the worker is making.

    Attributes:
        deadline: The master's time (s) at which the call is given up.
        timeout_message: What the client is told then.
        outcome: The call's result or error, or None while it runs.
    """

    deadline: float
    timeout_message: str
    outcome: Any = None


class WorkerQueue:
    """Hands calls to the worker one at a time, in the order in which they were asked for.

    If an operation is cancelled while its call runs, the call goes on until it ends or times out,
    and its result is dropped. So nobody waits for longer than the calls ahead may take.
    """

    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._now = 0.0
        self._tickets: list[object] = []  # One for each waiting operation, in order of arrival.
        self._running: _Call | None = None

    def step(self, now: float) -> None:
        """Advance to the master's time `now` (s), and collect the running call's outcome."""
        self._now = now
        if (call := self._running) is None:
            return
        call.outcome = self._worker.poll()
        if call.outcome is None and now >= call.deadline:
            self._worker.abandon()
            call.outcome = Refused(call.timeout_message)
        if call.outcome is not None:
            self._running = None

    def run(self, function: Callable[[], T]) -> Operation[T]:
        """Wait for a turn, have the worker call the function, and give its result.

        Args:
            function: It must be fit to be pickled, and must not return None.

        Raises:
            LimbcastError: The function has raised it or has taken too long, or the worker died.
        """
        yield from self.wait_for_turn()
        message = f"planning took over {PLANNING_TIMEOUT:.0f} s: split it up"
        return (yield from self.run_now(function, PLANNING_TIMEOUT, message))

    def wait_for_turn(self) -> Operation[None]:
        """Wait until the worker is free, and then call `run_now` without yielding in between.

        Use this pair in place of `run` if the call's arguments depend on when it is made.
        """
        ticket = object()
        self._tickets.append(ticket)
        try:
            yield from until(
                lambda: self._tickets[0] is ticket and self._running is None and self._worker.ready
            )
            self._worker.restart_if_failed()  # What kept it from starting may have been mended.
            yield from until(lambda: self._worker.ready)
        finally:
            self._tickets.remove(ticket)

    def run_now(
        self, function: Callable[[], T], timeout: float, timeout_message: str
    ) -> Operation[T]:
        """Have the worker call the function, and give its result. `wait_for_turn` must come first.

        Args:
            function: See `run`.
            timeout: The seconds after which the call is given up.
            timeout_message: The message of the `Refused` that is raised then.
        """
        call = self._running = _Call(self._now + timeout, timeout_message)
        self._worker.submit(function)
        self.step(self._now)  # On the virtual clock, the outcome is there at once.
        yield from until(lambda: call.outcome is not None)
        if isinstance(call.outcome, LimbcastError):
            raise call.outcome
        result: T = call.outcome
        return result
