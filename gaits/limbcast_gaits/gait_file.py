"""Reads and writes gait files, which hold the parameters of a periodic gait in TOML.

`algorithms/periodic.py` makes the gait. In this sample, only `format` is required:

    format = 1
    pattern = "tripod"
    period_s = 0.8
    duty = 0.55
    lift_mm = 30

    [phases]
    left_front = 0
    right_front = 0.5
"""

from typing import Annotated

from pydantic import Field

from limbcast_gaits.algorithms.periodic import Pattern, PeriodicGait
from limbcast_shared.files.toml_file import AnyCase, TomlFile
from limbcast_shared.validation import Name, Value

FORMAT = 1
"""The version of the file format, which each file states in its key `format`."""
_MM = 1e-3  # Metres in a millimetre.


class _GaitTable(Value):
    """The keys of a gait file. None means that the file leaves the key out.

    Attributes:
        pattern: The order in which the legs step: "tripod", "wave" or "ripple", in any case.
        period_s: How long one cycle lasts. By default it follows from the pattern, the duty and the
            joints' speeds.
        duty: The share of the period for which a foot is on the ground. By default, the pattern's.
        lift_mm: How high a foot is lifted. By default, as high as the robot file says.
        spread_mm: How much farther from their hips than at rest the feet stand.
        crouch_mm: How much lower than at rest the body is carried.
        flare: How far a foot goes outward for each unit that it rises.
        ease: The share of a swing through the air that is spent speeding up, and again slowing
            down.
        phases: When each leg lifts off, as a share of the period, by the leg's name. A leg that is
            not named keeps the pattern's phase.
    """

    pattern: Annotated[Pattern, AnyCase] = "tripod"
    period_s: Annotated[float, Field(ge=0.2, le=30)] | None = None
    duty: Annotated[float, Field(ge=0.5, lt=1)] | None = None
    lift_mm: Annotated[float, Field(ge=1)] | None = None
    spread_mm: float = 0
    crouch_mm: float = 0
    flare: Annotated[float, Field(ge=-2, le=2)] = PeriodicGait.flare
    ease: Annotated[float, Field(gt=0, le=0.5)] = PeriodicGait.ease
    phases: dict[Name, Annotated[float, Field(ge=0, le=1)]] = {}


def parse_gait(text: str, source: str) -> PeriodicGait:
    """Read a gait from the text of its file.

    Args:
        text: The file's content.
        source: What errors call the file.

    Raises:
        BadInput: The text is no gait file. The message names the line.
    """
    table = TomlFile(text, source, FORMAT).parse(_GaitTable)
    return PeriodicGait(
        pattern=table.pattern,
        period=table.period_s,
        duty=table.duty,
        lift=None if table.lift_mm is None else table.lift_mm * _MM,
        spread=table.spread_mm * _MM,
        crouch=table.crouch_mm * _MM,
        flare=table.flare,
        ease=table.ease,
        phases=tuple(table.phases.items()),
    )


def gait_text(gait: PeriodicGait, comment: str = "") -> str:
    """Give the text of the gait's file, with the comment at its top."""
    numbers = {
        "period_s": gait.period,
        "duty": gait.duty,
        "lift_mm": None if gait.lift is None else gait.lift / _MM,
        "spread_mm": gait.spread / _MM,
        "crouch_mm": gait.crouch / _MM,
        "flare": gait.flare,
        "ease": gait.ease,
    }
    lines = [f"# {line}" for line in comment.splitlines()]
    lines += [f"format = {FORMAT}", f'pattern = "{gait.pattern}"']
    lines += [f"{key} = {value:z.6g}" for key, value in numbers.items() if value is not None]
    if gait.phases:
        lines += ["", "[phases]", *(f'"{name}" = {phase:.6g}' for name, phase in gait.phases)]
    return "\n".join(lines) + "\n"
