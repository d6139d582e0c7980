"""The demo's tour across a terrain, and what it takes to launch a robot on one."""

import pytest

import limbcast
from limbcast.apps.demo import terrain_demo
from limbcast_shared.model.terrain import Terrain, TerrainBox
from on_its_feet import PHANTOMX_STANDING
from support import rig_of


def test_the_tour_ends_once_the_robot_is_across(monkeypatch):
    monkeypatch.setattr(terrain_demo, "STAGE_TIME", 0.6)
    monkeypatch.setattr(terrain_demo, "CLEAR_DISTANCE", 0.01)
    pebble = Terrain(boxes=(TerrainBox(centre=(0.03, 0.5, 0.01), size=(0.02, 0.02, 0.02)),))
    robot = rig_of("phantomx", physics=True, start=PHANTOMX_STANDING, terrain=pebble).client()
    rows = terrain_demo.terrain_tour(robot, pebble, lambda text: None)
    assert rows[-2]["x_mm"] <= 50 <= rows[-1]["x_mm"]
    assert robot.status()["state"] == "standing"


@pytest.mark.parametrize(
    ("robot", "options"), [("kr500", {}), ("scout", {"physics": False}), ("scout", {"sim": False})]
)
def test_nothing_is_launched_on_a_terrain_without_legs_in_physics(robot, options):
    with pytest.raises(limbcast.BadInput, match="a terrain needs a robot with legs"):
        limbcast.launch(robot, terrain="blocks", **options)
