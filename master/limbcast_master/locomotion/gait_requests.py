"""Turns what the user wants of a walker into a plan, in the planning worker.

The worker is a separate process. Meanwhile the present plan runs on, so no gait can make a frame
message late. A new plan is made to take over at a certain step, a little in the future. If it comes
back after that step, it is put off if the robot is at rest, and else made again for a later step.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from limbcast_gaits.velocity_fitting import FittedCycle, fit_velocity
from limbcast_gaits.walker import Posture, Velocity, Walker, with_posture
from limbcast_master.locomotion import moves
from limbcast_master.locomotion.gait_loader import GaitSource, load_gait
from limbcast_master.locomotion.plan import WalkPlan
from limbcast_master.locomotion.terrain.careful_gait import fit_careful_velocity
from limbcast_master.planning.interface import Job, PlanningContext, Result
from limbcast_master.planning.operations import Operation, advance
from limbcast_master.planning.trajectory import COMMITTED_SECONDS, first_free_step, step_at
from limbcast_master.planning.worker import GAIT_TIMEOUT
from limbcast_shared.errors import LimbcastError, Refused

_TRIAL_VELOCITY = Velocity(vx=0.02)  # The velocity for checking a gait that is chosen at rest.
_DELIVERY_SECONDS = 0.005  # A new plan must be broadcast this long before it takes over.
# After a plan has come back late, the next try is allowed this multiple of the time that it took.
_TIME_RESERVE = 1.5


@dataclass(frozen=True)
class GaitRequest:
    """How the user wants the robot to walk. Without a velocity, it is to rest."""

    gait: GaitSource
    velocity: Velocity | None = None
    posture: Posture = field(default_factory=Posture)


@dataclass(frozen=True)
class PlannedWalk:
    """The answer to a gait request.

    Attributes:
        plan: The new plan, or None if the gait was only tried out and the present plan serves.
        cycle: The gait's checked cycle, in which the new plan ends.
    """

    plan: WalkPlan | None
    cycle: FittedCycle


class WalkingSituation(NamedTuple):
    """What a new plan has to start from.

    Attributes:
        walker: The legs that walk.
        plan: Their present plan, if there is one.
        is_rough: Whether the ground is rough, so that the gait has to be slowed.
        waited_steps: By how many steps plans have been put off in all, for feet to find the ground.
    """

    walker: Walker
    plan: WalkPlan | None
    is_rough: bool = False
    waited_steps: int = 0


def plan_walk(
    walker: Walker, request: GaitRequest, plan: WalkPlan | None, step: int, is_rough: bool = False
) -> PlannedWalk:
    """Plan the walk that leaves `plan` at `step`. This runs in the planning worker.

    Raises:
        Refused: The gait fails, or the robot cannot walk in the posture that is asked for.
    """
    walker = with_posture(walker, request.posture)
    fit = fit_careful_velocity if is_rough else fit_velocity
    try:
        cycle = fit(walker, load_gait(request.gait), request.velocity or _TRIAL_VELOCITY)
    except Refused as error:
        raise Refused(f"gait {request.gait.name}: {error}", **error.details) from None
    if request.velocity is None or plan is None:
        return PlannedWalk(None, cycle)
    if (posture := plan.postures.window(step, 1)).any() or any(request.posture):
        # The robot must be able to stop in this posture, too. If not, `rest` raises `Refused`.
        moves.rest(walker, WalkPlan.once(0, walker.stance[None], posture), 0)
    return PlannedWalk(moves.walk(walker, plan, step, cycle.feet), cycle)


class GaitRequestQueue:
    """The gait requests that are still to be decided.

    Only the newest is planned. The jobs of older requests end with the same result or error.
    """

    def __init__(
        self,
        context: PlanningContext,
        present: Callable[[], WalkingSituation],
        accept: Callable[[GaitRequest, PlannedWalk], Result],
        reject: Callable[[GaitRequest, LimbcastError], None],
    ) -> None:
        """Make an empty queue.

        Args:
            context: Has the time and the planning worker.
            present: Gives the situation that a plan made now would start from.
            accept: Is handed a request that has been planned, and gives its jobs' result. It may
                still refuse the request, by raising the error.
            reject: Is handed a request that has failed, after its jobs have ended.
        """
        self._context, self._present = context, present
        self._accept, self._reject = accept, reject
        self._pending: list[tuple[GaitRequest, Job]] = []
        self._operation: Operation[PlannedWalk] | None = None
        # How many pending requests, from the oldest on, get the outcome of the running operation.
        self._submitted_count = 0

    @property
    def newest(self) -> GaitRequest | None:
        """The last request that is still to be decided."""
        return self._pending[-1][0] if self._pending else None

    def add(self, request: GaitRequest) -> Job:
        """Give a job that ends once the request is decided. A repeated request shares its job."""
        if request != self.newest:
            self._pending.append((request, Job()))
        return self._pending[-1][1]

    def clear(self, cause: LimbcastError) -> None:
        """End every pending request with this error."""
        if self._operation is not None:
            self._operation.close()
        self._submitted_count = len(self._pending)
        self._end_submitted(cause)

    def step(self) -> None:
        """Decide the request that the worker has planned, and hand it the next one."""
        while self._pending:
            self._operation = self._operation or self._plan_newest()
            if (outcome := advance(self._operation)) is None:
                return
            request, _ = self._pending[self._submitted_count - 1]
            try:
                if isinstance(outcome, LimbcastError):
                    raise outcome
                self._end_submitted(self._accept(request, outcome))
            except LimbcastError as error:
                self._end_submitted(error)
                self._reject(request, error)

    def _end_submitted(self, outcome: Result | LimbcastError) -> None:
        for _, job in self._pending[: self._submitted_count]:
            job.end(outcome)
        del self._pending[: self._submitted_count]
        self._operation = None

    def _plan_newest(self) -> Operation[PlannedWalk]:
        """Plan the newest request, again and again until the plan comes back in time."""
        # `lead_time` is how much later (s) than usual the new plan is to take over.
        context, lead_time = self._context, 0.0
        while True:
            yield from context.worker.wait_for_turn()
            self._submitted_count = len(self._pending)
            (request, _), (walker, plan, is_rough, waited) = self._pending[-1], self._present()
            submitted_at, step = context.now, first_free_step(context.now + lead_time)
            walk = yield from context.worker.run_now(
                partial(plan_walk, walker, request, plan, step, is_rough),
                GAIT_TIMEOUT,
                f"gait {request.gait.name} hangs: no cycle after {GAIT_TIMEOUT:.0f} s",
            )
            if self._present().walker is not walker:
                continue  # An arm has shifted the centre of mass meanwhile.
            if self._present().is_rough != is_rough:
                continue
            if walk.plan is not None and (pause := self._present().waited_steps - waited):
                # The present plan has been put off meanwhile, so the new one must be too.
                walk, step = replace(walk, plan=walk.plan.delayed(pause)), step + pause
            steps_late = step_at(context.now + _DELIVERY_SECONDS) + 1 - step
            if plan is None or walk.plan is None or steps_late <= 0:
                return walk
            if plan.rests_from(step):
                return replace(walk, plan=walk.plan.delayed(steps_late))
            # The feet have moved on, so the plan has to be made anew for a later step.
            lead_time = max(_TIME_RESERVE * (context.now - submitted_at) - COMMITTED_SECONDS, 0)
