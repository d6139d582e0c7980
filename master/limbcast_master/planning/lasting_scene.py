"""The master's one scene, which lasts from one command and task to the next.

The scene is kept in the world frame. For arms on a table, that is the global frame. A walker moves
through the world, and takes its global frame along. Lengths are in metres.
"""

from collections.abc import Callable, Collection, Iterable
from typing import TypeVar

import numpy as np

from limbcast_shared.collision.shapes import Box, box_of, floor_box
from limbcast_shared.errors import BadInput, pick_name
from limbcast_shared.model.scene import MAX_SCENE_ITEMS, Bin, Scene, SceneObject
from limbcast_shared.transforms import Array
from limbcast_shared.validation import checked

_Item = TypeVar("_Item", SceneObject, Bin)


class LastingScene:
    """The objects, obstacles, bins and floor that the master knows of.

    An object stays listed while an arm holds it, at the place from which it was taken. Only the
    arm knows that it holds it.

    Attributes:
        contents: What is in the scene, in the world frame. Change it only through the methods.
        revision: Rises with each change of the contents.
        global_from_world: Gives the transform from the world frame to the global one, as it is now.
    """

    def __init__(self) -> None:
        self.contents = Scene()
        self.revision = 0
        self.global_from_world: Callable[[], Array] = lambda: np.eye(4)
        # The items that users have put in themselves, and not through a task. Each name is in lower
        # case, and maps to the revision that its last edit made.
        self._own_items: dict[str, int] = {}
        self._own_floor: float | None = None
        self._floor_revision = 0

    def with_task(self, task_scene: Scene) -> Scene:
        """Give the contents as they would be with a task's scene added. Nothing is changed.

        A task says what is true now. So besides the items with the same names, it replaces what
        earlier tasks have left in the places of its own objects. If there are too many items, the
        oldest that tasks have left are forgotten.

        Raises:
            BadInput: The scene would still have too many items of one kind.
        """
        boxes = [box_of(each) for each in task_scene.objects]
        displaced = [
            each.name
            for each in self._left_by_tasks(self.contents.objects)
            if any(_overlaps(each, box) for box in boxes)
        ]
        kept = _without(self.contents, [*task_scene.names(), *displaced])
        forgotten = [
            *self._oldest_surplus(kept.objects, task_scene.objects),
            *self._oldest_surplus(kept.obstacles, task_scene.obstacles),
            *self._oldest_surplus(kept.bins, task_scene.bins),
        ]
        return _joined(_without(kept, forgotten), task_scene)

    def add(self, scene: Scene, *, from_task: bool = False) -> None:
        """Add the items of a scene, in place of any with the same names, and take over its floor.

        Args:
            scene: What to add, in the world frame.
            from_task: Whether it is a task's scene, which is added as `with_task` describes.

        Raises:
            BadInput: The scene would have too many items of one kind. It stays as it was.
        """
        if from_task:
            self._set(self.with_task(scene))
            return
        self._set(_joined(_without(self.contents, scene.names()), scene))
        self._own_items |= {name.casefold(): self.revision for name in scene.names()}
        if scene.floor is not None:
            self._own_floor, self._floor_revision = scene.floor, self.revision

    def move_object(self, moved: SceneObject) -> None:
        """Note where an object lies now. If it has been removed from the scene, it stays so."""
        objects = [moved if each.name == moved.name else each for each in self.contents.objects]
        self._set(self.contents.model_copy(update={"objects": tuple(objects)}))

    def find_object(self, name: str) -> SceneObject | None:
        """Give the object that has exactly this name, if there is one."""
        return next((each for each in self.contents.objects if each.name == name), None)

    def remove(self, names: Iterable[str]) -> None:
        """Remove items by their names, in any letter case.

        Raises:
            BadInput: A name is unknown. Nothing is removed.
        """
        known = [pick_name("scene item", name, self.contents.names()) for name in names]
        self._set(_without(self.contents, known))

    def clear(self, *, only_from_tasks: bool = False, keeping: Collection[str] = ()) -> None:
        """Remove the floor and all items, or only what tasks have brought, except those named."""
        kept_names = {name.casefold() for name in keeping}
        if only_from_tasks:
            kept_names.update(self._own_items)
        else:
            self._own_floor = None
        removed = [name for name in self.contents.names() if name.casefold() not in kept_names]
        self._set(_without(self.contents, removed).model_copy(update={"floor": self._own_floor}))

    def boxes(self, ignoring: Collection[str] = (), edited_after: int | None = None) -> list[Box]:
        """Give the shapes of the items and the floor, in the global frame.

        Args:
            ignoring: The names of objects to leave out.
            edited_after: If given, only what users have added or moved since this revision.
        """
        scene = self.contents
        if edited_after is not None:
            edits = self._own_items
            older = [n for n in scene.names() if edits.get(n.casefold(), 0) <= edited_after]
            floor = scene.floor if self._floor_revision > edited_after else None
            scene = _without(scene, older).model_copy(update={"floor": floor})
        global_from_world = self.global_from_world()
        return [box.transformed(global_from_world) for box in boxes_of(scene, ignoring)]

    def _set(self, contents: Scene) -> None:
        self.contents = contents
        for name in self._own_items.keys() - map(str.casefold, contents.names()):
            del self._own_items[name]
        self.revision += 1

    def _left_by_tasks(self, items: Iterable[_Item]) -> list[_Item]:
        return [each for each in items if each.name.casefold() not in self._own_items]

    def _oldest_surplus(self, present: Collection[_Item], added: Collection[_Item]) -> list[str]:
        """Name the oldest items from tasks that must go, to make room for the `added` ones."""
        surplus = max(len(present) + len(added) - MAX_SCENE_ITEMS, 0)
        return [each.name for each in self._left_by_tasks(present)[:surplus]]


def boxes_of(scene: Scene, ignoring: Collection[str] = ()) -> list[Box]:
    """Give the shapes of a scene's fixtures, floor and objects, except the objects `ignoring`."""
    objects = [each for each in scene.objects if each.name not in ignoring]
    floor = [] if scene.floor is None else [floor_box(scene.floor)]
    return [*map(box_of, [*objects, *scene.fixtures()]), *floor]


def _overlaps(scene_object: SceneObject, box: Box) -> bool:
    """Tell whether the largest ball inside an object reaches clearly into a box."""
    radius, tolerance = min(scene_object.size) / 2, 0.1  # Things that only touch do not overlap.
    return bool(box.distances(np.array(scene_object.centre)) < radius * (1 - tolerance))


def _without(scene: Scene, names: Iterable[str]) -> Scene:
    unwanted = {name.casefold() for name in names}

    def kept(items: Iterable[_Item]) -> tuple[_Item, ...]:
        return tuple(each for each in items if each.name.casefold() not in unwanted)

    groups = {"objects": kept(scene.objects), "obstacles": kept(scene.obstacles)}
    return scene.model_copy(update={**groups, "bins": kept(scene.bins)})


def _joined(old: Scene, new: Scene) -> Scene:
    """Give a scene with the items of both, and with the new floor if there is one."""
    groups = {
        group: getattr(old, group) + getattr(new, group)
        for group in ("objects", "obstacles", "bins")
    }
    for group, items in groups.items():
        if len(items) > MAX_SCENE_ITEMS:
            raise BadInput(
                f"the scene would have {len(items)} {group}, and holds {MAX_SCENE_ITEMS} at most: "
                "remove some with `scene remove` or `scene clear`",
                value=len(items),
                limit=MAX_SCENE_ITEMS,
            )
    return checked(Scene, {**groups, "floor": old.floor if new.floor is None else new.floor})
