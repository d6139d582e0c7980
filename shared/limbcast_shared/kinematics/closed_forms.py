"""The shapes of arm whose inverse kinematics has a closed form, told by their geometry.

Each gives every geometric solution, whatever the limits. `solver.py` checks them.
All axes and points are taken at position zero, in the base frame.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from limbcast_shared import transforms as tf
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.target import Target
from limbcast_shared.kinematics.three_joint_ik import BRANCHES, ThreeJointIK
from limbcast_shared.transforms import Array

Candidates = Iterator[tuple[str, Sequence[float]]]

_SQUARE = 1e-9
_ON_AXIS = 1e-7


class Form:
    """A turret whose two links place the wrist: a point that later joints do not move."""

    branches = tuple(BRANCHES)

    def __init__(self, chain: Chain, turret: ThreeJointIK, wrist: Array) -> None:
        self._chain, self.turret = chain, turret
        self._axes, self._places, tip = _at_zero(chain)
        self.tip_rotation = tip[:3, :3]
        self.wrist = tf.transform_points(tf.inverse(tip), wrist)  # In the tip's frame.

    def decides(self, target: Target) -> bool:
        """Whether the target leaves the arm a few solutions, and not a family of them."""
        return target.approach is None

    def candidates(self, target: Target, near: Sequence[float]) -> Candidates:
        for branch, angles in self.turret.branches(target.point.tolist(), near[0]):
            rolls = near[3:]
            if rolls and target.rotation is not None:
                rolls = [_angle_about(self._axes[3], self._left(angles, target.rotation))]
            yield branch, [*angles, *rolls]

    def why_none(self, target: Target, near: Sequence[float]) -> str | None:
        """Why there is no candidate, if this form can tell."""
        return self.turret.why_not(self._wrist_for(target).tolist(), near[0])

    def branch_of(self, joints: Sequence[float]) -> str:
        return self.turret.branch_of(
            tf.transform_points(self._chain.tip_pose(joints), self.wrist), joints
        )

    def _wrist_for(self, target: Target) -> Array:
        return target.point + (0 if target.rotation is None else target.rotation @ self.wrist)

    def _turned(self, angles: Sequence[float]) -> Array:
        """What the first joints add to the tip's rotation."""
        turned = np.eye(4)
        for axis, angle in zip(self._axes.tolist(), angles, strict=False):
            turned = turned @ tf.rotation(axis, angle)
        return turned[:3, :3]

    def _left(self, angles: Sequence[float], rotation: Array) -> Array:
        """The turn that the first joints leave to the later ones."""
        return self._turned(angles).T @ rotation @ self.tip_rotation.T


class ThreeLinks(Form):
    """A third link in the same plane, and maybe a roll. The tool points within that plane."""

    def decides(self, target: Target) -> bool:
        along = self.tip_rotation @ self._chain.approach
        if len(self._axes) == 5:
            usable = _parallel(along, self._axes[4])
        else:
            usable = not _parallel(along, self._axes[1])
        return target.rotation is not None or (target.approach is not None and usable)

    def candidates(self, target: Target, near: Sequence[float]) -> Candidates:
        axes = self._axes
        # A direction that the tool carries, and where it is wanted, decide the pitch.
        if target.rotation is None:
            assert target.approach is not None
            carried, wanted = self.tip_rotation @ self._chain.approach, target.approach
        else:
            carried = axes[4] if len(axes) == 5 else np.cross(axes[1], axes[0])
            wanted = target.rotation @ self.tip_rotation.T @ carried
        for turn in self._turns(target, wanted, near[0]):
            pitch = _angle_between(axes[1], carried, self._turned([turn]).T @ wanted)
            wrist = target.point + self._turned([turn, pitch]) @ self.tip_rotation @ self.wrist
            for branch, angles in self.turret.branches_at(wrist, turn):
                last = (pitch - angles[1] - angles[2] * (axes[2] @ axes[1])) * (axes[3] @ axes[1])
                rolls = near[4:]
                if rolls and target.rotation is not None:
                    rolls = [_angle_about(axes[4], self._left([*angles, last], target.rotation))]
                yield branch, [*angles, last, *rolls]

    def why_none(self, target: Target, near: Sequence[float]) -> str | None:
        return None

    def _turns(self, target: Target, wanted: Array, near: float) -> list[float]:
        axes, places = self._axes, self._places
        if np.linalg.norm(np.cross(target.point - places[0], axes[0])) > _ON_AXIS:
            return self.turret.turns(target.point.tolist(), near)
        # On the turret's axis, only the orientation can tell the plane.
        if target.rotation is not None and len(axes) == 4:
            across = target.rotation @ self.tip_rotation.T @ axes[1]
            return [_angle_between(axes[0], axes[1], across)]
        if _parallel(wanted, axes[0]):
            return [near]
        turn = _angle_between(axes[0], np.cross(axes[1], axes[0]), wanted)
        return [turn, turn + math.pi]


