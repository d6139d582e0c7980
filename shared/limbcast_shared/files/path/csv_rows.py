"""Splits a CSV file into rows and reads its numbers, however a spreadsheet has saved it."""

import csv
import io
import math
import re
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

SPACE = " "
"""The separator of a file whose cells stand between any number of spaces and tabs."""

_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
_GROUPED = r"[-+]?[1-9]\d{{0,2}}({0}\d{{3}})+({1}\d*)?"
_SPACE_BETWEEN_THOUSANDS = re.compile(r"(?<=\d) (?=\d{3}\b)")
_FAILED_FORMULA = re.compile(r"#+|#[A-ZÀ-Ý/0]+[!?]?")
_CODE_FENCE = re.compile(r"^```\w*$", re.MULTILINE)  # Copied along from a README or a chat.
_TYPOGRAPHY = str.maketrans("−–", "--", "\u00a0\u202f'’")
_SAMPLE_LINES = 500  # So many lines with digits decide which separator a file uses.


@dataclass(frozen=True)
class Row:
    """A row that is not empty.

    Attributes:
        number: Its place in the file, counted from 1.
        cells: Its cells, trimmed, and without the empty ones at its end.
        separator: What stood between the cells.
    """

    number: int
    cells: list[str]
    separator: str

    @cached_property
    def number_count(self) -> int:
        """How many of its cells are numbers."""
        return sum(map(is_number, self.cells))

    @property
    def is_comment(self) -> bool:
        """Whether it begins with a `#` that is not a spreadsheet's #DIV/0! or ####."""
        if _FAILED_FORMULA.fullmatch(self.cells[0]) and self.number_count:
            return False
        return self.cells[0].startswith("#")

    @property
    def text(self) -> str:
        """The row as one line."""
        return self.separator.join(self.cells)

    def cell(self, place: int) -> str:
        """The cell at an index from 0, which is empty beyond the row's end."""
        return self.cells[place] if place < len(self.cells) else ""


class RowError(Exception):
    """A mistake in one row. Whoever catches it adds the file's name."""

    def __init__(self, row: Row, cause: object) -> None:
        super().__init__(f"row {row.number}: {cause}")


def split_rows(text: str) -> list[Row]:
    """Cut a text into rows, at the separator that makes the most of its cells numbers."""
    text = _CODE_FENCE.sub("", text.translate(_TYPOGRAPHY))
    lines_with_digits = (
        line for line in text.split("\n") if re.search(r"\d", line) and not line.startswith("#")
    )
    sample = "\n".join(islice(lines_with_digits, _SAMPLE_LINES))

    def rows_of_numbers(separator: str) -> int:
        return sum(row.number_count > 2 for row in _cut(sample, separator))

    # Commas come last, as they may be decimal ones.
    separators = [mark for mark in ";\t|" if rows_of_numbers(mark)] or [SPACE, ","]
    best = max(separators, key=lambda mark: (rows_of_numbers(mark), mark == "," and ", " in text))
    return _cut(text, best)


def is_number(cell: str) -> bool:
    """Tell whether a cell looks like a number, with any decimal mark and any grouping."""
    return _NUMBER.fullmatch(cell) is not None


def decimal_mark(rows: list[Row]) -> str:
    """Find the decimal mark from the cells that leave no doubt, unlike 1,740."""
    numbers = [cell for row in rows for cell in row.cells if is_number(cell)]
    marked = [cell for cell in numbers if "," in cell or "." in cell]
    clear = [cell for cell in marked if not re.fullmatch(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+", cell)]
    commas = sum(cell.rfind(",") > cell.rfind(".") for cell in clear or marked)
    return "," if 2 * commas > len(clear or marked) else "."


def parse_number(cell: str, mark: str) -> float:
    """Give a cell's value in a file with the decimal `mark`, or NaN if it has none."""
    if not is_number(cell):
        return math.nan
    grouping = "." if mark == "," else ","
    if re.fullmatch(_GROUPED.format(re.escape(grouping), re.escape(mark)), cell):
        cell = cell.replace(grouping, "")
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan


def _cut(text: str, separator: str) -> list[Row]:
    if separator == SPACE:
        text = re.sub(r"[ \t]+", SPACE, text)
    rows = []
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    for number, cells in enumerate(reader, 1):
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            cells = [_SPACE_BETWEEN_THOUSANDS.sub("", cell) for cell in cells]
            rows.append(Row(number, cells, separator))
    return rows
