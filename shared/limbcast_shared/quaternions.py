"""Rotations as unit quaternions (w, x, y, z) of plain floats, which is how an IMU gives them.

They are named as transforms are: `multiply(a_from_b, b_from_c)` is `a_from_c`. For one rotation at
a time, plain floats are quicker than the matrices of `transforms.py`.
"""

import math
from collections.abc import Sequence

from limbcast_shared.validation import Vector

Quaternion = tuple[float, float, float, float]

IDENTITY: Quaternion = (1.0, 0.0, 0.0, 0.0)


def multiply(first: Quaternion, *others: Quaternion) -> Quaternion:
    """Chain rotations. The last one is applied to a vector first."""
    w, x, y, z = first
    for a, b, c, d in others:
        w, x, y, z = (
            w * a - x * b - y * c - z * d,
            w * b + x * a + y * d - z * c,
            w * c - x * d + y * a + z * b,
            w * d + x * c - y * b + z * a,
        )
    return w, x, y, z


def inverse(rotation: Quaternion) -> Quaternion:
    """Turn `a_from_b` into `b_from_a`."""
    w, x, y, z = rotation
    return w, -x, -y, -z


def rotate(rotation: Quaternion, vector: Sequence[float]) -> Vector:
    """Apply a rotation to a vector."""
    x, y, z = vector
    return multiply(rotation, (0.0, x, y, z), inverse(rotation))[1:]


def from_rotation_vector(vector: Sequence[float]) -> Quaternion:
    """Make the rotation about a vector, by as many radians as it is long."""
    x, y, z = vector
    if not (angle := math.hypot(x, y, z)):
        return IDENTITY
    scale = math.sin(angle / 2) / angle
    return math.cos(angle / 2), x * scale, y * scale, z * scale


def from_rpy(roll: float, pitch: float, yaw: float) -> Quaternion:
    """Make the rotation about the fixed axes x, y and z, in that order and in radians."""
    return multiply(*map(from_rotation_vector, [(0, 0, yaw), (0, pitch, 0), (roll, 0, 0)]))


def between(start: Sequence[float], end: Sequence[float]) -> Quaternion:
    """Make the smallest rotation that turns one direction into another that is not its opposite."""
    (a, b, c), (d, e, f) = start, end
    w = math.hypot(*start) * math.hypot(*end) + a * d + b * e + c * f
    return normalized((w, b * f - c * e, c * d - a * f, a * e - b * d))


def normalized(parts: Sequence[float]) -> Quaternion:
    """Scale four numbers, not all of them zero, to a unit quaternion."""
    w, x, y, z = parts
    length = math.hypot(w, x, y, z)
    return w / length, x / length, y / length, z / length


def angular_velocity(before: Quaternion, after: Quaternion, seconds: float) -> Vector:
    """Give the mean rate (rad/s) of a body, along its own axes, from two of its orientations."""
    w, x, y, z = multiply(inverse(before), after)
    if not (sine := math.hypot(x, y, z)):
        return 0.0, 0.0, 0.0
    # A quaternion and its negative are the same rotation, so a negative w reverses the axis.
    scale = math.copysign(2 * math.atan2(sine, abs(w)), w) / (sine * seconds)
    return x * scale, y * scale, z * scale
