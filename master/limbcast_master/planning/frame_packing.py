"""Packs a stretch of a trajectory into the segment that a frame message carries to one limb.

A segment has the planned targets of the next steps, and then a tail that brings the limb to rest.
A slave reaches the tail only if no newer frame message arrives.
"""

import numpy as np

from limbcast_gaits.cycle import STEP
from limbcast_master.planning.trajectory import PLANNED_STEPS, Trajectory, step_at
from limbcast_shared.protocol import segments
from limbcast_shared.protocol.messages import Segment, Space, TrackingRequest
from limbcast_shared.transforms import Array


def with_safe_tail(trajectory: Trajectory, now: float, braking_steps: int) -> Array:
    """Give the trajectory's planned targets from the time `now` (s) on, and a tail after them.

    Args:
        trajectory: The limb's targets.
        now: The master's time (s).
        braking_steps: How many steps the tail takes to brake along the trajectory. With zero, the
            tail is the rest of the trajectory, which suits one that is a stop itself.
    """
    first = step_at(now)
    tail_start = first + PLANNED_STEPS
    if braking_steps:
        tail = trajectory.braked(tail_start, braking_steps, braking_steps + 1)
    else:
        tail = trajectory.window(tail_start, max(trajectory.end - tail_start, 0) + 1)
    return np.concatenate([trajectory.window(first, PLANNED_STEPS), tail])


def pack_targets(
    space: Space,
    targets: Array,
    first_step: int,
    *,
    planned_count: int = PLANNED_STEPS + 1,
    grip: float | None = None,
    tracking: TrackingRequest | None = None,
) -> Segment:
    """Pack one limb's targets.

    Args:
        space: Whether the targets are points, poses or joint positions.
        targets: One target for each step, in SI units. Points and poses are in the global frame.
        first_step: The step of the first target.
        planned_count: How many targets are planned. The tail begins with the last of them.
        grip: The tool's goal, from 0 (open) to 1 (closed). Give it if and only if there is a tool.
        tracking: Hands the poses to the slave's own controller.
    """
    if grip is not None:
        targets = np.column_stack([targets, np.full(len(targets), grip)])
    return segments.pack_segment(space, first_step * STEP, STEP, planned_count, targets, tracking)
