"""A task's view of the master's lasting scene, in the global frame in which the arms plan."""

import math

from limbcast_master.planning.lasting_scene import LastingScene
from limbcast_shared.model.scene import Scene, SceneObject

# A camera's reports jitter. An object counts as unmoved if it is within these of where the plan
# has it (m and rad).
_PLACE_TOLERANCE = 0.003
_YAW_TOLERANCE = math.radians(5)


class TaskScene:
    """Reads and changes the lasting scene for one task, and notices what others change in it."""

    def __init__(self, lasting: LastingScene) -> None:
        self._lasting = lasting
        self._expected, self._checked_revision = Scene(), lasting.revision

    def read(self) -> Scene:
        """Give the scene as it is now. An object in a tool is listed where it was taken."""
        return self._lasting.contents

    def preview(self, task_scene: Scene) -> Scene:
        """Give the scene as it would be after `add`."""
        return self._lasting.with_task(task_scene)

    def add(self, task_scene: Scene) -> None:
        """Add a task's own objects, obstacles and bins to the scene, for good."""
        self._lasting.add(task_scene, from_task=True)

    def move_object(self, moved: SceneObject) -> None:
        """Note where the task has left an object. This does not count as an edit."""
        self._lasting.move_object(moved)
        objects = [moved if each.name == moved.name else each for each in self._expected.objects]
        self._expected = self._expected.model_copy(update={"objects": tuple(objects)})

    def read_for_planning(self) -> Scene:
        """Give the scene as it is now, and count edits from here on."""
        self._expected, self._checked_revision = self.read(), self._lasting.revision
        return self._expected

    def was_edited(self, held: set[str]) -> bool:
        """Tell whether the scene differs from the plan's, apart from the objects named `held`."""
        if self._checked_revision == self._lasting.revision:
            return False
        scenes = self.read(), self._expected
        fixed, expected_fixed = (({*s.obstacles}, {*s.bins}, s.floor) for s in scenes)
        objects, expected = ({o.name: o for o in s.objects if o.name not in held} for s in scenes)
        if fixed != expected_fixed or objects.keys() != expected.keys():
            return True
        if any(_has_moved(objects[name], expected[name]) for name in objects):
            return True
        self._checked_revision = self._lasting.revision
        return False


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
