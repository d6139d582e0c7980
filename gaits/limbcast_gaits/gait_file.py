"""Gait files: the parameters of a periodic gait, in TOML."""

from typing import Annotated

from pydantic import Field

from limbcast_gaits.algorithms.periodic import Pattern, Periodic
from limbcast_shared.errors import BadInput, pick_name
from limbcast_shared.files.toml_file import TomlFile
from limbcast_shared.values import Name, Value

FORMAT = 1
_MM = 1e-3
_PATTERNS: dict[str, Pattern] = {"tripod": "tripod", "wave": "wave", "ripple": "ripple"}


class _Table(Value):
    pattern: str = "tripod"
    period_s: Annotated[float, Field(ge=0.2, le=30)] | None = None
    duty: Annotated[float, Field(ge=0.5, lt=1)] | None = None
    lift_mm: Annotated[float, Field(ge=1)] | None = None
    spread_mm: float = 0
    crouch_mm: float = 0
    flare: Annotated[float, Field(ge=-2, le=2)] = Periodic.flare
    ease: Annotated[float, Field(gt=0, le=0.5)] = Periodic.ease
    phases: dict[Name, Annotated[float, Field(ge=0, le=1)]] = {}


def parse_gait(text: str, source: str) -> Periodic:
    file = TomlFile(text, source, FORMAT)
    table = file.parse(_Table)
    try:
        pattern = _PATTERNS[pick_name("pattern", table.pattern, _PATTERNS)]
    except BadInput as error:
        raise file.error(["pattern"], str(error)) from None
    return Periodic(
        pattern=pattern,
        period=table.period_s,
        duty=table.duty,
        lift=table.lift_mm and table.lift_mm * _MM,
        spread=table.spread_mm * _MM,
        crouch=table.crouch_mm * _MM,
        flare=table.flare,
        ease=table.ease,
        phases=tuple(table.phases.items()),
    )


def gait_text(gait: Periodic, comment: str = "") -> str:
    numbers = {
        "period_s": gait.period,
        "duty": gait.duty,
        "lift_mm": gait.lift and gait.lift / _MM,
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
