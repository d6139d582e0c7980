"""What the user wants of a walker, and turning that into a plan in the planning process."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from limbcast_gaits.velocity_fitting import Fitted, fit
from limbcast_gaits.walker import Posture, Velocity, Walker, posed
from limbcast_master.locomotion import moves
from limbcast_master.locomotion.gait_loader import GaitSource
from limbcast_master.locomotion.plan import Plan
from limbcast_master.planning.jobs import Job
from limbcast_master.planning.trajectory import COMMITTED, first_free_step, step_at
from limbcast_master.planning.worker import PATIENCE, Worker
from limbcast_shared.errors import LimbcastError, Refused

_PROBE = Velocity(vx=0.02)  # A gait chosen at rest is tried out at this velocity.
_DELIVERY = 0.005  # A new plan must be out this long before the step at which it takes over.


@dataclass(frozen=True)
class Wish:
    gait: GaitSource
    velocity: Velocity | None = None
    posture: Posture = field(default_factory=Posture)


@dataclass(frozen=True)
class Granted:
    plan: Plan | None
    """None if the present plan serves."""
    fitted: Fitted | None


def grant(walker: Walker, wish: Wish, plan: Plan | None, step: int) -> Granted:
    """Runs in the planning process. With no velocity, it only tries the gait out."""
    walker = posed(walker, wish.posture)
    try:
        fitted = fit(walker, wish.gait.load(), wish.velocity or _PROBE)
    except Refused as error:
        raise Refused(f"gait {wish.gait.name}: {error}") from None
    if wish.velocity is None or plan is None:
        return Granted(None, None)
    if (posture := plan.postures.window(step, 1)).any() or any(wish.posture):
        # The robot must be able to stop in this posture, too.
        moves.rest(walker, Plan.once(0, walker.stance[None], posture), 0)
    return Granted(moves.walk(walker, plan, step, fitted.feet), fitted)


@dataclass
class _Order:
    wish: Wish
    jobs: list[Job]
    lead: float = 0.0
    """Extra seconds for the planning to take."""
    submitted: float = 0.0
    step: int = 0
    from_rest: bool = False
    void: bool = False


class WishQueue:
    """Has the worker plan the newest wish, while the present plan runs on."""

    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._running: _Order | None = None
        self._waiting: _Order | None = None

    @property
    def newest(self) -> Wish | None:
        """The last wish that is still to be decided."""
        orders = [o for o in (self._waiting, self._running) if o is not None and not o.void]
        return orders[0].wish if orders else None

    def add(self, wish: Wish) -> Job:
        """A wish that is still waiting is overtaken, and shares the newcomer's fate."""
        job = Job()
        self._waiting = _Order(wish, [*(self._waiting.jobs if self._waiting else []), job])
        return job

    def clear(self, cause: LimbcastError) -> None:
        for order in filter(None, (self._running, self._waiting)):
            order.void = True
            for job in order.jobs:
                job.end(cause)
        self._waiting = None

    def step(
        self,
        now: float,
        walker: Walker,
        plan: Callable[[], Plan | None],
        decide: Callable[[Wish, Granted | LimbcastError, list[Job], float], None],
    ) -> None:
        """Hand a finished order to `decide`, and start the next one from `plan()`."""
        self._collect(now, decide)
        if self._running is None and self._waiting is not None and self._worker.ready:
            order = self._running = self._waiting
            self._waiting = None
            order.submitted, order.step = now, first_free_step(now + order.lead)
            present = plan()
            order.from_rest = present is not None and present.rests_from(order.step)
            self._worker.submit(partial(grant, walker, order.wish, present, order.step))
            self._collect(now, decide)

    def _collect(
        self, now: float, decide: Callable[[Wish, Granted | LimbcastError, list[Job], float], None]
    ) -> None:
        if (order := self._running) is None:
            return
        outcome, elapsed = self._worker.poll(), now - order.submitted
        if outcome is None:
            if elapsed < PATIENCE:
                return
            self._worker.abandon()
            outcome = Refused(f"gait {order.wish.gait.name} hangs: no cycle after {PATIENCE:.0f} s")
        self._running = None
        if order.void:
            return
        missed = step_at(now + _DELIVERY) + 1 - order.step
        if isinstance(outcome, Granted) and outcome.plan and missed > 0:
            if not order.from_rest:
                # The feet have moved on. Plan again, or plan what came since, for a later step.
                newer, lead = self._waiting or _Order(order.wish, []), 1.5 * elapsed - COMMITTED
                self._waiting = _Order(newer.wish, order.jobs + newer.jobs, max(lead, 0))
                return
            outcome = Granted(outcome.plan.later(missed), outcome.fitted)
        decide(order.wish, outcome, order.jobs, now)
