"""A task as users build it."""

import math
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Self, cast

import numpy as np

from limbcast.client.arguments import finite_number, finite_numbers
from limbcast.client.arms import require_arms
from limbcast.client.channel import Result
from limbcast_master.tasks.progress import TaskProgress
from limbcast_master.tasks.scheduler import plan_task
from limbcast_shared.errors import BadInput, pick_name
from limbcast_shared.files.robot.loader import load_robot
from limbcast_shared.model.scene import Bin, Scene, SceneObject
from limbcast_shared.model.task import MoveJob, PickJob, TaskSpec
from limbcast_shared.protocol.results import TaskReport
from limbcast_shared.values import checked

FALLING = 0.5
"""Seconds after a task, for its last object to come to rest."""
_SUNK = 0.001
_GOAL_KEYS = "xyz", "rpy", "joints", "approach", "roll", "linear", "speed", "tool_speed", "branch"


class Task:
    """Objects, bins and obstacles in the cell's frame, and jobs for the arms.

    Args:
        floor: The height of the floor or table. It counts once the task has an object.
        retries: How often a grip that finds nothing is tried again.
    """

    def __init__(self, *, floor: float = 0.0, retries: int = 2) -> None:
        self._floor, self._retries = finite_number("floor", floor), retries
        self._scene = Scene()
        self._jobs: list[PickJob | MoveJob] = []

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Task":
        """Read a task file."""
        from limbcast.client.task_file import read_task

        return read_task(Path(path))

    @staticmethod
    def from_field(place: Sequence[float], robot: Sequence[float]) -> tuple[float, float, float]:
        """A place on the field in the cell's frame, given the `robot`'s x, y and heading there."""
        place, robot = finite_numbers("place", place, 3), finite_numbers("robot", robot, 3)
        x, y, heading = place[0] - robot[0], place[1] - robot[1], robot[2]
        cos, sin = math.cos(heading), math.sin(heading)
        return x * cos + y * sin, y * cos - x * sin, place[2]

    def ball(self, name: str, at: Sequence[float], diameter: float, *, mass: float = 0.05) -> Self:
        """An object to pick. `at` is its centre; the `mass` is for the simulator."""
        size = [finite_number("diameter", diameter)] * 3
        return self._with("objects", SceneObject, name, at, size, ball=True, mass=mass)

    def box(
        self,
        name: str,
        at: Sequence[float],
        size: Sequence[float],
        *,
        yaw: float = 0.0,
        mass: float = 0.05,
    ) -> Self:
        """An upright box to pick."""
        return self._with("objects", SceneObject, name, at, size, yaw=yaw, mass=mass)

    def obstacle(
        self, name: str, at: Sequence[float], size: Sequence[float], *, yaw: float = 0.0
    ) -> Self:
        """A fixed box, which arms keep clear of and objects may lie on."""
        return self._with("obstacles", SceneObject, name, at, size, yaw=yaw)

    def bin(self, name: str, at: Sequence[float], size: Sequence[float]) -> Self:
        """An open box. `at` is the middle of its bottom, and `size` is measured inside."""
        return self._with("bins", Bin, name, at, size)

    def pick(
        self,
        name: str,
        *,
        into: str | Sequence[str] = (),
        to: Sequence[float] | None = None,
        limb: str | None = None,
        hand_to: str | None = None,
        carry: Sequence[str] | None = None,
    ) -> Self:
        """A job. With neither `into` nor `to`, the arm lifts the object and keeps it.

        Args:
            name: An object of this task.
            into: A bin, or several of which any will do.
            to: Where to set its centre down.
            limb: The arm that picks. By default, the one with which the task ends soonest.
            hand_to: The arm that takes it over and delivers it.
            carry: Two arms that take a long box by its ends.
        """
        bins = [each.name for each in self._scene.bins]
        job = {
            "pick": pick_name("object", name, [thing.name for thing in self._scene.objects]),
            "into": [
                pick_name("bin", b, bins) for b in ([into] if isinstance(into, str) else into)
            ],
            "to": None if to is None else finite_numbers("to", to, 3),
            "limb": limb,
            "hand_to": hand_to,
            "carry": carry,
        }
        if any(isinstance(other, PickJob) and other.pick == job["pick"] for other in self._jobs):
            raise BadInput(f"another job picks {name}: give each object one job")
        self._jobs.append(checked(PickJob, job))
        return self

    def move(self, goals: Mapping[str, Mapping[str, Any]]) -> Self:
        """A job in which arms start and finish together: all of them, or none.

        Each arm's goal has the keywords of `Robot.move`, except `cost` and `limb`:
        `{"left": {"xyz": (0.2, 0.1, 0.1)}, "right": {"joints": home}}`.
        """
        for goal in goals.values():
            for key in goal if isinstance(goal, Mapping) else ():
                pick_name("keyword", str(key), _GOAL_KEYS)
        add_move(self, goals)
        return self

    def _with(
        self,
        group: str,
        kind: type[SceneObject] | type[Bin],
        name: str,
        at: Sequence[float],
        size: Sequence[float],
        **rest: object,
    ) -> Self:
        at, size = finite_numbers("at", at, 3), finite_numbers("size", size, 3)
        if group == "objects" and at[2] - size[2] / 2 < self._floor - _SUNK:
            raise BadInput(
                "it would be sunk into the floor: give its centre, or the floor's height"
            )
        thing = checked(kind, {"name": name, "centre": at, "size": size, **rest})
        more = {group: (*getattr(self._scene, group), thing)}
        self._scene = checked(Scene, dict(self._scene) | more)
        return self


# For limbcast's own clients: functions, so that users see only the class above.


def add_move(task: Task, goals: Mapping[str, Mapping[str, Any]]) -> None:
    task._jobs.append(checked(MoveJob, {"move": goals}))


def scene_of(task: Task) -> Result:
    floor = task._floor if task._scene.objects else None
    return checked(Scene, dict(task._scene) | {"floor": floor}).model_dump()


def assignment_of(task: Task) -> TaskSpec:
    if not task._jobs:
        raise BadInput("the task has no jobs: add a pick or a move")
    parts = {"scene": scene_of(task), "jobs": task._jobs, "retries": task._retries}
    return checked(TaskSpec, parts)


def plan_at_home(task: Task, robot: str | PathLike[str]) -> TaskReport:
    """A dry run's report, with no master and every arm in its rest pose."""
    model = require_arms(load_robot(robot))
    progress = TaskProgress(assignment_of(task).for_robot(model))
    joints = {arm.name: np.array(arm.rest_joints) for arm in model.arms}
    progress.set_plan(plan_task(model, joints, {}, progress.task))
    return cast(TaskReport, progress.report())
