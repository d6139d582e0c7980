"""Closed-form inverse kinematics for three shapes of limb, recognised by their geometry.

In each of them, the first three joints place the wrist, which is a point that later joints do not
move. `three_joint_ik` solves that part. The later joints then supply what is missing of the
orientation. A closed form yields every geometric solution, or branch, whatever the joints' limits,
and `IKSolver` checks them.

This file has the plain formulas, which also handle singular poses. `spherical_wrist_ik` is only a
faster version of `SphericalWristForm`, and leaves every doubtful pose to this file.

All axes and points of the chain are taken with every joint at zero, in the limb's base frame.
`near` is the joint positions to stay close to, usually the present ones.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from limbcast_shared import transforms as tf
from limbcast_shared.errors import Unreachable
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.target import EXACT, Solution, Target
from limbcast_shared.kinematics.three_joint_ik import BRANCHES, ThreeJointIK
from limbcast_shared.transforms import Array

# A target this near (m) to the first joint's axis does not determine that joint's angle.
_ON_AXIS = 1e-7


class ClosedForm:
    """The simplest shape, whose tip is its wrist: three joints, and perhaps a roll about the tip.

    Every leg has this shape, and so does the Katana arm. The other shapes build on it.

    Args:
        chain: The limb.
        position_ik: The solver that places the wrist.
        axes: Each joint's unit axis, of shape (joints, 3).
        wrist: The wrist's position (m).

    Attributes:
        branches: The names of its solutions.
        position_ik: The solver for the first three joints.
        wrist_in_tip: The wrist, in the tip's coordinate frame.
        tip_rotation: The tip's orientation at position zero.
    """

    branches = tuple(BRANCHES)

    def __init__(self, chain: Chain, position_ik: ThreeJointIK, axes: Array, wrist: Array) -> None:
        self._chain, self.position_ik, self._axes = chain, position_ik, axes
        base_from_tip = chain.tip_pose(np.zeros(len(axes)))
        self.tip_rotation = base_from_tip[:3, :3]
        self.wrist_in_tip = tf.transform_points(tf.inverse(base_from_tip), wrist)

    def can_solve(self, target: Target) -> bool:
        """Tell whether the target leaves this limb a few solutions, and not a continuum."""
        return target.approach is None

    def candidates(self, target: Target, near: Sequence[float]) -> Iterator[Solution]:
        """Yield every geometric solution. A joint that the target leaves free stays at `near`."""
        for angles, branch in self.position_ik.branches(target.point.tolist(), near[0]):
            yield Solution(self._with_roll(angles, target, near), branch)

    def reach_error(self, target: Target) -> Unreachable | None:
        """Make the error for a target that has no candidate, if this form can tell the cause."""
        return self.position_ik.reach_error(self._wrist_for(target))

    def branch_of(self, joints: Sequence[float]) -> str:
        """Name the branch that these joints are on."""
        wrist = tf.transform_points(self._chain.tip_pose(joints), self.wrist_in_tip)
        return self.position_ik.branch_of(wrist.tolist(), joints)

    def _wrist_for(self, target: Target) -> list[float]:
        """Give the point at which the wrist must be for the tip to reach the target."""
        offset = 0 if target.rotation is None else target.rotation @ self.wrist_in_tip
        return list((target.point + offset).tolist())

    def _with_roll(
        self, angles: Sequence[float], target: Target, near: Sequence[float]
    ) -> tuple[float, ...]:
        """Add the angle of a last joint that only rolls the tool, if the chain has one."""
        if target.rotation is None or len(angles) == len(near):
            return (*angles, *near[len(angles) :])
        remaining = self._remaining_rotation(angles, target.rotation)
        return (*angles, _angle_about(self._axes[-1], remaining))

    def _rotation_by(self, angles: Sequence[float]) -> Array:
        """Give what the first joints, at these angles, add to the tip's rotation."""
        rotation = np.eye(4)
        for axis, angle in zip(self._axes.tolist(), angles, strict=False):
            rotation = rotation @ tf.rotation(axis, angle)
        return rotation[:3, :3]

    def _remaining_rotation(self, angles: Sequence[float], wanted: Array) -> Array:
        """Give the rotation that the first joints, at these angles, leave to the later ones."""
        return self._rotation_by(angles).T @ wanted @ self.tip_rotation.T


