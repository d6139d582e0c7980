"""The planner of the arms, with the commands that run a whole task added to it."""

from collections import deque

from limbcast_master.manipulation.arm import ArmState
from limbcast_master.manipulation.planner import ArmPlanner
from limbcast_master.planning.context import PlanningContext
from limbcast_master.planning.interface import Handler, Request
from limbcast_master.planning.jobs import Job, Result
from limbcast_master.tasks.assignment import Assignment
from limbcast_master.tasks.executor import rehearse, run_task
from limbcast_master.tasks.progress import TaskProgress
from limbcast_shared.errors import Fault
from limbcast_shared.values import Name, Value

_TASKS_KEPT = 32


class _TicketArguments(Value):
    ticket: Name
    """The client draws it, and asks after its task with it."""


class _RunArguments(_TicketArguments):
    task: Assignment
    dry_run: bool = False


class TaskPlanner(ArmPlanner):
    """Adds the commands `run`, `progress` and `cancel`, and the key `task` of the status."""

    def __init__(self, context: PlanningContext) -> None:
        super().__init__(context)
        self._tasks: deque[TaskProgress] = deque(maxlen=_TASKS_KEPT)
        self.handlers = {
            **self.handlers,
            "run": Handler(self._run),
            "progress": Handler(self._progress, moves=False),
            "cancel": Handler(self._cancel, moves=False),
        }

    def status(self) -> Result:
        return super().status() | {"task": self._latest_task_status()}

    def _run(self, request: Request) -> Job:
        arguments = request.parse(_RunArguments)
        task = TaskProgress(arguments.ticket, arguments.task.for_robot(self._context.robot))
        if arguments.dry_run:
            return self.begin(ArmState.PLANNING, self.arms, rehearse(self.coordinator, task))
        job = self.begin(ArmState.MOVING, self.arms, run_task(self.coordinator, task))
        self._tasks.append(task)
        return job

    def _progress(self, request: Request) -> Result:
        task = self._find_task(request)
        return {"running": task.running, "report": task.report()}

    def _cancel(self, request: Request) -> Job | Result:
        return self.stop() if self._find_task(request).running else {}

    def _find_task(self, request: Request) -> TaskProgress:
        ticket = request.parse(_TicketArguments).ticket
        if task := next((each for each in self._tasks if each.ticket == ticket), None):
            return task
        raise Fault("the master does not know this task: was it restarted?")

    def _latest_task_status(self) -> Result | None:
        if not self._tasks:
            return None
        held = {}
        for arm in self.arms:
            if arm.held and (joints := self._context.registry.joints(arm.name)):
                centres = arm.held.centres(arm.chain.global_tip_pose(joints)[None])
                held[arm.name] = arm.held.name, centres[0].mean(axis=0)
        return self._tasks[-1].status(held)
