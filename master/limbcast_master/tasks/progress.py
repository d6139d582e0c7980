"""Keeps what has become of a task's jobs, and makes its reports."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from enum import StrEnum

from limbcast_master.planning.interface import Result
from limbcast_master.tasks.plan import Action, Step, TaskPlan
from limbcast_shared.model.scene import Scene
from limbcast_shared.model.task import PickJob, TaskSpec
from limbcast_shared.protocol.description import describe_scene
from limbcast_shared.transforms import Array


class JobStatus(StrEnum):
    """A job is waiting or running until it ends in one of the other ways. Reports show these."""

    WAITING = "waiting"
    RUNNING = "running"
    DONE = "done"
    UNREACHABLE = "unreachable"
    """The planner found no arm that can do it."""
    MISSED = "missed"
    """The tool closed on nothing, in every try."""
    DROPPED = "dropped"
    """The tool lost the object on the way, and did not get it back."""
    ABORTED = "aborted"
    """The task ended before this job did."""


class TaskProgress:
    """The record of one task. Jobs are named by their index in it.

    Attributes:
        task: What was asked.
        is_running: Whether the task has not ended yet.
        seconds: For how long the arms have been working on it.
    """

    def __init__(self, task: TaskSpec) -> None:
        self.task = task
        self.is_running, self._was_stopped = True, False
        self.seconds = 0.0
        # The steps that were begun or are still planned, each with the time (s) of its plan.
        self._steps: dict[Step, float] = {}
        self._begun: set[Step] = set()
        self._failed_grips = Counter[int]()
        self._drop_reasons: dict[int, str] = {}
        titles = [job.pick if isinstance(job, PickJob) else "move" for job in task.jobs]
        waiting = {"status": JobStatus.WAITING.value, "reason": None, "grips": 0}
        self._jobs: list[Result] = [{"job": title, "limbs": [], **waiting} for title in titles]

    def set_plan(self, plan: TaskPlan) -> None:
        """Put a plan in place of the steps that have not begun. End the jobs that it refuses."""
        begun = {step: offset for step, offset in self._steps.items() if step in self._begun}
        self._steps = begun | dict.fromkeys(plan.steps, self.seconds)
        for job, reason in plan.refusals.items():
            self._fail(job, JobStatus.UNREACHABLE, reason)
        for report in self._jobs:
            report["limbs"] = []
        for step in self._steps:
            if step.action in (Action.GRIP, Action.DELIVER, Action.MOVE):
                report = self._jobs[step.job]
                report["limbs"] = list(dict.fromkeys([*report["limbs"], *step.limbs]))

    def add_part(self, job: int, part: "TaskProgress", *, ends_job: bool) -> None:
        """Take over the record of a task of one job, which has done one of ours or a part of it.

        Args:
            job: Our job.
            part: The task that has ended. It began when our `seconds` were last set.
            ends_job: Whether our job is done if that one is. A failure always ends it.
        """
        [record], own = part._jobs, self._jobs[job]
        steps = {replace(step, job=job): self.seconds + at for step, at in part._steps.items()}
        self._steps |= steps
        self._begun |= steps.keys()
        self.seconds += part.seconds
        own["grips"] += record["grips"]
        own["limbs"] = list(dict.fromkeys([*own["limbs"], *record["limbs"]]))
        if ends_job or record["status"] != JobStatus.DONE:
            self.set_status(job, JobStatus(record["status"]), record["reason"])

    def begin_step(self, step: Step) -> None:
        """Note that a step of the present plan has begun."""
        self._begun.add(step)
        if step.action.serves_job:
            self.set_status(step.job, JobStatus.RUNNING)

    def job_that_picks(self, object_name: str) -> int | None:
        """Give the job that picks an object, if there is one."""
        picked = [job.pick if isinstance(job, PickJob) else None for job in self.task.jobs]
        return picked.index(object_name) if object_name in picked else None

    def outcomes(self) -> dict[int, bool]:
        """Tell for each job that has ended whether it is done."""
        ended = filter(self.has_ended, range(len(self._jobs)))
        return {job: self._jobs[job]["status"] == JobStatus.DONE for job in ended}

    def has_ended(self, job: int) -> bool:
        """Tell whether a job is done or has failed."""
        return self._jobs[job]["status"] not in (JobStatus.WAITING, JobStatus.RUNNING)

    def set_status(self, job: int, status: JobStatus, reason: str | None = None) -> None:
        """Change a job's status, unless it has ended already: the first outcome is final."""
        if not self.has_ended(job):
            self._jobs[job] |= {"status": status.value, "reason": reason}

    def count_grip(self, job: int) -> None:
        """Note that an arm closes its tool for a job."""
        self._jobs[job]["grips"] += 1

    def note_miss(self, job: int, arm: str) -> None:
        """Note that a tool has closed on nothing, and end the job if it has no retries left."""
        self._failed_grips[job] += 1
        if (tries := self._failed_grips[job]) > self.task.retries:
            self._fail(job, JobStatus.MISSED, f"{arm} took hold of nothing in {tries} tries")

    def note_drop(self, job: int, reason: str) -> None:
        """Note that a tool has lost its object, and end the job if it has no retries left."""
        self._failed_grips[job] += 1
        self._drop_reasons[job] = reason
        if self._failed_grips[job] > self.task.retries:
            self.set_status(job, JobStatus.DROPPED, reason)

    def _fail(self, job: int, status: JobStatus, reason: str) -> None:
        """End a job that has failed. If its object was dropped earlier, that is the cause."""
        if (drop := self._drop_reasons.get(job)) is None:
            self.set_status(job, status, reason)
        elif status is JobStatus.MISSED:
            self.set_status(job, JobStatus.DROPPED, f"{drop}, and it was not found again")
        else:
            self.set_status(job, JobStatus.DROPPED, f"{drop}, and then {reason}")

    def end(self, reason: str | None) -> None:
        """End the task, and abort the jobs that are left. `reason` is None after a stop."""
        self.is_running, self._was_stopped = False, reason is None
        for job in range(len(self._jobs)):
            self.set_status(job, JobStatus.ABORTED, reason or "the task was stopped")

    def report(self) -> Result:
        """Give the task's report, with the keys of `TaskReport`."""
        offsets = self._steps
        steps = sorted(offsets, key=lambda step: offsets[step] + step.start)
        return {
            "jobs": [dict(job) for job in self._jobs],
            "stopped": self._was_stopped,
            "seconds": self.seconds,
            "planned_seconds": max((offsets[step] + step.end for step in steps), default=0.0),
            "schedule": [
                {
                    "start": offsets[step] + step.start,
                    "end": offsets[step] + step.end,
                    "limbs": list(step.limbs),
                    "step": step.action.value,
                    "job": self._jobs[step.job]["job"],
                }
                for step in steps
            ],
            "picks": self._picks(),
        }

    def status(
        self, now: Scene, held: Mapping[str, str], held_centres: Mapping[str, Array]
    ) -> Result:
        """Give the task's own scene, for drawing.

        Args:
            now: The master's scene, which tells where the task's objects lie by now.
            held: The name of the object that each arm holds, by the arm's name.
            held_centres: The centres of those objects in the global frame, by their own names.
        """
        latest = {each.name: each for each in now.objects}
        objects = {each.name: latest.get(each.name, each) for each in self.task.scene.objects}
        update: dict[str, object] = {"objects": tuple(objects.values())}
        # Even what is fixed moves through the global frame of a walker.
        for group in ("obstacles", "bins"):
            fixed = {each.name: each for each in getattr(now, group)}
            own = getattr(self.task.scene, group)
            update[group] = tuple(fixed.get(each.name, each) for each in own)
        scene = describe_scene(self.task.scene.model_copy(update=update))
        for name, item in zip(objects, scene["objects"], strict=True):
            item["centre"] = [float(x) for x in held_centres.get(name, item["centre"])]
            item["held_by"] = [arm for arm in held if held[arm] == name]
        return {
            **scene,
            "running": self.is_running,
            "picks": self._picks(),
            "jobs": [dict(job) for job in self._jobs],
        }

    def _picks(self) -> list[Result]:
        """List each planned grasp: where the tool touches the object, and from which direction."""
        return [
            {
                "object": grasp.scene_object.name,
                "limb": grasp.arm.name,
                "contact": grasp.contact.tolist(),
                "approach": grasp.approach.tolist(),
            }
            for step in self._steps
            if (grasp := step.grasp) is not None
        ]
