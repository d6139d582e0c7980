"""Packing timed targets into a frame, and reading them at any instant."""

import math
import struct

import numpy as np

from limbcast_shared.errors import BadInput
from limbcast_shared.messages import Run, Space
from limbcast_shared.transforms import Array

MAX_TARGETS = 2000


def pack(space: Space, start: float, step: float, planned: int, targets: Array) -> Run:
    data = np.ascontiguousarray(targets, "<f8").tobytes()
    return Run(space=space, start=start, step=step, planned=planned, targets=data)


class Timeline:
    """A checked run. It holds its first target before its start and its last after its end."""

    def __init__(self, run: Run, width: int) -> None:
        count, rest = divmod(len(run.targets), 8 * width)
        if rest or not max(run.planned, 1) <= count <= MAX_TARGETS:
            raise BadInput(f"{len(run.targets)} bytes are no run of {width} numbers a target")
        if not np.isfinite(np.frombuffer(run.targets, "<f8")).all():
            raise BadInput("a target is not a finite number")
        self.space = run.space
        self.tail_start = run.start + (run.planned - 1) * run.step
        self.end = run.start + (count - 1) * run.step
        self._run, self._last = run, count - 1
        self._row = struct.Struct(f"<{width}d")

    def at(self, time: float) -> list[float]:
        position = min(max((time - self._run.start) / self._run.step, 0.0), self._last)
        index = math.floor(position)
        fraction = position - index
        before, after = (
            self._row.unpack_from(self._run.targets, i * self._row.size)
            for i in (index, min(index + 1, self._last))
        )
        return [a + (b - a) * fraction for a, b in zip(before, after, strict=True)]
