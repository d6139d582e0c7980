"""Runs a whole task: plans it, has the plan carried out, and plans anew whenever that falls short.

Each plan starts from the arms' present joint positions, from what they hold, and from the lasting
scene. The functions here are operations: generators that yield whenever they have to wait (see
`planning/operations.py`).
"""

from collections.abc import Mapping
from functools import partial

import numpy as np

from limbcast_master.manipulation.arm_coordinator import ArmCoordinator
from limbcast_master.manipulation.gripper import is_holding
from limbcast_master.planning.interface import Result
from limbcast_master.planning.operations import Operation
from limbcast_master.tasks.executor import Executor, LeftHolding
from limbcast_master.tasks.plan import Step
from limbcast_master.tasks.progress import JobStatus, TaskProgress
from limbcast_master.tasks.scheduler import plan_task
from limbcast_master.tasks.support import bin_under
from limbcast_master.tasks.task_scene import TaskScene
from limbcast_shared.collision.surroundings import LimbObstacle
from limbcast_shared.errors import LimbcastError, Refused
from limbcast_shared.model.scene import Scene, SceneObject
from limbcast_shared.model.task import PickJob
from limbcast_shared.transforms import Array

# After a drop, the arms wait this long (s) for the object to come to rest, and for a camera to
# report where.
_SETTLING_SECONDS = 1.0


def dry_run_task(
    coordinator: ArmCoordinator, progress: TaskProgress, *, deliver_held: bool = False
) -> Operation[Result]:
    """Only plan a task, and give its report. An arm that is not ready is taken to be at home."""
    joints = {}
    for name, arm in coordinator.arms.items():
        try:
            joints[name] = coordinator.start_joints(arm)
        except LimbcastError:
            joints[name] = np.array(arm.limb.rest_joints)
    _check_tools(coordinator, progress, deliver_held=deliver_held)
    scene = TaskScene(coordinator.context.scene).preview(progress.task.scene)
    yield from _plan(coordinator, progress, joints, scene)
    return progress.report()


def run_task(
    coordinator: ArmCoordinator, progress: TaskProgress, *, deliver_held: bool = False
) -> Operation[Result]:
    """Carry a task out, and give its report.

    However it ends, every job gets a status, and the arms stop and keep their grip.

    Args:
        coordinator: The arms.
        progress: The task and its record.
        deliver_held: Whether an arm may already hold a job's object, from an earlier task.
    """
    # Why the unfinished jobs are aborted. It stays None if a stop or a fault cancels this
    # operation.
    reason = None
    try:
        yield from coordinator.engage(_start_joints(coordinator))
        _check_tools(coordinator, progress, deliver_held=deliver_held)
        scene = TaskScene(coordinator.context.scene)
        scene.add(progress.task.scene)
        yield from _plan_and_execute(coordinator, progress, scene)
        # By now every job should have a status. This reason is for any that has none.
        reason = "the task ended without it"
    except LimbcastError as error:
        reason = str(error)
        if not isinstance(error, LeftHolding):
            raise
    finally:
        progress.end(reason)
    return progress.report()


def _plan_and_execute(
    coordinator: ArmCoordinator, progress: TaskProgress, scene: TaskScene
) -> Operation[None]:
    """Make one plan after another, until one is carried out to its end."""
    start_time = None
    while True:
        joints = _start_joints(coordinator)
        steps = yield from _plan(coordinator, progress, joints, scene.read_for_planning())
        start_time = coordinator.now if start_time is None else start_time
        executor = Executor(coordinator, progress, scene, steps)
        if (yield from executor.run(start_time)):
            return
        if executor.fallen:
            # The condition never holds, so this is a plain pause.
            yield from coordinator.wait_for(lambda: False, _SETTLING_SECONDS)
            for job, estimate in executor.fallen.items():
                _end_if_in_bin(progress, job, estimate, scene.read())
        progress.seconds = coordinator.now - start_time


def _end_if_in_bin(progress: TaskProgress, index: int, estimate: SceneObject, scene: Scene) -> None:
    """End a job whose object has fallen into its own bin. It is done only if that was reported."""
    job = progress.task.jobs[index]
    fallen = next((each for each in scene.objects if each.name == estimate.name), None)
    if not isinstance(job, PickJob) or fallen is None:
        return
    if name := bin_under(fallen, [each for each in scene.bins if each.name in job.into]):
        if fallen == estimate:
            reason = f"it fell from above {name}, and probably lies in it"
            progress.set_status(index, JobStatus.DROPPED, reason)
        else:
            progress.set_status(index, JobStatus.DONE)


def _start_joints(coordinator: ArmCoordinator) -> dict[str, Array]:
    return {name: coordinator.start_joints(arm) for name, arm in coordinator.arms.items()}


def _check_tools(
    coordinator: ArmCoordinator, progress: TaskProgress, *, deliver_held: bool
) -> None:
    """Refuse a task with picks unless every tool is empty, or holds what it is to deliver."""
    picked = [job.pick for job in progress.task.jobs if isinstance(job, PickJob)]
    for arm in coordinator.arms.values() if picked else ():
        holding = is_holding(coordinator, arm)
        # If the tool cannot sense an object, trust the master's record of what it took.
        if not (holding or (arm.held and holding is None)):
            arm.held = None
        elif not (deliver_held and arm.held and arm.held.name in picked):
            raise Refused(f"{arm.name} holds something: `release` it first", limb=arm.name)


def _plan(
    coordinator: ArmCoordinator, progress: TaskProgress, joints: Mapping[str, Array], scene: Scene
) -> Operation[list[Step]]:
    """Plan the jobs that are left, in the worker."""
    context = coordinator.context
    legs = [
        LimbObstacle(leg, np.array([measured]))
        for leg in context.robot.legs
        if leg.name not in joints and (measured := context.registry.joints(leg.name))
    ]
    held = {arm.name: arm.held for arm in coordinator.arms.values() if arm.held}
    task = progress.task.model_copy(update={"scene": scene})
    call = partial(plan_task, context.robot, joints, held, task, progress.outcomes(), legs)
    plan = yield from coordinator.run_in_worker(call)
    progress.set_plan(plan)
    return plan.steps
