"""The one MuJoCo world, with goals handed straight to its motors."""

import math

import pytest

from limbcast_shared.errors import BadInput
from limbcast_shared.files.robot.loader import load_robot, parse_robot
from limbcast_sim.commands import run_command
from limbcast_sim.simulator import Simulator
from on_its_feet import stance_joints
from support import ROOT

pytest.importorskip("mujoco")

WITH_ARM = (ROOT / "examples/hexapod-with-arm.toml").read_text()
HOME = [0, -110, 100, 40]


def holding_its_stance(text, arm_degrees):
    model = parse_robot(text)
    start = stance_joints(model) | {"arm": [math.radians(angle) for angle in arm_degrees]}
    simulator = Simulator(model, physics=True, start=start)
    for leg in model.legs:
        for motor in simulator.motors[leg.name]:
            motor.strength = 1.0
    simulator.advance_to(0.3)
    simulator.world.reset_extremes()
    return simulator


def test_stretching_the_arm_out_shifts_the_weight_on_the_legs():
    upright, stretched = (
        holding_its_stance(WITH_ARM, [0, shoulder, 0, 0]).measure() for shoulder in (-90, 0)
    )
    # The three outer links have 60, 60 and 50 g at about 50, 150 and 210 mm, of 2310 g in all.
    shift = (60 * 0.05 + 60 * 0.15 + 50 * 0.21) / 2310
    assert upright["min_margin"] - stretched["min_margin"] == pytest.approx(shift, rel=0.15)


def test_an_arm_cannot_pass_through_its_chassis():
    simulator = holding_its_stance(WITH_ARM.replace("[40, 0, 22.5]", "[-60, 0, 22.5]"), HOME)
    # This goal is above the middle of the chassis, and 30 mm below its top.
    for motor, goal in zip(simulator.motors["arm"], [0, -60, 135, 15], strict=False):
        motor.goal, motor.strength = math.radians(goal), 0.5
    simulator.advance_to(1.5)
    model, data = simulator.world.model, simulator.world.data
    assert data.body("arm/tip").xpos[2] > simulator.measure()["position"][2] + 0.0225 - 0.005
    touching = [{model.body(b).name for b in model.geom_bodyid[pair]} for pair in data.contact.geom]
    assert any("base" in pair and "world" not in pair for pair in touching)


def test_placing_a_scene_leaves_the_robot_as_it_stands():
    simulator, undisturbed = (holding_its_stance(WITH_ARM, HOME) for _ in range(2))
    ball = {"name": "ball", "centre": (0.4, 0, 0.1), "size": (0.04,) * 3, "ball": True}
    run_command(simulator, "place", objects=[ball], floor=0.05)
    simulator.advance_to(0.9)
    undisturbed.advance_to(0.9)
    after = simulator.measure()
    for key in ("position", "energy"):
        assert after[key] == pytest.approx(undisturbed.measure()[key], abs=1e-5)
    # It has fallen to the floor that the robot stands on.
    assert after["objects"]["ball"]["position"] == pytest.approx([0.4, 0, 0.02], abs=0.003)


def test_objects_need_physics():
    with pytest.raises(BadInput, match="objects need a robot in physics"):
        run_command(Simulator(load_robot("eurobot"), physics=False), "place")


@pytest.mark.parametrize(("robot", "physics"), [("phantomx", True), ("eurobot", False)])
def test_only_an_arm_in_physics_can_drop_something(robot, physics):
    simulator = Simulator(load_robot(robot), physics=physics)
    with pytest.raises(BadInput, match="only arms in physics"):
        run_command(simulator, "inject", fault="drop")
