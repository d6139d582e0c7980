"""One limb following its frames, and the last guard before its actuators."""

import math
from collections.abc import Sequence

from limbcast_shared.errors import BadInput, Unreachable
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.turret import Turret
from limbcast_shared.messages import Frame, Space
from limbcast_shared.robot import Limb
from limbcast_shared.runs import Timeline, width_of
from limbcast_shared.transforms import to_rows

_APPROACH_SHARE = 0.15  # Of the speed limits, until the goal has met the plan.
_TAIL_GRACE = 0.15  # Seconds into a tail after which the limb no longer rejoins the plan.
_LAG_ANGLE = math.radians(25)
_LAG_DISTANCE = 0.03
_LAG_SECONDS = 0.6
_JAM_GAP, _JAM_PLAY = math.radians(10), math.radians(1.5)


class Follower:
    """Turns frames into joint goals that keep the limits, whatever the frames say.

    Its goal starts at the measured position. If that lies outside a limit, it only moves inward.
    """

    def __init__(self, limb: Limb) -> None:
        self.limb = limb
        self.goal: list[float] | None = None
        """None while the limb is limp."""
        self.limp = False
        self.fault: str | None = None
        self.spent = 0
        chain = Chain(limb)
        self._turret = Turret.of(chain) if len(limb.joints) == 3 else None
        self._base_from_global = to_rows(chain.base_from_global)
        self._timeline: Timeline | None = None
        self._epoch = 0
        self._seq = -1
        self._caught_up = False
        self._lagging_since: float | None = None
        self._stuck: dict[int, tuple[float, float]] = {}  # By joint: where, and for how long.

    @property
    def following(self) -> bool:
        return self._timeline is not None

    def restart(self, epoch: int) -> None:
        """A master has welcomed us: `epoch` began without us, and earlier frames mean nothing."""
        self._timeline, self._seq = None, -1
        self.spent = self._epoch = epoch

    def drop_out(self) -> None:
        """Hold, and take no more frames of this epoch."""
        self._timeline, self.spent = None, self._epoch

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
            self._stuck, self._lagging_since = {}, None
        self._seq, self._timeline, self.limp = frame.seq, timeline, False

    def advance(self, now: float, seconds: float, measured: Sequence[float] | None) -> list[float]:
        """The goal for `now`, which is `seconds` after the last one. The limb must be stiff."""
        assert self.goal is not None
        self._notice_silence(now)
        self._notice_lag(now, measured)
        if self.limb.standstill is None:  # An arm has a rule of its own.
            self._notice_jam(seconds, measured)
        if self._timeline is None:
            return self.goal
        target = self._target(self._timeline, now, seconds, self.goal, measured)
        # All joints slow down alike, so that a limited move keeps its direction.
        allowed = seconds * (1.0 if self._caught_up else _APPROACH_SHARE)
        moves = [
            min(max(wanted, min(joint.lower, goal)), max(joint.upper, goal)) - goal
            for joint, goal, wanted in zip(self.limb.joints, self.goal, target, strict=True)
        ]
        needed = max(abs(move) / j.speed for move, j in zip(moves, self.limb.joints, strict=True))
        share = 1.0 if needed <= allowed else allowed / needed
        self._caught_up |= share == 1.0
        self.goal = [goal + share * move for goal, move in zip(self.goal, moves, strict=True)]
        if share == 1 and self.spent == self._epoch and self._is_over(self._timeline, now):
            self._timeline = None
        return self.goal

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

    def _notice_lag(self, now: float, measured: Sequence[float] | None) -> None:
        assert self.goal is not None
        joints = zip(self.limb.joints, self.limb.servos, self.goal, measured or (), strict=False)
        for joint, servo, goal, position in joints:
            lag = abs(goal - position)
            if self._timeline and lag > (_LAG_DISTANCE if joint.prismatic else _LAG_ANGLE):
                if self._lagging_since is None:
                    self._lagging_since = now
                elif now - self._lagging_since > _LAG_SECONDS and self.fault is None:
                    gap = f"{lag * 1000:.0f} mm" if joint.prismatic else f"{math.degrees(lag):.0f}°"
                    self.fault = (
                        f"{self.limb.name} {joint.name} (id {servo.id}) lags {gap} behind its "
                        "goal: free the limb, and check the servo's horn and supply"
                    )
                return
        self._lagging_since = None

    def _notice_jam(self, seconds: float, measured: Sequence[float] | None) -> None:
        """A walking leg's goal keeps passing a jammed joint, so its lag never lasts."""
        assert self.goal is not None
        if self._timeline is None or measured is None:
            self._stuck.clear()
            return
        for index, (goal, position) in enumerate(zip(self.goal, measured, strict=True)):
            place, strained = self._stuck.get(index, (position, 0.0))
            if abs(position - place) > _JAM_PLAY:
                place, strained = position, 0.0
            strained += seconds * (abs(goal - position) > _JAM_GAP)
            self._stuck[index] = place, strained
            if strained > _LAG_SECONDS and self.fault is None:
                self.fault = (
                    f"{self.limb.name} {self.limb.joints[index].name} "
                    f"(id {self.limb.servos[index].id}) stands still and lags behind its goal: "
                    "free the limb, and check the servo's horn and supply"
                )
