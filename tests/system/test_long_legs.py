"""Walkers whose legs have four or five joints, from their URDF to their walk."""

from dataclasses import replace

import numpy as np
import pytest

import limbcast
from limbcast.authoring.urdf_import import import_urdf
from limbcast_shared.files.robot.loader import load_robot
from limbcast_shared.files.urdf.legs import describe_walker, find_legs
from limbcast_shared.files.urdf.reader import UrdfFile
from limbcast_shared.kinematics.chain import Chain
from urdf_support import long_legged_hexapod


def imported(folder, text):
    (folder / "in.urdf").write_text(text)
    (folder / "robot.toml").write_text(import_urdf(folder / "in.urdf").to_toml())
    return folder / "robot.toml"


def test_a_four_joint_hexapod_walks_within_a_tenth_of_the_speed_asked(tmp_path):
    pytest.importorskip("mujoco")
    path = imported(tmp_path, long_legged_hexapod())
    names = [joint.name for joint in load_robot(path).limbs[0].joints]
    assert names == ["coxa", "femur", "tibia", "tarsus"]
    assert limbcast.trial(path, vx=0.06, seconds=1).vx == pytest.approx(0.06, rel=0.1)


def described(folder, text):
    """The importer's first half, without its slow search for a stance."""
    (folder / "in.urdf").write_text(text)
    urdf = UrdfFile(folder / "in.urdf", np.eye(4))
    document = describe_walker(urdf, find_legs(urdf, []), [], {})
    limbs = {name: table | {"driver": "virtual"} for name, table in document.limbs.items()}
    return replace(document, body=None, limbs=limbs)


def test_a_joint_that_rolls_the_leg_is_kept(tmp_path):
    leg = described(tmp_path, long_legged_hexapod(rolls=True)).to_model().limb("left_middle")
    assert [joint.name for joint in leg.joints] == ["coxa", "joint2", "femur", "tibia", "tarsus"]
    assert Chain(leg).global_tip_pose(np.zeros(5))[:3, 3] == pytest.approx([0, 0.345, 0], abs=1e-4)


def test_a_joint_in_the_foot_itself_is_not_driven(tmp_path):
    document = described(tmp_path, long_legged_hexapod(tarsus=0))
    assert len(document.to_model().limbs[0].joints) == 3
    assert "Not driven, and taken to stay at zero: anklea1" in document.to_toml()
