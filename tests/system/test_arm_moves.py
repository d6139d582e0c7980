import math

import numpy as np
import pytest

from arm_support import (
    HOBBY,
    SCARA,
    SEVEN,
    UR5,
    arm_rig,
    assert_within_limits,
    begin,
    built_in,
    goals_of,
)
from cmbot_facts import STANDING
from limbcast import BadInput, Fault, Refused, Unreachable
from limbcast.apps.demo.arm_demo import arm_tour
from limbcast_master.manipulation import arm_coordinator as cell
from limbcast_master.manipulation.move_planning import Motion
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.protocol.messages import Frame
from support import rig_of

PUMA = built_in("puma560")
FAR = np.radians([120, -100, 100, 60, -40, 200]).tolist()
POST = "[zones.post]\ncentre_mm = [250, 450, 300]\nsize_mm = [20, 20, 2000]\n"
IN_THE_POST = np.radians([44, -60, 170, 0, 40, 0]).tolist()


def joints_of(robot, limb="arm"):
    return np.array(robot.status()["limbs"][limb]["joints"])


def off_line(points, start, end):
    return np.linalg.norm(np.cross(points - start, end - start), axis=1) / math.dist(start, end)


def spaces_heard(rig):
    slave, spaces = rig.nodes[0].slave, set()
    receive = slave.receive

    def noted(message, now):
        if isinstance(message, Frame) and message.motion:
            spaces.add(message.motion.space)
        receive(message, now)

    slave.receive = noted
    return spaces


def test_a_move_arrives_within_all_limits_and_wastes_little_time():
    rig, robot = arm_rig(PUMA)
    goals = goals_of(rig)
    arrival = robot.move(joints=FAR)
    assert arrival["joints"] == pytest.approx(FAR, abs=1e-5)
    assert_within_limits(goals, rig.model.limbs[0])
    assert 120 / 80 < arrival["seconds"] < 2.3  # The waist has 120° to go at 80°/s.
    assert robot.status()["state"] == "holding"


@pytest.mark.parametrize(
    ("text", "limb", "space"),
    [
        (PUMA, "arm", "pose"),
        (UR5, "arm", "pose"),
        (SCARA, "arm", "pose"),
        (HOBBY, "arm", "pose"),
        (SEVEN, "arm", "joints"),
        (built_in("eurobot"), "left", "pose"),
    ],
    ids=["puma", "ur5", "scara", "hobby", "seven", "eurobot"],
)
def test_a_line_is_straight_and_travels_as_poses(text, limb, space):
    rig, robot = arm_rig(text)
    goals, spaces, arm = goals_of(rig, limb), spaces_heard(rig), rig.model.limb(limb)
    chain = Chain(arm)
    start = chain.global_tip_pose(joints_of(robot, limb))[:3, 3]
    end = np.add(start, (-0.02, 0.04, -0.03))
    robot.move(end, linear=True, tool_speed=0.1, limb=limb)
    points = chain.global_link_poses(np.array(goals))[:, -1, :3, 3]
    assert off_line(points, start, end).max() < 2e-5
    assert points[-1] == pytest.approx(end, abs=1e-6)
    assert 0.09 < np.linalg.norm(np.diff(points, axis=0), axis=1).max() / 0.02 < 0.1001
    assert spaces | {"joints"} == {space, "joints"}
    assert space in spaces
    assert_within_limits(goals, arm)


def test_the_puma_tour_passes_the_wrist_singularity_without_a_flip():
    rig, robot = arm_rig(PUMA)
    goals = goals_of(rig)
    line = next(row for row in arm_tour(robot, lambda _: None) if "q5_deg" in row)
    assert line["q5_deg"][0] * line["q5_deg"][1] < -100
    assert line["q4_travel_deg"] < 0.01
    assert line["off_line_mm"] < 0.01
    assert_within_limits(goals, rig.model.limbs[0])


