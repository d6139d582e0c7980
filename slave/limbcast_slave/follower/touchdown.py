"""Lowers a foot until it meets the ground, when a frame message asks for that.

The master's targets keep such a foot above the place where it is to land. The slave adds a *depth*
to them, which grows until the foot feels the ground. That needs no word from the master, so it
works in a safe tail too.

The ground is felt by the foot's switch, or by the load on it (see `foot_deflection.py`), whichever
comes first. Lengths are in metres, and times are seconds on the master's clock.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.model.robot import Limb
from limbcast_shared.protocol.messages import FootReport, Touchdown, TouchdownState
from limbcast_slave.follower.foot_deflection import Deflection, DeflectionEstimator

# Seconds from a contact to the reading that shows the switch closed: the debouncing, and on average
# half a tick.
_SWITCH_DELAY = 0.02
# A foot that has stopped must keep this share of the load that stopped it. If not, it has
# only brushed against something, and goes on down.
_CONFIRMING_SHARE = 0.3
_SETTLING_SECONDS = 0.03  # How long a foot rings after it has stopped, beyond the servos' delay.
_CONFIRMING_SECONDS = 0.07  # Until when the load must last, likewise.
# The load is in doubt while the foot gathers speed, and where a switch that has not closed is the
# better witness. It then has to pass this multiple of the threshold.
_DOUBT_FACTOR = 2
_STARTING_SECONDS = 0.12
_KEPT_DEPTHS = 50  # Those of this many ticks are remembered, which outlasts every delay.


class FootController:
    """Feels the ground under one foot, and carries out its `Touchdown` requests.

    Attributes:
        estimator: Needs the leg's goals and readings.
    """

    def __init__(self, limb: Limb, chain: Chain) -> None:
        self.estimator = DeflectionEstimator(limb, chain)
        self._begin(None)

    def _begin(self, request: Touchdown | None) -> None:
        self._request: Touchdown | None = request
        self._state: TouchdownState = "searching"
        self._depth = self._previous_depth = 0.0
        self._depths: deque[tuple[float, float]] = deque(maxlen=_KEPT_DEPTHS)  # Time and depth.
        self._stopped_at: float | None = None  # When a load stopped the foot.
        self._moving_since = math.inf
        self._switch_has_opened = False

    @property
    def is_searching(self) -> bool:
        """Whether the foot is still on its way down."""
        return self._request is not None and self._state == "searching"

    def reset(self) -> None:
        """Forget the request under way, because a new epoch begins."""
        self._begin(None)

    def lowered(
        self,
        target: Sequence[float],
        request: Touchdown | None,
        switch: bool | None,
        now: float,
        seconds: float,
    ) -> Sequence[float]:
        """Give the foot's point for one tick.

        Args:
            target: The master's target, in the global frame.
            request: What the newest frame message asks.
            switch: Whether the foot's switch is pressed, or None without a reading of one.
            now: When the tick's goal will be sent.
            seconds: The time since the previous goal.
        """
        if request is None or now < request.start:
            self._begin(request)
            return target
        if self._request is None or request.id != self._request.id:
            self._begin(request)
        self._request = request
        self._switch_has_opened |= switch is False
        if self._state != "landed":
            self._search(request, switch, now, seconds)
        return [x + self._depth * down for x, down in zip(target, request.direction, strict=True)]

    def end_search_at_full_reach(self) -> bool:
        """Call this if the foot's point is out of reach. Tell whether a search has led it there."""
        if self._state == "landed" or self._depth <= 0:
            return False
        self._depth, self._state = self._previous_depth, "no-ground"
        return True

    def report(self) -> FootReport:
        """Give the foot's part of the telemetry."""
        deflection = self.estimator.estimate()
        return FootReport(
            deflection=deflection.offset if deflection else None,
            load=deflection.load if deflection else None,
            touchdown=self._request.id if self._request else None,
            state=self._state,
            depth=self._depth,
        )

    def _search(self, request: Touchdown, switch: bool | None, now: float, seconds: float) -> None:
        """Stop at the ground, or go one tick lower."""
        self._previous_depth, delay = self._depth, self.estimator.delay
        self._moving_since = min(self._moving_since, now)
        is_in_doubt = switch is False or now < self._moving_since + _STARTING_SECONDS
        deflection = self.estimator.estimate()
        # A switch that has not been seen open may be stuck, so it is only the last resort.
        if switch and (self._switch_has_opened or request.threshold is None):
            if self._stopped_at is None:
                touched_at = now - seconds - _SWITCH_DELAY
                self._depth = self._depth_at(touched_at - delay) + request.preload
            self._state = "landed"
        elif self._stopped_at is not None:
            if deflection and deflection.time > self._stopped_at + delay + _SETTLING_SECONDS:
                if not _is_pushed_up(deflection, request, _CONFIRMING_SHARE):
                    self._stopped_at, self._moving_since = None, now
                elif deflection.time > self._stopped_at + delay + _CONFIRMING_SECONDS:
                    self._state = "landed"
        elif deflection and _is_pushed_up(deflection, request, _DOUBT_FACTOR if is_in_doubt else 1):
            ground = self._depth_at(deflection.time - delay) - deflection.offset[2]
            self._depth, self._stopped_at = max(ground + request.preload, 0.0), now
        else:
            self._depth = min(self._depth + request.speed * seconds, request.max_depth)
            self._state = "searching" if self._depth < request.max_depth else "no-ground"
        self._depths.append((now, self._depth))

    def _depth_at(self, time: float) -> float:
        """Give the depth that the goals had at a recent time."""
        if not self._depths:
            return 0.0
        times, depths = np.transpose(self._depths)
        return float(np.interp(time, times, depths))


def _is_pushed_up(deflection: Deflection, request: Touchdown, factor: float) -> bool:
    """Tell whether the load exceeds a multiple of the request's threshold, and the noise too."""
    if request.threshold is None:
        return False
    return deflection.load > factor * request.threshold + max(factor, 1) * deflection.load_error
