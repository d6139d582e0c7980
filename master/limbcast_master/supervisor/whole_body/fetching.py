"""Runs a task on a walker, which walks and leans to bring each job into its arm's reach.

If the arms can do the whole task from where the robot stands, they simply do it. Otherwise the jobs
are done one at a time, each in two halves: the pick, and the delivery. For each half, the robot

1. chooses where to stand (`base_placement.py`);
2. stows its arms in their home poses, and walks there by its odometry;
3. leans if that is needed, and has its arm do that half as a task of its own.

A task's places are measured from where the chassis is when the task begins.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from limbcast_gaits.walker import Posture, posture_of
from limbcast_master.locomotion.executor import WalkingState
from limbcast_master.locomotion.planner import WalkingPlanner
from limbcast_master.manipulation.arm import ArmState
from limbcast_master.planning.interface import Handler, Job, Request, Result
from limbcast_master.planning.operations import Operation
from limbcast_master.sequences.runner import SequenceRun, SequenceRunner
from limbcast_master.supervisor.whole_body.base_placement import (
    Situation,
    Stand,
    choose_stand,
    choose_stand_for_pick,
    pick_only,
    transform_job,
)
from limbcast_master.tasks.progress import JobStatus, TaskProgress
from limbcast_master.tasks.task_planner import RunArguments, TaskPlanner
from limbcast_master.tasks.task_runner import dry_run_task, run_task
from limbcast_master.tasks.task_scene import TaskScene
from limbcast_shared import transforms as tf
from limbcast_shared.errors import LimbcastError, Refused
from limbcast_shared.model.planar_pose import PlanarPose, move_between, pose_after
from limbcast_shared.model.task import MoveJob, PickJob, TaskSpec

# How often the robot walks up to one place. It needs to again only if its object has been moved.
_MAX_WALKS = 3


class FetchCommands:
    """The commands `run` and `cancel` of a robot with legs and arms.

    Args:
        legs, arms: The two planners.
        sequences: Runs a task that may need the legs.
        stop_robot: Stops the limbs of both planners.
    """

    def __init__(
        self,
        legs: WalkingPlanner,
        arms: TaskPlanner,
        sequences: SequenceRunner,
        stop_robot: Callable[[], Job],
    ) -> None:
        self._legs, self._arms = legs, arms
        self._sequences, self._stop_robot = sequences, stop_robot
        self._last_job = Job().end({})
        self.handlers = {"run": Handler(self._run), "cancel": Handler(self._cancel, moves=False)}

    def _run(self, request: Request) -> Job | Result:
        if not self._last_job.done:
            raise Refused("the robot is busy with a task: wait, or `stop` it first")
        arguments, legs = request.parse(RunArguments), self._legs
        is_ready = legs.status()["state"] == WalkingState.STANDING and not legs.selection.lifted
        is_plain = arguments.dry_run or arguments.deliver_held
        if is_plain or not is_ready or not any(map(_is_for_one_arm, arguments.task.jobs)):
            return self._arms.handlers["run"].run(request)
        progress = TaskProgress(arguments.task.for_robot(self._arms.coordinator.context.robot))
        self._arms.keep_report(arguments.ticket, progress)
        self._last_job = self._sequences.begin(partial(_fetch, legs, self._arms, progress), request)
        return self._last_job

    def _cancel(self, request: Request) -> Job | Result:
        return self._stop_robot() if self._arms.find_task(request).is_running else {}


def _fetch(
    legs: WalkingPlanner, arms: TaskPlanner, progress: TaskProgress, sequence: SequenceRun
) -> Operation[Result]:
    """Do a task as this module describes, and give its report."""
    fetcher = _Fetcher(legs, arms, progress, sequence)
    reason = None  # Why unfinished jobs are aborted. It stays None after a stop or a fault.
    try:
        if (yield from fetcher.is_all_in_reach()):
            return (yield from fetcher.run_arms(run_task(arms.coordinator, progress)))
        yield from fetcher.do_jobs()
        reason = "the task ended without it"
    except LimbcastError as error:
        reason = str(error)
        raise
    finally:
        if progress.is_running:
            progress.end(reason)
    return progress.report()


def _is_for_one_arm(job: PickJob | MoveJob) -> bool:
    return isinstance(job, PickJob) and not (job.carry or job.hand_to)


class _Fetcher:
    """The steps of `_fetch`."""

    def __init__(
        self, legs: WalkingPlanner, arms: TaskPlanner, progress: TaskProgress, sequence: SequenceRun
    ) -> None:
        self._legs, self._arms, self._progress, self._sequence = legs, arms, progress, sequence
        self._context, self._start_time = sequence.context, sequence.context.now

    def run_arms(self, operation: Operation[Result]) -> Operation[Result]:
        """Run an operation that keeps all arms busy."""
        job = self._arms.begin(ArmState.MOVING, self._arms.arms, operation)
        return self._sequence.wait_for(job)

    def is_all_in_reach(self) -> Operation[bool]:
        """Tell whether the arms can do every job with the body as it is."""
        trial = TaskProgress(self._progress.task)
        yield from self.run_arms(dry_run_task(self._arms.coordinator, trial))
        return not trial.outcomes()

    def do_jobs(self) -> Operation[None]:
        """Do the jobs in their order. A pick that cannot be done is tried again after the rest."""
        scene, task = TaskScene(self._context.scene), self._progress.task
        scene.add(task.scene)
        world_from_task = tf.inverse(scene.global_from_world)
        pending = {
            index: transform_job(job, world_from_task) if isinstance(job, PickJob) else job
            for index, job in enumerate(task.jobs)
        }
        while True:
            reasons = {}
            for index, job in pending.items():
                if reason := (yield from self._do_job(index, job)):
                    reasons[index] = reason
            if len(reasons) in (0, len(pending)):
                break
            pending = {index: pending[index] for index in reasons}
        for index, reason in reasons.items():
            self._progress.set_status(index, JobStatus.UNREACHABLE, reason)

    def _do_job(self, index: int, job: PickJob | MoveJob) -> Operation[str | None]:
        """Do one job. If the robot finds no stand from which to begin it, give the reason."""
        if isinstance(job, MoveJob) or not _is_for_one_arm(job):
            yield from self._run_part(index, job, ends_job=True)
            return None
        if reason := (yield from self._take_stand(index, job, choose_stand_for_pick)):
            return reason
        yield from self._run_part(index, pick_only(job), ends_job=job.keeps_object)
        if not self._progress.has_ended(index):
            if reason := (yield from self._take_stand(index, job, choose_stand)):
                self._progress.set_status(index, JobStatus.UNREACHABLE, reason)
            else:
                yield from self._run_part(index, job, ends_job=True)
        yield from self._stow()
        return None

    def _take_stand(
        self, index: int, job: PickJob, choose: Callable[[Situation, PickJob], Stand]
    ) -> Operation[str | None]:
        """Walk and lean as `choose` says. If it finds no stand, give the reason."""
        for _ in range(_MAX_WALKS + 1):
            search = partial(choose, self._situation(), job)
            try:
                stand = yield from self._context.worker.run(search)
            except Refused as error:
                return str(error)
            self._progress.set_status(index, JobStatus.RUNNING)
            if not stand.route:
                yield from self._lean(stand.posture)
                return None
            yield from self._stow()
            for pose in stand.route:
                way = move_between(self._context.estimator.pose, pose)
                yield from self._sequence.run("go", **way._asdict())
                self._progress.seconds = self._context.now - self._start_time
        return "the robot keeps missing the place to stand"

    def _run_part(self, index: int, job: PickJob | MoveJob, *, ends_job: bool) -> Operation[None]:
        """Have the arms do a job, or half of one, from where the robot stands."""
        if isinstance(job, PickJob):
            job = transform_job(job, TaskScene(self._context.scene).global_from_world)
        part = TaskProgress(TaskSpec(jobs=(job,), retries=self._progress.task.retries))
        self._progress.seconds = self._context.now - self._start_time
        yield from self.run_arms(run_task(self._arms.coordinator, part, deliver_held=True))
        self._progress.add_part(index, part, ends_job=ends_job)

    def _stow(self) -> Operation[None]:
        """Put the arms into their home poses, and level the body."""
        coordinator = self._arms.coordinator
        goals = {
            arm.name: {"joints": list(arm.limb.rest_joints)}
            for arm in self._arms.arms
            if arm.trajectory is None
            or not np.allclose(coordinator.start_joints(arm), arm.limb.rest_joints)
        }
        if goals:
            yield from self._sequence.run("move", goals=goals)
        yield from self._lean(Posture())

    def _lean(self, posture: Posture) -> Operation[None]:
        if posture != posture_of(self._legs.walker_at_rest()):
            yield from self._sequence.run("pose", **posture._asdict())

    def _situation(self) -> Situation:
        context, coordinator = self._context, self._arms.coordinator
        walker = self._legs.walker_at_rest()
        posture = posture_of(walker)
        to_level = move_between(PlanarPose(posture.x, posture.y, posture.yaw), PlanarPose())
        return Situation(
            robot=context.robot,
            walker=walker,
            pose=pose_after(context.estimator.pose, to_level),
            height=context.estimator.world_from_body(context.now)[2, 3] - posture.z,
            joints={arm.name: coordinator.start_joints(arm) for arm in self._arms.arms},
            held={arm.name: arm.held for arm in self._arms.arms if arm.held},
            scene=context.scene.contents,
        )
