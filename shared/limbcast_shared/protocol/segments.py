"""Packing timed targets into a frame, and reading them at any instant."""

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
from limbcast_shared.protocol.messages import Control, Segment, Space
from limbcast_shared.transforms import Array

MAX_TARGETS = 2000
MAX_PROPOSED = 7500
"""The targets of a whole move. With sixteen numbers each, they still fit into one message."""
MAX_TRACKED = 16_000
"""The poses of a whole path, which also fit into one message."""


def width_of(limb: Limb, space: Space) -> int:
    """How many numbers make one of the limb's targets."""
    return {"point": 3, "pose": 7, "joints": len(limb.joints)}[space] + (limb.tool is not None)


def poses_of(chain: Chain, joints: Array) -> Array:
    """The tip's global position and quaternion (w, x, y, z) for rows of joint positions."""
    tips = chain.global_link_poses(joints)[:, -1]
    return np.column_stack([tips[:, :3, 3], tf.to_quaternions(tips)])


def joints_for(
    solver: IKSolver, space: Space, target: Sequence[float], near: Sequence[float]
) -> Sequence[float]:
    """What an arm at `near` makes of one target."""
    if space == "joints":
        return target[: len(near)]
    if space == "point":
        wanted = Target(np.array(target[:3]))
    else:
        wanted = Target.from_pose(tf.from_xyz_quaternion(target))
    return solver.follow(wanted.transformed(solver.chain.base_from_global), near)


def pack(
    space: Space,
    start: float,
    step: float,
    planned: int,
    targets: Array,
    control: Control | None = None,
) -> Segment:
    data = np.ascontiguousarray(targets, "<f8").tobytes()
    return Segment(
        space=space, start=start, step=step, planned=planned, targets=data, control=control
    )


class Timeline:
    """A checked run. It holds its first target before its start and its last after its end."""

    def __init__(self, run: Segment, width: int, most: int = MAX_TARGETS) -> None:
        count, rest = divmod(len(run.targets), 8 * width)
        if rest or not max(run.planned, 1) <= count <= most:
            raise BadInput(f"{len(run.targets)} bytes are no run of {width} numbers a target")
        if not _finite(run.targets):
            raise BadInput("a target is not a finite number")
        if run.control is not None and run.space != "pose":
            raise BadInput("only poses can be tracked")
        self.space, self.control = run.space, run.control
        self.tail_start = run.start + (run.planned - 1) * run.step
        self.end = run.start + (count - 1) * run.step
        self._run, self._last = run, count - 1
        self._row = struct.Struct(f"<{width}d")

    def __len__(self) -> int:
        return self._last + 1

    def row(self, index: int) -> tuple[float, ...]:
        return self._row.unpack_from(self._run.targets, index * self._row.size)

    def around(self, time: float) -> tuple[Sequence[float], Sequence[float], float]:
        """The targets before and after `time`, and how far it is from the one to the other."""
        position = min(max((time - self._run.start) / self._run.step, 0.0), self._last)
        index = math.floor(position)
        return self.row(index), self.row(min(index + 1, self._last)), position - index

    def at(self, time: float) -> list[float]:
        return between(*self.around(time))


def _finite(doubles: bytes) -> bool:
    """NaN and infinity end in the byte 7F or FF. Looking for those spares most calls numpy."""
    ends = doubles[7::8]
    suspect = 0x7F in ends or 0xFF in ends
    return not suspect or bool(np.isfinite(np.frombuffer(doubles, "<f8")).all())


def between(before: Sequence[float], after: Sequence[float], fraction: float) -> list[float]:
    return [a + (b - a) * fraction for a, b in zip(before, after, strict=True)]
