"""Blends from whatever the feet are doing into a gait's cycle, without stopping.

Starting, changing speed, changing posture and swapping the gait are all this one move. The body's
velocity ramps to the new cycle's. The old plan's swings go on up to a switching step, and the new
cycle's follow. Feet on the ground stay where they are, and each swing is bent to land where the
next one wants it. Several timings are tried, and the first that passes every check wins.

Steps are counted from the start of the blend, unless they are said to be a source's.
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
_SHORTEST_RAMP_STEPS = 15
_STEPS_TO_RETARGET = 10  # A foot that lands sooner than this keeps its old landing point.
_MAX_SWITCH_CANDIDATES = 4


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
    old_steps = max(plan.feet.end - step, 0) + 2 * len(plan.feet.loop) + 1
    old = BodyPath(plan.feet.window(step, old_steps))
    [posture] = plan.postures.window(step, 1)
    postures = Trajectory.once(step, posture_path(posture, posture_of(walker)))
    blender = _Blender(old, cycle, len(postures.lead))
    for timing in blender.timings():
        lead = blender.lead_in(timing)
        loop = np.roll(cycle, timing.switch - timing.entry - len(lead), axis=0)
        feet = np.concatenate([lead, loop[:2]])
        if find_violation(walker, feet, postures.window(step, len(feet))) is None:
            return WalkPlan(Trajectory(step, lead, loop), postures)
    return None


class _Blender:
    """Proposes timings for a blend from the old path into a cycle, and makes the feet for each."""

    def __init__(self, old: BodyPath, cycle: Array, posture_steps: int) -> None:
        self._old, self._period, self._posture_steps = old, len(cycle), posture_steps
        self._legs = range(cycle.shape[1])
        self._old_swings = [old.swings(leg) for leg in self._legs]
        self._switches = self._switch_candidates()
        self._ramps = self._ramp_candidates(BodyPath(np.concatenate([cycle, cycle[:1]])))
        # The new path is whole periods of the cycle, which reach far enough to both sides.
        periods_before = self._switches[-1] // self._period + 2
        periods_after = max(self._ramps[-1], posture_steps, len(old.points)) // self._period + 5
        self._steps_before = periods_before * self._period
        self._new = BodyPath(np.tile(cycle, (periods_before + periods_after, 1, 1)))
        self._new_swings = [self._new.swings(leg) for leg in self._legs]

    def timings(self) -> list[_BlendTiming]:
        """List the timings to try, with the quickest and likeliest first."""
        old, new = self._old, self._new
        lifts_off = new.down[: self._period] & ~new.down[1 : self._period + 1]
        entries = np.flatnonzero(lifts_off.any(axis=1))
        ranked = []
        for switch in self._switches:
            mismatch = np.abs(new.points[entries] - old.points[switch]).sum(axis=1)
            # The legs that were due to lift come first, whatever the distances say.
            mismatch += (new.down[entries + 1] != old.down[switch + 1]).sum(axis=1)
            for rank, entry in enumerate(entries[np.argsort(mismatch, kind="stable")].tolist()):
                ranked += [
                    (switch + ramp, rank, _BlendTiming(switch, entry, ramp)) for ramp in self._ramps
                ]
        return [timing for _, _, timing in sorted(ranked)]

    def lead_in(self, timing: _BlendTiming) -> Array:
        """Give the feet from step 0 until every leg is on the cycle."""
        old, new = self._old, self._new
        offset = self._steps_before + timing.entry - timing.switch
        swings = [self._borrow_swings(leg, timing.switch, offset) for leg in self._legs]
        # A leg is on the cycle with its first landing after the body has finished changing.
        settled = max(timing.ramp, self._posture_steps)
        end = max(
            next(s.touch_down for s in leg_swings if s.source is new and s.touch_down >= settled)
            for leg_swings in swings
        )
        count = end + 2 * self._period
        span = slice(offset, offset + count)
        share = np.minimum((np.arange(count) + 1) / timing.ramp, 1.0)
        ground = GroundMotion(
            old.ground.turns[0] + share * (new.ground.turns[span] - old.ground.turns[0]),
            old.ground.shifts[0] + share * (new.ground.shifts[span] - old.ground.shifts[0]),
        )
        eased = smoothstep(np.arange(count) / timing.ramp)
        floor = old.floor[0] + eased * (new.floor[span] - old.floor[0])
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
        change = np.abs(cycle.ground.shifts - old.ground.shifts[0])
        change += radius * np.abs(cycle.ground.turns - old.ground.turns[0])
        climb_seconds = abs(cycle.floor[0] - old.floor[0]) / BODY_SPEED
        seconds = max(float(change.mean()) / STEP / _ACCELERATION, climb_seconds)
        shortest = max(math.ceil(seconds / STEP), _SHORTEST_RAMP_STEPS)
        extras = (0, self._period // 2, self._period, self._period + 2 * self._switches[0])
        return sorted({shortest + extra for extra in extras})

    def _borrow_swings(self, leg: int, switch: int, offset: int) -> list[_BorrowedSwing]:
        """List the leg's old swings that begin before the switch, and then its new ones."""
        swings, landed = [], 0
        for lift_off, touch_down in self._old_swings[leg]:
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
            if lift_off == 0 and touch_down < _STEPS_TO_RETARGET and source is self._old:
                next_foothold = ground.spot_under(path[-1], touch_down)
            else:  # Half-way through its stance, the foot is where the next swing's source has it.
                middle = next_swing.lift_off - math.ceil(next_swing.stance_steps / 2)
                wanted = next_swing.source.points[middle + next_swing.offset, leg]
                next_foothold = ground.spot_under(wanted, (touch_down + next_swing.lift_off) // 2)
            # Keep the swing's shape, but move its two ends from the source's ground to ours.
            leaving = ground.path_of(foothold, lift_off, touch_down)
            leaving -= source.ground.path_of(source.ground.spot_under(path[0], first), first, last)
            landing = ground.path_of(next_foothold, lift_off, touch_down)
            landing -= source.ground.path_of(source.ground.spot_under(path[-1], last), first, last)
            share = smoothstep(np.linspace(0, 1, len(path)))
            points[lift_off : touch_down + 1] = path + leaving + share * (landing - leaving)
            heights[lift_off : touch_down + 1] = source.heights[first : last + 1, leg]
            foothold, landed = next_foothold, touch_down
        points[landed : end + 1] = ground.path_of(foothold, landed, end)
        return points, heights
