"""The files that `teach` writes: positions, or a timed motion."""

import json
import math
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Annotated

from pydantic import Field

from limbcast_shared.robot import Limb
from limbcast_shared.user_files import TomlFile, read_text, write_atomically
from limbcast_shared.values import Name, Value

FORMAT = 1
_MOST_POSITIONS = 5000


@dataclass(frozen=True)
class Lesson:
    rows: list[list[float]]
    times: list[float] | None
    """None if the arm goes from each position to the next in its own time."""


class _Position(Value):
    joints_deg: list[float]
    time_s: float | None = None


class _LessonTable(Value):
    joints: list[Name]
    positions: Annotated[list[_Position], Field(min_length=1, max_length=_MOST_POSITIONS)]


def write_lesson(path: Path, limb: Limb, lesson: Lesson) -> None:
    lines = [
        "# Written by `limbcast teach`. Play it with `limbcast teach FILE --play`.",
        f"format = {FORMAT}",
        f"joints = {json.dumps([joint.name for joint in limb.joints])}",
        "positions = [",
    ]
    for index, row in enumerate(lesson.rows):
        values = [round(value / unit, 3) for value, unit in zip(row, _units(limb), strict=True)]
        time = "" if lesson.times is None else f"time_s = {lesson.times[index]:.3f}, "
        lines.append(f"    {{ {time}joints_deg = {values} }},")
    write_atomically(path, "\n".join([*lines, "]", ""]))


def read_lesson(path: Path, limb: Limb) -> Lesson:
    file = TomlFile(read_text(path), str(path), FORMAT)
    table, names = file.parse(_LessonTable), [joint.name for joint in limb.joints]
    if table.joints != names:
        raise file.error(["joints"], f"taught on another arm: {limb.name} has {', '.join(names)}")
    for index, position in enumerate(table.positions):
        if len(position.joints_deg) != len(names):
            cause = f"give {len(names)} values (decimals take a point, not a comma)"
            raise file.error(["positions", index], cause)
        if (position.time_s is None) != (table.positions[0].time_s is None):
            raise file.error(["positions", index], "give time_s for every position, or for none")
    times = [position.time_s for position in table.positions if position.time_s is not None]
    for index, (before, after) in enumerate(pairwise(times), 1):
        if after <= before:
            raise file.error(["positions", index], "time_s must rise")
    rows = [
        [value * unit for value, unit in zip(position.joints_deg, _units(limb), strict=True)]
        for position in table.positions
    ]
    return Lesson(rows, times if len(times) > 1 else None)


def _units(limb: Limb) -> list[float]:
    return [1e-3 if joint.prismatic else math.radians(1) for joint in limb.joints]
