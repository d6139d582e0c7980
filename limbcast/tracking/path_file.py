"""Reading a path from a CSV file, however a spreadsheet has saved it."""

import csv
import io
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from limbcast_shared.errors import BadInput, unknown
from limbcast_shared.transforms import Array
from limbcast_shared.user_files import read_text

_FORMAT = 1
_TIME = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3}
_LENGTH = {"mm": 1e-3, "cm": 1e-2, "m": 1.0}
_ANGLE = {"deg": math.pi / 180, "°": math.pi / 180, "degrees": math.pi / 180, "rad": 1.0}
_UNITS = {"time": _TIME} | dict.fromkeys("xyz", _LENGTH)
_UNITS |= dict.fromkeys(("roll", "pitch", "yaw"), _ANGLE)
"""The columns in their usual order. The first unit of each is its default."""
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
_GROUPED = r"[-+]?[1-9]\d{{0,2}}({0}\d{{3}})+({1}\d*)?"
_TYPOGRAPHY = str.maketrans("−–", "--", "\u00a0\u202f'’")
_TINY = 0.01  # Metres. A path that never leaves this far from the origin was meant in metres.


class _Row(NamedTuple):
    number: int
    cells: list[str]

    @property
    def numbers(self) -> int:
        return sum(bool(_NUMBER.fullmatch(cell)) for cell in self.cells)


class _Column(NamedTuple):
    name: str
    place: int
    scale: float


class _Mistake(Exception):
    def __init__(self, row: _Row, cause: object) -> None:
        super().__init__(f"row {row.number}: {cause}")


def read_path(file: Path) -> Array:
    """Rows of time, x, y, z and maybe roll, pitch, yaw, in seconds, metres and radians."""
    text = read_text(file)
    version = re.search(r"^\W*format\W+(\d+)\W*$", text, re.IGNORECASE | re.MULTILINE)
    if version and float(version[1]) > _FORMAT:
        raise BadInput(f"{file}: format {version[1]} needs a newer limbcast: upgrade it")
    try:
        rows = _split(text.translate(_TYPOGRAPHY))
        first = next((i for i, row in enumerate(rows) if row.numbers > 2 or _is_header(row)), None)
        if first is None or len(rows) - first - _is_header(rows[first]) < 2:
            raise BadInput(f"{file} needs two rows or more of time_s, x_mm, y_mm, z_mm")
        header, data = (
            (rows[first], rows[first + 1 :]) if _is_header(rows[first]) else (None, rows[first:])
        )
        if header is None and first and _NUMBER.fullmatch(rows[first - 1].cells[0]):
            raise _Mistake(rows[first - 1], "it needs a number each for time, x, y and z")
        path = _values(data, header)
    except (_Mistake, csv.Error) as mistake:
        raise BadInput(f"{file}, {mistake}") from None
    if 0 < np.abs(path[:, 1:4]).max() < _TINY:
        raise BadInput(f"{file}: give millimetres, or name the columns x_m, y_m and z_m")
    return path


