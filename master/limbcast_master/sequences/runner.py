"""Runs sequences: commands that are made of the planners' own commands.

A replay, for instance, is a series of `move` and `grip`. Each of them passes the same checks as
when a client sends it. The client gets one job for the whole sequence, and a stop ends that job
even in a pause, when no planner has a motion to brake.

A sequence is written as an operation: a generator that yields whenever it has to wait.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from limbcast_master.planning.interface import Handler, Job, PlanningContext, Request, Result
from limbcast_master.planning.operations import Operation, advance, until
from limbcast_master.sequences.uploads import Uploads
from limbcast_shared.errors import LimbcastError


@dataclass(frozen=True)
class SequenceRun:
    """One run of a sequence, with all that its operation may use.

    Attributes:
        request: The client's command that began it.
        context: The robot, the time and the planning worker.
        find_handler: Finds the planners' handler of a command.
        status: Gives the planners' part of the robot's status.
        uploads: Has the tables that the client has sent beforehand.
    """

    request: Request
    context: PlanningContext
    find_handler: Callable[[str], Handler]
    status: Callable[[], Result]
    uploads: Uploads

    def run(self, command: str, /, *, hold: bool = False, **arguments: Any) -> Operation[Result]:
        """Give the planners a command in the client's name, and wait for its result.

        At least one step of the master passes, so that frame messages go out between commands.

        Args:
            command: Its name.
            hold: Whether to send the command `hold` at every step meanwhile. That renews the lease
                of a motion which stops when its client falls silent.
            **arguments: As a client would send them.

        Raises:
            LimbcastError: The command was refused, or has failed.
        """
        reply = self._send(command, arguments)
        job = reply if isinstance(reply, Job) else Job().end(reply)
        yield
        while hold and not job.done:
            self._send("hold", {})
            yield
        return (yield from self.wait_for(job))

    def wait_for(self, job: Job) -> Operation[Result]:
        """Wait for a job that a planner has given, and give its result or raise its error."""
        yield from until(lambda: job.done)
        if isinstance(outcome := job.outcome, LimbcastError):
            raise outcome
        return outcome or {}

    def _send(self, command: str, arguments: Result) -> Result | Job:
        request = Request(self.request.client, self.context.now, arguments)
        return self.find_handler(command).run(request)


class SequenceRunner:
    """Steps the sequences that are under way. Its arguments are passed on to each `SequenceRun`.

    Attributes:
        uploads: The tables that clients have sent for sequences to come.
    """

    def __init__(
        self,
        context: PlanningContext,
        find_handler: Callable[[str], Handler],
        status: Callable[[], Result],
    ) -> None:
        self.uploads = Uploads()
        self._run_arguments = (context, find_handler, status, self.uploads)
        self._running: dict[Job, Operation[Result]] = {}

    def begin(self, sequence: Callable[[SequenceRun], Operation[Result]], request: Request) -> Job:
        """Start a sequence for a client's command, and give the job that ends with it."""
        job = Job()
        self._running[job] = sequence(SequenceRun(request, *self._run_arguments))
        return job

    def step(self) -> None:
        """Resume each sequence. Drop those whose job has ended, by itself or from outside."""
        for job, operation in list(self._running.items()):
            if not job.done and (outcome := advance(operation)) is not None:
                job.end(outcome)
            if job.done:
                self._running.pop(job).close()

    def cancel(self, cause: LimbcastError) -> None:
        """End every sequence, and every upload for one."""
        self.uploads.clear()
        for job in self._running:
            job.end(cause)
