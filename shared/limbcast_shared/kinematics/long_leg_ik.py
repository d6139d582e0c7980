"""Closed-form inverse kinematics for a leg of four or five joints.

A foot's point fixes only three joints, so such a leg needs a rule for the others. The rule gives
one answer for each point, and so a slave finds the very joints that the master has checked:

1. The hip turns the leg's plane toward the foot, as in `three_joint_ik`.
2. Within that plane, the last link (the tarsus) stands upright, and the femur and the tibia form a
   triangle with its upper end.
3. If the leg cannot do that, the tarsus tilts as little as it must. The least tilt is always one at
   which some joint has just come to a limit. So each joint is put at each of its limits in turn,
   the other two form the triangle, and the most upright of these poses is taken.

Any other joint, such as one that rolls the leg or the foot, is held still. "Upright" is meant in
the global frame, so the tarsus tilts along with the body.

A point of the leg's plane is a complex number, out + i · down. Turning a link by the angle θ is
then a multiplication by exp(iθ). Units are metres and radians.
"""

import cmath
import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from limbcast_shared import transforms as tf
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.target import EXACT
from limbcast_shared.kinematics.three_joint_ik import BRANCHES, ThreeJointIK
from limbcast_shared.transforms import Array

MAX_LEG_JOINTS = 5
"""The most joints that a leg may have."""

# The tarsus tilts before the knee gets straighter than this, or folds as far from flat. A straight
# knee is a singularity, at which it would have to turn infinitely fast.
_MIN_KNEE_BEND = math.radians(15)
_LIMIT_INSET = 1e-6  # Radians. Solutions keep this far inside the limits, whatever the rounding.

_Points = NDArray[np.complex128]


def find_pitch_joints(axes: Sequence[Array] | Array, tolerance: float = EXACT) -> list[int]:
    """Find the joints that move a leg within its plane.

    They are parallel to each other, and perpendicular to the hip.

    Args:
        axes: The unit axis of each joint, with the hip's first.
        tolerance: The sine of the angle by which axes may miss being parallel or perpendicular.

    Returns:
        The indices of the femur's joint, of the tibia's, and of the tarsus's if there is one. The
        list is empty if the limb has no such joints.
    """
    for femur in range(1, len(axes)):
        parallel = [
            index
            for index in range(femur + 1, len(axes))
            if np.linalg.norm(np.cross(axes[femur], axes[index])) <= tolerance
        ]
        if parallel and abs(axes[0] @ axes[femur]) <= tolerance:
            return sorted({femur, parallel[0], parallel[-1]})
    return []


