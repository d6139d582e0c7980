"""The robots that the campaign strikes."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from limbcast_shared.files.robot.loader import load_robot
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
        dynamixel: Whether its servos are Dynamixels.
        goal_period: The longest time (s) between two goals for one motor on a fast line.
    """

    name: str
    robot_file: str
    share: float
    physics_share: float
    workspace_deg: tuple[tuple[float, ...], tuple[float, ...]] | None = None
    dynamixel: bool = True
    goal_period: float = 0.02

    @cached_property
    def model(self) -> RobotModel:
        """What its robot file says."""
        return load_robot(self.robot_file)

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
    # docs/katana.md: an emulated K200 gets about five targets a second.
    Victim("katana", "katana", 0.04, 0.0, _KATANA_WORKSPACE, dynamixel=False, goal_period=0.25),
)