@pytest.mark.parametrize(("start_bend", "sideways"), [(20, 1e-6), (20, 0.004), (0, 0.03)])
def test_a_line_beside_or_out_of_the_singularity_keeps_the_limits(start_bend, sideways):
    rig, robot = arm_rig(built_in("kr500"))
    chain, goals = Chain(rig.model.limbs[0]), goals_of(rig)
    start = np.array(robot.move(joints=np.radians([0, -80, 40, 0, start_bend, 0]))["xyz"])
    other = chain.global_tip_pose(
        np.radians([0, -80, 40 + start_bend * 1.5, 0, -start_bend / 2, 0])
    )
    end = other[:3, 3] + (0, sideways, 0)
    goals.clear()
    robot.move(end, linear=True)
    points = chain.global_link_poses(np.array(goals))[:, -1, :3, 3]
    assert off_line(points, start, end).max() < 5e-4
    assert points[-1] == pytest.approx(end, abs=5e-4)
    assert_within_limits(goals, rig.model.limbs[0])
    if sideways < 1e-5:
        assert np.ptp(np.array(goals)[:, 3]) < 0.01


def test_the_branch_is_chosen_by_name_or_by_the_users_cost():
    _, robot = arm_rig(PUMA)
    place = {"xyz": (0.45, 0.15, 0.4), "rpy": (0, 1.4, 0)}
    assert robot.move(**place, branch="facing-below-noflip")["branch"] == "facing-below-noflip"
    assert robot.move(**place)["branch"] == "facing-below-noflip"
    assert robot.move(**place, cost=lambda _, end: -end[2])["joints"][2] > math.pi / 2


def test_the_users_cheapest_branch_gives_way_to_one_whose_way_is_clear():
    place = {"xyz": (0.45, 0.15, 0.4), "rpy": (0, 1.4, 0), "cost": lambda _, end: -abs(end[0])}
    assert arm_rig(PUMA)[1].move(**place)["branch"].startswith("away")
    fenced = PUMA + POST + POST.replace("post", "other").replace("450", "-450")
    assert (
        arm_rig(fenced.replace("450, 300", "250, 300"))[1]
        .move(**place)["branch"]
        .startswith("facing")
    )


@pytest.mark.parametrize(
    ("goal", "error", "cause"),
    [
        ({"xyz": (2, 0, 0)}, Unreachable, "too far"),
        ({"xyz": (1e300, 0, 0)}, Unreachable, "out of reach"),
        ({"joints": [3, -1, 2, 0, 0, 0]}, Unreachable, "waist would need 171.9°"),
        ({"xyz": (-0.5, -0.15, 0.3), "linear": True}, Unreachable, "along the line|joint limit"),
        ({"joints": IN_THE_POST}, Refused, "the goal is inside the forbidden zone 'post'"),
        ({"joints": FAR, "speed": 0.001}, Refused, "would take over 150 s"),
        ({"joints": [0, 0]}, BadInput, "joints takes 6 numbers"),
        ({"xyz": (0.5, 0)}, BadInput, "xyz takes 3 numbers"),
        ({"joints": [math.nan] * 6}, BadInput, "finite"),
        ({"joints": FAR, "xyz": (0, 0, 0)}, BadInput, "either joints or xyz"),
        ({"joints": FAR, "speed": 2}, BadInput, "speed"),
        ({"xyz": (0.5, 0, 0.2), "roll": 1}, BadInput, "give rpy"),
        ({"joints": FAR, "limb": "amr"}, BadInput, "did you mean 'arm'"),
    ],
)
def test_an_impossible_move_moves_nothing(goal, error, cause):
    rig, robot = arm_rig(PUMA + POST)
    goals = goals_of(rig)
    with pytest.raises(error, match=cause):
        robot.move(**goal)
    rig.run(0.3)
    assert goals == []


