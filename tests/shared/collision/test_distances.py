"""The collision model's distances, against those that MuJoCo finds for the same shapes."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from arm_support import SCARA, built_in
from limbcast_shared import transforms as tf
from limbcast_shared.collision.limb_shape import shape_of
from limbcast_shared.collision.shapes import Box, sphere_gaps
from limbcast_shared.files.robot.loader import parse_robot
from limbcast_shared.kinematics.chain import Chain

mujoco = pytest.importorskip("mujoco")

ROUNDING = 1e-5  # MuJoCo rounds an offset of under a micrometre to zero.
seeded = settings(max_examples=40, deadline=None, derandomize=True)


def vectors(low, high):
    return st.tuples(*[st.floats(low, high)] * 3).map(np.array)


def words(*numbers):
    return " ".join(f"{number:.12f}" for number in np.hstack(numbers))


def mujoco_gap(one, other):
    """The signed distance between two shapes, each given by its attributes in MJCF."""
    world = f"<worldbody><geom {one}/><body><geom {other}/></body></worldbody>"
    model = mujoco.MjModel.from_xml_string(f'<mujoco><size memory="1M"/>{world}</mujoco>')
    data = mujoco.MjData(model)
    mujoco.mj_kinematics(model, data)
    return mujoco.mj_geomDistance(model, data, 0, 1, 10.0, None)


def sphere(centre, radius):
    return f'pos="{words(centre)}" size="{radius}"'


@seeded
@given(vectors(-0.2, 0.2), vectors(-math.pi, math.pi), vectors(0.01, 0.6), vectors(-0.3, 0.3))
def test_the_distance_to_a_turned_box_is_exact_inside_and_outside(centre, rpy, size, point):
    pose = tf.from_xyz_rpy(centre, rpy)
    box = f'type="box" pos="{words(centre)}" size="{words(size / 2)}" '
    box += f'xyaxes="{words(*pose[:3, :2].T)}"'
    expected = mujoco_gap(sphere(point, 0.02), box)
    assert Box("box", pose, size, radius=0.02).distances(point) == pytest.approx(
        expected, abs=ROUNDING
    )


@seeded
@given(vectors(-1, 1), vectors(-1, 1), st.floats(0.01, 0.5), st.floats(0.01, 0.5))
def test_the_gap_between_spheres_is_exact(one, other, radius, other_radius):
    [[gap]] = sphere_gaps(one[None], np.array([radius]), other[None], np.array([other_radius]))
    expected = mujoco_gap(sphere(one, radius), sphere(other, other_radius))
    assert gap == pytest.approx(expected, abs=ROUNDING)


@pytest.mark.parametrize("text", [built_in("puma560"), SCARA], ids=["turning", "sliding"])
@seeded
@given(seed=st.integers(0, 10**6))
def test_a_links_spheres_cover_its_capsule_and_little_more(text, seed):
    limb, random = parse_robot(text).limbs[0], np.random.default_rng(seed)
    chain, shape = Chain(limb), shape_of(limb)
    joints, radius = random.uniform(chain.lower, chain.upper), shape.tool.link_radius
    # The second link turns on the PUMA, and is stretched by the sliding joint on the SCARA.
    start, end = (pose[:3, 3] for pose in chain.link_poses(joints)[1:3])
    point = start + random.uniform(-0.2, 1.2) * (end - start) + random.normal(0, 2 * radius, 3)
    capsule = f'type="capsule" fromto="{words(start, end)}" size="{radius}"'
    true_gap = mujoco_gap(sphere(point, 0.001), capsule)
    [link] = [part for part in shape.parts if part.joint == limb.joints[1].name]
    centres, radii = shape.sphere_centres(joints[None])[0, link.spheres], shape.radii[link.spheres]
    gap = sphere_gaps(centres, radii, point[None], np.array([0.001])).min()
    assert true_gap - 0.12 * radius <= gap
    assert gap <= true_gap or max(gap, true_gap) < 0
