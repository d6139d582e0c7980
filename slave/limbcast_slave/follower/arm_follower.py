"""What an arm needs beyond a leg: poses, a tool, checked moves, tracking, zones and collisions."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from limbcast_shared.collision.zones import ForbiddenZones
from limbcast_shared.kinematics.chain import format_position
from limbcast_shared.model.robot import Limb, StallRule
from limbcast_shared.protocol.messages import Frame, LimbReport, Space
from limbcast_shared.protocol.segments import (
    SegmentSampler,
    interpolate,
    joints_for_target,
    pack_segment,
)
from limbcast_slave.drivers.interface import Reading
from limbcast_slave.follower.limb_follower import Follower
from limbcast_slave.follower.pose_tracker import Tracker
from limbcast_slave.follower.resolved_rate_control import Controller
from limbcast_slave.follower.tool_follower import ToolFollower
from limbcast_slave.follower.trajectory_validator import TrajectoryValidator
from limbcast_slave.monitors.stall_monitor import Symptom, TrackingFailure

_RETREAT_STEP = 0.1  # Seconds for each degree of backing off.
_RETREAT_DEGREES = 5  # For a sliding joint these are millimetres.
_SAME_PLACE = 1e-6  # Degrees or millimetres, as is the next.
_FARTHEST_SINKING = 30  # Between the master's measurement and torque-on.
_REACTIONS = {"freeze": "frozen", "release": "gone limp", "back-off": "backed off"}


class ArmFollower(Follower):
    def __init__(self, limb: Limb, rule: StallRule) -> None:
        super().__init__(limb)
        self._tool = None if limb.tool is None else ToolFollower(limb.tool)
        self.zones = ForbiddenZones(limb)
        self._controller = Controller(self._solver.chain, limb.bus.rate)
        self._tracker: Tracker | None = None
        self._reaction = rule.reaction
        self._trail: deque[Sequence[float]] = deque(maxlen=_RETREAT_DEGREES + 1)
        """The measured joints along the last few degrees of the arm's way."""
        self._inspection: TrajectoryValidator | None = None
        self._retreat: SegmentSampler | None = None
        self._last_grip: float | None = None
        self._newest = -1
        self._asked_to_move_in: int | None = None  # An epoch.

    @property
    def retreating(self) -> bool:
        return self._retreat is not None and self._retreat is self._timeline

    def restart(self, epoch: int) -> None:
        super().restart(epoch)
        self._tracker = None
        self._newest, self.homing, self.answer, self._inspection = -1, None, None, None

    def forget_goal(self) -> None:
        super().forget_goal()
        if self._tool is not None:
            self._tool.goal = None

    def take_reading(self, reading: Reading, now: float) -> None:
        is_driven = self.goal is not None and not self._confirms_torque(reading)
        super().take_reading(reading, now)
        if self._tool is not None:
            self._tool.take_reading(reading, is_driven=is_driven)

    def accept(self, frame: Frame, now: float | None) -> None:
        super().accept(frame, now)
        if frame.sequence <= self._newest:
            return
        self._newest, self.homing = frame.sequence, frame.homing if now is not None else None
        if frame.proposal and (self.answer is None or self.answer.id != frame.proposal.id):
            self._inspection = TrajectoryValidator(
                self.limb, self._solver, self.zones, frame.proposal
            )
            self.answer = self._inspection.answer

    def withdraw(self) -> None:
        super().withdraw()
        if self._tool is not None:
            self._tool.goal = self._last_grip

    def actuated(self, joints: Sequence[float]) -> Sequence[float]:
        return joints if self._tool is None else [*joints, self._tool.servo_goal()]

    def report(self) -> LimbReport:
        joints = self.measured
        more = {
            "retreating": self.retreating,
            "zone": self.zones.describe_intrusion(joints) if joints else None,
            "tool": None if self._tool is None else self._tool.report(),
        }
        return super().report().model_copy(update=more)

    def inspect(self) -> None:
        if self._inspection and self.answer and self.answer.id == self._inspection.answer.id:
            self._inspection.step(self.measured)
            self.answer = self._inspection.answer

    def advance(self, now: float, seconds: float, measured: Sequence[float] | None) -> list[float]:
        if not self.following:
            self._trail.clear()
        elif self._reaction == "back-off" and measured is not None and not self.retreating:
            self._extend_trail(measured)
        if self._tool is not None:
            self._last_grip, timeline = self._tool.goal, self._timeline
            if timeline is not None and now <= timeline.tail_start:
                self._tool.move_toward(timeline.around(now)[0][-1], seconds)
            else:  # A tail is a stop, and a stop stops the tool too.
                self._tool.hold()
        return super().advance(now, seconds, measured)

    def _extend_trail(self, measured: Sequence[float]) -> None:
        trail, units = self._trail, self._solver.chain.units
        if not trail or np.linalg.norm(np.subtract(trail[-1], measured) / units) > 1:
            trail.append(measured)

    def _react(self, failure: TrackingFailure, now: float, measured: Sequence[float]) -> None:
        """A stall is taken for a collision, and answered as the robot file says."""
        if failure.symptom is not Symptom.STALLED:
            super()._react(failure, now, measured)
            return
        assert self.goal is not None
        joint = self.limb.joints[failure.joint]
        gap = abs(self.goal[failure.joint] - measured[failure.joint])
        self._set_fault(
            f"{self.limb.name} {joint.name} stands still {format_position(joint, gap)} "
            f"from its goal, so the arm has {_REACTIONS[self._reaction]}: clear its way",
            now,
        )
        way = [measured, *reversed(self._trail)]
        rows = np.array([*way, way[-1], way[-1]])  # It rests a moment, for the joints to come.
        if self._tool is not None:
            rows = np.column_stack([rows, np.full(len(rows), self._tool.goal or 0.0)])
        self.drop_out()
        self._trail.clear()
        self.goal, self.limp = list(measured), self._reaction == "release"
        run = pack_segment("joints", now, _RETREAT_STEP, 1, rows)
        self._timeline = self._retreat = SegmentSampler(run, rows.shape[1])

    def _understands(self, space: Space) -> bool:
        return True

    def _may_stay(self, timeline: SegmentSampler, target: Sequence[float]) -> bool:
        """The master holds an arm where it was last measured, but it may have sunk since."""
        assert self.goal is not None
        if self._asked_to_move_in == self._epoch or self.spent == self._epoch:
            return False
        if timeline.tracking is not None or timeline.row(0) != timeline.row(len(timeline) - 1):
            self._asked_to_move_in = self._epoch
            return False
        gaps = np.abs(np.subtract(target, self.goal)) / self._solver.chain.units
        return bool(_SAME_PLACE < gaps.max() <= _FARTHEST_SINKING)

    def _is_over(self, timeline: SegmentSampler, now: float) -> bool:
        return now > timeline.end and (self._tracker is None or self._tracker.stopped)

    def _target(
        self,
        timeline: SegmentSampler,
        now: float,
        seconds: float,
        goal: list[float],
        measured: Sequence[float] | None,
    ) -> Sequence[float]:
        if (control := timeline.tracking) is not None:
            if self._tracker is None or self._tracker.id != control.id:
                self._tracker = Tracker(self._solver.chain, self._controller, self.zones, control)
            taken = self.reading.measured_at
            following = self._tracker.advance(timeline, now, seconds, goal, measured, taken)
            self.answer = self._tracker.answer
            return following
        self._tracker = None
        # Joints are interpolated, not poses: between two poses that an arm of few joints can
        # reach lie some that it cannot.
        before, after, fraction = timeline.around(now)
        first = joints_for_target(self._solver, timeline.space, before, goal)
        second = joints_for_target(self._solver, timeline.space, after, first)
        target = interpolate(first, second, fraction)
        return target if all(map(math.isfinite, target)) else goal
