"""One recorded walk in physics, for the tests of the xdist group `recording`."""

from dataclasses import dataclass, field
from pathlib import Path

import pytest

from limbcast import Refused
from on_its_feet import PHANTOMX_STANDING
from support import rig_of
from watching_support import recorded, standing, travel


@dataclass
class Walk:
    path: Path
    way: complex
    turn: float
    unfinished: bytes = field(repr=False)


@pytest.fixture(scope="session")
def walker():
    """Starting takes time, so tests share one robot."""
    return rig_of("phantomx", physics=True, start=PHANTOMX_STANDING)


@pytest.fixture(scope="session")
def walk(walker, tmp_path_factory):
    """A curve with a tilt and a swap of gaits in it, and an emergency stop after it."""
    robot = standing(walker)
    path = tmp_path_factory.mktemp("walk") / "walk.mcap"

    def action():
        robot.drive(0.1, 0, 0.2)
        robot.wait(1.5)
        robot.pose(pitch=0.06, z=0.005)
        robot.use_gait("ripple")
        robot.wait(1.5)
        robot.stop()
        robot.pose()

    with recorded(walker, path) as writer:
        way, turn = travel(robot, action)
        writer.save()
        unfinished = path.read_bytes()
        robot.estop()
        with pytest.raises(Refused):
            robot.drive(0.1)
    return Walk(path, way, turn, unfinished)
