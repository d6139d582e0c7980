"""The robots that the campaign strikes."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from campaign.hardware import DYNAMIXEL, FEETECH, KATANA, LX_16A, PWM, Hardware
from limbcast_shared.files.robot.loader import parse_robot, robot_path
from limbcast_shared.model.robot import RobotModel

HERE = Path(__file__).parent


@dataclass(frozen=True)
class Victim:
    """A robot, and what the campaign needs to know of it beyond its file.

    Attributes:
        name: What the summary calls it.
        robot_file: A built-in robot's name, or a path.
        share: Its share of the runs. A walker costs six times as much CPU time as one arm.
        physics_share: The share of its runs that have MuJoCo behind the servos.
        workspace_deg: For an arm, the lowest and the highest joint angles of its moves.
        hardware: What its device family can suffer and promise.
        last_keys: Lines to append to the robot file.
    """

    name: str
    robot_file: str
    share: float
    physics_share: float
    workspace_deg: tuple[tuple[float, ...], tuple[float, ...]] | None = None
    hardware: Hardware = DYNAMIXEL
    last_keys: str = ""

    @cached_property
    def model(self) -> RobotModel:
        """What its robot file says."""
        return parse_robot(robot_path(self.robot_file).read_text("utf-8") + self.last_keys)

    @property
    def walks(self) -> bool:
        """Whether it has legs instead of arms."""
        return self.workspace_deg is None


_HOBBY_WORKSPACE = ((-70, -120, 20, -20), (70, -60, 90, 60))
_EUROBOT_WORKSPACE = ((-30, 15, 50, 10), (30, 60, 110, 70))
_KATANA_WORKSPACE = ((-35, -115, -110, -35), (35, -85, -65, 35))

VICTIMS = (
    Victim("cmbot", "cmbot", 0.04, 0.7),
    Victim("phantomx", "phantomx", 0.04, 0.7),
    Victim("eurobot", "eurobot", 0.12, 0.2, _EUROBOT_WORKSPACE),
    Victim("ax-arm", str(HERE / "ax_arm.toml"), 0.39, 0.08, _HOBBY_WORKSPACE),
    Victim("x-arm", str(HERE / "x_arm.toml"), 0.37, 0.08, _HOBBY_WORKSPACE),
    Victim("katana", "katana", 0.04, 0.0, _KATANA_WORKSPACE, KATANA),
)


def _hobby_arm(name: str, hardware: Hardware, driver: str, servo: str, keys: str = "") -> Victim:
    pose_key = "home_deg" if hardware.measures_position else "rest_deg"
    keys = f'{pose_key} = [0, -90, 60, 30]\ndriver = "{driver}"\nservo = "{servo}"\n{keys}'
    workspace = ((-40, -120, 20, -20), (40, -60, 90, 60))
    return Victim(name, str(HERE / "hobby_arm.toml"), 1, 0.08, workspace, hardware, keys)


HOBBY_VICTIMS = (
    _hobby_arm("sts-arm", FEETECH, "feetech", "STS3215"),
    _hobby_arm("scs-arm", FEETECH, "feetech", "SCS0009"),
    _hobby_arm("lx-arm", LX_16A, "lx16a", "LX-16A", "baud = 115200\nrate_hz = 25"),
    _hobby_arm("maestro-arm", PWM, "maestro", "DS3218"),
    _hobby_arm("pca9685-arm", PWM, "pca9685", "DS3218"),
    _hobby_arm("servo2040-arm", PWM, "servo2040", "DS3218"),
)
FIRST_HOBBY_SEED = 100_000
"""The seeds from this one on strike `HOBBY_VICTIMS`, and those before it `VICTIMS`."""
