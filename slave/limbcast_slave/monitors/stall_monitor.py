"""Notices from a limb's measured joints that one of them does not follow its goal.

A joint fails in one of three ways:

- It stalls: it stands still for some time, farther from its goal than the stall error.
- It misses a stroke: it stands still while its goal moves one way and back (see `_Standstill`).
- It lags: moving or not, it stays farther from its goal than `LAG_ERROR` for some time.

Inside this module, joint positions are in the units that users type: degrees for a turning joint
and millimetres for a sliding one. So one number serves as the threshold for both kinds.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from limbcast_shared.errors import Fault
from limbcast_shared.kinematics.chain import format_position
from limbcast_shared.model.robot import Limb
from limbcast_shared.stall_detector import StallDetector

LEG_STALL_ERROR = 10.0
"""The stall error of a leg, in degrees. An arm has its own in its `stall_rule`."""
LEG_STALL_SECONDS = 0.6
"""For how long a leg's joint must stand still beyond the stall error to count as stalled."""
LAG_ERROR = 25.0
"""Degrees or millimetres from its goal at which no joint may stay, even if it is moving."""
LAG_SECONDS = 0.6
"""For how long a joint must stay beyond `LAG_ERROR` to count as lagging."""

# A joint that moves by less than this share of the stall error is standing still.
_STILL_SHARE = 0.15
# The shortest stroke that a joint must follow, as a share of the stall error.
_STROKE_SHARE = 0.4
_AFTER_STROKE_SECONDS = 0.3  # A loaded joint gets this long to start moving after such a stroke.
_SERVO_DELAY = 0.02  # Seconds that a healthy servo takes to respond to a new goal.
_HISTORY_SECONDS = 1.5  # Goals are kept this long, to compare old readings with.
_REACTIONS = {"freeze": "frozen", "release": "gone limp", "back-off": "backed off"}


@dataclass(frozen=True)
class FollowingFailure:
    """One joint that does not follow its goal.

    Attributes:
        joint: The joint's index in its limb.
        is_stalled: True if it stands still, although its goal is elsewhere or has made a whole
            stroke. False if it moves, but stays far behind its goal.
        fault: What to tell the user.
    """

    joint: int
    is_stalled: bool
    fault: Fault


