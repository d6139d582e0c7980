"""A runtime for robots whose limbs have their own controllers.

    with limbcast.launch("cmbot") as robot:
        robot.stand()
        robot.drive(vx=0.1)
        robot.wait(3)
        robot.stop()

Begin with `launch`, which starts a robot, or `connect`, which joins one that is running. Both give
a `Robot`, and `help(limbcast.Robot)` lists what it can do. Its results are dictionaries, whose keys
`Status`, `MoveResult` and the like describe. Its errors derive from `LimbcastError`.
`load` gives a robot's forward and inverse kinematics, with nothing running.

Only the names that this module exports are public. They work in metres, radians and seconds.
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
    from limbcast.client.path_tracking import Stream
    from limbcast.client.robot import Robot, connect
    from limbcast.client.task_builder import Task
    from limbcast.client.tasks import Handle
    from limbcast.experiments.conformance.checks import check_driver
    from limbcast.experiments.evolution import evolve
    from limbcast.experiments.trials import Trial, trial
    from limbcast.kinematics import LimbKinematics, RobotKinematics, load
    from limbcast.launcher.robot_processes import launch
    from limbcast_gaits.cycle import Cycle
    from limbcast_gaits.walker import Velocity, Walker
    from limbcast_shared.model.planar_pose import PlanarPose
    from limbcast_shared.protocol.results import (
        Measurement,
        MoveResult,
        RobotDescription,
        State,
        Status,
        TaskReport,
        TrackingReport,
    )

# These exports are imported on first use, so that a command pays only for what it needs.
_MODULE_OF = {
    "Cycle": "limbcast_gaits.cycle",
    "Handle": "limbcast.client.tasks",
    "LimbKinematics": "limbcast.kinematics",
    "Measurement": "limbcast_shared.protocol.results",
    "MoveResult": "limbcast_shared.protocol.results",
    "PlanarPose": "limbcast_shared.model.planar_pose",
    "Robot": "limbcast.client.robot",
    "RobotDescription": "limbcast_shared.protocol.results",
    "RobotKinematics": "limbcast.kinematics",
    "State": "limbcast_shared.protocol.results",
    "Status": "limbcast_shared.protocol.results",
    "Stream": "limbcast.client.path_tracking",
    "Task": "limbcast.client.task_builder",
    "TaskReport": "limbcast_shared.protocol.results",
    "TrackingReport": "limbcast_shared.protocol.results",
    "Trial": "limbcast.experiments.trials",
    "Velocity": "limbcast_gaits.walker",
    "Walker": "limbcast_gaits.walker",
    "check_driver": "limbcast.experiments.conformance.checks",
    "connect": "limbcast.client.robot",
    "evolve": "limbcast.experiments.evolution",
    "launch": "limbcast.launcher.robot_processes",
    "load": "limbcast.kinematics",
    "trial": "limbcast.experiments.trials",
}

__all__ = [
    "BadInput",
    "Cycle",
    "Fault",
    "Handle",
    "LimbKinematics",
    "LimbcastError",
    "Measurement",
    "MoveResult",
    "NoConnection",
    "PlanarPose",
    "Refused",
    "Robot",
    "RobotDescription",
    "RobotKinematics",
    "State",
    "Status",
    "Stream",
    "Task",
    "TaskReport",
    "TrackingReport",
    "Trial",
    "Unreachable",
    "Velocity",
    "Walker",
    "check_driver",
    "connect",
    "evolve",
    "launch",
    "load",
    "trial",
]


def __dir__() -> list[str]:
    return __all__


# Type checkers must not see `__getattr__`, or they would accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'limbcast' has no attribute {name!r}")
        return getattr(import_module(_MODULE_OF[name]), name)