class SphericalWrist(Form):
    """Three more axes that meet in a point: their angles are Euler angles z, y, z."""

    branches = tuple(f"{arm}-{wrist}" for arm in BRANCHES for wrist in ("noflip", "flip"))

    def __init__(self, chain: Chain, turret: ThreeJointIK, wrist: Array) -> None:
        super().__init__(chain, turret, wrist)
        z, y, last = self._axes[3:]
        self.basis = np.column_stack([np.cross(y, z), y, z])
        self.zero_bend = _angle_between(y, z, last)
        self.bent_basis = self.basis @ tf.rotation(tf.Y, self.zero_bend)[:3, :3]

    def decides(self, target: Target) -> bool:
        return target.rotation is not None

    def candidates(self, target: Target, near: Sequence[float]) -> Candidates:
        assert target.rotation is not None
        fourth = self._chain.joints[3]
        kept = min(max(near[3], fourth.lower), fourth.upper)
        for branch, angles in self.turret.branches(self._wrist_for(target).tolist(), near[0]):
            euler = self.basis.T @ self._left(angles, target.rotation) @ self.bent_basis
            (a, b, x), (c, d, y), (_, _, z) = euler.tolist()
            # A straight wrist leaves the fourth joint free, so it stays where it is.
            straight = math.hypot(x, y) < target.angle_tolerance / 4
            for twist in [kept] if straight else [math.atan2(y, x), math.atan2(-y, -x)]:
                cos, sin = math.cos(twist), math.sin(twist)
                bend = math.atan2(cos * x + sin * y, z)
                roll = math.atan2(cos * c - sin * a, cos * d - sin * b)
                wrist = _wrist_name(math.sin(near[4] + self.zero_bend) if straight else bend)
                yield f"{branch}-{wrist}", [*angles, twist, bend - self.zero_bend, roll]

    def branch_of(self, joints: Sequence[float]) -> str:
        return f"{super().branch_of(joints)}-{_wrist_name(math.sin(joints[4] + self.zero_bend))}"


def form_of(chain: Chain) -> Form | None:
    """The closed form that fits the chain's geometry, if one does."""
    count = len(chain.joints)
    if not 3 <= count <= 6 or chain.is_prismatic.any():
        return None
    axes, places, tip = _at_zero(chain)
    end = tip[:3, 3]

    def on_axis(index: int, point: Array) -> bool:
        return _parallel(point - places[index], axes[index])

    def square(index: int) -> bool:
        return bool(abs(axes[index] @ axes[index + 1]) < _SQUARE)

    def foot(index: int, point: Array) -> Array:
        closest: Array = places[index] + axes[index] * (axes[index] @ (point - places[index]))
        return closest

    kind: type[Form]
    if count == 3 or (count == 4 and on_axis(3, end)):
        kind, wrist = Form, end
    elif _parallel(axes[1], axes[3]) and (
        count == 4 or (count == 5 and square(3) and on_axis(4, end))
    ):
        kind, wrist = ThreeLinks, foot(3, end)
    elif count == 6 and square(3) and square(4):
        kind, wrist = SphericalWrist, foot(3, places[4])
        if not (on_axis(4, wrist) and on_axis(5, wrist)):
            return None
    else:
        return None
    turret = ThreeJointIK.of(chain, wrist)
    return None if turret is None else kind(chain, turret, wrist)


def _at_zero(chain: Chain) -> tuple[Array, Array, Array]:
    """The joints' axes, a point on each, and the tip's pose."""
    frames = np.array(chain.link_poses(np.zeros(len(chain.joints))))
    return np.einsum("nij,nj->ni", frames[:-1, :3, :3], chain.axes), frames[:-1, :3, 3], frames[-1]


def _wrist_name(bend: float) -> str:
    return "noflip" if bend >= 0 else "flip"


def _parallel(a: Array, b: Array) -> bool:
    return bool(np.linalg.norm(np.cross(a, b)) < _SQUARE)


def _angle_between(axis: Array, start: Array, end: Array) -> float:
    """The turn about `axis` that takes `start` nearest to `end`."""
    along = (axis @ start) * (axis @ end)
    return math.atan2(np.linalg.det([axis, start, end]), start @ end - along)


def _angle_about(axis: Array, turn: Array) -> float:
    """The turn about `axis` that comes nearest to a rotation matrix."""
    skew = turn[2, 1] - turn[1, 2], turn[0, 2] - turn[2, 0], turn[1, 0] - turn[0, 1]
    return math.atan2(axis @ skew, np.trace(turn) - axis @ turn @ axis)
