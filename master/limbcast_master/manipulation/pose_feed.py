"""Timed poses for a slave that finds the joints by itself: a whole path, or live targets."""

import numpy as np

from limbcast_gaits.cycle import STEP
from limbcast_master.planning.trajectory import Trajectory, first_free_step, pack_targets, step_at
from limbcast_shared.protocol.messages import Segment, TrackingRequest
from limbcast_shared.transforms import Array

_BRAKING_STEPS = 20
_SPRING_RATE = 25.0  # Per second. The poses trail a moving live target by twice its inverse.
_SPRING_TIMES = np.arange(40)[:, None] * STEP  # By the last of them, the spring has come to rest.


class PoseFeed:
    """Stands in for an arm's trajectory while it tracks. The master does not know its joints then.

    Attributes:
        request: What the slave is asked to do with the poses.
        poses: Rows of x, y, z (m) and a quaternion w, x, y, z, in the global frame.
    """

    def __init__(self, request: TrackingRequest, poses: Trajectory) -> None:
        self.request, self.poses = request, poses

    def segment(self, now: float, grip: float | None) -> Segment:
        """Give the poses for a frame message at the master's time `now`, with the tool's `grip`."""
        poses = self.poses.with_safe_tail(now, _BRAKING_STEPS)
        return pack_targets("pose", poses, step_at(now), grip=grip, tracking=self.request)

    def aim(self, target: Array, now: float) -> None:
        """Bend towards a live target like a critically damped spring, with no jump in speed."""
        step = first_free_step(now)
        before, here, after = self.poses.window(step - 1, 3)
        if target[3:] @ here[3:] < 0:  # The negative quaternion is the same turn, and is nearer.
            target = np.concatenate([target[:3], -target[3:]])
        offset, velocity = here - target, (after - before) / (2 * STEP)
        decay = np.exp(-_SPRING_RATE * _SPRING_TIMES)
        offsets = (offset + (velocity + _SPRING_RATE * offset) * _SPRING_TIMES) * decay
        self._continue_with(step, np.vstack([target + offsets, target]), now)

    def brake(self, now: float) -> None:
        """Slow the poses down and have the slave brake, unless it is to do so already."""
        step = first_free_step(now)
        if self.request.until is None or self.request.until > step * STEP:
            braking = self.poses.braked(step, _BRAKING_STEPS, _BRAKING_STEPS + 1)
            self._continue_with(step, braking, now)
            self.request = self.request.model_copy(update={"until": step * STEP})

    def _continue_with(self, step: int, poses: Array, now: float) -> None:
        self.poses = Trajectory.once(step, poses).preceded_by(self.poses, step_at(now))
