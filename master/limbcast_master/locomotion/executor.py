"""Plays a walker's plan, and keeps the state that follows from it.

The planner decides which plan comes next. The executor splices it in, cuts it into frame messages,
and ends the clients' jobs once the legs are measured at its end.

Getting up begins with the *approach*: a slow move in joint space, from wherever the legs are
measured to the start of the plan. A leg that is left out of the walk is *tucked*: folded up, clear
of the floor. Steps are the master's, of 20 ms.
"""

import math
from enum import StrEnum

import numpy as np

from limbcast_gaits.body_path import on_ground
from limbcast_gaits.cycle import STEP
from limbcast_gaits.walker import Posture, Walker, joints_of
from limbcast_master.estimation.limb_registry import TORQUE_TIMEOUT
from limbcast_master.estimation.state_estimator import LegActivity
from limbcast_master.locomotion import moves
from limbcast_master.locomotion.leg_selection import LegSelection
from limbcast_master.locomotion.plan import BRAKING_STEPS, WalkPlan
from limbcast_master.locomotion.terrain.adaptation import TerrainAdaptation
from limbcast_master.planning.interface import Job, PlanningContext, Result
from limbcast_master.planning.trajectory import (
    Trajectory,
    first_free_step,
    pack_targets,
    step_at,
)
from limbcast_shared.errors import Fault, LimbcastError, Refused
from limbcast_shared.protocol.messages import Segment
from limbcast_shared.transforms import Array

_ARRIVAL_TOLERANCE = math.radians(3)  # A joint this close to its goal has arrived.
_MAX_SAG = math.radians(10)  # A soft servo gives way by up to this much under the body's weight.
# A share of a servo's full drive. A servo that pushes this hard is not merely sagging.
_STRAINING_LOAD = 0.5
# Seconds after a plan's end by which each servo's load has been read again. Until then an old load
# could hide a straining servo, so no sag is allowed for.
_LOAD_DELAY = 0.4
# Seconds after a plan's end at which a joint that has not arrived is a fault. The readings of a
# slow serial line take a while to catch up.
_ARRIVAL_TIMEOUT = 2.0


class WalkingState(StrEnum):
    """What the legs are doing. The values are those of `state` in the robot's status."""

    IDLE = "idle"
    """There is no plan, and the legs may be limp."""
    HOLDING = "holding"
    """There is no plan, but the robot is on its feet."""
    RISING = "rising"
    STANDING = "standing"
    WALKING = "walking"
    REPLAYING = "replaying"
    STOPPING = "stopping"
    """The robot brakes, and steps back to its stance."""
    LOWERING = "lowering"
    SITTING = "sitting"
    HALTING = "halting"
    """The robot brakes and sets its feet down. Then the plan is dropped."""


# The states that end with their move, and the state that follows each.
_STATE_ON_ARRIVAL = {
    WalkingState.RISING: WalkingState.STANDING,
    WalkingState.STOPPING: WalkingState.STANDING,
    WalkingState.REPLAYING: WalkingState.STANDING,
    WalkingState.LOWERING: WalkingState.SITTING,
}


