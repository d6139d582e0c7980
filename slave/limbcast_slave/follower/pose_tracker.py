"""One spell of tracking: the controller's inputs at each tick, its stops, and its reports."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from limbcast_shared import transforms as tf
from limbcast_shared.collision.zones import ForbiddenZones
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.target import Target, task_target
from limbcast_shared.protocol.messages import RequestStatus, TrackingRequest, TrackingSample
from limbcast_shared.protocol.segments import SegmentSampler, interpolate
from limbcast_slave.follower.resolved_rate_control import ACCELERATION_SHARE, Controller

_BRAKING_SHARE = 0.7  # Of the acceleration limits. The rest keeps the tool on its path.
_BRAKING_SECONDS = 0.4
_CRAWL = 0.01  # Of full speed. From less than this, a stop is over sooner.
_STOP_POINTS = np.linspace(0, 1, 4)[:, None]
_SAMPLES = 6  # So that a lost report leaves no gap.


class Tracker:
    def __init__(
        self, chain: Chain, controller: Controller, zones: ForbiddenZones, control: TrackingRequest
    ) -> None:
        self.id, self._steering = control.id, control.options
        self._chain, self._controller, self._zones = chain, controller, zones
        self._rates = np.zeros(len(chain.joints))
        self._offset = np.zeros(len(chain.joints))  # Of the measured joints from their goal.
        self._taken: float | None = None
        self._start: tf.Array | None = None
        self._last: tuple[float, tf.Array] | None = None  # The previous tick's time and pose.
        self._braking: tuple[float, float] | None = None  # The pace left, and its loss a second.
        self._obstacle: str | None = None
        self._samples: deque[TrackingSample] = deque(maxlen=_SAMPLES)

    @property
    def stopped(self) -> bool:
        ending = self._obstacle or (self._braking and self._braking[0] == 0)
        return bool(ending) and not self._rates.any()

    @property
    def answer(self) -> RequestStatus:
        samples = tuple(self._samples)
        return RequestStatus(id=self.id, done=self.stopped, refusal=self._obstacle, samples=samples)

    def advance(
        self,
        timeline: SegmentSampler,
        now: float,
        seconds: float,
        goal: Sequence[float],
        measured: Sequence[float] | None,
        taken: float | None = None,
    ) -> Sequence[float]:
        """The next goal after `goal`. `taken` dates `measured`, as in a `Reading`."""
        if seconds <= 0:
            return goal
        sent, pose = np.array(goal), self._pose(timeline, now)
        then, earlier = self._last or (now - seconds, pose)
        self._last = now, pose
        if measured is not None:
            if taken is None or taken != self._taken:  # The goal has left an old one behind.
                self._offset, self._taken = measured - sent, taken
            self._samples.append(
                TrackingSample(time=then, goal=tuple(goal), joints=tuple(measured))
            )
        joints = sent + self._offset
        if self._obstacle is None:
            twist = Target.from_pose(pose).error(earlier, self._chain.approach) / max(
                now - then, seconds
            )
            rates = self._controller.rates(
                task_target(self._steering.task, earlier, self._chain.approach),
                twist,
                self._steering.objective,
                joints=sent if self._steering.open_loop else joints,
                goal=sent,
                previous=self._rates,
                seconds=seconds,
                pace=self._pace(timeline, now, seconds),
            )
            self._watch_zones(joints, rates, seconds)
        if self._obstacle is not None:
            step = ACCELERATION_SHARE * seconds * self._chain.acceleration
            rates = self._rates - self._rates.clip(-step, step)
        if np.isfinite(rates).all():
            self._rates = rates
        else:
            self._obstacle = "has stopped, since its targets are beyond all measure"
            return goal
        following: list[float] = (sent + seconds * rates).tolist()
        return following

    def _pose(self, timeline: SegmentSampler, now: float) -> tf.Array:
        before, after, fraction = timeline.around(now)
        if sum(a * b for a, b in zip(before[3:7], after[3:7], strict=True)) < 0:
            after = [*after[:3], *(-part for part in after[3:7])]  # The same turn, the short way.
        row = [min(max(part, -1e3), 1e3) for part in interpolate(before[:7], after[:7], fraction)]
        return self._chain.base_from_global @ tf.from_xyz_quaternion(row)

    def _pace(self, timeline: SegmentSampler, now: float, seconds: float) -> float:
        """The share of full speed allowed. In a stop it falls to zero, wherever the target is."""
        until = timeline.tracking.until if timeline.tracking else None
        if now <= min(timeline.tail_start, now if until is None else until):
            self._braking = None
            return 1.0
        if self._braking is None:
            chain, speeds = self._chain, np.abs(self._rates)
            pace = float((speeds / chain.speed).max())
            hardest = _BRAKING_SHARE * float((chain.acceleration / chain.speed).min())
            self._braking = pace, min(max(pace, _CRAWL) / _BRAKING_SECONDS, hardest)
        pace, loss = self._braking
        self._braking = max(pace - loss * seconds, 0.0), loss
        return self._braking[0]

    def _watch_zones(self, joints: tf.Array, rates: tf.Array, seconds: float) -> None:
        """Go on only if, after this tick, the hardest stop would still end clear of every zone."""
        if self._start is None:
            self._start = joints
        if not self._zones.boxes or not rates.any() or not np.isfinite(rates).all():
            return
        needed = np.abs(rates) / (ACCELERATION_SHARE * self._chain.acceleration)
        times = np.minimum(_STOP_POINTS * needed.max(), needed)
        stop = joints + rates * (seconds + times - times**2 / (2 * np.maximum(needed, 1e-9)))
        if intrusion := self._zones.find_intrusion(stop, self._start):
            link, zone = intrusion.link.name, intrusion.zone
            self._obstacle = (
                f"has stopped short, since {link} was heading into the forbidden zone {zone!r}"
            )
