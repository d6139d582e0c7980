"""What a client can have several arms do."""

import secrets
from typing import TYPE_CHECKING

from limbcast.client.arms import POLL, Arms, await_arms
from limbcast.client.channel import Result
from limbcast.client.session import channel_of, ended_by_stop, number
from limbcast_shared.errors import BadInput, Refused

if TYPE_CHECKING:
    from limbcast.client.task_builder import Task


class Handle:
    """A task that is under way. `Robot.start` makes it."""

    def __init__(self, robot: Arms, ticket: str, job: int) -> None:
        self._robot, self._channel = robot, channel_of(robot)
        self._ticket, self._job = ticket, job

    @property
    def done(self) -> bool:
        """Whether it has ended, in whatever way."""
        return not self._channel.request("progress", ticket=self._ticket)["running"]

    def report(self) -> Result:
        """As `Robot.run` gives it, at any time. Jobs may still be `waiting` or `running`."""
        return dict(self._channel.request("progress", ticket=self._ticket)["report"])

    def wait(self, timeout: float | None = None) -> Result:
        """Give the report once the task has ended or been stopped. Ctrl-C cancels it.

        Raises `TimeoutError`, with the task going on, after `timeout` seconds; `Refused` if the
        task cannot be done; and `Fault` if a fault ends it.
        """
        channel = self._channel
        deadline = None if timeout is None else channel.now() + number("timeout", timeout)
        try:
            with self._robot._if_interrupted(self.cancel):
                while not (done := channel.request("job", job=self._job)["done"]):
                    if deadline is not None and channel.now() >= deadline:
                        break
                    channel.sleep(POLL)
            if not done:
                raise TimeoutError(f"the task has not ended within {timeout} s")
        except Refused:
            if not self.report()["stopped"]:
                raise
        return self.report()

    def cancel(self) -> None:
        """Stop the arms along their paths, with their grip kept. Open jobs are `aborted`."""
        self._robot._finish(self._channel.request("cancel", ticket=self._ticket))


class Tasks(Arms):
    def run(self, task: "Task", *, dry_run: bool = False) -> Result:
        """Do a task with all arms at once, or with `dry_run` only plan it.

        Returns `jobs`, each with its `limbs`, `status`, `reason` and count of `grips`; the
        `seconds` that it took, and whether it was `stopped`; and the plan: `planned_seconds`, the
        `schedule`, and the `picks` with their contact and approach.
        """
        if dry_run:
            return self._finish(self._submit(task, "rehearsal", dry_run=True))
        return self.start(task).wait()

    @ended_by_stop
    def start(self, task: "Task") -> Handle:
        """Begin a task, and return at once. It stops if this program is interrupted or ends."""
        await_arms(self, self._model.limb_names)
        ticket = secrets.token_hex(6)
        return Handle(self, ticket, self._submit(task, ticket, dry_run=False)["job"])

    def _submit(self, task: "Task", ticket: str, *, dry_run: bool) -> Result:
        from limbcast.client.task_builder import Task, assignment_of

        if not isinstance(task, Task):
            raise BadInput(f"{task!r} is no Task: build one, or read a file with `Task.load`")
        wish = assignment_of(task).for_robot(self._model).model_dump()
        return self._command("run", ticket=ticket, task=wish, dry_run=dry_run)
