"""Carries a task out: has it planned, and then lets all arms work through their steps at once.

A step is one motion, grip or release (see `plan.py`). An arm waits only for those steps of other
arms that the plan names. The functions here are operations: generators that yield whenever they
have to wait (see `planning/operations.py`).
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from limbcast_master.manipulation.arm import Arm
from limbcast_master.manipulation.arm_coordinator import ArmCoordinator
from limbcast_master.manipulation.gripper import is_holding, set_grip
from limbcast_master.planning.interface import Result
from limbcast_master.planning.operations import Operation, until
from limbcast_master.tasks.plan import Action, Step
from limbcast_master.tasks.progress import JobStatus, TaskProgress
from limbcast_master.tasks.scheduler import plan_task
from limbcast_shared.errors import LimbcastError, Refused
from limbcast_shared.model.task import PickJob
from limbcast_shared.transforms import Array

_OPEN, _CLOSED = 0.0, 1.0  # The two ends of a tool's travel.


def dry_run_task(coordinator: ArmCoordinator, progress: TaskProgress) -> Operation[Result]:
    """Only plan a task, and give its report. An arm that is not ready is taken to be at home."""
    joints = {}
    for name, arm in coordinator.arms.items():
        try:
            joints[name] = coordinator.start_joints(arm)
        except LimbcastError:
            joints[name] = np.array(arm.limb.rest_joints)
    yield from _plan(coordinator, progress, joints)
    return progress.report()


def run_task(coordinator: ArmCoordinator, progress: TaskProgress) -> Operation[Result]:
    """Plan a task, carry it out, and give its report.

    However it ends, every job gets a status, and the arms stop and keep their grip.
    """
    # Why the unfinished jobs are aborted. It stays None if a stop or a fault cancels this
    # operation.
    reason = None
    try:
        joints = {name: coordinator.start_joints(arm) for name, arm in coordinator.arms.items()}
        yield from coordinator.engage(joints)
        steps = yield from _plan(coordinator, progress, joints)
        yield from _Executor(coordinator, progress, steps).run()
        # By now every job should have a status. This reason is for any that has none.
        reason = "the task ended without it"
    except LimbcastError as error:
        reason = str(error)
        if not isinstance(error, _LeftHolding):
            raise
    finally:
        progress.end(reason)
    return progress.report()


def _plan(
    coordinator: ArmCoordinator, progress: TaskProgress, joints: Mapping[str, Array]
) -> Operation[list[Step]]:
    """Plan the task in the worker from these joint positions. Picks need every tool empty."""
    arms = coordinator.arms.values()
    if any(isinstance(job, PickJob) for job in progress.task.jobs):
        for arm in arms:
            holding = is_holding(coordinator, arm)
            # If the tool cannot sense an object, trust the master's record of what it took.
            if holding or (arm.held and holding is None):
                raise Refused(f"{arm.name} holds something: `release` it first", limb=arm.name)
            arm.held = None
    held = {arm.name: arm.held for arm in arms if arm.held}
    call = partial(plan_task, coordinator.context.robot, joints, held, progress.task)
    plan = yield from coordinator.run_in_worker(call)
    progress.set_plan(plan)
    return plan.steps


def _advance(operation: Operation[None]) -> bool:
    """Run an operation until it next has to wait, and tell whether it is still running."""
    return next(operation, "ended") is None  # It yields None whenever it waits.


class _LeftHolding(Refused):
    """Ends a task early, because an arm still holds an object that the plan has it let go of."""


class _Executor:
    """Takes a plan's steps, each as soon as what it waits for has happened.

    After a miss or a drop, an arm goes on with that job's steps empty-handed, because the other
    arms count on it to be where the plan says. So a job that `has_ended` before its last step has
    failed.
    """

    def __init__(
        self, coordinator: ArmCoordinator, progress: TaskProgress, steps: list[Step]
    ) -> None:
        self._coordinator, self._progress, self._steps = coordinator, progress, steps
        self._last_step_of_job = {step.job: step for step in steps}
        # The step that each arm is taking or waiting for, by the arm's name.
        self._current_steps: dict[str, Step] = {}
        self._started: set[Step] = set()
        self._ended: set[Step] = set()

    def run(self) -> Operation[None]:
        """Advance every arm's operation in turn, until all have ended."""
        start_time = self._coordinator.now
        running = [self._run_arm(arm) for arm in self._coordinator.arms.values()]
        try:
            while running := [operation for operation in running if _advance(operation)]:
                self._progress.seconds = self._coordinator.now - start_time
                yield
        finally:
            for operation in running:
                operation.close()
            self._coordinator.brake()

    def _run_arm(self, arm: Arm) -> Operation[None]:
        steps = [step for step in self._steps if arm.name in step.limbs]
        if any(step.action is Action.GRIP for step in steps):
            yield from set_grip(self._coordinator, arm, _OPEN)
        for step in steps:
            self._current_steps[arm.name] = step
            if arm.name == step.limbs[0]:  # Of several arms, the first takes the step for all.
                yield from until(partial(self._is_ready, step))
                yield from self._take_step(step)
                self._started.add(step)  # A grip or release counts as started only once done.
                self._ended.add(step)
            yield from until(partial(self._ended.issuperset, [step]))

    def _is_ready(self, step: Step) -> bool:
        """Tell whether all arms of a step have got to it, and its `after_end_of` have ended."""
        has_all_arms = all(self._current_steps.get(name) is step for name in step.limbs)
        return has_all_arms and self._ended.issuperset(step.after_end_of)

    def _take_step(self, step: Step) -> Operation[None]:
        coordinator, progress = self._coordinator, self._progress
        arms = [coordinator.arms[name] for name in step.limbs]
        has_its_turn = partial(self._started.issuperset, step.after_start_of)
        if step.action is not Action.MAKE_WAY:
            progress.set_status(step.job, JobStatus.RUNNING)

        if step.action is Action.GRIP:
            yield from until(has_its_turn)
            if not (yield from self._grip(arms[0], step)):
                self._end_missed_job(arms[0], step)
        elif step.action is Action.RELEASE:
            yield from set_grip(coordinator, arms[0], _OPEN)
            if step.placed is not None and not progress.has_ended(step.job):
                progress.objects[step.placed.name] = step.placed
        else:
            if step.action is Action.CARRY and progress.has_ended(step.job):
                for arm in arms:  # One arm has missed, and the other must not drag the object.
                    yield from set_grip(coordinator, arm, _OPEN)
            yield from coordinator.start_motions(step.motions, step.target_object, has_its_turn)
            self._started.add(step)
            watch = partial(self._watch_for_drop, arms, step)
            yield from coordinator.wait_for_arrival(step.motions, watch)

        if step is self._last_step_of_job[step.job]:
            progress.set_status(step.job, JobStatus.DONE)

    def _grip(self, arm: Arm, step: Step) -> Operation[bool]:
        """Close the tool, and tell whether it took hold. After a miss, back off and try again."""
        if self._progress.has_ended(step.job):
            return False
        approach = step.motions[arm.name]
        retreat = replace(approach, joints=approach.joints[::-1])
        for attempt in range(self._progress.task.retries + 1):
            if attempt > 0:
                yield from self._coordinator.execute({arm.name: retreat}, step.target_object)
                yield from self._coordinator.execute({arm.name: approach}, step.target_object)
            self._progress.count_grip(step.job)
            result = yield from set_grip(self._coordinator, arm, _CLOSED)
            # A tool that cannot sense an object reports None, which counts as success.
            if result["holding"] is not False:
                arm.held = step.held
                return True
            yield from set_grip(self._coordinator, arm, _OPEN)
        return False

    def _end_missed_job(self, arm: Arm, step: Step) -> None:
        """Note a miss. If it was in a hand-over, the giver must not release the object."""
        reason = f"{arm.name} took hold of nothing in {self._progress.task.retries + 1} tries"
        self._progress.set_status(step.job, JobStatus.MISSED, reason)
        for other in self._coordinator.arms.values():
            held = other.held
            # An object that swivels is being carried by two arms, and not handed over.
            is_giver = held is not None and held.name == step.target_object and not held.swivels
            if is_giver and is_holding(self._coordinator, other) is not False:
                raise _LeftHolding(f"{other.name} still holds {step.target_object}")

    def _watch_for_drop(self, arms: list[Arm], step: Step) -> None:
        """Mark the job as dropped if a tool has lost its object. In a carry, end the task too."""
        for arm in arms:
            is_loaded = arm.held is not None and step.action is not Action.MOVE
            if is_loaded and is_holding(self._coordinator, arm) is False:
                arm.held, reason = None, f"{arm.name} lost its hold"
                self._progress.set_status(step.job, JobStatus.DROPPED, reason)
                if step.action is Action.CARRY:
                    raise _LeftHolding(reason)
