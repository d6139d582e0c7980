"""Odometry and the ground plane, on feet that are worked out from a known motion."""

import cmath

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from limbcast_master.estimation.ground_plane import fit_ground_plane
from limbcast_master.estimation.leg_odometry import LegOdometry
from limbcast_shared import transforms as tf

FOOTHOLDS = {"a": 0.2 + 0.1j, "b": -0.2 + 0.15j, "c": -0.25j}
SMALL = st.floats(-0.3, 0.3)


def seen_from(x, y, heading):
    return {leg: (at - complex(x, y)) * cmath.exp(-1j * heading) for leg, at in FOOTHOLDS.items()}


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.tuples(SMALL, SMALL, SMALL), min_size=1, max_size=5), st.booleans())
def test_planted_feet_give_the_pose_back(poses, has_imu):
    odometry = LegOdometry()
    for time, pose in enumerate([(0, 0, 0), *poses]):
        odometry.update(time, seen_from(*pose), 2 + pose[2] if has_imu else None)
    assert odometry.pose == pytest.approx(poses[-1], abs=1e-9)


def test_the_imu_overrules_feet_that_slip_round():
    odometry = LegOdometry()
    odometry.update(0, seen_from(0, 0, 0), yaw=0)
    odometry.update(0.04, seen_from(0, 0, 0.1), yaw=0.02)
    assert odometry.pose.heading == 0.02


def test_the_body_coasts_through_a_change_of_feet_but_not_for_long():
    odometry = LegOdometry()
    odometry.update(0, seen_from(0, 0, 0), None)
    odometry.update(0.04, seen_from(0.004, 0, 0), None)
    odometry.update(0.08, {}, None)
    assert odometry.pose.x == pytest.approx(0.008)
    for step in range(3, 100):
        odometry.update(step * 0.04, {}, None)
    assert odometry.pose.x < 0.025


@settings(max_examples=25, derandomize=True, deadline=None)
@given(SMALL, SMALL)
def test_the_ground_plane_of_a_tilted_body(roll, pitch):
    world_from_body = tf.from_xyz_rpy((0, 0, 0.09), (roll, pitch, 0))
    on_floor = [(at.real, at.imag, 0) for at in FOOTHOLDS.values()]
    plane = fit_ground_plane(tf.transform_points(tf.inverse(world_from_body), on_floor))
    assert plane.normal == pytest.approx(world_from_body[2, :3], abs=1e-9)
    assert plane.height == pytest.approx(0.09)


def test_footholds_on_a_line_span_no_plane():
    assert fit_ground_plane(np.array([(0.1 * k, 0.001 * (k % 2), -0.1) for k in range(4)])) is None
