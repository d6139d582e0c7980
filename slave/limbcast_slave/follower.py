"""One limb following its frames, and the last guard before its actuators."""

import math
from collections.abc import Sequence

from limbcast_shared.errors import BadInput, Unreachable
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.turret import Turret
from limbcast_shared.messages import Answer, Frame, Homing, LimbReport, Space
from limbcast_shared.robot import Limb
from limbcast_shared.runs import Timeline, width_of
from limbcast_shared.transforms import to_rows
from limbcast_slave.drivers.interface import Reading
from limbcast_slave.jam import JamWatch

_APPROACH_SHARE = 0.15  # Of the speed limits, until the goal has met the plan.
_TAIL_GRACE = 0.15  # Seconds into a tail after which the limb no longer rejoins the plan.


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
        self.homing: Homing | None = None
        self.answer: Answer | None = None
        self._limits = [(joint.lower, joint.upper, joint.speed) for joint in limb.joints]
        self._jam = JamWatch(limb)
        chain = Chain(limb)
        self._turret = Turret.of(chain) if len(limb.joints) == 3 else None
        self._base_from_global = to_rows(chain.base_from_global)
        self._timeline: Timeline | None = None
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

    def accept(self, frame: Frame, now: float | None) -> None:
        """`now` is on the master's clock, if that is known yet."""
        if frame.seq <= self._seq:
            return
        if frame.mode != "follow":
            self._seq, self.limp, self.fault = frame.seq, frame.mode == "limp", None
            self._epoch = frame.epoch
            self.drop_out()
            return
        if frame.motion is None or not self._understands(frame.motion.space):
            raise BadInput(f"{self.limb.name} cannot follow this frame")
        timeline = Timeline(frame.motion, width_of(self.limb, frame.motion.space))
        if now is None:
            return
        self._notice_silence(now)
        if frame.epoch <= self.spent or now > timeline.tail_start:
            return
        if frame.epoch != self._epoch:
            self._epoch, self._caught_up, self.fault = frame.epoch, False, None
            self._jam.reset()
        self._seq, self._timeline, self.limp = frame.seq, timeline, False

    def advance(self, now: float, seconds: float, measured: Sequence[float] | None) -> list[float]:
        """The goal for `now`, which is `seconds` after the last one. The limb must be stiff."""
        assert self.goal is not None
        self._last_goal = self.goal
        self._notice_silence(now)
        if self._timeline is None or measured is None:
            self._jam.reset()
        else:
            self.fault = self.fault or self._jam.fault(now, seconds, self.goal, measured)
        if self._timeline is None:
            return self.goal
        target = self._target(self._timeline, now, seconds, self.goal, measured)
        moves, needed = [], 0.0
        for index, (lower, upper, speed) in enumerate(self._limits):
            goal, wanted = self.goal[index], target[index]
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
        return LimbReport(
            limb=self.limb.name,
            joints=self.measured,
            goal=None if self.goal is None else tuple(self.goal),
            spent=self.spent,
            fault=reading.fault or self.fault,
            servos=reading.servos,
            following=self._timeline is not None and not reading.stale,
            limp=self.relaxed and not reading.stale,
            needs_homing=reading.needs_homing,
            answer=self.answer,
        )

    def _understands(self, space: Space) -> bool:
        return space == "joints" or (space == "point" and self._turret is not None)

    def _is_over(self, timeline: Timeline, now: float) -> bool:
        return now > timeline.end

    def _target(
        self,
        timeline: Timeline,
        now: float,
        seconds: float,
        goal: list[float],
        measured: Sequence[float] | None,
    ) -> Sequence[float]:
        target = timeline.at(now)
        if timeline.space == "joints":
            return target if all(map(math.isfinite, target)) else goal
        assert self._turret is not None
        x, y, z = target
        a, b, c, d, e, f, g, h, i, j, k, m = self._base_from_global
        local = (a * x + b * y + c * z + d, e * x + f * y + g * z + h, i * x + j * y + k * z + m)
        try:
            return self._turret.nearest(local, goal)
        except Unreachable:
            return goal

    def _notice_silence(self, now: float) -> None:
        if self._timeline is not None and now > self._timeline.tail_start + _TAIL_GRACE:
            self.spent = self._epoch
