"""The arm planner: commands in, timed poses and joints out. Each arm has its own timeline."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

from pydantic import Field

from limbcast_master.estimation.limb_registry import LimbRegistry
from limbcast_master.manipulation.arm import Arm
from limbcast_master.manipulation.arm_coordinator import Cell
from limbcast_master.manipulation.gripper import set_grip
from limbcast_master.manipulation.move_planning import Goal
from limbcast_master.manipulation.tracking import Tracking
from limbcast_master.planning.interface import Handler, Request
from limbcast_master.planning.jobs import Job, Result
from limbcast_master.planning.operations import MotionFailed, Operation
from limbcast_master.planning.worker import Worker
from limbcast_master.tasks.assignment import Assignment, by_limb
from limbcast_master.tasks.executor import rehearse, run_task
from limbcast_master.tasks.progress import TaskProgress
from limbcast_shared.errors import BadInput, Fault, LimbcastError, Refused
from limbcast_shared.model.robot import MAX_LIMBS, RobotModel
from limbcast_shared.protocol.messages import Segment
from limbcast_shared.values import Name, Value

_LONGEST_RETREAT = 2.0  # Seconds that a halt waits for an arm that is backing off.
_LEDGERS_KEPT = 32


class _Move(Value):
    goals: Annotated[dict[Name, Goal], Field(min_length=1, max_length=MAX_LIMBS)]


class _Ticket(Value):
    ticket: Name
    """Drawn by the client, which asks after its task with it."""


class _Run(_Ticket):
    task: Assignment
    dry_run: bool = False


class _One(Value):
    limb: Name


class _Grip(_One):
    grip: Annotated[float, Field(ge=0, le=1)]


@dataclass(frozen=True)
class _Task:
    doing: str
    arms: Sequence[Arm]
    operation: Operation[Result]
    job: Job


class ArmPlanner:
    """An arm does one thing at a time; different arms do theirs at once."""

    def __init__(self, robot: RobotModel, registry: LimbRegistry, worker: Worker) -> None:
        self._robot, self._registry = robot, registry
        self._cell = cell = Cell(robot, registry, worker)
        self._arms = list(cell.arms.values())
        self._tasks: list[_Task] = []
        self._stops: list[Job] = []
        self._ledgers: deque[TaskProgress] = deque(maxlen=_LEDGERS_KEPT)
        self._halted_at: float | None = None
        self._failure: str | None = None
        self._tracking = Tracking(cell, registry, self._arm, self._begin)
        self.revision = 0
        self.handlers: Mapping[str, Handler] = {
            "move": Handler(self._move),
            "run": Handler(self._run),
            "progress": Handler(self._progress, moves=False),
            "cancel": Handler(self._call_off, moves=False),
            "grip": Handler(self._grip),
            "calibrate": Handler(partial(self._alone, "homing", cell.calibrate)),
            "limp": Handler(partial(self._alone, "going limp", cell.limp)),
            "freeze": Handler(partial(self._alone, "freezing", cell.freeze)),
            **self._tracking.handlers,
        }

    @property
    def limbs(self) -> list[str]:
        return [arm.name for arm in self._arms if arm.track is not None]

    @property
    def excused_limbs(self) -> list[str]:
        return [arm.name for arm in self._arms if arm.homing is not None]

    @property
    def engaged(self) -> bool:
        return bool(self.limbs)

    def step(self, now: float) -> str | None:
        self._cell.now = now
        self._tracking.step(now)
        for task in list(self._tasks):
            self._advance(task)
        if self._failure is None and not any(self._is_braking(arm, now) for arm in self._arms):
            for job in self._stops:
                job.end({})
            self._stops = []
            if self._halted_at is not None and not self._retreating(now - self._halted_at):
                self.let_go(limp=False)
        self.revision = self._cell.revision
        failure, self._failure = self._failure, None
        return failure

    def runs(self, now: float) -> Mapping[str, Segment]:
        return {arm.name: arm.run(now) for arm in self._arms if arm.track is not None}

    def orders(self, now: float) -> Mapping[str, Mapping[str, Any]]:
        return {arm.name: arm.orders(now) for arm in self._arms}

    def postures(self, now: float) -> None:
        """A cell has no body."""

    def stop(self, now: float, cause: str | None = None) -> Job:
        engaged = [arm for arm in self._arms if arm.track is not None]
        moving = [arm for arm in engaged if self._doing(arm) in ("moving", "stopping")]
        self._brake(now, Refused(cause or "overruled by `stop`"))
        for arm in moving:
            self._tasks.append(_Task("stopping", [arm], self._cell.come_to_rest(arm), Job()))
        self._stops.append(Job())
        return self._stops[-1]

    def halt(self, now: float) -> None:
        self._brake(now, None)
        if self.engaged and self._halted_at is None:
            self._halted_at = now

    def let_go(self, *, limp: bool) -> None:
        self._cancel(None)
        for arm in self._arms:
            arm.track = arm.feed = arm.grip = None
            arm.held = None if limp else arm.held
        self._halted_at = None
        self._cell.revision += 1

    def resume(self, request: Request, *, latched: bool) -> Result:
        if request.args:
            raise BadInput("only a walker can go on without some of its limbs")
        # An arm that only lacks its calibration must not block `calibrate`.
        reports = [self._registry.report(arm.name) for arm in self._arms]
        names = [report.limb for report in reports if report and not report.needs_homing]
        if trouble := self._registry.troubles(names, request.now):
            raise Fault(f"cannot resume: {trouble}")
        return {}

    def status(self, now: float) -> Result:
        arms = {arm.name: self._state(arm, now) for arm in self._arms}
        order = ["halting", "moving", "tracking", "homing", "gripping", "stopping", "holding"]
        state = next((state for state in order if state in arms.values()), "idle")
        return {"state": state, "arms": arms, "task": self._scene()}

    # Commands

    def _move(self, request: Request) -> Job:
        goals = by_limb(self._robot, request.parse(_Move).goals)
        arms = [self._arm(name) for name in goals]
        return self._begin("moving", arms, self._cell.move(goals), request.now)

    def _run(self, request: Request) -> Job:
        wish = request.parse(_Run)
        ledger = TaskProgress(wish.ticket, wish.task.for_robot(self._robot))
        if wish.dry_run:
            return self._begin("planning", self._arms, rehearse(self._cell, ledger), request.now)
        job = self._begin("moving", self._arms, run_task(self._cell, ledger), request.now)
        self._ledgers.append(ledger)
        return job

    def _progress(self, request: Request) -> Result:
        ledger = self._ledger(request)
        return {"running": ledger.running, "report": ledger.report()}

    def _call_off(self, request: Request) -> Job | Result:
        return self.stop(request.now) if self._ledger(request).running else {}

    def _grip(self, request: Request) -> Job:
        wish = request.parse(_Grip)
        arm = self._arm(wish.limb)
        return self._begin("gripping", [arm], set_grip(self._cell, arm, wish.grip), request.now)

    def _alone(
        self, doing: str, start: Callable[[Arm], Operation[Result]], request: Request
    ) -> Job:
        arm = self._arm(request.parse(_One).limb)
        return self._begin(doing, [arm], start(arm), request.now)

    # Tasks

    def _arm(self, name: str) -> Arm:
        return self._cell.arms[self._robot.limb(name).name]

    def _ledger(self, request: Request) -> TaskProgress:
        ticket = request.parse(_Ticket).ticket
        if ledger := next((each for each in self._ledgers if each.ticket == ticket), None):
            return ledger
        raise Fault("the master does not know this task: was it restarted?")

    def _scene(self) -> Result | None:
        if not self._ledgers:
            return None
        held = {}
        for arm in self._arms:
            if arm.held and (joints := self._registry.joints(arm.name)):
                centres = arm.held.centres(arm.chain.global_tip_pose(joints)[None])
                held[arm.name] = arm.held.name, centres[0].mean(axis=0)
        return self._ledgers[-1].status(held)

    def _begin(self, doing: str, arms: list[Arm], operation: Operation[Result], now: float) -> Job:
        for arm in arms:
            is_busy = self._doing(arm) not in (None, "stopping")
            if is_busy or not arm.rests(now) or self._halted_at is not None:
                raise Refused(f"{arm.name} is {self._state(arm, now)}: wait, or `stop` it first")
        # An arm that has braked and is only settling may be given new work.
        self._tasks = [task for task in self._tasks if not set(task.arms) & set(arms)]
        self._cell.now = now
        self._tasks.append(task := _Task(doing, arms, operation, Job()))
        self._advance(task)
        return task.job

    def _advance(self, task: _Task) -> None:
        try:
            next(task.operation)
            return
        except StopIteration as end:
            task.job.end(end.value)
        except LimbcastError as error:
            task.job.end(error)
            if isinstance(error, MotionFailed):
                self._failure = self._failure or str(error)
        self._tasks.remove(task)

    def _brake(self, now: float, cause: LimbcastError | None) -> None:
        self._cell.now = now
        self._cancel(cause)
        self._cell.brake()

    def _cancel(self, cause: LimbcastError | None) -> None:
        """Without a cause, the supervisor ends the jobs with the one that it knows."""
        for task in self._tasks:
            task.operation.close()
            if cause is not None:
                task.job.end(cause)
        self._tasks = []

    def _is_braking(self, arm: Arm, now: float) -> bool:
        doing = self._doing(arm)
        return doing == "stopping" or (doing is None and not arm.rests(now))

    def _retreating(self, waited: float) -> bool:
        reports = [self._registry.report(name) for name in self.limbs]
        return waited < _LONGEST_RETREAT and any(r and r.retreating for r in reports)

    def _doing(self, arm: Arm) -> str | None:
        return next((task.doing for task in self._tasks if arm in task.arms), None)

    def _state(self, arm: Arm, now: float) -> str:
        if arm.track is None:
            return self._doing(arm) or ("limp" if arm.limp else "idle")
        if self._halted_at is not None:
            return "halting"
        return self._doing(arm) or ("holding" if arm.rests(now) else "stopping")
