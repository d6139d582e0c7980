"""Builds a pick-and-place task piece by piece, and checks each piece as it is added.

An error thus points at the piece that is wrong, and not at the whole task. Both task files and the
Python API build their tasks with this. Units are SI.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from limbcast_shared.errors import BadInput, pick_name
from limbcast_shared.model.scene import Bin, Scene, SceneObject
from limbcast_shared.model.task import MoveJob, PickJob, base_name
from limbcast_shared.validation import checked

SceneGroup = Literal["objects", "obstacles", "bins"]

_FLOOR_TOLERANCE = 0.001  # Metres by which an object may reach below the floor.


@dataclass
class TaskBuilder:
    """A task that is being built. Each method raises `BadInput` if its piece does not fit.

    Attributes:
        floor: The height of the floor or the table (m).
        retries: How often a job is tried again after a miss or a drop.
        scene: The objects, obstacles and bins so far, in the global frame.
        jobs: The jobs so far.
    """

    floor: float
    retries: int
    scene: Scene = field(default_factory=Scene)
    jobs: list[PickJob | MoveJob] = field(default_factory=list)

    def add_to_scene(
        self,
        group: SceneGroup,
        name: str,
        centre: Sequence[float],
        size: Sequence[float],
        **more: object,
    ) -> None:
        """Add a `Bin` or a `SceneObject` to the scene.

        Args:
            group: Which of the scene's lists it joins.
            name: Its name.
            centre: Its centre, or for a bin the middle of its bottom (m).
            size: Its length, width and height (m).
            **more: Its other fields, such as `mass`.
        """
        bottom = centre[2] - size[2] / 2
        if group == "objects" and bottom < self.floor - _FLOOR_TOLERANCE:
            cause = "it would be sunk into the floor: give its centre, or the floor's height"
            raise BadInput(cause, value=bottom, limit=self.floor)
        fields = {"name": name, "centre": centre, "size": size, **more}
        item = checked(Bin, fields) if group == "bins" else checked(SceneObject, fields)
        self.scene = checked(Scene, dict(self.scene) | {group: (*getattr(self.scene, group), item)})

    def add_pick(self, name: str, into: str | Sequence[str], **more: object) -> None:
        """Add a `PickJob`.

        Args:
            name: The object to pick.
            into: The name of a bin, or a list of any number of bins to choose from.
            **more: The job's other fields, such as `to` or `limb`.
        """
        picked = pick_name("object", name, [each.name for each in self.scene.objects])
        known_bins = [each.name for each in self.scene.bins]
        wanted_bins = [into] if isinstance(into, str) else into
        bins = [pick_name("bin", wanted, known_bins) for wanted in wanted_bins]
        if any(isinstance(other, PickJob) and other.pick == picked for other in self.jobs):
            raise BadInput(f"another job picks {name}: give each object one job")
        job = checked(PickJob, {"pick": picked, "into": bins, **more})
        onto = job.onto and base_name(self.scene, job.onto)
        self.jobs.append(job.model_copy(update={"onto": onto}))

    def add_move(self, goals: Mapping[str, Mapping[str, Any]]) -> None:
        """Add a `MoveJob`, given as the fields of each arm's `Goal`."""
        self.jobs.append(checked(MoveJob, {"move": goals}))


def global_from_field(place: Sequence[float], robot: Sequence[float]) -> tuple[float, float, float]:
    """Convert a position on a playing field, as in a robot contest, to a robot's global frame.

    Args:
        place: The position's x, y and z on the field (m).
        robot: The robot's x and y (m) and its heading (rad) on the field.
    """
    x, y, heading = place[0] - robot[0], place[1] - robot[1], robot[2]
    cos, sin = math.cos(heading), math.sin(heading)
    return x * cos + y * sin, y * cos - x * sin, place[2]
