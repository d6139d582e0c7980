"""The meshes, outlines and colours that the viewer draws with.

The drawing itself is done by viser, the 3D viewer library. Its quaternions are (w, x, y, z).
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import viser
from numpy.typing import ArrayLike, NDArray

from limbcast_shared import transforms as tf
from limbcast_shared.transforms import Array

Colour = tuple[int, int, int]
Mesh = tuple[Array, NDArray[np.int64]]
"""The vertices, and each triangle as three indices of vertices."""

# Colours are red, green and blue, from 0 to 255.
WHITE = (255, 255, 255)
SHADOW = (222, 226, 232)
LINK = (168, 179, 195)
JOINT = (58, 68, 84)
BODY = (47, 111, 222)
TARGET = (247, 144, 9)  # Orange, for where a foot or tool is sent.
SUPPORT = (18, 183, 106)  # Green, for the support polygon.
ALARM = (217, 45, 32)
ABSENT = (228, 231, 235)  # Pale grey, for a limb that has not reported its joints.

_SIDES = 20  # How many flat sides stand in for the circle of a cylinder or a sphere.
_NO_ROTATION = (1.0, 0.0, 0.0, 0.0)
_GAMMA = 2.2  # The exponent that turns a screen colour (sRGB) into linear light, roughly.


def _solid_of_revolution(profile: Sequence[tuple[float, float]]) -> Mesh:
    """Sweep a profile of (radius, z) points, from bottom to top, about the z axis."""
    angles = np.arange(_SIDES) * math.tau / _SIDES
    rings = [np.c_[r * np.cos(angles), r * np.sin(angles), np.full(_SIDES, z)] for r, z in profile]
    # Each vertex, the next one in its ring, and the two above them (`+ _SIDES`) form two triangles.
    vertex = np.arange(_SIDES * (len(profile) - 1))
    next_in_ring = vertex - vertex % _SIDES + (vertex + 1) % _SIDES
    faces = np.r_[
        np.c_[vertex, next_in_ring, next_in_ring + _SIDES],
        np.c_[vertex, next_in_ring + _SIDES, vertex + _SIDES],
    ]
    return np.concatenate(rings), faces


# Both have the radius 1, and the cylinder has the height 1.
# The cylinder has each rim twice, which keeps the rims sharp under smooth shading.
CYLINDER = _solid_of_revolution([(0, -0.5), (1, -0.5), (1, -0.5), (1, 0.5), (1, 0.5), (0, 0.5)])
SPHERE = _solid_of_revolution([(math.sin(a), -math.cos(a)) for a in np.linspace(0, math.pi, 11)])


class _Instance(NamedTuple):
    position: ArrayLike
    quaternion: ArrayLike
    scale: ArrayLike
    colour: Colour


class MeshBatch:
    """Many instances of one mesh, which are sent to the browser and drawn as one."""

    def __init__(self, scene: viser.SceneApi, name: str, mesh: Mesh) -> None:
        self._scene, self._name, self._mesh = scene, name, mesh
        self._handle: viser.BatchedMeshHandle | None = None
        self._instances: list[_Instance] = []

    def add_at(self, centre: Array, radius: float, colour: Colour) -> None:
        """Add an instance that is scaled alike in all directions, as a sphere is."""
        self._instances.append(_Instance(centre, _NO_ROTATION, (radius,) * 3, colour))

    def add_between(self, start: Array, end: Array, radius: float, colour: Colour) -> None:
        """Add an instance whose z axis reaches from `start` to `end`, as a cylinder's does."""
        x, y, z = (end - start).tolist()
        length, z_sign = math.hypot(x, y, z), math.copysign(1, z)
        # The shortest rotation from the z axis onto a vector v is the quaternion (|v| + v_z, -v_y,
        # v_x, 0), which `flush` normalises. That is zero if v points straight down. A cylinder's
        # two ends are alike, so v is flipped to point upwards.
        quaternion = (
            (length + abs(z), -y * z_sign, x * z_sign, 0) if length > 1e-9 else _NO_ROTATION
        )
        scale = (radius, radius, max(length, 1e-6))
        self._instances.append(_Instance((start + end) / 2, quaternion, scale, colour))

    def flush(self) -> None:
        """Show the instances that were added since the last call, in place of the earlier ones."""
        positions, quaternions, scales, colours = (
            np.array(column, np.float32) for column in zip(*self._instances, strict=True)
        )
        quaternions /= np.linalg.norm(quaternions, axis=1, keepdims=True)
        self._instances = []
        if self._handle is None or len(self._handle.batched_positions) != len(positions):
            self._handle = self._scene.add_batched_meshes_simple(
                self._name,
                *self._mesh,
                quaternions,
                positions,
                batched_scales=scales,
                batched_colors=to_linear_light(colours),
                lod="off",
            )
        else:
            self._handle.batched_positions, self._handle.batched_wxyzs = positions, quaternions
            self._handle.batched_scales = scales
            self._handle.batched_colors = to_linear_light(colours)


