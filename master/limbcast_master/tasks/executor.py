"""Carries one plan out, with all arms working through their steps at once.

A step is one motion, grip or release (see `plan.py`). An arm waits only for those steps of other
arms that the plan names. The plan becomes outdated when an object is dropped, when a job has used
up its grips, or when a user edits the scene near a step that is left. All arms then brake, and
`task_runner.py` plans anew.

The methods here are operations: generators that yield whenever they have to wait (see
`planning/operations.py`).
"""

from dataclasses import replace
from functools import partial

import numpy as np

from limbcast_master.manipulation.arm import Arm
from limbcast_master.manipulation.arm_coordinator import ArmCoordinator
from limbcast_master.manipulation.gripper import is_holding, set_grip
from limbcast_master.planning.operations import Operation, until
from limbcast_master.tasks.grasp_poses import object_in_tool
from limbcast_master.tasks.plan import Action, Step
from limbcast_master.tasks.progress import JobStatus, TaskProgress
from limbcast_master.tasks.support import after_fall
from limbcast_master.tasks.task_scene import TaskScene
from limbcast_shared.errors import Refused
from limbcast_shared.model.scene import SceneObject

_OPEN, _CLOSED = 0.0, 1.0  # The two ends of a tool's travel.
_TOOL_ACTIONS = Action.GRIP, Action.DELIVER, Action.RELEASE  # Steps that use an arm's tool.


class LeftHolding(Refused):
    """Ends a task early, because an arm holds an object that it can neither deliver nor let go."""