@pytest.mark.parametrize(
    ("steps", "end", "cause"),
    [(100, -2.0, "speed limit"), (400, -2.9, "joint limit"), (400, 1.9, "zone"), (0, 0.1, "accel")],
)
def test_if_one_slave_refuses_a_masters_mistake_no_arm_moves(monkeypatch, steps, end, cause):
    second = PUMA[PUMA.index("[limbs.arm]") :].replace("limbs.arm", "limbs.other")
    rig, robot = arm_rig(PUMA + second + "mount_mm = [0, -3000, 0]\n" + POST)
    goals = goals_of(rig), goals_of(rig, "other")
    home = np.array(rig.model.limbs[0].home)
    swing = (1 - np.cos(np.linspace(0, math.pi, steps))) / 2 if steps else np.linspace(0, 1, 9)
    plans = {
        "other": Motion(home + np.outer(np.arange(9) * 1e-4, np.ones(6)), "joints", "", 5),
        "arm": Motion(home + np.outer(swing * end, np.eye(6)[0]), "pose", "", 5),
    }
    monkeypatch.setattr(cell, "plan_moves", lambda *_: plans)
    reply = robot._session.channel.request("move", goals={name: {"joints": FAR} for name in plans})
    with pytest.raises(Refused, match=f"arm refused the move: .*{cause}"):
        robot._session.await_job(reply)
    assert goals == ([], [])


def test_two_arms_keep_their_own_timelines_and_can_start_together():
    rig, robot = arm_rig(built_in("eurobot"))
    left, right = goals_of(rig, "left"), goals_of(rig, "right")
    slow = begin(robot, "left", joints=[1.5, 0.6, 1.5, 1], speed=0.3)
    robot.wait(0.3)
    with pytest.raises(Refused, match="left is moving"):
        robot.move(joints=[0, 0.6, 1.5, 1], limb="left")
    assert right == []
    robot.move(joints=[0.3, 0.6, 1.5, 1], limb="right")
    assert robot.status()["arms"] == {"left": "moving", "right": "holding"}
    slow()
    robot.move(joints=[0.3, 0.6, 1.5, 1], limb="left")
    left.clear(), right.clear()
    goals = {name: {"joints": [0, 1, 1, 0]} for name in ("left", "right")}
    robot._session.await_job(robot._session.channel.request("move", goals=goals))
    assert np.array(left) == pytest.approx(np.array(right), abs=1e-9)
    assert left[-1] == pytest.approx([0, 1, 1, 0])


@pytest.mark.parametrize(
    ("how", "after"), [("stop", 0.75), ("stop", 1.3), ("dead master", 0.75), ("cut link", 1.3)]
)
def test_an_interrupted_move_brakes_along_its_path_and_keeps_its_grip(how, after):
    rig, robot = arm_rig(PUMA + 'tool = { kind = "fingers" }')
    robot.grip()
    goals, home = goals_of(rig), joints_of(robot)
    finish = begin(robot, joints=FAR, speed=0.7)
    robot.wait(after)
    if how == "stop":
        robot.stop()
        with pytest.raises(Refused, match="overruled"):
            finish()
    elif how == "dead master":
        rig.master_running = False
    else:
        rig.nodes[0].delay = lambda to_master: None
    rig.run(2)
    shares = (np.array(goals) - home) / (FAR - home)
    assert np.ptp(shares, axis=1).max() < 1e-9
    assert 0.02 < shares[-1, 0] == shares[-30, 0] < 0.9
    assert_within_limits(goals, rig.model.limbs[0])
    if how == "dead master":
        rig.restart_master()
    rig.nodes[0].delay = lambda to_master: 0.001
    rig.run(1)
    assert np.array_equal(joints_of(robot), goals[-1])
    if how == "cut link":
        with pytest.raises(Fault, match=r"gone silent.*resume"):
            robot.move(joints=home)
        robot.resume()
    robot.move(joints=home)
    assert robot.status()["limbs"]["arm"]["tool"]["grip"] == pytest.approx(1)


