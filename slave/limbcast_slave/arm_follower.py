"""What an arm needs beyond a leg: poses, a tool, checked moves, tracking, zones and collisions."""

import math
from collections.abc import Sequence

import numpy as np

from limbcast_shared.errors import Unreachable
from limbcast_shared.kinematics.chain import Chain, shown
from limbcast_shared.kinematics.solver import Solver
from limbcast_shared.kinematics.zones import Zones
from limbcast_shared.messages import Frame, LimbReport, Space, ToolReport
from limbcast_shared.robot import Limb, Standstill
from limbcast_shared.runs import Timeline, between, joints_for, pack
from limbcast_slave.controller import Controller
from limbcast_slave.follower import Follower
from limbcast_slave.inspection import Inspection
from limbcast_slave.standstill import StandstillWatch
from limbcast_slave.tracker import Tracker

_RETREAT_STEP = 0.1  # Seconds for each degree of backing off.
_REACTIONS = {"freeze": "frozen", "release": "gone limp", "back-off": "backed off"}


class ArmFollower(Follower):
    def __init__(self, limb: Limb, rule: Standstill) -> None:
        super().__init__(limb)
        self.grip: float | None = None
        """The tool's goal. It outlasts a stop or a fault, unless the arm goes limp."""
        self.zones = Zones(limb)
        self._solver = Solver(Chain(limb))
        self._controller = Controller(self._solver.chain, limb.bus.rate)
        self._tracker: Tracker | None = None
        self._watch = StandstillWatch(rule)
        self._inspection: Inspection | None = None
        self._retreat: Timeline | None = None
        self._last_grip: float | None = None
        self._newest = -1

    @property
    def retreating(self) -> bool:
        return self._retreat is not None and self._retreat is self._timeline

    def restart(self, epoch: int) -> None:
        super().restart(epoch)
        self._tracker = None
        self._newest, self.homing, self.answer, self._inspection = -1, None, None, None

    def forget_goal(self) -> None:
        self.goal = self.grip = None

    def accept(self, frame: Frame, now: float | None) -> None:
        super().accept(frame, now)
        if frame.seq <= self._newest:
            return
        self._newest, self.homing = frame.seq, frame.homing if now is not None else None
        if frame.proposal and (self.answer is None or self.answer.id != frame.proposal.id):
            self._inspection = Inspection(self.limb, self._solver, self.zones, frame.proposal)
            self.answer = self._inspection.answer

    def withdraw(self) -> None:
        super().withdraw()
        self.grip = self._last_grip

    def actuated(self, joints: Sequence[float]) -> Sequence[float]:
        tool, measured = self.limb.tool, self.reading.joints
        if tool is None:
            return joints
        if self.grip is None:
            self.grip = tool.grip(measured[-1]) if measured else 0.0
        return [*joints, tool.angle(self.grip)]

    def report(self) -> LimbReport:
        reading, joints, tool = self.reading, self.measured, None
        if self.limb.tool is not None and reading.joints:
            grip = self.limb.tool.grip(reading.joints[-1])
            tool = ToolReport(
                grip=grip, goal=self.grip, holding=reading.holding, sensors=reading.sensors
            )
        zone = self.zones.entered(joints) if joints else None
        more = {"retreating": self.retreating, "zone": zone, "tool": tool}
        return super().report().model_copy(update=more)

    def inspect(self) -> None:
        if self._inspection and self.answer and self.answer.id == self._inspection.answer.id:
            self._inspection.step(self.measured)
            self.answer = self._inspection.answer

    def advance(self, now: float, seconds: float, measured: Sequence[float] | None) -> list[float]:
        assert self.goal is not None
        if not self.following:
            self._watch.reset()
        elif not self.retreating and measured is not None:
            taken = now if self.reading.taken is None else self.reading.taken
            if (blocked := self._watch.blocked(taken, self.goal, measured)) is not None:
                self._collide(now, blocked, measured)
        tool, timeline, self._last_grip = self.limb.tool, self._timeline, self.grip
        if tool is not None and timeline is not None and self.grip is not None:
            wanted = timeline.around(now)[0][-1]
            most = seconds * tool.speed / abs(tool.closed - tool.open)
            self.grip += min(max(min(max(wanted, 0), 1) - self.grip, -most), most)
        return super().advance(now, seconds, measured)

    def _collide(self, now: float, index: int, measured: Sequence[float]) -> None:
        assert self.goal is not None
        joint, reaction = self.limb.joints[index], self._watch.rule.reaction
        self.fault = (
            f"{self.limb.name} {joint.name} stands still "
            f"{shown(joint, abs(self.goal[index] - measured[index]))} from its goal, "
            f"so the arm has {_REACTIONS[reaction]}: clear its way"
        )
        way = [measured, *(self._watch.way_back() if reaction == "back-off" else [])]
        rows = np.array([*way, way[-1], way[-1]])  # It rests a moment, for the joints to come.
        if self.limb.tool is not None:
            rows = np.column_stack([rows, np.full(len(rows), self.grip or 0.0)])
        self.drop_out()
        self._watch.reset()
        self.goal, self.limp = list(measured), reaction == "release"
        run = pack("joints", now, _RETREAT_STEP, 1, rows)
        self._timeline = self._retreat = Timeline(run, rows.shape[1])

    def _understands(self, space: Space) -> bool:
        return True

    def _is_over(self, timeline: Timeline, now: float) -> bool:
        return now > timeline.end and (self._tracker is None or self._tracker.stopped)

    def _target(
        self,
        timeline: Timeline,
        now: float,
        seconds: float,
        goal: list[float],
        measured: Sequence[float] | None,
    ) -> Sequence[float]:
        if (control := timeline.control) is not None:
            if self._tracker is None or self._tracker.id != control.id:
                self._tracker = Tracker(self._solver.chain, self._controller, self.zones, control)
            taken = self.reading.taken
            following = self._tracker.advance(timeline, now, seconds, goal, measured, taken)
            self.answer = self._tracker.answer
            return following
        self._tracker = None
        # Joints are interpolated, not poses: between two poses that an arm of few joints can
        # reach lie some that it cannot.
        before, after, fraction = timeline.around(now)
        try:
            first = joints_for(self._solver, timeline.space, before, goal)
            second = joints_for(self._solver, timeline.space, after, first)
        except Unreachable:
            return goal
        target = between(first, second, fraction)
        return target if all(map(math.isfinite, target)) else goal
