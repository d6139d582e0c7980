"""Moving a cell's arms: all or none, approved by their slaves, and clear of each other."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import count

import numpy as np

from limbcast_gaits.cycle import STEP
from limbcast_master.estimation.limb_registry import TORQUE_TIMEOUT, LimbRegistry
from limbcast_master.manipulation.arm import Arm
from limbcast_master.manipulation.arm_conflicts import Way, first_step, neighbours
from limbcast_master.manipulation.collision_geometry import body_of
from limbcast_master.manipulation.gravity_sag import TOLERANCE, unexplained_misses
from limbcast_master.manipulation.move_planning import Goal, Motion, plan_all
from limbcast_master.planning.jobs import Result
from limbcast_master.planning.operations import MotionFailed, Operation, Planning, until
from limbcast_master.planning.trajectory import first_free_step
from limbcast_master.planning.worker import Worker
from limbcast_shared.errors import BadInput, Fault, Refused
from limbcast_shared.kinematics.chain import format_position
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.protocol.messages import LimbReport, RequestStatus
from limbcast_shared.stall_detector import SQUEEZE
from limbcast_shared.transforms import Array

_NOTICE_STEPS = 6  # Between the commit and the start: time for three frames, in case some are lost.
_ANSWER_SECONDS = 3.0
_HOMING_SECONDS = 600.0  # The slave has its own limit for each motor.
_SETTLE_SECONDS = 0.8
_LONGEST_SETTLE_SECONDS = 5.0  # For an arm that is still closing in, as a Katana may be.
_ARRIVED = 0.2  # Degrees, or millimetres for a sliding joint.


class Cell:
    def __init__(self, robot: RobotModel, registry: LimbRegistry, worker: Worker) -> None:
        self.arms = {limb.name: Arm(limb) for limb in robot.limbs}
        self.now = 0.0
        self.revision = 0
        self.work = Planning(worker, lambda: self.now).run
        self._registry, self._numbers = registry, count(1)

    def move(self, goals: Mapping[str, Goal]) -> Operation[Result]:
        """All or none: plan, have every slave check its part, then start them at one time."""
        arms = [self.arms[name] for name in goals]
        parts = [(arm.limb, self.start_of(arm), goals[arm.name]) for arm in arms]
        motions = yield from self.work(partial(plan_all, parts))
        return (yield from self.perform(motions))

    def perform(self, motions: Mapping[str, Motion], about: str | None = None) -> Operation[Result]:
        yield from self.launch(motions, about)
        return (yield from self.arrive(motions))

    def launch(
        self,
        motions: Mapping[str, Motion],
        about: str | None = None,
        its_turn: Callable[[], bool] = lambda: True,
    ) -> Operation[None]:
        """Commit the arms to one start time, late enough to meet no other arm."""
        yield from self._approve(motions)
        yield from until(its_turn)
        starts = {name: motion.joints[0] for name, motion in motions.items()}
        if any(self.arms[name].track is None for name in motions):
            yield from self._first_step(motions, about)  # A refused move leaves a limp arm limp.
        yield from self.engage(starts)
        step = yield from self._first_step(motions, about)
        step = max(step, first_free_step(self.now) + _NOTICE_STEPS)
        for name, motion in motions.items():
            self.arms[name].commit(motion, step)
            self.arms[name].about = about
        self.revision += 1

    def arrive(
        self, motions: Mapping[str, Motion], watch: Callable[[], None] = lambda: None
    ) -> Operation[Result]:
        arms = [self.arms[name] for name in motions]
        while not all(arm.rests(self.now) for arm in arms):
            watch()
            yield
        for arm in arms:
            yield from self._settle(arm, motions[arm.name].joints[-1])
        watch()
        return {arm.name: self._arrival(arm, motions[arm.name]) for arm in arms}

    def brake(self) -> None:
        for arm in self.arms.values():
            arm.brake(self.now)
        self.revision += 1

    def come_to_rest(self, arm: Arm) -> Operation[Result]:
        """Wait until an arm that has braked is measured at rest. It may have been blocked."""
        yield from until(lambda: arm.rests(self.now))
        if arm.track is not None:
            yield from self._settle(arm, arm.track.loop[0])
        return {}

    def calibrate(self, arm: Arm) -> Operation[Result]:
        if arm.limb.bus.driver != "katana":
            raise BadInput(f"{arm.name} is no Katana, and needs no homing")
        if (report := self._registry.report(arm.name)) is None or not report.needs_homing:
            self.start_of(arm)
        number = arm.homing = next(self._numbers)
        arm.let_go(limp=False)
        self.revision += 1
        try:
            answer = yield from self._answer(arm, number, _HOMING_SECONDS)
        finally:
            arm.homing = None
            self.revision += 1
        if answer.refusal:
            raise Fault(answer.refusal)
        return {}

    def limp(self, arm: Arm) -> Operation[Result]:
        arm.let_go(limp=True)
        self.revision += 1
        if not (yield from self.wait(lambda: self.report(arm).limp, _ANSWER_SECONDS)):
            raise Fault(f"{arm.name} did not go limp: check the network")
        return {}

    def freeze(self, arm: Arm) -> Operation[Result]:
        yield from self.engage({arm.name: self.start_of(arm)})
        return {}

    def engage(self, starts: Mapping[str, Array]) -> Operation[None]:
        """Have the arms hold still under the master's frames."""
        arms = [self.arms[name] for name in starts]
        for arm in arms:
            if arm.differences(self.start_of(arm), starts[arm.name]).max() > TOLERANCE:
                raise Refused(f"{arm.name} has been moved meanwhile: hold it still, and try again")
        newcomers = [arm for arm in arms if arm.track is None]
        for arm in newcomers:
            if (tool := self.report(arm).tool) is not None:
                arm.grip = tool.grip if tool.goal is None else tool.goal
            arm.hold(starts[arm.name], self.now)
        self.revision += 1
        if not (yield from self.wait(partial(self._following, arms), TORQUE_TIMEOUT)):
            raise MotionFailed(f"{', '.join(starts)} did not take up the frames: check the network")
        for arm in newcomers:  # One that was sinking has been caught a little lower.
            arm.hold(np.array(self.report(arm).goal), self.now)

    def start_of(self, arm: Arm) -> Array:
        """Where the arm's next move begins. Raises if the arm cannot move."""
        if trouble := self._registry.trouble(arm.name, self.now):
            report = self._registry.report(arm.name)
            raise (Refused if report and report.needs_homing else Fault)(trouble)
        measured = self._measured(arm)
        goal = self.report(arm).goal if arm.track is None else arm.track.loop[0]
        if goal is None:
            return measured
        # An arm that only sags goes on from its goal, or it would creep down with each move.
        if arm.track or not self._misses(arm, np.array(goal)).any():
            return np.array(goal)
        return measured

    def _approve(self, motions: Mapping[str, Motion]) -> Operation[None]:
        number, arms = next(self._numbers), [self.arms[name] for name in motions]
        try:
            for arm in arms:
                arm.propose(number, motions[arm.name])
            self.revision += 1
            for arm in arms:
                rows = len(motions[arm.name].joints)
                answer = yield from self._answer(arm, number, _ANSWER_SECONDS + rows * 5 * STEP)
                if answer.refusal:
                    raise Refused(f"{arm.name} refused the move: {answer.refusal}")
        finally:
            for arm in arms:
                arm.proposal = None

    def _answer(self, arm: Arm, number: int, seconds: float) -> Operation[RequestStatus]:
        """Frames repeat the question until it is heard, and reports repeat the answer."""
        asked, session = self.now, self._registry.session(arm.name, self.now)
        while True:
            if session is None or self._registry.session(arm.name, self.now) != session:
                raise Fault(f"the slave of {arm.name} is gone: check its process and the network")
            answer = self.report(arm).request_status
            heard = answer is not None and answer.id == number
            if answer is not None and heard:
                arm.proposal = None
                if answer.done:
                    return answer
            if self.now - asked > (seconds if heard else _ANSWER_SECONDS):
                raise Fault(f"the slave of {arm.name} does not answer: check the network")
            yield

    def _first_step(self, motions: Mapping[str, Motion], about: str | None) -> Operation[int]:
        own = [
            Way(self.arms[n].limb, m.joints, self.arms[n].held, about) for n, m in motions.items()
        ]
        near = [
            arm
            for arm in self.arms.values()
            if arm.name not in motions and any(neighbours(way, self._way(arm)) for way in own)
        ]
        if not near and len(own) == 1:
            return 0
        # Slaves that were started together report a moment apart.
        yield from self.wait(
            lambda: all(self._registry.report(a.name) for a in near), _ANSWER_SECONDS
        )
        slowing = max(motion.slowing for motion in motions.values())
        while True:
            seen = [(arm.track, arm.feed, arm.held) for arm in near]
            step = yield from self.work(partial(first_step, own, [*map(self._way, near)], slowing))
            if seen == [(arm.track, arm.feed, arm.held) for arm in near]:
                return step

    def _way(self, arm: Arm) -> Way:
        return arm.way(self.now, self._registry.joints(arm.name))

    def _settle(self, arm: Arm, end: Array) -> Operation[None]:
        """Wait until the arm is measured at its end, or hangs just short of it under a load."""
        # Long enough for a slave to notice an arm that is blocked far from its end.
        rule = arm.limb.stall_rule
        patience = _SETTLE_SECONDS + (rule.seconds if rule else 0)
        quiet = 2 * (body_of(arm.limb).lag + 1) * STEP
        began = since = progressed = self.now
        place, least_miss = self._measured(arm), math.inf
        while True:
            goal, measured = self.report(arm).goal, self._measured(arm)
            commanded = (
                goal is not None and arm.differences(end, np.array(goal)).max() <= _ARRIVED / 1000
            )
            if not commanded or arm.differences(measured, place).max() > _ARRIVED / 2:
                place, since = measured, self.now
            miss = arm.differences(measured, end).max()
            if miss < least_miss - TOLERANCE / 3:
                least_miss, progressed = miss, self.now
            if commanded and miss < _ARRIVED:
                return
            is_overdue = self.now > patience + min(progressed, began + _LONGEST_SETTLE_SECONDS)
            is_at_rest = commanded and self.now - since > quiet
            if (is_at_rest or is_overdue) and not self._misses(arm, end).any():
                return
            if is_overdue:
                raise self._blocked(arm, measured, end)
            yield

    def _misses(self, arm: Arm, goal: Array) -> Array:
        """Tell for each joint whether it is too far from `goal` to be merely sagging."""
        tool = self.report(arm).tool
        is_loaded = tool is not None and tool.holding is not False and tool.grip > SQUEEZE
        return unexplained_misses(
            arm.limb, arm.chain, self._measured(arm), goal, is_loaded=is_loaded
        )

    def _blocked(self, arm: Arm, measured: Array, end: Array) -> MotionFailed:
        """Let the joints that fell short stop pushing, and name the worst of them."""
        missed = self._misses(arm, end)
        arm.stop_pushing(np.where(missed, measured, end), self.now)
        self.revision += 1
        index = int(np.where(missed, arm.differences(measured, end), 0.0).argmax())
        joint = arm.limb.joints[index]
        return MotionFailed(
            f"{arm.name} {joint.name} ended "
            f"{format_position(joint, abs(measured[index] - end[index]))} "
            "short of its goal: clear its way or, if it sags under a load, raise `standstill_deg`"
        )

    def _following(self, arms: Sequence[Arm]) -> bool:
        return all(r.following and r.goal is not None for r in map(self.report, arms))

    def wait(self, condition: Callable[[], bool], seconds: float) -> Operation[bool]:
        deadline = self.now + seconds
        while not condition():
            if self.now > deadline:
                return False
            yield
        return True

    def report(self, arm: Arm) -> LimbReport:
        return self._registry.report(arm.name) or LimbReport(limb=arm.name)

    def _measured(self, arm: Arm) -> Array:
        if (joints := self._registry.joints(arm.name)) is None:
            raise Fault(self._registry.trouble(arm.name, self.now))
        return np.array(joints)

    def _arrival(self, arm: Arm, motion: Motion) -> Result:
        measured = self._measured(arm)
        reached, wanted = (
            arm.chain.global_tip_pose(q)[:3, 3] for q in (measured, motion.joints[-1])
        )
        return {
            "joints": measured.tolist(),
            "xyz": reached.tolist(),
            "miss": math.dist(reached, wanted),
            "branch": motion.branch,
            "seconds": (len(motion.joints) - 1) * STEP,
        }
