"""Closed-form position IK for a turret that carries two links in one plane.

That is every common leg, and the first three joints of most arms. The measures come from the
chain at position zero, so bent links, sideways offsets and mirrored axes need no special case.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from math import acos, atan2, cos, pi, remainder, sin, sqrt, tau
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from limbcast_shared import transforms as tf
from limbcast_shared.errors import Unreachable
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.model.robot import Joint
from limbcast_shared.transforms import Array

BRANCHES = {
    "facing-above": (1, 1),
    "facing-below": (1, -1),
    "away-above": (-1, -1),
    "away-below": (-1, 1),
}
"""Whether the turret faces the point and where the elbow is: the signs of reach and bend."""

_SQUARE = 1e-9  # Axes count as square or parallel within this.
_SLACK = 2e-9  # Rounding may leave an angle this far beyond its limit.
_STRAIGHT = 1 - 1e-14  # Past this cosine the bend is rounding noise.
_EDGE = 1e-12  # Rounding may leave a point this far beyond the reach.
_CLEARLY_BENT = 1 - 1e-10
_AMBIGUOUS = 0.02  # Radians. A branch that is the nearest by less is not taken unseen.


class Solution(NamedTuple):
    joints: tuple[float, ...]
    branch: str


class ThreeJointIK:
    """Works in the turret's frame: z along the first axis, y along the second."""

    def __init__(self, chain: Chain, turret_from_base: Array, points: Array, mirror: int) -> None:
        self._joints = chain.joints[:3]
        self.limits = [(joint.lower, joint.upper) for joint in self._joints]
        self.turret_from_base = turret_from_base
        self._rows = tf.to_rows(turret_from_base)
        self.mirror = mirror
        # In the links' plane, points are (outward + i·downward), so that joints turn them by +θ.
        shoulder, elbow, tip = (complex(x, -z) for x, _, z in points)
        self._shoulder = shoulder
        self._sideways = float(points[2, 1])
        self._upper, self._fore = abs(elbow - shoulder), abs(tip - elbow)
        self._upper_angle = atan2((elbow - shoulder).imag, (elbow - shoulder).real)
        self._zero_bend = float(np.angle((tip - elbow) / (elbow - shoulder)))
        # For the code that runs at every tick: one tuple unpacks faster than attributes load.
        links = self._upper, self._fore, self._upper_angle, self._zero_bend, float(mirror)
        self.measures = (self._sideways, shoulder.real, shoulder.imag, *links)
        self._geometry = (*self._rows, *self.measures)
        upper, fore = self._upper, self._fore
        cosines = upper * upper + fore * fore, 2 * upper * fore, upper / fore
        limits = (limit for pair in self.limits for limit in pair)
        self._numbers = (*self._geometry[:15], *cosines, *links[2:], *limits)

    @classmethod
    def of(cls, chain: Chain, point: Array | None = None) -> Self | None:
        """The solver that places the tip, or None if the first three joints have another shape.

        `point` places something else that the third link carries, given at position zero.
        """
        joints = chain.joints[:3]
        if len(joints) < 3 or any(joint.prismatic for joint in joints):
            return None
        frames = chain.link_poses(np.zeros(len(chain.joints)))
        z, y, third = (frame[:3, :3] @ j.axis for frame, j in zip(frames, joints, strict=False))
        if abs(z @ y) > _SQUARE or np.linalg.norm(np.cross(y, third)) > _SQUARE:
            return None
        base_from_turret = tf.translation(frames[0][:3, 3])
        base_from_turret[:3, :3] = np.column_stack([np.cross(y, z), y, z])
        turret_from_base = tf.inverse(base_from_turret)
        end = frames[-1][:3, 3] if point is None else point
        points = tf.transform_points(turret_from_base, [frames[1][:3, 3], frames[2][:3, 3], end])
        if np.linalg.norm(np.diff(points[:, ::2], axis=0), axis=1).min() < _SQUARE:
            return None
        return cls(chain, turret_from_base, points, 1 if y @ third > 0 else -1)

    def solve(self, point: Sequence[float], near: Sequence[float] = (0, 0, 0)) -> list[Solution]:
        """Every way to reach a point of the base frame within the limits, nearest first."""
        solutions: list[Solution] = []
        for branch, angles in self.branches(point, near[0]):
            joints = []
            for angle, (lower, upper), wanted in zip(angles, self.limits, near, strict=False):
                angle += tau * round((min(max(wanted, lower), upper) - angle) / tau)
                if angle > upper + _SLACK:
                    angle -= tau
                elif angle < lower - _SLACK:
                    angle += tau
                if not lower - _SLACK <= angle <= upper + _SLACK:
                    break
                joints.append(min(max(angle, lower), upper))
            else:
                if all(tuple(joints) != known.joints for known in solutions):
                    solutions.append(Solution(tuple(joints), branch))
        if not solutions:
            raise Unreachable(self.why_not(point, near[0]))
        if len(solutions) > 1:
            solutions.sort(key=lambda solution: math.dist(solution.joints, near[:3]))
        return solutions

    def beside(
        self, point: Sequence[float], n1: float, n2: float, n3: float
    ) -> tuple[float, float, float] | None:
        """The solution on the branch of the joints `n`, if it is valid and surely the nearest."""
        (
            a, b, c, d, e, f, g, h, i, j, k, m, sideways, out0, down0, squares, product, ratio,
            upper_angle, zero_bend, mirror, low1, high1, low2, high2, low3, high3,
        ) = self._numbers  # fmt: skip
        px, py, pz = point
        x, y = a * px + b * py + c * pz + d, e * px + f * py + g * pz + h
        if not (square := x * x + y * y - sideways * sideways) > _SQUARE:
            return None
        reach = sqrt(square)
        apart = atan2(reach, sideways)  # Facing and turned away lie this far to either side.
        aside = remainder(atan2(x, -y) - pi - n1, tau)
        d1, out = (aside - apart, -reach - out0) if aside > 0.0 else (aside + apart, reach - out0)
        up = i * px + j * py + k * pz + m + down0
        cosine = (out * out + up * up - squares) / product
        if not -1.0 < cosine < 1.0:
            return None
        bent = remainder(mirror * n3 + zero_bend, tau)
        size = acos(cosine)
        bend = size if bent > 0.0 else -size
        lean = atan2(sin(bend), ratio + cosine)
        d2, d3 = -remainder(atan2(up, out) + lean + upper_angle + n2, tau), mirror * (bend - bent)
        q1, q2, q3 = n1 + d1, n2 + d2, n3 + d3
        # Any other branch is twice `apart` or twice `size` away, one way round or the other.
        way = sqrt(d1 * d1 + d2 * d2 + d3 * d3) + _AMBIGUOUS
        if (
            way < apart < pi - way
            and way < size < pi - way
            and low1 <= q1 <= high1
            and low2 <= q2 <= high2
            and low3 <= q3 <= high3
        ):
            return q1, q2, q3
        return None

    def miss(self, point: Sequence[float], q1: float, q2: float, q3: float) -> float:
        """The squared distance by which joints miss a point."""
        (
            a, b, c, d, e, f, g, h, i, j, k, m, sideways, out0, down0, upper, fore, upper_angle,
            zero_bend, mirror,
        ) = self._geometry  # fmt: skip
        px, py, pz = point
        first = q2 + upper_angle
        second = first + mirror * q3 + zero_bend
        reach, c1, s1 = out0 + upper * cos(first) + fore * cos(second), cos(q1), sin(q1)
        x = a * px + b * py + c * pz + d - c1 * reach + s1 * sideways
        y = e * px + f * py + g * pz + h - s1 * reach - c1 * sideways
        z = i * px + j * py + k * pz + m + down0 + upper * sin(first) + fore * sin(second)
        return x * x + y * y + z * z

    def every(self, points: Array) -> tuple[Array, NDArray[np.bool_]]:
        """`branches` for points of shape (3, n): angles (3, 4, n) or NaN, and the singular."""
        sideways, out0, down0, upper, fore, upper_angle, zero_bend, mirror = self.measures
        x, y, z = self.turret_from_base[:3, :3] @ points + self.turret_from_base[:3, 3:]
        square = x * x + y * y - sideways * sideways
        reach = np.array([[1.0], [-1.0]]) * np.sqrt(square)
        out, down = reach - out0, -z - down0
        cosine = (out * out + down * down - upper * upper - fore * fore) / (2 * upper * fore)
        size = np.arccos(cosine)
        lean = np.arctan2(fore * np.sqrt(1 - cosine * cosine), upper + fore * cosine)
        turn = np.arctan2(y, x) - np.arctan2(sideways, reach)
        aim = np.arctan2(down, out) - upper_angle
        angles = np.empty((3, 4, len(x)))
        for index, (facing, bent) in enumerate(BRANCHES.values()):
            side = int(facing < 0)
            elbow = mirror * (bent * size[side] - zero_bend)
            angles[:, index] = turn[side], aim[side] - bent * lean[side], elbow
        straight = (np.abs(np.abs(cosine) - 1) < 1 - _CLEARLY_BENT).any(axis=0)
        return angles, straight | (np.abs(square) <= _SQUARE)

    def misses(self, points: Array, c1: Array, s1: Array, q2: Array, q3: Array) -> Array:
        """`miss` for the answers of `every`, given the cosine and sine of the first joint."""
        sideways, out0, down0, upper, fore, upper_angle, zero_bend, mirror = self.measures
        x, y, z = self.turret_from_base[:3, :3] @ points + self.turret_from_base[:3, 3:]
        first = q2 + upper_angle
        second = first + mirror * q3 + zero_bend
        (c2, s2), (c3, s3) = tf.cos_sin(first), tf.cos_sin(second)
        reach, down = out0 + upper * c2 + fore * c3, down0 + upper * s2 + fore * s3
        x, y = x - c1 * reach + s1 * sideways, y - s1 * reach - c1 * sideways
        squares: Array = x * x + y * y + (z + down) ** 2
        return squares

    def _planes(
        self, point: Sequence[float], turn_on_axis: float
    ) -> Iterator[tuple[int, float, float, float]]:
        """Facing and turned away: the turret's angle, and the point as the shoulder sees it."""
        px, py, pz = point
        a, b, c, d, e, f, g, h, i, j, k, m = self._rows
        x, y = a * px + b * py + c * pz + d, e * px + f * py + g * pz + h
        down = -(i * px + j * py + k * pz + m) - self._shoulder.imag
        radius, sideways = math.hypot(x, y), self._sideways
        if not radius > abs(sideways) - _EDGE:
            return
        reach = sqrt(max(radius * radius - sideways * sideways, 0.0))
        for facing in (1, -1):
            if radius < _EDGE:
                turn = min(max(turn_on_axis, self.limits[0][0]), self.limits[0][1])
            else:
                turn = atan2(y, x) - atan2(sideways, facing * reach)
            yield facing, turn, facing * reach - self._shoulder.real, down

    def branches(
        self, point: Sequence[float], turn_on_axis: float
    ) -> Iterator[tuple[str, tuple[float, float, float]]]:
        """Every geometric solution, whatever the limits."""
        return self._bends(self._planes(point, turn_on_axis))

    def turns(self, point: Sequence[float], turn_on_axis: float) -> list[float]:
        """The turret's angles that bring a point into the links' plane."""
        return [turn for _, turn, _, _ in self._planes(point, turn_on_axis)]

    def _seen_at(self, point: Array, turn: float) -> tuple[int, float, float, float]:
        """A point of the links' plane, for a given turret angle, in the form of `_planes`."""
        x, y, z = tf.transform_points(self.turret_from_base, point).tolist()
        reach = x * cos(turn) + y * sin(turn)
        return 1 if reach >= 0 else -1, turn, reach - self._shoulder.real, -z - self._shoulder.imag

    def branches_at(
        self, point: Array, turn: float
    ) -> Iterator[tuple[str, tuple[float, float, float]]]:
        """The geometric solutions for a given turret angle."""
        return self._bends([self._seen_at(point, turn)])

    def branch_of(self, point: Array, joints: Sequence[float]) -> str:
        """The name of the way in which these joints reach the point."""
        bend = sin(self.mirror * joints[2] + self._zero_bend)
        signs = self._seen_at(point, joints[0])[0], 1 if bend >= 0 else -1
        return next(name for name, own in BRANCHES.items() if own == signs)

    def _bends(
        self, planes: Iterable[tuple[int, float, float, float]]
    ) -> Iterator[tuple[str, tuple[float, float, float]]]:
        upper, fore = self._upper, self._fore
        for facing, turn, out, down in planes:
            distance = math.hypot(out, down)
            if not abs(upper - fore) - _EDGE <= distance <= upper + fore + _EDGE:
                continue
            cosine = (distance * distance - upper * upper - fore * fore) / (2 * upper * fore)
            size = acos(cosine if abs(cosine) < _STRAIGHT else math.copysign(1, cosine))
            lean = atan2(fore * sin(size), upper + fore * cos(size))
            aim = atan2(down, out) - self._upper_angle
            for branch, (side, bent) in BRANCHES.items():
                if side == facing:
                    elbow = self.mirror * (bent * size - self._zero_bend)
                    yield branch, (turn, aim - bent * lean, elbow)

    def why_not(self, point: Sequence[float], turn_on_axis: float) -> str:
        if not all(map(math.isfinite, point)):
            return "the point is not a finite number"
        misses: list[tuple[float, float, Joint]] = []
        for branch, angles in self.branches(point, turn_on_axis):
            beyond = []
            for joint, angle in zip(self._joints, angles, strict=True):
                middle = (joint.lower + joint.upper) / 2
                angle = middle + remainder(angle - middle, tau)
                beyond.append((max(joint.lower - angle, angle - joint.upper), angle, joint))
            # That the turret cannot turn its back on the point is no news.
            if BRANCHES[branch][0] > 0 or beyond[0][0] <= 0 or misses:
                misses.append(max(beyond, key=lambda miss: miss[0]))
        if misses:
            excess, angle, joint = min(misses, key=lambda miss: miss[0])
            limit = joint.upper if angle > joint.upper else joint.lower
            return (
                f"joint limit: {joint.name} would need {math.degrees(angle):.1f}°, "
                f"{math.degrees(excess):.3g}° beyond its limit of {math.degrees(limit):.1f}°"
            )
        distances = [math.hypot(out, down) for *_, out, down in self._planes(point, turn_on_axis)]
        if not distances:
            gap = abs(self._sideways) - math.hypot(
                *tf.transform_points(self.turret_from_base, point)[:2]
            )
            return f"out of reach: {gap * 1000:.4g} mm too close to the {self._joints[0].name} axis"
        far = [distance - self._upper - self._fore for distance in distances]
        close = [abs(self._upper - self._fore) - distance for distance in distances]
        gap, word = min(
            (gap, word)
            for gaps, word in ((far, "far"), (close, "close"))
            for gap in gaps
            if gap > 0
        )
        return f"out of reach: {gap * 1000:.4g} mm too {word}"
