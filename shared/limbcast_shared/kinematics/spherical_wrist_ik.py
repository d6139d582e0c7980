"""Fast inverse kinematics for a six-joint arm whose last three axes meet in a point, the wrist.

`SphericalWristForm` in `closed_form_ik` is the plain version of this formula, and the tests compare
the two. Here it is written out in Python floats for one branch (one of the eight solutions), which
is about thirty times as fast, and in arrays for all branches of many poses. Singular poses and
those at a joint limit are left to the plain version.

q1 to q6 are the joints' angles. The flange is the last link, with z along the sixth axis. In the
yaw frame of `three_joint_ik` (z along the first axis, y along the second), its rotation is

    Rz(q1) · Ry(pitch) · Rz(twist) · Ry(bend) · Rz(q6)

where twist and bend are q4 and q5 plus constant offsets. The solution has three steps:

1. The target pose gives the position of the wrist.
2. The first three joints place the wrist, and so give q1 and the forearm's pitch.
3. Undoing those two rotations leaves the wrist's three Euler angles.

The letters `a` to `i` are the entries of a rotation matrix, row by row.
"""

from collections.abc import Sequence
from math import atan2, cos, dist, inf, pi, remainder, sin, sqrt, tau

import numpy as np
from numpy.typing import NDArray

from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.closed_form_ik import SphericalWristForm
from limbcast_shared.kinematics.target import EXACT, JOINT_ROUNDING, Target
from limbcast_shared.kinematics.three_joint_ik import BRANCHES, solve_arrays
from limbcast_shared.transforms import Array

_ARM_WEIGHT = 30  # The extra weight of the first three joints in `continuation_cost`.
_STRAIGHT_WRIST = 1e-6  # Below this sine of its bend, the wrist counts as singular.
_STRAIGHT_ELBOW = 1e-10  # The elbow counts as singular if its bend's cosine is this near to ±1.
_MAX_SQUARED_ERROR = (EXACT / 4) ** 2  # What the check by forward kinematics accepts.
_CHUNK = 2000  # The poses that are solved at a time, so that the arrays stay in the CPU's cache.
_SIGNS = np.array(list(BRANCHES.values()), float).reshape(2, 2, 2)
# The signs of the four `BRANCHES`, of shapes (2, 1, 1) and (2, 2, 1). By numpy's broadcasting, two
# branches that face the same way then share most of their arithmetic.
_FACING, _BEND_SIGN = _SIGNS[:, :1, :1], _SIGNS[:, :, 1:]


def continuation_cost(joints: Sequence[float], near: Sequence[float]) -> float:
    """Rate how well `joints` continue a motion from `near`. Less is better.

    The first three joints count most: a wrist may have to swing far, and that is no reason to
    turn the elbow over.
    """
    return _ARM_WEIGHT * dist(joints[:3], near[:3]) + dist(joints, near)


