"""Makes the robot file for `limbcast import-urdf`.

URDF is the XML format in which ROS describes a robot's links and joints. If the file has legs, it
becomes a walker, and otherwise one or more arms. What a URDF does not say is then filled in: the
servos, a walker's stance and an arm's home pose.
"""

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
        feet: Each foot's position (m) in the coordinate frame of its leg's last link, by that
            link's name. The key "" stands for all legs.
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
        # With real servos, grippers are left out. Their jaws' angles would only be guesses, and a
        # real servo must not be sent to those.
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
        home = choose_home(chain, arm.rest_joints) / chain.units  # In degrees or millimetres.
        # Whole degrees read better, but rounding may push a joint with a tiny range past a limit.
        digits = 3 if chain.limit_violation(home.round() * chain.units) else 0
        arms.limbs[arm.name]["home_deg"] = rounded(home, digits)
