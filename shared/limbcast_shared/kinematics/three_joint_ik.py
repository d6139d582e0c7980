"""Closed-form inverse kinematics for three joints: one that yaws, and two that pitch.

The two pitch axes are parallel, and only a point is placed, with no orientation.

That is every common leg, and the first three joints of most arms. This file uses an arm's words:
the second joint is the shoulder, the third the elbow, and the links after them are the upper arm
and the forearm. The first joint turns the plane of these two links toward the point. Within that
plane they form a triangle with the point, which the law of cosines solves.

All of this happens in the yaw frame. Its z runs along the first axis and its y along the second,
so with the first joint at zero, the links' plane has the directions "out" (x) and "down" (−z).

`ThreeJointIK.branches` is the plain version of the formula. `ThreeJointIK.solve_near` and
`solve_arrays` are the same formula written for speed, and the tests compare them with it.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from math import acos, atan2, cos, pi, remainder, sin, sqrt, tau
from typing import NamedTuple, Self

import numpy as np

from limbcast_shared import transforms as tf
from limbcast_shared.errors import Unreachable
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.target import EXACT, Solution
from limbcast_shared.transforms import Array

BRANCHES = {
    "facing-above": (1, 1),
    "facing-below": (1, -1),
    "away-above": (-1, -1),
    "away-below": (-1, 1),
}
"""The four solutions, each with the sign of its reach and the sign of its elbow's bend.

