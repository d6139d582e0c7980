"""The commands `scene` and `edit_scene`, with which clients read and change the lasting scene.

They move nothing, so they also work while a fault is latched. An edit that blocks a motion under
way stops that motion: see `scene_guard.py`.
"""

from typing import Annotated, Literal

from pydantic import Field

from limbcast_master.manipulation.held_objects import HeldObjects
from limbcast_master.planning.interface import Handler, Request, Result
from limbcast_master.planning.lasting_scene import LastingScene
from limbcast_shared.errors import BadInput, Refused
from limbcast_shared.model.scene import MAX_SCENE_ITEMS, Scene
from limbcast_shared.protocol.description import describe_scene
from limbcast_shared.validation import Name, Value


class _EditArguments(Value):
    """Exactly one of these is given.

    Attributes:
        add: Items and a floor, which replace any with the same names.
        remove: The names of items to remove.
        clear: Remove "all", or only what "tasks" have brought. Held objects stay.
    """

    add: Scene | None = None
    remove: Annotated[tuple[Name, ...], Field(max_length=3 * MAX_SCENE_ITEMS)] | None = None
    clear: Literal["all", "tasks"] | None = None


class SceneCommands:
    """Answers the commands about the scene.

    Args:
        scene: The master's scene.
        held_objects: The record of what the arms hold.

    Attributes:
        handlers: Its commands, by name.
    """

    def __init__(self, scene: LastingScene, held_objects: HeldObjects) -> None:
        self._scene, self._held_objects = scene, held_objects
        self.handlers = {
            "scene": Handler(self._read, moves=False),
            "edit_scene": Handler(self._edit, moves=False),
        }

    def _read(self, _: Request) -> Result:
        description = describe_scene(self._held_objects.present_scene())
        for item in description["objects"]:
            item["held_by"] = self._holders(item["name"])
        return description

    def _edit(self, request: Request) -> Result:
        edit = request.parse(_EditArguments)
        if [edit.add, edit.remove, edit.clear].count(None) != 2:
            raise BadInput("give one of add, remove and clear")
        held = [each.name for each in self._scene.contents.objects if self._holders(each.name)]
        if edit.add is not None:
            self._scene.add(edit.add)
        elif edit.remove is not None:
            for name in held:
                if name.casefold() in map(str.casefold, edit.remove):
                    arm = self._holders(name)[0]
                    raise Refused(f"{arm} holds {name}: `release` it first", limb=arm)
            self._scene.remove(edit.remove)
        else:
            self._scene.clear(only_from_tasks=edit.clear == "tasks", keeping=held)
        return {}

    def _holders(self, name: str) -> list[str]:
        return self._held_objects.holders(name)
