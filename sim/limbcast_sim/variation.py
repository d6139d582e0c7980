"""Makes a simulated robot differ from its file, to see whether a gait copes with that."""

from limbcast_shared.errors import BadInput
from limbcast_shared.model.robot import RobotModel


def vary_physics(robot: RobotModel, friction: float | None, mass_scale: float) -> RobotModel:
    """Give a copy of a robot with legs, for the simulator alone.

    Args:
        robot: The robot as the master knows it.
        friction: The coefficient between the feet and the floor, or None to leave it.
        mass_scale: The factor for the mass of the chassis and of every link.

    Raises:
        BadInput: The robot has no legs, or a number is not above zero.
    """
    if not robot.legs:
        raise BadInput(f"{robot.name} does not walk: its file has no [body]")
    data = robot.model_dump()
    if friction is not None:
        data["body"]["friction"] = friction
    if data["body"]["friction"] <= 0 or mass_scale <= 0:
        raise BadInput("friction and mass scale must be above zero")
    for part in [data["body"], *(joint for limb in data["limbs"] for joint in limb["joints"])]:
        part["mass"] *= mass_scale
    return RobotModel.model_validate(data)
