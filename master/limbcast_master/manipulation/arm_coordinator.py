"""Carries out the moves of a robot's arms, and switches their torque and homes them.

A move of one or several arms goes through these stages:

1. The planning worker computes each arm's trajectory.
2. Each slave checks its trajectory. If one refuses, no arm moves.
3. The arms are engaged: they hold their start positions with the torque on.
4. All start at the first step at which they will not collide with another arm.
5. The move ends once the joints are measured at the goal.

Most methods here are operations: generators that yield whenever they have to wait (see
`planning/operations.py`). Joint positions are in radians, or in metres for a sliding joint.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from itertools import count

import numpy as np

from limbcast_gaits.cycle import STEP
from limbcast_master.estimation.limb_registry import TORQUE_TIMEOUT
from limbcast_master.manipulation.arm import Arm
from limbcast_master.manipulation.arm_conflicts import (
    Reservation,
    can_meet,
    earliest_start,
    lag_steps,
)
from limbcast_master.manipulation.arm_surroundings import surroundings_at_rest, surroundings_now
from limbcast_master.manipulation.gravity_sag import TOLERANCE, unexplained_misses
from limbcast_master.manipulation.move_planning import Motion, plan_moves
from limbcast_master.planning.interface import PlanningContext, Result
from limbcast_master.planning.operations import MotionFailed, Operation, until
from limbcast_master.planning.trajectory import first_free_step
from limbcast_shared.collision.surroundings import Surroundings
from limbcast_shared.devices.registry import family_of
from limbcast_shared.errors import BadInput, Fault, Refused
from limbcast_shared.kinematics.chain import format_position
from limbcast_shared.model.goal import Goal
from limbcast_shared.model.robot import Role
from limbcast_shared.protocol.messages import LimbReport, RequestStatus
from limbcast_shared.stall_detector import SQUEEZE
from limbcast_shared.transforms import Array

# A move starts at least this many steps after it is first sent. That is time for three frame
# messages, in case some are lost.
_NOTICE_STEPS = 6
_ANSWER_SECONDS = 3.0  # How long a slave may take to acknowledge a request.
_CHECK_SECONDS_PER_TARGET = 5 * STEP  # What a slave may take to check one target of a proposal.
_HOMING_SECONDS = 600.0  # Only a last resort: the slave has its own timeout for each motor.
_SETTLE_SECONDS = 0.8  # How long the master waits for an arm that has stopped nearing its goal.
# Progress toward the goal extends that wait by up to this long. The Katana arm may need it.
_LONGEST_SETTLE_SECONDS = 5.0
_ARRIVAL_TOLERANCE = 0.2  # A joint this near its goal (degrees, or mm if it slides) has arrived.


class ArmCoordinator:
    """The limbs whose role is `ARM`, and the operations that all their commands are built from.

    Attributes:
        context: What the supervisor shares with its planners.
        arms: The limbs that are arms now, by name.
        run_in_worker: Runs slow planning; see `WorkerQueue.run`.
        check_motions: Raises `Refused` for new motions that the legs of a walker do not allow. It
            takes rows of joint positions by the arm's name, or None for an arm that is to track.
        plan_changed: Call it after changing an arm, so that the change is broadcast at once.
    """

    def __init__(self, context: PlanningContext) -> None:
        self.context = context
        self.run_in_worker = context.worker.run
        self.plan_changed = context.plan_changed
        self.check_motions: Callable[[Mapping[str, Array | None]], None] = lambda motions: None
        self._registry = context.registry
        self._request_numbers = count(1)
        self.arms: dict[str, Arm] = {}
        self.update_arms()

    @property
    def now(self) -> float:
        """The master's time (s)."""
        return self.context.now

    def update_arms(self) -> None:
        """Bring `arms` into line with the limbs' roles. Call this after a role has changed."""
        self.arms = {
            name: self.arms.get(name) or Arm(self.context.robot.limb(name))
            for name in self.context.limbs_in_role(Role.ARM)
        }

    def arm(self, name: str) -> Arm:
        """Find an arm by its name in any letter case, or raise `BadInput`."""
        name = self.context.robot.limb(name).name
        if name not in self.arms:
            raise BadInput(f"{name} is a leg, and this command is for arms", limb=name)
        return self.arms[name]

    def report(self, arm: Arm) -> LimbReport:
        """Give the arm's latest report, which is empty if its slave has sent none."""
        return self._registry.report(arm.name) or LimbReport(limb=arm.name)

    def surroundings(self, arm: Arm) -> Surroundings:
        """Give what the arm must keep clear of now. Its `check_path` tests a path against that."""
        return surroundings_now(self.context, self.arms, arm)

    def start_joints(self, arm: Arm) -> Array:
        """Give the joint positions from which the arm's next move begins.

        Raises:
            Refused: The arm has to be homed first.
            Fault: The arm has a fault, or its slave does not report.
        """
        if fault := self._registry.fault(arm.name, self.now):
            raise Refused(str(fault), **fault.details) if self.report(arm).needs_homing else fault
        if arm.trajectory is not None:
            return np.array(arm.trajectory.loop[0])
        goal = self.report(arm).goal
        # An arm that merely sags under gravity starts from its last goal. If it started from the
        # measured position, it would creep down with each move.
        if goal is not None and not self._missed_joints(arm, np.array(goal)).any():
            return np.array(goal)
        return self._measured(arm)

    def wait_for(self, condition: Callable[[], bool], seconds: float) -> Operation[bool]:
        """Wait until the condition holds, and tell whether it did so within this time."""
        deadline = self.now + seconds
        while not condition():
            if self.now > deadline:
                return False
            yield
        return True

    # Moves

    def move(self, goals: Mapping[str, Goal]) -> Operation[Result]:
        """Plan a move for each arm that is named, and make them all as `execute` does."""
        arms = [self.arm(name) for name in goals]
        parts = [
            (
                surroundings_at_rest(self.context, self.arms, arm, moving=goals),
                self.start_joints(arm),
                goals[arm.name],
            )
            for arm in arms
        ]
        motions = yield from self.run_in_worker(partial(plan_moves, parts))
        return (yield from self.execute(motions))

    def execute(
        self, motions: Mapping[str, Motion], target_object: str | None = None
    ) -> Operation[Result]:
        """Do `start_motions` and then `wait_for_arrival`."""
        yield from self.start_motions(motions, target_object)
        return (yield from self.wait_for_arrival(motions))

    def start_motions(
        self,
        motions: Mapping[str, Motion],
        target_object: str | None = None,
        may_start: Callable[[], bool] = lambda: True,
    ) -> Operation[None]:
        """Have each slave check its move, and start all moves once no other arm is in the way.

        Args:
            motions: The planned moves, by arm.
            target_object: The name of an object that the arms may touch.
            may_start: The moves wait for this to hold, once they are approved.

        Raises:
            Refused: A slave refuses its move, or another arm stays in the way. No arm has moved.
        """
        yield from self._get_approval(motions)
        yield from until(may_start)
        if any(self.arms[name].trajectory is None for name in motions):
            # Check for collisions before engaging, so that a refused move leaves a limp arm limp.
            yield from self._first_clear_step(motions, target_object)
        yield from self.engage({name: motion.joints[0] for name, motion in motions.items()})
        step = yield from self._first_clear_step(motions, target_object)
        self.check_motions({name: motion.joints for name, motion in motions.items()})
        step = max(step, first_free_step(self.now) + _NOTICE_STEPS)
        for name, motion in motions.items():
            self.arms[name].commit(motion, step)
            self.arms[name].target_object = target_object
        self.plan_changed()

    def wait_for_arrival(
        self, motions: Mapping[str, Motion], watch: Callable[[], None] = lambda: None
    ) -> Operation[Result]:
        """Wait until the arms are measured at the ends of their moves, and say where each is.

        Args:
            motions: The moves that were started, by arm.
            watch: Is called at each step of the moves, and once more at the end.

        Raises:
            MotionFailed: An arm has ended short of its goal.
        """
        arms = [self.arms[name] for name in motions]
        while not all(arm.is_at_rest(self.now) for arm in arms):
            watch()
            yield
        for arm in arms:
            yield from self._settle(arm, motions[arm.name].joints[-1])
        watch()
        return {arm.name: self._move_result(arm, motions[arm.name]) for arm in arms}

    def brake(self) -> None:
        """Have every arm brake along its path."""
        for arm in self.arms.values():
            arm.brake(self.now)
        self.plan_changed()

    def come_to_rest(self, arm: Arm) -> Operation[Result]:
        """Wait until an arm that has braked is measured at rest. It may have been blocked."""
        yield from until(lambda: arm.is_at_rest(self.now))
        if arm.trajectory is not None:
            yield from self._settle(arm, arm.trajectory.loop[0])
        return {}

    # Torque and homing

    def engage(self, starts: Mapping[str, Array]) -> Operation[None]:
        """Have the arms hold still at these joint positions, under the master's frame messages.

        Raises:
            Refused: An arm has been moved away from these positions since they were read.
            MotionFailed: An arm has not confirmed its torque in time.
        """
        arms = [self.arms[name] for name in starts]
        for arm in arms:
            if arm.differences(self.start_joints(arm), starts[arm.name]).max() > TOLERANCE:
                message = f"{arm.name} has been moved meanwhile: hold it still, and try again"
                raise Refused(message, limb=arm.name)
        newly_engaged = [arm for arm in arms if arm.trajectory is None]
        for arm in newly_engaged:
            if (tool := self.report(arm).tool) is not None:
                arm.grip = tool.grip if tool.goal is None else tool.goal
            arm.hold(starts[arm.name], self.now)
        self.plan_changed()
        if not (yield from self.wait_for(lambda: all(map(self._follows, arms)), TORQUE_TIMEOUT)):
            raise MotionFailed(
                f"{', '.join(starts)} did not take up the frames: check the network",
                limb=next(arm.name for arm in arms if not self._follows(arm)),
            )
        # A limp arm may have sunk a little before its torque came on. Hold it where its slave
        # caught it.
        for arm in newly_engaged:
            arm.hold(np.array(self.report(arm).goal), self.now)

    def freeze(self, arm: Arm) -> Operation[Result]:
        """Engage the arm where it is."""
        yield from self.engage({arm.name: self.start_joints(arm)})
        return {}

    def go_limp(self, arm: Arm) -> Operation[Result]:
        """Switch the arm's torque off, so that a hand can guide it."""
        arm.disengage(limp=True)
        self.plan_changed()
        if not (yield from self.wait_for(lambda: self.report(arm).limp, _ANSWER_SECONDS)):
            raise Fault(f"{arm.name} did not go limp: check the network", limb=arm.name)
        return {}

    def home(self, arm: Arm) -> Operation[Result]:
        """Have the slave find the zero of the arm's incremental encoders."""
        if not family_of(arm.limb).needs_homing:
            raise BadInput(f"{arm.name} needs no homing", limb=arm.name)
        if not self.report(arm).needs_homing:
            self.start_joints(arm)  # This raises the arm's fault, if it has any other.
        number = arm.homing = next(self._request_numbers)
        arm.disengage(limp=False)
        self.plan_changed()
        try:
            status = yield from self._wait_for_answer(arm, number, _HOMING_SECONDS)
        finally:
            arm.homing = None
            self.plan_changed()
        if status.refusal:
            raise Fault(status.refusal, **_refusal_details(arm, status))
        return {}

    def _follows(self, arm: Arm) -> bool:
        """Tell whether the slave reports that it follows the frame messages with this arm."""
        return self.report(arm).following and self.report(arm).goal is not None

    # Asking the slaves

    def _get_approval(self, motions: Mapping[str, Motion]) -> Operation[None]:
        """Propose each move to its slave, and raise `Refused` unless all of them accept."""
        number, arms = next(self._request_numbers), [self.arms[name] for name in motions]
        try:
            for arm in arms:
                arm.propose(number, motions[arm.name])
            self.plan_changed()
            for arm in arms:
                seconds = len(motions[arm.name].joints) * _CHECK_SECONDS_PER_TARGET
                status = yield from self._wait_for_answer(arm, number, _ANSWER_SECONDS + seconds)
                if status.refusal:
                    raise Refused(
                        f"{arm.name} refused the move: {status.refusal}",
                        **_refusal_details(arm, status),
                    )
        finally:
            for arm in arms:
                arm.proposal = None

    def _wait_for_answer(self, arm: Arm, number: int, seconds: float) -> Operation[RequestStatus]:
        """Wait until the slave is done with a request, which may take `seconds` once it is heard.

        Frame messages repeat the request until it is heard, and reports repeat the answer.
        """
        # The session identifies one run of the slave. If it changes, the request has been lost.
        asked_at, session = self.now, self._registry.session(arm.name, self.now)
        timeout = _ANSWER_SECONDS
        while session is not None and self._registry.session(arm.name, self.now) == session:
            status = self.report(arm).request_status
            if status is not None and status.id == number:
                arm.proposal, timeout = None, seconds
                if status.done:
                    return status
            if self.now - asked_at > timeout:
                message = f"the slave of {arm.name} does not answer: check the network"
                raise Fault(message, limb=arm.name)
            yield
        message = f"the slave of {arm.name} is gone: check its process and the network"
        raise Fault(message, limb=arm.name)

    # Keeping clear of other arms

    def _first_clear_step(
        self, motions: Mapping[str, Motion], target_object: str | None
    ) -> Operation[int]:
        """Find the first step at which the moves can begin without meeting any arm."""
        moving = [
            Reservation(self.arms[name].limb, motion.joints, self.arms[name].held, target_object)
            for name, motion in motions.items()
        ]
        nearby = [
            arm
            for arm in self.arms.values()
            if arm.name not in motions
            and any(can_meet(own, self._reservation(arm)) for own in moving)
        ]
        # A single arm with no other in reach can start at any step.
        if not nearby and len(moving) == 1:
            return 0
        # Slaves that were started together report a moment apart. Wait for them, because an arm
        # with no report blocks its whole workspace.
        yield from self.wait_for(
            lambda: all(self._registry.report(arm.name) for arm in nearby), _ANSWER_SECONDS
        )
        braking_steps = max(motion.braking_steps for motion in motions.values())
        while True:  # Search again if a nearby arm has got a new plan during the search.
            plans = [(arm.trajectory, arm.feed, arm.held) for arm in nearby]
            search = partial(
                earliest_start, moving, [self._reservation(arm) for arm in nearby], braking_steps
            )
            step = yield from self.run_in_worker(search)
            if plans == [(arm.trajectory, arm.feed, arm.held) for arm in nearby]:
                return step

    def _reservation(self, arm: Arm) -> Reservation:
        return arm.reservation(self.now, self._registry.joints(arm.name))

    # Measuring the arrival

    def _settle(self, arm: Arm, end: Array) -> Operation[None]:
        """Wait until the arm is measured at the joint positions `end`, or sags just short of them.

        Raises:
            MotionFailed: The arm has stopped making progress, farther away than gravity explains.
        """
        # The wait is long enough for a slave to notice an arm that is blocked far from its end.
        stall_rule = arm.limb.stall_rule
        patience = _SETTLE_SECONDS + (stall_rule.seconds if stall_rule else 0)
        # An arm counts as standing still after twice the time in which it would react to a goal.
        still_seconds = 2 * (lag_steps(arm.limb) + 1) * STEP
        began_at = still_since = progressed_at = self.now
        still_joints, least_error = self._measured(arm), math.inf
        while True:
            goal, measured = self.report(arm).goal, self._measured(arm)
            # Whether the slave has played the whole trajectory: its goal is `end`, but for
            # rounding.
            goal_is_end = (
                goal is not None
                and arm.differences(end, np.array(goal)).max() <= _ARRIVAL_TOLERANCE / 1000
            )
            has_moved = arm.differences(measured, still_joints).max() > _ARRIVAL_TOLERANCE / 2
            if has_moved or not goal_is_end:
                still_joints, still_since = measured, self.now
            error = arm.differences(measured, end).max()
            # Only a clear gain counts as progress, so that jitter does not extend the deadline.
            if error < least_error - TOLERANCE / 3:
                least_error, progressed_at = error, self.now
            if goal_is_end and error < _ARRIVAL_TOLERANCE:
                return
            deadline = patience + min(progressed_at, began_at + _LONGEST_SETTLE_SECONDS)
            is_still = goal_is_end and self.now - still_since > still_seconds
            if (is_still or self.now > deadline) and not self._missed_joints(arm, end).any():
                return
            if self.now > deadline:
                raise self._give_up_blocked(arm, end)
            yield

    def _missed_joints(self, arm: Arm, goal: Array) -> Array:
        """Tell for each joint whether it is too far from `goal` to be merely sagging."""
        tool = self.report(arm).tool
        # A tool that is partly closed may hold a load, unless it reports that it is empty.
        is_loaded = tool is not None and tool.holding is not False and tool.grip > SQUEEZE
        return unexplained_misses(
            arm.limb, arm.chain, self._measured(arm), goal, is_loaded=is_loaded
        )

    def _give_up_blocked(self, arm: Arm, end: Array) -> MotionFailed:
        """Let the joints that fell short stop pushing, and give an error that names the worst."""
        measured, missed = self._measured(arm), self._missed_joints(arm, end)
        arm.stop_pushing(np.where(missed, measured, end), self.now)
        self.plan_changed()
        index = int(np.where(missed, arm.differences(measured, end), 0.0).argmax())
        joint, error = arm.limb.joints[index], abs(measured[index] - end[index])
        return MotionFailed(
            f"{arm.name} {joint.name} ended {format_position(joint, error)} short of its goal: "
            "clear its way or, if it sags under a load, raise `standstill_deg`",
            limb=arm.name,
            joint=joint.name,
            value=error,
        )

    def _measured(self, arm: Arm) -> Array:
        if (joints := self._registry.joints(arm.name)) is None:
            raise self._registry.fault(arm.name, self.now) or Fault(f"{arm.name} has no readings")
        return np.array(joints)

    def _move_result(self, arm: Arm, motion: Motion) -> Result:
        """Tell the client where the arm is. `miss` is the tip's distance (m) from its goal."""
        measured = self._measured(arm)
        reached = arm.chain.global_tip_pose(measured)[:3, 3]
        return {
            "joints": measured.tolist(),
            "xyz": reached.tolist(),
            "miss": math.dist(reached, arm.chain.global_tip_pose(motion.joints[-1])[:3, 3]),
            "branch": motion.branch,
            "seconds": (len(motion.joints) - 1) * STEP,
        }


def _refusal_details(arm: Arm, status: RequestStatus) -> Result:
    return {**(status.refusal_details or {}), "limb": arm.name}
