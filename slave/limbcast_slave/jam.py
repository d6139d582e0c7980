"""Telling from a limb's measured joints that it does not follow its goals."""

import math
from collections.abc import Sequence

from limbcast_shared.kinematics.chain import shown
from limbcast_shared.robot import Limb

_SECONDS = 0.6
_LAG_ANGLE, _LAG_DISTANCE = math.radians(25), 0.03
_JAM_GAP, _JAM_PLAY = math.radians(10), math.radians(1.5)
_REMEDY = "free the limb, and check the servo's horn and supply"


class JamWatch:
    """A joint lags far behind for long or, in a leg, stands still while its goal is elsewhere.

    A walking leg's goal keeps passing a jammed joint, so its lag alone would never last.
    """

    def __init__(self, limb: Limb) -> None:
        self._limb = limb
        self._lags = [_LAG_DISTANCE if joint.prismatic else _LAG_ANGLE for joint in limb.joints]
        # An arm has a rule of its own for standing still.
        self._jam_gap = _JAM_GAP if limb.standstill is None else math.inf
        self.reset()

    def reset(self) -> None:
        self._lagging_since: float | None = None
        self._places = [math.inf] * len(self._lags)
        self._strained = [0.0] * len(self._lags)

    def fault(
        self, now: float, seconds: float, goal: Sequence[float], measured: Sequence[float]
    ) -> str | None:
        """Take one tick's look, `seconds` after the last."""
        lagging = jammed = None
        for index, position in enumerate(measured):
            gap = abs(goal[index] - position)
            if lagging is None and gap > self._lags[index]:
                lagging = index
            if abs(position - self._places[index]) > _JAM_PLAY:
                self._places[index], self._strained[index] = position, 0.0
            if gap > self._jam_gap:
                self._strained[index] += seconds
                if self._strained[index] > _SECONDS:
                    jammed = index
        if lagging is None:
            self._lagging_since = None
        elif self._lagging_since is None:
            self._lagging_since = now
        elif now - self._lagging_since > _SECONDS:
            lag = shown(self._limb.joints[lagging], abs(goal[lagging] - measured[lagging]), ".0f")
            return f"{self._label(lagging)} lags {lag} behind its goal: {_REMEDY}"
        if jammed is not None:
            return f"{self._label(jammed)} stands still and lags behind its goal: {_REMEDY}"
        return None

    def _label(self, index: int) -> str:
        limb = self._limb
        return f"{limb.name} {limb.joints[index].name} (id {limb.servos[index].id})"
