"""Starts, swaps and stops, judged from the planned foot positions."""

import random
from functools import cache
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from limbcast_gaits.catalogue import BUILT_IN
from limbcast_gaits.velocity_fitting import fit_velocity
from limbcast_gaits.walker import Velocity, Walker
from limbcast_master.locomotion import moves
from limbcast_master.locomotion.plan import WalkPlan
from limbcast_shared.files.robot.loader import load_robot
from walk_checks import assert_sound, body_velocities, on_floor

WALKER = Walker(load_robot("cmbot"))
STANDING = WalkPlan.once(0, WALKER.stance[None], np.zeros((1, 6)))
PERIODIC = ("tripod", "wave", "ripple")


@cache
def cycle_of(gait, *velocity):
    return fit_velocity(WALKER, BUILT_IN[gait], Velocity(*velocity)).feet


@cache
def walking(gait, *velocity):
    return moves.walk(WALKER, STANDING, 0, cycle_of(gait, *velocity))


def across(old, new, step):
    """The feet from just before a change of plan until just after it is complete."""
    return new.preceded_by(old, step - 2).feet.window(step - 2, new.end - step + 5)


@pytest.mark.parametrize(("first", "second"), list(permutations(BUILT_IN, 2)))
def test_any_two_gaits_swap_at_any_phase(first, second):
    old, cycle = walking(first, 0.06), cycle_of(second, 0.06)
    for phase in random.Random(first + second).sample(range(len(old.feet.loop)), 3):
        step = old.end + phase
        new = moves.walk(WALKER, old, step, cycle)
        feet = across(old, new, step)
        assert_sound(WALKER, feet)
        assert new.end - step <= 2 * max(len(old.feet.loop), len(cycle))
        assert sorted(new.feet.loop.ravel()) == sorted(cycle.ravel())
        if first in PERIODIC and second in PERIODIC:
            assert body_velocities(feet)[:, 0].min() >= 0.8 * 0.06


def test_a_start_is_smooth():
    speeds = body_velocities(across(STANDING, walking("tripod", 0.2), 0))[:, 0]
    assert (speeds[0], speeds[-1]) == pytest.approx((0, 0.2))
    assert np.abs(np.diff(speeds)).max() / 0.02 < 0.6


COMMANDS = st.sampled_from(
    [
        *[(gait, speed) for gait in BUILT_IN for speed in (9.0, -0.03)],
        *[
            (gait, *v)
            for gait in (*PERIODIC, "evolutionary")
            for v in ((0, 9.0), (0, 0, -9.0), (0.1, -0.05, 0.2))
        ],
    ]
)


@settings(max_examples=30)
@given(st.lists(st.tuples(COMMANDS, st.integers(3, 90)), min_size=2, max_size=3))
def test_any_commands_in_quick_succession_and_then_a_stop_are_sound(commands):
    plan, step = STANDING, 0
    for command, wait in commands:
        plan = moves.walk(WALKER, plan, step, cycle_of(*command)).preceded_by(plan, 0)
        step += wait
    plan = moves.rest(WALKER, plan, step).preceded_by(plan, 0)
    feet = plan.feet.window(0, plan.end + 2)
    assert_sound(WALKER, feet)
    assert feet[-1] == pytest.approx(WALKER.stance)
    assert np.abs(feet - WALKER.stance).max() > 1e-3  # Standing still would be sound too.


@settings(max_examples=150)
@given(COMMANDS, st.integers(0, 400))
def test_the_tail_of_any_step_sets_every_foot_down_in_about_half_a_second(command, step):
    plan = walking(*command)
    tail, _ = plan.tail(WALKER, step)
    assert_sound(WALKER, np.concatenate([plan.feet.window(step - 1, 1), tail]))
    assert len(tail) <= 27
    assert on_floor(tail[-1]).all()
