"""Reads terrain files: boxes on the simulator's floor, as TOML. See docs/terrain.md.

    format = 1

    [[boxes]]
    at_mm = [600, 0, 20]
    size_mm = [200, 800, 40]

The file has millimetres and degrees, which are converted to the model's SI units as they are read.
"""

import math
from os import PathLike
from pathlib import Path
from typing import Annotated

from pydantic import Field

from limbcast_shared.errors import BadInput, pick_name
from limbcast_shared.files.robot.schema import metres
from limbcast_shared.files.text_files import read_text
from limbcast_shared.files.toml_file import TomlFile
from limbcast_shared.model.terrain import FLAT, MAX_BOXES, Terrain, TerrainBox
from limbcast_shared.model.terrain_generators import BUILT_IN
from limbcast_shared.validation import Value, Vector

FORMAT = 1
SMALLEST_EXTENT_MM = 1
"""A box that is thinner than this is refused, as its size was probably typed in metres."""

_Coordinate = Annotated[float, Field(ge=-100_000, le=100_000)]
_Extent = Annotated[float, Field(gt=0, le=100_000)]


class _BoxTable(Value):
    """One of the `[[boxes]]`: its centre, its edge lengths, and its roll, pitch and yaw."""

    at_mm: tuple[_Coordinate, _Coordinate, _Coordinate]
    size_mm: tuple[_Extent, _Extent, _Extent]
    rpy_deg: Vector = (0, 0, 0)


class _TerrainTable(Value):
    """A whole terrain file."""

    boxes: Annotated[list[_BoxTable], Field(max_length=MAX_BOXES)] = []


def load_terrain(terrain: str | PathLike[str] | None) -> Terrain:
    """Give a built-in terrain by its name, a file's by its path, or the flat floor for None.

    Raises:
        BadInput: There is no such terrain, or its file has a mistake. The message names the line.
    """
    if terrain is None:
        return FLAT
    if not isinstance(terrain, str | PathLike):
        raise BadInput(f"a terrain is a name or a file's path, not {terrain!r}")
    path = Path(terrain)
    if path.suffix or len(path.parts) > 1 or path.is_file():
        return parse_terrain(read_text(path), str(path))
    return BUILT_IN[pick_name("terrain", str(terrain), BUILT_IN)]()


def parse_terrain(text: str, source: str = "terrain file") -> Terrain:
    """Read the text of a terrain file, which errors will call `source`."""
    file = TomlFile(text, source, FORMAT)
    if isinstance(file.data.get("boxes"), dict):
        raise file.error(["boxes"], "write [[boxes]] above each box, with double brackets")
    boxes = []
    for index, box in enumerate(file.parse(_TerrainTable).boxes):
        if min(box.size_mm) < SMALLEST_EXTENT_MM:
            cause = f"a side is shorter than {SMALLEST_EXTENT_MM} mm: give millimetres, not metres"
            raise file.error(["boxes", index, "size_mm"], cause)
        roll, pitch, yaw = map(math.radians, box.rpy_deg)
        centre, size = metres(box.at_mm), metres(box.size_mm)
        boxes.append(TerrainBox(centre=centre, size=size, rpy=(roll, pitch, yaw)))
        if boxes[-1].upper_bounds[2] <= 0:
            cause = "the whole box is under the floor, which is at z = 0 and has no holes"
            raise file.error(["boxes", index, "at_mm"], cause)
    return Terrain(boxes=tuple(boxes))
