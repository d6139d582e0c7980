"""Makes an arm's tool track a stream of poses, for one tracking request of the master.

At each tick the tracker asks the `ResolvedRateController` for joint rates (velocities), and
integrates them into the next goal. It also brakes the arm, and gathers the samples that the master
is sent.

Joints are in radians or metres, and times are seconds on the master's clock.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from limbcast_shared import transforms as tf
from limbcast_shared.collision.zones import ForbiddenZones
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.target import Target, task_target
from limbcast_shared.protocol.messages import RequestStatus, TrackingRequest, TrackingSample
from limbcast_shared.protocol.segments import SegmentSampler, interpolate
from limbcast_slave.follower.resolved_rate_control import ACCELERATION_SHARE, ResolvedRateController

# The share of the acceleration limits that braking may use. The rest keeps the tool on its path.
_BRAKING_SHARE = 0.7
_BRAKING_SECONDS = 0.4  # How long a stop takes, unless the acceleration limits need longer.
# A share of full speed. A slower arm brakes as hard as if it had this speed, and so stops sooner.
_CRAWL_SPEED_SHARE = 0.01
# A predicted stop is checked against the forbidden zones at these fractions of its duration.
_STOP_FRACTIONS = np.linspace(0, 1, 4)[:, None]
_MAX_COORDINATE = 1e3  # Larger numbers in a target are cut to this, so that nothing overflows.
_REPORTED_SAMPLES = 6  # Reports overlap in their samples, so that a lost report leaves no gap.


class PoseTracker:
    """Makes an arm follow a stream of poses, with its own measured joints in the loop.

    It stops in two ways. When the poses end, it slows down along its path. When a forbidden zone
    lies ahead, it brakes each joint as hard as it may, and does not go on.
    """

    def __init__(
        self,
        chain: Chain,
        controller: ResolvedRateController,
        zones: ForbiddenZones,
        request: TrackingRequest,
    ) -> None:
        self.request = request
        self._chain, self._controller, self._zones = chain, controller, zones
        self._rates = np.zeros(len(chain.joints))
        self._following_error = np.zeros(len(chain.joints))  # The measured joints less their goal.
        self._measured_at: float | None = None
        self._start: tf.Array | None = None  # The joints at the first tick.
        self._previous: tuple[float, tf.Array] | None = None  # The last tick's time and pose.
        self._braking_speed: float | None = None  # The share of full speed that is left in a stop.
        self._braking_rate = 0.0  # By how much that share falls in a second.
        self._abort_reason: str | None = None
        self._samples: deque[TrackingSample] = deque(maxlen=_REPORTED_SAMPLES)

    @property
    def has_stopped(self) -> bool:
        """Whether a stop of either kind is complete."""
        is_ending = self._abort_reason is not None or self._braking_speed == 0
        return is_ending and not self._rates.any()

    @property
    def status(self) -> RequestStatus:
        """What to tell the master about its request."""
        return RequestStatus(
            id=self.request.id,
            done=self.has_stopped,
            refusal=self._abort_reason,
            samples=tuple(self._samples),
        )

    def advance(
        self,
        segment: SegmentSampler,
        now: float,
        seconds: float,
        goal: Sequence[float],
        measured: Sequence[float] | None,
        measured_at: float | None,
    ) -> Sequence[float]:
        """Give the joints' next goal.

        Args:
            segment: The global poses to follow.
            now: When the next goal will be sent.
            seconds: The time since the present goal was sent.
            goal: The present goal.
            measured: The measured joints, or None if they are not up to date.
            measured_at: As in a `Reading`. It tells a new measurement from a repeated one.
        """
        if seconds <= 0:
            return goal
        sent, pose = np.array(goal), self._wanted_pose(segment, now)
        previous_time, previous_pose = self._previous or (now - seconds, pose)
        self._previous = now, pose
        if measured is not None:
            # The goal has moved on since an old measurement, so only a new one gives the error.
            if measured_at is None or measured_at != self._measured_at:
                self._following_error, self._measured_at = measured - sent, measured_at
            self._samples.append(
                TrackingSample(time=previous_time, goal=tuple(goal), joints=tuple(measured))
            )
        # This estimates where the joints are now, even if the last measurement is some ticks old.
        joints = sent + self._following_error
        options, tool_axis = self.request.options, self._chain.approach
        if self._abort_reason is None:
            # The target's displacement since the last tick gives the feed-forward velocity.
            motion = Target.from_pose(pose).error(previous_pose, tool_axis)
            rates = self._controller.joint_rates(
                task_target(options.task, previous_pose, tool_axis),
                motion / max(now - previous_time, seconds),
                options.objective,
                joints=sent if options.open_loop else joints,
                goal=sent,
                previous=self._rates,
                seconds=seconds,
                speed_share=self._speed_share(segment, now, seconds),
            )
            self._abort_reason = self._zone_ahead(joints, rates, seconds)
        if self._abort_reason is not None:
            max_change = ACCELERATION_SHARE * seconds * self._chain.acceleration
            rates = self._rates - self._rates.clip(-max_change, max_change)
        if not np.isfinite(rates).all():
            self._abort_reason = "has stopped, since its targets are beyond all measure"
            return goal
        self._rates = rates
        return list((sent + seconds * rates).tolist())

    def _wanted_pose(self, segment: SegmentSampler, now: float) -> tf.Array:
        """Interpolate the segment's pose, and give it in the limb's base frame."""
        before, after, fraction = segment.around(now)
        # A quaternion and its negative are the same rotation. The nearer one gives the short way.
        # A row is x, y, z and then a quaternion.
        if sum(a * b for a, b in zip(before[3:7], after[3:7], strict=True)) < 0:
            after = [*after[:3], *(-part for part in after[3:7])]
        row = [
            min(max(part, -_MAX_COORDINATE), _MAX_COORDINATE)
            for part in interpolate(before[:7], after[:7], fraction)
        ]
        return self._chain.base_from_global @ tf.from_xyz_quaternion(row)

    def _speed_share(self, segment: SegmentSampler, now: float, seconds: float) -> float:
        """Give the share of full speed allowed. In a stop it falls to zero, whatever the target."""
        until = segment.tracking.until if segment.tracking else None
        if now <= segment.tail_start and (until is None or now <= until):
            self._braking_speed = None
            return 1.0
        if self._braking_speed is None:
            chain = self._chain
            self._braking_speed = float((np.abs(self._rates) / chain.speed).max())
            max_braking_rate = _BRAKING_SHARE * float((chain.acceleration / chain.speed).min())
            self._braking_rate = min(
                max(self._braking_speed, _CRAWL_SPEED_SHARE) / _BRAKING_SECONDS, max_braking_rate
            )
        self._braking_speed = max(self._braking_speed - self._braking_rate * seconds, 0.0)
        return self._braking_speed

    def _zone_ahead(self, joints: tf.Array, rates: tf.Array, seconds: float) -> str | None:
        """Give a reason to stop now if, after this tick, the hardest stop would reach a zone."""
        if self._start is None:
            self._start = joints
        if not self._zones.boxes or not rates.any() or not np.isfinite(rates).all():
            return None
        # Each joint keeps its rate v for this tick, and then slows down evenly in its stop time T.
        # After t seconds of braking it has moved by v · (seconds + t − t² / 2T).
        stop_times = np.abs(rates) / (ACCELERATION_SHARE * self._chain.acceleration)
        times = np.minimum(_STOP_FRACTIONS * stop_times.max(), stop_times)
        path = joints + rates * (seconds + times - times**2 / (2 * np.maximum(stop_times, 1e-9)))
        if intrusion := self._zones.find_intrusion(path, self._start):
            return (
                f"has stopped short, since {intrusion.link.name} was heading into "
                f"the forbidden zone {intrusion.zone!r}"
            )
        return None
