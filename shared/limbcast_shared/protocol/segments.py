"""Packs timed targets into a frame message's `Segment`, and samples them at any instant.

A target is a row of numbers. The segment's `space` says what they are:

    "point"   x, y, z of the foot or tool, in the global coordinate frame
    "pose"    x, y, z, and then the orientation as a quaternion w, x, y, z
    "joints"  one position for each joint

On a limb with a tool, each row ends in the grip, from 0 (open) to 1 (closed).
"""

import math
import struct
from collections.abc import Sequence

import numpy as np

from limbcast_shared import transforms as tf
from limbcast_shared.errors import BadInput
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.solver import IKSolver
from limbcast_shared.kinematics.target import Target
from limbcast_shared.model.robot import Limb
from limbcast_shared.protocol.messages import Segment, Space, TrackingRequest
from limbcast_shared.transforms import Array

MAX_TARGETS = 2000
"""The most targets that a frame's motion may have."""
MAX_PROPOSAL_TARGETS = 7500
"""The most targets of a whole move. With sixteen numbers each, they still fit into one message."""
MAX_TRACKED_POSES = 16_000
"""The most poses of a whole tracked path. They too fit into one message."""

_DOUBLE_BYTES = 8


def target_width(limb: Limb, space: Space) -> int:
    """Count the numbers in one of the limb's targets. A tool adds one, for the grip."""
    width = {"point": 3, "pose": 7, "joints": len(limb.joints)}[space]
    return width if limb.tool is None else width + 1


def tip_poses(chain: Chain, joints: Array) -> Array:
    """Convert rows of joint positions into targets in the space "pose".

    Returns:
        Rows of the tip's global x, y, z in metres and its quaternion w, x, y, z.
    """
    tips = chain.global_link_poses(joints)[:, -1]
    return np.column_stack([tips[:, :3, 3], tf.to_quaternions(tips)])


def joints_for_target(
    solver: IKSolver, space: Space, target: Sequence[float], near: Sequence[float]
) -> Sequence[float]:
    """Give the joint positions that an arm takes for one target.

    Args:
        solver: The arm's inverse kinematics.
        space: What the target's numbers mean. Points and poses are global.
        target: One row of a segment. A grip at its end is ignored.
        near: The arm's present joint positions. The solution keeps their branch, such as the side
            to which the elbow bends.

    Raises:
        Unreachable: The arm cannot get there.
    """
    if space == "joints":
        return target[: len(near)]
    if space == "point":
        wanted = Target(np.array(target[:3]))
    else:
        wanted = Target.from_pose(tf.from_xyz_quaternion(target))
    return solver.follow(wanted.transformed(solver.chain.base_from_global), near)


def pack_segment(
    space: Space,
    start: float,
    step: float,
    planned_count: int,
    targets: Array,
    tracking: TrackingRequest | None = None,
) -> Segment:
    """Make a segment from an array with one target in each row. See `Segment` for the rest."""
    return Segment(
        space=space,
        start=start,
        step=step,
        planned_count=planned_count,
        targets=np.ascontiguousarray(targets, "<f8").tobytes(),
        tracking=tracking,
    )


class SegmentSampler:
    """Reads the targets of a segment, once it has checked their shape.

    Before the segment's start it gives the first target, and after the end it gives the last.

    Attributes:
        space: What the targets' numbers mean.
        tracking: The request to track the targets with the arm's own controller, if any.
        touchdown: The request to lower a foot below the targets, if any.
        tail_start: When the last planned target is due, in seconds on the master's clock.
        end: When the last target of the tail is due.
    """

    def __init__(self, segment: Segment, width: int, max_targets: int = MAX_TARGETS) -> None:
        """Check a segment whose targets should have `width` numbers each.

        Raises:
            BadInput: It has another shape, too many targets, or a number that is not finite.
        """
        size = len(segment.targets)
        count, spare_bytes = divmod(size, _DOUBLE_BYTES * width)
        if spare_bytes or not max(segment.planned_count, 1) <= count <= max_targets:
            raise BadInput(f"{size} bytes are no segment with {width} numbers in each target")
        if not _all_finite(segment.targets):
            raise BadInput("a target is not a finite number")
        if segment.tracking is not None and segment.space != "pose":
            raise BadInput("only poses can be tracked")
        self.space, self.tracking = segment.space, segment.tracking
        self.touchdown = segment.touchdown
        self.tail_start = segment.start + (segment.planned_count - 1) * segment.step
        self.end = segment.start + (count - 1) * segment.step
        self._segment, self._last_index = segment, count - 1
        self._row_format = struct.Struct(f"<{width}d")

    def __len__(self) -> int:
        return self._last_index + 1

    def row(self, index: int) -> tuple[float, ...]:
        """Give one target."""
        return self._row_format.unpack_from(self._segment.targets, index * self._row_format.size)

    def around(self, time: float) -> tuple[Sequence[float], Sequence[float], float]:
        """Give the targets before and after `time`, and the fraction of the way between them."""
        steps = (time - self._segment.start) / self._segment.step
        steps = min(max(steps, 0.0), self._last_index)
        index = math.floor(steps)
        return self.row(index), self.row(min(index + 1, self._last_index)), steps - index

    def at(self, time: float) -> list[float]:
        """Interpolate the target for a time on the master's clock."""
        return interpolate(*self.around(time))


def interpolate(before: Sequence[float], after: Sequence[float], fraction: float) -> list[float]:
    """Give the point that lies `fraction` of the way along the line from `before` to `after`."""
    return [a + (b - a) * fraction for a, b in zip(before, after, strict=True)]


def _all_finite(doubles: bytes) -> bool:
    """Tell whether all the little-endian doubles in these bytes are finite."""
    # The last byte of NaN and of infinity is 7F or FF, because all their exponent bits are set.
    # Only huge finite numbers share that, so the slower check with numpy is seldom needed.
    last_bytes = doubles[_DOUBLE_BYTES - 1 :: _DOUBLE_BYTES]
    suspect = 0x7F in last_bytes or 0xFF in last_bytes
    return not suspect or bool(np.isfinite(np.frombuffer(doubles, "<f8")).all())
