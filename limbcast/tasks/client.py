"""What a client can have several arms do."""

import secrets
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from limbcast.arms import Arms
from limbcast.channel import Result
from limbcast.session import channel_of, number
from limbcast_shared.errors import Refused

if TYPE_CHECKING:
    from limbcast.tasks.task import Task

_POLL = 0.04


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
        return self._channel.request("progress", ticket=self._ticket)

    def wait(self, timeout: float | None = None) -> Result:
        """Give the report once the task has ended or been stopped. Ctrl-C cancels it.

        Raises `TimeoutError`, with the task going on, after `timeout` seconds; `Refused` if the
        task cannot be done; and `Fault` if a fault ends it.
        """
        channel = self._channel
        deadline = None if timeout is None else channel.now() + number("timeout", timeout)
        try:
            while not channel.request("job", job=self._job)["done"]:
                if deadline is not None and channel.now() >= deadline:
                    raise TimeoutError(f"the task has not ended within {timeout} s")
                channel.sleep(_POLL)
        except KeyboardInterrupt:
            self.cancel()
            raise
        except Refused:
            if not self.report()["stopped"]:
                raise
        return self.report()

    def cancel(self) -> Result:
        """Stop the arms along their paths, with their grip kept. Open jobs are `aborted`."""
        self._robot._finish(self._channel.request("cancel", ticket=self._ticket))
        return self.report()


class Tasks(Arms):
    def run(self, task: "Task", *, dry_run: bool = False) -> Result:
        """Do a task with all arms at once, or with `dry_run` only plan it.

        Returns `jobs`, each with its `limbs`, `status` and `reason`; the `seconds` that it took;
        and the plan: `planned_seconds`, the `schedule`, and the `picks` with contact and approach.
        """
        if dry_run:
            return self._finish(self._submit(task, "rehearsal", dry_run=True))
        return self.start(task).wait()

    def start(self, task: "Task") -> Handle:
        """Begin a task, and return at once."""
        for arm in self._model.limbs:
            self._await_arm(arm)
        ticket = secrets.token_hex(6)
        return Handle(self, ticket, self._submit(task, ticket, dry_run=False)["job"])

    def pick(
        self,
        at: Sequence[float],
        size: float | Sequence[float],
        *,
        yaw: float = 0.0,
        to: Sequence[float] | None = None,
        floor: float = 0.0,
        limb: str | None = None,
    ) -> Result:
        """Pick one object, and set it down at `to` or keep it. Gives its job's part of the report.

        `at` is its centre, and `size` a ball's diameter or a box's three sides.
        """
        from limbcast.tasks.task import single

        task = single(at, size, yaw=yaw, floor=floor).pick("object", to=to, limb=limb)
        return dict(self.run(task)["jobs"][0])

    def move_together(self, goals: Mapping[str, Mapping[str, Any]]) -> Result:
        """Move arms so that they start and finish together: all of them, or none.

        Each arm's goal has the keywords of `move`, except `cost`, `watch` and `limb`:
        `{"left": {"xyz": (0.2, 0.1, 0.1)}, "right": {"joints": home}}`. Gives what `move` does,
        for each arm.
        """
        from limbcast_master.arms.task import Move
        from limbcast_shared.values import checked

        wishes = checked(Move, {"move": goals}).model_dump()["move"]
        arms = [self.describe_arm(name) for name in wishes]
        for arm in arms[1:]:
            self._await_arm(arm)
        return self._see_through(arms[0], "move", {"goals": wishes})

    def _submit(self, task: "Task", ticket: str, *, dry_run: bool) -> Result:
        from limbcast.tasks.task import assignment_of

        wish = assignment_of(task).for_robot(self._model).model_dump()
        return self._channel.request("run", ticket=ticket, task=wish, dry_run=dry_run)
