import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from arm_support import HOBBY, SCARA, SEVEN, UR5, arm_text, built_in, command
from limbcast_shared.errors import BadInput, Unreachable
from limbcast_shared.files.robot.loader import load_robot, parse_robot
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.closed_form_ik import ClosedForm, PitchWristForm, SphericalWristForm
from limbcast_shared.kinematics.solver import IKSolver
from limbcast_shared.kinematics.target import Target, typed_target
from support import ROOT

ARMS = ["katana", "eurobot", "puma560", "kr500"]
ODD = {"ur5": UR5, "scara": SCARA, "seven": SEVEN, "hobby": HOBBY}
VECTORS = [
    line.split("; ")
    for line in Path(__file__).with_name("arm_vectors.txt").read_text().splitlines()[2:]
]


def limb_of(name):
    return (parse_robot(ODD[name]) if name in ODD else load_robot(name)).limbs[0]


def solver_of(name):
    return IKSolver(Chain(limb_of(name)))


def anywhere(chain, count):
    span = np.maximum(chain.lower, -3), np.minimum(chain.upper, 3)
    return np.random.default_rng(5).uniform(*span, (count, len(chain.joints)))


@pytest.mark.parametrize(("name", "joints", "tip", "rotation"), VECTORS)
def test_poses_match_roboticstoolbox_both_ways(name, joints, tip, rotation):
    joints, tip, rotation = (np.array(text.split(), float) for text in (joints, tip, rotation))
    solver = solver_of(name)
    pose = solver.chain.tip_pose(np.radians(joints))
    assert pose[:3, 3] * 1000 == pytest.approx(tip, abs=1e-5)
    assert pose[:3, :3].ravel() == pytest.approx(rotation, abs=1e-8)
    nearest = solver.solve(Target.from_pose(pose), np.radians(joints))[0]
    assert np.degrees(nearest.joints) == pytest.approx(joints, abs=1e-4)


@pytest.mark.parametrize("name", ARMS)
def test_a_sample_of_the_pose_campaign(name):
    tally = runpy.run_path(str(ROOT / "benchmarks/arm_poses.py"))["campaign"](name, 80)
    assert tally["solutions"] >= 80
    assert (tally["refused"], tally["outside"], tally["lost"]) == (0, 0, 0)
    assert max(tally["metres"], tally["radians"]) < 1e-9


@pytest.mark.parametrize("name", [*ARMS, *ODD])
def test_jacobians_match_finite_differences(name):
    chain, h = Chain(limb_of(name)), 1e-6
    for joints in anywhere(chain, 5):
        for index, column in enumerate(chain.jacobian(joints).T):
            nudge = np.eye(len(joints))[index] * h
            rate = (chain.tip_pose(joints + nudge) - chain.tip_pose(joints - nudge)) / (2 * h)
            spin = rate[:3, :3] @ chain.tip_pose(joints)[:3, :3].T
            expected = [*rate[:3, 3], spin[2, 1], spin[0, 2], spin[1, 0]]
            assert column == pytest.approx(expected, abs=1e-7)
        assert chain.global_link_poses(joints[None])[0, -1] == pytest.approx(
            chain.global_tip_pose(joints)
        )


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("katana", ClosedForm),
        ("eurobot", PitchWristForm),
        ("hobby", PitchWristForm),
        ("puma560", SphericalWristForm),
        ("kr500", SphericalWristForm),
        *((name, None) for name in ("ur5", "scara", "seven")),
    ],
)
def test_geometry_picks_the_solver_and_every_solution_is_right(name, form):
    solver = solver_of(name)
    chain = solver.chain
    assert (solver.form and type(solver.form)) is form
    for joints in anywhere(chain, 2):
        pose = chain.tip_pose(joints)
        pointing = pose[:3, :3] @ chain.approach
        solutions = solver.solve(Target.from_pose(pose), limb_of(name).rest_joints)
        assert solutions
        for solution in solutions:
            assert chain.tip_pose(solution.joints) == pytest.approx(pose, abs=1e-9)
            assert chain.limit_violation(solution.joints) is None
            assert solver.branch_of(solution.joints) == solution.branch
        reached = chain.tip_pose(
            solver.solve(Target(pose[:3, 3], approach=pointing), joints * 0)[0][0]
        )
        assert reached[:3, 3] == pytest.approx(pose[:3, 3], abs=1e-9)
        assert reached[:3, :3] @ chain.approach == pytest.approx(pointing, abs=1e-9)


def test_a_puma_without_limits_has_eight_named_branches():
    limb = limb_of("puma560")
    free = [joint.model_copy(update={"lower": -3.14, "upper": 3.14}) for joint in limb.joints]
    solver = IKSolver(Chain(limb.model_copy(update={"joints": tuple(free)})))
    found = solver.solve(
        Target.from_pose(solver.chain.tip_pose([0.3, -1, 2.3, 0.7, 1, 0.5])), [0] * 6
    )
    assert sorted(solution.branch for solution in found) == sorted(solver.branches)
    assert len(found) == 8


