"""One limb following its frames, and the last guard before its actuators."""

import logging
import math
from collections.abc import Sequence

from limbcast_shared.errors import BadInput, Unreachable
from limbcast_shared.kinematics.chain import Chain, format_position
from limbcast_shared.kinematics.solver import IKSolver
from limbcast_shared.model.robot import Limb
from limbcast_shared.protocol.messages import Frame, HomingRequest, LimbReport, RequestStatus, Space
from limbcast_shared.protocol.segments import SegmentSampler, target_width
from limbcast_shared.transforms import to_rows
from limbcast_slave.drivers.interface import Reading
from limbcast_slave.monitors.stall_monitor import StallMonitor, Symptom, TrackingFailure

log = logging.getLogger(__name__)

_APPROACH_SHARE = 0.15  # Of the speed limits, until the goal has met the plan.
_TAIL_GRACE = 0.15  # Seconds into a tail after which the limb no longer rejoins the plan.
_UNREACHABLE_GRACE = 0.3  # Seconds for which targets may be out of reach before that is a fault.
_SHORTEST_FAULT = 0.3  # Seconds for which a fault is reported at least, so the master hears of it.
_OLDEST_READING = 1.0  # Seconds. Any older reading counts as this old.


class Follower:
    """Turns frames into joint goals that keep the limits, whatever the frames say.

    Its goal starts at the measured position. If that lies outside a limit, it only moves inward.
    """

    def __init__(self, limb: Limb) -> None:
        self.limb = limb
        self.goal: list[float] | None = None
        """None while the limb is limp."""
        self.limp = False
        """Whether it is to be limp."""
        self.relaxed = False
        """Whether the driver has been told so."""
        self.fault: str | None = None
        self.spent = 0
        self.reading = Reading(None)
        self.homing: HomingRequest | None = None
        self.answer: RequestStatus | None = None
        self._limits = [(joint.lower, joint.upper, joint.speed) for joint in limb.joints]
        self._monitor = StallMonitor(limb)
        self._unchecked_age: float | None = None  # Of a reading that the monitor has yet to see.
        self._stalled: dict[int, float] = {}  # Where each stalled joint stands, by its index.
        self._unreachable_since: float | None = None
        self._fault_at = -math.inf
        self._fault_joint: str | None = None
        chain = Chain(limb)
        self._solver = IKSolver(chain)
        self._base_from_global = to_rows(chain.base_from_global)
        self._timeline: SegmentSampler | None = None
        self._last_goal: list[float] | None = None
        self._epoch = 0
        self._seq = -1
        self._caught_up = False

    @property
    def following(self) -> bool:
        return self._timeline is not None

    @property
    def measured(self) -> tuple[float, ...] | None:
        """The joints, without a tool."""
        joints = self.reading.joints
        return joints and joints[: len(self._limits)]

    def restart(self, epoch: int) -> None:
        """A master has welcomed us: `epoch` began without us, and earlier frames mean nothing."""
        self._timeline, self._seq = None, -1
        self.spent = self._epoch = epoch

    def drop_out(self) -> None:
        """Hold, and take no more frames of this epoch."""
        self._timeline, self.spent = None, self._epoch

    def forget_goal(self) -> None:
        self.goal = None

    def take_reading(self, reading: Reading, now: float) -> None:
        """Take the latest reading. `now` (s) is on the same clock as `reading.measured_at`."""
        if reading.measured_at is None:
            self._unchecked_age = 0.0
        elif reading.measured_at != self.reading.measured_at:
            self._unchecked_age = min(max(now - reading.measured_at, 0.0), _OLDEST_READING)
        if self.goal is not None and self._confirms_torque(reading):
            held_goals = zip(self.goal, reading.held_goals, strict=False)
            self.goal = [goal if held is None else held for goal, held in held_goals]
        self.reading = reading

    def start_from_measurement(self) -> Sequence[float]:
        """Set the goal to the measured joints, and give what to switch the torque on with."""
        assert self.measured is not None
        self.goal, self.relaxed = list(self.measured), False
        self._monitor.reset()
        # Only a reading taken from now on can confirm the torque.
        self.reading = self.reading._replace(torque_pending=True)
        return self.actuated(self.goal)

    def accept(self, frame: Frame, now: float | None) -> None:
        """`now` is on the master's clock, if that is known yet."""
        if frame.sequence <= self._seq:
            return
        if frame.mode != "follow":
            if now is None or abs(now - self._fault_at) > _SHORTEST_FAULT:
                self.fault = None
            # An arm that has gone limp in a collision gets the time to act on that.
            self.limp = frame.mode == "limp" or (self.limp and self.fault is not None)
            self._seq, self._epoch = frame.sequence, frame.epoch
            self.drop_out()
            return
        if frame.motion is None or not self._understands(frame.motion.space):
            raise BadInput(f"{self.limb.name} cannot follow this frame")
        timeline = SegmentSampler(frame.motion, target_width(self.limb, frame.motion.space))
        if now is None:
            return
        self._notice_silence(now)
        if frame.epoch <= self.spent or now > timeline.tail_start:
            return
        if frame.epoch != self._epoch:
            self._epoch, self._caught_up, self.fault = frame.epoch, False, None
            self._stalled, self._unreachable_since = {}, None
        self._seq, self._timeline, self.limp = frame.sequence, timeline, False

    def advance(self, now: float, seconds: float, measured: Sequence[float] | None) -> list[float]:
        """The goal for `now`, which is `seconds` after the last one. The limb must be stiff."""
        assert self.goal is not None
        self._notice_silence(now)
        self._watch_joints(now, seconds, measured)
        self._last_goal = self.goal
        if self._timeline is None:
            return self.goal
        try:
            target = self._target(self._timeline, now, seconds, self.goal, measured)
            self._unreachable_since = None
        except Unreachable as error:
            self._note_unreachable(error, now)
            target = self.goal
        if not self._caught_up and self._may_stay(self._timeline, target):
            return self.goal
        moves, needed = [], 0.0
        for index, (lower, upper, speed) in enumerate(self._limits):
            goal, wanted = self.goal[index], self._stalled.get(index, target[index])
            if not lower <= wanted <= upper:
                wanted = min(max(wanted, min(lower, goal)), max(upper, goal))
            moves.append(wanted - goal)
            needed = max(needed, abs(wanted - goal) / speed)
        # All joints slow down alike, so that a limited move keeps its direction.
        allowed = seconds * (1.0 if self._caught_up else _APPROACH_SHARE)
        share = 1.0 if needed <= allowed else allowed / needed
        self._caught_up |= share == 1.0
        self.goal = [goal + share * move for goal, move in zip(self.goal, moves, strict=True)]
        if share == 1 and self.spent == self._epoch and self._is_over(self._timeline, now):
            self._timeline = None
        return self.goal

    def withdraw(self) -> None:
        """What `advance` last gave was never sent."""
        self.goal = self._last_goal

    def actuated(self, joints: Sequence[float]) -> Sequence[float]:
        """What the driver is to be given for these joint goals."""
        return joints

    def inspect(self) -> None:
        """Spend a little of this tick on a move that waits for an answer. A leg has none."""

    def report(self) -> LimbReport:
        reading = self.reading
        under_torque = self.goal is not None and not reading.torque_pending
        joint = reading.fault_joint if reading.fault else self.fault and self._fault_joint
        return LimbReport(
            limb=self.limb.name,
            joints=self.measured,
            goal=None if self.goal is None else tuple(self.goal),
            expired_epoch=self.spent,
            fault=reading.fault or self.fault,
            fault_details={"joint": joint} if joint else None,
            servos=reading.servos,
            following=self.following and under_torque and not reading.stale,
            limp=self.relaxed and not reading.stale,
            needs_homing=reading.needs_homing,
            request_status=self.answer,
        )

    def _confirms_torque(self, reading: Reading) -> bool:
        """Tell whether this is the first reading with the goals at which the torque came on."""
        is_first = self.reading.torque_pending and not reading.torque_pending
        return is_first and bool(reading.held_goals)

    def _watch_joints(self, now: float, seconds: float, measured: Sequence[float] | None) -> None:
        """Check each new reading against the goals, whether the limb moves or holds."""
        assert self.goal is not None
        self._monitor.record_goal(now - seconds, self.goal)
        age, self._unchecked_age = self._unchecked_age, None
        if age is None or measured is None or self.fault is not None:
            return
        if failure := self._monitor.check(now - seconds, measured, age):
            self._react(failure, now, measured)
            self._monitor.reset()

    def _react(self, failure: TrackingFailure, now: float, measured: Sequence[float]) -> None:
        """Report a joint that does not follow. The others go on, to set the foot down."""
        assert self.goal is not None
        limb, index = self.limb, failure.joint
        if failure.symptom is Symptom.STALLED:
            symptom = "stands still and lags behind its goal"
            # Its servo stops pushing, so that it neither overloads nor jumps once it is freed.
            self._stalled[index] = measured[index]
        else:
            lag = format_position(
                limb.joints[index], abs(self.goal[index] - measured[index]), ".0f"
            )
            symptom = f"lags {lag} behind its goal"
        self._set_fault(
            f"{limb.name} {limb.joints[index].name} (id {limb.servos[index].id}) {symptom}: "
            "free the limb, and check the servo's horn and supply",
            now,
            limb.joints[index].name,
        )

    def _set_fault(self, fault: str, now: float, joint: str | None = None) -> None:
        self.fault, self._fault_at, self._fault_joint = fault, now, joint

    def _note_unreachable(self, error: Unreachable, now: float) -> None:
        """Log a target that is out of reach. If the next ones are too, that is a fault."""
        if self._unreachable_since is None:
            self._unreachable_since = now
            log.warning(
                "%s keeps its goal, as its target is out of reach: %s", self.limb.name, error
            )
        elif now - self._unreachable_since > _UNREACHABLE_GRACE and self.fault is None:
            self._set_fault(f"{self.limb.name} cannot reach its targets: {error}", now)

    def _understands(self, space: Space) -> bool:
        return space == "joints" or (space == "point" and self._solver.is_leg_shaped)

    def _may_stay(self, timeline: SegmentSampler, target: Sequence[float]) -> bool:
        """Tell whether a limb that has not met its plan yet has no need to approach it."""
        return False

    def _is_over(self, timeline: SegmentSampler, now: float) -> bool:
        return now > timeline.end

    def _target(
        self,
        timeline: SegmentSampler,
        now: float,
        seconds: float,
        goal: list[float],
        measured: Sequence[float] | None,
    ) -> Sequence[float]:
        target = timeline.at(now)
        if timeline.space == "joints":
            return target if all(map(math.isfinite, target)) else goal
        x, y, z = target
        a, b, c, d, e, f, g, h, i, j, k, m = self._base_from_global
        local = (a * x + b * y + c * z + d, e * x + f * y + g * z + h, i * x + j * y + k * z + m)
        return self._solver.nearest(local, goal)

    def _notice_silence(self, now: float) -> None:
        if self._timeline is not None and now > self._timeline.tail_start + _TAIL_GRACE:
            self.spent = self._epoch
