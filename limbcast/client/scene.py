"""`robot.scene`: the obstacles and objects that the master keeps the arms clear of."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NotRequired, Self, TypedDict, cast

from limbcast.client.channel import Channel
from limbcast.client.robot_base import RobotBase
from limbcast_shared.errors import BadInput
from limbcast_shared.validation import finite_number, finite_numbers

if TYPE_CHECKING:
    from limbcast.client.task_builder import Task


class SceneItem(TypedDict):
    """An object, an obstacle or a bin. A bin has only the first three keys.

    Attributes:
        name: What errors and tasks call it.
        centre: Its centre, or the middle of a bin's bottom (m).
        size: Its length, width and height (m).
        ball: Whether it is a ball, and not an upright box.
        yaw: How far it is turned about the vertical (rad).
        mass: Its mass (kg).
        held_by: The arms that hold it. Only an object has this key.
    """

    name: str
    centre: list[float]
    size: list[float]
    ball: NotRequired[bool]
    yaw: NotRequired[float]
    mass: NotRequired[float]
    held_by: NotRequired[list[str]]


class SceneDescription(TypedDict):
    """What `robot.scene.describe` returns. `floor` is a height (m), if there is a floor."""

    objects: list[SceneItem]
    obstacles: list[SceneItem]
    bins: list[SceneItem]
    floor: float | None


class RobotScene:
    """What `robot.scene` gives. It lasts as long as the master, and all clients share it.

    Every motion of an arm is checked against the scene, and `move` finds its way round it. A task
    adds its own items. An edit that blocks a motion under way stops that motion.

    Units are SI. Places are in the global frame, or for a walker in the frame of its odometry. An
    item replaces any other with the same name. Each edit returns the scene, so calls can be
    chained, and raises `BadInput` if an argument is wrong or the scene is full.
    """

    def __init__(self, channel: Channel) -> None:
        """Users get this from `robot.scene`. `channel` is the connection to the master."""
        self._channel = channel

    def describe(self) -> SceneDescription:
        """Ask what is in the scene.

        Returns:
            The `objects`, `obstacles` and `bins`, and the height of the `floor` or None. Each item
            has a `name`, a `centre` and a `size`. An object's `held_by` lists who holds it.
        """
        return cast(SceneDescription, self._channel.request("scene"))

    def obstacle(
        self, name: str, at: Sequence[float], size: Sequence[float], *, yaw: float = 0.0
    ) -> Self:
        """Add a fixed box.

        Args:
            name: What errors call it.
            at: Its centre (m).
            size: Its length, width and height (m).
            yaw: Its rotation about z (rad).
        """
        return self._add("obstacles", name, at, size, yaw=finite_number("yaw", yaw))

    def box(
        self,
        name: str,
        at: Sequence[float],
        size: Sequence[float],
        *,
        yaw: float = 0.0,
        mass: float = 0.05,
    ) -> Self:
        """Add an upright box that a tool can take, or say where one lies now.

        Args:
            name: What errors and tasks call it.
            at: Its centre (m).
            size: Its length, width and height (m).
            yaw: Its rotation about z (rad).
            mass: Its mass (kg).
        """
        yaw, mass = finite_number("yaw", yaw), finite_number("mass", mass)
        return self._add("objects", name, at, size, yaw=yaw, mass=mass)

    def ball(self, name: str, at: Sequence[float], diameter: float, *, mass: float = 0.05) -> Self:
        """Add a ball that a tool can take, or say where one lies now.

        Args:
            name: What errors and tasks call it.
            at: Its centre (m).
            diameter: Its diameter (m).
            mass: Its mass (kg).
        """
        size = [finite_number("diameter", diameter)] * 3
        return self._add("objects", name, at, size, ball=True, mass=finite_number("mass", mass))

    def bin(self, name: str, at: Sequence[float], size: Sequence[float]) -> Self:
        """Add an open box.

        Args:
            name: What errors and tasks call it.
            at: The middle of its bottom (m).
            size: Its length, width and height, measured inside (m).
        """
        return self._add("bins", name, at, size)

    def floor(self, height: float = 0.0) -> Self:
        """Add a floor or a table without edges, whose surface is at this height (m)."""
        return self._edit(add={"floor": finite_number("height", height)})

    def add(self, task: "Task") -> Self:
        """Add the objects, obstacles, bins and floor of a task, without doing its jobs."""
        from limbcast.client.task_builder import Task, scene_of

        if not isinstance(task, Task):
            raise BadInput(f"{task!r} is no Task: build one, or read a file with `Task.load`")
        return self._edit(add=scene_of(task))

    def remove(self, *names: str) -> Self:
        """Remove items by their names. If one cannot be removed, none is.

        Raises:
            Refused: An arm holds one of them.
        """
        if not all(isinstance(name, str) for name in names):
            raise BadInput(f"give each name as a string of its own, not {names!r}")
        return self._edit(remove=names)

    def clear(self) -> Self:
        """Remove the floor, and every item that no arm holds."""
        return self._edit(clear="all")

    def _add(
        self, group: str, name: str, at: Sequence[float], size: Sequence[float], **more: object
    ) -> Self:
        from limbcast_shared.model.scene import Bin, SceneObject
        from limbcast_shared.validation import checked

        place = {"centre": finite_numbers("at", at, 3), "size": finite_numbers("size", size, 3)}
        fields = {"name": name, **place, **more}
        item = checked(Bin, fields) if group == "bins" else checked(SceneObject, fields)
        return self._edit(add={group: [item.model_dump()]})

    def _edit(self, **edit: object) -> Self:
        self._channel.request("edit_scene", **edit)
        return self


class SceneMethods(RobotBase):
    """The part of `Robot` that gives access to the scene. A robot without arms has none."""

    @property
    def scene(self) -> RobotScene:
        """The obstacles and objects around the robot. `help(robot.scene)` tells how to edit it."""
        return RobotScene(self._session.channel)
