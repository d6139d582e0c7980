"""Rigid transforms as 4 × 4 matrices, and conversions between the ways to write a rotation.

A transform is named for what it maps: `body_from_leg` takes a point in the leg's coordinate frame
to the same point in the body's. So `a_from_b @ b_from_c` is `a_from_c`. Lengths are in metres and
angles in radians.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]

X, Y, Z = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
"""The unit vectors along the three axes."""


def translation(xyz: ArrayLike) -> Array:
    """Make the transform that shifts by a vector and does not rotate."""
    matrix = np.eye(4)
    matrix[:3, 3] = xyz
    return matrix


def rotation(axis: Sequence[float], angle: float) -> Array:
    """Make the transform that rotates about a unit axis through the origin (Rodrigues' formula)."""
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


def inverse(matrix: Array) -> Array:
    """Turn `a_from_b` into `b_from_a`."""
    result = np.eye(4)
    result[:3, :3] = matrix[:3, :3].T
    result[:3, 3] = -matrix[:3, :3].T @ matrix[:3, 3]
    return result


def transform_points(matrix: Array, points: ArrayLike) -> Array:
    """Apply a transform to one point, or to an array of shape (..., 3)."""
    return np.asarray(np.asarray(points, float) @ matrix[:3, :3].T + matrix[:3, 3])


def from_xyz_rpy(xyz: ArrayLike, rpy: ArrayLike = (0, 0, 0)) -> Array:
    """Make a pose from a position and from roll, pitch and yaw.

    As in URDF, the three angles rotate about the fixed axes x, y and z, in that order.
    """
    roll, pitch, yaw = np.asarray(rpy, float)
    return translation(xyz) @ rotation(Z, yaw) @ rotation(Y, pitch) @ rotation(X, roll)


def to_rpy(matrix: Array) -> tuple[float, float, float]:
    """Give the roll, pitch and yaw of a pose, as `from_xyz_rpy` takes them.

    At a pitch of ±90°, roll and yaw rotate about the same axis. The yaw is then given as zero.
    """
    cos_pitch = math.hypot(matrix[0, 0], matrix[1, 0])
    pitch = math.atan2(-matrix[2, 0], cos_pitch)
    if cos_pitch < 1e-9:
        return math.atan2(-matrix[1, 2], matrix[1, 1]), pitch, 0.0
    return math.atan2(matrix[2, 1], matrix[2, 2]), pitch, math.atan2(matrix[1, 0], matrix[0, 0])


def to_rows(matrix: Array) -> tuple[float, ...]:
    """Give the top three rows as twelve numbers, which is how the robot model keeps a transform."""
    return tuple(matrix[:3].ravel().tolist())


def from_rows(rows: Sequence[float]) -> Array:
    """Make a transform from the twelve numbers that `to_rows` gives."""
    return np.array([*rows, 0.0, 0.0, 0.0, 1.0]).reshape(4, 4)


def transform_by_rows(rows: Sequence[float], point: Sequence[float]) -> tuple[float, float, float]:
    """Do what `transform_points` does for one point, without the cost of calling numpy.

    Args:
        rows: The transform, as `to_rows` gives it.
        point: Three numbers.
    """
    a, b, c, d, e, f, g, h, i, j, k, m = rows
    x, y, z = point
    return a * x + b * y + c * z + d, e * x + f * y + g * z + h, i * x + j * y + k * z + m


def to_rotation_vector(matrix: Array) -> Array:
    """Give a rotation as its axis times its angle. It is accurate for all angles from 0 to π."""
    (a, b, c), (d, e, f), (g, h, i) = matrix[:3, :3].tolist()
    # These four numbers are a multiple of the rotation's quaternion. They are quick to compute, but
    # all approach zero near half a turn. So beyond 120°, where w < 1, the general method is used.
    w, *axis = 1 + a + e + i, h - f, c - g, d - b
    if w < 1:
        w, *axis = to_quaternions(matrix)
    # The angle is 2·atan2(|axis|, |w|), whatever the scale. A negative w reverses the axis.
    norm = math.hypot(*axis)
    return np.asarray(
        np.array(axis) * (2 * math.atan2(norm, abs(w)) / math.copysign(norm or 1.0, w))
    )


def from_rotation_vector(vector: Array) -> Array:
    """Make the transform that rotates about a vector, by as many radians as it is long."""
    angle = math.hypot(*vector)
    return rotation((vector / angle).tolist() if angle else Z, angle)


def to_quaternions(matrices: Array) -> Array:
    """Convert rotations to unit quaternions.

    Args:
        matrices: One or many rotations or transforms, of shape (..., 3, 3) or (..., 4, 4).

    Returns:
        Quaternions (w, x, y, z) of shape (..., 4). Each may have either sign.
    """
    (a, b, c), (d, e, f), (g, h, i) = np.moveaxis(matrices[..., :3, :3], (-2, -1), (0, 1))
    # Every row is a multiple of the quaternion. The one with the largest diagonal entry suffers
    # least from rounding.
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
    return np.asarray(chosen / np.linalg.norm(chosen, axis=-1, keepdims=True))


def from_xyz_quaternion(row: Sequence[float]) -> Array:
    """Make a pose from (x, y, z, qw, qx, qy, qz), which is how frame messages carry one."""
    w, *axis = row[3:7]
    norm = math.hypot(*axis)
    matrix = rotation([part / norm for part in axis] if norm else Z, 2 * math.atan2(norm, w))
    matrix[:3, 3] = row[:3]
    return matrix


def cross_columns(a: Array, b: Array) -> Array:
    """Give the cross products of the columns of two arrays of shape (3, ...).

    For small arrays this is far quicker than `np.cross`.
    """
    return np.array(
        [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
    )


def smoothstep(fraction: ArrayLike) -> Array:
    """Ease from 0 to 1 as `fraction` goes from 0 to 1, along the curve 3u² − 2u³.

    The slope is zero at both ends, and 1.5 in the middle.
    """
    u = np.clip(np.asarray(fraction, float), 0.0, 1.0)
    return np.asarray(u * u * (3 - 2 * u))
