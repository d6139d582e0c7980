"""The planner of the arms. It answers their commands by running operations on them.

Each command starts an operation of the `ArmCoordinator`: a generator that is resumed at every step
until it ends. An arm runs one operation at a time, and different arms run theirs concurrently.

Motion can be ended in three ways. `stop` brakes the arms, which then hold their positions. `halt`,
for a fault, brakes them too and disengages them once they rest. `disengage` drops their targets at
once.

An arm's targets are in the global frame, which on a walker is the frame of its body.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated

from pydantic import Field

from limbcast_master.manipulation.arm import Arm, ArmState
from limbcast_master.manipulation.arm_coordinator import ArmCoordinator
from limbcast_master.manipulation.held_objects import HeldObjects
from limbcast_master.manipulation.homing_check import check_room_to_home
from limbcast_master.manipulation.mirroring import MirrorArguments, check_can_mirror, mirror
from limbcast_master.manipulation.move_planning import solve_goal
from limbcast_master.manipulation.scene_commands import SceneCommands
from limbcast_master.manipulation.scene_guard import SceneGuard
from limbcast_master.manipulation.tracking import ArmArguments, TrackingCommands
from limbcast_master.planning.interface import (
    FrameContent,
    Handler,
    Job,
    PlanningContext,
    Request,
    Result,
)
from limbcast_master.planning.operations import MotionFailed, Operation, advance
from limbcast_shared.devices.registry import family_of
from limbcast_shared.errors import BadInput, Fault, LimbcastError, Refused
from limbcast_shared.model.goal import Goal
from limbcast_shared.model.robot import MAX_LIMBS
from limbcast_shared.validation import Name, Value

_LONGEST_RETREAT = 2.0  # Seconds that a halt waits for an arm that backs off from a collision.
_SAME_GRIP = 0.02  # Grips that differ by less than this share of the tool's travel count as equal.
# The state of all arms together is the first of these that some arm is in, or else idle.
_STATES_BY_PRECEDENCE = (
    ArmState.HALTING,
    ArmState.MOVING,
    ArmState.TRACKING,
    ArmState.MIRRORING,
    ArmState.HOMING,
    ArmState.GRIPPING,
    ArmState.STOPPING,
    ArmState.HOLDING,
)
# An arm that is stopped in one of these states is waited for until it is measured at rest.
_MEASURED_AFTER_STOP = (ArmState.MOVING, ArmState.MIRRORING, ArmState.STOPPING)


class _MoveArguments(Value):
    goals: Annotated[dict[Name, Goal], Field(min_length=1, max_length=MAX_LIMBS)]


class _SolveArguments(ArmArguments):
    goal: Goal


class _HomingArguments(ArmArguments):
    force: bool = False
    """Whether to home even though something is within the arm's reach."""


class _GripArguments(ArmArguments):
    grip: Annotated[float, Field(ge=0, le=1)]


@dataclass(frozen=True)
class _Activity:
    """An operation that is under way.

    Attributes:
        state: What the status shows for its arms meanwhile.
        arms: The arms that it keeps busy.
        operation: The generator that does the work.
        job: What the client polls. It ends with the operation's result or error.
    """

    state: ArmState
    arms: Collection[Arm]
    operation: Operation[Result]
    job: Job = field(default_factory=Job)


