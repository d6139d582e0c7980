"""Timed poses for a slave that finds the joints by itself: a whole path, or live targets.

While an arm is tracking (see `tracking.py`), the master sends poses of the tool instead of joint
positions. A path is known in advance. Live targets arrive from a client at any time and may jump,
so they are smoothed by a critically damped spring: the fastest approach that does not oscillate.
"""

import numpy as np

from limbcast_gaits.cycle import STEP
from limbcast_master.planning.trajectory import Trajectory, first_free_step, pack_targets, step_at
from limbcast_shared.protocol.messages import Segment, TrackingRequest
from limbcast_shared.transforms import Array

BRAKING_STEPS = 20
"""The 20 ms steps over which the poses slow down to rest."""
# The spring's natural frequency ω (1/s). The poses trail a moving live target by 2 / ω seconds.
_SPRING_RATE = 25.0
# The times (s) at which the spring's response is sampled. By the last one it has come to rest.
_SPRING_TIMES = np.arange(40)[:, None] * STEP


class PoseFeed:
    """The tool poses that are sent in place of an arm's trajectory while it is tracking.

    Attributes:
        request: What the slave is asked to do with the poses.
        poses: Rows of x, y, z (m) and a quaternion w, x, y, z, in the global frame.
    """

    def __init__(self, request: TrackingRequest, poses: Trajectory) -> None:
        self.request, self.poses = request, poses

    def segment(self, now: float, grip: float | None) -> Segment:
        """Give the poses for a frame message at the master's time `now`, with the tool's `grip`."""
        poses = self.poses.with_safe_tail(now, BRAKING_STEPS)
        return pack_targets("pose", poses, step_at(now), grip=grip, tracking=self.request)

    def aim(self, target: Array, now: float) -> None:
        """Steer the poses toward a new live target, with no jump in position or speed.

        Args:
            target: One pose, in the form of a row of `poses`.
            now: The master's time (s).
        """
        step = first_free_step(now)
        before, here, after = self.poses.window(step - 1, 3)
        # The quaternions q and −q are the same orientation. Take the one nearer to the present.
        if target[3:] @ here[3:] < 0:
            target = np.concatenate([target[:3], -target[3:]])
        offset, velocity = here - target, (after - before) / (2 * STEP)
        # A critically damped spring moves as x(t) = (x₀ + (v₀ + ω x₀) t) · exp(−ω t).
        decay = np.exp(-_SPRING_RATE * _SPRING_TIMES)
        offsets = (offset + (velocity + _SPRING_RATE * offset) * _SPRING_TIMES) * decay
        self._continue_with(step, np.vstack([target + offsets, target]), now)

    def is_braking(self, now: float) -> bool:
        """Tell whether the slave brakes already, or will before a new frame could make it."""
        return self.request.until is not None and self.request.until <= first_free_step(now) * STEP

    def brake(self, now: float) -> None:
        """Slow the poses to rest and tell the slave to brake, unless its braking is already due."""
        if not self.is_braking(now):
            step = first_free_step(now)
            braking = self.poses.braked(step, BRAKING_STEPS, BRAKING_STEPS + 1)
            self._continue_with(step, braking, now)
            self.request = self.request.model_copy(update={"until": step * STEP})

    def _continue_with(self, step: int, poses: Array, now: float) -> None:
        """Replace the poses from `step` on, and keep those between `now` and that step."""
        self.poses = Trajectory.once(step, poses).preceded_by(self.poses, step_at(now))