class Executor:
    """Takes a plan's steps, each as soon as what it waits for has happened.

    Attributes:
        fallen: Where each dropped object is estimated to lie, by the index of its job.
    """

    def __init__(
        self,
        coordinator: ArmCoordinator,
        progress: TaskProgress,
        scene: TaskScene,
        steps: list[Step],
    ) -> None:
        self.fallen: dict[int, SceneObject] = {}
        self._coordinator, self._arms = coordinator, coordinator.arms
        self._progress, self._scene, self._steps = progress, scene, steps
        self._last_step_of_job = {step.job: step for step in steps if step.action.serves_job}
        # The step that each arm is taking or waiting for, by the arm's name.
        self._current_steps: dict[str, Step] = {}
        self._started: set[Step] = set()
        self._ended: set[Step] = set()
        self._is_outdated = False
        self._working_tools: set[str] = set()  # The arms whose tools are opening or closing.

    def run(self, start_time: float) -> Operation[bool]:
        """Tell whether the plan was carried out to its end. Either way, the arms end at rest.

        Args:
            start_time: The master's time (s) at which the arms began the task.

        Raises:
            LeftHolding: A hand-over or a carry has failed.
        """
        running = {name: self._run_arm(arm) for name, arm in self._arms.items()}
        try:
            while running:
                was_outdated = self._is_outdated
                self._watch()
                for name, operation in list(running.items()):
                    # A tool that is working may finish, so that it is known what it holds.
                    may_go_on = not self._is_outdated or name in self._working_tools
                    if not (may_go_on and _advance(operation)):
                        running.pop(name).close()
                if self._is_outdated and not was_outdated:
                    self._coordinator.brake()
                self._progress.seconds = self._coordinator.now - start_time
                yield
        finally:
            for operation in running.values():
                operation.close()
            self._coordinator.brake()
        if self._is_outdated:
            yield from self._prepare_for_new_plan()
        return not self._is_outdated

    # Taking the steps

    def _run_arm(self, arm: Arm) -> Operation[None]:
        steps = [step for step in self._steps if arm.name in step.limbs]
        if arm.held is None and any(step.action is Action.GRIP for step in steps):
            yield from self._set_grip(arm, _OPEN)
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
        return has_all_arms and self._ended.issuperset(step.after_end_of) and not self._is_outdated

    def _take_step(self, step: Step) -> Operation[None]:
        coordinator, arm = self._coordinator, self._arms[step.limbs[0]]
        has_its_turn = partial(self._started.issuperset, step.after_start_of)
        self._progress.begin_step(step)
        if step.action is Action.GRIP:
            yield from until(has_its_turn)
            yield from self._grip(arm, step)
        elif step.action is Action.RELEASE:
            yield from self._set_grip(arm, _OPEN)
            if step.placed is not None:
                self._scene.move_object(step.placed)
                self._progress.set_status(step.job, JobStatus.DONE)
        else:
            yield from coordinator.start_motions(step.motions, step.target_object, has_its_turn)
            self._started.add(step)
            yield from coordinator.wait_for_arrival(step.motions)
        if step is self._last_step_of_job.get(step.job):
            self._progress.set_status(step.job, JobStatus.DONE)

    def _grip(self, arm: Arm, step: Step) -> Operation[None]:
        """Close the tool. After a miss, back off and try again, while the job has grips left."""
        approach = step.motions[arm.name]
        retreat = replace(approach, joints=approach.joints[::-1])
        while True:
            self._progress.count_grip(step.job)
            # A tool that cannot sense an object reports None, which counts as success.
            if (yield from self._set_grip(arm, _CLOSED)) is not False:
                arm.held = step.held
                return
            self._progress.note_miss(step.job, arm.name)
            self._is_outdated |= self._progress.has_ended(step.job)
            yield from self._set_grip(arm, _OPEN)
            if self._progress.has_ended(step.job):
                # In a hand-over, the giver must not release the object. In a carry it may, because
                # the object has not been lifted.
                for giver in self._holders_of(step.target_object):
                    if giver.held and not giver.held.swivels:
                        raise LeftHolding(f"{giver.name} still holds {step.target_object}")
                return
            yield from self._coordinator.execute({arm.name: retreat}, step.target_object)
            yield from self._coordinator.execute({arm.name: approach}, step.target_object)

    def _set_grip(self, arm: Arm, grip: float) -> Operation[bool | None]:
        """Open or close a tool, and tell whether it then holds something, if it can tell."""
        self._working_tools.add(arm.name)
        result = yield from set_grip(self._coordinator, arm, grip)
        self._working_tools.discard(arm.name)
        holding: bool | None = result["holding"]
        return holding

    # Noticing that the plan is outdated

    def _watch(self) -> None:
        """Notice objects that tools have lost, and edits of the scene."""
        for arm in self._arms.values():
            is_loaded = arm.held is not None and arm.name not in self._working_tools
            if is_loaded and is_holding(self._coordinator, arm) is False:
                self._note_drop(arm)
        held = {arm.held.name for arm in self._arms.values() if arm.held}
        steps_left = (step for step in self._steps if step not in self._ended)
        self._is_outdated = self._is_outdated or self._scene.edit_affects(steps_left, held)
        if self._is_outdated and self._carry_under_way():
            raise LeftHolding("the plan became outdated during a carry, which cannot be resumed")

    def _note_drop(self, arm: Arm) -> None:
        """Put a lost object into the scene, below the tool. A loss in a carry ends the task."""
        assert arm.held is not None
        held, arm.held, self._is_outdated = arm.held, None, True
        reason, job = f"{arm.name} lost its hold", self._progress.job_that_picks(held.name)
        if carry := self._carry_under_way(arm.name):
            self._progress.set_status(carry.job, JobStatus.DROPPED, reason)
            raise LeftHolding(reason)
        estimate = None
        # Nothing falls before a carry has lifted its object, or while another arm still holds it.
        if not (held.swivels or self._holders_of(held.name)):
            measured = self._coordinator.context.registry.joints(arm.name)
            joints = np.array(measured) if measured else self._coordinator.start_joints(arm)
            estimate = after_fall(object_in_tool(arm.limb, held, joints), self._scene.read())
            self._scene.move_object(estimate)
        if job is not None:
            self._progress.note_drop(job, reason)
            if estimate is not None:
                self.fallen[job] = estimate

    def _carry_under_way(self, arm_name: str | None = None) -> Step | None:
        """Give a step in which two arms, or this one and another, are now moving an object."""
        for step in self._started - self._ended:
            if step.action is Action.CARRY and arm_name in (None, *step.limbs):
                return step
        return None

    def _holders_of(self, object_name: str | None) -> list[Arm]:
        return [arm for arm in self._arms.values() if arm.held and arm.held.name == object_name]

    def _prepare_for_new_plan(self) -> Operation[None]:
        """Wait until the arms rest, and open each tool that is not the one holder of an object."""
        for arm in self._arms.values():
            yield from self._coordinator.come_to_rest(arm)
        receivers = {
            step.target_object: step.limbs[0]
            for step in self._steps
            if step.action is Action.GRIP and step in self._ended
        }
        working = {step.limbs[0] for step in self._steps if step.action in _TOOL_ACTIONS}
        for arm in self._arms.values():
            if arm.held is None:
                must_open = arm.name in working
            else:
                is_shared = len(self._holders_of(arm.held.name)) > 1
                is_giver = is_shared and receivers.get(arm.held.name) != arm.name
                must_open = is_giver or (arm.held.swivels and arm.name in working)
            if must_open:
                yield from set_grip(self._coordinator, arm, _OPEN)


def _advance(operation: Operation[None]) -> bool:
    """Run an operation until it next has to wait, and tell whether it is still running."""
    return next(operation, "ended") is None  # It yields None whenever it waits.
