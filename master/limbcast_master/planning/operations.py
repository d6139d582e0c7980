"""Operations: work that takes longer than one of the master's steps, written as a plain sequence.

An operation is a generator. It yields whenever it has to wait, and its planner resumes it at each
step with `advance`. It is cancelled by closing it. For example:

    def wait_for(job: Job) -> Operation[Result]:
        yield from until(lambda: job.done)
        return {}
"""

from collections.abc import Callable, Generator
from typing import TypeVar

from limbcast_shared.errors import Fault, LimbcastError

T = TypeVar("T")
Operation = Generator[None, None, T]
"""An operation that ends with a result of type `T`."""


class MotionFailed(Fault):
    """A limb or its tool did not do what it was sent. All limbs stop, and the fault is latched."""


def until(condition: Callable[[], bool]) -> Operation[None]:
    """Wait until the condition holds. If it holds already, no step passes."""
    while not condition():
        yield


def advance(operation: Operation[T]) -> T | LimbcastError | None:
    """Resume an operation for one step. Give its result or its error, or None if it goes on."""
    try:
        return next(operation)
    except StopIteration as end:
        result: T = end.value
        return result
    except LimbcastError as error:
        return error
