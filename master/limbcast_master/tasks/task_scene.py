"""A task's view of the master's lasting scene, in the global frame in which the arms plan."""

import math
from collections.abc import Collection, Iterable
from typing import TypeVar

import numpy as np

from limbcast_master.planning.lasting_scene import LastingScene
from limbcast_master.tasks.plan import Step
from limbcast_shared import transforms as tf
from limbcast_shared.collision.shapes import pose_of
from limbcast_shared.model.scene import Bin, Scene, SceneObject
from limbcast_shared.transforms import Array

_Item = TypeVar("_Item", SceneObject, Bin)

# A camera's reports jitter. An object counts as unmoved if it is within these of where the plan
# has it (m and rad).
_PLACE_TOLERANCE = 0.003
_YAW_TOLERANCE = math.radians(5)
_NEAR = 0.05  # An edit that is farther than this (m) from what the arms will do leaves their plan.


class TaskScene:
    """Reads and changes the lasting scene for one task, and notices what others change in it.

    Attributes:
        global_from_world: The transform for this task, during which a walker stands still. It
            leaves out the body's tilt, so that what stands upright in the world does so here too.
    """

    def __init__(self, lasting: LastingScene) -> None:
        self._lasting = lasting
        self._expected, self._checked_revision = Scene(), lasting.revision
        body = tf.inverse(lasting.global_from_world())
        self._world_from_global = tf.from_xyz_rpy(body[:3, 3], (0, 0, tf.to_rpy(body)[2]))
        self.global_from_world = tf.inverse(self._world_from_global)
        # Each object that this task has moved, in both frames. Converting it back would round it.
        self._moved: dict[SceneObject, SceneObject] = {}

    def read(self) -> Scene:
        """Give the scene as it is now. An object in a tool is listed where it was taken."""
        contents = self._lasting.contents
        scene = transform_scene(contents, self.global_from_world)
        objects = tuple(map(self._moved.get, contents.objects, scene.objects))
        return scene.model_copy(update={"objects": objects})

    def preview(self, task_scene: Scene) -> Scene:
        """Give the scene as it would be after `add`."""
        merged = self._lasting.with_task(transform_scene(task_scene, self._world_from_global))
        return transform_scene(merged, self.global_from_world)

    def add(self, task_scene: Scene) -> None:
        """Add a task's own objects, obstacles and bins to the scene, for good."""
        self._lasting.add(transform_scene(task_scene, self._world_from_global), from_task=True)

    def move_object(self, moved: SceneObject) -> None:
        """Note where the task has left an object. This does not count as an edit."""
        in_world = _transform_item(moved, self._world_from_global)
        self._moved[in_world] = moved
        self._lasting.move_object(in_world)
        objects = [moved if each.name == moved.name else each for each in self._expected.objects]
        self._expected = self._expected.model_copy(update={"objects": tuple(objects)})

    def read_for_planning(self) -> Scene:
        """Give the scene as it is now, and count edits from here on."""
        self._expected, self._checked_revision = self.read(), self._lasting.revision
        return self._expected

    def edit_affects(self, steps: Iterable[Step], held: Collection[str]) -> bool:
        """Tell whether the scene has changed near any of some steps, since it was planned with.

        Args:
            steps: The steps that are left. What a step takes, or puts something on or into, is
                near it too.
            held: The names of the objects in tools, whose places in the scene mean nothing.
        """
        if self._checked_revision == self._lasting.revision:
            return False
        self._checked_revision, scene = self._lasting.revision, self.read()
        if scene.floor != self._expected.floor:
            return True
        changed = [
            *_solids_missing_from(self._expected, scene, held),
            *_solids_missing_from(scene, self._expected, held),
        ]
        bounds = [corners for step in steps for corners in step.bounds]
        return any(_is_near(solid, *corners) for solid in changed for corners in bounds)


def transform_scene(scene: Scene, new_from_old: Array) -> Scene:
    """Give a scene in another coordinate frame, whose z axis must point the same way."""
    groups = {
        group: tuple(_transform_item(each, new_from_old) for each in getattr(scene, group))
        for group in ("objects", "obstacles", "bins")
    }
    floor = None if scene.floor is None else scene.floor + float(new_from_old[2, 3])
    return scene.model_copy(update={**groups, "floor": floor})


def _transform_item(item: _Item, new_from_old: Array) -> _Item:
    centre = tuple(tf.transform_points(new_from_old, item.centre).tolist())
    turn = math.atan2(new_from_old[1, 0], new_from_old[0, 0])
    return item.model_copy(update={"centre": centre, "yaw": item.yaw + turn})


def _solids_missing_from(other: Scene, scene: Scene, held: Collection[str]) -> list[SceneObject]:
    """Give a scene's objects and fixtures that another scene lacks, or has in another place."""
    counterparts = {each.name: each for each in other.objects}
    objects = [
        each
        for each in scene.objects
        if each.name not in counterparts or _has_moved(each, counterparts[each.name])
    ]
    fixtures = set(scene.fixtures()) - set(other.fixtures())
    return [each for each in (*objects, *fixtures) if each.name not in held]


def _is_near(solid: SceneObject, lower: Array, upper: Array) -> bool:
    """Tell whether a solid may be within `_NEAR` of the axis-aligned box with these corners."""
    reach = np.abs(pose_of(solid)[:3, :3]) @ solid.size / 2 + _NEAR
    return bool((solid.centre + reach > lower).all() and (solid.centre - reach < upper).all())


def _has_moved(one: SceneObject, other: SceneObject) -> bool:
    """Tell whether two descriptions of an object differ by more than a camera's jitter."""
    # A box looks the same after half a turn, and after a quarter if its top is square.
    period = math.pi / 2 if math.isclose(*one.size[:2]) else math.pi
    turn = 0.0 if one.ball else math.remainder(one.yaw - other.yaw, period)
    return (
        one.ball != other.ball
        or math.dist(one.size, other.size) > _PLACE_TOLERANCE
        or math.dist(one.centre, other.centre) > _PLACE_TOLERANCE
        or abs(turn) > _YAW_TOLERANCE
    )