class PlanExecutor:
    """The present plan of the legs that walk.

    Attributes:
        state: What the legs are doing.
        is_leaning: Whether the body is on its way to a posture that `pose` asked for while the
            robot was not walking.
        terrain: Adapts the plan to rough ground.
    """

    def __init__(self, context: PlanningContext, legs: LegSelection) -> None:
        self._context = context
        self._legs = legs
        self.state = WalkingState.IDLE
        self.is_leaning = False
        self.terrain = TerrainAdaptation(context)
        self._plan: WalkPlan | None = None
        self._is_on_feet = False  # Whether the legs would carry the body if the plan ended now.
        self._arrival = Job()  # It ends when the present move does.
        # These legs follow joint positions in place of the plan: all legs in the approach with
        # which getting up begins, and afterwards those that are tucked away.
        self._joint_moves: dict[str, Trajectory] = {}
        self._waiting_for_torque_since: float | None = None

    @property
    def has_plan(self) -> bool:
        """Whether the legs are engaged."""
        return self._plan is not None

    @property
    def plan(self) -> WalkPlan:
        """The present plan. Ask for it only if there is one."""
        assert self._plan is not None
        return self._plan

    @property
    def engaged_limbs(self) -> list[str]:
        """The legs that there are targets for, including those that are tucked away."""
        return [*self._legs.walker.names, *self._joint_moves] if self.has_plan else []

    @property
    def approach(self) -> Trajectory | None:
        """The first leg's approach, or None once it is over. All legs' approaches last as long."""
        return self._joint_moves.get(self._legs.walker.names[0])

    def activity(self) -> LegActivity:
        """Tell the estimator what the legs are meant to be doing now."""
        names = self._legs.walker.names
        if not self.has_plan or self.approach:
            return LegActivity(dict.fromkeys(names, False))
        step = step_at(self._context.now)
        [feet], [posture] = self.plan.window(step, 1)
        down = self.terrain.stepper.planted if self.terrain.stepper else on_ground(feet)
        feet_down = dict(zip(names, down.tolist(), strict=True))
        tilt = Posture(*posture).roll, Posture(*posture).pitch
        is_rising_straight = self.state is WalkingState.RISING and all(feet_down.values())
        return LegActivity(feet_down, tilt, is_rising_straight or self.plan.rests_from(step))

    def get_up(self, *, stay_down: bool = False) -> None:
        """Engage the legs from their measured positions, and rise unless told to stay down.

        Raises:
            Fault: A leg that walks has a fault, or no live slave.
        """
        walker, step = self._legs.walker, first_free_step(self._context.now)
        self._context.registry.require_well(walker.names, self._context.now)
        measured = np.array([self._context.registry.joints(name) for name in walker.names])
        tucks = self._legs.tuck_spare_legs(step)
        # The body must not rise before the spare legs are tucked away.
        earliest = max((tuck.end for tuck in tucks.values()), default=step)
        if self.terrain.take_over_if_rough(walker, moves.measured_feet(walker, measured)):
            approach, self._plan = moves.stand_on_rough_ground(walker, measured, step, earliest)
        else:
            approach, self._plan = moves.get_up(
                walker, measured, step, earliest, stay_down=stay_down
            )
        self._joint_moves = tucks | approach
        self._waiting_for_torque_since = self._context.now
        self._is_on_feet = self._is_on_feet and not stay_down
        self.state = WalkingState.RISING
        self._context.plan_changed()

    def adopt(self, plan: WalkPlan, state: WalkingState, *, is_leaning: bool = False) -> None:
        """Follow the present plan until the new one starts, and then the new one."""
        if state is not self.state:
            self.end_arrival_jobs(Refused(f"overruled: the robot is {state} instead"))
        if state is WalkingState.LOWERING:
            self._is_on_feet = False
        elif state is WalkingState.HALTING and self.terrain.stepper is not None:
            self.terrain.stepper.give_up()
        self._plan = plan.preceded_by(self.plan, step_at(self._context.now))
        self.state, self.is_leaning = state, is_leaning
        self._context.plan_changed()

    def disengage(self, *, limp: bool) -> None:
        """Drop the plan. With `limp`, the legs have lost their torque and carry nothing."""
        self._is_on_feet = self._is_on_feet and not limp
        self.state = WalkingState.HOLDING if self._is_on_feet else WalkingState.IDLE
        self._plan, self._joint_moves, self.is_leaning = None, {}, False
        self.terrain.disengage(limp=limp)
        self._context.plan_changed()

    def rest_on(self, feet: Array) -> None:
        """Go on standing still, in the same posture, on the feet of a changed set of legs."""
        self._plan = WalkPlan.once(step_at(self._context.now), feet[None], self.plan.postures.loop)
        self._context.plan_changed()

    def advance(self) -> bool:
        """Advance to the present time, and tell whether the plan's move is over.

        A move is over once the legs are measured at its end. A halt does not wait for that.

        Raises:
            Fault: A leg has not confirmed its torque, or has not arrived.
        """
        step = step_at(self._context.now)
        if approach := self.approach:
            if self._waiting_for_torque_since is not None:
                self._wait_for_torque(approach, self._waiting_for_torque_since)
            elif step >= approach.end:
                tucked = self._joint_moves.keys() - self._legs.walker.names
                self._joint_moves = {leg: self._joint_moves[leg] for leg in tucked}
                self._context.plan_changed()
        if not self.has_plan or self.approach:
            return False
        walker, is_walking = self._legs.walker, self.state is WalkingState.WALKING
        self._plan = self.terrain.advance(walker, self.plan, is_walking=is_walking)
        if self.state is WalkingState.LOWERING:
            self.terrain.hand_back_to_sit(self.plan)
        if not (self.plan.rests_from(step) and self.terrain.is_settled):
            return False
        if not (self.is_leaning or self.state in _STATE_ON_ARRIVAL):
            return True
        return legs_have_arrived(self._context, walker, self.terrain.adapted_rest(self.plan))

    def finish_move(self) -> None:
        """Take the state in which the move ends, and end the jobs that wait for it."""
        self.state = _STATE_ON_ARRIVAL.get(self.state, self.state)
        self._is_on_feet = self.state in (WalkingState.STANDING, WalkingState.HOLDING)
        self.is_leaning = False
        self.end_arrival_jobs({})

    def arrival_job(self) -> Job:
        """Give a job that ends when the present move does."""
        job = Job([self._arrival])  # Each client gets one of its own, since a job has one owner.
        if not self.has_plan:
            self.end_arrival_jobs({})
        return job

    def end_arrival_jobs(self, outcome: Result | LimbcastError) -> None:
        """End every job that waits for the present move."""
        self._arrival.end(outcome)
        self._arrival = Job()

    def segments(self) -> dict[str, Segment]:
        """Give each engaged leg's targets from now on, which end in a safe stop."""
        now, walker = self._context.now, self._legs.walker
        first, segments = step_at(now), {}
        if self.has_plan and not self.approach:
            segments = self.terrain.segments(walker, self.plan)
        for leg, move in self._joint_moves.items():
            joints = move if self._waiting_for_torque_since is None else move.held_at_start()
            targets = joints.with_safe_tail(now, BRAKING_STEPS)
            segments[leg] = pack_targets("joints", targets, first)
        return segments

    def _wait_for_torque(self, approach: Trajectory, since: float) -> None:
        """Put the whole plan off until every leg is under torque, so that none drags another.

        Args:
            approach: Any one leg's approach.
            since: The master's time (s) at which the waiting began.
        """
        now, registry = self._context.now, self._context.registry
        # Keep the end of the approach's opening pause, where the legs begin to move, in the future.
        delay = max(first_free_step(now) - (approach.start + moves.PAUSE_STEPS), 0)
        self._plan = self.plan.delayed(delay)
        self._joint_moves = {leg: move.delayed(delay) for leg, move in self._joint_moves.items()}
        late = [leg for leg in self._legs.walker.names if not registry.is_following(leg, since)]
        if not late:
            self._waiting_for_torque_since = None
            self._context.plan_changed()
        elif now - since > TORQUE_TIMEOUT:
            raise Fault(
                f"{', '.join(late)} did not take up the frames: "
                "check that the master's second port is reached, and read the slave's log",
                limb=late[0],
            )


