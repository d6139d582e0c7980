"""One limb following the master's frame messages, whether it is a leg or an arm.

At each tick the follower samples the newest frame's segment, solves the inverse kinematics, and
passes the result through the `goal_limiter`. It also watches that the joints follow their goals.
In a new epoch the goal starts at the measured joints, and approaches the master's targets slowly.
Once it has reached them it has "met the plan", and may use the joints' full speed.

Frames belong to an epoch, which the master raises whenever motion begins anew from measured
positions. A limb that has had to stop by itself lets its epoch expire and follows no more frames
of it, so it never jumps back into a motion that has gone on without it.

Joints are in radians or metres. Times are seconds on the master's clock, unless said otherwise.
"""

import logging
import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from limbcast_shared.collision.zones import ForbiddenZones
from limbcast_shared.errors import BadInput, Fault, Unreachable
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.solver import IKSolver
from limbcast_shared.model.robot import Limb, Role
from limbcast_shared.protocol.messages import Frame, HomingRequest, LimbReport, RequestStatus, Space
from limbcast_shared.protocol.segments import (
    SegmentSampler,
    interpolate,
    joints_for_target,
    pack_segment,
    target_width,
)
from limbcast_shared.transforms import to_rows, transform_by_rows
from limbcast_slave.drivers.interface import Reading
from limbcast_slave.follower.goal_limiter import step_toward
from limbcast_slave.follower.grip_follower import GripFollower
from limbcast_slave.follower.pose_tracker import PoseTracker
from limbcast_slave.follower.resolved_rate_control import ResolvedRateController
from limbcast_slave.follower.touchdown import FootController
from limbcast_slave.follower.trajectory_validator import TrajectoryValidator
from limbcast_slave.monitors.stall_monitor import StallMonitor

log = logging.getLogger(__name__)

_APPROACH_SPEED = 0.15  # The share of the speed limits that is used until the goal meets the plan.

# These are in seconds.
_TAIL_GRACE = 0.15  # Once a limb is this far into a tail, it no longer rejoins the plan.
_UNREACHABLE_GRACE = 0.3  # Targets may be out of reach this long before that is a fault.
_MIN_FAULT_DURATION = 0.3  # A fault is reported for at least this long, so the master hears it.
_MAX_READING_AGE = 1.0  # Any older reading counts as this old.
_RETREAT_STEP = 0.1  # The time for each degree of backing off from a collision.

# These are in degrees, or in millimetres for a sliding joint.
_RETREAT_DISTANCE = 5  # How far an arm backs off from a collision.
_SAME_POSITION = 1e-6  # Positions that differ by less than this count as equal.
_MAX_SINKING = 30  # A limp arm may sink this far between the master's measurement and torque-on.


