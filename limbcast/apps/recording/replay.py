"""Sends a recording to a running robot. The master checks and plans it.

The recorded motion is uploaded as tables of numbers, and the command `play` then runs them.
"""

import math

from limbcast.client.robot_base import RobotBase, await_limbs, model_of, session_of
from limbcast.client.upload import upload_table
from limbcast_shared.errors import Refused
from limbcast_shared.files.recording.motion_tables import motion_tables
from limbcast_shared.files.recording.reader import Recording
from limbcast_shared.model.robot import RobotModel


def send_recording(
    robot: RobotBase, recording: Recording, start: float = 0, end: float = math.inf
) -> None:
    """Have a robot replay a recording from `start` to `end` (s), and return once it is at rest.

    Raises:
        Refused: The robot is built differently, cannot make the motion, or was stopped.
        Fault: A fault or the emergency stop ended the replay.
    """
    model, session = model_of(robot), session_of(robot)
    if _joints_by_limb(model) != _joints_by_limb(recording.model):
        raise Refused(
            f"{recording.path} was recorded on {recording.model.name}, and this "
            f"{model.name} has other limbs, joints or tools"
        )
    try:
        with session.ending_at_stop():
            tables = motion_tables(recording, model, start, end)
            sizes = {name: upload_table(robot, name, rows) for name, rows in tables.items()}
            # If the robot is stopped during this wait, the master drops the uploaded tables.
            await_limbs(robot, model.limb_names)
            seconds = min(end, recording.seconds) - start
            session.run_motion("play", start=start, seconds=seconds, sizes=sizes)
    except Refused as error:
        raise error.with_context(str(recording.path)) from None


def _joints_by_limb(model: RobotModel) -> object:
    """Give what two robots must share for one to replay the other: limbs, roles and joints."""
    return {
        (limb.name, limb.role): [(j.name, j.prismatic) for j in limb.with_tool_as_joint().joints]
        for limb in model.limbs
    }
