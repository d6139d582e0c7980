"""A limb is well only on evidence, and a move is done only once the joints got there."""

import math
import random

import numpy as np
import pytest

import limbcast
from arm_support import arm_rig
from cmbot_facts import LEGS, STANDING
from limbcast.launcher.virtual_rig import Rig
from limbcast_shared.files.robot.loader import parse_robot
from limbcast_shared.protocol import wire
from limbcast_shared.protocol.messages import Frame
from limbcast_sim.simulator import Simulator
from limbcast_slave.drivers.virtual.driver import VirtualDriver
from safety_support import (
    HOME,
    hobby_arm,
    hobby_rig,
    once_moved,
    shafts,
    standing_rig,
    travel,
)
from support import rig_of

EUROBOT_FAR = np.radians([60, 30, 90, 60])


def tamper_with_frames(node, change):
    """Pass each frame for this slave through `change`, which gives bytes or None to lose it."""
    receive = node.receive

    def tampered(data):
        if isinstance(wire.decode(data), Frame):
            data = change(data)
        if data is not None:
            receive(data)

    node.receive = tampered


def two_slaves():
    first, *rest = LEGS
    return rig_of(start=STANDING, shares=[[first], rest])


def test_a_leg_that_gets_no_frames_is_not_ready_and_is_not_dragged():
    rig = two_slaves()
    robot = rig.client()
    tamper_with_frames(rig.nodes[0], lambda data: None)
    with pytest.raises(limbcast.Fault, match=r"left_front .* no frames .* second port"):
        robot.stand(timeout=3)
    assert not robot.status()["limbs"]["left_front"]["ready"]
    assert all(motor.strength == 0 for motor in rig.simulator.motors["right_rear"])


def test_no_leg_moves_until_every_leg_follows():
    rig = rig_of(shares=[list(LEGS)[:1], list(LEGS)[1:]])
    robot = rig.client()
    rig.run(0.5)
    late = rig.time + 0.4
    tamper_with_frames(rig.nodes[0], lambda data: data if rig.time > late else None)
    moved_at = []
    once_moved(rig, 0.4, lambda: moved_at.append(rig.time))
    robot.stand()
    assert moved_at[0] > late + 0.04


def test_frames_of_another_version_are_named_as_such():
    rig = two_slaves()
    robot = rig.client()
    robot.stand()
    tamper_with_frames(rig.nodes[0], lambda data: data.replace(b"\0\x93\x02", b"\0\x93\x63", 1))
    rig.run(1)
    assert "version" in robot.status()["fault"]
    assert "check the network" not in robot.status()["fault"]


IDLE_ARM_FAULTS = {
    "servo": lambda rig, robot: robot.sim.inject("overload", "right", "shoulder"),
    "tool": lambda rig, robot: robot.sim.inject("silent", "right", "tool"),
    "slave": lambda rig, robot: setattr(rig.nodes[1], "running", False),
    "frames": lambda rig, robot: tamper_with_frames(rig.nodes[1], lambda data: None),
    "deaf": lambda rig, robot: setattr(rig.nodes[1], "delay", lambda up: 0.001 if up else None),
}


@pytest.mark.parametrize("kind", IDLE_ARM_FAULTS)
def test_a_fault_in_an_idle_arm_stops_the_other_and_stays_latched(kind):
    rig = rig_of("eurobot")
    robot = rig.client()
    robot.freeze(limb="right")
    robot.estop()
    robot.resume()
    once_moved(rig, 2, lambda: IDLE_ARM_FAULTS[kind](rig, robot))
    with pytest.raises(limbcast.Fault, match="right"):
        robot.move(joints=EUROBOT_FAR, speed=0.1, limb="left")
    robot.sim.inject("clear")
    rig.nodes[1].running = True
    rig.run(0.5)
    assert travel(rig, 0.5) < 0.1
    with pytest.raises(limbcast.Fault, match="Run `resume`"):
        robot.move(joints=EUROBOT_FAR, limb="left")


def test_a_slave_that_dies_just_before_the_robot_comes_to_rest_is_latched():
    rig = rig_of(shares=[list(LEGS)[:1], list(LEGS)[1:]])
    robot = rig.client()

    def die_and_stop():
        rig.nodes[0].running = False
        rig.client()._session.channel.request("stop")

    once_moved(rig, 1, die_and_stop)
    with pytest.raises(limbcast.Refused, match="overruled"):
        robot.stand()
    rig.run(0.6)
    assert "left_front has gone silent" in robot.status()["fault"]


def test_a_servo_fault_is_latched_while_the_whole_robot_is_idle():
    rig, robot = hobby_rig()
    rig.run(0.5)
    robot.sim.inject("overheat", "arm", "elbow")
    rig.run(1)
    robot.sim.inject("clear")
    rig.run(1.5)
    assert "elbow" in robot.status()["fault"]


def test_an_idle_robot_waits_for_a_restarted_slave_and_needs_no_resume():
    rig = rig_of("eurobot")
    robot = rig.client()
    rig.run(0.5)
    rig.nodes[1].running = False
    rig.run(0.6)
    with pytest.raises(limbcast.Fault, match="right has gone silent"):
        robot.freeze(limb="left")
    rig.nodes[1].restart()
    rig.run(0.5)
    robot.move(joints=EUROBOT_FAR, limb="left")
    assert shafts(rig)[0] == pytest.approx(60, abs=0.5)


