"""Plans a task: which arm does which job, and in what order.

Jobs are assigned greedily. When an arm becomes free, it takes the job that would cost the other
arms the most time. A team is the one or two arms that do a job together.

1. For each pick, list the teams that can reach the object and its destination.
2. Each pick makes a bid, which names the team that is estimated to finish it first.
3. Plan the best few bids in full, and keep the one in which the arm waits least. A team whose plan
   is refused is no longer considered for that pick.
4. Repeat from 2 until no pick has a team left.
5. Repeat from 1 with the picks that are left, since the scene has changed. So a stack is taken
   apart from its top, and built from its bottom.

This module keeps no state between calls, so it can run in the planning worker's process.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice, pairwise, permutations, takewhile
from typing import NamedTuple

import numpy as np

from limbcast_master.manipulation.move_planning import plan_moves
from limbcast_master.tasks.grasp_poses import find_grasps
from limbcast_master.tasks.pick_and_place import add_back_off, add_pick_and_place, grasps_for_job
from limbcast_master.tasks.place_poses import find_place_poses
from limbcast_master.tasks.plan import Action, TaskPlan
from limbcast_master.tasks.schedule_builder import ScheduleBuilder
from limbcast_master.tasks.support import objects_on
from limbcast_master.tasks.two_arm_jobs import add_carry, add_hand_over, can_hand_over
from limbcast_shared.collision.limb_shape import shape_of
from limbcast_shared.collision.shapes import Obstacle
from limbcast_shared.collision.surroundings import Surroundings
from limbcast_shared.collision.swept_volume import HeldObject
from limbcast_shared.errors import Refused, Unreachable
from limbcast_shared.model.robot import Limb, RobotModel
from limbcast_shared.model.task import MoveJob, PickJob, TaskSpec
from limbcast_shared.transforms import Array

Team = tuple[str, ...]
"""The names of the arms for one job: one arm, a giver and a receiver, or two that carry."""

_HANDLING_SECONDS = 2.5  # What a job costs each of its arms, roughly, besides the travel.
_LOOKAHEAD = 3  # How many jobs are planned on trial for an arm, to find one without waiting.
_MAX_ESTIMATED_GRASPS = 8  # How many grasps are tried to see if an arm reaches a place.
_NEGLIGIBLE_WAIT = 0.2  # Seconds of waiting that are not worth trying another job.
_MAX_REACH_REASONS = 2  # If no arm reaches an object, only this many of the nearest say why.


def plan_task(
    robot: RobotModel,
    joints: Mapping[str, Array],
    held: Mapping[str, HeldObject],
    task: TaskSpec,
    outcomes: Mapping[int, bool] | None = None,
    legs: Sequence[Obstacle] = (),
) -> TaskPlan:
    """Plan the jobs of a task. A pick that no arm can do is left out, with the reason.

    Args:
        robot: The robot whose arms do the task.
        joints: Each arm's joint positions at the start.
        held: What the arms hold at the start, by their names. A job whose object is held already
            only delivers it.
        task: The task, with its names as `TaskSpec.for_robot` gives them.
        outcomes: The jobs that have ended, by their indices, and whether each is done.
        legs: A walker's legs, which its arms must keep clear of.

    Raises:
        Refused: One of the task's moves cannot be made.
    """
    schedule, outcomes = ScheduleBuilder(robot, joints, held, task.scene, legs), outcomes or {}
    # A task of moves alone starts where the user has put the arms, even at an object.
    has_picks = any(isinstance(job, PickJob) for job in task.jobs)
    for name, arm in schedule.arms.items():
        if has_picks and arm.tool and name not in held:
            add_back_off(schedule, arm)
    scheduler = _Scheduler(schedule)
    # The picks between two moves may be done in any order.
    for index, job in enumerate(task.jobs):
        if index in outcomes:
            if isinstance(job, PickJob) and not outcomes[index]:
                scheduler.schedule.unsettled.add(job.pick)
            continue
        if isinstance(job, PickJob):
            scheduler.pending.append(_PendingPick(index, job))
            continue
        scheduler.schedule_picks()
        try:
            _add_move(scheduler.schedule, index, job)
        except Refused as error:
            raise error.with_context(f"job {index + 1}") from None
    scheduler.schedule_picks()
    return TaskPlan(scheduler.schedule.steps, scheduler.refusals)


def _add_move(schedule: ScheduleBuilder, index: int, job: MoveJob) -> None:
    """Add a move job. It starts after all earlier jobs, and ends before any later one starts."""
    moves = []
    for name, goal in job.move.items():
        arm, held = schedule.arms[name], schedule.held.get(name)
        obstacles = tuple(schedule.obstacles(arm, ignoring=held.name if held else None))
        surroundings = Surroundings(arm, schedule.body, obstacles, held)
        moves.append((surroundings, schedule.joints[name], goal))
    motions = plan_moves(moves)
    trajectories = {name: motion.joints for name, motion in motions.items()}
    for name, trajectory in trajectories.items():
        schedule.check_clear(schedule.arms[name], trajectory, is_landing=False)
    schedule.job = index
    schedule.add_barrier()
    schedule.add_motion(Action.MOVE, trajectories)
    schedule.add_barrier()


@dataclass(eq=False)
class _PendingPick:
    """A job that has no steps in the plan yet.

    Attributes:
        teams: The teams that are still to be tried. A single arm maps to its likely joint positions
            for the grip and the release, from which its travel is estimated. A pair of arms maps to
            an empty list.
        reasons: Why the teams that were ruled out cannot do it.
        index: The job's index in the task.
    """

    index: int
    job: PickJob
    teams: dict[Team, list[Array]] = field(default_factory=dict)
    reasons: list[str] = field(default_factory=list)


class _Bid(NamedTuple):
    """A pick with the team that would end it first. Bids sort by their fields, the best first."""

    keeps_object: bool
    """An arm that keeps its object can do nothing more, so such jobs come last."""
    free_at: float
    """When (s) the team has done its earlier steps."""
    lead: float
    """This team's finish time minus the next best team's (s), or −∞ if there is no other team.

    The more negative it is, the more time is lost if this team does not get the job.
    """
    job_index: int
    pick: _PendingPick
    team: Team


class _Scheduler:
    """Adds the `pending` picks to a schedule, one at a time."""

    def __init__(self, schedule: ScheduleBuilder) -> None:
        self.schedule = schedule
        self.pending: list[_PendingPick] = []
        self.refusals: dict[int, str] = {}

    def schedule_picks(self) -> None:
        """Add all pending picks that can be done, and note for the others why not."""
        # One job may take away what lies on another's object or in its way, or bring what that
        # object is to rest on. So the jobs that are left get another round, for as long as a round
        # achieves anything.
        self.schedule.unsettled |= {pick.job.pick for pick in self.pending}
        left_before = math.inf
        while 0 < len(self.pending) < left_before:
            left_before = len(self.pending)
            for pick in self.pending:
                self._find_teams(pick)
            while bids := [self._bid(pick) for pick in self.pending if pick.teams]:
                self._try_bids(sorted(bids))
        self.refusals |= {p.index: "; ".join(dict.fromkeys(p.reasons)) for p in self.pending}
        self.pending = []

    def _find_teams(self, pick: _PendingPick) -> None:
        """Find who might do a job. Two arms are considered only if asked for, or if needed."""
        job, arms, objects = pick.job, self.schedule.arms, self.schedule.objects
        holder = self.schedule.holder_of(job.pick)
        pick.reasons, pick.teams = [], {}
        if holder is None and job.pick not in objects:
            pick.reasons = ["it is no longer in the scene"]
        elif holder is None and (above := objects_on(objects[job.pick], objects.values())):
            pick.reasons = [f"{above[0]} lies on it, and has not been taken off"]
        elif job.carry:
            pick.teams = {job.carry: []}
        elif job.hand_to and job.hand_to != holder:
            givers = self._pickers(job)
            pick.teams = {(giver, job.hand_to): [] for giver in givers}
            if not givers:
                pick.reasons = [f"there is no other arm to hand it to {job.hand_to}"]
        else:
            for name in self._pickers(job):
                try:
                    # The key is a team of one arm.
                    pick.teams[name,] = self._likely_joints(job, arms[name])
                except Refused as error:
                    pick.reasons = [*pick.reasons, str(error)][:_MAX_REACH_REASONS]
            # If no single arm can do the job and the user has named none, try hand-overs.
            if not (pick.teams or job.limb or job.hand_to):
                for giver, receiver in permutations(arms.values(), 2):
                    if can_hand_over(self.schedule, job, giver, receiver):
                        pick.teams[giver.name, receiver.name] = []

    def _pickers(self, job: PickJob) -> list[str]:
        """Name the arms that may be the first to hold a job's object, the nearest first."""
        if name := self.schedule.holder_of(job.pick) or job.limb:
            return [name]
        arms, centre = self.schedule.arms, self.schedule.objects[job.pick].centre
        names = [name for name in arms if name != job.hand_to]
        return sorted(names, key=lambda n: math.dist(centre, shape_of(arms[n]).workspace_centre))

    def _likely_joints(self, job: PickJob, arm: Limb) -> list[Array]:
        """Give an arm's joint positions for the grip and the release, without planning a route."""
        if job.pick in self.schedule.objects:
            grasps = find_grasps(arm, self.schedule.objects[job.pick], np.array(arm.rest_joints))
        else:
            grasps = grasps_for_job(self.schedule, job, arm)
        if job.keeps_object:
            return [next(grasps).joints]
        # A box that is to stand keeps the tool's tilt, so another grasp may reach farther.
        refusals = []
        for grasp in islice(grasps, _MAX_ESTIMATED_GRASPS if job.sets_down else 1):
            try:
                return [grasp.joints, next(find_place_poses(self.schedule, job, grasp)).joints]
            except Unreachable as error:
                refusals.append(error)
        raise refusals[0]

    def _bid(self, pick: _PendingPick) -> _Bid:
        (end, team), *others = sorted((self._estimate_end(pick, team), team) for team in pick.teams)
        lead = end - others[0][0] if others else -math.inf
        return _Bid(pick.job.keeps_object, self._free_at(team), lead, pick.index, pick, team)

    def _estimate_end(self, pick: _PendingPick, team: Team) -> float:
        """Estimate when (s) a team would finish a pick, with its joints at full speed."""
        speed = shape_of(self.schedule.arms[team[0]]).chain.speed
        waypoints = [self.schedule.joints[team[0]], *pick.teams[team]]
        travel = sum(
            float((np.abs(end - start) / speed).max()) for start, end in pairwise(waypoints)
        )
        return self._free_at(team) + travel + _HANDLING_SECONDS * len(team)

    def _free_at(self, team: Team) -> float:
        return max(self.schedule.free_at[name] for name in team)

    def _try_bids(self, bids: list[_Bid]) -> None:
        """Plan the first few jobs of the best bid's team, and keep the one with the least waiting.

        If a job cannot be planned for the team, the team is removed from that job's candidates.
        """
        kind, attempts = (bids[0].keeps_object, bids[0].team), []
        for bid in takewhile(lambda bid: (bid.keeps_object, bid.team) == kind, bids[:_LOOKAHEAD]):
            try:
                schedule = self._with_job(bid.pick, bid.team)
            except Refused as error:
                bid.pick.reasons.insert(0, str(error))
                del bid.pick.teams[bid.team]
                continue
            wait = self._waiting_time(schedule, bid.team[0])
            attempts.append((wait, bid.pick, schedule))
            if wait < _NEGLIGIBLE_WAIT:
                break
        if attempts:
            _, pick, self.schedule = min(attempts, key=lambda attempt: attempt[0])
            self.pending.remove(pick)

    def _with_job(self, pick: _PendingPick, team: Team) -> ScheduleBuilder:
        """Give a copy of the schedule in which the team does the job, or raise `Refused`."""
        schedule, arms = self.schedule.copy(), [self.schedule.arms[name] for name in team]
        schedule.job = pick.index
        if pick.job.carry:
            add_carry(schedule, pick.job, *arms)
        elif len(team) == 2:
            add_hand_over(schedule, pick.job, *arms)
        else:
            add_pick_and_place(schedule, pick.job, *arms)
        schedule.unsettled.discard(pick.job.pick)
        return schedule

    def _waiting_time(self, extended: ScheduleBuilder, name: str) -> float:
        """Give how long (s) an arm is idle during the steps that `extended` has added."""
        added = [step for step in extended.steps[len(self.schedule.steps) :] if name in step.limbs]
        busy = sum(step.end - step.start for step in added)
        return extended.free_at[name] - self.schedule.free_at[name] - busy
