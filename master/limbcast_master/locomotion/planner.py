"""The planner of the legs. It answers a walker's commands by choosing the next plan.

The plans themselves come from `moves.py` and `gait_requests.py`, and `executor.py` plays them.
Standing up, sitting down and stopping are planned at once. Whatever needs a gait (`drive`, `gait`,
and `pose` in a walk) becomes a `GaitRequest`, which the planning worker accepts or rejects later.

A walk belongs to one client, which holds a *lease* on it. The client renews the lease with `drive`
or `hold`, and the robot stops if neither comes for `LEASE` seconds.
"""

import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from limbcast_gaits.algorithms.periodic import default_pattern
from limbcast_gaits.body_path import on_ground
from limbcast_gaits.cycle import STEP
from limbcast_gaits.velocity_fitting import FittedCycle
from limbcast_gaits.walker import Posture, Velocity, Walker, joints_of, with_posture
from limbcast_master.locomotion import command_arguments as arguments
from limbcast_master.locomotion import moves
from limbcast_master.locomotion.executor import PlanExecutor
from limbcast_master.locomotion.executor import WalkingState as State
from limbcast_master.locomotion.gait_loader import find_gait
from limbcast_master.locomotion.gait_requests import (
    GaitRequest,
    GaitRequestQueue,
    PlannedWalk,
    WalkingSituation,
)
from limbcast_master.locomotion.leg_lifting import raised_feet
from limbcast_master.locomotion.leg_selection import LegSelection
from limbcast_master.locomotion.plan import WalkPlan
from limbcast_master.locomotion.replay import Rehearsal
from limbcast_master.planning.interface import (
    LEASE,
    FrameContent,
    Handler,
    Job,
    PlanningContext,
    Request,
    Result,
)
from limbcast_master.planning.trajectory import PLANNED_STEPS, first_free_step, step_at
from limbcast_shared.errors import Fault, LimbcastError, Refused
from limbcast_shared.transforms import Array

log = logging.getLogger(__name__)

_ZERO_VELOCITY = 1e-5  # Below this, in m/s and rad/s, a velocity is a stop.


@dataclass
class _Lease:
    """A client's hold on a walk or a replay, which ends when the client goes quiet.

    Attributes:
        client: The client's name.
        granted_at: The master's time (s) of the client's last `drive`, or of its `replay`.
        renewed_at: The time of that command, or of a later `hold`.
        timeout: The seconds within which the client has promised its next `drive`.
        awaited_job: The job of that `drive`, if the client waits for it.
    """

    client: str
    granted_at: float
    renewed_at: float
    timeout: float = math.inf
    awaited_job: Job | None = None