def _split(text: str) -> list[_Row]:
    """The rows that are not empty, cut at the separator that makes the most of them numbers."""

    def cut(lines: str, separator: str) -> list[_Row]:
        if separator == " ":
            lines = re.sub(r"[ \t]+", " ", lines)
        rows = []
        reader = csv.reader(io.StringIO(lines), delimiter=separator, skipinitialspace=True)
        for number, cells in enumerate(reader, 1):
            cells = [re.sub(r"(?<=\d) (?=\d{3}\b)", "", cell.strip()) for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not _is_comment(row := _Row(number, cells)):
                rows.append(row)
        return rows

    def fitting(separator: str) -> int:
        return sum(row.numbers > 2 for row in cut(text[:20_000], separator))

    # Commas come last, as they may be decimal ones.
    separators = [mark for mark in ";\t|" if fitting(mark)] or [" ", ","]
    return cut(
        text, max(separators, key=lambda mark: (fitting(mark), mark == "," and ", " in text))
    )


def _named(cell: str) -> tuple[str, str]:
    """`X [mm]` and `x_mm` are both ("x", "mm")."""
    name, *unit = re.findall(r"[^\W_]+|°", cell.casefold()) or [""]
    words = dict.fromkeys(word for word in unit if word != "in")
    return "time" if name == "t" else name, " ".join(words)


def _is_header(row: _Row) -> bool:
    return sum(_named(cell)[0] in _UNITS for cell in row.cells) > 2


def _is_comment(row: _Row) -> bool:
    """Not so a spreadsheet's #DIV/0! or ####, nor the header that numpy writes."""
    failed = re.fullmatch(r"#+|#[A-ZÀ-Ý/0]+[!?]?", row.cells[0]) and row.numbers
    return row.cells[0].startswith("#") and not failed and not (_is_header(row) and row.cells[3:])


def _columns(header: _Row, data: list[_Row]) -> list[_Column]:
    found: dict[str, _Column] = {}
    names = [_named(cell) for cell in header.cells]
    for place, (name, unit) in enumerate(names):
        if name not in _UNITS:
            cells = (row.cells[place] for row in data if place < len(row.cells))
            if not name or not any(map(_NUMBER.fullmatch, cells)):
                continue  # Notes, or a table's row numbers.
            if place or any(other == "time" for other, _ in names):
                raise _Mistake(header, unknown("column", name, _UNITS))
            name = "time"  # In another language.
        units = _UNITS[name]
        if unit and unit not in units:
            raise _Mistake(header, unknown(f"unit of {name}", unit, units))
        if name in found:
            raise _Mistake(header, f"there are two columns {name}")
        found[name] = _Column(name, place, units[unit or next(iter(units))])
    needed = list(_UNITS)[: 7 if found.keys() & list(_UNITS)[4:] else 4]
    if missing := [name for name in needed if name not in found]:
        raise _Mistake(header, f"there is no column {' or '.join(missing)}")
    return [found[name] for name in needed]


def _values(data: list[_Row], header: _Row | None) -> Array:
    if header is None:
        if len(data[0].cells) not in (4, 7):
            raise _Mistake(
                data[0],
                f"it has {len(data[0].cells)} cells: give time, x, y, z and maybe roll, pitch, yaw",
            )
        header = _Row(0, list(_UNITS)[: len(data[0].cells)])
    elif not data[0].numbers and len(data[0].cells) == len(header.cells):  # A row of units.
        cells = [f"{name} {unit}" for name, unit in zip(header.cells, data[0].cells, strict=True)]
        header, data = _Row(data[0].number, cells), data[1:]
    columns, mark = _columns(header, data), _decimal_mark(data)
    path: list[list[float]] = []
    for row in data:
        if any(map(_NUMBER.fullmatch, row.cells[len(header.cells) :])):
            raise _Mistake(
                row,
                f"it has {len(row.cells)} cells, not {len(header.cells)}: with decimal commas, "
                "put semicolons between the cells",
            )
        path.append([_number(row, column, mark) for column in columns])
        if len(path) > 1 and path[-1][0] <= path[-2][0]:
            raise _Mistake(row, f"time must rise, but {path[-1][0]:g} s follows {path[-2][0]:g} s")
    return np.array(path)


def _decimal_mark(data: list[_Row]) -> str:
    """By the cells that leave no doubt, unlike 1,740."""
    cells = [cell for row in data for cell in row.cells if _NUMBER.fullmatch(cell)]
    marked = [cell for cell in cells if "," in cell or "." in cell]
    clear = [cell for cell in marked if not re.fullmatch(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+", cell)]
    commas = sum(cell.rfind(",") > cell.rfind(".") for cell in clear or marked)
    return "," if 2 * commas > len(clear or marked) else "."


def _number(row: _Row, column: _Column, mark: str) -> float:
    cell = row.cells[column.place] if column.place < len(row.cells) else ""
    if not cell:
        raise _Mistake(row, f"{column.name} is missing")
    digits, grouping = cell, "." if mark == "," else ","
    if re.fullmatch(_GROUPED.format(re.escape(grouping), re.escape(mark)), cell):
        digits = cell.replace(grouping, "")
    try:
        value = float(digits.replace(",", ".")) if _NUMBER.fullmatch(cell) else math.nan
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise _Mistake(row, f"{column.name} must be a number with no unit, not {cell[:40]!r}")
    return value * column.scale
