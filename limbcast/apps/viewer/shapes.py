"""Meshes and outlines, and the colours that mean something."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import viser
from numpy.typing import ArrayLike, NDArray

from limbcast_shared import transforms as tf
from limbcast_shared.transforms import Array

Colour = tuple[int, int, int]
Mesh = tuple[Array, NDArray[np.int64]]

SHADOW = (222, 226, 232)
LINK, JOINT, BODY = (168, 179, 195), (58, 68, 84), (47, 111, 222)
TARGET, SUPPORT, ALARM, ABSENT = (247, 144, 9), (18, 183, 106), (217, 45, 32), (228, 231, 235)
_SIDES = 20


def _turned(outline: Sequence[tuple[float, float]]) -> Mesh:
    """The solid that an outline of (radius, z), from bottom to top, sweeps about the z axis."""
    angles = np.arange(_SIDES) * math.tau / _SIDES
    rings = [np.c_[r * np.cos(angles), r * np.sin(angles), np.full(_SIDES, z)] for r, z in outline]
    here = np.arange(_SIDES * (len(outline) - 1))
    beside = here - here % _SIDES + (here + 1) % _SIDES
    faces = np.r_[np.c_[here, beside, beside + _SIDES], np.c_[here, beside + _SIDES, here + _SIDES]]
    return np.concatenate(rings), faces


# Its rims are there twice, which keeps them sharp.
ROD = _turned([(0, -0.5), (1, -0.5), (1, -0.5), (1, 0.5), (1, 0.5), (0, 0.5)])
BALL = _turned([(math.sin(a), -math.cos(a)) for a in np.linspace(0, math.pi, 11)])


class Batch:
    """Many copies of one mesh, which travel and are drawn as one."""

    def __init__(self, scene: viser.SceneApi, name: str, mesh: Mesh) -> None:
        self._scene, self._name, self._mesh = scene, name, mesh
        self._handle: viser.BatchedMeshHandle | None = None
        self._copies: list[tuple[ArrayLike, ArrayLike, ArrayLike, Colour]] = []

    def ball(self, centre: Array, radius: float, colour: Colour) -> None:
        self._copies.append((centre, (1, 0, 0, 0), (radius,) * 3, colour))

    def rod(self, start: Array, end: Array, radius: float, colour: Colour) -> None:
        x, y, z = (end - start).tolist()
        length = math.hypot(x, y, z)
        # Half-way between z and the rod, whose two ends are alike.
        turn = (length + abs(z), -y * math.copysign(1, z), x * math.copysign(1, z), 0)
        turn = turn if length > 1e-9 else (1, 0, 0, 0)
        self._copies.append(((start + end) / 2, turn, (radius, radius, max(length, 1e-6)), colour))

    def flush(self) -> None:
        """Show what was added since the last call, in place of what was there."""
        places, turns, scales, colours = (
            np.array(column, np.float32) for column in zip(*self._copies, strict=True)
        )
        turns /= np.linalg.norm(turns, axis=1, keepdims=True)
        self._copies = []
        if self._handle is None or len(self._handle.batched_positions) != len(places):
            self._handle = self._scene.add_batched_meshes_simple(
                self._name,
                *self._mesh,
                turns,
                places,
                batched_scales=scales,
                batched_colors=linear(colours),
                lod="off",
            )
        else:
            self._handle.batched_positions, self._handle.batched_wxyzs = places, turns
            self._handle.batched_scales = scales
            self._handle.batched_colors = linear(colours)


def linear(colours: ArrayLike) -> NDArray[np.uint8]:
    """viser takes an array of colours as linear light, unlike a single one."""
    return np.array(255 * (np.asarray(colours) / 255) ** 2.2 + 0.5, np.uint8)


def lines(
    scene: viser.SceneApi, name: str, colour: Colour, pixels: float, points: Array | None = None
) -> viser.LineSegmentsHandle:
    points = np.zeros((1, 2, 3)) if points is None else points
    return scene.add_line_segments(name, points, colour, thickness=pixels, thickness_units="screen")


def corners(size: ArrayLike) -> Array:
    return np.array([*itertools.product(*((-s / 2, s / 2) for s in np.asarray(size)))])


def edges(size: ArrayLike) -> Array:
    """Of a box, as segments."""
    pairs = [(a, a | bit) for a in range(8) for bit in (1, 2, 4) if not a & bit]
    return corners(size).take(pairs, axis=0)


def rounded_box(size: ArrayLike, radius: float) -> Mesh:
    """All that lies within `radius` of a box."""
    vertices, faces = BALL
    return radius * vertices + np.sign(vertices + 1e-9) * np.asarray(size) / 2, faces


def hull(points: Array) -> Array:
    """The corners of the convex outline of points seen from above, counterclockwise."""
    ordered = sorted(map(tuple, points.tolist()))
    outline: list[tuple[float, ...]] = []
    for half in (ordered, ordered[::-1]):
        chain: list[tuple[float, ...]] = []
        for x, y, z in half:
            while len(chain) > 1:
                (ax, ay, _), (bx, by, _) = chain[-2:]
                if (bx - ax) * (y - ay) > (by - ay) * (x - ax):
                    break
                chain.pop()
            chain.append((x, y, z))
        outline += chain[:-1]
    return np.array(outline)


def place(handle: viser.SceneNodeHandle, pose: Array) -> None:
    handle.position, handle.wxyz = pose[:3, 3], tf.to_quaternions(pose)
