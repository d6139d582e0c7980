"""What `fk` prints is rounded, and `ik`, `move` and `track` must still take it."""

import re

import numpy as np
import pytest

import limbcast
from arm_support import command
from bringup_support import run
from limbcast_shared.files.robot.loader import load_robot
from round_trip_support import ODD_ARMS, misses, printed_pose, seeded_joints, solutions_for
from support import rig_of

CLOSED_FORMS = ["katana", "eurobot", "puma560", "kr500", "three-joints", "five-joints"]
SEARCHED = ["two-joints", "three-slides", "four-with-a-slide", "five-offset-tip"]
# In degrees and millimetres: at limits, at full stretch, or on an arm that cannot take every pose.
HARD_POSES = [
    ("five-offset-tip", [31, -22, 47, 18, -65]),
    ("three-joints", [33, 41, 0]),
    ("three-joints", [150, 170, -140]),
    ("four-with-a-slide", [130, 0, 200, 17]),
    ("eurobot", [-90, 90, 114.7, 90]),
    ("eurobot", [-36.307, 83.4145, 142.7964, -0.437]),
    ("puma560", [80.106, -89.9985, 92.6893, -64.885, -18.563, -252.004]),
]


def robot_file(name, folder):
    if name not in ODD_ARMS:
        return name
    (path := folder / "arm.toml").write_text(ODD_ARMS[name])
    return path


@pytest.mark.parametrize("name", CLOSED_FORMS + SEARCHED)
def test_ik_accepts_what_fk_prints(tmp_path, name):
    robot = robot_file(name, tmp_path)
    limb = load_robot(robot).limbs[-1]
    for index, joints in enumerate(seeded_joints(limb, 10 if name in CLOSED_FORMS else 5)):
        options = printed_pose(robot, limb.name, joints, as_json=index % 5 == 4)
        for solution in solutions_for(robot, limb.name, options):
            assert np.less(misses(limb, joints, solution), (0.05, 0.011)).all()
            for joint, value in zip(limb.joints, solution, strict=True):
                assert joint.lower - 1e-12 <= value * joint.unit <= joint.upper + 1e-12


@pytest.mark.parametrize(("name", "joints"), HARD_POSES)
def test_the_joints_that_made_a_hard_pose_are_found_again(tmp_path, name, joints):
    robot = robot_file(name, tmp_path)
    limb = load_robot(robot).limb_names[-1]
    solutions = solutions_for(robot, limb, printed_pose(robot, limb, joints, as_json=False))
    # At full stretch, a micrometre of rounding bends the elbow by a good part of a degree.
    assert np.abs(solutions - joints).max(axis=1).min() < 1


def test_a_pose_with_every_joint_at_a_limit_is_accepted(tmp_path):
    text = re.sub(r"limits_deg = \[.*?\]", "limits_deg = [-103, 103]", ODD_ARMS["five-offset-tip"])
    (robot := tmp_path / "arm.toml").write_text(text)
    joints = [-103, 103, -103, 103, -103]
    solution, *_ = solutions_for(robot, "arm", printed_pose(robot, "arm", joints, as_json=False))
    assert np.less(misses(load_robot(robot).limb("arm"), joints, solution), 0.011).all()


def test_move_and_track_go_to_a_printed_pose(tmp_path, monkeypatch):
    name, joints = HARD_POSES[0]
    rig = rig_of(robot := robot_file(name, tmp_path))
    monkeypatch.setattr(limbcast, "connect", lambda *_, **__: rig.client())
    options = printed_pose(robot, "arm", joints, as_json=False)
    assert command("move", *options, "--json")["joints_deg"] == pytest.approx(joints, abs=0.01)
    pose = ",".join(option.partition("=")[2] for option in options)
    (path := tmp_path / "path.csv").write_text(f"0,{pose}\n0.2,{pose}\n")
    assert command("track", robot, path, "--json")["max_error_mm"] < 0.1


def test_a_pose_that_is_really_out_of_reach_is_still_refused(tmp_path):
    robot = robot_file("three-joints", tmp_path)
    assert "0.03 mm too far" in run("ik", robot, "arm", "--xyz=260.03,0,80", status=3)
    robot = robot_file("five-offset-tip", tmp_path)
    xyz, _ = printed_pose(robot, "arm", [0, 10, 20, 30, 0], as_json=False)
    assert "orientation" in run("ik", robot, "arm", xyz, "--rpy=0,20,1", status=3)
