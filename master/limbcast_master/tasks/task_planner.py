"""The planner of the arms, with the commands that run a whole task added to it.

`run` starts a pick-and-place task, `progress` gives its report so far, and `cancel` stops it. The
`task_runner` has the task planned and carried out.
"""

import numpy as np

from limbcast_master.manipulation.arm import ArmState
from limbcast_master.manipulation.planner import ArmPlanner
from limbcast_master.planning.interface import Handler, Job, PlanningContext, Request, Result
from limbcast_master.tasks.grasp_poses import object_in_tool
from limbcast_master.tasks.progress import TaskProgress
from limbcast_master.tasks.scheduler import plan_task
from limbcast_master.tasks.task_runner import dry_run_task, run_task
from limbcast_master.tasks.task_scene import TaskScene
from limbcast_shared.errors import Fault
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.model.task import TaskSpec
from limbcast_shared.validation import Name, Value

_TASKS_KEPT = 32  # Clients can ask for the reports of this many of the latest tasks.


class _TicketArguments(Value):
    ticket: Name
    """A random id that the client chooses for its task, and quotes in `progress` and `cancel`."""


class RunArguments(_TicketArguments):
    """The arguments of the command `run`."""

    task: TaskSpec
    dry_run: bool = False
    deliver_held: bool = False
    """Whether an arm may already hold a job's object, from an earlier task."""


class TaskPlanner(ArmPlanner):
    """Adds the commands `run`, `progress` and `cancel`, and the key `task` of the status."""

    def __init__(self, context: PlanningContext) -> None:
        super().__init__(context)
        self._tasks: list[tuple[str, TaskProgress]] = []  # With their tickets, the newest first.
        self.handlers = {
            **self.handlers,
            "run": Handler(self._run),
            "progress": Handler(self._progress, moves=False),
            "cancel": Handler(self._cancel, moves=False),
        }

    def status(self) -> Result:
        return super().status() | {"task": self._latest_task_status() if self._tasks else None}

    def keep_report(self, ticket: str, task: TaskProgress) -> None:
        """Let clients ask after a task that has begun."""
        self._tasks = [(ticket, task), *self._tasks][:_TASKS_KEPT]

    def _run(self, request: Request) -> Job:
        arguments = request.parse(RunArguments)
        task = TaskProgress(arguments.task.for_robot(self._context.robot))
        if arguments.dry_run:
            planning = dry_run_task(self.coordinator, task, deliver_held=arguments.deliver_held)
            return self.begin(ArmState.PLANNING, self.arms, planning)
        running = run_task(self.coordinator, task, deliver_held=arguments.deliver_held)
        job = self.begin(ArmState.MOVING, self.arms, running)
        self.keep_report(arguments.ticket, task)
        return job

    def _progress(self, request: Request) -> Result:
        task = self.find_task(request)
        return {"running": task.is_running, "report": task.report()}

    def _cancel(self, request: Request) -> Job | Result:
        return self.stop() if self.find_task(request).is_running else {}

    def find_task(self, request: Request) -> TaskProgress:
        """Give the task whose ticket a command quotes."""
        if task := dict(self._tasks).get(request.parse(_TicketArguments).ticket):
            return task
        raise Fault("the master does not know this task: was it restarted?")

    def _latest_task_status(self) -> Result:
        """Give the latest task's scene, with each held object where its arm is measured to be."""
        held, centres = {}, {}
        for arm in self.arms:
            if arm.held and (joints := self._context.registry.joints(arm.name)):
                in_tool = object_in_tool(arm.limb, arm.held, np.array(joints))
                held[arm.name], centres[in_tool.name] = in_tool.name, np.array(in_tool.centre)
        _, latest = self._tasks[0]
        return latest.status(TaskScene(self._context.scene).read(), held, centres)


def plan_from_rest(robot: RobotModel, task: TaskSpec) -> Result:
    """Give a dry run's report without a running robot, with every arm in its rest pose."""
    progress = TaskProgress(task)
    joints = {arm.name: np.array(arm.rest_joints) for arm in robot.arms}
    progress.set_plan(plan_task(robot, joints, {}, task))
    return progress.report()