class LimbFollower:
    """Turns frames into joint goals that keep the limits, whatever the frames say.

    Attributes:
        servo_count: How many positions a reading has: one for each joint, and one for a tool.
        goal: What the joints' servos are sent, or None while they are sent nothing. It always
            starts from a measured position.
        reading: The driver's latest reading.
        wants_limp: Whether the torque is to be off.
        is_limp: Whether the driver has been told to switch it off.
        fault: What the follower itself has found wrong. The driver's faults are in `reading`.
        homing_request: What the newest frame asks, if it asks for homing.
        request_status: The answer to the master's latest proposal, homing or tracking request.
    """

    def __init__(self, limb: Limb) -> None:
        self.limb, self.servo_count = limb, len(limb.with_tool_as_joint().joints)
        self.goal: list[float] | None = None
        self.reading = Reading(None)
        self.wants_limp = self.is_limp = False
        self.fault: Fault | None = None
        self.homing_request: HomingRequest | None = None
        self.request_status: RequestStatus | None = None

        self._chain = Chain(limb)
        self._solver = IKSolver(self._chain)
        self._base_from_global = to_rows(self._chain.base_from_global)
        self._limits = [(joint.lower, joint.upper, joint.speed) for joint in limb.joints]
        self._zones = ForbiddenZones(limb)
        self._stall_monitor = StallMonitor(limb)
        self._tool = None if limb.tool is None else GripFollower(limb.tool)
        self._foot = FootController(limb, self._chain) if limb.role is Role.LEG else None
        # A controller takes too long to build within a tick, and only arms track poses.
        self._controller = (
            ResolvedRateController(self._chain, limb.bus.rate) if limb.role is Role.ARM else None
        )

        # What is being followed.
        self._segment: SegmentSampler | None = None
        self._epoch = self._expired_epoch = 0
        # The sequence numbers of the last frames whose motion, and whose requests, were used.
        self._motion_sequence = self._request_sequence = -1
        self._has_met_plan = self._was_asked_to_move = False  # Each new epoch resets both.
        self._previous_goal: list[float] | None = None
        self._tracker: PoseTracker | None = None
        self._validator: TrajectoryValidator | None = None

        # What has gone wrong.
        self._fault_time = -math.inf
        self._unreachable_since: float | None = None
        # The age (s) of the latest reading, or None if the stall monitor has already seen it.
        self._unchecked_age: float | None = None
        # By joint index: the position at which a jammed joint is held for the rest of the epoch.
        self._stalled_positions: dict[int, float] = {}
        # These are the measured joints along the last few degrees of the way, for backing off.
        self._trail: deque[Sequence[float]] = deque(maxlen=_RETREAT_DISTANCE + 1)
        self._retreat: SegmentSampler | None = None  # The segment that plays the trail backwards.

    @property
    def is_following(self) -> bool:
        """Whether there is a segment to play."""
        return self._segment is not None

    @property
    def measured(self) -> tuple[float, ...] | None:
        """The latest measured joints, without the tool."""
        return self.reading.joints and self.reading.joints[: len(self._limits)]

    def restart(self, epoch: int) -> None:
        """Begin with a master that has just welcomed this slave.

        A slave that has just joined must not follow the motion that was already running. It waits
        for a frame with a higher `epoch`.
        """
        self._epoch = epoch
        self.expire_epoch()
        self._motion_sequence = self._request_sequence = -1
        self._tracker = self._validator = self.homing_request = self.request_status = None

    def expire_epoch(self) -> None:
        """Hold the present goal, and follow no more frames of this epoch."""
        self._segment, self._expired_epoch = None, self._epoch

    def accept(self, frame: Frame, now: float | None) -> None:
        """Take in a frame, unless it is outdated. `now` is None until the master's clock is known.

        Raises:
            BadInput: The frame makes no sense for this limb.
        """
        if frame.sequence > self._motion_sequence:
            if frame.mode == "follow":
                self._accept_motion(frame, now)
            else:
                self._accept_stop(frame, now)
        if frame.sequence > self._request_sequence:
            self._request_sequence = frame.sequence
            self.homing_request = None if now is None else frame.homing
            proposal, status = frame.proposal, self.request_status
            if proposal and (status is None or status.id != proposal.id):
                self._validator = TrajectoryValidator(
                    self.limb, self._solver, self._zones, proposal
                )
                self.request_status = self._validator.status

    def take_reading(self, reading: Reading, local_time: float) -> None:
        """Take the latest reading. `local_time` is on the clock of its `measured_at`."""
        if reading.measured_at is None:
            self._unchecked_age = 0.0
        elif reading.measured_at != self.reading.measured_at:
            self._unchecked_age = min(max(local_time - reading.measured_at, 0.0), _MAX_READING_AGE)
        # The reading that confirms the torque tells where a sinking joint was really caught.
        confirms_torque = self.reading.torque_pending and not reading.torque_pending
        adopts_held_goals = confirms_torque and bool(reading.held_goals)
        if self.goal is not None and adopts_held_goals:
            pairs = zip(self.goal, reading.held_goals, strict=False)
            self.goal = [goal if held is None else held for goal, held in pairs]
        self.reading = reading
        if self._foot is not None:
            self._foot.estimator.record_reading(reading, local_time)
        if self._tool is not None:
            self._tool.take_reading(
                reading, is_driven=self.goal is not None and not adopts_held_goals
            )

    def start_from_measurement(self) -> Sequence[float]:
        """Set the goal to the measured joints, and give what to switch the torque on with."""
        assert self.measured is not None
        self.goal, self.is_limp = list(self.measured), False
        self._stall_monitor.reset()
        if self._foot is not None:
            self._foot.estimator.reset()
        # Only a reading that is taken from now on can confirm the torque.
        self.reading = self.reading._replace(torque_pending=True)
        return self.with_tool(self.goal)

    def wait_for_torque(self, now: float) -> None:
        """Pass a tick without a goal. If frames have ceased, the torque must no longer come on."""
        if self._segment is not None and now > self._segment.tail_start + _TAIL_GRACE:
            self.expire_epoch()

    def forget_goals(self) -> None:
        """Send the joints nothing more, and forget the tool's goal too, as its grip is gone."""
        self.goal = None
        if self._tool is not None:
            self._tool.goal = None

    def advance(self, now: float, seconds: float, measured: Sequence[float] | None) -> list[float]:
        """Work out the goal of one tick, and give it. Call this only while there is a `goal`.

        Args:
            now: When the new goal will be sent.
            seconds: The time since the previous one.
            measured: The measured joints, or None if they are not up to date.
        """
        goal = self._next_goal(now, seconds, measured)
        if self._foot is not None:
            self._foot.estimator.record_goal(now, goal)
        return goal

    def _next_goal(
        self, now: float, seconds: float, measured: Sequence[float] | None
    ) -> list[float]:
        assert self.goal is not None
        if self._tool is not None:
            self._tool.advance(self._segment, now, seconds)
        self._expire_if_silent(now)
        self._watch_joints(self.goal, now - seconds, now, measured)
        goal = self._previous_goal = self.goal
        if (segment := self._segment) is None:
            return goal

        try:
            target = self._joint_target(segment, now, seconds, goal, measured)
            self._unreachable_since = None
        except Unreachable as error:
            self._note_unreachable(error, now)
            target = goal
        if not self._has_met_plan and self._may_skip_approach(segment, target, goal):
            return goal
        if self._stalled_positions:
            target = [self._stalled_positions.get(i, wanted) for i, wanted in enumerate(target)]

        if not self._has_met_plan:
            seconds *= _APPROACH_SPEED
        self.goal, is_on_target = step_toward(goal, target, self._limits, seconds)
        self._has_met_plan |= is_on_target
        is_over = now > segment.end and (self._tracker is None or self._tracker.has_stopped)
        is_over = is_over and not (self._foot and self._foot.is_searching)
        if is_over and is_on_target and self._expired_epoch == self._epoch:
            self._segment = None
        return self.goal

    def undo_advance(self) -> None:
        """Take back the last `advance`, because its goal was never sent."""
        self.goal = self._previous_goal
        if self._tool is not None:
            self._tool.undo_advance()

    def with_tool(self, joints: Sequence[float]) -> Sequence[float]:
        """Add the tool's goal to the joints' goals, as a driver takes them."""
        return joints if self._tool is None else [*joints, self._tool.servo_goal()]

    def continue_validation(self) -> None:
        """Spend a little of this tick on a proposed move that waits for its answer."""
        validator, status = self._validator, self.request_status
        if validator and status and status.id == validator.status.id:
            self.request_status = validator.step(self.measured)

    def report(self) -> LimbReport:
        """Give the limb's part of the telemetry. A driver's fault comes before the follower's."""
        reading, measured = self.reading, self.measured
        fault = self.fault
        if reading.fault:
            fault = Fault(reading.fault, joint=reading.fault_joint)
        has_torque = self.goal is not None and not reading.torque_pending
        return LimbReport(
            limb=self.limb.name,
            joints=measured,
            goal=None if self.goal is None else tuple(self.goal),
            expired_epoch=self._expired_epoch,
            fault=None if fault is None else str(fault),
            fault_details=None if fault is None else fault.details,
            servos=reading.servos,
            supply_current=reading.supply_current,
            following=self.is_following and has_torque and not reading.stale,
            limp=self.is_limp and not reading.stale,
            retreating=self._is_retreating,
            needs_homing=reading.needs_homing,
            zone=self._zones.describe_intrusion(measured) if measured else None,
            tool=None if self._tool is None else self._tool.report(),
            request_status=self.request_status,
            foot=self._foot.report() if self._foot and has_torque else None,
        )

    # Frames.

    def _accept_stop(self, frame: Frame, now: float | None) -> None:
        """Take a "hold" or "limp" frame, which ends the motion and clears an old fault."""
        if now is None or abs(now - self._fault_time) > _MIN_FAULT_DURATION:
            self.fault = None
        # An arm that has gone limp in a collision stays so while the master learns of it.
        self.wants_limp = frame.mode == "limp" or (self.wants_limp and self.fault is not None)
        self._motion_sequence, self._epoch = frame.sequence, frame.epoch
        self.expire_epoch()

    def _accept_motion(self, frame: Frame, now: float | None) -> None:
        """Take a "follow" frame, unless its epoch has expired or only its tail is left to play."""
        if frame.motion is None or not self._can_follow(frame.motion.space):
            raise BadInput(f"{self.limb.name} cannot follow this frame", limb=self.limb.name)
        segment = SegmentSampler(frame.motion, target_width(self.limb, frame.motion.space))
        if now is None:
            return
        self._expire_if_silent(now)
        if frame.epoch <= self._expired_epoch or now > segment.tail_start:
            return
        if frame.epoch != self._epoch:
            self._epoch, self._has_met_plan, self._was_asked_to_move = frame.epoch, False, False
            self.fault, self._stalled_positions, self._unreachable_since = None, {}, None
            if self._foot is not None:
                self._foot.reset()
        self._motion_sequence, self._segment, self.wants_limp = frame.sequence, segment, False

    def _can_follow(self, space: Space) -> bool:
        """Tell whether the limb takes targets of this kind.

        An arm takes all kinds. A leg takes only those that need no iterative inverse kinematics,
        whose time could hold up the other legs of this slave.
        """
        has_quick_solution = space == "joints" or (space == "point" and self._solver.is_leg_shaped)
        return has_quick_solution or self.limb.role is Role.ARM

    def _expire_if_silent(self, now: float) -> None:
        """Let the epoch expire if no new frame has come in time. The tail is still played out."""
        if self._segment is not None and now > self._segment.tail_start + _TAIL_GRACE:
            self._expired_epoch = self._epoch

    # Targets.

    def _joint_target(
        self,
        segment: SegmentSampler,
        now: float,
        seconds: float,
        goal: list[float],
        measured: Sequence[float] | None,
    ) -> Sequence[float]:
        """Give the joints that a segment asks for at this tick, before any limit is applied."""
        if (request := segment.tracking) and self._controller:
            if self._tracker is None or self._tracker.request.id != request.id:
                self._tracker = PoseTracker(self._chain, self._controller, self._zones, request)
            measured_at = self.reading.measured_at
            target = self._tracker.advance(segment, now, seconds, goal, measured, measured_at)
            self.request_status = self._tracker.status
            return target
        self._tracker = None
        # The inverse kinematics has several solutions (branches), such as knee up and knee down. A
        # leg takes the nearest. An arm stays on the branch that its move was checked on.
        if segment.space == "point" and self._foot is not None:
            switch = self.reading.foot_switch
            foot = self._foot.lowered(segment.at(now)[:3], segment.touchdown, switch, now, seconds)
            return self._solver.nearest(transform_by_rows(self._base_from_global, foot), goal)
        # Joints are interpolated, not poses. An arm with few joints may be unable to reach the
        # poses that lie between two reachable ones.
        before, after, fraction = segment.around(now)
        first = joints_for_target(self._solver, segment.space, before, goal)
        second = joints_for_target(self._solver, segment.space, after, first)
        target = interpolate(first, second, fraction)
        return target if all(map(math.isfinite, target)) else goal

    def _may_skip_approach(
        self, segment: SegmentSampler, target: Sequence[float], goal: list[float]
    ) -> bool:
        """Tell whether a limb that has not met its plan yet has no need to approach it.

        The master holds an arm where it was last measured, but the arm may have sunk since. To
        lift it back would be a motion that nobody asked for. A leg is different: it must take
        its share of the body's weight.
        """
        is_expired = self._expired_epoch == self._epoch
        if self.limb.role is Role.LEG or self._was_asked_to_move or is_expired:
            return False
        if segment.tracking is not None or segment.row(0) != segment.row(len(segment) - 1):
            self._was_asked_to_move = True
            return False
        gaps = np.abs(np.subtract(target, goal)) / self._chain.units
        return bool(_SAME_POSITION < gaps.max() <= _MAX_SINKING)

    def _note_unreachable(self, error: Unreachable, now: float) -> None:
        """Log a target that is out of reach. If the next ones are too, that is a fault."""
        name = self.limb.name
        if self._foot is not None and self._foot.end_search_at_full_reach():
            return
        if self._unreachable_since is None:
            self._unreachable_since = now
            log.warning("%s keeps its goal, as its target is out of reach: %s", name, error)
        elif now - self._unreachable_since > _UNREACHABLE_GRACE and self.fault is None:
            self.fault = Fault(f"{name} cannot reach its targets: {error}", **error.details)
            self._fault_time = now

    # Joints that do not follow.

    @property
    def _is_retreating(self) -> bool:
        return self._retreat is not None and self._retreat is self._segment

    def _watch_joints(
        self, goal: list[float], sent_at: float, now: float, measured: Sequence[float] | None
    ) -> None:
        """Check each new reading against the goals, whether the limb moves or holds."""
        rule = self.limb.stall_rule
        if rule and rule.reaction == "back-off":
            self._extend_trail(measured)
        self._stall_monitor.record_goal(sent_at, goal)
        age, self._unchecked_age = self._unchecked_age, None
        if age is None or measured is None or self.fault is not None:
            return
        if (failure := self._stall_monitor.check(sent_at, measured, age)) is None:
            return
        self.fault, self._fault_time = failure.fault, now
        self._stall_monitor.reset()
        if failure.is_stalled and rule:  # The stall is taken for a collision.
            self._stop_and_retreat(now, measured)
            self.wants_limp = rule.reaction == "release"
        elif failure.is_stalled:
            # Set the jammed joint's goal to where it stands. Its servo then stops pushing, so it
            # neither overloads nor jumps once it is freed. This is done at once, because the master
            # may end the plan within a tick or two. The other joints go on, to set the foot down.
            self.goal = list(goal)
            self.goal[failure.joint] = measured[failure.joint]
            self._stalled_positions[failure.joint] = measured[failure.joint]

    def _extend_trail(self, measured: Sequence[float] | None) -> None:
        """Add the measured joints to the trail each time that they have moved by a degree."""
        trail, units = self._trail, self._chain.units
        if not self.is_following:
            trail.clear()
        elif measured is not None and not self._is_retreating:
            has_moved = not trail or np.linalg.norm(np.subtract(trail[-1], measured) / units) > 1
            if has_moved:
                trail.append(measured)

    def _stop_and_retreat(self, now: float, measured: Sequence[float]) -> None:
        """Leave the plan where the joints are, and go back along the trail if one was kept."""
        path = [measured, *reversed(self._trail)]
        # The last row is repeated, so that the joints have time to arrive.
        rows = np.array([*path, path[-1], path[-1]])
        if self._tool is not None:
            rows = np.column_stack([rows, np.full(len(rows), self._tool.goal or 0.0)])
        self.expire_epoch()
        self._trail.clear()
        self.goal = list(measured)
        # Only the first row counts as planned. The others are a tail, which needs no new frames.
        retreat = pack_segment("joints", now, _RETREAT_STEP, 1, rows)
        self._segment = self._retreat = SegmentSampler(retreat, rows.shape[1])
