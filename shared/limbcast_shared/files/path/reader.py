"""Reads a path file into an array in SI units.

From the top, a file may have titles and comments, a header that names the columns, a row of
units, and then the rows of numbers. Only the numbers are required, so most of this module tells
the other parts from each other. A title is any row above the numbers that is neither the header
nor its units. This sample has a title, a header and a row of units:

    Sweep over the table
    time, x,   y,    z
    s,    mm,  mm,   mm
    0,    600, 150,  100
    2.5,  600, -150, 100
"""

import csv
import logging
import math
import re
from dataclasses import replace
from itertools import pairwise, zip_longest
from pathlib import Path

import numpy as np

from limbcast_shared.errors import BadInput
from limbcast_shared.files.path.columns import (
    POSE_COLUMNS,
    POSITION_COLUMNS,
    Column,
    count_known_columns,
    find_columns,
    is_row_of_units,
    unused_unit,
)
from limbcast_shared.files.path.csv_rows import (
    SPACE,
    Row,
    RowError,
    decimal_mark,
    is_number,
    parse_number,
    split_rows,
)
from limbcast_shared.files.text_files import read_text
from limbcast_shared.transforms import Array

log = logging.getLogger("limbcast")

_FORMAT = 1
# A line such as `# format = 1`, which states the version of the file format.
_FORMAT_LINE = re.compile(r"\W*format\W+(\d+)\W*", re.IGNORECASE)
_SEPARATOR_LINE = re.compile(r"sep=.?")  # A line such as `sep=;` tells Excel the separator.
# Metres. A path that stays this near to the origin is refused: it was probably written in metres,
# and read as millimetres.
_MIN_EXTENT = 0.01


def read_path(file: Path) -> Array:
    """Read a path file.

    Returns:
        Rows of time, x, y, z and maybe roll, pitch, yaw, in seconds, metres and radians.

    Raises:
        BadInput: The file cannot be read or has a mistake. The message names the row.
    """
    text = read_text(file)
    for line in text.split("\n"):
        if (version := _FORMAT_LINE.fullmatch(line)) and float(version[1]) > _FORMAT:
            raise BadInput(f"{file}: format {version[1]} needs a newer limbcast: upgrade it")
    try:
        rows = split_rows(text)
        start = _start_of_data(rows)
        data = [row for row in rows[start:] if not row.is_comment]
        if len(data) < 2:
            raise BadInput(f"{file} needs two rows or more of time_s, x_mm, y_mm, z_mm")
        path = _read_values(_find_header(file, rows[:start], data[0]), data)
    except (RowError, csv.Error) as mistake:
        raise BadInput(f"{file}, {mistake}") from None
    if 0 < np.abs(path[:, 1:4]).max() < _MIN_EXTENT:
        raise BadInput(f"{file}: give millimetres, or name the columns x_m, y_m and z_m")
    return path


def _start_of_data(rows: list[Row]) -> int:
    """Find the index of the first row below the titles, the header and its units."""
    table = [(index, row) for index, row in enumerate(rows) if not row.is_comment]
    first_full_row = next(
        (index for index, row in table if _begins_with_time_and_xyz(row)), len(rows)
    )
    headers = (index for index, row in table if index < first_full_row and _names_columns(row))
    if (header := next(headers, None)) is not None:
        below = (index for index, row in table if index > header and row.number_count)
        return next(below, len(rows))
    # There is no header. An earlier row with three numbers, and as many cells as the next row, is
    # data with a mistake in it. It must be reported, and not skipped as a title.
    for (index, row), (_, following) in pairwise(table):
        if (
            index < first_full_row
            and row.number_count > 2
            and len(row.cells) == len(following.cells)
        ):
            return index
    return first_full_row


def _begins_with_time_and_xyz(row: Row) -> bool:
    return all(is_number(row.cell(index)) for index in range(len(POSITION_COLUMNS)))


def _names_columns(row: Row) -> bool:
    """Tell whether a row names enough known columns to be a header."""
    return count_known_columns(row) > 2


def _find_header(file: Path, above: list[Row], first_data: Row) -> Row:
    """Make one header out of the rows above the data, with each column's name and unit.

    Warn if a title mentions a unit that will not be used.

    Args:
        file: The file, to name it in warnings.
        above: All rows above the data, including comments.
        first_data: The first row of data.
    """
    width = len(first_data.cells)
    above = [
        row
        for row in above
        if not (_FORMAT_LINE.fullmatch(row.text) or _SEPARATOR_LINE.fullmatch(row.text))
    ]
    unit_rows = [row for row in above if is_row_of_units(row)]
    titles = [row for row in above if not is_row_of_units(row)]
    # Try the likeliest headers first: plain rows before comments, and then from the data upwards.
    titles.sort(key=lambda row: (row.is_comment, -row.number))
    plain_headers = [row for row in titles if _names_columns(row) and not row.is_comment]
    header = next(filter(None, (_as_header(row, width) for row in plain_headers or titles)), None)
    if header is None:
        header = _default_header(file, titles, first_data)
    else:
        # Whatever stands between a header and its data can only be its units.
        unit_rows += [row for row in titles if row.number > header.number and not row.is_comment]
    for units in unit_rows:  # Each unit is appended to the name above it.
        pairs = zip_longest(header.cells, _header_cells(units, width), fillvalue="")
        header = replace(units, cells=[f"{name} {unit}".strip() for name, unit in pairs])
    for title in titles:
        if unit := unused_unit(title, header):
            log.warning(
                "%s, row %d mentions %r, but only a unit in a column's name counts: these "
                "columns are read as seconds, millimetres and degrees",
                *(file, title.number, unit),
            )
    return header


