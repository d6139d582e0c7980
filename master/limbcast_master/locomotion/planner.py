"""The walking planner: commands in, timed foot points out."""

import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from limbcast_gaits.algorithms.periodic import default_pattern
from limbcast_gaits.cycle import STEP
from limbcast_gaits.velocity_fitting import Fitted
from limbcast_gaits.walker import Posture, Velocity, Walker, posed
from limbcast_master.estimation.limb_registry import LimbRegistry
from limbcast_master.locomotion import command_arguments as arguments
from limbcast_master.locomotion import moves
from limbcast_master.locomotion.broadcast import joint_runs, point_runs
from limbcast_master.locomotion.gait_loader import find_gait
from limbcast_master.locomotion.gait_requests import Granted, Wish, WishQueue
from limbcast_master.locomotion.joint_approach import Approach
from limbcast_master.locomotion.legs import Legs
from limbcast_master.locomotion.plan import Plan
from limbcast_master.locomotion.replay import Rehearsal
from limbcast_master.planning.interface import Handler, Request
from limbcast_master.planning.jobs import Job, Result
from limbcast_master.planning.trajectory import PLANNED_STEPS, first_free_step, step_at
from limbcast_master.planning.worker import Worker
from limbcast_master.supervisor.ownership import LEASE
from limbcast_shared.errors import Fault, LimbcastError, Refused
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.protocol.messages import Segment
from limbcast_shared.transforms import Array

log = logging.getLogger(__name__)

_STILL = 1e-5  # Below this, in m/s and rad/s, a velocity is a stop.
_ON_ITS_FEET = ("standing", "walking", "replaying", "stopping", "holding")