The reach is the distance from the first axis to the point, along the links' direction "out".
The first joint either faces the point, or turns away so that the limb reaches back over it. The
elbow lies either above or below the line from the shoulder to the point.
"""

_STRAIGHT_COSINE = 1 - 1e-14  # Past this cosine, the elbow's bend is only rounding noise.
_REACH_ROUNDING = 1e-12  # Metres. Rounding may leave a point this far beyond the reach.
_BRANCH_MARGIN = 0.02  # Radians. `solve_near` gives up if another branch may be nearly as near.


class LinkGeometry(NamedTuple):
    """The measures that the formula needs, in metres and radians.

    They are taken from the chain at position zero, so bent links, sideways offsets and mirrored
    axes need no special case.

    Attributes:
        side_offset: From the first axis to the plane in which the tip moves.
        shoulder_out, shoulder_down: Where the shoulder's axis crosses that plane.
        upper_arm, forearm: The links' lengths within the plane.
        upper_arm_angle: How far the upper arm points down when the shoulder is at zero.
        zero_bend: The angle between the two links when the elbow is at zero.
        elbow_sign: 1 if the elbow's axis points the same way as the shoulder's, or else −1.
    """

    side_offset: float
    shoulder_out: float
    shoulder_down: float
    upper_arm: float
    forearm: float
    upper_arm_angle: float
    zero_bend: float
    elbow_sign: float


class PlanarPoint(NamedTuple):
    """A point in the links' plane, as the shoulder sees it.

    Attributes:
        yaw: The first joint's angle, which brings the point into the plane.
        facing: The sign of the reach, as in `BRANCHES`.
        out, down: The way from the shoulder to the point (m).
    """

    yaw: float
    facing: int
    out: float
    down: float


class ThreeJointIK:
    """Places a point with a chain's first three joints. Points are in the limb's base frame."""

    def __init__(self, chain: Chain, yaw_from_base: Array, geometry: LinkGeometry) -> None:
        self._chain, self.yaw_from_base, self.geometry = chain, yaw_from_base, geometry
        self._rows = tf.to_rows(yaw_from_base)
        # These serve the code that runs at every tick. One flat tuple unpacks faster than
        # attributes load.
        upper, fore = geometry.upper_arm, geometry.forearm
        triangle = upper * upper + fore * fore, 2 * upper * fore, upper / fore
        limits = [limit for joint in chain.joints[:3] for limit in (joint.lower, joint.upper)]
        self._inverse_constants = (*self._rows, *geometry[:3], *triangle, *geometry[5:], *limits)
        self._forward_constants = (*self._rows, *geometry)

    @classmethod
    def for_chain(cls, chain: Chain, axes: Array, origins: Array, point: Array) -> Self | None:
        """Make the solver for a chain whose first three joints turn.

        Args:
            chain: The limb.
            axes, origins: Each joint's direction, and a point on its axis, at position zero.
            point: What is to be placed, at position zero. The third link must carry it.

        Returns:
            None if the joints have another shape, or if a link has no length.
        """
        z, y, elbow_axis = axes[:3]
        if abs(z @ y) > EXACT or math.hypot(*tf.cross_columns(y, elbow_axis)) > EXACT:
            return None
        base_from_yaw = tf.translation(origins[0])
        base_from_yaw[:3, :3] = np.column_stack([tf.cross_columns(y, z), y, z])
        yaw_from_base = tf.inverse(base_from_yaw)
        points = tf.transform_points(yaw_from_base, [origins[1], origins[2], point]).tolist()
        # Write points of the plane as complex numbers, out + i · down. Turning a joint by θ then
        # adds θ to the phase of the link after it.
        shoulder, elbow, tip = (complex(x, -z) for x, _, z in points)
        upper_arm, forearm = elbow - shoulder, tip - elbow
        if min(abs(upper_arm), abs(forearm)) < EXACT:
            return None
        geometry = LinkGeometry(
            side_offset=points[2][1],
            shoulder_out=shoulder.real,
            shoulder_down=shoulder.imag,
            upper_arm=abs(upper_arm),
            forearm=abs(forearm),
            upper_arm_angle=cmath.phase(upper_arm),
            zero_bend=cmath.phase(forearm / upper_arm),
            elbow_sign=math.copysign(1, y @ elbow_axis),
        )
        return cls(chain, yaw_from_base, geometry)

    def branches(self, point: Sequence[float], default_yaw: float) -> Iterator[Solution]:
        """Yield every geometric solution, whatever the joints' limits.

        A point on the first axis leaves the first joint free, and it then takes `default_yaw`.
        """
        for planar in self.planar_points(point, default_yaw):
            yield from self.solve_triangle(planar)

    def planar_points(self, point: Sequence[float], default_yaw: float) -> Iterator[PlanarPoint]:
        """Yield the two ways in which the first joint brings a point into the links' plane."""
        side_offset, shoulder_out, shoulder_down = self.geometry[:3]
        x, y, z = tf.transform_by_rows(self._rows, point)
        radius = math.hypot(x, y)
        if not radius > abs(side_offset) - _REACH_ROUNDING:
            return
        reach = sqrt(max(radius * radius - side_offset * side_offset, 0.0))
        for facing in (1, -1):
            yaw = atan2(y, x) - atan2(side_offset, facing * reach)
            if radius < _REACH_ROUNDING:
                first = self._chain.joints[0]
                yaw = min(max(default_yaw, first.lower), first.upper)
            yield PlanarPoint(yaw, facing, facing * reach - shoulder_out, -z - shoulder_down)

    def project(self, point: Sequence[float], yaw: float) -> PlanarPoint:
        """Project a point onto the links' plane, as that stands at a given yaw."""
        x, y, z = tf.transform_by_rows(self._rows, point)
        reach = x * cos(yaw) + y * sin(yaw)
        out, down = reach - self.geometry.shoulder_out, -z - self.geometry.shoulder_down
        return PlanarPoint(yaw, 1 if reach >= 0 else -1, out, down)

    def solve_triangle(self, point: PlanarPoint) -> Iterator[Solution]:
        """Yield the solutions with the elbow above and below, if the links reach the point."""
        upper, fore, upper_arm_angle, zero_bend, elbow_sign = self.geometry[3:]
        distance = math.hypot(point.out, point.down)
        if not abs(upper - fore) - _REACH_ROUNDING <= distance <= upper + fore + _REACH_ROUNDING:
            return
        cosine = (distance * distance - upper * upper - fore * fore) / (2 * upper * fore)
        bend = acos(cosine if abs(cosine) < _STRAIGHT_COSINE else math.copysign(1, cosine))
        # The upper arm leans by this angle from the line between the shoulder and the point.
        lean = atan2(fore * sin(bend), upper + fore * cos(bend))
        aim = atan2(point.down, point.out) - upper_arm_angle
        for branch, (facing, bend_sign) in BRANCHES.items():
            if facing == point.facing:
                elbow = elbow_sign * (bend_sign * bend - zero_bend)
                yield Solution((point.yaw, aim - bend_sign * lean, elbow), branch)

    def branch_of(self, point: Sequence[float], joints: Sequence[float]) -> str:
        """Name the branch on which these joints reach this point."""
        bend = self.geometry.elbow_sign * joints[2] + self.geometry.zero_bend
        signs = self.project(point, joints[0]).facing, 1 if sin(bend) >= 0 else -1
        return next(name for name, own_signs in BRANCHES.items() if own_signs == signs)

    def reach_error(self, point: Sequence[float]) -> Unreachable:
        """Make the error for a point that the links do not reach, with the size of the gap."""
        chain, upper, fore = self._chain, self.geometry.upper_arm, self.geometry.forearm
        if not all(map(math.isfinite, point)):
            return Unreachable("the point is not a finite number", limb=chain.name)
        gaps = []
        for planar in self.planar_points(point, 0.0):
            distance = math.hypot(planar.out, planar.down)
            gaps += [(distance - upper - fore, "far"), (abs(upper - fore) - distance, "close")]
        if not gaps:
            radius = math.hypot(*tf.transform_by_rows(self._rows, point)[:2])
            gap = abs(self.geometry.side_offset) - radius
            gaps = [(gap, f"close to the {chain.joints[0].name} axis")]
        gap, side = min((gap, side) for gap, side in gaps if gap > 0)
        return Unreachable(
            f"out of reach: {gap * 1000:.4g} mm too {side}", limb=chain.name, value=gap, limit=0
        )

    def solve_near(
        self, point: Sequence[float], near1: float, near2: float, near3: float
    ) -> tuple[float, float, float] | None:
        """Solve only the present branch, which takes a tenth of the time of solving all four.

        Args:
            point: Where the tip is to be (m).
            near1, near2, near3: The joints' present angles (rad).

        Returns:
            The joints, if they are within their limits and no other branch can be nearer. Otherwise
            None, and the caller must look at all `branches`.
        """
        (
            a, b, c, d, e, f, g, h, i, j, k, m,  # The rows of `yaw_from_base`.
            side_offset, shoulder_out, shoulder_down, sum_of_squares, twice_product, link_ratio,
            upper_arm_angle, zero_bend, elbow_sign, lower1, upper1, lower2, upper2, lower3, upper3,
        ) = self._inverse_constants  # fmt: skip
        px, py, pz = point
        x, y = a * px + b * py + c * pz + d, e * px + f * py + g * pz + h
        # Too near the first axis, facing and turning away cannot be told apart.
        if not (squared_reach := x * x + y * y - side_offset * side_offset) > EXACT:
            return None
        reach = sqrt(squared_reach)
        # The yaws for facing and for turning away lie `spread` to either side of a middle one. Each
        # `step` below is a joint's change from its present angle.
        spread = atan2(reach, side_offset)
        to_middle = remainder(atan2(x, -y) - pi - near1, tau)
        if to_middle > 0.0:
            step1, out = to_middle - spread, -reach - shoulder_out
        else:
            step1, out = to_middle + spread, reach - shoulder_out
        up = i * px + j * py + k * pz + m + shoulder_down
        cosine = (out * out + up * up - sum_of_squares) / twice_product
        if not -1.0 < cosine < 1.0:
            return None
        old_bend = remainder(elbow_sign * near3 + zero_bend, tau)
        bend_size = acos(cosine)
        bend = bend_size if old_bend > 0.0 else -bend_size
        lean = atan2(sin(bend), link_ratio + cosine)
        step2 = -remainder(atan2(up, out) + lean + upper_arm_angle + near2, tau)
        step3 = elbow_sign * (bend - old_bend)
        q1, q2, q3 = near1 + step1, near2 + step2, near3 + step3
        # Any other branch is twice `spread` or twice `bend_size` away, one way round or the other.
        # So this solution is the nearest if the joints move by less than half of that.
        distance = sqrt(step1 * step1 + step2 * step2 + step3 * step3) + _BRANCH_MARGIN
        if (
            distance < spread < pi - distance
            and distance < bend_size < pi - distance
            and lower1 <= q1 <= upper1
            and lower2 <= q2 <= upper2
            and lower3 <= q3 <= upper3
        ):
            return q1, q2, q3
        return None

    def squared_error(self, point: Sequence[float], q1: float, q2: float, q3: float) -> float:
        """Give the squared distance (m²) by which three joints miss a point, without numpy."""
        (
            a, b, c, d, e, f, g, h, i, j, k, m,  # The rows of `yaw_from_base`.
            side_offset, out, down, upper, fore, upper_arm_angle, zero_bend, elbow_sign,
        ) = self._forward_constants  # fmt: skip
        px, py, pz = point
        upper_pitch = q2 + upper_arm_angle
        fore_pitch = upper_pitch + elbow_sign * q3 + zero_bend
        reach = out + upper * cos(upper_pitch) + fore * cos(fore_pitch)
        cos1, sin1 = cos(q1), sin(q1)
        x = a * px + b * py + c * pz + d - cos1 * reach + sin1 * side_offset
        y = e * px + f * py + g * pz + h - sin1 * reach - cos1 * side_offset
        z = i * px + j * py + k * pz + m + down + upper * sin(upper_pitch) + fore * sin(fore_pitch)
        return x * x + y * y + z * z


