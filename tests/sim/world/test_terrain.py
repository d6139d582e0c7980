"""A walker on terrain in MuJoCo, with goals handed straight to its motors."""

import math

import numpy as np
import pytest

from limbcast_shared.errors import BadInput
from limbcast_shared.files.robot.loader import load_robot
from limbcast_shared.model import terrain_generators as generators
from limbcast_shared.model.terrain import FLAT, Terrain, TerrainBox
from limbcast_sim.simulator import Simulator
from limbcast_sim.world.foot_support import FootSupport
from on_its_feet import stance_joints

mujoco = pytest.importorskip("mujoco")

ROBOT = load_robot("phantomx")


def box(centre, size, rpy=(0, 0, 0)):
    return Terrain(boxes=(TerrainBox(centre=centre, size=size, rpy=rpy),))


def standing_on(terrain):
    simulator = Simulator(ROBOT, physics=True, start=stance_joints(ROBOT), terrain=terrain)
    for motors in simulator.motors.values():
        for motor in motors:
            motor.strength = 1.0
    simulator.advance_to(0.6)
    simulator.world.reset_extremes()
    return simulator


def parts_touching_terrain(simulator):
    model, data = simulator.world.model, simulator.world.data
    return {
        model.geom(geom).name or model.body(model.geom_bodyid[geom]).name
        for pair in data.contact.geom
        if model.body("terrain").id in model.geom_bodyid[pair]
        for geom in pair
    } - {"terrain"}


def test_a_robot_stands_on_a_table_as_it_does_on_the_floor():
    on_floor, on_table = (standing_on(each).measure() for each in (FLAT, generators.table()))
    assert on_table["position"][2] - on_floor["position"][2] == pytest.approx(0.75, abs=0.001)
    assert len(on_table["feet_down"]) == 6
    assert on_table["min_margin"] == pytest.approx(on_floor["min_margin"], abs=0.001)


def test_a_slope_tilts_the_robot_and_shortens_its_margin():
    slope = math.radians(12)
    level = standing_on(FLAT).measure()
    tilted = standing_on(box((0, 0, 0.2), (1, 1, 0.1), (slope, 0, 0))).measure()
    assert tilted["tilt"] == pytest.approx(slope, abs=0.02)
    assert len(tilted["feet_down"]) == 6
    assert 0.1 < tilted["min_margin"] < level["min_margin"] - 0.005


def test_a_foot_beyond_an_edge_is_not_down():
    # The left middle foot stands 247 mm to the side, and the other left feet 164 mm.
    simulator = standing_on(box((0, -0.3, 0.1), (1, 1, 0.2)))
    assert set(ROBOT.limb_names) - set(simulator.measure()["feet_down"]) == {"left_middle"}


def test_a_foot_that_only_touches_a_wall_is_not_down():
    feet = np.array([[0.595, 0, 0.1], [0.65, 0, 0.405], [0.65, 0, 0.41]])
    assert FootSupport(generators.wall()).are_supported(feet).tolist() == [False, True, False]


def test_the_belly_rests_on_a_block_that_is_higher_than_it():
    simulator = standing_on(box((0, 0, 0.05), (0.15, 0.1, 0.1)))
    assert parts_touching_terrain(simulator) == {"base"}
    assert simulator.measure()["feet_down"] == []


def test_legs_rest_on_rails_that_their_feet_miss():
    rails = [box((0, side * 0.125, 0.1), (1, 0.01, 0.2)) for side in (-1, 1)]
    simulator = standing_on(rails[0] + rails[1])
    touching = parts_touching_terrain(simulator)
    assert touching
    assert all("/joint/" in part for part in touching)
    assert simulator.measure()["position"][2] > 0.15


@pytest.mark.parametrize("name", generators.BUILT_IN)
def test_the_height_of_a_terrain_is_where_a_ray_from_above_hits_it(name):
    terrain = generators.randomly_placed(generators.BUILT_IN[name](), seed=3)
    world = Simulator(ROBOT, physics=True, terrain=terrain).world
    down, geom = np.array([0.0, 0, -1]), np.zeros(1, np.int32)
    for x, y in np.random.default_rng(0).uniform((0.4, -1), (3.5, 1), (60, 2)):
        depth = mujoco.mj_ray(world.model, world.data, np.array([x, y, 1]), down, None, 1, -1, geom)
        assert terrain.height_at(x, y) == pytest.approx(1 - depth, abs=1e-6)


@pytest.mark.parametrize(("robot", "physics"), [("phantomx", False), ("eurobot", True)])
def test_a_terrain_needs_legs_in_physics(robot, physics):
    with pytest.raises(BadInput, match="a terrain needs a robot with legs"):
        Simulator(load_robot(robot), physics=physics, terrain=generators.stairs())
