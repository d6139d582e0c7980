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
    from limbcast.client.robot import Robot, connect
    from limbcast.client.task_builder import Task
    from limbcast.client.tasks import Handle
    from limbcast.client.tracking import Stream
    from limbcast.experiments.evolution import evolve
    from limbcast.experiments.trials import Trial, trial
    from limbcast.launcher.robot_processes import launch
    from limbcast_gaits.cycle import Cycle
    from limbcast_gaits.walker import Velocity, Walker

# Loaded on first use, so that a command pays only for what it needs.
_HOMES = {
    "Cycle": "limbcast_gaits.cycle",
    "Handle": "limbcast.client.tasks",
    "Stream": "limbcast.client.tracking",
    "Task": "limbcast.client.task_builder",
    "Robot": "limbcast.client.robot",
    "Trial": "limbcast.experiments.trials",
    "Velocity": "limbcast_gaits.walker",
    "Walker": "limbcast_gaits.walker",
    "evolve": "limbcast.experiments.evolution",
    "connect": "limbcast.client.robot",
    "launch": "limbcast.launcher.robot_processes",
    "trial": "limbcast.experiments.trials",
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
