"""Splits a CSV file into rows and reads its numbers, however a spreadsheet has saved it.

Depending on its country, a spreadsheet separates cells by commas, semicolons or tabs, and writes
the same number as 1,740.5 or as 1.740,5. Both choices are guessed from the file's content.
"""

import csv
import io
import math
import re
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

SPACE = " "
"""The separator of a file whose cells stand between any number of spaces and tabs."""

# Digits with points and commas in any place, and maybe an exponent.
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
# A number with grouped thousands. `format` fills in the grouping mark and the decimal mark.
_GROUPED_NUMBER = r"[-+]?[1-9]\d{{0,2}}({0}\d{{3}})+({1}\d*)?"
_SPACE_BETWEEN_THOUSANDS = re.compile(r"(?<=\d) (?=\d{3}\b)")  # As in 1 740.
# What a spreadsheet saves in place of a value that it cannot show: ####, #DIV/0! or #NAME?.
_FAILED_FORMULA = re.compile(r"#+|#[A-ZÀ-Ý/0]+[!?]?")
_CODE_FENCE = re.compile(r"^```\w*$", re.MULTILINE)  # Copied along from a README or a chat.
# Typographic minus signs become plain ones. Marks that only ever group thousands are deleted.
_TYPOGRAPHY = str.maketrans("−–", "--", "\u00a0\u202f'’")
_SAMPLE_LINES = 500  # The separator is guessed from the first this many lines with digits.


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
        """Whether it begins with `#`. A row of numbers that begins with #DIV/0! or #### is data."""
        if _FAILED_FORMULA.fullmatch(self.cells[0]) and self.number_count:
            return False
        return self.cells[0].startswith("#")

    @property
    def text(self) -> str:
        """The row as one line."""
        return self.separator.join(self.cells)

    def cell(self, index: int) -> str:
        """Give the cell at an index from 0. Beyond the row's end, cells are empty."""
        return self.cells[index] if index < len(self.cells) else ""


class RowError(Exception):
    """A mistake in one row. Whoever catches it adds the file's name."""

    def __init__(self, row: Row, cause: object) -> None:
        super().__init__(f"row {row.number}: {cause}")


def split_rows(text: str) -> list[Row]:
    """Split a text into rows, at the separator that gives the most rows of numbers."""
    text = _CODE_FENCE.sub("", text.translate(_TYPOGRAPHY))
    lines_with_digits = (
        line for line in text.split("\n") if re.search(r"\d", line) and not line.startswith("#")
    )
    sample = "\n".join(islice(lines_with_digits, _SAMPLE_LINES))

    def rows_of_numbers(separator: str) -> int:
        """Count the sample's rows in which this separator gives three numbers or more."""
        return sum(row.number_count > 2 for row in _split_at(sample, separator))

    # Spaces and commas are tried only if no other separator works, since a comma may be a decimal
    # mark. If those two tie, the comma wins only if the text has ", " in it, because no space
    # follows a decimal comma.
    separators = [each for each in ";\t|" if rows_of_numbers(each)] or [SPACE, ","]
    best = max(separators, key=lambda each: (rows_of_numbers(each), each == "," and ", " in text))
    return _split_at(text, best)


def is_number(cell: str) -> bool:
    """Tell whether a cell looks like a number, with any decimal mark and any grouping."""
    return _NUMBER.fullmatch(cell) is not None


def decimal_mark(rows: list[Row]) -> str:
    """Tell whether a file's decimal mark is "," or ".", by the majority of its numbers.

    In 1,740 the comma may also group thousands, so such cells count only if there are no others.
    """
    numbers = [cell for row in rows for cell in row.cells if is_number(cell)]
    marked = [cell for cell in numbers if "," in cell or "." in cell]
    unambiguous = [
        cell for cell in marked if not re.fullmatch(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+", cell)
    ]
    # In a number with both marks, the last one is the decimal mark.
    decimal_comma_count = sum(cell.rfind(",") > cell.rfind(".") for cell in unambiguous or marked)
    return "," if 2 * decimal_comma_count > len(unambiguous or marked) else "."


def parse_number(cell: str, mark: str) -> float:
    """Give a cell's value, or NaN if it is no number. `mark` is the file's decimal mark."""
    if not is_number(cell):
        return math.nan
    grouping = "." if mark == "," else ","
    if re.fullmatch(_GROUPED_NUMBER.format(re.escape(grouping), re.escape(mark)), cell):
        cell = cell.replace(grouping, "")
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan


def _split_at(text: str, separator: str) -> list[Row]:
    """Give the rows that are not empty, with their cells split at `separator`."""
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
