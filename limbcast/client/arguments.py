"""Checks of what users pass to the Python API, before anything is sent."""

import math
import numbers
from collections.abc import Iterable

from limbcast_shared.errors import BadInput
from limbcast_shared.model.robot import RobotModel


def finite_number(name: str, value: float) -> float:
    """Convert a user's number, which may be one of numpy's, to a plain float.

    Raises:
        BadInput: It is no number, or it is not finite. The message calls it `name`.
    """
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise BadInput(f"{name} must be a finite number, not {value!r}")
    return float(value)


def finite_numbers(name: str, values: Iterable[float], count: int) -> list[float]:
    """Convert a user's vector of `count` numbers to a list of plain floats.

    Raises:
        BadInput: It has another length, or holds something that is no finite number.
    """
    if not isinstance(values, Iterable) or len(parts := list(values)) != count:
        raise BadInput(f"{name} takes {count} numbers, not {values!r}")
    return [finite_number(name, part) for part in parts]


def require_arms(model: RobotModel) -> RobotModel:
    """Give the model back, or raise `BadInput` if the robot has no arm."""
    if not model.arms:
        raise BadInput(f"{model.name} walks, and has no arms")
    return model
