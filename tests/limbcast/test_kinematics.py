"""`limbcast.load`, against poses from roboticstoolbox and the CM-Bot's report."""

import doctest
import math

import numpy as np
import pytest

import cmbot_facts
import limbcast
from support import ROOT

VECTORS = (ROOT / "tests/shared/kinematics/arm_vectors.txt").read_text().splitlines()
PUMA_POSES = [line.split("; ")[1:3] for line in VECTORS if line.startswith("puma560")]


@pytest.fixture(scope="module")
def puma():
    return limbcast.load("puma560").limbs["arm"]


@pytest.mark.parametrize(("joints_deg", "tip_mm"), PUMA_POSES)
def test_an_arm_goes_from_joints_to_a_pose_and_back(puma, joints_deg, tip_mm):
    joints = np.radians(np.array(joints_deg.split(), float))
    pose = puma.fk(joints)
    assert pose.xyz == pytest.approx(np.array(tip_mm.split(), float) / 1000, abs=1e-8)
    assert puma.ik(pose.xyz, pose.rpy, near=joints) == pytest.approx(joints, abs=1e-6)


def test_a_leg_works_in_the_global_frame_and_in_its_own():
    robot = limbcast.load("cmbot")
    leg, joints = robot.limbs["left_middle"], np.radians([10, 30, 60])
    local = cmbot_facts.local_foot([10, 30, 60]) / 1000
    assert (robot.name, len(robot.limbs), leg.joint_names[0]) == ("cmbot", 6, "hip")
    assert np.degrees(leg.joint_limits[0]) == pytest.approx([-45, 45])
    assert leg.fk(joints, local=True).xyz == pytest.approx(local)
    assert leg.ik(local, local=True) == pytest.approx(joints)
    # This leg is mounted on the left, and points straight out.
    x, y, _ = foot = leg.fk(joints).xyz
    assert (x, y > local[0]) == (pytest.approx(-local[1]), True)
    assert leg.ik(foot) == pytest.approx(joints)


def test_every_solution_is_offered_with_its_branch(puma):
    xyz, rpy = puma.fk(np.radians([20, -60, 130, 40, 55, -20]))
    solutions = puma.ik_solutions(xyz, rpy)
    assert len({solution.branch for solution in solutions}) > 1
    assert puma.ik(xyz, rpy) == solutions[0].joints
    last = solutions[-1]
    assert puma.ik(xyz, rpy, branch=last.branch, near=last.joints) == pytest.approx(last.joints)


def test_the_manuals_example_gives_what_it_shows():
    result = doctest.testfile(str(ROOT / "docs/kinematics.md"), False, encoding="utf-8")
    assert (result.failed, result.attempted) == (0, 7)


def test_a_direction_alone_can_be_asked_for(puma):
    roll, pitch, _ = puma.fk(puma.ik((0.5, 0.1, 0.2), approach=(0, 0, -2))).rpy
    assert math.cos(roll) * math.cos(pitch) == pytest.approx(-1)


def test_an_unreachable_target_names_the_joint_and_its_limit():
    leg = limbcast.load("cmbot").limbs["left_front"]
    with pytest.raises(limbcast.Unreachable) as refusal:
        leg.ik(cmbot_facts.local_foot([60, 30, 60]) / 1000, local=True)
    error = refusal.value
    assert (error.limb, error.joint) == ("left_front", "hip")
    assert np.degrees([error.value, error.limit]) == pytest.approx([60, 45])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda arm: arm.fk([0, 0, 0]), "joints takes 6 numbers"),
        (lambda arm: arm.ik((0.5, math.nan, 0)), "xyz must be a finite number"),
        (lambda arm: arm.ik({0.5, 0.1, 0.2}), "xyz takes 3"),
        (lambda arm: arm.ik(np.array(0.5)), "xyz takes 3"),
        (lambda arm: arm.ik("up"), "xyz takes 3"),
        (lambda arm: arm.ik((0.5, 0, 0), near=[0]), "near takes 6"),
        (lambda arm: arm.ik((0.5, 0, 0), (0, 0, 0), approach=(0, 0, 1)), "not both"),
        (lambda arm: limbcast.load("puma56"), "did you mean 'puma560'"),
    ],
)
def test_a_wrong_argument_is_named(puma, call, words):
    with pytest.raises(limbcast.BadInput, match=words):
        call(puma)