class SphericalWristIK:
    """Solves an arm for which `fits` is true. Targets are in the limb's base frame."""

    def __init__(self, chain: Chain, form: SphericalWristForm) -> None:
        self._chain, self._position_ik = chain, form.position_ik
        self._wrist_in_tip = form.wrist_in_tip
        # The flange's rotation in the yaw frame is `_yaw_from_base @ target @ _tip_from_flange`.
        self._yaw_from_base = form.position_ik.yaw_from_base[:3, :3]
        self._tip_from_flange = form.tip_rotation.T @ form.bent_basis
        # If both are the identity, those two matrix products can be skipped.
        self._frames_coincide = np.allclose(
            [self._yaw_from_base, self._tip_from_flange], np.eye(3), rtol=0, atol=1e-15
        )
        forearm = self._yaw_from_base @ form.basis
        pitch, twist = atan2(forearm[0, 2], forearm[2, 2]), atan2(forearm[1, 0], forearm[1, 1])
        self._angles_at_zero = pitch, twist, form.zero_bend
        # One flat tuple unpacks faster than attributes load.
        self._constants = (
            *form.wrist_in_tip.tolist(),
            form.position_ik.geometry.elbow_sign,
            *self._angles_at_zero,
            *(limit for joint in chain.joints[3:] for limit in (joint.lower, joint.upper)),
        )

    @staticmethod
    def fits(form: SphericalWristForm) -> bool:
        """Tell whether the fourth axis lies in the plane of the links, as this formula needs."""
        return bool(abs(form.position_ik.yaw_from_base[1, :3] @ form.basis[:, 2]) < 1e-12)

    def solve_near(
        self, target: Target, near: Sequence[float], arm: Sequence[float] | None = None
    ) -> tuple[float, ...] | None:
        """Find the solution that continues from `near`.

        Args:
            target: The pose to reach.
            near: The six joints (rad) a moment ago.
            arm: The first three joints, if they are already decided.

        Returns:
            The joints, if they are within the limits and surely the right branch. Otherwise None.
        """
        if (rotation := target.rotation) is None:
            return None
        (
            wx, wy, wz, elbow_sign, pitch, zero_twist, zero_bend,
            lower4, upper4, lower5, upper5, lower6, upper6,
        ) = self._constants  # fmt: skip
        (a, b, c), (d, e, f), (g, h, i) = rotation.tolist()
        x, y, z = target.point.tolist()
        wrist = (
            x + a * wx + b * wy + c * wz,
            y + d * wx + e * wy + f * wz,
            z + g * wx + h * wy + i * wz,
        )
        near1, near2, near3, near4, near5, near6 = near
        if not (arm := arm or self._position_ik.solve_near(wrist, near1, near2, near3)):
            return self._cheapest_branch(target, near, wrist)
        q1, q2, q3 = arm

        # Undo the yaw and the pitch, which leaves the flange's axes as the forearm sees them.
        if not self._frames_coincide:
            flange = self._yaw_from_base.dot(rotation).dot(self._tip_from_flange)
            (a, b, c), (d, e, f), (g, h, i) = flange.tolist()
        pitch += q2 + elbow_sign * q3
        cos1, sin1, cos_pitch, sin_pitch = cos(q1), sin(q1), cos(pitch), sin(pitch)
        a, d = cos1 * a + sin1 * d, cos1 * d - sin1 * a
        b, e = cos1 * b + sin1 * e, cos1 * e - sin1 * b
        c, f = cos1 * c + sin1 * f, cos1 * f - sin1 * c
        a, b = cos_pitch * a - sin_pitch * g, cos_pitch * b - sin_pitch * h
        c, i = cos_pitch * c - sin_pitch * i, sin_pitch * c + cos_pitch * i
        if (sine := sqrt(c * c + f * f)) < _STRAIGHT_WRIST + target.angle_tolerance:
            return None

        # The flipped wrist is half a turn away and bent the other way, so the nearer of the two is
        # the remainder by π. Each `step` is a joint's change from `near`.
        step4 = remainder(atan2(f, c) - zero_twist - near4, pi)
        cos4, sin4 = cos(twist := near4 + step4 + zero_twist), sin(twist)
        bend = atan2(sine if cos4 * c + sin4 * f > 0 else -sine, i)
        step5 = remainder(bend - zero_bend - near5, tau)
        sin6, cos6 = cos4 * d - sin4 * a, cos4 * e - sin4 * b
        step6 = remainder(atan2(sin6, cos6) - near6, tau)
        # If the wrist would move by a radian or more, the branch is not sure.
        q4, q5, q6 = near4 + step4, near5 + step5, near6 + step6
        if not (
            step4 * step4 + step5 * step5 + step6 * step6 < 1.0
            and lower4 <= q4 <= upper4
            and lower5 <= q5 <= upper5
            and lower6 <= q6 <= upper6
        ):
            return None

        # Check by forward kinematics: the last axis, the roll about it, and the wrist's place.
        sin5 = sin(bend := q5 + zero_bend)
        c, f, i = c - cos4 * sin5, f - sin4 * sin5, i - cos(bend)
        d, e = sin6 - sin(q6), cos6 - cos(q6)
        if (
            c * c + f * f + i * i + d * d + e * e < _MAX_SQUARED_ERROR
            and self._position_ik.squared_error(wrist, q1, q2, q3) < _MAX_SQUARED_ERROR
        ):
            return q1, q2, q3, q4, q5, q6
        return None

    def solve_batch(
        self, points: Array, rotations: Array, angle_tolerance: float = EXACT
    ) -> tuple[Array, NDArray[np.bool_]]:
        """Solve all eight branches of many poses.

        Args:
            points: The tip's positions (m), of shape (poses, 3).
            rotations: Its orientations, of shape (poses, 3, 3).
            angle_tolerance: As in `Target`.

        Returns:
            Joints of shape (poses, 8, 6), and for each pose whether it is in doubt because it is
            singular or at a limit. A branch is NaN where it does not reach within the limits.
            Each joint is given at the whole turn that is nearest to the middle of its range.
        """
        joints = np.empty((6, 8, len(points)))
        in_doubt = np.empty(len(points), bool)
        with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
            for first in range(0, len(points), _CHUNK):
                chunk = slice(first, first + _CHUNK)
                joints[..., chunk], in_doubt[chunk] = self._solve_chunk(
                    points[chunk], rotations[chunk], angle_tolerance
                )
        return joints.T, in_doubt

    def _cheapest_branch(
        self, target: Target, near: Sequence[float], wrist: Sequence[float]
    ) -> tuple[float, ...] | None:
        """Compare whole solutions, when the first three joints alone do not decide the branch."""
        arms = [
            [q + remainder(angle - q, tau) for angle, q in zip(angles, near, strict=False)]
            for angles, _ in self._position_ik.branches(wrist, near[0])
        ]
        best, least_cost = None, inf
        for distance, arm in sorted((dist(arm, near[:3]), arm) for arm in arms):
            # This is a lower bound on the cost, so no later branch can be cheaper.
            if (_ARM_WEIGHT + 1) * distance > least_cost:
                break
            is_inside = all(
                joint.lower <= angle <= joint.upper
                for angle, joint in zip(arm, self._chain.joints, strict=False)
            )
            if not is_inside or (joints := self.solve_near(target, near, arm)) is None:
                return None
            if (cost := continuation_cost(joints, near)) < least_cost:
                best, least_cost = joints, cost
        return best

    def _solve_chunk(
        self, points: Array, rotations: Array, angle_tolerance: float
    ) -> tuple[Array, NDArray[np.bool_]]:
        """Do the work of `solve_batch`, by the same steps as `solve_near`.

        Arrays run over (facing, elbow, pose). The pose is last, so numpy's inner loops are long.
        """
        zero_pitch, zero_twist, zero_bend = self._angles_at_zero
        geometry = self._position_ik.geometry
        flange = np.ascontiguousarray(rotations.transpose(1, 2, 0))
        wrists = points.T + self._wrist_in_tip @ flange
        x, y, z = self._yaw_from_base @ wrists + self._position_ik.yaw_from_base[:3, 3:]
        (q1, q2, q3), elbow_cosine = solve_arrays(geometry, x, y, z, _FACING, _BEND_SIGN)

        if not self._frames_coincide:
            flange = self._tip_from_flange.T @ np.tensordot(self._yaw_from_base, flange, 1)
        links_pitch = q2 + geometry.elbow_sign * q3
        (cos1, sin1), (cos_pitch, sin_pitch) = _cos_sin(q1), _cos_sin(zero_pitch + links_pitch)
        top, middle, bottom = flange[:, :, None, None]
        top, (d, e, f) = cos1 * top + sin1 * middle, cos1 * middle - sin1 * top
        a, b, c = cos_pitch * top - sin_pitch * bottom
        i = sin_pitch * top[2] + cos_pitch * bottom[2]
        sine = np.sqrt(c * c + f * f)
        twist, bend = np.arctan2(f, c), np.arctan2(sine, i)
        cos4, sin4 = _cos_sin(twist)
        sin6, cos6 = cos4 * d - sin4 * a, cos4 * e - sin4 * b
        roll = np.arctan2(sin6, cos6)

        # Check by forward kinematics. The flipped wrist gives the same pose, so it needs no check.
        (cos5, sin5), (cos_roll, sin_roll) = _cos_sin(bend), _cos_sin(roll)
        cos2, sin2 = _cos_sin(q2 + geometry.upper_arm_angle)
        cos3, sin3 = _cos_sin(links_pitch + (geometry.upper_arm_angle + geometry.zero_bend))
        reach = geometry.shoulder_out + geometry.upper_arm * cos2 + geometry.forearm * cos3
        down = geometry.shoulder_down + geometry.upper_arm * sin2 + geometry.forearm * sin3
        squared_error = (
            (c - cos4 * sin5) ** 2
            + (f - sin4 * sin5) ** 2
            + (i - cos5) ** 2
            + (sin6 - sin_roll) ** 2
            + (cos6 - cos_roll) ** 2
            + (x - cos1 * reach + sin1 * geometry.side_offset) ** 2
            + (y - sin1 * reach - cos1 * geometry.side_offset) ** 2
            + (z + down) ** 2
        )
        in_doubt = (
            (squared_error > _MAX_SQUARED_ERROR)
            | (sine < _STRAIGHT_WRIST + angle_tolerance)
            | (np.abs(np.abs(elbow_cosine) - 1) < _STRAIGHT_ELBOW)
            | (np.abs(x * x + y * y - geometry.side_offset**2) <= EXACT)  # Facing is undecided.
        ).any(axis=(0, 1))

        joints: Array = np.empty((6, 2, 2, 2, len(points)))  # The third 2 is the wrist's flip.
        joints[0], joints[1], joints[2] = q1[:, :, None], q2[:, :, None], q3[:, :, None]
        joints[3:, :, :, 0] = twist - zero_twist, bend - zero_bend, roll
        joints[3:, :, :, 1] = twist + (pi - zero_twist), -zero_bend - bend, roll + pi
        joints = joints.reshape(6, 8, -1)
        lower, upper = self._chain.lower[:, None, None], self._chain.upper[:, None, None]
        # Wrap each angle to within half a turn of its range's middle, and then check the limits.
        joints -= (lower + upper) / 2
        joints -= tau * np.rint(joints * (1 / tau))
        excess = (np.abs(joints) - (upper - lower) / 2).max(axis=0)
        joints += (lower + upper) / 2
        joints += np.where(excess < 0, 0.0, np.nan)
        return joints, in_doubt | (np.abs(excess) <= JOINT_ROUNDING).any(axis=0)


def _cos_sin(angles: Array) -> tuple[Array, Array]:
    """Give cosines and sines from one half-angle tangent: three times as fast on long arrays."""
    tangent = np.tan(0.5 * angles)
    one_plus_cosine = 2 / (1 + tangent * tangent)
    return one_plus_cosine - 1, one_plus_cosine * tangent
