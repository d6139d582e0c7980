"""The base class of the records that come from outside a process, as from a file or a message.

Such a `Value` is validated once, where it enters, and cannot be changed afterwards. So later code
need not check it again. The library pydantic does the validation, from the fields' annotations.
"""

import math
import numbers
import sys
from collections.abc import Set
from contextlib import suppress
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from limbcast_shared.errors import BadInput

Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_.-]*$", max_length=64)]
"""A name that is safe in a file name, a command line and a message's topic."""
Positive = Annotated[float, Field(gt=0)]
Vector = tuple[float, float, float]

# Error messages cut a field's path, such as `a.b.c`, to this length, as it may quote bad input.
_MAX_PATH_LENGTH = 100
_BOUNDS = ("gt", "ge", "lt", "le")  # Pydantic's names for the limits of a number.


class Value(BaseModel):
    """An immutable record that refuses unknown fields, and numbers that are not finite."""

    # `defer_build` makes each class's validator at its first use, which shortens the start-up.
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


V = TypeVar("V", bound=Value)


def checked(cls: type[V], data: Any) -> V:
    """Validate plain data from outside, such as a dictionary, and give it as an instance of `cls`.

    Raises:
        BadInput: The data does not fit. The message names the first wrong field. If that is a
            number out of range, the error also has its `value` and `limit`.
    """
    try:
        return cls.model_validate(data)
    except ValidationError as error:
        first = error.errors(include_url=False)[0]
    path = ".".join(map(str, first["loc"]))[:_MAX_PATH_LENGTH]
    cause = first["msg"].removeprefix("Value error, ")
    message = f"{path}: {cause}" if path else cause
    limits = [limit for name, limit in first.get("ctx", {}).items() if name in _BOUNDS]
    value = first["input"]
    # An error keeps its value as a float, and an integer may be too large to convert.
    if limits and isinstance(value, int | float) and abs(value) <= sys.float_info.max:
        raise BadInput(message, value=value, limit=limits[0])
    raise BadInput(message)


def finite_number(name: str, value: float) -> float:
    """Convert a user's number, which may be one of numpy's, to a plain float.

    Raises:
        BadInput: It is no number, or it is not finite. The message calls it `name`.
    """
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise BadInput(f"{name} must be a finite number, not {value!r}")
    return float(value)


def finite_numbers(name: str, values: Any, count: int) -> list[float]:
    """Convert a user's vector of `count` numbers to a list of plain floats.

    Raises:
        BadInput: It has another length, holds something that is no finite number, or is a set,
            which would give its numbers in any order.
    """
    with suppress(TypeError):  # It cannot be iterated.
        if not isinstance(values, Set) and len(parts := list(values)) == count:
            return [finite_number(name, part) for part in parts]
    raise BadInput(f"{name} takes {count} numbers, not {values!r}")
