"""Rigid transforms as 4 × 4 matrices, each named for what it maps (`body_from_leg`)."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]

X, Y, Z = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)


def translation(xyz: ArrayLike) -> Array:
    matrix = np.eye(4)
    matrix[:3, 3] = xyz
    return matrix


def rotation(axis: Sequence[float], angle: float) -> Array:
    """A turn about a unit axis through the origin (Rodrigues' formula)."""
    x, y, z = axis
    c, s = math.cos(angle), math.sin(angle)
    k = 1 - c
    return np.array(
        [
            [c + x * x * k, x * y * k - z * s, x * z * k + y * s, 0.0],
            [y * x * k + z * s, c + y * y * k, y * z * k - x * s, 0.0],
            [z * x * k - y * s, z * y * k + x * s, c + z * z * k, 0.0],
            [0.0, 0.0, 0.0, 1.0],
        ]
    )


def from_xyz_rpy(xyz: ArrayLike, rpy: ArrayLike = (0, 0, 0)) -> Array:
    """Roll, pitch and yaw turn about the fixed axes x, y and z in that order, as in URDF."""
    roll, pitch, yaw = np.asarray(rpy, float)
    return translation(xyz) @ rotation(Z, yaw) @ rotation(Y, pitch) @ rotation(X, roll)


def to_rpy(matrix: Array) -> tuple[float, float, float]:
    """The inverse of `from_xyz_rpy`. At a pitch of ±90° the yaw is given as zero."""
    level = math.hypot(matrix[0, 0], matrix[1, 0])
    pitch = math.atan2(-matrix[2, 0], level)
    if level < 1e-9:
        return math.atan2(-matrix[1, 2], matrix[1, 1]), pitch, 0.0
    return math.atan2(matrix[2, 1], matrix[2, 2]), pitch, math.atan2(matrix[1, 0], matrix[0, 0])


def inverse(matrix: Array) -> Array:
    result = np.eye(4)
    result[:3, :3] = matrix[:3, :3].T
    result[:3, 3] = -matrix[:3, :3].T @ matrix[:3, 3]
    return result


def transform_points(matrix: Array, points: ArrayLike) -> Array:
    """Map points of shape (..., 3)."""
    mapped: Array = np.asarray(points, float) @ matrix[:3, :3].T + matrix[:3, 3]
    return mapped


def to_rows(matrix: Array) -> tuple[float, ...]:
    """The top three rows as twelve numbers: a transform's form in the robot model."""
    return tuple(matrix[:3].ravel().tolist())


def from_rows(rows: Sequence[float]) -> Array:
    return np.array([*rows, 0.0, 0.0, 0.0, 1.0]).reshape(4, 4)


def to_rotation_vector(matrix: Array) -> Array:
    """A rotation's axis times its angle, accurate from no turn to half a turn."""
    (a, b, c), (d, e, f), (g, h, i) = matrix[:3, :3].tolist()
    w, *axis = 1 + a + e + i, h - f, c - g, d - b  # A multiple of the quaternion, and quick.
    if w < 1:
        w, *axis = to_quaternions(matrix)
    size = math.hypot(*axis)
    turn: Array = np.array(axis) * (2 * math.atan2(size, abs(w)) / math.copysign(size or 1.0, w))
    return turn


def from_rotation_vector(turn: Array) -> Array:
    """The inverse of `to_rotation_vector`."""
    angle = math.hypot(*turn)
    return rotation((turn / angle).tolist() if angle else Z, angle)


def to_quaternions(matrices: Array) -> Array:
    """Unit quaternions (w, x, y, z), of either sign, for matrices of shape (..., 3+, 3+)."""
    (a, b, c), (d, e, f), (g, h, i) = np.moveaxis(matrices[..., :3, :3], (-2, -1), (0, 1))
    # Every row is a multiple of the quaternion; the one with the largest diagonal is exact.
    rows = np.array(
        [
            [1 + a + e + i, h - f, c - g, d - b],
            [h - f, 1 + a - e - i, b + d, c + g],
            [c - g, b + d, 1 - a + e - i, f + h],
            [d - b, c + g, f + h, 1 - a - e + i],
        ]
    )
    best = np.einsum("ii...->i...", rows).argmax(axis=0)
    chosen = np.moveaxis(np.take_along_axis(rows, best[None, None], axis=0)[0], 0, -1)
    unit: Array = chosen / np.linalg.norm(chosen, axis=-1, keepdims=True)
    return unit


def from_xyz_quaternion(row: Sequence[float]) -> Array:
    """The pose of (x, y, z, w, qx, qy, qz), as frames carry it."""
    w, *axis = row[3:7]
    size = math.hypot(*axis)
    matrix = rotation([part / size for part in axis] if size else Z, 2 * math.atan2(size, w))
    matrix[:3, 3] = row[:3]
    return matrix


def cos_sin(angles: Array) -> tuple[Array, Array]:
    """Both from one tangent, which for long arrays takes numpy a third of the time."""
    tangent = np.tan(0.5 * angles)
    twice = 2 / (1 + tangent * tangent)
    return twice - 1, twice * tangent


def smoothstep(fraction: ArrayLike) -> Array:
    """From 0 to 1 with no speed at either end. Its peak speed is 1.5."""
    u = np.clip(np.asarray(fraction, float), 0.0, 1.0)
    eased: Array = u * u * (3 - 2 * u)
    return eased
