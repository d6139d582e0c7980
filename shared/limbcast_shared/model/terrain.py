"""A terrain: the boxes that stand on the simulator's floor, for a walker to cross.

Units are metres and radians. Positions are in the world's coordinate frame, whose origin is on the
floor where the robot starts, facing +x. Only the simulator and the browser view know the terrain.
The master and the slaves have to feel it.
"""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from limbcast_shared import transforms as tf
from limbcast_shared.model.scene import Place, Size
from limbcast_shared.transforms import Array
from limbcast_shared.validation import Value, Vector

MAX_BOXES = 2000
"""The most boxes that a terrain may have."""


class TerrainBox(Value):
    """A fixed box. It may overlap others, and reach below the floor."""

    centre: Place
    size: Size
    rpy: Vector = (0.0, 0.0, 0.0)
    """Its roll, pitch and yaw."""

    @property
    def world_from_box(self) -> Array:
        """Its pose, as a transform."""
        return tf.from_xyz_rpy(self.centre, self.rpy)

    @property
    def upper_bounds(self) -> Array:
        """The largest x, y and z that it reaches."""
        return np.asarray(self.centre + np.abs(self.world_from_box[:3, :3]) @ self.size / 2)

    def top_at(self, x: float, y: float) -> float | None:
        """Give the height of its upper surface above a point of the floor, if it is there."""
        # The box is the space between three pairs of parallel faces. Each pair holds a stretch of
        # the vertical line through the point, and the box holds what the three have in common.
        box_from_world = tf.inverse(self.world_from_box)
        line_start = tf.transform_points(box_from_world, (x, y, 0))
        bottom, top = -math.inf, math.inf
        for start, slope, length in zip(line_start, box_from_world[:3, 2], self.size, strict=True):
            if abs(slope) > 1e-9:
                lower, upper = sorted((side * length / 2 - start) / slope for side in (-1, 1))
                bottom, top = max(bottom, lower), min(top, upper)
            elif abs(start) > length / 2:
                return None
        return float(top) if bottom <= top else None


class Terrain(Value):
    """Boxes on an endless floor. With none, it is the flat floor."""

    boxes: Annotated[tuple[TerrainBox, ...], Field(max_length=MAX_BOXES)] = ()

    def __add__(self, other: "Terrain") -> "Terrain":
        """Give the terrain that has the boxes of both."""
        return Terrain(boxes=self.boxes + other.boxes)

    @property
    def far_end(self) -> float:
        """The largest x that any box reaches, or zero if there is none ahead."""
        return max([0.0, *(float(box.upper_bounds[0]) for box in self.boxes)])

    def height_at(self, x: float, y: float) -> float:
        """Give the height of the highest surface above a point of the floor."""
        nearby = (
            box
            for box in self.boxes
            if math.dist(box.centre[:2], (x, y)) <= math.hypot(*box.size) / 2
        )
        return max([0.0, *(top for box in nearby if (top := box.top_at(x, y)) is not None)])

    def moved(self, x: float = 0.0, y: float = 0.0, yaw: float = 0.0) -> "Terrain":
        """Give a copy that is turned by `yaw` about the origin, and then shifted by `x` and `y`."""
        new_from_old = tf.from_xyz_rpy((x, y, 0), (0, 0, yaw))
        boxes = []
        for box in self.boxes:
            centre = tf.transform_points(new_from_old, box.centre).tolist()
            rpy = np.add(box.rpy, (0, 0, yaw)).tolist()
            boxes.append(TerrainBox(centre=centre, size=box.size, rpy=rpy))
        return Terrain(boxes=tuple(boxes))


FLAT = Terrain()
"""The bare floor."""