class WalkingPlanner:
    """Its states, each of the moving ones leading to the one after the arrow:

    idle (no plan, maybe limp), rising → standing, walking, stopping → standing,
    replaying → standing, lowering → sitting, halting → holding (no plan, but on its feet).
    """

    def __init__(
        self, robot: RobotModel, registry: LimbRegistry, worker: Worker, folder: Path
    ) -> None:
        self._legs = Legs(robot, registry)
        self._folder = folder
        self._wishes, self._rehearsal = WishQueue(worker), Rehearsal()
        self._wish = Wish(find_gait(default_pattern(self._walker), folder))
        self._gait_when_whole = self._wish.gait
        self._state = "idle"
        self._halted_state = "idle"
        self._plan: Plan | None = None
        self._approach: Approach | None = None
        self._rose_from_feet = False
        self._leaning = False  # The plan is a `pose` that has yet to arrive.
        self._fitted: Fitted | None = None
        self._arrivals: list[Job] = []
        self._driver: tuple[str, float] | None = None  # Who holds the velocity, and since when.
        self._notice: str | None = None
        self.revision = 0
        self.handlers: Mapping[str, Handler] = {
            "stand": Handler(self._stand),
            "sit": Handler(self._sit),
            "drive": Handler(self._drive),
            "hold": Handler(self._hold),
            "gait": Handler(self._use_gait),
            "pose": Handler(self._pose),
            "rehearse": Handler(lambda request: self._rehearsal.add(request, self._walker)),
            "replay": Handler(self._replay),
        }

    @property
    def _walker(self) -> Walker:
        return self._legs.walker

    @property
    def limbs(self) -> list[str]:
        return self._walker.names

    @property
    def excused_limbs(self) -> list[str]:
        return self._legs.without

    @property
    def engaged(self) -> bool:
        return self._plan is not None

    def step(self, now: float) -> str | None:
        if self._driver and now - self._driver[1] > LEASE:
            self._stop_because("the client that was driving went quiet", now)
        if self._state != "rising":
            self._wishes.step(now, self._walker, lambda: self._plan, self._decide)
        try:
            if self._approach and self._approach.waiting_since is not None:
                self._wait_for_torque(self._approach, self._approach.waiting_since, now)
            elif self._approach and step_at(now) >= self._approach.joints.end:
                self._approach = None
                self.revision += 1
            if self._plan and self._approach is None and self._plan.rests_from(step_at(now)):
                self._arrive(self._plan, now)
        except Fault as failure:
            return str(failure)
        return None

    def runs(self, now: float) -> Mapping[str, Segment]:
        assert self._plan is not None
        tracks = [([name], tuck) for name, tuck in self._legs.tucks.items()]
        runs: dict[str, Segment] = {}
        if self._approach is None:
            runs = point_runs(self._walker, self._plan, now)
        else:
            tracks.append((self._walker.names, self._approach.joints))
        is_waiting = self._approach is not None and self._approach.waiting_since is not None
        for names, track in tracks:
            runs |= joint_runs(names, track.held_at_start() if is_waiting else track, now)
        return runs

    def orders(self, now: float) -> Mapping[str, Result]:
        return {}

    def postures(self, now: float) -> Array | None:
        return self._plan.postures.window(step_at(now), PLANNED_STEPS + 1) if self._plan else None

    def stop(self, now: float, cause: str | None = None) -> Job:
        """The planned stop. It is made right here, so it never waits for a gait."""
        overruled = Refused(cause or "overruled by `stop`")
        if cause:
            self._notice = f"stopped: {cause}"
        if self._state in ("rising", "lowering"):
            self._drop_wishes(overruled)
            self._end_arrivals(overruled)
            self.halt(now)
        elif self._leaning:
            self._end_arrivals(overruled)
            self._come_to_rest(now)
        self._end_walk(now, overruled)
        return self._arrival()

    def halt(self, now: float) -> None:
        if self._approach:  # It is slow enough to end where it is.
            self.let_go(limp=False)
        if self._plan is None or self._state == "halting":
            return
        self._drop_wishes(Fault("the robot was halted"))
        self._halted_state = self._state_without_plan()
        self._adopt(moves.halt(self._walker, self._plan, first_free_step(now)), "halting", now)

    def let_go(self, *, limp: bool) -> None:
        self._drop_wishes(Fault("the robot was halted"))
        self._state = "idle" if limp else self._state_without_plan()
        self._plan = self._approach = None
        self._leaning = False
        self._wish = replace(self._wish, posture=Posture())
        self.revision += 1

    def resume(self, request: Request, *, latched: bool) -> Result:
        without = self._legs.names(request.parse(arguments.Resume).without)
        if latched and not without:  # Taking a leg back means stepping, which nobody asked for.
            without = self._legs.without
        walker = self._legs.arranged(without, request.now)
        changed = without != self._legs.without
        if changed:
            if self._state not in ("idle", "holding", "standing", "sitting"):
                raise Refused(f"the robot is {self._state}: `stop` it before changing its legs")
            self.let_go(limp=False)
            if not self._legs.without:
                self._gait_when_whole = self._wish.gait
            # One leg at a time is the only gait that any set of legs may be stable in.
            self._wish = Wish(find_gait("wave", self._folder) if without else self._gait_when_whole)
        if changed or not self.engaged:
            self._legs.walker, self._legs.without = walker, without
        return {"stand": changed and self._state == "holding"}

    def status(self, now: float) -> Result:
        blending = self._state == "walking" and self._plan and step_at(now) < self._plan.end
        return {
            "state": self._state,
            "gait": self._wish.gait.name,
            "velocity": list(self._fitted.velocity if self._fitted else Velocity()),
            "period": len(self._fitted.feet) * STEP if self._fitted else None,
            "blending": bool(blending),
            "pose": list(self._wish.posture),
            "without": self._legs.without,
            "notice": self._notice,
        }

    # Commands

    def _stand(self, request: Request) -> Job:
        if self._plan is None:
            self._get_up(request.now)
        elif self._state in ("sitting", "lowering", "halting"):
            step = self._next_step(request.now)
            self._adopt(moves.rest(self._walker, self._plan, step), "rising", request.now)
        else:
            self._end_walk(request.now, Refused("overruled by `stand`"))
        return self._arrival()

    def _sit(self, request: Request) -> Job:
        if self._state not in ("sitting", "lowering"):
            if self._plan is None:
                self._get_up(request.now, stay_down=True)
            assert self._plan is not None
            step = self._next_step(request.now)
            plan = moves.sit(self._walker, self._plan, step)
            self._drop_wishes(Refused("overruled by `sit`"))
            self._wish = replace(self._wish, posture=Posture())
            self._adopt(plan, "lowering", request.now)
        return self._arrival()

    def _drive(self, request: Request) -> Job | Result:
        velocity = Velocity(**request.parse(arguments.Drive).model_dump())
        if self._driver and self._driver[0] != request.client:
            raise Refused("another client is driving: `stop` the robot first")
        if self._state != "holding" and (not self._driver or self._state == "replaying"):
            self._require_feet()
        if max(map(abs, velocity)) < _STILL:
            if self._driver:
                self.stop(request.now)
            return {"velocity": list(Velocity())}
        if self._state == "holding":
            self._get_up(request.now)
        self._driver = request.client, request.now
        return self._wishes.add(replace(self._wishes.newest or self._wish, velocity=velocity))

    def _hold(self, request: Request) -> Result:
        """Extends a velocity's life, but never brings one back."""
        if not self._driver or self._driver[0] != request.client:
            raise Refused(self._notice or "the robot was stopped")
        self._driver = request.client, request.now
        return {}

    def _use_gait(self, request: Request) -> Job:
        wanted = request.parse(arguments.UseGait)
        gait = find_gait(wanted.name, self._folder, wanted.hint)
        return self._wishes.add(replace(self._wishes.newest or self._wish, gait=gait))

    def _pose(self, request: Request) -> Job:
        posture = Posture(**request.parse(arguments.Pose).model_dump())
        self._require_feet()
        if self._driver:
            return self._wishes.add(replace(self._wishes.newest or self._wish, posture=posture))
        assert self._plan is not None
        step = first_free_step(request.now)
        plan = moves.rest(posed(self._walker, posture), self._plan, step)
        self._wish = replace(self._wish, posture=posture)
        self._adopt(plan, self._state, request.now)
        self._leaning = True
        return self._arrival()

    def _replay(self, request: Request) -> Job:
        """Its sender holds it, like a velocity."""
        if self._plan is None or self._state != "standing" or self._driver:
            raise Refused(f"the robot is {self._state}: run `stand` first")
        plan = self._rehearsal.plan(request, self._walker, self._plan, first_free_step(request.now))
        self._wish, self._notice = replace(self._wish, posture=Posture()), None
        self._adopt(plan, "replaying", request.now)
        self._driver = request.client, request.now
        return self._arrival()

    # Changes of plan

    def _stop_because(self, cause: str, now: float) -> None:
        log.warning("stopping: %s", cause)
        self.stop(now, cause)

    def _end_walk(self, now: float, overruled: Refused) -> None:
        if self._driver or self._state == "walking":
            self._drop_wishes(overruled)
        if self._state in ("walking", "replaying"):
            self._come_to_rest(now)

    def _come_to_rest(self, now: float) -> None:
        """Brake, and step back to the stance. Only after a replay is the body levelled."""
        assert self._plan is not None
        step = first_free_step(now)
        if self._state != "replaying":
            self._wish = replace(self._wish, posture=self._plan.posture_after_braking(step))
        try:
            plan = moves.rest(posed(self._walker, self._wish.posture), self._plan, step)
        except Refused:  # The feet stay where they land.
            plan = moves.halt(self._walker, self._plan, step)
        self._adopt(plan, "stopping", now)

    def _wait_for_torque(self, approach: Approach, since: float, now: float) -> None:
        """Put the whole plan off until every leg is under torque, so that none drags another."""
        assert self._plan is not None
        delay = max(first_free_step(now) - approach.last_still_step, 0)
        self._approach, self._plan = approach.later(delay), self._plan.later(delay)
        self._legs.tucks = {name: tuck.later(delay) for name, tuck in self._legs.tucks.items()}
        if self._legs.all_follow(since, now):
            self._approach = replace(self._approach, waiting_since=None)
            self.revision += 1

    def _next_step(self, now: float) -> int:
        """Where a new move can begin: getting up, sitting down and halting are finished first."""
        assert self._plan is not None
        if self._state in ("rising", "lowering", "halting"):
            return max(first_free_step(now), self._plan.end)
        return first_free_step(now)

    def _require_feet(self) -> None:
        if self._state not in ("standing", "walking", "stopping"):
            raise Refused(f"the robot is {self._state}: run `stand` first")

    def _get_up(self, now: float, *, stay_down: bool = False) -> None:
        step = first_free_step(now)
        self._approach, self._plan = self._legs.get_up(now, step, stay_down=stay_down)
        self._rose_from_feet = self._state == "holding" and not stay_down
        self._state, self._notice = "rising", None
        self.revision += 1

    def _decide(
        self, wish: Wish, outcome: Granted | LimbcastError, jobs: list[Job], now: float
    ) -> None:
        if isinstance(outcome, LimbcastError):
            for job in jobs:
                job.end(outcome)
            # A refused gait or posture leaves the walk as it was. A refused velocity ends it.
            if wish.velocity != self._wish.velocity:
                self._stop_because(str(outcome), now)
            return
        self._wish = wish if outcome.plan else replace(self._wish, gait=wish.gait)
        if outcome.plan and outcome.fitted:
            self._fitted, self._notice = outcome.fitted, _slowed(outcome.fitted)
            self._adopt(outcome.plan, "walking", now)
        for job in jobs:
            job.end({key: self.status(now)[key] for key in ("gait", "velocity", "notice")})

    def _adopt(self, plan: Plan, state: str, now: float) -> None:
        assert self._plan is not None
        if state != self._state:
            self._end_arrivals(Refused(f"overruled: the robot is {state} instead"))
        self._plan, self._state = plan.after(self._plan, step_at(now)), state
        self._leaning = False
        self.revision += 1

    def _arrival(self) -> Job:
        """A job that ends when the present move does."""
        job = Job()
        self._arrivals = [*(other for other in self._arrivals if not other.done), job]
        if self._plan is None:
            self._end_arrivals({})
        return job

    def _arrive(self, plan: Plan, now: float) -> None:
        """The plan has come to rest. Its move is done once the legs are measured there."""
        has_moved = self._leaning or self._state not in ("standing", "sitting")
        if self._state == "halting":
            self.let_go(limp=False)
        elif has_moved and not self._legs.have_arrived(plan, now):
            return
        self._leaning = self._rose_from_feet = False
        if self._state == "replaying":
            self._state, self._driver = "standing", None
        self._state = {"rising": "standing", "stopping": "standing", "lowering": "sitting"}.get(
            self._state, self._state
        )
        self._end_arrivals({})

    def _end_arrivals(self, outcome: Result | LimbcastError) -> None:
        for job in self._arrivals:
            job.end(outcome)
        self._arrivals = []

    def _drop_wishes(self, cause: LimbcastError) -> None:
        self._wishes.clear(cause)
        self._wish = replace(self._wish, velocity=None)
        self._driver = self._fitted = None

    def _state_without_plan(self) -> str:
        if self._state == "halting":
            return self._halted_state
        is_on_feet = self._state in _ON_ITS_FEET or (
            self._state == "rising" and self._rose_from_feet
        )
        return "holding" if is_on_feet else "idle"


def _slowed(fitted: Fitted) -> str | None:
    if fitted.limit is None:
        return None
    vx, vy, turn = fitted.velocity
    speeds = (
        f"vx {vx * 1000:z.0f} mm/s, vy {vy * 1000:z.0f} mm/s, turn {math.degrees(turn):z.1f}°/s"
    )
    return f"slowed to {speeds}: {fitted.limit}"
