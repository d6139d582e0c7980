"""The base of values that cross a boundary: frozen, finite, and checked once at the edge."""

from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from limbcast_shared.errors import BadInput

Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_.-]*$", max_length=64)]
Positive = Annotated[float, Field(gt=0)]
Vector = tuple[float, float, float]


class Value(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


V = TypeVar("V", bound=Value)


def checked(cls: type[V], data: Any) -> V:
    """`data` as a `cls`, or a `BadInput` that names the first wrong field."""
    try:
        return cls.model_validate(data)
    except ValidationError as error:
        first = error.errors(include_url=False, include_input=False)[0]
        place = ".".join(map(str, first["loc"]))[:100]
        cause = first["msg"].removeprefix("Value error, ")
        raise BadInput(f"{place}: {cause}" if place else cause) from None