class StallMonitor:
    """Watches one leg or arm.

    Only new readings count, and each is compared with the goals that were valid when it was
    taken. So neither a slow serial line nor a silent one is mistaken for a stall.
    """

    def __init__(self, limb: Limb) -> None:
        self._limb, rule = limb, limb.stall_rule
        self._stall_error = math.degrees(rule.max_error) if rule else LEG_STALL_ERROR
        self._stall_seconds = rule.seconds if rule else LEG_STALL_SECONDS
        self._units = [joint.unit for joint in limb.joints]
        self._goals: deque[tuple[float, Sequence[float]]] = deque(
            maxlen=math.ceil(_HISTORY_SECONDS * limb.bus.rate)
        )
        self.reset()

    def reset(self) -> None:
        """Forget everything, because the limb starts afresh from a measured position."""
        self._goals.clear()
        play = _STILL_SHARE * self._stall_error
        self._detectors = [StallDetector(play, self._stall_seconds) for _ in self._units]
        self._standstills: dict[int, _Standstill] = {}
        self._last_check: float | None = None
        self._lag_seconds = 0.0

    def record_goal(self, now: float, goal: Sequence[float]) -> None:
        """Note the goal (rad or m) that the servos have at the time `now` (s)."""
        self._goals.append((now, goal))

    def check(self, now: float, measured: Sequence[float], age: float) -> FollowingFailure | None:
        """Judge one new reading. Call `record_goal` first.

        Args:
            now: The time (s), on the same clock as for `record_goal`.
            measured: The joint positions (rad or m).
            age: How long ago (s) the oldest of these positions was read.

        Returns:
            The first joint that fails to follow its goal, or None if all is well.
        """
        since_last_check = 0.0 if self._last_check is None else abs(now - self._last_check)
        self._last_check = now
        # One interval counts for at most half of the time that makes a fault. So however long the
        # wait between two readings was, a fault needs a third reading.
        elapsed = min(since_last_check, self._stall_seconds / 2, LAG_SECONDS / 2)
        errors = self._errors(measured, since=now - age - _SERVO_DELAY)

        for joint, error in enumerate(errors):
            if self._is_stalled(joint, measured[joint] / self._units[joint], error, elapsed):
                return self._failure(joint, measured, is_stalled=True)

        worst = max(errors, key=abs)
        self._lag_seconds = self._lag_seconds + elapsed if abs(worst) > LAG_ERROR else 0.0
        if self._lag_seconds > LAG_SECONDS:
            return self._failure(errors.index(worst), measured, is_stalled=False)
        return None

    def _failure(self, index: int, measured: Sequence[float], is_stalled: bool) -> FollowingFailure:
        """Describe the failure of the joint `index` for the user."""
        limb, joint = self._limb, self._limb.joints[index]
        gap = abs(self._goals[-1][1][index] - measured[index])
        if is_stalled and limb.stall_rule:
            message = (
                f"stands still {format_position(joint, gap)} from its goal, "
                f"so the arm has {_REACTIONS[limb.stall_rule.reaction]}: clear its way"
            )
        else:
            lag = format_position(joint, gap, ".0f")
            symptom = "stands still and lags" if is_stalled else f"lags {lag}"
            message = (
                f"(id {limb.servos[index].id}) {symptom} behind its goal: "
                "free the limb, and check the servo's horn and supply"
            )
        limit = (self._stall_error if is_stalled else LAG_ERROR) * joint.unit
        fault = Fault(
            f"{limb.name} {joint.name} {message}",
            limb=limb.name,
            joint=joint.name,
            value=gap,
            limit=limit if gap > limit else None,  # A missed stroke may break no limit.
        )
        return FollowingFailure(index, is_stalled, fault)

    def _errors(self, measured: Sequence[float], since: float) -> list[float]:
        """Give each joint's signed distance to the range that its goal has covered lately.

        A joint that is at any goal that it has had from the time `since` on has an error of zero.
        """
        recent_goals = []
        for time, goal in reversed(self._goals):
            recent_goals.append(goal)
            if time <= since:
                break
        goals_by_joint = zip(*recent_goals, strict=True)
        return [
            (min(max(position, min(goals)), max(goals)) - position) / unit
            for position, goals, unit in zip(measured, goals_by_joint, self._units, strict=True)
        ]

    def _is_stalled(self, joint: int, position: float, error: float, elapsed: float) -> bool:
        """Take one joint's reading, and tell whether it has stalled or missed a stroke."""
        detector = self._detectors[joint]
        if not detector.update(position, elapsed, is_pushed=abs(error) > self._stall_error):
            # The joint has moved, so its record begins anew.
            self._standstills[joint] = _Standstill(error, error)
            return False
        standstill = self._standstills[joint]
        if standstill.missed_a_stroke:
            standstill.seconds_since_stroke += min(elapsed, _AFTER_STROKE_SECONDS / 2)
        standstill.record_error(error, _STROKE_SHARE * self._stall_error)
        return detector.is_stalled or standstill.seconds_since_stroke > _AFTER_STROKE_SECONDS


@dataclass
class _Standstill:
    """What a joint's goal has done since the joint last moved.

    A walking leg's goal keeps passing a jammed joint, and may never get far from it. What gives
    the jam away is a stroke: the goal moves one way and then back, and the joint stays where it
    is. A goal that only moves one way proves nothing, as a joint that takes up load sags.

    While the joint stands still, its error changes only with its goal. So the fields hold the
    extremes of the error, and whether the error has risen, and fallen, by a whole stroke.
    """

    lowest_error: float
    highest_error: float
    has_risen: bool = False
    has_fallen: bool = False
    seconds_since_stroke: float = 0.0

    @property
    def missed_a_stroke(self) -> bool:
        return self.has_risen and self.has_fallen

    def record_error(self, error: float, stroke: float) -> None:
        """Note the joint's error, and whether that has now risen or fallen by a whole `stroke`."""
        self.lowest_error = min(self.lowest_error, error)
        self.highest_error = max(self.highest_error, error)
        self.has_risen |= error - self.lowest_error > stroke
        self.has_fallen |= self.highest_error - error > stroke
