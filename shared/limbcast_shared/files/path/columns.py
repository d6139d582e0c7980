"""Works out from a path file's header what each column holds, and in which unit.

A header's cell is split into words. One word names the quantity, some may qualify it, and what
remains must be its unit. So `x_mm`, `TCP X [m]` and `posX (inch)` all name the column x. A column
of numbers that is not understood is an error, since ignoring it could drop a part of the path.
"""

import logging
import math
import re
from typing import NamedTuple

from limbcast_shared.errors import unknown
from limbcast_shared.files.path.csv_rows import Row, RowError, is_number, parse_number

log = logging.getLogger("limbcast")


def _spellings(scale: float, words: str) -> dict[str, float]:
    """Map each of the space-separated spellings in `words` to `scale`, the unit's SI value."""
    return dict.fromkeys(words.split(), scale)


# Each table maps a unit's spellings to its SI value. Its first unit is the default, for a column
# whose name has no unit.
_TIME_UNITS = (
    _spellings(1.0, "s sec secs second seconds")
    | _spellings(1e-3, "ms msec millis millisecond milliseconds")
    | _spellings(1e-6, "us μs usec micros microseconds")
    | _spellings(1e-9, "ns nsec nanoseconds")
    | _spellings(60.0, "min minutes")
)
_LENGTH_UNITS = (
    _spellings(1e-3, "mm millimetre millimetres millimeter millimeters")
    | _spellings(1e-2, "cm centimetre centimetres centimeter centimeters")
    | _spellings(1.0, "m metre metres meter meters")
    | _spellings(0.0254, 'in inch inches " ″')
)
_ANGLE_UNITS = _spellings(math.pi / 180, "deg ° degree degrees") | _spellings(
    1.0, "rad radian radians"
)

POSITION_COLUMNS = ("time", "x", "y", "z")
POSE_COLUMNS = (*POSITION_COLUMNS, "roll", "pitch", "yaw")
_UNITS = (
    {"time": _TIME_UNITS}
    | dict.fromkeys(("x", "y", "z"), _LENGTH_UNITS)
    | dict.fromkeys(("roll", "pitch", "yaw"), _ANGLE_UNITS)
)
_ALL_UNITS = _TIME_UNITS | _LENGTH_UNITS | _ANGLE_UNITS


def _word_set(words: str) -> frozenset[str]:
    return frozenset(words.split())


# Names of the time column, in several languages.
_TIME_WORDS = _word_set(
    "t time times timestamp stamp elapsed clock zeit temps tiempo tempo tijd tid czas čas aika idő "
    "timp zaman время час 时间 時間 시간"
)
_QUALIFIERS = _word_set(
    "pos position point pose coord coordinate translation axis tcp tool tip ee eef end effector "
    "flange target goal desired des ref cmd world base global robot field"
)
"""Words that do not change what a column holds: `tcp_x` is x, whereas `force_x` is not."""
_ANGLE_QUALIFIERS = _word_set("angle orientation rot rotation euler")
"""Further qualifiers, which only roll, pitch and yaw may have."""
_ROW_NUMBER_WORDS = _word_set(
    "i n no nr num number id idx index row line point pt punkt waypoint wp step frame sample seq "
    "count unnamed"
)
"""Names of a column that only numbers the rows, and is ignored."""


class Column(NamedTuple):
    """A quantity's position in each row (from 0), and the factor that converts it to SI units."""

    name: str
    position: int
    scale: float


class _Label(NamedTuple):
    """A header's cell, understood: `TCP X [mm]` has the name "x" and the unit "mm".

    The name is empty if the cell names no known column, and the unit is empty if it has none.
    """

    name: str
    unit: str


def count_known_columns(row: Row) -> int:
    """Count the cells that name a column of a path."""
    return sum(_read_label(cell).name in _UNITS for cell in row.cells)


def is_row_of_units(row: Row) -> bool:
    """Tell whether a row holds only units, at least three, as in `[s], [m], [m], [m]`."""
    filled = [words for words in map(_words, row.cells) if words]
    return len(filled) > 2 and all(set(words) <= _ALL_UNITS.keys() for words in filled)


def find_columns(header: Row, data: list[Row], mark: str) -> list[Column]:
    """Find time, x, y, z and, if any angle is there, roll, pitch and yaw.

    Args:
        header: The names of the columns, with their units.
        data: The rows below it. Their values show whether an unknown column can be ignored.
        mark: The file's decimal mark, "." or ",".

    Returns:
        The columns, in the order of `POSE_COLUMNS`.

    Raises:
        RowError: A column of numbers is not understood, or one is missing.
    """
    labels = [_read_label(cell) for cell in header.cells]
    if all(label.name != "time" for label in labels):
        labels[0] = _first_column_as_time(header, labels, data, mark)
    found: dict[str, Column] = {}
    unknown_indices = []
    for index, (name, unit) in enumerate(labels):
        if name in found:
            raise RowError(header, f"there are two columns {name}")
        if name in _UNITS:
            found[name] = Column(name, index, _unit_scale(header, name, unit))
        elif not _may_be_ignored(header, index, data, mark):
            unknown_indices.append(index)
    if unknown_indices:
        raise RowError(
            header, _describe_unknown_columns([header.cells[index] for index in unknown_indices])
        )
    if "time" not in found:
        raise RowError(header, "there is no time column: add time_s, with each point's seconds")
    needed = POSITION_COLUMNS if found.keys() <= set(POSITION_COLUMNS) else POSE_COLUMNS
    if missing := [name for name in needed if name not in found]:
        raise RowError(header, f"there is no column {' or '.join(missing)}")
    return [found[name] for name in needed]