def legs_have_arrived(context: PlanningContext, walker: Walker, plan: WalkPlan) -> bool:
    """Tell whether every joint is measured at its goal, or only sags under the body's weight.

    Args:
        context: Has the time and the legs' latest reports.
        walker: The legs to check.
        plan: Their plan, which has come to rest.

    Raises:
        Fault: A joint has still not arrived, and there is no point in waiting longer.
    """
    waited = context.now - plan.end * STEP
    [goals] = joints_of(walker, *plan.window(plan.end, 1))
    for name, goal in zip(walker.names, goals, strict=True):
        limb, report = context.robot.limb(name), context.registry.report(name)
        if report is None or report.joints is None:
            return False
        loads = {servo.id: abs(servo.load or 0.0) for servo in report.servos}
        for index, (joint, servo) in enumerate(zip(limb.joints, limb.servos, strict=True)):
            error = abs(report.joints[index] - goal[index])
            is_straining = loads.get(servo.id, 0.0) >= _STRAINING_LOAD
            tolerance = _ARRIVAL_TOLERANCE if waited <= _LOAD_DELAY or is_straining else _MAX_SAG
            if error < tolerance:
                continue
            if waited < _ARRIVAL_TIMEOUT:
                return False
            raise Fault(
                f"{name} {joint.name} (id {servo.id}) ended {math.degrees(error):.1f}° short of "
                "its goal: free the leg, and check that its servo can carry the robot",
                limb=name,
                joint=joint.name,
                value=error,
                limit=tolerance,
            )
    return True