class PitchWristForm(ClosedForm):
    """A fourth joint that pitches a third link within the same plane, and perhaps a roll.

    Most hobby arms have this shape. Their tool can only point within the links' plane.
    """

    def can_solve(self, target: Target) -> bool:
        """Tell whether the target fixes the pitch of the third link."""
        # A direction for the tool fixes the pitch only if it turns with the pitch, and not with the
        # roll of a fifth joint.
        tool_axis = self.tip_rotation @ self._chain.approach
        if len(self._axes) == 5:
            tool_shows_pitch = _are_parallel(tool_axis, self._axes[4])
        else:
            tool_shows_pitch = not _are_parallel(tool_axis, self._axes[1])
        return target.rotation is not None or (target.approach is not None and tool_shows_pitch)

    def candidates(self, target: Target, near: Sequence[float]) -> Iterator[Solution]:
        """Yield every geometric solution. A joint that the target leaves free stays at `near`."""
        axes, position_ik = self._axes, self.position_ik
        # Take a direction that is fixed to the third link (`carried`), and where the target needs
        # it to point (`wanted`). The pitch is the turn from one to the other.
        if target.rotation is None:
            assert target.approach is not None
            carried, wanted = self.tip_rotation @ self._chain.approach, target.approach
        else:
            carried = axes[4] if len(axes) == 5 else np.cross(axes[1], axes[0])
            wanted = target.rotation @ self.tip_rotation.T @ carried
        for yaw in self._yaws(target, wanted, near[0]):
            pitch = _angle_between(axes[1], carried, self._rotation_by([yaw]).T @ wanted)
            to_wrist = self._rotation_by([yaw, pitch]) @ self.tip_rotation @ self.wrist_in_tip
            wrist = position_ik.project((target.point + to_wrist).tolist(), yaw)
            for (_, shoulder, elbow), branch in position_ik.solve_triangle(wrist):
                # The three parallel joints add up to the pitch. The products of their axes are 1,
                # or −1 where a joint's axis is mirrored.
                fourth = (pitch - shoulder - elbow * (axes[2] @ axes[1])) * (axes[3] @ axes[1])
                joints = self._with_roll((yaw, shoulder, elbow, fourth), target, near)
                yield Solution(joints, branch)

    def reach_error(self, target: Target) -> Unreachable | None:
        """Give None, because either the point or the orientation may be the cause."""
        return None

    def _yaws(self, target: Target, wanted: Array, near: float) -> list[float]:
        """Give the first joint's angles that bring the target into the links' plane."""
        axes, position_ik = self._axes, self.position_ik
        x, y, _ = tf.transform_points(position_ik.yaw_from_base, target.point)
        if math.hypot(x, y) > _ON_AXIS:
            return [planar.yaw for planar in position_ik.planar_points(target.point.tolist(), near)]
        # On the first axis, only the orientation can tell the plane.
        if target.rotation is not None and len(axes) == 4:
            plane_normal = target.rotation @ self.tip_rotation.T @ axes[1]
            return [_angle_between(axes[0], axes[1], plane_normal)]
        if _are_parallel(wanted, axes[0]):
            return [near]
        yaw = _angle_between(axes[0], np.cross(axes[1], axes[0]), wanted)
        return [yaw, yaw + math.pi]


