"""Moves of several arms: all or none, in step, and clear of each other."""

import math

import numpy as np
import pytest

from arm_support import arm_rig, assert_within_limits, begin, built_in, goals_of
from limbcast import BadInput, Fault, Refused, Task
from limbcast_shared.kinematics.chain import Chain
from support import rig_of

HOME = np.radians([0, 30, 90, 60])
ACROSS = {"left": [-1.57, 1.2, 0.5, 0], "right": [1.57, 1.2, 0.5, 0]}
ASIDE = {"left": [1, 1.2, 0.5, 0], "right": [-1, 1.2, 0.5, 0]}


def together(goals, **more):
    return Task().move({name: {"joints": joints, **more} for name, joints in goals.items()})


def test_a_move_into_a_resting_arm_or_a_moving_one_is_refused():
    rig, robot = arm_rig(built_in("eurobot"))
    right, goals = goals_of(rig, "right"), {name: {"joints": q} for name, q in ACROSS.items()}
    with pytest.raises(Refused, match=r"of left would hit .* of right: move one after the other"):
        robot._session.await_job(robot._session.channel.request("move", goals=goals))
    robot.move(joints=[-1.57, 0.9, 1.2, 1], limb="left")
    with pytest.raises(Refused, match=r"of right would hit .* of left: move left away first"):
        robot.move(joints=ACROSS["right"], limb="right")
    assert right == []


def test_a_move_keeps_out_of_reach_of_an_arm_that_is_not_homed():
    _, robot = arm_rig(
        built_in("katana-pair").replace('"katana"', '"virtual"') + 'driver = "katana"'
    )
    robot.move(joints=[-0.9, -1.75, -1.6, 2], limb="left")
    with pytest.raises(Refused, match="within reach of right, whose way is not known"):
        robot.move(joints=[-1.5, -1.7, -1.5, 0], limb="left")


def test_a_move_waits_until_the_other_arm_has_passed():
    pytest.importorskip("mujoco")
    start = {"left": [-1.57, 0.9, 1.2, 1], "right": [0, 0.9, 1.2, 1]}
    robot = rig_of("eurobot", physics=True, start=start).client()
    leaving = begin(robot, "left", joints=[0, 0.9, 1.2, 1], speed=0.25)
    robot.wait(0.3)
    assert robot.move(joints=[1.57, 0.9, 1.2, 1], limb="right")["miss"] < 0.005
    leaving()
    assert robot.sim.measure()["arm_contacts"] == []


def test_a_katana_and_a_dynamixel_arm_start_and_end_within_a_tick():
    small = built_in("eurobot")
    small = small[small.index("[templates.arm]") : small.index("[limbs.right]")]
    quickly_homed = built_in("katana").replace("[0, -100, -90, 0]", "[-170, -128, -123, 158]")
    rig, robot = arm_rig(quickly_homed + small.replace("[100, 110,", "[0, 600,"))
    robot.calibrate()
    changes = {"arm": [], "left": []}
    for node in rig.nodes:
        [(name, follower)] = node.slave._followers.items()

        def advance(*arguments, name=name, follower=follower, advance=follower.advance):
            before, goal = list(follower.goal), advance(*arguments)
            changes[name] += [rig.time] * (math.dist(before, goal) > 1e-9)
            return goal

        follower.advance = advance
    robot.freeze(limb="arm"), robot.freeze(limb="left"), robot.wait(0.3)
    changes["arm"].clear(), changes["left"].clear()
    robot.run(together({"arm": [-1.7, -1.9, -1.6, 2], "left": HOME + 0.2}))
    for index in (0, -1):
        assert abs(changes["arm"][index] - changes["left"][index]) <= 1 / 25
    assert changes["left"][-1] - changes["left"][0] > 1.3


def test_if_one_arm_fails_in_a_joint_move_all_stop_on_their_paths_and_keep_their_grip():
    rig, robot = arm_rig(built_in("eurobot"))
    robot.grip(limb="left"), robot.grip(limb="right")
    left = goals_of(rig, "left")
    rig.at(rig.time + 1, lambda: robot.sim.inject("unplug", "right"))
    with pytest.raises(Fault, match=r"right: .* plug the adapter in"):
        robot.run(together(ASIDE, speed=0.2))
    robot.wait(1)
    shares = (np.array(left) - left[0]) / (ASIDE["left"] - left[0])
    assert np.ptp(shares, axis=1).max() < 1e-9
    assert 0.1 < shares[-1, 0] == shares[-10, 0] < 0.9
    assert_within_limits(left, rig.model.limbs[0])
    valves = [joints[-1] for joints in robot.sim.measure()["joints"].values()]
    assert valves == pytest.approx([math.radians(60)] * 2, abs=0.01)


def test_lines_made_together_stay_straight_when_one_is_slowed():
    rig, robot = arm_rig(built_in("eurobot"))
    left, chain = goals_of(rig, "left"), Chain(rig.model.limbs[0])
    x, y, z = chain.global_tip_pose(HOME)[:3, 3]
    line = {"approach": (0, 0, -1), "linear": True}
    ends = {"left": (x, y, z - 0.02), "right": (x, -y, z - 0.09)}
    robot.run(Task().move({name: {"xyz": xyz, **line} for name, xyz in ends.items()}))
    points = chain.global_link_poses(np.array(left))[:, -1, :3, 3]
    assert np.ptp(points[:, :2], axis=0).max() < 5e-4
    assert points[-1] == pytest.approx(ends["left"], abs=5e-4)


def test_a_joint_move_takes_only_the_keywords_of_move():
    with pytest.raises(BadInput, match="unknown keyword 'typed_joints'"):
        Task().move({"left": {"typed_joints": HOME}})
