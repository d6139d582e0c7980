"""A runtime for robots whose limbs have their own controllers.

    with limbcast.launch("cmbot") as robot:
        robot.stand()
        robot.drive(vx=0.1)
        robot.wait(3)
        robot.stop()

Only the names below are public. They work in metres, radians and seconds.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from limbcast_shared.errors import (
    BadInput,
    Fault,
    LimbcastError,
    NoConnection,
    Refused,
    Unreachable,
)

if TYPE_CHECKING:
    from limbcast.evolution import evolve
    from limbcast.launcher import launch
    from limbcast.robot import Robot, connect
    from limbcast.tasks.client import Handle
    from limbcast.tasks.task import Task
    from limbcast.tracking.client import Stream
    from limbcast.trials import Trial, trial
    from limbcast_gaits.cycle import Cycle
    from limbcast_gaits.walker import Velocity, Walker

# Loaded on first use, so that a command pays only for what it needs.
_HOMES = {
    "Cycle": "limbcast_gaits.cycle",
    "Handle": "limbcast.tasks.client",
    "Stream": "limbcast.tracking.client",
    "Task": "limbcast.tasks.task",
    "Robot": "limbcast.robot",
    "Trial": "limbcast.trials",
    "Velocity": "limbcast_gaits.walker",
    "Walker": "limbcast_gaits.walker",
    "evolve": "limbcast.evolution",
    "connect": "limbcast.robot",
    "launch": "limbcast.launcher",
    "trial": "limbcast.trials",
}

__all__ = [
    "BadInput",
    "Cycle",
    "Fault",
    "Handle",
    "LimbcastError",
    "NoConnection",
    "Refused",
    "Robot",
    "Stream",
    "Task",
    "Trial",
    "Unreachable",
    "Velocity",
    "Walker",
    "connect",
    "evolve",
    "launch",
    "trial",
]


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'limbcast' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)