class SphericalWristForm(ClosedForm):
    """Three more axes that meet in one point, as on most industrial arms.

    Their angles, here called twist, bend and roll, are Euler angles about z, y and z.

    Attributes:
        basis: The coordinate frame of those Euler angles: z is the fourth axis and y the fifth.
        zero_bend: The angle between the fourth and the sixth axis at position zero.
        bent_basis: The `basis`, turned by that angle so that z is the sixth axis.
    """

    branches = tuple(f"{arm}-{wrist}" for arm in BRANCHES for wrist in ("noflip", "flip"))

    def __init__(self, chain: Chain, position_ik: ThreeJointIK, axes: Array, wrist: Array) -> None:
        super().__init__(chain, position_ik, axes, wrist)
        z, y, roll_axis = axes[3:]
        self.basis = np.column_stack([np.cross(y, z), y, z])
        self.zero_bend = _angle_between(y, z, roll_axis)
        self.bent_basis = self.basis @ tf.rotation(tf.Y, self.zero_bend)[:3, :3]

    def can_solve(self, target: Target) -> bool:
        """Tell whether the target is a whole pose. Anything less leaves the wrist free."""
        return target.rotation is not None

    def candidates(self, target: Target, near: Sequence[float]) -> Iterator[Solution]:
        """Yield every geometric solution. A straight wrist keeps its fourth joint at `near`."""
        assert target.rotation is not None
        for angles, arm in self.position_ik.branches(self._wrist_for(target), near[0]):
            remaining = self._remaining_rotation(angles, target.rotation)
            # Read the z-y-z Euler angles off the matrix. (x, y, z) is the sixth axis in `basis`. If
            # it lies along the fourth axis, the wrist is straight, which is singular: twist and
            # roll then turn about the same line.
            (a, b, x), (c, d, y), (_, _, z) = (self.basis.T @ remaining @ self.bent_basis).tolist()
            is_straight = math.hypot(x, y) < target.angle_tolerance / 4
            twists = [math.atan2(y, x), math.atan2(-y, -x)]
            if is_straight:
                twists = [min(max(near[3], self._chain.lower[3]), self._chain.upper[3])]
            for twist in twists:
                cos, sin = math.cos(twist), math.sin(twist)
                fifth = math.atan2(cos * x + sin * y, z) - self.zero_bend
                roll = math.atan2(cos * c - sin * a, cos * d - sin * b)
                wrist = self._wrist_branch(near[4] if is_straight else fifth)
                yield Solution((*angles, twist, fifth, roll), f"{arm}-{wrist}")

    def branch_of(self, joints: Sequence[float]) -> str:
        """Name the branch that these joints are on."""
        return f"{super().branch_of(joints)}-{self._wrist_branch(joints[4])}"

    def _wrist_branch(self, fifth_joint: float) -> str:
        return "noflip" if math.sin(fifth_joint + self.zero_bend) >= 0 else "flip"


def find_closed_form(chain: Chain) -> ClosedForm | None:
    """Give the closed form that fits the chain's geometry, or None if none does."""
    count = len(chain.joints)
    if not 3 <= count <= 6 or chain.is_prismatic.any():
        return None
    poses = np.array(chain.link_poses(np.zeros(count)))
    axes = np.einsum("nij,nj->ni", poses[:-1, :3, :3], chain.axes)
    origins, tip = poses[:-1, :3, 3], poses[-1, :3, 3]

    def lies_on_axis(point: Array, joint: int) -> bool:
        return _are_parallel(point - origins[joint], axes[joint])

    def is_perpendicular_to_next(joint: int) -> bool:
        return bool(abs(axes[joint] @ axes[joint + 1]) < EXACT)

    def nearest_on_fourth_axis(point: Array) -> Array:
        return np.asarray(origins[3] + axes[3] * (axes[3] @ (point - origins[3])))

    shape: type[ClosedForm]
    if count == 3 or (count == 4 and lies_on_axis(tip, 3)):
        shape, wrist = ClosedForm, tip
    elif _are_parallel(axes[1], axes[3]) and (
        count == 4 or (count == 5 and is_perpendicular_to_next(3) and lies_on_axis(tip, 4))
    ):
        shape, wrist = PitchWristForm, nearest_on_fourth_axis(tip)
    elif count == 6 and is_perpendicular_to_next(3) and is_perpendicular_to_next(4):
        shape, wrist = SphericalWristForm, nearest_on_fourth_axis(origins[4])
        if not (lies_on_axis(wrist, 4) and lies_on_axis(wrist, 5)):
            return None
    else:
        return None
    position_ik = ThreeJointIK.for_chain(chain, axes, origins, wrist)
    return None if position_ik is None else shape(chain, position_ik, axes, wrist)


def _are_parallel(a: Array, b: Array) -> bool:
    return math.hypot(*tf.cross_columns(a, b)) < EXACT


def _angle_between(axis: Array, start: Array, end: Array) -> float:
    """Give the rotation about `axis` that takes the vector `start` nearest to `end`."""
    along_axis = (axis @ start) * (axis @ end)
    return math.atan2(np.linalg.det([axis, start, end]), start @ end - along_axis)


def _angle_about(axis: Array, matrix: Array) -> float:
    """Give the rotation about `axis` that comes nearest to a rotation matrix."""
    skew = matrix[2, 1] - matrix[1, 2], matrix[0, 2] - matrix[2, 0], matrix[1, 0] - matrix[0, 1]
    return math.atan2(axis @ skew, np.trace(matrix) - axis @ matrix @ axis)
