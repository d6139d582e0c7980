"""A robot with legs and an arm: two planners at once, under one supervisor.

Motion is judged by the simulated shafts. There is no physics here.
"""

import numpy as np
import pytest

import limbcast
from limbcast_shared.files.robot.loader import load_robot
from on_its_feet import stance_joints
from safety_support import die, travel
from support import ROOT, rig_of

FILE = ROOT / "examples/hexapod-with-arm.toml"
STANCE = stance_joints(load_robot(FILE))
LEGS = list(STANCE)
TURNED = np.radians([100, -110, 100, 40]).tolist()


def standing():
    rig = rig_of(FILE, start=STANCE)
    robot = rig.client()
    robot.stand()
    return rig, robot


def ask(robot, command, **arguments):
    """Send a command without waiting for its job."""
    return robot._session.channel.request(command, **arguments)


def angles(rig, *limbs):
    return np.degrees([motor.position for limb in limbs for motor in rig.simulator.motors[limb]])


def walking_and_turning_the_arm():
    """Gives the rig, the client that drives, and another that moves the arm."""
    rig, driver = standing()
    driver.drive(0.05)
    mover = rig.client()
    ask(mover, "move", goals={"arm": {"joints": TURNED, "speed": 0.2}})
    rig.run(0.8)
    assert 1 < angles(rig, "arm")[0] < 30
    return rig, driver, mover


def test_the_arm_moves_while_the_legs_walk():
    rig, robot = standing()
    robot.drive(0.05)
    leg_angles = []
    rig.every(0.1, lambda: leg_angles.append(angles(rig, *LEGS)))
    robot.move(joints=TURNED)
    assert angles(rig, "arm")[:4] == pytest.approx(np.degrees(TURNED), abs=0.5)
    assert np.abs(np.diff(leg_angles[3:], axis=0)).max(axis=1).min() > 1  # No leg has paused.
    status = robot.status()
    assert (status["state"], status["arms"]) == ("walking", {"arm": "holding"})

    first = ask(robot, "journal")["next"]
    rig.run(0.1)
    entries = ask(robot, "journal", first=first)["entries"]
    targets = [content for kind, _, content in entries if kind == "targets"]
    assert set(targets[-1]["limbs"]) == {"arm", *LEGS}


def test_a_stop_is_done_only_when_both_halves_rest():
    rig, driver, _ = walking_and_turning_the_arm()
    driver.stop()
    assert travel(rig, 0.3) < 0.5
    assert angles(rig, "arm")[0] < 40


def test_an_emergency_stop_freezes_both_halves_and_resume_moves_neither():
    rig, driver, _ = walking_and_turning_the_arm()
    driver.estop()
    rig.run(0.2)
    driver.resume()
    assert travel(rig, 0.4) < 0.1
    status = driver.status()
    assert (status["state"], status["arms"]) == ("holding", {"arm": "idle"})


@pytest.mark.parametrize(("limb", "joint"), [("arm", "elbow"), ("left_rear", "femur")])
def test_a_fault_in_either_half_stops_both(limb, joint):
    rig, driver, _ = walking_and_turning_the_arm()
    driver.sim.inject("overheat", limb, joint)
    rig.run(1.6)
    assert travel(rig, 0.2) < 0.1
    assert angles(rig, "arm")[0] < 60
    for command in (driver.stand, driver.freeze, driver.resume):
        with pytest.raises(limbcast.Fault) as raised:
            command()
        assert raised.value.limb == limb


def test_the_arm_stops_too_when_the_driving_client_dies():
    rig, driver, _ = walking_and_turning_the_arm()
    die(driver)
    rig.run(1.0)
    waist = angles(rig, "arm")[0]
    rig.run(0.3)
    assert angles(rig, "arm")[0] == pytest.approx(waist, abs=0.1)


def test_a_path_through_the_chassis_is_not_tracked():
    rig = rig_of(FILE, start=STANCE)
    with pytest.raises(limbcast.Refused, match="through the chassis"):
        rig.client().track([(0, 0.22, 0.06, 0.12), (1, 0.1, 0, 0)])
    assert travel(rig, 0.1) < 0.1


def test_each_planner_refuses_the_limbs_of_the_other():
    rig = rig_of(FILE, start=STANCE)
    robot = rig.client()
    with pytest.raises(limbcast.BadInput, match="left_front is a leg"):
        ask(robot, "limp", limb="left_front")
    with pytest.raises(limbcast.BadInput, match="arm is no leg"):
        ask(robot, "resume", without=["arm"])
    with pytest.raises(limbcast.BadInput, match="arm is an arm"):
        robot._session.run_motion("lift_leg", leg="arm")


def test_wait_tells_of_a_lost_walk_although_the_arm_still_follows():
    _, robot = standing()
    robot.drive(0.05)
    with robot.follow():
        robot.wait(0.2)
        ask(robot, "stand")  # This ends the walk in the master, and leaves the arm alone.
        with pytest.raises(limbcast.Refused, match="the robot was stopped"):
            robot.wait(0.5)
        robot.wait(0.2)
        assert robot.status()["arms"] == {"arm": "tracking"}
