"""Sending a recording to a robot. The master checks it as it would any other motion."""

import math

from limbcast.apps.recording.sending import arms, walks
from limbcast.apps.recording.sending.lookout import Lookout
from limbcast.client.robot import Robot
from limbcast_shared.errors import Refused
from limbcast_shared.files.recording.reader import Recording
from limbcast_shared.model.robot import RobotModel


def send(robot: Robot, recording: Recording, start: float = 0, end: float = math.inf) -> None:
    """Approach the first pose slowly, play from `start` to `end`, and return once at rest."""
    lookout = Lookout(robot)
    if _shape(lookout.model) != _shape(recording.model):
        raise Refused(
            f"{recording.path} was recorded on {recording.model.name}, and this "
            f"{lookout.model.name} has other limbs, joints or tools"
        )
    play = walks.walk if recording.model.body else arms.move
    if not play(robot, lookout, recording, start, end):
        raise Refused(f"nothing moves in that part of {recording.path}")


def _shape(model: RobotModel) -> object:
    return bool(model.body), {
        limb.name: [(joint.name, joint.prismatic) for joint in limb.with_tool_as_joint().joints]
        for limb in model.limbs
    }
