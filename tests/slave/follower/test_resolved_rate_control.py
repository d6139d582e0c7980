from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from arm_support import SCARA, SEVEN, assert_within_limits, built_in
from limbcast_shared.files.robot.loader import parse_robot
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.pose_objectives import PoseObjectives
from limbcast_shared.kinematics.target import Target
from limbcast_slave.follower.resolved_rate_control import ResolvedRateController, solve_bounded_qp


def steered(limb, start, targets, objective="leyko"):
    """The joints at each tick, for targets that come with no word of their speed."""
    controller, path = ResolvedRateController(Chain(limb), 50), [np.array(start)] * 2
    for target in targets:
        joints, previous = path[-1], (path[-1] - path[-2]) * 50
        rates = controller.joint_rates(
            target,
            np.zeros(6),
            objective,
            joints=joints,
            goal=joints,
            previous=previous,
            seconds=0.02,
        )
        path.append(joints + rates / 50)
    return np.array(path)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_solve_bounded_qp_agrees_with_trying_every_set_of_bounds(seed):
    random = np.random.default_rng(seed)
    root, pull = random.normal(size=(3, 3)), 2 * random.normal(size=3)
    matrix, lowest, highest = root @ root.T + 1e-3 * np.eye(3), -random.random(3), random.random(3)
    costs = []
    for sides in map(np.array, product((-1, 0, 1), repeat=3)):
        x, free = np.where(sides < 0, lowest, highest) * (sides != 0), sides == 0
        x[free] = np.linalg.solve(matrix[free][:, free], (pull - matrix @ x)[free])
        if ((lowest <= x) & (x <= highest)).all():
            costs.append(x @ matrix @ x / 2 - pull @ x)
    x = solve_bounded_qp(matrix, pull, lowest, highest)
    assert ((lowest <= x) & (x <= highest)).all()
    assert x @ matrix @ x / 2 - pull @ x == pytest.approx(min(costs))


@pytest.mark.parametrize(
    "name", ["leyko", "nelson-khosla", "product", "manipulability", "mid-range"]
)
def test_spare_freedom_climbs_the_objective_and_leaves_the_tool_in_place(name):
    limb = parse_robot(built_in("kr500")).limbs[0]
    chain, start = Chain(limb), np.radians([0, -72, 46, 0, 4, 0])
    point = chain.tip_pose(start)[:3, 3]
    path = steered(limb, start, [Target(point)] * 50, name)
    before, after = (
        PoseObjectives(chain).rate(name, q, chain.jacobian(q)).value for q in path[[0, -1]]
    )
    assert after > before + 1e-4
    assert np.abs(chain.global_link_poses(path)[:, -1, :3, 3] - point).max() < 1e-3


@pytest.mark.parametrize("text", [built_in("katana"), SCARA, SEVEN], ids=["4", "sliding", "7"])
def test_wild_targets_break_no_limit_and_the_arm_comes_back(text):
    limb = parse_robot(text).limbs[0]
    limb = limb.model_copy(update={"bus": limb.bus.model_copy(update={"rate": 50})})
    chain = Chain(limb)
    home = chain.tip_pose(limb.rest_joints)[:3, 3]
    points = np.repeat(np.random.default_rng(3).normal(size=(3, 3)) * chain.max_reach, 25, axis=0)
    path = steered(limb, limb.rest_joints, [*map(Target, points), *[Target(home)] * 225])
    assert_within_limits(path, limb)
    assert np.abs(path - limb.rest_joints).max() > 0.3
    assert chain.tip_pose(path[-1])[:3, 3] == pytest.approx(home, abs=1e-3)
