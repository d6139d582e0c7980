import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cmbot_facts
from limbcast_shared.errors import Unreachable
from limbcast_shared.files.robot.loader import load_robot, parse_robot
from limbcast_shared.kinematics.batch_ik import BatchIK
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.solver import IKSolver
from limbcast_shared.kinematics.target import Target

CHAIN = Chain(load_robot("cmbot").limbs[0])
SOLVER = IKSolver(CHAIN)

# Joints, tip and the tip's x axis, from roboticstoolbox-python 1.5.0.
POSES = [
    ([0, 45, 45], [110.104076, 0.0, -129.104076], [0, 0, -1]),
    ([30, 45, 45], [95.352927, 55.052038, -129.104076], [0, 0, -1]),
    ([-30, 0, 45], [150.593913, -86.945436, -52.890873], [0.612372436, -0.353553391, -0.707106781]),
    ([12, -40, 120], [121.940211, 25.919192, -13.52748], [0.169853548, 0.036103486, -0.984807753]),
]


def within(lower, upper):
    return st.one_of(st.floats(lower, upper), st.sampled_from([lower, upper, 0]))


@pytest.mark.parametrize(("joints", "tip", "x_axis"), POSES)
def test_kinematics_match_the_toolbox(joints, tip, x_axis):
    pose = CHAIN.tip_pose(np.radians(joints))
    assert pose[:3, 3] * 1000 == pytest.approx(tip, abs=1e-6)
    assert pose[:3, 0] == pytest.approx(x_axis, abs=1e-9)
    [solution] = SOLVER.solve(Target(np.divide(tip, 1000)), [0, 0, 0])
    assert np.degrees(solution.joints) == pytest.approx(joints, abs=1e-4)


@settings(max_examples=200)
@given(st.tuples(within(-45, 45), within(-90, 90), within(0, 130)))
def test_ik_returns_to_any_point_of_the_workspace(joints):
    point = cmbot_facts.local_foot(joints) / 1000
    solutions = [solution.joints for solution in SOLVER.solve(Target(point), [0, 0, 0])]
    for found in [SOLVER.nearest(point.tolist(), [0, 0, 0]), *solutions]:
        assert math.dist(cmbot_facts.local_foot(np.degrees(found)) / 1000, point) < 1e-9
        assert (found >= CHAIN.lower).all()
        assert (found <= CHAIN.upper).all()


def test_the_batch_solver_finds_the_workspace_of_the_report():
    x, y = np.random.default_rng(0).uniform(-200, 200, (2, 5000))
    points = np.stack([x, y, np.full_like(x, -70)], axis=-1)
    joints = BatchIK([(SOLVER, "facing-above", np.eye(4))]).solve(points[:, None] / 1000)[:, 0]
    reached = ~np.isnan(joints[:, 0])
    assert (reached == cmbot_facts.reachable(x, y, 70)).all()
    assert cmbot_facts.local_foot(np.degrees(joints[reached])) == pytest.approx(points[reached])


@settings(max_examples=100)
@given(st.tuples(*[st.floats(-3, 3)] * 3))
def test_bent_links_offsets_and_mirrored_axes_need_no_special_case(joints):
    found = ODD_SOLVER.nearest(ODD.tip_pose(joints)[:3, 3].tolist(), joints)
    assert math.dist(ODD.tip_pose(found)[:3, 3], ODD.tip_pose(joints)[:3, 3]) < 1e-9


ODD = Chain(
    parse_robot("""
format = 1
name = "odd"
[limbs.arm]
convention = "transforms"
ids = [1, 2, 3]
tip_mm = [90, -7, -40]
joints = [
  { name = "a", xyz_mm = [5, 6, 7], rpy_deg = [10, 20, 30], axis = [0, 0, -1], limits_deg = [-175, 175] },
  { name = "b", xyz_mm = [40, 12, -9], axis = [0, 1, 0], limits_deg = [-175, 175] },
  { name = "c", xyz_mm = [60, 20, 15], axis = [0, -1, 0], limits_deg = [-175, 175] },
]""").limbs[0]  # noqa: E501
)
ODD_SOLVER = IKSolver(ODD)


@pytest.mark.parametrize(
    ("point", "words"),
    [
        ((0.25, 0, -0.014), "60 mm too far"),
        ((0.06, 0, -0.014), "20 mm too close"),
        ((0.06, 0.06 * math.sqrt(3), -0.1), "hip would need 60.0°, 15° beyond"),
        ((math.nan, 0, 0), "not a finite number"),
    ],
)
def test_a_refusal_says_why_and_by_how_much(point, words):
    with pytest.raises(Unreachable, match=words):
        SOLVER.nearest(point, [0, 0, 0])
