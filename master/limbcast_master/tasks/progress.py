"""Keeps what has become of a task's jobs and objects, and makes its reports."""

from collections.abc import Mapping
from enum import StrEnum

from limbcast_master.planning.interface import Result
from limbcast_master.tasks.plan import Action, TaskPlan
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
    """The tool lost the object on the way."""
    ABORTED = "aborted"
    """The task ended before this job did."""


class TaskProgress:
    """The record of one task. Jobs are named by their index in it.

    Attributes:
        task: What was asked.
        is_running: Whether the task has not ended yet.
        seconds: For how long the arms have been working on it.
        objects: Where each object lay when the master last knew, by its name.
    """

    def __init__(self, task: TaskSpec) -> None:
        self.task = task
        self.is_running, self._was_stopped = True, False
        self.seconds = 0.0
        self.objects = {each.name: each for each in task.scene.objects}
        self._plan = TaskPlan([], {})
        titles = [job.pick if isinstance(job, PickJob) else "move" for job in task.jobs]
        waiting = {"status": JobStatus.WAITING.value, "reason": None, "grips": 0}
        self._jobs: list[Result] = [{"job": title, "limbs": [], **waiting} for title in titles]

    def set_plan(self, plan: TaskPlan) -> None:
        """Note which arms are to do each job, and end the jobs that none can do."""
        self._plan = plan
        for job, reason in plan.refusals.items():
            self.set_status(job, JobStatus.UNREACHABLE, reason)
        for step in plan.steps:
            if step.action in (Action.GRIP, Action.MOVE):
                self._jobs[step.job]["limbs"] += step.limbs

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

    def end(self, reason: str | None) -> None:
        """End the task, and abort the jobs that are left. `reason` is None after a stop."""
        self.is_running, self._was_stopped = False, reason is None
        for job in range(len(self._jobs)):
            self.set_status(job, JobStatus.ABORTED, reason or "the task was stopped")

    def report(self) -> Result:
        """Give the task's report, with the keys of `TaskReport`."""
        steps = sorted(self._plan.steps, key=lambda step: step.start)
        return {
            "jobs": [dict(job) for job in self._jobs],
            "stopped": self._was_stopped,
            "seconds": self.seconds,
            "planned_seconds": max((step.end for step in steps), default=0.0),
            "schedule": [
                {
                    "start": step.start,
                    "end": step.end,
                    "limbs": list(step.limbs),
                    "step": step.action.value,
                    "job": self._jobs[step.job]["job"],
                }
                for step in steps
            ],
            "picks": self._picks(),
        }

    def status(self, held: Mapping[str, str], held_centres: Mapping[str, Array]) -> Result:
        """Give the scene as it is now, for drawing.

        Args:
            held: The name of the object that each arm holds, by the arm's name.
            held_centres: The centres of those objects in the global frame, by their own names.
        """
        scene = describe_scene(
            self.task.scene.model_copy(update={"objects": tuple(self.objects.values())})
        )
        for name, item in zip(self.objects, scene["objects"], strict=True):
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
            for step in self._plan.steps
            if (grasp := step.grasp) is not None
        ]