@pytest.mark.parametrize(("gait", "speed"), [("tripod", 0.05), ("ripple", 0.05), ("wave", 0.03)])
def test_a_jam_in_any_joint_stops_a_slow_walk(gait, speed):
    chance = random.Random(0)
    rig, robot = standing_rig()
    robot.use_gait(gait)
    for joint in ("hip", "knee", "ankle"):
        leg = chance.choice(list(LEGS))
        robot.drive(speed)
        robot.wait(chance.uniform(0.3, 0.6))
        robot.sim.inject("jam", leg, joint)
        with pytest.raises(limbcast.Fault, match=f"{leg} {joint} .* stands still"):
            robot.wait(2 * robot.status()["period"] + 0.5)
        rig.run(0.9)
        robot.sim.inject("clear")
        assert travel(rig, 0.2) < 2  # The servo has stopped pushing, so it does not jump.
        robot.resume()


@pytest.mark.parametrize(("joint", "goal", "obstacle"), [(0, 60, 51), (0, 60, 56), (2, 20, 26)])
def test_a_blocked_move_is_a_latched_fault_and_the_servo_stops_pushing(joint, goal, obstacle):
    rig, robot = hobby_rig()
    name = rig.model.limbs[0].joints[joint].name
    robot.sim.block("arm", name, math.radians(obstacle))
    joints = [goal if index == joint else angle for index, angle in enumerate(HOME)]
    with pytest.raises(limbcast.Fault, match=f"{name} ended {abs(goal - obstacle)}.0° short"):
        robot.move(joints=np.radians(joints))
    rig.run(0.6)
    assert abs(rig.simulator.motors["arm"][joint].load) < 0.05
    assert name in robot.status()["fault"]


def test_an_arm_that_is_stopped_against_an_obstacle_stops_pushing():
    rig, robot = hobby_rig()
    robot.sim.block("arm", "waist", math.radians(10))
    waist = rig.simulator.motors["arm"][0]

    def stop_once_it_pushes():
        if abs(waist.load) > 0.4:
            rig.client()._session.channel.request("stop")
        else:
            rig.at(rig.time + 0.01, stop_once_it_pushes)

    stop_once_it_pushes()
    with pytest.raises(limbcast.Refused, match="overruled"):
        robot.move(joints=np.radians([60, *HOME[1:]]), speed=0.05)
    rig.run(2.5)
    assert abs(waist.load) < 0.05
    assert "waist" in robot.status()["fault"]


def test_a_blocked_job_of_a_task_is_not_done():
    _, robot = hobby_rig()
    robot.sim.block("arm", "waist", math.radians(53))
    task = limbcast.Task().move({"arm": {"joints": np.radians([60, *HOME[1:]])}})
    handle = robot.start(task)
    with pytest.raises(limbcast.Fault, match="waist"):
        handle.wait()
    assert [job["status"] for job in handle.report()["jobs"]] == ["aborted"]


def test_an_arm_that_sags_as_gravity_explains_has_arrived():
    model = parse_robot(hobby_arm("XL330"))
    rig = Rig(model, Simulator(model, physics=True))
    robot = rig.client()
    robot.move(joints=np.radians([0, -75, 30, 0]))
    assert shafts(rig)[1] + 75 > 3  # MuJoCo's shoulder hangs lower than the plain tolerance.
    assert robot.status()["fault"] is None


def test_a_valve_that_does_not_close_is_a_fault():
    rig = rig_of("eurobot")
    robot = rig.client()
    robot.release(limb="left")
    robot.sim.inject("jam", "left", "tool")
    with pytest.raises(limbcast.Fault, match="tool of left does not close"):
        robot.grip(limb="left")


def test_a_pose_that_a_leg_cannot_follow_is_a_fault():
    rig, robot = standing_rig()
    before = shafts(rig)
    robot.pose(z=-0.012)
    assert 5 < np.abs(shafts(rig) - before)[1] < 10  # Too little for the slave's stall monitor.
    robot.sim.inject("jam", "left_front", "knee")
    with pytest.raises(limbcast.Fault, match=r"left_front knee .* short of its goal"):
        robot.pose()


SLIDE = """format = 1
name = "slide"
[limbs.arm]
driver = "virtual"
joints = [
  { name = "lift", limits_mm = [0, 300] },
  { name = "turn", a_mm = 200, limits_deg = [-90, 90] },
]
home_deg = [100, 0]
"""


@pytest.mark.parametrize("short", [0.006, 0.04])
def test_a_sliding_joint_is_judged_in_millimetres(short, monkeypatch):
    take = VirtualDriver._move_to

    def blocked(driver, goals):
        take(driver, {name: (min(lift, 0.2), turn) for name, (lift, turn) in goals.items()})

    monkeypatch.setattr(VirtualDriver, "_move_to", blocked)
    _, robot = arm_rig(SLIDE)
    with pytest.raises(limbcast.Fault, match=r"lift .* mm"):
        robot.move(joints=[0.2 + short, 0], speed=0.3)


def test_a_leg_that_jams_while_the_robot_rises_does_not_leap_when_it_is_freed():
    rig = rig_of()
    robot = rig.client()
    rig.run(0.5)
    robot.sim.inject("jam", "right_middle", "ankle")
    with pytest.raises(limbcast.Fault, match=r"right_middle ankle .* stands still"):
        robot.stand()
    rig.run(0.5)
    robot.sim.inject("clear")
    assert travel(rig, 0.3) < 2


def test_servos_that_an_earlier_slave_left_holding_must_not_lose_their_torque():
    rig, robot = hobby_rig()
    robot.freeze()
    robot.estop()
    robot.resume()
    rig.nodes[0].restart()
    rig.run(1.5)
    assert robot.status()["fault"] is None
    robot.sim.inject("power-cycle", "arm")
    rig.run(1)
    assert "lost its torque" in robot.status()["fault"]
