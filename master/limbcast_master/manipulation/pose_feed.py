"""Timed poses for a slave that tracks them by itself: a whole path, or live targets."""

import numpy as np

from limbcast_gaits.cycle import STEP
from limbcast_master.planning.frame_packing import pack_targets, with_safe_tail
from limbcast_master.planning.trajectory import Trajectory, first_free_step, step_at
from limbcast_shared.protocol.messages import Segment, TrackingRequest
from limbcast_shared.transforms import Array

_TAIL_STEPS = 20
_LIVE_RATE = 25.0  # Per second. Poses trail a moving live target by twice its inverse.
_LIVE_TIMES = np.arange(40)[:, None] * STEP


class Feed:
    """The master does not know the joints that will come of these poses."""

    def __init__(self, control: TrackingRequest, track: Trajectory) -> None:
        self.control, self.track = control, track

    def run(self, now: float, grip: float | None) -> Segment:
        poses = with_safe_tail(self.track, now, _TAIL_STEPS)
        return pack_targets("pose", poses, step_at(now), grip=grip, tracking=self.control)

    def aim(self, pose: Array, now: float) -> None:
        """Bend toward a live target like a critically damped spring, with no step in speed."""
        step = first_free_step(now)
        before, here, after = self.track.window(step - 1, 3)
        pose = np.concatenate([pose[:3], np.copysign(1, pose[3:] @ here[3:]) * pose[3:]])
        gap, speed = here - pose, (after - before) / (2 * STEP)
        left = (gap + (speed + _LIVE_RATE * gap) * _LIVE_TIMES) * np.exp(-_LIVE_RATE * _LIVE_TIMES)
        self._go_on(step, np.vstack([pose + left, pose]), now)

    def brake(self, now: float) -> None:
        step = first_free_step(now)
        if self.control.until is None or self.control.until > step * STEP:
            self._go_on(step, self.track.braked(step, _TAIL_STEPS, _TAIL_STEPS + 1), now)
            self.end_at(step * STEP)

    def end_at(self, time: float) -> None:
        self.control = self.control.model_copy(update={"until": time})

    def _go_on(self, step: int, poses: Array, now: float) -> None:
        self.track = Trajectory.once(step, poses).preceded_by(self.track, step_at(now))
