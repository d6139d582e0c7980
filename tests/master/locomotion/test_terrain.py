"""The parts of the terrain adaptation that need no physics."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from limbcast_gaits.algorithms.periodic import PeriodicGait
from limbcast_gaits.body_path import on_ground
from limbcast_gaits.cycle import STEP
from limbcast_gaits.walker import Posture, Velocity, Walker, to_body_frame
from limbcast_master.locomotion.terrain.careful_gait import SWING_SECONDS, fit_careful_velocity
from limbcast_master.locomotion.terrain.foot_workspace import foot_workspaces
from limbcast_master.locomotion.terrain.levelling import Leveller, level_slope
from limbcast_shared.files.robot.loader import load_robot

WALKER = Walker(load_robot("phantomx"))
WORKSPACES = foot_workspaces(WALKER)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.tuples(*[st.floats(-0.2, 0.2)] * 3))
def test_a_clamped_foot_is_always_in_reach(offset):
    feet = WALKER.stance + offset
    clamped = np.array([each.clamp(foot) for each, foot in zip(WORKSPACES, feet, strict=True)])
    assert WALKER.reaches(clamped).all()


def test_a_foot_in_its_stance_is_not_clamped():
    assert WORKSPACES[0].clamp(WALKER.stance[0]) == pytest.approx(WALKER.stance[0])


@pytest.mark.parametrize("pattern", ["tripod", "ripple", "wave"])
def test_a_careful_gait_keeps_its_speed_with_slow_swings(pattern):
    cycle = fit_careful_velocity(WALKER, PeriodicGait(pattern), Velocity(vx=0.01))
    assert cycle.velocity.vx == pytest.approx(0.01, rel=0.02)
    assert (~on_ground(cycle.feet)).sum(axis=0).min() * STEP >= SWING_SECONDS


def test_a_careful_gait_says_why_it_is_slow():
    cycle = fit_careful_velocity(WALKER, PeriodicGait("tripod"), Velocity(vx=0.2))
    assert 0.05 < cycle.velocity.vx < 0.1
    assert cycle.limit == "the ground is rough"


def pitch_after_levelling(slope_deg):
    """Give the pitch (°) that a body ends with, if it begins 5° nose down on a slope."""
    leveller, body = Leveller(WALKER, WORKSPACES), np.array(Posture(pitch=math.radians(5)))
    footholds = WALKER.stance.copy()
    footholds[:, 2] += math.tan(math.radians(slope_deg)) * footholds[:, 0]
    for _ in range(100):
        level = level_slope(*body[3:5])
        body += 0.05 * leveller.rates(to_body_frame(footholds, body), level, np.zeros(6), 0)
    assert WALKER.reaches(to_body_frame(footholds, body)).all()
    return math.degrees(body[4])


def test_the_body_is_level_while_the_legs_have_room_and_leans_beyond_that():
    assert pitch_after_levelling(10) == pytest.approx(0, abs=0.1)
    assert -12 < pitch_after_levelling(22) < -5
