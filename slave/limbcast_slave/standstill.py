"""Telling a collision by a joint that should move and does not."""

import math
from collections import deque
from collections.abc import Sequence

from limbcast_shared.robot import Standstill

_STILL_SHARE = 0.15  # Of the gap: a joint that moves less is standing.
_CRUMB = math.radians(1)
_CRUMBS_BACK = 5


class StandstillWatch:
    """Only new readings count, so neither a slow line nor a silent one passes for a collision."""

    def __init__(self, rule: Standstill) -> None:
        self.rule = rule
        self._taken = -math.inf
        self._stuck: dict[int, tuple[float, float]] = {}  # By joint: where, and for how long.
        self._trail: deque[Sequence[float]] = deque(maxlen=_CRUMBS_BACK + 1)

    def reset(self) -> None:
        self._stuck.clear()
        self._trail.clear()

    def blocked(self, taken: float, goal: Sequence[float], measured: Sequence[float]) -> int | None:
        """The joint that has stood still for too long, if one has. `taken` dates the reading."""
        if taken == self._taken:
            return None
        # However long the wait between two readings was, it takes a third to be sure.
        passed, self._taken = min(abs(taken - self._taken), self.rule.seconds / 2), taken
        if not self._trail or math.dist(self._trail[-1], measured) > _CRUMB:
            self._trail.append(measured)
        for index, (wanted, position) in enumerate(zip(goal, measured, strict=True)):
            place, strained = self._stuck.pop(index, (math.inf, 0.0))
            if abs(wanted - position) < self.rule.gap:
                continue
            if abs(position - place) > _STILL_SHARE * self.rule.gap:
                self._stuck[index] = position, 0.0
            elif strained + passed < self.rule.seconds:
                self._stuck[index] = place, strained + passed
            else:
                return index
        return None

    def way_back(self) -> list[Sequence[float]]:
        """The last few degrees of the way that the arm came, in reverse."""
        return list(reversed(self._trail))
