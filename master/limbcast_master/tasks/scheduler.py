"""Which arm does which job, and in what order. Pure, and run by the worker."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby, permutations

import numpy as np

from limbcast_master.manipulation.collision_geometry import Held, body_of
from limbcast_master.manipulation.move_planning import plan_all
from limbcast_master.tasks.assignment import Assignment, Move, Pick
from limbcast_master.tasks.pick_and_place import Trip
from limbcast_master.tasks.schedule_builder import Draft, Step
from limbcast_shared.errors import Refused
from limbcast_shared.model.robot import Limb
from limbcast_shared.transforms import Array

Crew = tuple[str, ...]

_HANDLING = 2.5  # Seconds, roughly, that a job takes besides its travel.
_LOOKAHEAD = 3  # Jobs that are tried for an arm, to find one for which it need not wait.
_PROMPT = 0.2  # Seconds of waiting that are not worth another try.


@dataclass(frozen=True)
class Plan:
    steps: list[Step]
    refusals: dict[int, str]
    """By job: why no arm can do it."""


@dataclass
class _Open:
    """A pick that has no place in the plan yet."""

    number: int
    job: Pick
    trip: Trip
    crews: dict[Crew, tuple[Array, Array] | None] = field(default_factory=dict)
    """Those yet to be tried; for one arm, with its likely joints for pick and release."""
    causes: list[str] = field(default_factory=list)


def plan_task(
    limbs: Sequence[Limb], poses: Mapping[str, Array], held: Mapping[str, Held], task: Assignment
) -> Plan:
    """A pick that nobody can do is left out. A move that cannot be made refuses the whole task."""
    draft, refusals = Draft(limbs, poses, held, task.scene), dict[int, str]()
    for picks, stage in groupby(enumerate(task.jobs), lambda entry: isinstance(entry[1], Pick)):
        jobs = dict(stage)
        draft.barrier()
        if picks:
            scheduler = _Scheduler(draft, {n: j for n, j in jobs.items() if isinstance(j, Pick)})
            refusals |= scheduler.run()
            draft = scheduler.draft
        for number, job in jobs.items():
            if isinstance(job, Move):
                _move(draft, number, job)
                draft.barrier()
    return Plan(draft.steps, refusals)


def _move(draft: Draft, number: int, job: Move) -> None:
    try:
        motions = plan_all([(draft.limbs[n], draft.poses[n], goal) for n, goal in job.move.items()])
        rows = {n: draft.checked(n, motion.joints, landing=False) for n, motion in motions.items()}
        draft.go(Step(number, "move", tuple(rows)), rows)
    except Refused as error:
        raise type(error)(f"job {number + 1}: {error}") from None


class _Scheduler:
    """The arm that is free first takes the job that others are worst placed to do."""

    def __init__(self, draft: Draft, jobs: Mapping[int, Pick]) -> None:
        self.draft = draft
        self._open = [_Open(n, job, Trip(n, job, draft.lying[job.pick])) for n, job in jobs.items()]

    def run(self) -> dict[int, str]:
        # What was in the way of one job may have been taken away by another.
        left = math.inf
        while 0 < len(self._open) < left:
            left = len(self._open)
            for entry in self._open:
                self._find_crews(entry)
            while self._place_one():
                pass
        return {entry.number: "; ".join(dict.fromkeys(entry.causes)) for entry in self._open}

    def _find_crews(self, entry: _Open) -> None:
        job, draft = entry.job, self.draft
        entry.causes, entry.crews = [], {}
        if job.carry:
            entry.crews[job.carry] = None
            return
        centre = draft.lying[job.pick].centre
        names = [job.limb] if job.limb else [n for n in draft.limbs if n != job.hand_to]
        names.sort(key=lambda name: math.dist(centre, body_of(draft.limbs[name]).hub))
        for name in () if job.hand_to else names:
            try:
                entry.crews[name,] = entry.trip.estimate(draft, name)
            except Refused as error:
                entry.causes += [str(error)] * (len(entry.causes) < 2)
        if entry.crews:
            return
        for giver, taker in permutations(draft.limbs, 2):
            free = not (job.hand_to or job.limb) and entry.trip.joins(draft, giver, taker)
            if giver in names and (free or taker == job.hand_to):
                entry.crews[giver, taker] = None
        if not entry.crews and not entry.causes:
            entry.causes.append(f"there is no other arm to hand it to {job.hand_to}")

    def _place_one(self) -> bool:
        """False once nothing is left to try."""
        offers = []
        for entry in self._open:
            ends = sorted((self._end(entry, crew), crew) for crew in entry.crews)
            if ends:
                regret = ends[1][0] - ends[0][0] if ends[1:] else math.inf
                # An arm that keeps its object can do nothing more.
                keeps = not (entry.job.into or entry.job.to)
                crew = ends[0][1]
                offers.append(((keeps, self._free(crew), -regret, entry.number), entry, crew))
        offers.sort(key=lambda offer: offer[0])
        tried = []
        for rank, entry, crew in offers[:_LOOKAHEAD]:
            if (rank[0], crew) != (offers[0][0][0], offers[0][2]):
                break
            try:
                draft = self._attempt(entry, crew)
            except Refused as error:
                entry.causes.insert(0, str(error))
                del entry.crews[crew]
                continue
            own = [step for step in draft.steps[len(self.draft.steps) :] if crew[0] in step.limbs]
            busy = sum(step.end - step.start for step in own)
            tried.append((draft.free[crew[0]] - self.draft.free[crew[0]] - busy, entry, draft))
            if tried[-1][0] < _PROMPT:
                break
        if tried:
            _, entry, self.draft = min(tried, key=lambda attempt: attempt[0])
            self._open = [other for other in self._open if other is not entry]
        return bool(offers)

    def _attempt(self, entry: _Open, crew: Crew) -> Draft:
        if entry.job.carry:
            return entry.trip.carry(self.draft, crew)
        if len(crew) == 2:
            return entry.trip.hand_over(self.draft, *crew)
        return entry.trip.alone(self.draft, crew[0])

    def _free(self, crew: Crew) -> float:
        return max(self.draft.free[name] for name in crew)

    def _end(self, entry: _Open, crew: Crew) -> float:
        travel = 0.0
        if (joints := entry.crews[crew]) is not None:
            stops = np.array([self.draft.poses[crew[0]], *joints])
            speed = body_of(self.draft.limbs[crew[0]]).chain.speed
            travel = float((np.abs(np.diff(stops, axis=0)) / speed).max(axis=1).sum())
        return self._free(crew) + travel + _HANDLING * len(crew)