class ArmPlanner:
    """Serves the limbs whose role is `ARM`.

    It implements the protocol `Planner` of `planning/interface.py`, which documents the public
    methods that have no docstring here.

    Attributes:
        coordinator: Owns the arms, and provides the operations on them.
        held_objects: Follows the objects of the scene that the arms hold.
    """

    handlers: Mapping[str, Handler]

    def __init__(self, context: PlanningContext) -> None:
        self._context = context
        self.coordinator = coordinator = ArmCoordinator(context)
        self.held_objects, self._scene_guard = HeldObjects(coordinator), SceneGuard(context)
        self._activities: list[_Activity] = []
        # The jobs of `stop` commands, which end once all arms and tools are at rest.
        self._stop_jobs: list[Job] = []
        # The master's time (s) at which a halt began, or None if none is in progress.
        self._halted_at: float | None = None
        # A failed motion that the next `step` gives to the supervisor, to be latched as a fault.
        self._failure: MotionFailed | None = None
        self._tracking = TrackingCommands(coordinator, self.begin)
        self.handlers = {
            "move": Handler(self._move),
            "solve": Handler(self._solve),
            "mirror": Handler(self._mirror),
            "grip": Handler(self._grip),
            "calibrate": Handler(self._calibrate),
            "limp": Handler(partial(self._on_one_arm, ArmState.GOING_LIMP, coordinator.go_limp)),
            "freeze": Handler(partial(self._on_one_arm, ArmState.FREEZING, coordinator.freeze)),
            **self._tracking.handlers,
            **SceneCommands(context.scene, self.held_objects).handlers,
        }

    @property
    def arms(self) -> Collection[Arm]:
        """The limbs that are arms now."""
        return self.coordinator.arms.values()

    @property
    def engaged_limbs(self) -> list[str]:
        return [arm.name for arm in self.arms if arm.trajectory is not None]

    @property
    def unmonitored_limbs(self) -> list[str]:
        return [arm.name for arm in self.arms if arm.homing is not None]

    def begin(self, state: ArmState, arms: Collection[Arm], operation: Operation[Result]) -> Job:
        """Start an operation, and give the job that ends with it.

        Args:
            state: What the arms are shown to be doing meanwhile.
            arms: The arms that it keeps busy.
            operation: It is resumed at each step, and closed by a stop or a fault.

        Raises:
            Refused: One of the arms is busy, or has yet to come to rest.
        """
        for arm in arms:
            self._require_free(arm)
        # An arm that has braked and is only settling may be given new work.
        self._activities = [other for other in self._activities if not {*other.arms} & {*arms}]
        self._activities.append(activity := _Activity(state, arms, operation))
        self._advance(activity)
        return activity.job

    def step(self) -> Fault | None:
        self._tracking.step(self._context.now)
        for activity in list(self._activities):
            self._advance(activity)
        self.held_objects.step()
        if cause := self._scene_guard.reason_to_stop():
            self.stop(cause)
        # Finish a stop or a halt once no arm is braking any more.
        is_stopping = self._stop_jobs or self._halted_at is not None
        if is_stopping and self._failure is None and not any(map(self._is_braking, self.arms)):
            while self._stop_jobs and not any(map(self._is_tool_moving, self.arms)):
                self._stop_jobs.pop().end({})
            if self._halted_at is not None and not self._is_retreating(self._halted_at):
                self.disengage(limp=False)
        failure, self._failure = self._failure, None
        return failure

    def frame_contents(self) -> Mapping[str, FrameContent]:
        return {arm.name: arm.frame_content(self._context.now) for arm in self.arms}

    def stop(self, cause: Refused | None = None) -> Job:
        moving = [
            arm
            for arm in self.arms
            if arm.trajectory and self._activity_of(arm) in _MEASURED_AFTER_STOP
        ]
        self._cancel_activities(cause or Refused("overruled by `stop`"))
        self.coordinator.brake()
        self._activities = [
            _Activity(ArmState.STOPPING, [arm], self.coordinator.come_to_rest(arm))
            for arm in moving
        ]
        self._stop_jobs.append(job := Job())
        return job

    def halt(self) -> None:
        self._cancel_activities()
        self.coordinator.brake()
        if self.engaged_limbs and self._halted_at is None:
            self._halted_at = self._context.now

    def disengage(self, *, limp: bool) -> None:
        self._cancel_activities()
        for arm in self.arms:
            arm.trajectory = arm.feed = arm.grip = None
            arm.held = None if limp else arm.held
        self._halted_at = None
        self._context.plan_changed()

    def resume(self, request: Request, *, latched: bool) -> Result:
        if request.args and not self._context.robot.legs:
            raise BadInput("only a walker can go on without some of its limbs")
        # Ignore arms that need homing. Their fault would keep the latch set, which in turn would
        # block the `calibrate` command that cures it.
        reports = [self._context.registry.report(arm.name) for arm in self.arms]
        names = [report.limb for report in reports if report and not report.needs_homing]
        if fault := self._context.registry.combined_fault(names, request.now):
            raise fault.with_context("cannot resume")
        return {}

    def release(self, limb: str) -> None:
        arm = self.coordinator.arm(limb)
        if self._activity_of(arm) or not arm.is_at_rest(self._context.now):
            raise Refused(f"{limb} is {self._state_of(arm)}: wait until it rests", limb=limb)
        arm.disengage(limp=False)

    def status(self) -> Result:
        states = {arm.name: self._state_of(arm).value for arm in self.arms}
        state = next((s for s in _STATES_BY_PRECEDENCE if s in states.values()), ArmState.IDLE)
        return {"state": state.value, "arms": states}

    # Commands

    def _move(self, request: Request) -> Job:
        goals = request.parse(_MoveArguments).goals
        arms = [self.coordinator.arm(name) for name in goals]
        by_name = {arm.name: goal for arm, goal in zip(arms, goals.values(), strict=True)}
        if len(by_name) < len(goals):
            raise BadInput("an arm is named twice")
        job = self.begin(ArmState.MOVING, arms, self.coordinator.move(by_name))
        self._scene_guard.watch(arms, job)
        return job

    def _solve(self, request: Request) -> Job:
        """List the ends that a move could have, for a client that ranks them by its own cost."""
        arguments = request.parse(_SolveArguments)
        arm = self.coordinator.arm(arguments.limb)
        self._require_free(arm)
        solve = partial(solve_goal, arm.limb, self.coordinator.start_joints(arm), arguments.goal)
        return self.begin(ArmState.PLANNING, [arm], self.coordinator.run_in_worker(solve))

    def _mirror(self, request: Request) -> Job:
        arguments = request.parse(MirrorArguments)
        leader, follower = map(self.coordinator.arm, (arguments.leader, arguments.follower))
        check_can_mirror(leader, follower)
        operation = mirror(self.coordinator, leader, follower, arguments.seconds)
        return self.begin(ArmState.MIRRORING, [leader, follower], operation)

    def _grip(self, request: Request) -> Job:
        arguments = request.parse(_GripArguments)
        arm = self.coordinator.arm(arguments.limb)
        return self.begin(ArmState.GRIPPING, [arm], self.held_objects.grip(arm, arguments.grip))

    def _calibrate(self, request: Request) -> Job:
        arguments = request.parse(_HomingArguments)
        arm = self.coordinator.arm(arguments.limb)
        if family_of(arm.limb).needs_homing and not arguments.force:
            check_room_to_home(self.coordinator.surroundings(arm))
        return self.begin(ArmState.HOMING, [arm], self.coordinator.home(arm))

    def _on_one_arm(
        self, state: ArmState, make_operation: Callable[[Arm], Operation[Result]], request: Request
    ) -> Job:
        arm = self.coordinator.arm(request.parse(ArmArguments).limb)
        return self.begin(state, [arm], make_operation(arm))

    # Activities

    def _require_free(self, arm: Arm) -> None:
        """Raise `Refused` unless the arm can begin a new operation."""
        is_busy = self._activity_of(arm) not in (None, ArmState.STOPPING)
        if is_busy or not arm.is_at_rest(self._context.now) or self._halted_at is not None:
            message = f"{arm.name} is {self._state_of(arm)}: wait, or `stop` it first"
            raise Refused(message, limb=arm.name)

    def _advance(self, activity: _Activity) -> None:
        """Resume an operation for one step, and end its job if it has finished."""
        if (outcome := advance(activity.operation)) is not None:
            activity.job.end(outcome)
            self._activities.remove(activity)
        if isinstance(outcome, MotionFailed):
            self._failure = self._failure or outcome

    def _cancel_activities(self, cause: LimbcastError | None = None) -> None:
        """Close every operation. Without a cause, the supervisor ends the jobs with its own."""
        for activity in self._activities:
            activity.operation.close()
            if cause is not None:
                activity.job.end(cause)
        self._activities = []

    def _activity_of(self, arm: Arm) -> ArmState | None:
        return next((each.state for each in self._activities if arm in each.arms), None)

    def _is_braking(self, arm: Arm) -> bool:
        if (activity := self._activity_of(arm)) is not None:
            return activity is ArmState.STOPPING
        return not arm.is_at_rest(self._context.now)

    def _is_tool_moving(self, arm: Arm) -> bool:
        """Tell whether a stopped tool is still on its way to the grip at which it is to rest."""
        tool = self.coordinator.report(arm).tool
        if arm.grip is None or tool is None or tool.goal is None:
            return False
        return abs(tool.goal - min(max(arm.grip, 0.0), 1.0)) > _SAME_GRIP

    def _is_retreating(self, halted_at: float) -> bool:
        """Tell whether the halt is to wait for an arm that backs off from a collision."""
        reports = [self.coordinator.report(arm) for arm in self.arms if arm.trajectory]
        is_early = self._context.now - halted_at < _LONGEST_RETREAT
        return is_early and any(report.retreating for report in reports)

    def _state_of(self, arm: Arm) -> ArmState:
        if arm.trajectory is None:
            return self._activity_of(arm) or (ArmState.LIMP if arm.limp else ArmState.IDLE)
        if self._halted_at is not None:
            return ArmState.HALTING
        is_at_rest = arm.is_at_rest(self._context.now)
        return self._activity_of(arm) or (ArmState.HOLDING if is_at_rest else ArmState.STOPPING)
