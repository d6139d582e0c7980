"""Quick inverse kinematics for the usual industrial arm, at the poses that leave no doubt.

It is the closed form of `SphericalWrist`, written out in plain numbers for one branch and in
arrays for all. Singular poses and those at a limit are left to the general solver.
"""

from collections.abc import Sequence
from math import atan2, cos, dist, inf, pi, remainder, sin, sqrt, tau
from typing import Self

import numpy as np
from numpy.typing import NDArray

from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.closed_forms import Form, SphericalWrist
from limbcast_shared.kinematics.target import EXACT, ROUNDING, Target
from limbcast_shared.kinematics.three_joint_ik import ThreeJointIK
from limbcast_shared.transforms import Array, cos_sin

ARM_WEIGHT = 30
"""In following, a radian of the first three joints counts this much more than the wrist's."""
_STRAIGHT = 1e-6  # Below this sine, the wrist counts as singular.
_MISS = (EXACT / 4) ** 2
_CHUNK = 2000  # Poses at a time, so that the arrays stay in the processor's cache.


class SphericalWristIK:
    """A spherical wrist whose first axis lies in the plane of the links.

    In the turret's frame, the flange is then turned by Rz(q1) Ry(pitch) Rz(twist) Ry(bend) Rz(q6).
    """

    def __init__(self, chain: Chain, form: SphericalWrist) -> None:
        self._turret: ThreeJointIK = form.turret
        self._lower, self._upper = chain.lower, chain.upper
        self._limits = [(joint.lower, joint.upper) for joint in chain.joints]
        self._before = form.turret.turret_from_base[:3, :3]
        self._after = form.tip_rotation.T @ form.bent_basis
        self._plain = np.allclose([self._before, self._after], np.eye(3), rtol=0, atol=1e-15)
        self._wrist = form.wrist
        forearm = self._before @ form.basis
        pitch = atan2(forearm[0, 2], forearm[2, 2])
        self._zeros = pitch, atan2(forearm[1, 0], forearm[1, 1]), form.zero_bend
        limits = np.column_stack([chain.lower, chain.upper])[3:].ravel()
        self._numbers = (*self._wrist.tolist(), form.turret.mirror, *self._zeros, *limits.tolist())

    @classmethod
    def of(cls, chain: Chain, form: Form | None) -> Self | None:
        if isinstance(form, SphericalWrist):
            sideways = form.turret.turret_from_base[1, :3] @ form.basis[:, 2]
            if abs(sideways) < 1e-12:
                return cls(chain, form)
        return None

    def beside(
        self, target: Target, near: Sequence[float], arm: Sequence[float] | None = None
    ) -> tuple[float, ...] | None:
        """The solution that continues from `near`, if that is certain and within the limits.

        `arm` dictates the first three joints.
        """
        if (rotation := target.rotation) is None:
            return None
        wx, wy, wz, mirror, pitch, twist0, bend0, low4, high4, low5, high5, low6, high6 = (
            self._numbers
        )
        (a, b, c), (d, e, f), (g, h, i) = rotation.tolist()
        x, y, z = target.point.tolist()
        wrist = (
            x + a * wx + b * wy + c * wz,
            y + d * wx + e * wy + f * wz,
            z + g * wx + h * wy + i * wz,
        )
        n1, n2, n3, n4, n5, n6 = near
        if arm is None and (arm := self._turret.beside(wrist, n1, n2, n3)) is None:
            return self._among_all(target, near, wrist)
        if not self._plain:
            (a, b, c), (d, e, f), (g, h, i) = self._before.dot(rotation).dot(self._after).tolist()
        q1, q2, q3 = arm
        pitch += q2 + mirror * q3
        c1, s1, cp, sp = cos(q1), sin(q1), cos(pitch), sin(pitch)
        # The flange's axes, seen from the forearm.
        a, d = c1 * a + s1 * d, c1 * d - s1 * a
        b, e = c1 * b + s1 * e, c1 * e - s1 * b
        c, f = c1 * c + s1 * f, c1 * f - s1 * c
        a, b = cp * a - sp * g, cp * b - sp * h
        c, i = cp * c - sp * i, sp * c + cp * i
        if (size := sqrt(c * c + f * f)) < _STRAIGHT + target.angle_tolerance:
            return None
        # The other wrist is half a turn away, and bent the other way.
        q4 = n4 + (d4 := remainder(atan2(f, c) - twist0 - n4, pi))
        c4, s4 = cos(twist := q4 + twist0), sin(twist)
        q5 = n5 + (
            d5 := remainder(atan2(size if c4 * c + s4 * f > 0 else -size, i) - bend0 - n5, tau)
        )
        across, along = c4 * d - s4 * a, c4 * e - s4 * b
        q6 = n6 + (d6 := remainder(atan2(across, along) - n6, tau))
        if not (
            d4 * d4 + d5 * d5 + d6 * d6 < 1.0
            and low4 <= q4 <= high4
            and low5 <= q5 <= high5
            and low6 <= q6 <= high6
        ):
            return None
        # Forward again: the wrist's place, the last axis, and the turn about it.
        s5 = sin(bend := q5 + bend0)
        c, f, i = c - c4 * s5, f - s4 * s5, i - cos(bend)
        across, along = across - sin(q6), along - cos(q6)
        if (
            c * c + f * f + i * i + across * across + along * along < _MISS
            and self._turret.miss(wrist, q1, q2, q3) < _MISS
        ):
            return q1, q2, q3, q4, q5, q6
        return None

    def _among_all(
        self, target: Target, near: Sequence[float], wrist: Sequence[float]
    ) -> tuple[float, ...] | None:
        """Where two branches of the arm are about equally near, the wrist decides."""
        arms = [
            [n + remainder(angle - n, tau) for angle, n in zip(angles, near, strict=False)]
            for _, angles in self._turret.branches(wrist, near[0])
        ]
        best, least = None, inf
        for way, arm in sorted((dist(arm, near[:3]), arm) for arm in arms):
            if (ARM_WEIGHT + 1) * way > least:
                break
            inside = all(
                low <= q <= high for q, (low, high) in zip(arm, self._limits, strict=False)
            )
            if not inside or (joints := self.beside(target, near, arm)) is None:
                return None
            if (cost := ARM_WEIGHT * way + dist(joints, near)) < least:
                best, least = joints, cost
        return best

    def every(
        self, points: Array, rotations: Array, slack: float = EXACT
    ) -> tuple[Array, NDArray[np.bool_]]:
        """Each pose's joints on all eight branches, shape (poses, 8, 6), and which are in doubt.

        A branch is NaN where it does not reach within the limits. Each joint is given at the
        turn that is nearest to the middle of its range.
        """
        joints = np.empty((6, 8, len(points)))
        doubtful = np.empty(len(points), bool)
        with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
            for first in range(0, len(points), _CHUNK):
                part = slice(first, first + _CHUNK)
                joints[..., part], doubtful[part] = self._chunk(
                    points[part], rotations[part], slack
                )
        return joints.T, doubtful

    def _chunk(
        self, points: Array, rotations: Array, slack: float
    ) -> tuple[Array, NDArray[np.bool_]]:
        """Arrays run over (arm branch, pose), so that numpy's inner loops are long."""
        pitch0, twist0, bend0 = self._zeros
        axes = np.ascontiguousarray(rotations.transpose(1, 2, 0))
        wrists = points.T + self._wrist @ axes
        arm, doubtful = self._turret.every(wrists)
        if not self._plain:
            axes = self._after.T @ np.tensordot(self._before, axes, 1)
        pitch = pitch0 + arm[1] + self._turret.mirror * arm[2]
        (c1, s1), (cp, sp) = cos_sin(arm[0]), cos_sin(pitch)
        xs, ys, zs = axes[:, :, None]
        xs, (d, e, f) = c1 * xs + s1 * ys, c1 * ys - s1 * xs
        (a, b, c), i = cp * xs - sp * zs, sp * xs[2] + cp * zs[2]
        size = np.sqrt(c * c + f * f)
        twist, bend = np.arctan2(f, c), np.arctan2(size, i)
        c4, s4 = cos_sin(twist)
        across, along = c4 * d - s4 * a, c4 * e - s4 * b
        roll = np.arctan2(across, along)
        # Forward again. The flipped wrist gives the same pose, so one check serves both.
        (c5, s5), (c6, s6) = cos_sin(bend), cos_sin(roll)
        miss = (c - c4 * s5) ** 2 + (f - s4 * s5) ** 2 + (i - c5) ** 2
        miss += (across - s6) ** 2 + (along - c6) ** 2
        miss += self._turret.misses(wrists, c1, s1, arm[1], arm[2])
        doubtful |= ((miss > _MISS) | (size < _STRAIGHT + slack)).any(axis=0)

        joints: Array = np.empty((6, 4, 2, len(points)))
        joints[:3] = arm[:, :, None]
        joints[3:, :, 0] = twist - twist0, bend - bend0, roll
        joints[3:, :, 1] = twist + (pi - twist0), -bend0 - bend, roll + pi
        joints = joints.reshape(6, 8, -1)
        middle = ((self._lower + self._upper) / 2)[:, None, None]
        joints -= middle
        joints -= tau * np.rint(joints * (1 / tau))
        excess = (np.abs(joints) - ((self._upper - self._lower) / 2)[:, None, None]).max(axis=0)
        doubtful |= (np.abs(excess) <= ROUNDING).any(axis=0)
        joints += middle
        joints += np.where(excess < 0, 0.0, np.nan)
        return joints, doubtful
