"""Legs of four and five joints, judged by forward kinematics and by trying every tilt."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from limbcast_shared.errors import Unreachable
from limbcast_shared.files.robot.loader import parse_robot
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.solver import IKSolver
from limbcast_shared.kinematics.target import Target

HIP = '{ name = "coxa", axis = [0, 0, 1], limits_deg = [-60, 60] },'
ROLL = '{ name = "roll", xyz_mm = [15, 0, 0], axis = [1, 0, 0], limits_deg = [-30, 30] },'
PITCH_JOINTS = """
    { name = "femur", xyz_mm = [40, 5, 8], axis = [0, 1, 0], limits_deg = [-80, 60] },
    { name = "tibia", xyz_mm = [70, 0, -10], axis = [0, -1, 0], limits_deg = [-140, 20] },
    { name = "tarsus", xyz_mm = [80, 0, 0], axis = [0, 1, 0], limits_deg = [-50, 70] },
"""
DOWN = np.array([0.0, 0.0, -1.0])


def solver_of(joints):
    text = f"""format = 1
        name = "leg"
        [limbs.leg]
        driver = "virtual"
        convention = "transforms"
        joints = [{joints}]
        tip_mm = [45, 0, 0]
        approach_axis = [1, 0, 0]
    """
    return IKSolver(Chain(parse_robot(text).limbs[0]))


FOUR, FIVE = solver_of(HIP + PITCH_JOINTS), solver_of(HIP + ROLL + PITCH_JOINTS)
# The knee's range here keeps it bent by over 15°, on the branch "facing-above".
POSES = st.tuples(*(st.floats(*deg) for deg in [(-59, 59), (-79, 59), (-139, -25), (-49, 69)]))


def tilt(solver, joints):
    return math.acos(min(solver.chain.tip_pose(joints)[:3, 0] @ DOWN, 1))


@given(POSES, st.booleans())
def test_the_foot_arrives_and_is_as_upright_as_any_pose_that_reaches_it(degrees, rolls):
    solver, joints = FIVE if rolls else FOUR, np.radians(degrees)
    joints = np.insert(joints, 1, 0) if rolls else joints
    foot = solver.chain.tip_pose(joints)[:3, 3]
    found = solver.nearest(foot.tolist(), joints.tolist())
    assert solver.chain.tip_pose(found)[:3, 3] == pytest.approx(foot, abs=1e-9)
    assert solver.chain.limit_violation(found) is None
    assert tilt(solver, found) <= tilt(solver, joints) + 1e-6


def test_an_upright_tarsus_is_what_the_arms_solver_gives_for_a_tool_that_points_down():
    foot = np.array([0.13, 0.03, -0.11])
    [expected] = FOUR.solve(Target(foot, approach=DOWN), [0] * 4, branch="facing-above")
    assert FOUR.nearest(foot.tolist(), expected.joints) == pytest.approx(expected.joints)


def test_the_tarsus_tilts_without_a_jump_as_the_foot_goes_out_to_the_end_of_its_reach():
    feet = np.linspace([0.12, 0, -0.1], [0.197, 0, -0.1], 400)
    joints = FOUR.long_leg_ik.solve(feet, "facing-above")
    assert tilt(FOUR, joints[0]) < 1e-6
    assert tilt(FOUR, joints[-1]) > math.radians(20)
    assert np.abs(np.diff(joints, axis=0)).max() < math.radians(1)


@pytest.mark.parametrize("foot", [(0.3, 0, -0.1), (0, 0.15, -0.1), (math.nan, 0, 0), (1e200, 0, 0)])
def test_a_foot_out_of_reach_is_refused(foot):
    with pytest.raises(Unreachable, match="out of reach"):
        FOUR.nearest(foot, [0, 0, -1, 0])