def to_linear_light(colours: ArrayLike) -> NDArray[np.uint8]:
    """Convert screen colours (sRGB) to linear light.

    viser expects that of an array of colours, although it takes a single colour as sRGB.
    """
    return np.array(255 * (np.asarray(colours) / 255) ** _GAMMA + 0.5, np.uint8)


def add_lines(
    scene: viser.SceneApi, name: str, colour: Colour, pixels: float, segments: Array | None = None
) -> viser.LineSegmentsHandle:
    """Add line segments, shaped (count, 2, 3), that are `pixels` wide at any distance."""
    points = np.zeros((1, 2, 3)) if segments is None else segments
    return scene.add_line_segments(name, points, colour, thickness=pixels, thickness_units="screen")


def set_pose(handle: viser.SceneNodeHandle, parent_from_node: Array) -> None:
    """Place a node of the scene in its parent's coordinate frame."""
    handle.position, handle.wxyz = parent_from_node[:3, 3], tf.to_quaternions(parent_from_node)


def box_corners(size: ArrayLike) -> Array:
    """Give the eight corners of a box around the origin."""
    return np.array([*itertools.product(*((-side / 2, side / 2) for side in np.asarray(size)))])


def box_edges(size: ArrayLike) -> Array:
    """Give the twelve edges of a box around the origin, as line segments."""
    # Each bit of a corner's index is one axis, so an edge joins corners that differ in one bit.
    pairs = [(index, index | bit) for index in range(8) for bit in (1, 2, 4) if not index & bit]
    return box_corners(size).take(pairs, axis=0)


def rounded_box(size: ArrayLike, radius: float) -> Mesh:
    """Give the mesh around all that lies within `radius` of a box."""
    vertices, faces = SPHERE
    # Pull a sphere's eight octants apart to the box's corners. The 1e-9 gives a vertex that lies
    # between two octants to one of them.
    return radius * vertices + np.sign(vertices + 1e-9) * np.asarray(size) / 2, faces


def convex_hull(points: Array) -> Array:
    """Give the corners of the convex hull of three or more points, seen from above.

    They are in counterclockwise order. Every pair of points is tried, as a robot has few feet.
    """
    x, y = points[:, 0], points[:, 1]
    dx, dy = x[None, :] - x[:, None], y[None, :] - y[:, None]  # [i, j] leads from point i to j.
    # cross[i, j, k] is negative if point k lies to the right of the line from point i to point j.
    cross = dx[:, :, None] * dy[:, None, :] - dy[:, :, None] * dx[:, None, :]
    # A line is a side of the outline if no point lies to its right.
    is_side = (cross > -1e-12).all(axis=2) & (np.hypot(dx, dy) > 0)
    corners = np.flatnonzero(is_side.any(axis=1))
    bearings = np.arctan2(y[corners] - y.mean(), x[corners] - x.mean())
    outline: Array = points[corners[bearings.argsort()]]
    return outline