class LongLegIK:
    """Places the foot of a leg with four or five joints. Points are in the limb's base frame.

    Attributes:
        pitch_joints: What `find_pitch_joints` gives for this leg.
    """

    def __init__(
        self, chain: Chain, pitch_joints: list[int], neutral: Array, hip_ik: ThreeJointIK
    ) -> None:
        """Measure the leg. Use `for_chain`, which checks its shape first.

        Args:
            chain: The limb.
            pitch_joints: The indices of the joints that move it within its plane.
            neutral: The positions of the joints that are held, and zero for the others.
            hip_ik: The solver for the hip, the femur and the tibia, of which the yaw frame is used.
        """
        self.pitch_joints, self._neutral, self._hip_ik = pitch_joints, neutral, hip_ik
        self._lower, self._upper = chain.lower + _LIMIT_INSET, chain.upper - _LIMIT_INSET
        poses = hip_ik.yaw_from_base @ np.array(chain.link_poses(neutral))
        corners = poses[[*pitch_joints, -1], :3, 3]
        self._links: list[complex] = np.diff(corners[:, 0] - 1j * corners[:, 2]).tolist()
        # A joint whose axis is mirrored turns its link the other way, and has the sign −1.
        self._signs = np.sign([poses[j, 1, :3] @ chain.axes[j] for j in pitch_joints])
        self._down = (hip_ik.yaw_from_base @ chain.base_from_global)[:3, :3] @ -np.array(tf.Z)

    @classmethod
    def for_chain(cls, chain: Chain) -> Self | None:
        """Make the solver, or give None if the chain is no leg of four or five turning joints."""
        if not 3 < len(chain.joints) <= MAX_LEG_JOINTS or chain.is_prismatic.any():
            return None
        can_be_zero = (chain.lower < 0) & (chain.upper > 0)
        neutral = np.where(can_be_zero, 0.0, (chain.lower + chain.upper) / 2)
        pitch_joints = find_pitch_joints(_axes_and_origins(chain, neutral)[0])
        if not pitch_joints:
            return None
        neutral[[0, *pitch_joints]] = 0
        axes, origins = _axes_and_origins(chain, neutral)
        foot = chain.tip_pose(neutral)[:3, 3]
        last = pitch_joints[-1]
        if np.linalg.norm(np.cross(foot - origins[last], axes[last])) < EXACT:
            return None  # The last joint does not move the foot.
        first_three = [0, *pitch_joints[:2]]
        hip_ik = ThreeJointIK.for_chain(chain, axes[first_three], origins[first_three], foot)
        return None if hip_ik is None else cls(chain, pitch_joints, neutral, hip_ik)

    def solve(self, points: Array, branch: str) -> Array:
        """Find the joints for feet of shape (..., 3), on one of the `BRANCHES`.

        Returns:
            Angles of shape (..., joints). All of a foot's angles are NaN if it is out of reach.
        """
        facing, bend_sign = BRANCHES[branch]
        side_offset, femur_out, femur_down = self._hip_ik.geometry[:3]
        x, y, z = tf.transform_points(self._hip_ik.yaw_from_base, points.reshape(-1, 3)).T
        joints = np.tile(self._neutral, (len(x), 1))
        with np.errstate(invalid="ignore", over="ignore"):
            reach = facing * np.sqrt(x * x + y * y - side_offset**2)
            yaw = np.arctan2(y, x) - np.arctan2(side_offset, reach)
            joints[:, :1] = self._within_limits(yaw[:, None], [0])
            # A foot that the hip cannot turn to becomes NaN here.
            feet = np.where(np.isnan(joints[:, 0]), np.nan, reach - femur_out)
            feet = feet + 1j * (-z - femur_down)
            down = self._down[0] * np.cos(yaw) + self._down[1] * np.sin(yaw) - 1j * self._down[2]
            joints[:, self.pitch_joints] = self._solve_plane(feet, np.angle(down), bend_sign)
        joints[np.isnan(joints).any(axis=1)] = np.nan
        return joints.reshape(*points.shape[:-1], len(self._neutral))

    def branch_of(self, point: Sequence[float], joints: Sequence[float]) -> str:
        """Name the branch on which a leg with these joints goes on to a point nearby."""
        facing = self._hip_ik.project(point, joints[0]).facing
        knee = self._signs[1] * joints[self.pitch_joints[1]]
        signs = facing, 1 if math.sin(knee + self._zero_bend) >= 0 else -1
        return next(name for name, own_signs in BRANCHES.items() if own_signs == signs)

    @property
    def _zero_bend(self) -> float:
        """The angle between the femur and the tibia when the knee is at zero."""
        return cmath.phase(self._links[1] / self._links[0])

    def _solve_plane(self, feet: _Points, down: Array, bend_sign: int) -> Array:
        """Give the pitch joints' angles, shaped (feet, joints), or NaN.

        Args:
            feet: The way from the femur's joint to each foot.
            down: For each foot, the angle in the leg's plane at which a link stands upright.
            bend_sign: Which way the knee bends, as in `BRANCHES`.
        """
        if len(self._links) == 2:  # The leg has no tarsus.
            turns = _solve_triangle(self._links[0], self._links[1], feet, bend_sign)
            return self._usable_angles(np.stack(turns, axis=-1), bend_sign)
        femur, tibia, tarsus = self._links
        upright = down - cmath.phase(tarsus)  # The sum of the three turns for an upright tarsus.
        ankles = feet - tarsus * np.exp(1j * upright)
        first, second = _solve_triangle(femur, tibia, ankles, bend_sign)
        turns_upright = np.stack([first, second, upright - first - second], axis=-1)
        angles = self._usable_angles(turns_upright, bend_sign)

        must_tilt = np.isnan(angles[:, 0]) & (np.abs(feet) < sum(map(abs, self._links)))
        if must_tilt.any():
            options = self._usable_angles(self._turns_at_limits(feet[must_tilt]), bend_sign)
            # The cosine of the tarsus's tilt is largest for the most upright option.
            cosines = np.cos(options @ self._signs - upright[must_tilt])
            best = np.nan_to_num(cosines, nan=-np.inf).argmax(axis=0)
            angles[must_tilt] = options[best, np.arange(len(best))]
        return angles

    def _turns_at_limits(self, feet: _Points) -> Array:
        """List the ways to reach the feet with one joint at a limit, shaped (ways, feet, 3)."""
        femur, tibia, tarsus = self._links
        limits = np.array([self._lower, self._upper])[:, self.pitch_joints] * self._signs
        bends = np.outer([1, -1], [_MIN_KNEE_BEND, math.pi - _MIN_KNEE_BEND]).ravel()
        # The axes are: the sign of the triangle's bend, the limit, and the foot.
        sign = np.array([1, -1])[:, None, None]
        at_femur, at_tarsus = limits[:, 0, None], limits[:, 2, None]
        at_knee = np.append(limits[:, 1], bends - self._zero_bend)[:, None]

        first, second = _solve_triangle(tibia, tarsus, feet - femur * np.exp(1j * at_femur), sign)
        ways = [(at_femur, first - at_femur, second)]
        # A joint that stands at a limit makes one rigid link of the two that it joins.
        knee_turn = np.exp(1j * at_knee)
        first, second = _solve_triangle(femur + tibia * knee_turn, tarsus * knee_turn, feet, sign)
        ways.append((first, at_knee, second))
        first, second = _solve_triangle(femur, tibia + tarsus * np.exp(1j * at_tarsus), feet, sign)
        ways.append((first, second, at_tarsus))
        return np.concatenate(
            [np.stack(np.broadcast_arrays(*way), axis=-1).reshape(-1, len(feet), 3) for way in ways]
        )

    def _usable_angles(self, turns: Array, bend_sign: int) -> Array:
        """Convert the links' turns to joint angles. Poses off the branch or the limits get NaN."""
        angles = self._within_limits(turns * self._signs, self.pitch_joints)
        bend_sine = bend_sign * np.sin(turns[..., 1] + self._zero_bend)
        angles[bend_sine < math.sin(_MIN_KNEE_BEND) - EXACT] = np.nan
        return angles

    def _within_limits(self, angles: Array, joints: list[int]) -> Array:
        """Bring angles (..., joints) into their limits by whole turns, or make their row NaN."""
        lower, upper = self._lower[joints], self._upper[joints]
        wrapped: Array = angles - math.tau * np.rint((angles - (lower + upper) / 2) / math.tau)
        wrapped[~((wrapped >= lower - EXACT) & (wrapped <= upper + EXACT)).all(axis=-1)] = np.nan
        return wrapped


def _axes_and_origins(chain: Chain, positions: Array) -> tuple[Array, Array]:
    """Give each joint's direction, and a point on its axis, in the limb's base frame."""
    poses = np.array(chain.link_poses(positions))[:-1]
    return np.einsum("nij,nj->ni", poses[:, :3, :3], chain.axes), poses[:, :3, 3]


def _solve_triangle(
    inner: complex | _Points, outer: complex | _Points, end: _Points, bend_sign: ArrayLike
) -> tuple[Array, Array]:
    """Give the turns of two links in a row that bring their end to a point, or NaN if none do.

    Args:
        inner, outer: The links before they are turned. The outer one also turns with the inner one.
        end: The point, seen from the inner link's joint.
        bend_sign: 1 or −1, which chooses one of the two solutions.
    """
    inner_length, outer_length = np.abs(inner), np.abs(outer)
    cosine = (np.abs(end) ** 2 - inner_length**2 - outer_length**2) / (
        2 * inner_length * outer_length
    )
    outer_turn = np.multiply(bend_sign, np.arccos(cosine)) - np.angle(outer / inner)
    return np.angle(end) - np.angle(inner + outer * np.exp(1j * outer_turn)), outer_turn
