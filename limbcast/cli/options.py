"""What several commands share: their common options, and reading and printing numbers."""

import json
import math
from collections.abc import Iterable, Sequence
from typing import Annotated, Any

import typer

from limbcast_shared.errors import BadInput

MM = 1e-3
"""A millimetre, in metres."""

RobotName = Annotated[
    str, typer.Argument(metavar="ROBOT", help="A built-in name, or the path of a robot file.")
]
Master = Annotated[
    str, typer.Option(envvar="LIMBCAST_MASTER", metavar="URL", help="The master's address.")
]
Bind = Annotated[str, typer.Option(metavar="URL", help="The address to listen on.")]
Insecure = Annotated[
    bool, typer.Option("--insecure", help="Listen beyond loopback, open to anyone who gets there.")
]
Force = Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Physics = Annotated[
    bool | None,
    typer.Option("--physics/--no-physics", help="Use MuJoCo. By default, if it is installed."),
]


def parse_numbers(option: str, text: str, count: int) -> list[float]:
    """Read `count` numbers that a user typed with commas between them.

    Raises:
        BadInput: There are more or fewer, or one is not finite. The message names the `option`.
    """
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = []
    if len(values) != count or not all(map(math.isfinite, values)):
        raise BadInput(f"{option} takes {count} numbers with commas between them, not {text!r}")
    return values


def print_json(result: dict[str, Any]) -> None:
    """Print a command's result on one line, at once, since the command may keep running."""
    print(json.dumps(result), flush=True)


def format_numbers(values: Iterable[float], digits: int = 2) -> str:
    """List numbers with `digits` decimals, and with no minus sign on a zero: `1.50, 0.00`."""
    return ", ".join(f"{value:z.{digits}f}" for value in values)


def format_with_units(values: Iterable[float], units: Iterable[str], digits: int) -> str:
    """List the joints of an arm that has both kinds: `30.0°, 120.0 mm`."""
    signs = {"deg": "°", "mm": " mm"}
    pairs = zip(values, units, strict=True)
    return ", ".join(f"{value:z.{digits}f}{signs[unit]}" for value, unit in pairs)


def format_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Lay rows out in plain columns, which suit a terminal, a pipe and a log. None shows as `-`."""
    cells = [list(header), *[["-" if cell is None else str(cell) for cell in row] for row in rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
