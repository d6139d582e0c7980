"""An arm against itself, and against the chassis that carries it."""

import numpy as np
import pytest

from arm_support import built_in, plan_at_home
from limbcast.client.task_builder import Task
from limbcast_master.manipulation.move_planning import plan_moves
from limbcast_shared.collision.surroundings import Surroundings
from limbcast_shared.errors import BadInput, Refused
from limbcast_shared.files.robot.loader import load_robot, parse_robot
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.model.goal import Goal
from support import ROOT

WALKER_WITH_ARM = ROOT / "examples/hexapod-with-arm.toml"
FOLDED_INTO_BASE = (0, 150, 155, 0)


def plan(robot, end_deg, start_deg=None):
    arm = robot.arms[0]
    start = np.array(arm.rest_joints) if start_deg is None else np.radians(start_deg)
    goal = Goal(joints=tuple(np.radians(end_deg)))
    return plan_moves([(Surroundings(arm, robot.body), start, goal)])[arm.name].joints


def test_an_arm_is_refused_a_move_into_its_chassis_but_may_reach_down_beside_it():
    robot, down = load_robot(WALKER_WITH_ARM), (-65, 135, 20)
    tip = Chain(robot.arms[0]).global_tip_pose(np.radians([0, *down]))[:3, 3]
    assert (np.abs(tip) < np.divide(robot.body.size, 2)).all()
    with pytest.raises(Refused, match="of arm would hit the chassis") as refusal:
        plan(robot, (0, *down))
    assert refusal.value.limb == "arm"
    assert refusal.value.value < refusal.value.limit == 0
    beside = plan(robot, (90, -45, 100, 35), start_deg=(90, -110, 100, 40))[-1]
    assert Chain(robot.arms[0]).global_tip_pose(beside)[2, 3] < robot.body.size[2] / 2


def test_a_task_keeps_out_of_the_chassis_and_takes_no_leg():
    task = Task(floor=-0.1).ball("ball", (0.11, 0, 0.01), 0.02).pick("ball")
    [job] = plan_at_home(task, WALKER_WITH_ARM)["jobs"]
    assert job["status"] == "unreachable"
    assert "would hit the chassis" in job["reason"]
    with pytest.raises(BadInput, match="left_front is a leg"):
        plan_at_home(Task().move({"left_front": {"joints": (0, 0, 1)}}), WALKER_WITH_ARM)


def test_an_arm_may_not_fold_into_its_base_but_may_unfold_from_there():
    robot = load_robot("eurobot")
    with pytest.raises(Refused, match=r"the link after \w+ of left would hit the (base|link)"):
        plan(robot, FOLDED_INTO_BASE)
    unfolded = plan(robot, (0, 150, 90, 0), start_deg=FOLDED_INTO_BASE)[-1]
    assert np.degrees(unfolded) == pytest.approx((0, 150, 90, 0))


def test_an_arm_may_return_to_a_home_pose_in_which_its_links_touch():
    robot = parse_robot(built_in("eurobot").replace("[0, 30, 90, 60]", "[0, 150, 125, 0]"))
    with pytest.raises(Refused, match="would hit"):
        plan(load_robot("eurobot"), (0, 150, 125, 0), start_deg=(0, 150, 90, 0))
    home = plan(robot, (0, 150, 125, 0), start_deg=(0, 150, 90, 0))[-1]
    assert home == pytest.approx(robot.arms[0].home)


def test_links_whose_thickness_is_not_given_are_not_checked_against_each_other():
    robot = parse_robot(built_in("eurobot").replace("link_radius_mm = 15", ""))
    assert np.degrees(plan(robot, FOLDED_INTO_BASE)[-1]) == pytest.approx(FOLDED_INTO_BASE)


@pytest.mark.parametrize("name", ["puma560", "kr500"])
def test_an_industrial_arm_keeps_the_whole_range_of_each_joint(name):
    robot = load_robot(name)
    for index, joint in enumerate(robot.arms[0].joints):
        for limit in (max(joint.lower, -np.pi), min(joint.upper, np.pi)):
            end = np.array(robot.arms[0].home)
            end[index] = limit
            assert plan(robot, np.degrees(end))[-1] == pytest.approx(end)
