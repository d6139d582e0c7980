import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from limbcast_gaits.cycle import STEP
from limbcast_master.manipulation.joint_pursuit import JointState, plan_pursuit
from limbcast_shared.files.robot.loader import load_robot
from limbcast_shared.kinematics.chain import Chain

CHAIN = Chain(load_robot("puma560").limbs[0])
REST = np.zeros(6)


def pursue(start, targets):
    """Replan every two steps, as the master does, and play the last plan out."""
    rows = [start, start]
    for target in targets:
        state = JointState(rows[-1], (rows[-1] - rows[-2]) / STEP)
        plan = plan_pursuit(CHAIN, state, target, CHAIN.speed)
        rows += list(plan[1:3])
    return np.array([*rows, *plan[3:], plan[-1]])


@settings(max_examples=25)
@given(st.integers(0, 2**32))
def test_no_limit_is_passed_however_wildly_the_target_moves(seed):
    random = np.random.default_rng(seed)
    jumps = [JointState(random.uniform(-7, 7, 6), random.uniform(-9, 9, 6)) for _ in range(3)]
    start = random.uniform(CHAIN.lower, CHAIN.upper)
    rows = pursue(start, [target for target in jumps for _ in range(random.integers(1, 30))])
    assert (rows >= CHAIN.lower).all()
    assert (rows <= CHAIN.upper).all()
    assert (np.abs(np.diff(rows, axis=0)) / STEP <= CHAIN.speed + 1e-9).all()
    assert (np.abs(np.diff(rows, 2, axis=0)) / STEP**2 <= CHAIN.acceleration + 1e-6).all()


def test_a_resting_target_is_reached_without_overshoot():
    target = np.radians([30, -20, 10, 5, -40, 1])
    rows = pursue(REST, [JointState(target, REST)] * 60)
    assert rows[-1] == pytest.approx(target, abs=1e-5)
    assert (rows / target).max() < 1 + 1e-6


def test_a_steadily_moving_target_is_matched():
    velocity = np.full(6, 0.3)
    targets = [JointState(velocity * 2 * STEP * index, velocity) for index in range(40)]
    assert pursue(REST, targets)[1 + 78] == pytest.approx(targets[-1].position, abs=1e-5)