class WalkingPlanner:
    """Serves the limbs whose role is `LEG`. `Planner` describes the methods that it shares.

    Attributes:
        check_plan: Raises `Refused` for a new plan that an arm is in the way of.
    """

    def __init__(
        self, context: PlanningContext, gaits_folder: Path, stop_robot: Callable[[Refused], Job]
    ) -> None:
        """Make a planner whose legs are idle.

        Args:
            context: What the supervisor shares with its planners.
            gaits_folder: The only folder from which gait files may be loaded.
            stop_robot: Stops the limbs of every planner, when a client has gone.
        """
        self._context, self._gaits_folder, self._stop_robot = context, gaits_folder, stop_robot
        self.check_plan: Callable[[Walker, WalkPlan], None] = lambda walker, plan: None
        self._legs = legs = LegSelection(context)
        self._executor = PlanExecutor(context, legs)
        self._queue = GaitRequestQueue(
            context, self._situation, self._accept_request, self._reject_request
        )
        self._was_rough = False  # Whether the ground was rough at the last step.
        # The gait, velocity and posture that are in force.
        self._accepted = GaitRequest(find_gait(default_pattern(legs.walker), gaits_folder))
        self._gait_on_all_legs = self._accepted.gait  # It is restored when no leg is left out.
        self._cycle: FittedCycle | None = None  # The gait's cycle, while the robot walks.
        self._lease: _Lease | None = None
        self._timed_out_client: str | None = None  # The last walk ended by this client's timeout.
        self._notice: Refused | None = None  # Why the robot has stopped, or is slower than asked.
        self._rehearsal = Rehearsal()
        self.handlers: Mapping[str, Handler] = {
            "stand": Handler(self._stand),
            "sit": Handler(self._sit),
            "drive": Handler(self._drive),
            "hold": Handler(self._hold),
            "gait": Handler(self._use_gait),
            "pose": Handler(self._pose),
            "rehearse": Handler(lambda request: self._rehearsal.add(request, legs.walker)),
            "replay": Handler(self._replay),
        }

    @property
    def engaged_limbs(self) -> list[str]:
        return self._executor.engaged_limbs

    @property
    def unmonitored_limbs(self) -> list[str]:
        return self._legs.left_out

    @property
    def selection(self) -> LegSelection:
        """Which legs carry the robot."""
        return self._legs

    @property
    def plan(self) -> WalkPlan | None:
        """Their present plan, if they are engaged."""
        return self._executor.plan if self._executor.has_plan else None

    @property
    def _state(self) -> State:
        return self._executor.state

    def step(self) -> Fault | None:
        self._context.estimator.update(self._context.now, self._executor.activity())
        self._watch_lease()
        self._watch_ground()
        if self._state is not State.RISING:
            self._queue.step()
        try:
            if not self._executor.advance():
                return None
        except Fault as fault:
            return fault
        if self._state is State.HALTING:
            self.disengage(limp=False)
        elif self._state is State.REPLAYING:
            self._lease = None
        self._executor.finish_move()
        return None

    def frame_contents(self) -> Mapping[str, FrameContent]:
        return {leg: FrameContent(segment) for leg, segment in self._executor.segments().items()}

    def body_postures(self) -> Array | None:
        """Give the body's `Posture` at each planned step of the next frames, if there is a plan."""
        if not self._executor.has_plan:
            return None
        return self._executor.plan.postures.window(step_at(self._context.now), PLANNED_STEPS + 1)

    def stop(self, cause: Refused | None = None) -> Job:
        """End the walk and step back to the stance, or brake if the robot is rising or lowering.

        The stop is planned in this process and not in the worker, so it never waits for a gait.
        """
        overruled = cause or Refused("overruled by `stop`")
        if cause:
            self._notice = cause.with_context("stopped")
        elif self._lease or self._timed_out_client:
            self._notice = None  # An older notice must not pass for the cause of this stop.
        self._timed_out_client = None
        if self._state in (State.RISING, State.LOWERING):
            self._drop_requests(overruled)
            self._executor.end_arrival_jobs(overruled)
            self.halt()
        elif self._executor.is_leaning:
            self._executor.end_arrival_jobs(overruled)
            self._come_to_rest()
        self._end_walk(overruled)
        return self._executor.arrival_job()

    def halt(self) -> None:
        if self._executor.approach:  # The first move of getting up is slow, and needs no braking.
            self.disengage(limp=False)
        elif self._executor.has_plan and self._state is not State.HALTING:
            self._drop_requests(Fault("the robot was halted"))
            step = first_free_step(self._context.now)
            plan = moves.halt(self._legs.walker, self._executor.plan, step)
            self._executor.adopt(plan, State.HALTING)

    def disengage(self, *, limp: bool) -> None:
        self._drop_requests(Fault("the robot was halted"))
        self._accepted = replace(self._accepted, posture=Posture())
        self._executor.disengage(limp=limp)

    def resume(self, request: Request, *, latched: bool) -> Result:
        """Check the legs, and choose which of them walk: all but those that `without` names.

        Returns:
            The key `stand`, which tells the client to send `stand` next. It is true if the robot is
            on its feet and the choice of legs has changed, so that they must step to a new stance.
        """
        legs, wanted = self._legs, request.parse(arguments.Resume).without
        # Clearing a latch keeps the same legs left out. Taking a leg back would mean stepping,
        # which nobody has asked for.
        if latched and not wanted:
            wanted = legs.left_out
        left_out = legs.legs_to_leave_out(wanted)
        walker = legs.walker_without(left_out)
        is_change = left_out != legs.left_out
        if is_change:
            self._require_all_feet()
            self._require_rest()
            self.disengage(limp=False)
            if not legs.left_out:
                self._gait_on_all_legs = self._accepted.gait
            # One leg at a time is the only gait that any set of legs may be stable in.
            gait = find_gait("wave", self._gaits_folder) if left_out else self._gait_on_all_legs
            self._accepted = GaitRequest(gait)
        if not self._executor.has_plan:
            legs.leave_out(left_out, walker)
        return {"stand": is_change and self._state is State.HOLDING}

    def release(self, limb: str) -> None:
        index = self.walker_at_rest().names.index(limb)
        if on_ground(self._executor.plan.feet.loop[0])[index]:
            raise Refused(f"{limb} has been set down meanwhile: try again", limb=limb)
        self._legs.set_lifted([*self._legs.lifted, limb])
        self._executor.rest_on(self._legs.walker.stance)

    def resting_joints(self, leg: str) -> Array:
        """Give the joint angles (rad) in which the present plan leaves a leg."""
        walker = self.walker_at_rest()
        joints: Array = joints_of(walker, self._executor.plan.feet.loop[0])[walker.names.index(leg)]
        return joints

    def take_back(self, leg: str) -> None:
        """Take over a lifted leg again. If there is a plan, its foot must be at `raised_feet`."""
        self._legs.set_lifted([name for name in self._legs.lifted if name != leg])
        if self._executor.has_plan:
            self._executor.rest_on(raised_feet(self._legs.walker, leg))

    def walker_at_rest(self) -> Walker:
        """Give the legs in their present posture, or raise `Refused` unless they stand still."""
        self._require_standing()
        if self._state is not State.STANDING or self._lease or self._executor.is_leaning:
            raise Refused("the legs are moving: wait, or `stop` the robot first")
        if self._executor.terrain.is_rough:
            raise Refused("the ground is rough: walk on to a flat place, or `sit` and `stand`")
        return with_posture(self._legs.walker, self._accepted.posture)

    def move_on_the_spot(self, plan: WalkPlan) -> Job:
        """Follow a plan that ends at rest and leaves the state as it is, and give its job."""
        self.check_plan(self._legs.walker, plan)
        self._accepted = replace(self._accepted, posture=Posture(*plan.postures.loop[0].tolist()))
        self._executor.adopt(plan, self._state, is_leaning=True)
        return self._executor.arrival_job()

    def status(self) -> Result:
        is_walking, step = self._state is State.WALKING, step_at(self._context.now)
        return {
            "state": self._state.value,
            "gait": self._accepted.gait.name,
            "velocity": list(self._cycle.velocity if self._cycle else Velocity()),
            "period": len(self._cycle.feet) * STEP if self._cycle else None,
            "blending": is_walking and step < self._executor.plan.end,
            "pose": list(self._accepted.posture),
            "odometry": list(self._context.estimator.pose),
            "without": self._legs.left_out,
            "notice": self._notice and str(self._notice),
        }

    # Commands

    def _stand(self, request: Request) -> Job:
        if not self._executor.has_plan:
            self._get_up()
        elif self._state in (State.SITTING, State.LOWERING, State.HALTING):
            plan = moves.rest(self._legs.walker, self._executor.plan, self._next_free_step())
            self._executor.adopt(plan, State.RISING)
        else:
            self._end_walk(Refused("overruled by `stand`"))
        return self._executor.arrival_job()

    def _sit(self, request: Request) -> Job:
        if self._state not in (State.SITTING, State.LOWERING):
            self._require_all_feet()
            if not self._executor.has_plan:
                self._get_up(stay_down=True)
            plan = moves.sit(self._legs.walker, self._executor.plan, self._next_free_step())
            if self._state is not State.RISING:  # A robot that is getting up can always go back.
                self.check_plan(self._legs.walker, plan)
            self._drop_requests(Refused("overruled by `sit`"))
            self._accepted = replace(self._accepted, posture=Posture())
            self._executor.adopt(plan, State.LOWERING)
        return self._executor.arrival_job()

    def _drive(self, request: Request) -> Job | Result:
        """Set the velocity, and grant the client a lease. A velocity of zero ends its walk."""
        drive = request.parse(arguments.Drive)
        velocity = Velocity(drive.vx, drive.vy, drive.turn)
        if drive.continues:
            self._hold(request)
        if self._lease and self._lease.client != request.client:
            raise Refused("another client is driving: `stop` the robot first")
        is_driving = self._lease is not None and self._state is not State.REPLAYING
        if not is_driving and self._state is not State.HOLDING:
            self._require_standing()
        if max(map(abs, velocity)) < _ZERO_VELOCITY:
            if is_driving:
                self.stop()
            return {"velocity": list(Velocity())}
        self._require_all_feet()
        if self._state is State.HOLDING:
            self._get_up()
        is_repeated = self._queue.newest is None and velocity == self._accepted.velocity
        if is_repeated and not drive.wait:  # A control loop repeats itself. That needs no new plan.
            job = Job().end(self._request_result())
        else:
            job = self._queue.add(replace(self._queue.newest or self._accepted, velocity=velocity))
        timeout, awaited_job = drive.timeout or math.inf, job if drive.wait else None
        self._lease = _Lease(request.client, request.now, request.now, timeout, awaited_job)
        return awaited_job or {}

    def _hold(self, request: Request) -> Result:
        """Renew the client's lease. If it has none, raise the reason why its walk has ended.

        A walk that ended by the `timeout` which the client itself set is no error.
        """
        if self._lease and self._lease.client == request.client:
            self._lease.renewed_at = request.now
        elif request.client != self._timed_out_client:
            raise (self._notice or Refused("the robot was stopped")).with_traceback(None)
        return {}

    def _use_gait(self, request: Request) -> Job:
        wanted = request.parse(arguments.Gait)
        gait = find_gait(wanted.name, self._gaits_folder, wanted.hint)
        return self._queue.add(replace(self._queue.newest or self._accepted, gait=gait))

    def _pose(self, request: Request) -> Job:
        """Change the body's posture: within the gait during a walk, and else on the spot."""
        posture = Posture(**request.parse(arguments.Pose).model_dump())
        self._require_standing()
        if self._lease:
            return self._queue.add(replace(self._queue.newest or self._accepted, posture=posture))
        walker = with_posture(self._legs.walker, posture)
        return self.move_on_the_spot(
            moves.rest(walker, self._executor.plan, self._next_free_step())
        )

    def _replay(self, request: Request) -> Job:
        """Play a recording. Its sender holds a lease on it, as on a velocity."""
        if self._state is not State.STANDING or self._lease:
            raise Refused(f"the robot is {self._state}: run `stand` first")
        self._require_all_feet()
        step = self._next_free_step()
        plan = self._rehearsal.plan(request, self._legs.walker, self._executor.plan, step)
        self.check_plan(self._legs.walker, plan)
        self._accepted, self._notice = replace(self._accepted, posture=Posture()), None
        self._executor.adopt(plan, State.REPLAYING)
        self._lease = _Lease(request.client, request.now, request.now)
        return self._executor.arrival_job()

    # Gait requests

    def _situation(self) -> WalkingSituation:
        walker, terrain = self._legs.walker, self._executor.terrain
        return WalkingSituation(walker, self.plan, terrain.is_rough, terrain.waited_steps)

    def _accept_request(self, request: GaitRequest, walk: PlannedWalk) -> Result:
        """Adopt a request that the worker has planned. At rest, only the choice of gait is kept."""
        if walk.plan is None:
            self._accepted = replace(self._accepted, gait=request.gait)
        else:
            self.check_plan(self._legs.walker, walk.plan)
            self._accepted, self._cycle = request, walk.cycle
            self._notice = _slowdown_notice(walk.cycle)
            self._executor.adopt(walk.plan, State.WALKING)
        return self._request_result()

    def _reject_request(self, request: GaitRequest, error: LimbcastError) -> None:
        """A refused gait or posture leaves the walk as it was. A refused velocity ends it."""
        if request.velocity != self._accepted.velocity:
            log.warning("stopping: %s", error)
            self.stop(Refused(str(error), **error.details))

    def _request_result(self) -> Result:
        # The part of the status that answers a gait request.
        return {key: self.status()[key] for key in ("gait", "velocity", "notice")}

    def _drop_requests(self, cause: LimbcastError) -> None:
        """Fail the pending gait requests with `cause`, and forget the velocity and the lease."""
        self._queue.clear(cause)
        self._accepted = replace(self._accepted, velocity=None)
        self._lease = self._cycle = self._timed_out_client = None

    # Changes of plan

    def _watch_lease(self) -> None:
        """Stop the whole robot if the lease has run out, or only the legs if `drive` is overdue."""
        lease, now = self._lease, self._context.now
        if lease and now - lease.renewed_at > LEASE:
            cause = "the client that was driving went quiet"
            log.warning("stopping: %s", cause)
            self._stop_robot(Refused(cause))
        elif lease and self._is_setting_off_for(lease):
            lease.granted_at = now  # The timeout does not run until the robot sets off.
        elif lease and now - lease.granted_at > lease.timeout:
            self.stop(Refused(f"no new velocity came within {lease.timeout:g} s"))
            self._timed_out_client = lease.client

    def _watch_ground(self) -> None:
        """Stop if the ground bars the way. Plan the walk anew if it turns rough, or flat again."""
        terrain = self._executor.terrain
        if terrain.trouble and (self._lease or self._state is State.WALKING):
            log.warning("stopping: %s", terrain.trouble)
            self._stop_robot(terrain.trouble)
        elif terrain.trouble:
            self._notice = terrain.trouble.with_context("stopped")
        if terrain.is_rough != self._was_rough and self._state is State.WALKING:
            self._queue.add(self._queue.newest or self._accepted)
        self._was_rough = terrain.is_rough

    def _is_setting_off_for(self, lease: _Lease) -> bool:
        """Tell whether the client is still waiting for the start, and so can send no `drive`."""
        is_waiting = lease.awaited_job is not None and not lease.awaited_job.done
        return is_waiting and self._state is not State.WALKING

    def _get_up(self, *, stay_down: bool = False) -> None:
        self._executor.get_up(stay_down=stay_down)
        self._notice = None

    def _end_walk(self, overruled: Refused) -> None:
        """End any walk or replay, and fail its pending requests with the error `overruled`."""
        if self._lease or self._state is State.WALKING:
            self._drop_requests(overruled)
        if self._state in (State.WALKING, State.REPLAYING):
            self._come_to_rest()

    def _come_to_rest(self) -> None:
        """Brake, and step back to the stance. Only after a replay is the body levelled."""
        walker, present, step = self._legs.walker, self._executor.plan, self._next_free_step()
        if self._state is not State.REPLAYING:
            self._accepted = replace(self._accepted, posture=present.posture_after_braking(step))
        try:
            plan = moves.rest(with_posture(walker, self._accepted.posture), present, step)
        except Refused:  # Then the feet stay where they land.
            plan = moves.halt(walker, present, step)
        self._executor.adopt(plan, State.STOPPING)

    def _next_free_step(self) -> int:
        """Give the step at which a new move can begin. Some moves have to be finished first."""
        step = first_free_step(self._context.now)
        if self._state in (State.RISING, State.LOWERING, State.HALTING):
            return max(step, self._executor.plan.end)
        return step

    def _require_standing(self) -> None:
        if self._state not in (State.STANDING, State.WALKING, State.STOPPING):
            raise Refused(f"the robot is {self._state}: run `stand` first")

    def _require_all_feet(self) -> None:
        for leg in self._legs.lifted:
            raise Refused(f"{leg} is lifted: run `lower-leg {leg}` first", limb=leg)
        plan = self.plan
        if plan and self._executor.is_leaning and not on_ground(plan.feet.loop[0]).all():
            raise Refused("a leg is being lifted: wait, or `stop` the robot first")

    def _require_rest(self) -> None:
        if self._state not in (State.IDLE, State.HOLDING, State.STANDING, State.SITTING):
            raise Refused(f"the robot is {self._state}: `stop` it before changing its legs")


def _slowdown_notice(cycle: FittedCycle) -> Refused | None:
    """Tell the user why the robot walks more slowly than was asked, if it does."""
    if cycle.limit is None:
        return None
    vx, vy, turn = cycle.velocity
    return Refused(
        f"slowed to vx {vx * 1000:z.0f} mm/s, vy {vy * 1000:z.0f} mm/s, "
        f"turn {math.degrees(turn):z.1f}°/s: {cycle.limit}"
    )