def unused_unit(title: Row, header: Row) -> str | None:
    """Find a unit that a title mentions, but in which the columns will not be read.

    "Path in metres" above the header `t, x, y, z` gives "metres", since x is read in millimetres.
    """
    labels = map(_read_label, header.cells)
    unitless = [label.name for label in labels if label.name in _UNITS and not label.unit]
    for word in _words(title.text):
        if len(word) == 1 or word == "in":  # In a title, "in" or "m" is seldom a unit.
            continue
        for name in unitless:
            if word in _UNITS[name] and _UNITS[name][word] != _unit_scale(header, name, ""):
                return word
    return None


def _words(cell: str) -> list[str]:
    """Split a cell into lower-case words: `tcpX [mm]` and `TCP_X_mm` both give tcp, x, mm."""
    # Split camelCase, but only after two small letters, so that "mS" stays one word.
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", cell)
    return re.findall(r'[^\W_]+|[°"″]', spaced.casefold())


def _read_label(cell: str) -> _Label:
    """Understand a header's cell. The label's name is one of `POSE_COLUMNS`, or else empty."""
    words = _words(cell)
    # Drop "in" unless it comes last: in "time in ms" it is a preposition, but in "x (in)" inches.
    words = [word for word in words[:-1] if word != "in"] + words[-1:]
    names = [_column_name(word) for word in words]
    name = next(filter(None, names), "")
    if not name:
        # An unknown name with a unit of time, such as "Vrijeme [s]", is the time column. A second
        # unit before it, as in "speed [mm/s]", rules that out.
        if words and words[-1] in _TIME_UNITS and _ALL_UNITS.keys().isdisjoint(words[:-1]):
            return _Label("time", words[-1])
        return _Label("", "")

    def is_qualifier(word: str) -> bool:
        is_angle = _UNITS[name] is _ANGLE_UNITS
        return word in _QUALIFIERS or (is_angle and word in _ANGLE_QUALIFIERS)

    # Any other word before the name makes it a different quantity, such as `force_x`.
    if not all(map(is_qualifier, words[: names.index(name)])):
        return _Label("", "")
    # The remaining words, without repeats, should be the unit. `_unit_scale` checks that.
    rest = [w for w, n in zip(words, names, strict=True) if n != name and not is_qualifier(w)]
    return _Label(name, " ".join(dict.fromkeys(rest)))


def _column_name(word: str) -> str:
    """Give the one of `POSE_COLUMNS` that a word stands for, or else an empty string."""
    if word in _TIME_WORDS:
        return "time"
    # A qualifier may be joined to the axis, as in "px" or "xpos".
    if joined := re.fullmatch(r"(?:p|pos|tcp)([xyz])|([xyz])pos", word):
        return joined[1] or joined[2]
    return word if word in _UNITS else ""


def _unit_scale(header: Row, name: str, unit: str) -> float:
    """Give the size of a column's unit in SI units. An empty `unit` means the default one."""
    units = _UNITS[name]
    if unit and unit not in units:
        # The error lists each unit once, by its first spelling.
        first_spellings = {scale: spelling for spelling, scale in reversed(units.items())}
        raise RowError(header, unknown(f"unit of {name}", unit, sorted(first_spellings.values())))
    return units[unit or next(iter(units))]


def _first_column_as_time(header: Row, labels: list[_Label], data: list[Row], mark: str) -> _Label:
    """Give the label for the first column of a header that names no time column.

    The column is taken for seconds if its name is one unknown word, x, y and z are all there, and
    some of its values have fractions, so that they cannot be row numbers. Otherwise it keeps its
    label.
    """
    values = [parse_number(row.cell(0), mark) for row in data]
    has_fractions = any(math.isfinite(value) and not value.is_integer() for value in values)
    has_position = {"x", "y", "z"} <= {label.name for label in labels}
    if labels[0].name or len(_words(header.cells[0])) != 1 or not (has_fractions and has_position):
        return labels[0]
    log.warning("the column %r is read as seconds: if that is so, name it time_s", header.cells[0])
    return _Label("time", "s")


def _may_be_ignored(header: Row, index: int, data: list[Row], mark: str) -> bool:
    """Tell whether a column has no name, or holds only notes or row numbers."""
    cells = [row.cell(index) for row in data]
    words = [word for word in _words(header.cells[index]) if not word.isdigit()]
    if not _words(header.cells[index]) or not any(map(is_number, cells)):
        return True
    if words and _ROW_NUMBER_WORDS.issuperset(words):
        return True
    values = [parse_number(cell, mark) for cell in cells]
    counts_rows = any(values == list(range(first, first + len(data))) for first in (0, 1))
    return index == 0 and counts_rows


def _describe_unknown_columns(cells: list[str]) -> str:
    if len(cells) == 1:
        return str(unknown("column", cells[0][:40], _UNITS))
    names = ", ".join(repr(cell[:40]) for cell in cells[:10])
    return (
        f"unknown columns {names}: name them time_s, x_mm, y_mm, z_mm and maybe roll_deg, "
        "pitch_deg, yaw_deg. If this row is only a title, begin it with #"
    )
