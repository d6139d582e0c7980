"""Whole robots on Feetech and LX-16A servos, in physics."""

import json

import pytest

from limbcast.apps.demo.arm_demo import arm_tour
from limbcast_shared.files.robot.loader import load_robot
from limbcast_shared.kinematics.chain import Chain
from support import ROOT, cli_here, rig_of


def test_the_so101_has_the_tip_of_its_urdf_and_pans_clockwise():
    chain = Chain(load_robot("so101").limbs[0])
    tip = chain.global_tip_pose([0] * 5)[:3, 3]
    assert tip == pytest.approx([0.3914, 0, 0.2265], abs=1e-4)
    assert chain.global_tip_pose([0.5, 0, 0, 0, 0])[1, 3] < -0.1


def test_the_so101_demo_hands_a_ball_over():
    row, total = arm_tour(rig_of("so101-pair", physics=True).client(), lambda _: None)
    assert (row["held_by"], row["bin"], total["arm_contacts"]) == ("left, then right", "tray", 0)


def test_a_hexapod_walks_on_lx16a_servos_at_the_speed_asked():
    robot = ROOT / "examples/hexapod-lx16a.toml"
    result = json.loads(cli_here("trial", robot, "--vx", 100, "--seconds", 3, "--json").stdout)
    assert (result["vx_mm_s"], result["stopped"]) == (pytest.approx(100, rel=0.1), None)
