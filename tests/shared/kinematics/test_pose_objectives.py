import math

import numpy as np
import pytest

from arm_support import HOBBY, SCARA, SEVEN, built_in
from limbcast_shared.files.robot.loader import parse_robot
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.damped_least_squares import descend
from limbcast_shared.kinematics.pose_objectives import K1, K2, PoseObjectives
from limbcast_shared.kinematics.start_pose_search import StartPoseSearch
from limbcast_shared.kinematics.target import Target

NAMES = ["leyko", "nelson-khosla", "product", "manipulability", "mid-range"]
# Where ω peaks on this model, and the start pose of A. Leyko (2009), which reaches 88 % of it.
PEAK = np.radians([0, -72.1, 46.4, 0, 32.2, 0])
PAPER = np.radians([4.58, -83.59, 48.85, 0, 34.74, 0])
KR500 = Chain(parse_robot(built_in("kr500")).limbs[0])


def written_out(joints):
    """P, ω₁ and ω₂ of the KR 500 as the paper gives them."""
    limited = [0, 1, 2, 4]
    q, low, high = joints[limited], KR500.lower[limited], KR500.upper[limited]
    jacobian = KR500.jacobian(joints)
    return (
        np.prod((q - low) * (high - q) / (high - low) ** 2),
        -np.sum(((q - (low + high) / 2) / (high - low)) ** 2) / 8,
        math.sqrt(max(np.linalg.det(jacobian @ jacobian.T), 0)),
    )


def omega(joints):
    p, _, w = written_out(np.array(joints))
    return p * w


def test_the_objectives_are_the_papers_formulas_scaled_to_one():
    objectives = PoseObjectives(KR500)

    def rated(name, joints):
        return objectives.rate(name, joints, KR500.jacobian(joints)).value

    scale = rated("manipulability", PEAK) / written_out(PEAK)[2]
    for joints in np.random.default_rng(1).uniform(KR500.lower, KR500.upper, (5, 6)):
        p, middle, w = written_out(joints)
        p, w = p * 4**4, w * scale
        clear = 1 - math.exp(-K1 * p)
        expected = [clear * (1 - math.exp(-K2 * w * w)), clear * w, p * w, w, 1 + 8 * middle]
        assert [rated(name, joints) for name in NAMES] == pytest.approx(expected)
    assert rated("leyko", PAPER) > 0.999


@pytest.mark.parametrize("text", [built_in("kr500"), SCARA, SEVEN, HOBBY], ids=["6", "4", "7", "5"])
def test_gradients_match_finite_differences(text):
    chain = Chain(parse_robot(text).limbs[0])
    objectives = PoseObjectives(chain)
    joints = np.random.default_rng(2).uniform(chain.lower, chain.upper)
    for name in NAMES:

        def rate(q, name=name):
            return objectives.rate(name, q, chain.jacobian(q))

        steps = 1e-6 * np.eye(len(joints))
        slopes = [(rate(joints + h).value - rate(joints - h).value) / 2e-6 for h in steps]
        assert rate(joints).gradient == pytest.approx(slopes, abs=1e-6)


@pytest.mark.parametrize(
    "start",
    [
        [0, -90, 30, 0, 0, 0],  # A straight wrist.
        [0, -90, -math.degrees(math.atan2(55, 1025)), 0, 0, 0],  # And a straight elbow.
        [133, -128, -30, 0, 0, 0],  # And three limits.
    ],
)
def test_from_a_singular_start_the_search_reaches_the_peak(start):
    assert omega(np.radians(start)) < 1e-6 * omega(PEAK)
    assert omega(StartPoseSearch(KR500).best(np.radians(start))) > 0.99 * omega(PEAK)
    assert omega(PAPER) / omega(PEAK) == pytest.approx(0.88, abs=0.005)


def test_the_start_pose_for_a_point_uses_the_freedom_that_is_left():
    poor = np.radians([0, -72, 46, 0, 4, 0])
    point = KR500.tip_pose(poor)[:3, 3]
    best = StartPoseSearch(KR500).climb(poor, Target(point))
    assert KR500.tip_pose(best)[:3, 3] == pytest.approx(point, abs=1e-8)
    for nudge in np.random.default_rng(4).normal(0, 0.1, (10, 6)):
        assert omega(poor) < omega(descend(KR500, Target(point), best + nudge)) < 1.01 * omega(best)
