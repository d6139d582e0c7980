"""The fast paths give what the general solver gives, which checks by the chain's own matrices."""

import math

import numpy as np
import pytest

from arm_support import arm_text, built_in
from limbcast_shared.errors import Unreachable
from limbcast_shared.files.robot.loader import parse_robot
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.solver import IKSolver
from limbcast_shared.kinematics.target import Target

WIDE = "limits_deg = [-170, 200]"
# Upside down, with a mirrored elbow, a sideways offset, and no joint's zero where it is usual.
ODD = arm_text(
    f"xyz_mm = [5, 0, 60], axis = [0, 0, -1], {WIDE}",
    f"xyz_mm = [30, 20, 40], axis = [0, 1, 0], {WIDE}",
    f"xyz_mm = [24, 15, 128], axis = [0, -1, 0], {WIDE}",
    f"xyz_mm = [124, 0, 10], rpy_deg = [25, 20, 0], axis = [1, 0, 0], {WIDE}",
    f"xyz_mm = [60, 0, 0], axis = [0, 1, 0], {WIDE}",
    f"rpy_deg = [0, 35, 0], axis = [1, 0, 0], {WIDE}",
    convention="transforms",
    extra="tip_mm = [66, 7, -9]",
)
ARMS = {"puma560": built_in("puma560"), "kr500": built_in("kr500"), "odd": ODD}


def pairs(chain, count):
    """Joints, and others from a hair's breadth to a radian away."""
    random = np.random.default_rng(5)
    for joints in random.uniform(
        np.maximum(chain.lower, -5), np.minimum(chain.upper, 5), (count, len(chain.joints))
    ):
        yield (
            joints,
            (joints + random.normal(0, random.choice([0.01, 0.3, 1]), len(joints))).tolist(),
        )


@pytest.mark.parametrize(
    "text", [built_in("cmbot"), built_in("phantomx"), ODD], ids=["cmbot", "phantomx", "odd"]
)
def test_a_legs_nearest_solution_is_the_first_of_all(text):
    limb = parse_robot(text).limbs[0]
    chain = Chain(limb.model_copy(update={"joints": limb.joints[:3]}))
    solver, fast = IKSolver(chain), 0
    for joints, near in pairs(chain, 150):
        point = chain.tip_pose(joints)[:3, 3]
        first = solver.solve(Target(point), near, cost=math.dist)[0]
        assert solver.nearest(point.tolist(), near) == pytest.approx(first.joints, abs=1e-9)
        fast += solver.leg_ik.solve_near(point.tolist(), *near) is not None
    assert 50 < fast < 150


@pytest.mark.parametrize("name", ARMS)
def test_an_industrial_arm_is_solved_as_by_the_general_form(name):
    chain = Chain(parse_robot(ARMS[name]).limbs[0])
    solver, general, quick = IKSolver(chain), IKSolver(chain), 0
    general.wrist_ik = None
    for joints, near in pairs(chain, 40):
        target = Target.from_pose(chain.tip_pose(joints))
        if (beside := solver.wrist_ik.solve_near(target, near)) is not None:
            assert beside == pytest.approx(general.follow(target, near), abs=1e-9)
            quick += 1
        ours, theirs = (
            sorted(each.solve(target, near), key=lambda s: (s.branch, *np.round(s.joints, 5)))
            for each in (solver, general)
        )
        assert [s.branch for s in ours] == [s.branch for s in theirs]
        assert np.array([s.joints for s in ours]) == pytest.approx(
            np.array([s.joints for s in theirs]), abs=1e-9
        )
    assert quick > 10


def test_beside_a_straight_elbow_the_same_branch_is_followed():
    chain = Chain(parse_robot(ARMS["puma560"]).limbs[0])
    solver, general, random = IKSolver(chain), IKSolver(chain), np.random.default_rng(6)
    general.wrist_ik = None
    for joints, near in np.radians([10, -40, 92.7, 20, 30, 0]) + random.normal(0, 0.01, (25, 2, 6)):
        target = Target.from_pose(chain.tip_pose(joints))
        quick = solver.wrist_ik.solve_near(target, near.tolist())
        assert quick == pytest.approx(general.follow(target, near), abs=1e-9)


def test_a_batch_marks_what_is_out_of_reach_and_what_is_in_doubt():
    chain = Chain(parse_robot(ARMS["puma560"]).limbs[0])
    solver = IKSolver(chain)
    joints = np.tile([0.3, -1, 2.3, 0.7, 1, 0.5], (1003, 1))
    joints[-2, 4], joints[-1, 0] = 0, chain.upper[0]
    poses = chain.global_link_poses(joints)[:, -1]
    poses[-3, :3, 3] *= 5
    found, doubtful = solver.wrist_ik.solve_batch(poses[:, :3, 3], poses[:, :3, :3])
    assert np.nanmin(np.abs(found[:-3] - joints[0]).max(axis=2), axis=1).max() < 1e-9
    assert np.isnan(found[-3]).all()
    assert np.flatnonzero(doubtful).tolist() == [1001, 1002]
    with pytest.raises(Unreachable, match="out of reach"):
        solver.follow(Target.from_pose(poses[-3]), joints[0])