def solve_arrays(
    geometry: LinkGeometry | Array, x: Array, y: Array, z: Array, facing: Array, bend_sign: Array
) -> tuple[tuple[Array, Array, Array], Array]:
    """Apply the formula to arrays, which numpy broadcasts against each other.

    Call it within `np.errstate`, because a point out of reach makes numpy warn.

    Args:
        geometry: One limb's, or an array of shape (8, limbs) with a column for each limb.
        x, y, z: The points, in the yaw frame.
        facing, bend_sign: The branches to solve, as in `BRANCHES`.

    Returns:
        The three joints' angles, whatever their limits, and the cosine of the elbow's bend. Where
        a branch does not reach its point, the last two angles are NaN.
    """
    side_offset, shoulder_out, shoulder_down = geometry[:3]
    upper, fore, upper_arm_angle, zero_bend, elbow_sign = geometry[3:]
    reach = facing * np.sqrt(x * x + y * y - side_offset * side_offset)
    out, down = reach - shoulder_out, -z - shoulder_down
    cosine = (out * out + down * down - upper * upper - fore * fore) / (2 * upper * fore)
    lean = np.arctan2(fore * np.sqrt(1 - cosine * cosine), upper + fore * cosine)
    yaw = np.arctan2(y, x) - np.arctan2(side_offset, reach)
    shoulder = np.arctan2(down, out) - upper_arm_angle - bend_sign * lean
    elbow = elbow_sign * (bend_sign * np.arccos(cosine) - zero_bend)
    return (yaw, shoulder, elbow), cosine
