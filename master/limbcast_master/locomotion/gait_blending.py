"""Blends from whatever the feet are doing into a gait's cycle, without stopping.

Starting, changing speed, changing posture and swapping the gait are all this one move. The body's
velocity ramps to the new cycle's. The old plan's swings go on up to a switching step, and the new
cycle's follow. Feet on the ground stay where they are, and each swing is bent to land where the
next one wants it. Several timings are tried, and the first that passes every check wins.

A *swing* is a foot's way through the air, and a *foothold* is the spot on the ground where it
stands between two swings. A swing's *source* is the path that it is copied from: the old plan or
the new cycle. Feet are in the walking frame, where the body stands still and the ground moves.

A step is 20 ms. Steps are counted from the start of the blend, unless they are said to be a
source's.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from limbcast_gaits.body_path import BodyPath, GroundMotion
from limbcast_gaits.cycle import STEP
from limbcast_gaits.feasibility import find_violation
from limbcast_gaits.walker import PlanarPoints, Walker, from_planar, posture_of
from limbcast_master.locomotion.footwork import BODY_SPEED, posture_path
from limbcast_master.locomotion.plan import WalkPlan
from limbcast_master.planning.trajectory import Trajectory
from limbcast_shared.transforms import Array, smoothstep

_ACCELERATION = 0.5  # m/s², of the ground under the farthest foot.
_SHORTEST_RAMP_STEPS = 15  # The body's velocity takes at least this long to change.
_STEPS_TO_RETARGET = 10  # A foot that lands sooner than this keeps its old landing point.
_MAX_SWITCH_CANDIDATES = 4  # How many of the old plan's next lift-offs are tried as the switch.


class _BlendTiming(NamedTuple):
    """One way to time a blend.

    Attributes:
        switch: The step from which swings are taken from the new cycle.
        entry: The cycle's own step that falls on `switch`.
        ramp: The number of steps in which the body's velocity changes.
    """

    switch: int
    entry: int
    ramp: int


@dataclass(frozen=True)
class _BorrowedSwing:
    """A swing of the old plan or of the new cycle, placed in the blend.

    Attributes:
        source: The path that it is taken from.
        offset: The source's step at the blend's step 0.
        lift_off: The last step on the ground before the swing.
        touch_down: The first step on the ground after it.
        stance_steps: How long the foot stands before this swing, in the source.
    """

    source: BodyPath
    offset: int
    lift_off: int
    touch_down: int
    stance_steps: int


def blend(walker: Walker, plan: WalkPlan, step: int, cycle: Array) -> WalkPlan | None:
    """Find a plan that leaves `plan` at `step` and ends in a cycle, if any is feasible.

    Args:
        walker: The legs, with the posture that the body is to take.
        plan: The present plan.
        step: The master's step at which the blend starts.
        cycle: The new cycle's feet in the walking frame (m), shaped (steps, legs, 3).
    """
    # Look ahead through the rest of the old plan's lead-in, and two periods of its loop.
    old_steps = max(plan.feet.end - step, 0) + 2 * len(plan.feet.loop) + 1
    old = BodyPath(plan.feet.window(step, old_steps))
    [posture] = plan.postures.window(step, 1)
    postures = Trajectory.once(step, posture_path(posture, posture_of(walker)))
    blender = _Blender(old, cycle, len(postures.lead))
    for timing in blender.timings():
        lead = blender.lead_in(timing)
        # Rotate the cycle, so that it goes on from where the lead-in ends.
        loop = np.roll(cycle, timing.switch - timing.entry - len(lead), axis=0)
        feet = np.concatenate([lead, loop[:2]])
        if find_violation(walker, feet, postures.window(step, len(feet))) is None:
            return WalkPlan(Trajectory(step, lead, loop), postures)
    return None


class _Blender:
    """Proposes timings for a blend from the old path into a cycle, and makes the feet for each."""

    def __init__(self, old: BodyPath, cycle: Array, posture_steps: int) -> None:
        """Find the swings of both paths, and the candidates for the switch and the ramp.

        Args:
            old: The old plan's feet, from the start of the blend on.
            cycle: The new cycle's feet (m), shaped (steps, legs, 3).
            posture_steps: How many steps the body takes to reach its new posture.
        """
        self._old, self._period, self._posture_steps = old, len(cycle), posture_steps
        self._legs = range(cycle.shape[1])
        self._old_swings = [old.swings(leg) for leg in self._legs]
        self._switches = self._switch_candidates()
        self._ramps = self._ramp_candidates(BodyPath(np.concatenate([cycle, cycle[:1]])))
        # The new path repeats the cycle. It begins early enough to cover step 0 for the latest
        # switch, and ends a few periods after the longest blend.
        periods_before = self._switches[-1] // self._period + 2
        periods_after = max(self._ramps[-1], posture_steps, len(old.points)) // self._period + 5
        self._steps_before = periods_before * self._period
        self._new = BodyPath(np.tile(cycle, (periods_before + periods_after, 1, 1)))
        self._new_swings = [self._new.swings(leg) for leg in self._legs]

    def timings(self) -> list[_BlendTiming]:
        """List the timings to try, with the quickest and likeliest first."""
        old, new = self._old, self._new
        # The cycle can be entered at any step at which a foot lifts off. For each switch, these
        # entries are ranked by how far their feet are from the old plan's.
        lifts_off = new.down[: self._period] & ~new.down[1 : self._period + 1]
        entries = np.flatnonzero(lifts_off.any(axis=1))
        ranked = []
        for switch in self._switches:
            mismatch = np.abs(new.points[entries] - old.points[switch]).sum(axis=1)
            # Prefer an entry that lifts the same legs as the old plan would. Each leg that differs
            # counts as a metre, which outweighs the distances.
            mismatch += (new.down[entries + 1] != old.down[switch + 1]).sum(axis=1)
            for rank, entry in enumerate(entries[np.argsort(mismatch, kind="stable")].tolist()):
                ranked += [
                    (switch + ramp, rank, _BlendTiming(switch, entry, ramp)) for ramp in self._ramps
                ]
        return [timing for _, _, timing in sorted(ranked)]

    def lead_in(self, timing: _BlendTiming) -> Array:
        """Give the feet from step 0 until every leg is on the cycle."""
        old, new = self._old, self._new
        # Adding this to a step of the blend gives the step of the new path.
        offset = self._steps_before + timing.entry - timing.switch
        swings = [self._borrow_swings(leg, timing.switch, offset) for leg in self._legs]
        # A leg is on the cycle with its first landing after the body has finished changing.
        settled = max(timing.ramp, self._posture_steps)
        end = max(
            next(
                swing.touch_down
                for swing in leg_swings
                if swing.source is new and swing.touch_down >= settled
            )
            for leg_swings in swings
        )
        count = end + 2 * self._period
        new_steps = slice(offset, offset + count)
        # The ground's motion ramps linearly from the old plan's to the cycle's.
        ramped = np.minimum((np.arange(count) + 1) / timing.ramp, 1.0)
        ground = GroundMotion(
            old.ground.turns[0] + ramped * (new.ground.turns[new_steps] - old.ground.turns[0]),
            old.ground.shifts[0] + ramped * (new.ground.shifts[new_steps] - old.ground.shifts[0]),
        )
        eased = smoothstep(np.arange(count) / timing.ramp)
        floor = old.floor[0] + eased * (new.floor[new_steps] - old.floor[0])
        paths = [self._foot_path(leg, swings[leg], ground, end) for leg in self._legs]
        feet = [from_planar(points[:end], floor[:end] + heights[:end]) for points, heights in paths]
        return np.stack(feet, axis=1)

    def _switch_candidates(self) -> list[int]:
        """List steps for the first new lift-off: the old lift-offs, or when the feet are down."""
        down = self._old.down
        in_air = np.flatnonzero(~down[0])
        all_landed = max((self._old_swings[leg][0].touch_down for leg in in_air), default=0)
        lift_offs = np.flatnonzero((down[:-1] & ~down[1:]).any(axis=1))
        switches: list[int] = lift_offs[:_MAX_SWITCH_CANDIDATES].tolist()
        # Keep the rhythm, unless that leaves the robot waiting with all feet down.
        if not switches or switches[0] > all_landed + _SHORTEST_RAMP_STEPS:
            switches.insert(0, all_landed)
        return switches

    def _ramp_candidates(self, cycle: BodyPath) -> list[int]:
        """List lengths for the ramp, from the shortest that the body's acceleration allows."""
        old, radius = self._old, np.abs(cycle.points).max()
        # How much the ground's travel in one step (m) has to change, under the farthest foot.
        change = np.abs(cycle.ground.shifts - old.ground.shifts[0])
        change += radius * np.abs(cycle.ground.turns - old.ground.turns[0])
        climb_seconds = abs(cycle.floor[0] - old.floor[0]) / BODY_SPEED
        seconds = max(float(change.mean()) / STEP / _ACCELERATION, climb_seconds)
        shortest = max(math.ceil(seconds / STEP), _SHORTEST_RAMP_STEPS)
        extra_steps = (0, self._period // 2, self._period, self._period + 2 * self._switches[0])
        return sorted({shortest + extra for extra in extra_steps})

    def _borrow_swings(self, leg: int, switch: int, offset: int) -> list[_BorrowedSwing]:
        """List the leg's old swings that begin before the switch, and then its new ones."""
        swings, landed = [], 0
        for lift_off, touch_down in self._old_swings[leg]:
            # A foot that is in the air at step 0 finishes its swing, even if the switch is at 0.
            if lift_off < switch or not self._old.down[lift_off, leg]:
                swings.append(_BorrowedSwing(self._old, 0, lift_off, touch_down, lift_off - landed))
                landed = touch_down
        for earlier, swing in pairwise(self._new_swings[leg]):
            lift_off, touch_down = swing.lift_off - offset, swing.touch_down - offset
            if lift_off >= max(switch, landed):
                stance_steps = swing.lift_off - earlier.touch_down
                swings.append(_BorrowedSwing(self._new, offset, lift_off, touch_down, stance_steps))
        return swings

    def _foot_path(
        self, leg: int, swings: list[_BorrowedSwing], ground: GroundMotion, end: int
    ) -> tuple[PlanarPoints, Array]:
        """Give one foot's points and its heights above the ground, up to step `end` at least."""
        points = np.empty(end + self._period + 1, complex)
        heights = np.zeros(len(points))
        foothold, landed = ground.spot_under(self._old.points[0, leg], 0), 0
        for swing, next_swing in pairwise(swings):
            lift_off, touch_down, source = swing.lift_off, swing.touch_down, swing.source
            if lift_off >= end:
                break
            points[landed : lift_off + 1] = ground.path_of(foothold, landed, lift_off)
            first, last = lift_off + swing.offset, touch_down + swing.offset  # The source's steps.
            path = source.points[first : last + 1, leg]
            # Choose the next foothold. A foot that is about to land keeps its old landing point.
            if lift_off == 0 and touch_down < _STEPS_TO_RETARGET and source is self._old:
                next_foothold = ground.spot_under(path[-1], touch_down)
            else:
                # Land so that, half-way through its time on the ground, the foot is where it would
                # be in the source of its next swing.
                middle = next_swing.lift_off - math.ceil(next_swing.stance_steps / 2)
                wanted = next_swing.source.points[middle + next_swing.offset, leg]
                next_foothold = ground.spot_under(wanted, (touch_down + next_swing.lift_off) // 2)
            # Keep the swing's shape, but move its two ends from the source's ground to ours. Each
            # shift is the way from the source's foothold to ours, at every step of the swing. The
            # swing fades from the lift-off's shift to the touch-down's.
            start_shift = ground.path_of(foothold, lift_off, touch_down)
            start_shift -= source.ground.path_of(
                source.ground.spot_under(path[0], first), first, last
            )
            end_shift = ground.path_of(next_foothold, lift_off, touch_down)
            end_shift -= source.ground.path_of(
                source.ground.spot_under(path[-1], last), first, last
            )
            eased = smoothstep(np.linspace(0, 1, len(path)))
            points[lift_off : touch_down + 1] = (
                path + start_shift + eased * (end_shift - start_shift)
            )
            heights[lift_off : touch_down + 1] = source.heights[first : last + 1, leg]
            foothold, landed = next_foothold, touch_down
        points[landed : end + 1] = ground.path_of(foothold, landed, end)
        return points, heights
