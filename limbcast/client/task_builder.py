"""`Task`, with which users describe a scene and the jobs that arms are to do in it.

The functions at the end are for limbcast's own programs. They are not methods, so that users see
only the public API on a `Task`.
"""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Self

from limbcast_shared.errors import BadInput, pick_name
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.model.scene import Scene
from limbcast_shared.model.task import TaskSpec
from limbcast_shared.model.task_builder import SceneGroup, TaskBuilder, global_from_field
from limbcast_shared.validation import checked, finite_number, finite_numbers

SETTLING_TIME = 0.5
"""Seconds to wait after a task before measuring, so that its last object has come to rest."""
# The keywords that a goal in `Task.move` may have.
_GOAL_KEYS = "xyz", "rpy", "joints", "approach", "roll", "linear", "speed", "tool_speed", "branch"


class Task:
    """Objects, bins and obstacles, and jobs for the arms. `Robot.run` carries it out.

    Positions are in the global coordinate frame, and units are SI. Each method that adds something
    returns the task, so calls can be chained, and raises `BadInput` if an argument is wrong.
    """

    def __init__(self, *, floor: float = 0.0, retries: int = 2) -> None:
        """Make an empty task.

        Args:
            floor: The height of the floor or the table (m). A task without objects has no floor.
            retries: How often a job is tried again after a miss or a drop.
        """
        self._builder = TaskBuilder(finite_number("floor", floor), retries)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Task":
        """Read a task file.

        Args:
            path: The file, which is in millimetres and degrees.

        Returns:
            The task, to which more may be added.
        """
        from limbcast_shared.files.task_file import read_task

        task = cls()
        task._builder = read_task(Path(path))
        return task

    @staticmethod
    def from_field(place: Sequence[float], robot: Sequence[float]) -> tuple[float, float, float]:
        """Convert a position on a playing field to the global coordinate frame of a robot on it.

        Args:
            place: The position's x, y and z on the field (m).
            robot: The robot's x and y (m) and its heading (rad) on the field.

        Returns:
            The position's x, y and z as the robot sees it (m).
        """
        return global_from_field(
            finite_numbers("place", place, 3), finite_numbers("robot", robot, 3)
        )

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
        onto: str | None = None,
        limb: str | None = None,
        hand_to: str | None = None,
        carry: Sequence[str] | None = None,
    ) -> Self:
        """Add the job of picking an object. With no `into`, `to` or `onto`, the arm keeps it.

        Args:
            name: An object of this task.
            into: A bin, or several of which any will do.
            to: Where to set the object's centre down (m).
            onto: A box or an obstacle of this task to set it on. If another job moves that box,
                that job is done first.
            limb: The arm that picks. By default, the one with which the task ends soonest.
            hand_to: The arm that takes the object over and delivers it.
            carry: Two arms that take a long box by its ends.
        """
        place = None if to is None else finite_numbers("to", to, 3)
        self._builder.add_pick(
            name, into, to=place, onto=onto, limb=limb, hand_to=hand_to, carry=carry
        )
        return self

    def move(self, goals: Mapping[str, Mapping[str, Any]]) -> Self:
        """Add a job in which several arms start and finish together. All of them move, or none.

        Args:
            goals: Each arm's goal, with the keywords of `Robot.move` except `cost` and `limb`:
                `{"left": {"xyz": (0.2, 0.1, 0.1)}, "right": {"joints": home}}`.
        """
        for goal in goals.values():
            if isinstance(goal, Mapping):  # The builder refuses anything else.
                for key in goal:
                    pick_name("keyword", str(key), _GOAL_KEYS)
        self._builder.add_move(goals)
        return self

    def _add(
        self,
        group: SceneGroup,
        name: str,
        at: Sequence[float],
        size: Sequence[float],
        **more: object,
    ) -> Self:
        at, size = finite_numbers("at", at, 3), finite_numbers("size", size, 3)
        self._builder.add_to_scene(group, name, at, size, **more)
        return self


def scene_of(task: Task) -> dict[str, Any]:
    """Give a task's `Scene` as plain data. It has a floor only if it has objects."""
    floor = task._builder.floor if task._builder.scene.objects else None
    return checked(Scene, dict(task._builder.scene) | {"floor": floor}).model_dump()


def spec_of(task: Task, robot: RobotModel) -> TaskSpec:
    """Give a task in the form that the master plans.

    Raises:
        BadInput: The task has no jobs, or names an arm that the robot lacks.
    """
    if not task._builder.jobs:
        raise BadInput("the task has no jobs: add a pick or a move")
    fields = {"scene": scene_of(task), "jobs": task._builder.jobs, "retries": task._builder.retries}
    return checked(TaskSpec, fields).for_robot(robot.require_arms())
