"""Blending from whatever the feet are doing into a cycle, without stopping.

Starting, changing speed, changing posture and swapping the gait are all this one move. The body's
velocity ramps to the new cycle's. The old plan's swings go on up to a hand-over step, and the new
cycle's follow. Feet on the ground stay where they are, and each swing is bent to land where the
next one wants it. Several timings are tried, and the first that passes every check wins.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from limbcast_gaits.body_path import Course, Ground
from limbcast_gaits.cycle import STEP
from limbcast_gaits.feasibility import objection
from limbcast_gaits.walker import Points, Walker, posture_of, raised
from limbcast_master.locomotion.footwork import BODY_SPEED, lean
from limbcast_master.locomotion.plan import Plan
from limbcast_master.planning.trajectory import Trajectory
from limbcast_shared.transforms import Array, smoothstep

_ACCELERATION = 0.5  # m/s², of the ground under the farthest foot
_SHORTEST_RAMP = 15
_TIME_TO_AIM = 10  # A foot that lands sooner than this many steps keeps its old landing point.
_HAND_OVERS = 4


@dataclass(frozen=True)
class _Flight:
    """A swing of `source`, flown from step `lift` to step `land` of the blend."""

    source: Course
    offset: int
    """The source's step at the blend's step 0."""
    lift: int
    land: int
    stance: int
    """How long the foot stands before it, in the source."""


def blend(walker: Walker, plan: Plan, step: int, cycle: Array) -> Plan | None:
    """The plan that leaves `plan` at `step` and ends in `cycle`, or None if none is feasible."""
    old = Course(plan.feet.window(step, max(plan.feet.end - step, 0) + 2 * len(plan.feet.loop) + 1))
    postures = Trajectory.once(step, lean(plan.postures.window(step, 1)[0], posture_of(walker)))
    blender = _Blender(walker, old, cycle, len(postures.lead))
    for hand_over, entry, ramp in blender.timings():
        lead = blender.lead(hand_over, entry, ramp)
        loop = np.roll(cycle, hand_over - entry - len(lead), axis=0)
        whole = np.concatenate([lead, loop[:2]])
        if objection(walker, whole, postures.window(step, len(whole))) is None:
            return Plan(Trajectory(step, lead, loop), postures)
    return None


class _Blender:
    def __init__(self, walker: Walker, old: Course, cycle: Array, leaning: int) -> None:
        self._old, self._period, self._leaning = old, len(cycle), leaning
        self._legs = range(len(walker.names))
        self._old_swings = [old.swings(leg) for leg in self._legs]

        once = Course(np.concatenate([cycle, cycle[:1]]))
        radius = np.abs(once.points).max()
        change = np.abs(once.ground.shifts - old.ground.shifts[0])
        change += radius * np.abs(once.ground.turns - old.ground.turns[0])
        climb = abs(once.floor[0] - old.floor[0]) / BODY_SPEED
        seconds = max(float(change.mean()) / STEP / _ACCELERATION, climb)
        quickest = max(math.ceil(seconds / STEP), _SHORTEST_RAMP)
        self._hand_overs = self._find_hand_overs()
        waits = (0, self._period // 2, self._period, self._period + 2 * self._hand_overs[0])
        self._ramps = sorted({quickest + wait for wait in waits})

        # Whole periods of the cycle, reaching far enough to both sides of its entry.
        self._before = (self._hand_overs[-1] // self._period + 2) * self._period
        ahead = max(self._ramps[-1], leaning, len(old.points)) // self._period + 5
        self._new = Course(np.tile(cycle, (self._before // self._period + ahead, 1, 1)))
        self._new_swings = [self._new.swings(leg) for leg in self._legs]

    def _find_hand_overs(self) -> list[int]:
        """Steps for the first new lift-off: the old plan's lift-offs, or once its feet are down."""
        down = self._old.down
        landed = max(
            (swings[0].land for leg, swings in enumerate(self._old_swings) if not down[0, leg]),
            default=0,
        )
        lifts = np.flatnonzero((down[:-1] & ~down[1:]).any(axis=1))[:_HAND_OVERS].tolist()
        # Keep the rhythm, unless that leaves the robot waiting with all feet down.
        if not lifts or lifts[0] > landed + _SHORTEST_RAMP:
            lifts.insert(0, landed)
        return [int(lift) for lift in lifts]

    def timings(self) -> Iterator[tuple[int, int, int]]:
        """(hand-over, the cycle's step at it, steps of ramp), the quickest and likeliest first."""
        old, new = self._old, self._new
        lifting = new.down[: self._period] & ~new.down[1 : self._period + 1]
        entries = np.flatnonzero(lifting.any(axis=1))
        options = []
        for hand_over in self._hand_overs:
            unlike = np.abs(new.points[entries] - old.points[hand_over]).sum(axis=1)
            # The legs that were due to lift come first, whatever the distances say.
            unlike += (new.down[entries + 1] != old.down[hand_over + 1]).sum(axis=1)
            for rank, entry in enumerate(entries[np.argsort(unlike, kind="stable")].tolist()):
                options += [(hand_over + r, rank, hand_over, entry, r) for r in self._ramps]
        for _, _, hand_over, entry, ramp in sorted(options):
            yield hand_over, entry, ramp

    def lead(self, hand_over: int, entry: int, ramp: int) -> Array:
        """The feet from step 0 until every leg is on the cycle."""
        old, new = self._old, self._new
        offset = self._before + entry - hand_over
        flights = [self._flights(leg, hand_over, offset) for leg in self._legs]
        settled = max(ramp, self._leaning)
        end = max(
            next(f.land for f in own if f.source is new and f.land >= settled) for own in flights
        )
        count = end + 2 * self._period
        span = slice(offset, offset + count)
        share = np.minimum((np.arange(count) + 1) / ramp, 1.0)
        ground = Ground(
            old.ground.turns[0] + share * (new.ground.turns[span] - old.ground.turns[0]),
            old.ground.shifts[0] + share * (new.ground.shifts[span] - old.ground.shifts[0]),
        )
        floor = old.floor[0] + smoothstep(np.arange(count) / ramp) * (
            new.floor[span] - old.floor[0]
        )
        legs = []
        for leg in self._legs:
            points, heights = self._fly(leg, flights[leg], ground, end)
            legs.append(raised(points[:end], floor[:end] + heights[:end]))
        return np.stack(legs, axis=1)

    def _flights(self, leg: int, hand_over: int, offset: int) -> list[_Flight]:
        flights, landed = [], 0
        for lift, land in self._old_swings[leg]:
            if lift < hand_over or not self._old.down[lift, leg]:
                flights.append(_Flight(self._old, 0, lift, land, lift - landed))
                landed = land
        for earlier, (lift, land) in pairwise(self._new_swings[leg]):
            if lift - offset >= max(hand_over, landed):
                stance = lift - earlier.land
                flights.append(_Flight(self._new, offset, lift - offset, land - offset, stance))
        return flights

    def _fly(
        self, leg: int, flights: list[_Flight], ground: Ground, end: int
    ) -> tuple[Points, Array]:
        """One foot's points and heights, to step `end` at least."""
        points = np.empty(end + self._period + 1, complex)
        heights = np.zeros(len(points))
        spot, landed = ground.spot(self._old.points[0, leg], 0), 0
        for flight, following in pairwise(flights):
            lift, land = flight.lift, flight.land
            if lift >= end:
                break
            points[landed : lift + 1] = ground.seen(spot, landed, lift)
            source, first, last = flight.source, lift + flight.offset, land + flight.offset
            path = source.points[first : last + 1, leg]
            if lift == 0 and land < _TIME_TO_AIM and source is self._old:
                target = ground.spot(path[-1], land)
            else:  # Half-way through its stance, the foot is where the next swing's source has it.
                middle = following.lift + following.offset - math.ceil(following.stance / 2)
                target = ground.spot(
                    following.source.points[middle, leg], (land + following.lift) // 2
                )
            # Keep the swing's shape, but move its two ends from the source's floor to ours.
            planned = source.ground
            leaving = ground.seen(spot, lift, land)
            leaving -= planned.seen(planned.spot(path[0], first), first, last)
            arriving = ground.seen(target, lift, land)
            arriving -= planned.seen(planned.spot(path[-1], last), first, last)
            share = smoothstep(np.linspace(0, 1, len(path)))
            points[lift : land + 1] = path + leaving + share * (arriving - leaving)
            heights[lift : land + 1] = source.heights[first : last + 1, leg]
            spot, landed = target, land
        points[landed : end + 1] = ground.seen(spot, landed, end)
        return points, heights