def _as_header(row: Row, width: int) -> Row | None:
    """Give the row as a header for data that is `width` cells wide, or None if it is a title.

    A row with a word above each column is a header even if no word is understood. Its columns are
    then refused by name, rather than silently read in the default order.
    """
    header = replace(row, cells=_header_cells(row, width))
    known_count, has_data_width = count_known_columns(header), len(header.cells) == width
    # Three known names make a header, unless it is a comment too short to name time, x, y and z.
    if known_count > 2 and (len(header.cells) >= len(POSITION_COLUMNS) or not row.is_comment):
        return header
    # A comment, or a row that is split at spaces, may be a sentence that has `width` words by
    # chance. It needs at least one known name.
    may_be_prose = row.is_comment or row.separator == SPACE
    if has_data_width and not header.number_count and (known_count or not may_be_prose):
        return header
    # The header may have been typed with another separator than the data has, so split it anew.
    retyped = replace(row, cells=re.findall(r"[^\s,;|]+", row.text), separator=SPACE)
    retyped = replace(retyped, cells=_header_cells(retyped, width))
    return retyped if len(retyped.cells) == width and _names_columns(retyped) else None


def _header_cells(row: Row, width: int) -> list[str]:
    """Give a header's cells, one for each column, without an introduction like `# Columns:`."""
    first = re.sub(r"^#?\s*(columns?|fields?|units?)\s*[:=]", "#", row.cells[0], flags=re.I)
    if row.separator != SPACE:
        return [first, *row.cells[1:]]
    labels = [first]
    for cell in row.cells[1:]:
        if cell.startswith(("(", "[")):  # A unit, which the space has cut off its name.
            labels[-1] += cell
        elif labels != ["#"] or not cell.endswith(":"):  # Skips "Data:" in "# Data: t x y z".
            labels.append(cell)
    # A lone "#" is the comment sign if there are too many labels. Otherwise it heads a column.
    return labels[1:] if labels[0] == "#" and len(labels) > width else labels


def _default_header(file: Path, titles: list[Row], first_data: Row) -> Row:
    """Make the header for a file that has none: time, x, y, z and maybe roll, pitch, yaw.

    `titles` are the rows above the data, with the likeliest header first. If that row begins with a
    number, it is an incomplete row of data, and is refused.
    """
    if titles and is_number(titles[0].cells[0]):
        raise RowError(titles[0], "it needs a number each for time, x, y and z")
    width = len(first_data.cells)
    if width not in (len(POSITION_COLUMNS), len(POSE_COLUMNS)):
        cause = f"it has {width} cells: give time, x, y, z and maybe roll, pitch, yaw"
        raise RowError(first_data, f"{cause}, or name the columns in a header")
    header = replace(first_data, cells=list(POSE_COLUMNS[:width]))
    if titles:
        log.warning(
            "%s, row %d is taken for a title, so the columns are read as %s",
            *(file, titles[0].number, ", ".join(header.cells)),
        )
    return header


def _read_values(header: Row, data: list[Row]) -> Array:
    """Convert the rows of numbers to the array that `read_path` gives."""
    mark, width = decimal_mark(data), len(header.cells)
    columns = find_columns(header, data, mark)
    path: list[list[float]] = []
    for row in data:
        if any(map(is_number, row.cells[width:])):
            raise RowError(
                row,
                f"it has {len(row.cells)} cells, not {width}: with decimal commas, "
                "put semicolons between the cells",
            )
        path.append([_read_value(row, column, mark) for column in columns])
        if len(path) > 1 and path[-1][0] <= path[-2][0]:
            raise RowError(row, f"time must rise, but {path[-1][0]:g} s follows {path[-2][0]:g} s")
    return np.array(path)


def _read_value(row: Row, column: Column, mark: str) -> float:
    cell = row.cell(column.position)
    if not cell:
        raise RowError(row, f"{column.name} is missing")
    value = parse_number(cell, mark) * column.scale
    if not math.isfinite(value):
        raise RowError(row, f"{column.name} must be a number with no unit, not {cell[:40]!r}")
    return value
