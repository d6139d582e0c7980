"""Grasps, collision checks and schedules, with no robot running."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pick_scenes
from arm_support import HOBBY, SCARA, UR5, built_in, plan_at_home
from limbcast.client.task_builder import Task, spec_of
from limbcast_master.manipulation.arm_conflicts import Encounter
from limbcast_master.tasks.grasp_poses import find_grasps
from limbcast_master.tasks.scheduler import plan_task
from limbcast_shared.collision.swept_volume import SweptVolume
from limbcast_shared.errors import Refused
from limbcast_shared.files.robot.loader import load_robot, parse_robot
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.model.scene import SceneObject
from limbcast_sim.simulator import Simulator

EUROBOT = load_robot("eurobot")
CUP, FINGERS = 'tool = { kind = "suction" }\n', 'tool = { kind = "fingers" }\n'


def planned(model, task):
    poses = {limb.name: np.array(limb.rest_joints) for limb in model.limbs}
    return plan_task(model, poses, {}, spec_of(task, model))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(-2, 2), st.floats(0.1, 0.19), st.floats(0.05, 0.09))
def test_a_cup_meets_a_fruit_squarely_from_within_the_arms_plane(bearing, distance, height):
    limb, outward = EUROBOT.limb("left"), np.array([math.cos(bearing), math.sin(bearing), 0])
    centre = np.array([0.1, 0.11, height]) + distance * outward
    fruit = SceneObject(name="fruit", centre=tuple(centre), size=(0.1,) * 3, ball=True)
    tip = Chain(limb).global_tip_pose(
        next(find_grasps(limb, fruit, np.array(limb.rest_joints))).joints
    )
    assert tip[:3, 3] + 0.047 * tip[:3, 0] == pytest.approx(centre, abs=1e-6)
    assert np.cross(outward, [0, 0, 1]) @ tip[:3, 0] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "at", "to", "floor"),
    [
        (built_in("puma560") + FINGERS, (0.5, 0.2), (0.4, -0.3), -0.3),
        (UR5 + CUP, (-0.45, -0.1), (-0.3, -0.35), 0),
        (HOBBY + FINGERS, (0.18, 0.05), (0.1, -0.15), 0),
        (SCARA + CUP, (0.3, 0.15), (0.3, -0.1), 0.08),
    ],
    ids=["puma", "ur5", "hobby", "scara"],
)
def test_arms_of_any_shape_set_a_box_down_where_it_belongs(text, at, to, floor):
    model, task = parse_robot(text), Task(floor=floor)
    task.box("box", (*at, floor + 0.02), (0.04,) * 3, yaw=0.3).pick("box", to=(*to, floor + 0.02))
    plan = planned(model, task)
    assert plan.refusals == {}
    deliver = next(step for step in plan.steps if step.action == "deliver")
    tip = Chain(model.limbs[0]).global_tip_pose(deliver.motions["arm"].joints[-1])
    assert tip[:2, 3] == pytest.approx(to, abs=0.002)


def test_no_contact_that_mujoco_sees_escapes_the_check():
    pytest.importorskip("mujoco")
    draw, touching, cleared = np.random.default_rng(1), 0, 0
    for _ in range(40):
        poses = {
            limb.name: np.array([turn, 1.3, 0.5, 0.3]) + draw.uniform(-0.5, 0.5, 4)
            for limb, turn in zip(EUROBOT.limbs, (-1.2, 1.2), strict=True)
        }
        simulator = Simulator(EUROBOT, physics=True, start=poses)
        simulator.advance_to(0.002)
        contact = bool(simulator.measure()["arm_contacts"])
        crosses = Encounter(
            *(SweptVolume(limb, poses[limb.name][None]) for limb in EUROBOT.limbs)
        ).paths_cross
        assert crosses or not contact
        touching, cleared = touching + contact, cleared + (not crosses)
    assert touching > 3
    assert cleared > 10


def test_an_arm_that_makes_way_stops_short_of_its_joint_limit():
    steps = planned(EUROBOT, pick_scenes.scene(pick_scenes.EUROBOT, 1)).steps
    turns = [step.motions["right"].joints[-1, 0] for step in steps if step.action == "make way"]
    assert 170 < np.degrees(np.abs(turns).max()) < 178


def test_a_load_is_taken_round_a_wall():
    task = Task().ball("ball", (0.22, 0.11, 0.015), 0.03).pick("ball", to=(0.1, 0.23, 0.015))
    task.obstacle("wall", (0.185, 0.195, 0.04), (0.1, 0.01, 0.08), yaw=math.pi / 4)
    deliver = next(step for step in planned(EUROBOT, task).steps if step.action == "deliver")
    tips = Chain(EUROBOT.limb("left")).global_link_poses(deliver.motions["left"].joints)[:, -1]
    x, y, z = (tips[:, :3, 3] + 0.012 * tips[:, :3, 0] - (0.185, 0.195, 0.04)).T  # Of the ball.
    along, across = (x + y) / math.sqrt(2), (y - x) / math.sqrt(2)
    beyond_faces = np.abs([along, across, z]).T - (0.05, 0.005, 0.04)
    assert across[0] < 0 < across[-1]
    assert np.linalg.norm(beyond_faces.clip(0), axis=1).min() > 0.015 + 0.004


@pytest.mark.parametrize(
    ("robot", "at", "size", "job", "cause"),
    [
        ("eurobot", (0.6, 0, 0.02), 0.04, {}, "left cannot reach it"),
        ("eurobot", (0.2, 0.1, 0.02), 0.04, {"to": (1, 0, 0.02)}, "cannot reach the place"),
        ("eurobot", (0.2, 0.1, 0.02), 0.04, {"to": (0.2, 0.15, 0)}, "inside the floor"),
        ("eurobot", (0.2, 0.1, 0.05), 0.1, {"into": "cup"}, "does not fit into cup"),
        ("katana", (0.3, 0, 0.05), 0.1, {}, "too large for the fingers of arm, which open 80"),
        ("puma560", (0.5, 0, 0.02), 0.04, {}, "arm has no tool"),
    ],
)
def test_an_impossible_pick_is_given_its_reason(robot, at, size, job, cause):
    task = Task().ball("ball", at, size).bin("cup", (0, 0.2, 0), (0.05,) * 3).pick("ball", **job)
    [report] = plan_at_home(task, robot)["jobs"]
    assert report["status"] == "unreachable"
    assert cause in report["reason"]


def test_an_object_is_handed_over_unasked_if_no_arm_reaches_both_ends():
    task = Task().ball("ball", (0.2, 0.2, 0.03), 0.06).pick("ball", to=(0.2, -0.2, 0.03))
    assert plan_at_home(task, "eurobot")["jobs"][0]["limbs"] == ["left", "right"]


def test_a_move_into_the_other_arm_refuses_the_whole_task():
    inward = {"left": {"joints": (-1.57, 1.2, 0.5, 0)}, "right": {"joints": (1.57, 1.2, 0.5, 0)}}
    with pytest.raises(Refused, match=r"job 1: .* of left would hit .* of right"):
        plan_at_home(Task().move(inward), "eurobot")


def test_two_katanas_carry_a_bar_with_their_fingers_across_it():
    model, task = load_robot("katana-pair"), Task().box("bar", (0.04, 0, 0.02), (0.04, 0.2, 0.04))
    plan = planned(model, task.pick("bar", carry=("left", "right"), to=(-0.04, 0.02, 0.02)))
    [carry] = [step.motions for step in plan.steps if step.action == "carry"]
    left, right = (Chain(a).global_link_poses(carry[a.name].joints)[:, -1] for a in model.limbs)
    assert np.ptp(np.linalg.norm(left[:, :3, 3] - right[:, :3, 3], axis=1)) < 0.001
    assert left[-1, :2, 3] - left[0, :2, 3] == pytest.approx([-0.08, 0.02], abs=0.002)
    assert abs(left[0, 1, 1]) < 0.2  # The fingers close along the tip's y axis.
