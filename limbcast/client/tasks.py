"""The part of `Robot` that runs tasks, in which several arms work at once.

A task is a scene and a list of jobs, each of which is one pick or move. The master also runs the
whole task as one job in its other sense, a command that takes time: that is `Handle._job`.
"""

import math
import secrets
from typing import TYPE_CHECKING, cast

from limbcast.client.channel import Result
from limbcast.client.robot_base import RobotBase, await_limbs, ended_by_stop
from limbcast.client.session import POLL_PERIOD, Session
from limbcast_shared.errors import BadInput, Refused
from limbcast_shared.protocol.results import TaskReport
from limbcast_shared.validation import finite_number

if TYPE_CHECKING:
    from limbcast.client.task_builder import Task


class Handle:
    """A task that is under way. `Robot.start` makes it."""

    def __init__(self, session: Session, ticket: str, job: int) -> None:
        """Users get a handle from `Robot.start`, and do not call this.

        Args:
            session: The client's session, which keeps the task alive.
            ticket: The random name that this client gave the task, to ask after it or cancel it.
            job: The number of the master's job that runs the task.
        """
        self._session, self._channel = session, session.channel
        self._ticket, self._job = ticket, job

    @property
    def done(self) -> bool:
        """Whether the task has ended, in whatever way."""
        return not self._channel.request("progress", ticket=self._ticket)["running"]

    def report(self) -> TaskReport:
        """Ask how far the task has come.

        Returns:
            The report as `Robot.run` gives it, but jobs may still be "waiting" or "running".
        """
        return cast(TaskReport, self._channel.request("progress", ticket=self._ticket)["report"])

    def wait(self, timeout: float | None = None) -> TaskReport:
        """Wait until the task has ended or has been stopped. Ctrl-C cancels it.

        Args:
            timeout: How long to wait at most (s). By default, there is no limit.

        Returns:
            The report as `Robot.run` gives it.

        Raises:
            TimeoutError: The time is up. The task goes on.
            Refused: The task cannot be done.
            Fault: A fault ended it.
        """
        channel = self._channel
        deadline = (
            math.inf if timeout is None else channel.now() + finite_number("timeout", timeout)
        )
        try:
            with self._session.braking_if_interrupted(self.cancel):
                while not (has_ended := channel.request("job", job=self._job)["done"]):
                    if channel.now() >= deadline:
                        break
                    channel.sleep(POLL_PERIOD)
            # Inside the `with`, this error would count as an interruption and cancel the task.
            if not has_ended:
                raise TimeoutError(f"the task has not ended within {timeout} s")
        except Refused:  # A stop also ends the job with `Refused`, but is no error here.
            if not self.report()["stopped"]:
                raise
        return self.report()

    def cancel(self) -> None:
        """Stop the arms along their paths. They keep their grip, and open jobs are "aborted"."""
        self._session.await_job(self._channel.request("cancel", ticket=self._ticket))


class TaskMethods(RobotBase):
    """Running a `Task`. These raise `BadInput` on a robot without arms."""

    def run(self, task: "Task", *, dry_run: bool = False) -> TaskReport:
        """Do a task with all arms at once, and return when it has ended.

        Args:
            task: The objects, bins and obstacles, and the jobs to do with them.
            dry_run: Only plan the task, from where the arms are now. Nothing moves.

        Returns:
            What became of each job, and the plan. A job that fails raises no error, so look at
            its `status`. `help(limbcast.TaskReport)` lists the keys.

        Raises:
            Refused: The task as a whole cannot be done, or an arm is busy.
            Fault: A fault ended it.
        """
        if dry_run:
            reply = self._submit(task, "dry-run", dry_run=True)
            return cast(TaskReport, self._session.await_job(reply))
        return self.start(task).wait()

    @ended_by_stop
    def start(self, task: "Task") -> Handle:
        """Begin a task, and return at once. It stops if this program is interrupted or ends.

        Args:
            task: The objects, bins and obstacles, and the jobs to do with them.

        Returns:
            A handle with which to watch the task, wait for it, or cancel it.

        Raises:
            Refused: An arm is busy.
            Fault: A fault is latched.
        """
        await_limbs(self, [arm.name for arm in self._model.arms])
        ticket = secrets.token_hex(6)
        return Handle(self._session, ticket, self._submit(task, ticket, dry_run=False)["job"])

    def _submit(self, task: "Task", ticket: str, *, dry_run: bool) -> Result:
        from limbcast.client.task_builder import Task, spec_of

        if not isinstance(task, Task):
            raise BadInput(f"{task!r} is no Task: build one, or read a file with `Task.load`")
        spec = spec_of(task, self._model).model_dump()
        for job in spec["jobs"]:
            if job.get("onto") is None:
                job.pop("onto", None)  # A master of protocol 1 refuses a key that it does not know.
        return self._session.start_motion("run", ticket=ticket, task=spec, dry_run=dry_run)
