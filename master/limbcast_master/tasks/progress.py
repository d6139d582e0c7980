"""What has become of a task's jobs and objects, as far as the master knows."""

from collections.abc import Mapping

from limbcast_master.planning.jobs import Result
from limbcast_master.tasks.assignment import Assignment, Status
from limbcast_master.tasks.scheduler import Plan
from limbcast_shared.transforms import Array

_OPEN = ("waiting", "running")


class TaskProgress:
    def __init__(self, ticket: str, task: Assignment) -> None:
        self.ticket, self.task = ticket, task
        self.running, self._stopped = True, False
        self.seconds = 0.0
        self.objects = {thing.name: thing for thing in task.scene.objects}
        self._plan = Plan([], {})
        self._jobs: list[Result] = [
            {"job": job.title, "limbs": [], "status": "waiting", "reason": None, "grips": 0}
            for job in task.jobs
        ]

    def take_up(self, plan: Plan) -> None:
        self._plan = plan
        for number, reason in plan.refusals.items():
            self.mark(number, "unreachable", reason)
        for step in plan.steps:
            if step.action in ("grip", "move"):
                self._jobs[step.job]["limbs"] += step.limbs

    def is_open(self, job: int) -> bool:
        return self._jobs[job]["status"] in _OPEN

    def mark(self, job: int, status: Status, reason: str | None = None) -> None:
        """A job ends once: whatever is said of it afterwards is ignored."""
        if self.is_open(job):
            self._jobs[job] |= {"status": status, "reason": reason}

    def count_grip(self, job: int) -> None:
        self._jobs[job]["grips"] += 1

    def close(self, reason: str | None) -> None:
        """Without a reason, it was stopped from outside."""
        self.running, self._stopped = False, reason is None
        for job in range(len(self._jobs)):
            self.mark(job, "aborted", reason or "the task was stopped")

    def report(self) -> Result:
        steps = sorted(self._plan.steps, key=lambda step: step.start)
        schedule = [
            {
                "start": step.start,
                "end": step.end,
                "limbs": list(step.limbs),
                "step": step.action,
                "job": self._jobs[step.job]["job"],
            }
            for step in steps
        ]
        return {
            "jobs": [dict(job) for job in self._jobs],
            "stopped": self._stopped,
            "seconds": self.seconds,
            "planned_seconds": max((step.end for step in steps), default=0.0),
            "schedule": schedule,
            "picks": self._picks(),
        }

    def status(self, held: Mapping[str, tuple[str, Array]]) -> Result:
        """For drawing. `held` gives each arm's object, and where its centre is."""
        scene, centres = self.task.scene, {name: at.tolist() for name, at in held.values()}
        objects = [
            thing.model_dump()
            | {"centre": centres.get(name, thing.centre)}
            | {"held_by": [limb for limb in held if held[limb][0] == name]}
            for name, thing in self.objects.items()
        ]
        return {
            **scene.model_dump(exclude={"objects"}),
            "running": self.running,
            "objects": objects,
            "picks": self._picks(),
            "jobs": [dict(job) for job in self._jobs],
        }

    def _picks(self) -> list[Result]:
        return [
            {
                "object": step.about,
                "limb": step.limbs[0],
                "contact": step.frame.contact.tolist(),
                "approach": step.frame.approach.tolist(),
            }
            for step in self._plan.steps
            if step.frame is not None
        ]
