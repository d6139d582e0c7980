"""`Task`, with which users describe a scene and the jobs that arms are to do in it.

The functions at the end are for limbcast's own programs. They are no methods, so that users see
only the public API on a `Task`.
"""

import math
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Self

from limbcast.client.arguments import finite_number, finite_numbers
from limbcast.client.arms import require_arms
from limbcast_shared.errors import BadInput, pick_name
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.model.scene import Bin, Scene, SceneObject
from limbcast_shared.model.task import MoveJob, PickJob, TaskSpec
from limbcast_shared.values import checked

SETTLING_TIME = 0.5
"""Seconds after a task, for its last object to come to rest."""
_FLOOR_TOLERANCE = 0.001  # Metres by which an object may reach below the floor.
_GOAL_KEYS = "xyz", "rpy", "joints", "approach", "roll", "linear", "speed", "tool_speed", "branch"


class Task:
    """Objects, bins and obstacles, and jobs for the arms. `Robot.run` carries it out.

    Positions are in the global coordinate frame, and units are SI. Each method that adds something
    returns the task, so calls can be chained, and raises `BadInput` if an argument is wrong.
    """

    def __init__(self, *, floor: float = 0.0, retries: int = 2) -> None:
        """Make an empty task.

        Args:
            floor: The height of the floor or the table (m). It counts once there is an object.
            retries: How often a grip that finds nothing is tried again.
        """
        self._floor, self._retries = finite_number("floor", floor), retries
        self._scene = Scene()
        self._jobs: list[PickJob | MoveJob] = []

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Task":
        """Read a task file.

        Args:
            path: The file, which is in millimetres and degrees.

        Returns:
            The task, to which more may be added.
        """
        from limbcast.client.task_file import read_task

        return read_task(Path(path))

    @staticmethod
    def from_field(place: Sequence[float], robot: Sequence[float]) -> tuple[float, float, float]:
        """Convert a position on a playing field to the global coordinate frame of a robot on it.

        Args:
            place: The position's x, y and z on the field (m).
            robot: The robot's x and y (m) and its heading (rad) on the field.

        Returns:
            The position's x, y and z as the robot sees it (m).
        """
        place, robot = finite_numbers("place", place, 3), finite_numbers("robot", robot, 3)
        x, y, heading = place[0] - robot[0], place[1] - robot[1], robot[2]
        cos, sin = math.cos(heading), math.sin(heading)
        return x * cos + y * sin, y * cos - x * sin, place[2]

    def ball(self, name: str, at: Sequence[float], diameter: float, *, mass: float = 0.05) -> Self:
        """Add a ball that can be picked.

        Args:
            name: What jobs call it.
            at: Its centre (m).
            diameter: Its diameter (m).
            mass: Its mass in the simulator (kg).
        """
        size = [finite_number("diameter", diameter)] * 3
        return self._add("objects", name, at, size, ball=True, mass=mass)

    def box(
        self,
        name: str,
        at: Sequence[float],
        size: Sequence[float],
        *,
        yaw: float = 0.0,
        mass: float = 0.05,
    ) -> Self:
        """Add an upright box that can be picked.

        Args:
            name: What jobs call it.
            at: Its centre (m).
            size: Its length, width and height (m).
            yaw: Its rotation about z (rad).
            mass: Its mass in the simulator (kg).
        """
        return self._add("objects", name, at, size, yaw=yaw, mass=mass)

    def obstacle(
        self, name: str, at: Sequence[float], size: Sequence[float], *, yaw: float = 0.0
    ) -> Self:
        """Add a fixed box, which the arms keep clear of and which objects may lie on.

        Args:
            name: What errors call it.
            at: Its centre (m).
            size: Its length, width and height (m).
            yaw: Its rotation about z (rad).
        """
        return self._add("obstacles", name, at, size, yaw=yaw)

    def bin(self, name: str, at: Sequence[float], size: Sequence[float]) -> Self:
        """Add an open box to drop objects into.

        Args:
            name: What jobs call it.
            at: The middle of its bottom (m).
            size: Its length, width and height, measured inside (m).
        """
        return self._add("bins", name, at, size)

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
        """Add the job of picking an object. With neither `into` nor `to`, the arm keeps it.

        Args:
            name: An object of this task.
            into: A bin, or several of which any will do.
            to: Where to set the object's centre down (m).
            limb: The arm that picks. By default, the one with which the task ends soonest.
            hand_to: The arm that takes the object over and delivers it.
            carry: Two arms that take a long box by its ends.
        """
        picked = pick_name("object", name, [each.name for each in self._scene.objects])
        bins = [each.name for each in self._scene.bins]
        wanted_bins = [into] if isinstance(into, str) else into
        job = {
            "pick": picked,
            "into": [pick_name("bin", wanted, bins) for wanted in wanted_bins],
            "to": None if to is None else finite_numbers("to", to, 3),
            "limb": limb,
            "hand_to": hand_to,
            "carry": carry,
        }
        if any(isinstance(other, PickJob) and other.pick == picked for other in self._jobs):
            raise BadInput(f"another job picks {name}: give each object one job")
        self._jobs.append(checked(PickJob, job))
        return self

    def move(self, goals: Mapping[str, Mapping[str, Any]]) -> Self:
        """Add a job in which several arms start and finish together. All of them move, or none.

        Args:
            goals: Each arm's goal, with the keywords of `Robot.move` except `cost` and `limb`:
                `{"left": {"xyz": (0.2, 0.1, 0.1)}, "right": {"joints": home}}`.
        """
        for goal in goals.values():
            if isinstance(goal, Mapping):  # `add_move` refuses anything else.
                for key in goal:
                    pick_name("keyword", str(key), _GOAL_KEYS)
        add_move(self, goals)
        return self

    def _add(
        self, group: str, name: str, at: Sequence[float], size: Sequence[float], **more: object
    ) -> Self:
        """Add something to the scene's "objects", "obstacles" or "bins"."""
        at, size = finite_numbers("at", at, 3), finite_numbers("size", size, 3)
        if group == "objects" and (bottom := at[2] - size[2] / 2) < self._floor - _FLOOR_TOLERANCE:
            cause = "it would be sunk into the floor: give its centre, or the floor's height"
            raise BadInput(cause, value=bottom, limit=self._floor)
        fields = {"name": name, "centre": at, "size": size, **more}
        item = checked(Bin, fields) if group == "bins" else checked(SceneObject, fields)
        items = (*getattr(self._scene, group), item)
        self._scene = checked(Scene, dict(self._scene) | {group: items})
        return self


def add_move(task: Task, goals: Mapping[str, Mapping[str, Any]]) -> None:
    """Like `Task.move`, but a goal may have any field of `Goal`, as a task file's does."""
    task._jobs.append(checked(MoveJob, {"move": goals}))


def scene_of(task: Task) -> dict[str, Any]:
    """Give a task's `Scene` as plain data. It has a floor only if it has objects."""
    floor = task._floor if task._scene.objects else None
    return checked(Scene, dict(task._scene) | {"floor": floor}).model_dump()


def spec_of(task: Task, robot: RobotModel) -> TaskSpec:
    """Give a task in the form that the master plans.

    Raises:
        BadInput: The task has no jobs, or names an arm that the robot lacks.
    """
    if not task._jobs:
        raise BadInput("the task has no jobs: add a pick or a move")
    fields = {"scene": scene_of(task), "jobs": task._jobs, "retries": task._retries}
    return checked(TaskSpec, fields).for_robot(require_arms(robot))
