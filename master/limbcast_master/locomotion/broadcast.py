"""A walker's plan as the runs of one frame."""

from collections.abc import Sequence

from limbcast_gaits.cycle import STEP
from limbcast_gaits.walker import Walker, in_body
from limbcast_master.locomotion.footwork import joined
from limbcast_master.locomotion.plan import SLOWING_STEPS, Plan
from limbcast_master.planning.trajectory import PLANNED_STEPS, Trajectory, step_at
from limbcast_shared.protocol import segments
from limbcast_shared.protocol.messages import Segment, Space
from limbcast_shared.transforms import Array


def point_runs(walker: Walker, plan: Plan, now: float) -> dict[str, Segment]:
    first = step_at(now)
    planned = in_body(*plan.window(first, PLANNED_STEPS + 1))
    tail = in_body(*plan.tail(walker, first + PLANNED_STEPS))
    return _packed(walker.names, "point", first, joined(planned, tail))


def joint_runs(names: Sequence[str], track: Trajectory, now: float) -> dict[str, Segment]:
    """For moves from an unknown pose, where a point would leave the IK branch open."""
    first = step_at(now)
    tail = track.braked(first + PLANNED_STEPS, SLOWING_STEPS, SLOWING_STEPS + 1)
    return _packed(names, "joints", first, joined(track.window(first, PLANNED_STEPS + 1), tail))


def _packed(names: Sequence[str], space: Space, first: int, targets: Array) -> dict[str, Segment]:
    return {
        name: segments.pack_segment(space, first * STEP, STEP, PLANNED_STEPS + 1, targets[:, leg])
        for leg, name in enumerate(names)
    }
