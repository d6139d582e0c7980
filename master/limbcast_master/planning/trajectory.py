"""Targets on the master's grid of 20 ms steps, and braking along them."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from limbcast_gaits.cycle import STEP
from limbcast_shared.transforms import Array

PLANNED_STEPS = 18
"""A frame plans this far past its first step: over 250 ms even when the next frame is due."""
COMMITTED = 0.03
"""Seconds ahead that slaves may be acting on already. A new plan keeps them as they were."""


def step_at(time: float) -> int:
    """The last step at or before `time`."""
    return math.floor(time / STEP + 1e-6)


def first_free_step(now: float) -> int:
    """Where a new plan takes over: it shares this step with the old one, and may differ after."""
    return step_at(now + COMMITTED) + 1


@dataclass(frozen=True, eq=False)
class Trajectory:
    """`lead` from step `start` on, then `loop` for ever. A loop of one target is rest."""

    start: int
    lead: Array
    loop: Array

    @classmethod
    def once(cls, start: int, targets: Array) -> Self:
        return cls(start, targets[:-1], targets[-1:])

    @property
    def end(self) -> int:
        """The first step of the loop."""
        return self.start + len(self.lead)

    def rests_from(self, step: int) -> bool:
        return len(self.loop) == 1 and step >= self.end

    def window(self, first: int, count: int) -> Array:
        """The targets of `count` steps. Before the track starts, its first one holds."""
        index = np.maximum(np.arange(first, first + count) - self.start, 0)
        leading = index < len(self.lead)
        looped = (index[~leading] - len(self.lead)) % len(self.loop)
        return np.concatenate([self.lead[index[leading]], self.loop[looped]])

    def held_at_start(self) -> "Trajectory":
        """A track that stays at this one's first target."""
        return Trajectory.once(self.start, self.window(self.start, 1))

    def later(self, steps: int) -> "Trajectory":
        return Trajectory(self.start + steps, self.lead, self.loop)

    def after(self, earlier: "Trajectory", since: int) -> "Trajectory":
        """This track, with `earlier` in front of it from step `since` on."""
        since = min(since, self.start)
        lead = np.concatenate([earlier.window(since, self.start - since), self.lead])
        return Trajectory(since, lead, self.loop)

    def braked(self, step: int, slowing: int, count: int) -> Array:
        """`count` targets from `step` on: the same path, ever slower, at rest after `slowing`."""
        elapsed = np.minimum(np.arange(count), slowing)
        progress = elapsed - elapsed**2 / (2 * slowing)
        index = progress.astype(int)
        path = self.window(step, int(index[-1]) + 2)
        fraction = (progress - index).reshape(-1, *[1] * (path.ndim - 1))
        targets: Array = path[index] + fraction * (path[index + 1] - path[index])
        return targets
