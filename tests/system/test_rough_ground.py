"""Walkers on rough ground in physics. `benchmarks/rough_terrain.py` makes whole crossings."""

import math

import pytest

from limbcast import Refused
from limbcast_gaits.walker import Walker, legs_of
from limbcast_shared.files.robot.loader import load_robot, robot_path
from limbcast_shared.model import terrain_generators as terrains
from limbcast_shared.model.terrain import Terrain, TerrainBox
from support import rig_of

pytest.importorskip("mujoco")

# The front feet stand 224 mm ahead. This box is in the way of the left one only.
STEP_UP = Terrain(boxes=(TerrainBox(centre=(0.45, 0.25, 0.015), size=(0.4, 0.3, 0.03)),))


def standing(robot, terrain):
    stance = {leg.name: leg.stance_joints for leg in legs_of(Walker(load_robot(robot)))}
    rig = rig_of(robot, physics=True, terrain=terrain, start=stance)
    client = rig.client()
    client.stand()
    return rig, client


def test_a_dead_master_leaves_scout_level_with_a_foot_on_a_box():
    rig, robot = standing("scout", STEP_UP)
    robot.drive(0.07)
    robot.wait(3.6)
    while len(robot.sim.measure()["feet_down"]) > 3:
        robot.wait(0.04)
    rig.master_running = False
    rig.run(1.3)
    truth = rig.simulator.measure()
    assert len(truth["feet_down"]) >= 5
    assert "left_front" in truth["feet_down"]
    assert truth["position"][0] > 0.1
    assert truth["tilt"] < math.radians(2)  # A blind robot would be tilted by about 4°.

    # A new master finds the robot on uneven feet, and keeps it level.
    rig.restart_master()
    robot = rig.client()
    robot.stand()
    assert robot.sim.measure()["tilt"] < math.radians(2)


def test_scout_steps_back_from_an_edge_on_rough_ground():
    table = terrains.table(distance=0.33, height=0.3)
    board = TerrainBox(centre=(0.29, 0.25, 0.31), size=(0.08, 0.2, 0.02))
    rig, robot = standing("scout", table + Terrain(boxes=(board,)))
    robot.drive(0.07)
    with pytest.raises(Refused, match=r"at an edge: \w+_front finds no ground"):
        robot.wait(8)
    robot.stop()
    truth = rig.simulator.measure()
    assert truth["max_tilt"] < math.radians(8)
    assert {"left_front", "right_front"} <= set(truth["feet_down"])


def test_phantomx_feels_a_wall_with_its_servos_if_its_file_asks(tmp_path):
    file, text = tmp_path / "feeling.toml", robot_path("phantomx").read_text()
    file.write_text(text.replace("[body]\n", "[body]\nfeel_with_servos = true\n"))
    _, robot = standing(file, terrains.wall(distance=0.28))
    robot.drive(0.06)
    with pytest.raises(Refused, match=r"stuck: \w+_front cannot step over"):
        robot.wait(10)


def test_a_robot_without_sensors_otherwise_walks_blind():
    _, robot = standing("phantomx", terrains.wall(distance=0.28))
    robot.drive(0.06)
    robot.wait(3)
    assert (robot.status()["state"], robot.status()["notice"]) == ("walking", None)


def test_a_flat_floor_is_not_taken_for_rough_at_full_speed():
    _, robot = standing("scout", Terrain(boxes=()))
    robot.drive(0.2)
    robot.wait(2)
    assert robot.status()["velocity"][0] == pytest.approx(0.2, rel=0.01)
