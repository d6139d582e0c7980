import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from limbcast_shared import transforms as tf


@settings(max_examples=50)
@given(st.tuples(*[st.floats(-math.pi, math.pi)] * 3))
def test_quaternions_and_rotation_vectors_round_trip(rpy):
    pose = tf.from_xyz_rpy((1, 2, 3), rpy)
    assert tf.from_xyz_quaternion([1, 2, 3, *tf.to_quaternions(pose)]) == pytest.approx(
        pose, abs=1e-12
    )
    assert tf.from_rotation_vector(tf.to_rotation_vector(pose))[:3, :3] == pytest.approx(
        pose[:3, :3], abs=1e-12
    )


def test_one_point_is_transformed_without_numpy_as_with_it():
    pose, point = tf.from_xyz_rpy((1, 2, 3), (0.3, -0.7, 1.9)), (0.4, -0.5, 0.6)
    expected = (pose @ [*point, 1])[:3]
    assert tf.transform_by_rows(tf.to_rows(pose), point) == pytest.approx(expected)
    assert tf.transform_points(pose, point) == pytest.approx(expected)
