"""The options that several commands share, and the functions that parse and print for them.

Users type and read millimetres and degrees, while the rest of limbcast works in SI units. This
module is imported at each start, so it imports nothing heavy at its top.

Each `Annotated` alias below is one option or argument for Typer, the command line library. A
command gets it by using the alias as a parameter's type, and the option is named after that
parameter.
"""

import json
import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from limbcast_shared.errors import BadInput

if TYPE_CHECKING:
    from limbcast_shared.model.robot import Limb, RobotModel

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
TerrainName = Annotated[
    str | None,
    typer.Option(
        metavar="NAME_OR_FILE",
        help="Simulated ground: blocks, stairs, ramp, course, or a terrain file.",
    ),
]
JOINTS_HELP = "Joint positions in degrees, or in millimetres for joints that slide."
Rpy = Annotated[
    str | None, typer.Option(metavar="R,P,Y", help="The orientation, in degrees about x, y and z.")
]
Approach = Annotated[
    str | None, typer.Option(metavar="X,Y,Z", help="Only the way the tool points: 0,0,-1 is down.")
]
Branch = Annotated[str | None, typer.Option(metavar="NAME", help="Only this configuration.")]
Arm = Annotated[str | None, typer.Option(metavar="NAME", help="The arm, if there are several.")]


def load_model(robot: str) -> "RobotModel":
    """Load the robot that a `ROBOT` argument names, or raise `BadInput`."""
    from limbcast_shared.files.robot.loader import load_robot  # It brings in numpy.

    return load_robot(robot)


def require_positive(option: str, value: float | None) -> None:
    """Raise `BadInput` if an option is given, and is not a finite number above zero."""
    if value is not None and not 0 < value < math.inf:
        raise BadInput(f"{option} must be a number above zero, not {value}")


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


def parse_point(option: str, text: str) -> list[float]:
    """Read a point that is typed in millimetres, and give it in metres."""
    return [value * MM for value in parse_numbers(option, text, 3)]


def parse_orientation(
    rpy: str | None, approach: str | None
) -> tuple[list[float] | None, list[float] | None]:
    """Read `--rpy` as radians and `--approach` as a vector. One that is not given stays None."""
    return (
        None if rpy is None else list(map(math.radians, parse_numbers("--rpy", rpy, 3))),
        None if approach is None else parse_numbers("--approach", approach, 3),
    )


def parse_joints(limb: "Limb", option: str, text: str) -> list[float]:
    """Read joints that are typed in degrees or millimetres, and give them in SI units."""
    values = zip(limb.joints, parse_numbers(option, text, len(limb.joints)), strict=True)
    return [value * joint.unit for joint, value in values]


def joints_in_user_units(limb: "Limb", positions: Sequence[float]) -> list[float]:
    """Convert joints from SI units to degrees, or to millimetres if they slide."""
    return [value / joint.unit for joint, value in zip(limb.joints, positions, strict=True)]


def mixed_units(limb: "Limb") -> list[str] | None:
    """Give each joint's unit, "deg" or "mm", if any joint slides. None if all of them turn."""
    units = ["mm" if joint.prismatic else "deg" for joint in limb.joints]
    return units if "mm" in units else None


def print_json(result: dict[str, Any]) -> None:
    """Print a command's result on one line, at once, since the command may keep running."""
    print(json.dumps(result), flush=True)


def print_result(result: dict[str, Any], text: str, *, as_json: bool) -> None:
    """Print what a command has found: `result` with `--json`, and otherwise `text`."""
    print(json.dumps(result) if as_json else text, flush=True)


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
