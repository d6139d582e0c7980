"""Lifting a leg out of the stance, moving it like an arm, and putting it back."""

import numpy as np
import pytest

import limbcast
from limbcast.authoring.starter_files import WalkerMeasures, from_measures
from limbcast_shared.files.robot.loader import load_robot
from on_its_feet import stance_joints
from safety_support import travel
from support import rig_of

LEG = "left_front"


def standing(name="cmbot", **options):
    rig = rig_of(name, start=stance_joints(load_robot(name)), **options)
    robot = rig.client()
    robot.stand()
    return rig, robot


def distance_from_stance(rig, name="cmbot"):
    """Give the largest angle (°) between any simulated shaft and its place in the stance."""
    return max(
        np.degrees(abs(motor.position - angle))
        for leg, joints in stance_joints(load_robot(name)).items()
        for motor, angle in zip(rig.simulator.motors[leg], joints, strict=True)
    )


def test_a_lifted_leg_moves_like_an_arm_and_the_robot_walks_once_it_is_back():
    rig, robot = standing()
    with pytest.raises(limbcast.BadInput, match="run `lift-leg left_front` first"):
        robot.move((0.25, 0.28, -0.05), limb=LEG)
    robot.lift_leg(LEG)
    assert robot.status()["arms"] == {LEG: "holding"}
    assert robot.move((0.25, 0.28, -0.05), linear=True, limb=LEG)["miss"] < 0.002
    with pytest.raises(limbcast.Refused, match="would hit the floor"):
        robot.move((0.21, 0.26, -0.12), limb=LEG)
    for command in (lambda: robot.drive(0.05), robot.sit, lambda: robot.resume(without=[LEG])):
        with pytest.raises(limbcast.Refused, match="left_front is lifted"):
            command()
    robot.lower_leg(LEG)
    assert distance_from_stance(rig) < 1
    assert robot.drive(0.05) == pytest.approx((0.05, 0, 0))


def test_after_an_emergency_stop_nothing_moves_until_stand_sets_the_leg_down():
    rig, robot = standing()
    robot.lift_leg(LEG)
    robot.estop()
    rig.run(0.1)
    robot.resume()
    assert travel(rig, 0.2) < 0.1
    assert robot.status()["arms"] == {}
    robot.stand()
    assert distance_from_stance(rig) < 1


def test_a_stop_during_the_lift_sets_the_foot_down_again():
    rig, robot = standing()
    robot._session.channel.request("lift_leg", leg=LEG)
    rig.run(0.3)
    assert distance_from_stance(rig) > 3
    robot.stop()
    assert distance_from_stance(rig) < 1
    assert "arms" not in robot.status()


def test_a_quadruped_shifts_its_body_before_it_lifts_a_leg(tmp_path):
    pytest.importorskip("mujoco")
    path = tmp_path / "quadruped.toml"
    path.write_text(from_measures(WalkerMeasures(50, 70, 120, legs=4), "four", "p").to_toml())
    _, robot = standing(path, physics=True)
    robot.sim.measure(reset=True)
    robot.lift_leg(LEG)
    world = robot.sim.measure()
    assert LEG not in world["feet_down"]
    assert world["min_margin"] > 0.010
    with pytest.raises(limbcast.Refused, match="right_rear cannot be lifted: unstable"):
        robot.lift_leg("right_rear")


def test_cmbot_pushes_a_ball_with_a_front_leg_and_keeps_its_margin():
    pytest.importorskip("mujoco")
    _, robot = standing(physics=True)
    scene = limbcast.Task(floor=-0.1)
    scene.ball("ball", at=(0.27, 0.26, -0.07), diameter=0.06, mass=0.03)
    robot.sim.place(scene)
    before = robot.sim.measure(reset=True)["objects"]["ball"]["position"]
    robot.lift_leg(LEG)
    robot.move((0.21, 0.265, -0.07), limb=LEG)
    robot.move((0.28, 0.265, -0.07), linear=True, tool_speed=0.1, limb=LEG)
    robot.lower_leg(LEG)
    world = robot.sim.measure()
    assert world["objects"]["ball"]["position"][0] - before[0] > 0.03
    assert world["min_margin"] > 0.010
