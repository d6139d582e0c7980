"""As a user meets them, errors give their limb and joint, and which value broke which limit."""

import math

import pytest

from limbcast import BadInput, Fault, Refused, Unreachable
from limbcast_master.planning.worker import BlockingWorker
from on_its_feet import PHANTOMX_STANDING
from support import rig_of

PUMA_WAIST_LIMIT = math.radians(160)
PUMA_REACH = 0.878  # Metres to the wrist, as published.


def details_of(error_class, call, *arguments, **options):
    with pytest.raises(error_class) as raised:
        call(*arguments, **options)
    error = raised.value
    return error.limb, error.joint, error.value, error.limit


def test_a_joint_past_its_limit_is_named_across_the_planning_process():
    rig, worker = rig_of("puma560"), BlockingWorker()
    try:
        rig.restart_master(worker)
        details = details_of(Unreachable, rig.client().move, joints=[-3, -1, 2, 0, 0, 0])
    finally:
        worker.close()
    assert details == ("arm", "waist", -3, pytest.approx(-PUMA_WAIST_LIMIT))


def test_a_target_out_of_reach_names_the_arm_and_how_far_it_falls_short():
    robot = rig_of("puma560").client()
    near, far = (details_of(Unreachable, robot.move, (x, 0, 0)) for x in (2, 3))
    assert near == ("arm", None, pytest.approx(2 - PUMA_REACH, abs=0.1), 0)
    assert far[2] - near[2] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("speed", "limit"), [(1.5, 1), (0, 0.001)])
def test_a_speed_out_of_range_gives_the_bound_that_it_broke(speed, limit):
    robot = rig_of("puma560").client()
    assert details_of(BadInput, robot.move, (0.6, 0, 0), speed=speed)[2:] == (speed, limit)


def test_a_slave_that_refuses_a_faulty_plan_names_the_joint(monkeypatch):
    monkeypatch.setattr("limbcast_master.manipulation.route_planning.SPEED_SHARE", 1.3)
    robot = rig_of("puma560").client()
    [arm] = robot.describe()["limbs"]
    limb, joint, value, limit = details_of(Refused, robot.move, joints=[2.7, *arm["home"][1:]])
    assert (limb, joint, limit) == ("arm", "waist", pytest.approx(arm["joints"][0]["speed"]))
    assert limit < value <= 1.3 * limit + 1e-6


def test_a_jammed_joint_of_an_arm_is_named_by_the_move_and_by_later_commands():
    robot = rig_of("eurobot").client()
    arm = next(limb for limb in robot.describe()["limbs"] if limb["name"] == "left")
    joint = arm["joints"][0]["name"]
    robot.sim.inject("jam", "left", joint)
    goal = {"joints": [arm["home"][0] + 0.8, *arm["home"][1:]], "limb": "left"}
    details = details_of(Fault, robot.move, **goal)
    assert details[:2] == ("left", joint)
    assert details[2] > details[3] > 0
    assert details_of(Fault, robot.move, **goal) == details
    assert tuple(robot.status()["fault_details"].values()) == details


@pytest.fixture
def walking():
    rig = rig_of("phantomx", start=PHANTOMX_STANDING)
    robot = rig.client()
    robot.stand()
    robot.drive(0.08)
    return rig, robot


def test_a_jammed_joint_of_a_leg_is_named_by_wait(walking):
    _, robot = walking
    robot.sim.inject("jam", "left_middle", "coxa")
    limb, joint, value, limit = details_of(Fault, robot.wait, 5)
    assert (limb, joint) == ("left_middle", "coxa")
    # Its goal keeps passing it, so it is found out before it is 10° away.
    assert 0 < value < math.radians(10)
    assert limit is None


def test_a_pose_out_of_reach_and_a_lost_limb_name_the_leg(walking):
    rig, robot = walking
    assert details_of(Refused, robot.pose, z=0.5)[0] in rig.model.limb_names
    [node] = rig.nodes
    node.running = False
    assert details_of(Fault, robot.wait, 5)[0] in node.limbs
