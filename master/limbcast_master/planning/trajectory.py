"""The trajectory type of all planners: targets on the master's grid of 20 ms steps.

Step k is at the time k × `STEP` on the master's clock. A target is an array of any shape, such as
an arm's joint positions, a tool's pose or the positions of all feet.

A frame message carries a stretch of a trajectory as a segment: the planned targets of the next
steps, and then a tail that brings the limb to rest. A slave reaches the tail only if no newer frame
message arrives.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from limbcast_gaits.cycle import STEP
from limbcast_shared.protocol import segments
from limbcast_shared.protocol.messages import Segment, Space, TrackingRequest
from limbcast_shared.transforms import Array

PLANNED_STEPS = 18
"""How many steps a frame message plans past its first one, before its tail begins.

Over 250 ms of them are still ahead when the next frame message is due.
"""
COMMITTED_SECONDS = 0.03
"""How far ahead slaves may be acting already. A new plan leaves those targets as they were."""


def step_at(time: float) -> int:
    """Give the last step at or before `time` (s)."""
    return math.floor(time / STEP + 1e-6)  # A time exactly on a step must not round down.


def first_free_step(now: float) -> int:
    """Give the step at which a plan that is made at the time `now` (s) can take over.

    The new plan shares this step with the old one, and may differ from it afterwards.
    """
    return step_at(now + COMMITTED_SECONDS) + 1


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One target for each step: a lead-in that is played once, and then an endless loop.

    Attributes:
        start: The step of the first target.
        lead: The targets that are played once, one in each row. There may be none.
        loop: The targets that repeat afterwards, such as a gait's cycle. A single one means rest.
    """

    start: int
    lead: Array
    loop: Array

    @classmethod
    def once(cls, start: int, targets: Array) -> Self:
        """Make a trajectory that plays the targets from step `start` on, and rests at the last."""
        return cls(start, targets[:-1], targets[-1:])

    @property
    def end(self) -> int:
        """The first step of the loop."""
        return self.start + len(self.lead)

    def rests_from(self, step: int) -> bool:
        """Tell whether the target never changes from this step on."""
        return len(self.loop) == 1 and step >= self.end

    def window(self, first: int, count: int) -> Array:
        """Give `count` targets from step `first` on. Before the start, the first target holds."""
        if self.rests_from(first):  # A shortcut for what most frame messages ask.
            return self.loop.repeat(count, axis=0)
        index = np.maximum(np.arange(first, first + count) - self.start, 0)
        in_lead = index < len(self.lead)
        loop_index = (index[~in_lead] - len(self.lead)) % len(self.loop)
        return np.concatenate([self.lead[index[in_lead]], self.loop[loop_index]])

    def held_at_start(self) -> "Trajectory":
        """Give a trajectory that stays at this one's first target."""
        return Trajectory.once(self.start, self.window(self.start, 1))

    def delayed(self, steps: int) -> "Trajectory":
        """Give the same trajectory, put off by this many steps."""
        return Trajectory(self.start + steps, self.lead, self.loop)

    def preceded_by(self, earlier: "Trajectory", since: int) -> "Trajectory":
        """Give a trajectory that follows `earlier` from step `since` until this one starts."""
        since = min(since, self.start)
        lead = np.concatenate([earlier.window(since, self.start - since), self.lead])
        return Trajectory(since, lead, self.loop)

    def braked(self, step: int, braking_steps: int, count: int) -> Array:
        """Give targets that stay on this trajectory's path, but slow down evenly to rest.

        Args:
            step: The step of the first target, at which braking begins.
            braking_steps: How many steps it takes to come to rest.
            count: How many targets to give.
        """
        elapsed = np.minimum(np.arange(count), braking_steps)
        # How far along the path each target is, in steps, as the pace falls linearly from 1 to 0.
        # The targets are interpolated between the path's own.
        progress = elapsed - elapsed**2 / (2 * braking_steps)
        index = progress.astype(int)
        path = self.window(step, int(index[-1]) + 2)
        fraction = (progress - index).reshape(-1, *[1] * (path.ndim - 1))
        targets: Array = path[index] + fraction * (path[index + 1] - path[index])
        return targets

    def with_safe_tail(self, now: float, braking_steps: int) -> Array:
        """Give the planned targets from now on, and a tail after them.

        Args:
            now: The master's time (s).
            braking_steps: How many steps the tail takes to brake along the trajectory. With zero,
                the tail is the rest of the trajectory, which suits one that is a stop itself.
        """
        first = step_at(now)
        tail_start = first + PLANNED_STEPS
        if braking_steps:
            tail = self.braked(tail_start, braking_steps, braking_steps + 1)
        else:
            tail = self.window(tail_start, max(self.end - tail_start, 0) + 1)
        return np.concatenate([self.window(first, PLANNED_STEPS), tail])


def pack_targets(
    space: Space,
    targets: Array,
    first_step: int,
    *,
    planned_count: int = PLANNED_STEPS + 1,
    grip: float | None = None,
    tracking: TrackingRequest | None = None,
) -> Segment:
    """Pack one limb's targets into the segment of a frame message.

    Args:
        space: Whether the targets are points, poses or joint positions.
        targets: One target for each step, in SI units. Points and poses are in the global frame.
        first_step: The step of the first target.
        planned_count: How many targets are planned. The tail begins with the last of them.
        grip: The tool's goal, from 0 (open) to 1 (closed). Give it if and only if there is a tool.
        tracking: If given, the slave follows the poses with its own tracking controller.
    """
    if grip is not None:
        targets = np.column_stack([targets, np.full(len(targets), grip)])
    return segments.pack_segment(space, first_step * STEP, STEP, planned_count, targets, tracking)