def test_the_katana_swings_over_the_top_unless_told_otherwise():
    solver, near = solver_of("katana"), np.radians([20, -85, 0, 35])
    target = Target(solver.chain.tip_pose(np.radians([20, -100, 20, 0]))[:3, 3])
    found = solver.solve(target, near)
    assert len(found) == 4
    assert found[0].branch.startswith("away")
    assert np.degrees(found[0].joints)[[0, 3]] == pytest.approx([20, 35])
    assert solver.solve(target, near, branch="Facing-Above")[0].joints[0] < math.radians(-159)
    assert solver.solve(target, near, cost=lambda a, b: b[0])[0].branch.startswith("facing")
    with pytest.raises(BadInput, match="did you mean 'facing-above'"):
        solver.solve(target, near, branch="facing-abve")


@settings(max_examples=30)
@given(st.floats(-1.9, 2.9), st.floats(-3, 3), st.sampled_from([0, 1e-13, -1e-11]))
def test_a_straight_wrist_keeps_its_fourth_joint(twist, roll, bend):
    solver = solver_of("puma560")
    joints = [0.2, -1.0, 2.5, twist, bend, roll]
    target = Target.from_pose(solver.chain.tip_pose(joints))
    assert solver.solve(target, joints)[0].joints == pytest.approx(joints, abs=1e-8)
    assert solver.follow(target, joints) == pytest.approx(joints, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "xyz", "rpy", "approach", "cause"),
    [
        ("katana", (0.6362, 0, 0.2015), None, None, "out of reach: 100 mm too far"),
        ("katana", (-0.5362, 0, 0.2015), None, None, r"joint limit: tower .* 6.3° beyond"),
        ("katana", (0.5362, 0, 0.2015), None, (1, 0, 1), "orientation: .* by 45°"),
        ("eurobot", (0, 0.15, 0), None, (-1, 0, 1), "orientation: .* by 45°"),
        ("eurobot", (0.0465, 0.3245, 0), None, (0, 1, 0), "out of reach: .* 100 mm"),
        ("puma560", (0, 0, 0.5), (0, 0, 0), None, "149.1 mm too close to the waist axis"),
        ("kr500", (1.74, 0, 1.95), (0, 0, 0), None, "joint limit: a"),
        ("scara", (0.55, 0, 0.2), None, None, "out of reach: .* 100 mm"),
        ("scara", (0.3, 0, 0.01), None, None, "joint limit: j3 would need 250.0 mm, 50 mm beyond"),
        ("scara", (0.3, 0, 0.2), None, (1, 0, -1), "orientation: .* by 45°"),
    ],
)
def test_a_refusal_names_the_cause_and_its_size(name, xyz, rpy, approach, cause):
    with pytest.raises(Unreachable, match=cause):
        solver_of(name).solve(typed_target(xyz, rpy, approach), limb_of(name).rest_joints)


def test_a_refusal_carries_the_limb_the_joint_and_its_limit():
    with pytest.raises(Unreachable) as refusal:
        solver_of("scara").solve(typed_target((0.3, 0, 0.01), None, None), [0, 1, 0.1, 0])
    expected = {"limb": "arm", "joint": "j3", "value": 0.25, "limit": 0.2}
    assert refusal.value.details == pytest.approx(expected)


def test_a_solver_can_leave_its_failures_unexplained():
    solver = IKSolver(Chain(limb_of("katana")), explain_failures=False)
    with pytest.raises(Unreachable, match=r"^out of reach$"):
        solver.solve(Target(np.array([0.9, 0, 0])), [0] * 4)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (built_in("katana").replace("-22567", "-20000"), "shoulder has a limit at count"),
        (built_in("katana").replace("24851,", "40000,"), r"motors\[5\].stops"),
        (built_in("katana").replace("id = 5", "id = 6"), r"motor 5 \(tool\) needs an entry"),
        (built_in("katana").replace('driver = "katana"', 'driver = "katna"'), "mean 'katana'"),
        (built_in("puma560").replace("[0, -60,", "[0, 60,"), "home_deg: joint limit: shoulder"),
        (built_in("puma560", "[zones.a]\ncentre_mm = [0, 0, 0]"), "give size_mm"),
        (built_in("eurobot").replace("id = 6", "id = 4"), "duplicate id 4"),
        (built_in("cmbot", 'on_standstill = "release"'), "belongs to an arm"),
        (arm_text("a_mm = 99, endless = true, limits_deg = [0, 9]"), "has no limits"),
    ],
    ids=range(9),
)
def test_a_wrong_arm_file_is_explained(text, cause):
    with pytest.raises(BadInput, match=cause):
        parse_robot(text)


def test_ik_on_the_command_line():
    pose, near = "--xyz=557.471503,393.080029,519.029237", "--near=20,-60,130,40,55,-190"
    rpy = command("fk", "puma560", "arm", "--joints=20,-60,130,40,55,-200", "--json")["rpy_deg"]
    turn = f"--rpy={','.join(f'{angle:.3f}' for angle in rpy)}"
    best = command("ik", "puma560", "arm", pose, turn, near, "--json")["solutions"][0]
    assert best["joints_deg"] == pytest.approx([20, -60, 130, 40, 55, -200], abs=0.01)
    with pytest.raises(Unreachable, match="too far"):
        command("ik", "katana", "arm", "--xyz=900,0,0")
