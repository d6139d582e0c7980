"""The work of `import-urdf`: it decides between a walker and arms, and completes either."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from limbcast.authoring.completion import add_servos, complete_walker, servo_spec
from limbcast_shared import transforms as tf
from limbcast_shared.errors import BadInput
from limbcast_shared.files.robot.writer import RobotDocument, rounded
from limbcast_shared.files.urdf.arms import describe_arms, find_tips
from limbcast_shared.files.urdf.legs import describe_walker, find_legs
from limbcast_shared.files.urdf.reader import UrdfFile
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.start_pose_search import choose_home


def import_urdf(
    path: Path,
    *,
    tips: Sequence[str] = (),
    feet: Mapping[str, Sequence[float]] | None = None,
    rpy: Sequence[float] = (0, 0, 0),
    servo: str | None = None,
    port: str = "/dev/ttyUSB0",
) -> RobotDocument:
    """Make a robot file's content from a URDF file.

    Args:
        path: The URDF file.
        tips: The name of each limb's last link. By default they are found.
        feet: Feet (m) in the coordinate frame of a link, by that link's name. "" is for all legs.
        rpy: Roll, pitch and yaw (rad) that turn the robot so that x is forward and z is up.
        servo: The joints' model of servo. By default a walker's is guessed, and arms are virtual.
        port: The servos' serial port.

    Raises:
        BadInput: The file is wrong, or needs one of these arguments.
    """
    urdf = UrdfFile(path, tf.from_xyz_rpy((0, 0, 0), rpy))
    links = [urdf.link(name) for name in dict.fromkeys(tips)]
    if legs := find_legs(urdf, links):
        given = {link: np.array(foot) for link, foot in (feet or {}).items()}
        document = complete_walker(describe_walker(urdf, legs, links, given), servo, port)
    elif feet:
        raise BadInput(f"--foot is for walkers, and {path} has no four legs: use --tip")
    else:
        # A real servo is never sent to a jaw's guessed angles.
        document = describe_arms(urdf, links or find_tips(urdf), with_tools=servo is None)
        _complete_arms(document, servo, port)
    document.heading = [f"Imported from {path.name}. Each joint's zero and sense are the URDF's."]
    return document


def _complete_arms(arms: RobotDocument, servo: str | None, port: str) -> None:
    """Give each arm a driver and a home pose."""
    if servo is None:
        for table in arms.limbs.values():
            table["driver"] = "virtual"
        arms.notes.append("The driver is virtual. --servo makes the joints Dynamixels.")
    elif any("limits_mm" in joint for table in arms.limbs.values() for joint in table["joints"]):
        raise BadInput("a Dynamixel cannot drive a joint that slides: leave --servo out")
    else:
        add_servos(arms, servo_spec(servo), port)
    for arm in arms.to_model().limbs:
        chain = Chain(arm)
        home = choose_home(chain, arm.rest_joints) / chain.units
        # Whole degrees read better, but a joint with a tiny range may have none.
        digits = 3 if chain.limit_violation(home.round() * chain.units) else 0
        arms.limbs[arm.name]["home_deg"] = rounded(home, digits)
