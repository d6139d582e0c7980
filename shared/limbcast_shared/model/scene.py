"""The scene: the objects, obstacles and bins around a robot's arms.

The master plans around it, and the simulator builds it. Units are metres, radians and kilograms,
and positions are in the global coordinate frame.
"""

import cmath
from typing import Annotated, Self

from pydantic import Field, model_validator

from limbcast_shared.validation import Name, Value

MAX_SCENE_ITEMS = 64
"""The most objects that a scene may have, and likewise obstacles and bins."""
BIN_WALL_THICKNESS = 0.004
"""The thickness (m) of a bin's sides and bottom."""

_Coordinate = Annotated[float, Field(ge=-100, le=100)]
_Extent = Annotated[float, Field(ge=0.001, le=100)]
Place = tuple[_Coordinate, _Coordinate, _Coordinate]
"""A position x, y, z."""
Size = tuple[_Extent, _Extent, _Extent]
"""A length, a width and a height."""


class SceneObject(Value):
    """An upright box or, if `ball` is set, a ball. All three sizes of a ball are its diameter."""

    name: Name
    centre: Place
    size: Size
    ball: bool = False
    yaw: float = 0.0
    """How far it is turned about the vertical axis."""
    mass: Annotated[float, Field(ge=0.001, le=1000)] = 0.05


class Bin(Value):
    """A box that is open at the top."""

    name: Name
    centre: Place
    """The middle of its bottom, inside."""
    size: Size
    """The size of its inside."""
    yaw: Annotated[float, Field(exclude=True)] = 0.0
    """How far it is turned about the vertical axis. Users' bins lie along the global axes, so this
    is in no message. A bin is turned only as a walker sees it after turning."""

    def point_at(self, x: float, y: float, z: float) -> Place:
        """Give the global position of a point that is measured from `centre`, along the sides."""
        turned = complex(x, y) * cmath.rect(1, self.yaw)
        return self.centre[0] + turned.real, self.centre[1] + turned.imag, self.centre[2] + z

    def walls(self) -> list[SceneObject]:
        """Give its four sides and its bottom as boxes, each with the bin's name."""
        length, width, height = self.size
        thickness, middle_z = BIN_WALL_THICKNESS, height / 2
        boxes = [
            ((-(length + thickness) / 2, 0, middle_z), (thickness, width, height)),
            (((length + thickness) / 2, 0, middle_z), (thickness, width, height)),
            ((0, -(width + thickness) / 2, middle_z), (length, thickness, height)),
            ((0, (width + thickness) / 2, middle_z), (length, thickness, height)),
            ((0, 0, -thickness / 2), (length, width, thickness)),
        ]
        # `model_construct` skips validation, as a wall may lie just outside the range of a `Place`.
        return [
            SceneObject.model_construct(
                name=self.name, centre=self.point_at(*centre), size=size, yaw=self.yaw
            )
            for centre, size in boxes
        ]


class Scene(Value):
    """Everything around the arms. No two of its items share a name."""

    objects: Annotated[tuple[SceneObject, ...], Field(max_length=MAX_SCENE_ITEMS)] = ()
    """The loose things, which arms can pick up."""
    obstacles: Annotated[tuple[SceneObject, ...], Field(max_length=MAX_SCENE_ITEMS)] = ()
    """The fixed things. Objects may lie on them."""
    bins: Annotated[tuple[Bin, ...], Field(max_length=MAX_SCENE_ITEMS)] = ()
    floor: _Coordinate | None = None
    """The height of the floor, if there is one."""

    @model_validator(mode="after")
    def _check_names_differ(self) -> Self:
        names = [name.casefold() for name in self.names()]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise ValueError(f"two things are named {twice!r}")
        return self

    def names(self) -> list[str]:
        """List the names of all objects, obstacles and bins."""
        return [each.name for group in (self.objects, self.obstacles, self.bins) for each in group]

    def fixtures(self) -> list[SceneObject]:
        """List what never moves, apart from the floor: the obstacles and the bins' walls."""
        return [*self.obstacles, *(wall for each in self.bins for wall in each.walls())]