def test_an_emergency_stop_freezes_and_is_latched():
    _, robot = arm_rig(PUMA)
    finish = begin(robot, joints=FAR)
    robot.wait(1.2)
    robot.estop()
    robot.wait(0.1)
    frozen = joints_of(robot)
    assert 0.2 < frozen[0] / FAR[0] < 0.9  # It was under way.
    with pytest.raises(Fault, match="emergency stop"):
        finish()
    with pytest.raises(Refused, match="resume"):
        robot.move(joints=FAR)
    robot.resume()
    robot.wait(0.5)
    assert np.array_equal(joints_of(robot), frozen)
    assert robot.move(joints=FAR)["miss"] < 1e-5


def test_a_move_survives_lost_messages():
    rig, robot = arm_rig(PUMA)
    random = np.random.default_rng(3)
    goals = goals_of(rig)
    rig.nodes[0].delay = lambda to_master: None if random.random() < 0.25 else 0.002
    assert robot.move(joints=FAR)["miss"] < 1e-5
    assert goals[-1] == pytest.approx(FAR, abs=1e-5)
    assert_within_limits(goals, rig.model.limbs[0])


@pytest.mark.parametrize(("seconds", "fault"), [(0.3, None), (0.49, "no answer")])
def test_servos_that_are_not_heard_for_a_moment_have_not_collided(seconds, fault):
    rig, robot = arm_rig(built_in("eurobot") + "standstill_s = 0.2")
    begin(robot, "right", joints=[-3, 0.6, 1.5, 1], speed=0.8)
    while joints_of(robot, "right")[0] > -0.5:
        robot.wait(0.02)
    faults = rig.simulator.devices[1].faults
    faults.lost = 1
    robot.wait(seconds)
    faults.lost = 0
    robot.wait(1.2)
    if fault:
        assert fault in robot.status()["fault"]
    else:
        assert joints_of(robot, "right")[0] == pytest.approx(-3, abs=0.01)


def test_a_fault_of_one_arm_stops_the_other():
    _, robot = arm_rig(built_in("eurobot"))
    robot.grip(limb="right")
    finish = begin(robot, "left", joints=[3, 0.6, 1.5, 1], speed=0.2)
    robot.wait(1)
    robot.sim.inject("unplug", "right")
    with pytest.raises(Fault, match=r"right: .* plug the adapter in"):
        finish()
    robot.wait(2)
    assert 0.2 < joints_of(robot, "left")[0] < 1
    robot.sim.inject("clear")
    robot.resume()
    assert robot.move(joints=[0, 0.6, 1.5, 1], limb="right")["miss"] < 1e-3


def test_dynamixel_arms_move_and_switch_their_valves_in_physics():
    pytest.importorskip("mujoco")
    robot = rig_of("eurobot", physics=True).client()
    robot.move((0.23, 0.13, 0.1), approach=(0, 0, -1), limb="left")
    assert robot.grip(limb="left") is False
    *joints, valve = robot.sim.measure()["joints"]["left"]
    assert sum(joints[1:]) == pytest.approx(math.pi, abs=0.03)
    assert valve == pytest.approx(math.radians(60), abs=0.03)


def test_a_slave_whose_clock_steps_back_is_heard_again():
    rig, robot = arm_rig(PUMA)
    rig.run(1)
    rig.nodes[0].clock = lambda time: time - 100
    rig.run(2)
    assert robot.move(joints=FAR)["miss"] < 1e-5


def test_a_walking_leg_with_a_jammed_joint_is_a_fault():
    rig = rig_of("cmbot", start=STANDING)
    robot = rig.client()
    robot.stand()
    robot.drive(vx=0.15)
    robot.wait(0.5)
    rig.simulator.motors["left_middle"][0].jammed = True
    with pytest.raises(Fault, match=r"left_middle hip .* stands still"):
        robot.wait(6)
