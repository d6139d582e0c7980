"""What lies around a cell's arms. The master plans around it, and the simulator builds it."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from limbcast_shared.values import Name, Value

MAX_SCENE_ITEMS = 64
WALL = 0.004
"""The thickness of a bin's walls."""

_Coordinate = Annotated[float, Field(ge=-100, le=100)]
_Extent = Annotated[float, Field(ge=0.001, le=100)]
Place = tuple[_Coordinate, _Coordinate, _Coordinate]
Size = tuple[_Extent, _Extent, _Extent]


class SceneObject(Value):
    """An upright box, or a ball whose size is its diameter three times."""

    name: Name
    centre: Place
    size: Size
    ball: bool = False
    yaw: float = 0.0
    mass: Annotated[float, Field(ge=0.001, le=1000)] = 0.05


class Bin(Value):
    """An open box along the cell's axes."""

    name: Name
    centre: Place
    """The middle of its bottom, inside."""
    size: Size
    """Inside."""

    def walls(self) -> list[SceneObject]:
        """Four sides and the bottom."""
        (x, y, z), (length, width, height) = self.centre, self.size
        ahead, aside, middle = (length + WALL) / 2, (width + WALL) / 2, z + height / 2
        boxes = [
            *(((x + side * ahead, y, middle), (WALL, width, height)) for side in (-1, 1)),
            *(((x, y + side * aside, middle), (length, WALL, height)) for side in (-1, 1)),
            ((x, y, z - WALL / 2), (length, width, WALL)),
        ]
        return [
            SceneObject.model_construct(name=self.name, centre=c, size=size) for c, size in boxes
        ]


class Scene(Value):
    objects: Annotated[tuple[SceneObject, ...], Field(max_length=MAX_SCENE_ITEMS)] = ()
    obstacles: Annotated[tuple[SceneObject, ...], Field(max_length=MAX_SCENE_ITEMS)] = ()
    """They are fixed, and objects may lie on them."""
    bins: Annotated[tuple[Bin, ...], Field(max_length=MAX_SCENE_ITEMS)] = ()
    floor: _Coordinate | None = None
    """Its height."""

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        names = [name.casefold() for name in self.names()]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise ValueError(f"two things are named {twice!r}")
        return self

    def names(self) -> list[str]:
        return [each.name for group in (self.objects, self.obstacles, self.bins) for each in group]

    def fixtures(self) -> list[SceneObject]:
        """All that never moves, but for the floor."""
        return [*self.obstacles, *(wall for each in self.bins for wall in each.walls())]
