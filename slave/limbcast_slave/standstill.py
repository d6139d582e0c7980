"""Telling a collision by a joint that should move and does not."""

import math
from collections import deque
from collections.abc import Sequence

from limbcast_shared.robot import Standstill

_STILL_SHARE = 0.15  # Of the gap: a joint that moves less is standing.
_CRUMB = math.radians(1)
_CRUMBS_BACK = 5


class StandstillWatch:
    def __init__(self, rule: Standstill) -> None:
        self.rule = rule
        self._stuck: dict[int, tuple[float, float]] = {}  # By joint: since when, and where.
        self._trail: deque[Sequence[float]] = deque(maxlen=_CRUMBS_BACK + 1)

    def reset(self) -> None:
        self._stuck.clear()
        self._trail.clear()

    def blocked(
        self, now: float, goal: Sequence[float], measured: Sequence[float] | None
    ) -> int | None:
        """The joint that has stood still for too long, if one has."""
        if measured is None:
            self._stuck.clear()
            return None
        if not self._trail or math.dist(self._trail[-1], measured) > _CRUMB:
            self._trail.append(measured)
        for index, (wanted, position) in enumerate(zip(goal, measured, strict=True)):
            since, place = self._stuck.setdefault(index, (now, position))
            moved = abs(position - place) > _STILL_SHARE * self.rule.gap
            if moved or abs(wanted - position) < self.rule.gap:
                self._stuck[index] = now, position
            elif now - since > self.rule.seconds:
                return index
        return None

    def way_back(self) -> list[Sequence[float]]:
        """The last few degrees of the way that the arm came, in reverse."""
        return list(reversed(self._trail))
