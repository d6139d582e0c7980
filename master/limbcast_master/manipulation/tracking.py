"""The commands for tracking, in which an arm's slave follows tool poses in closed loop.

- `track` gives the poses of a whole path in advance.
- `follow` starts live tracking. Then `aim` sets each new target, `hold` tells that the client is
  still there, and `unfollow` ends it. If the client is silent for `LEASE` seconds, the arm brakes.
- `samples` reads what the slave measured, a page at a time, for the client's report.

The master sends the poses through a `PoseFeed`, and the slave finds the joint positions. The
`tracking_brake` stops the arm before a collision. All times are in seconds on the master's clock.
"""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import count, islice
from typing import Annotated

import numpy as np
from pydantic import Field

from limbcast_gaits.cycle import STEP
from limbcast_master.manipulation.arm import Arm, ArmState
from limbcast_master.manipulation.arm_coordinator import ArmCoordinator
from limbcast_master.manipulation.pose_feed import PoseFeed
from limbcast_master.manipulation.tracking_brake import TrackingBrake
from limbcast_master.planning.interface import LEASE, Handler, Job, Request, Result
from limbcast_master.planning.operations import Operation, until
from limbcast_master.planning.trajectory import Trajectory, first_free_step, step_at
from limbcast_shared import transforms as tf
from limbcast_shared.errors import BadInput, Fault, Refused
from limbcast_shared.protocol import segments
from limbcast_shared.protocol.capabilities import Capability
from limbcast_shared.protocol.messages import (
    Count,
    TrackingOptions,
    TrackingRequest,
    TrackingSample,
)
from limbcast_shared.transforms import Array
from limbcast_shared.validation import Name, Value, Vector

MAX_COORDINATE = 1e3
"""The largest coordinate (m) of a target. A larger one was surely given in another unit."""

_POSE_BYTES = 7 * 8  # A pose is x, y, z and a quaternion, as doubles.
# A path's first and last pose are held for this many steps, so that the slave's feedback can remove
# any position error.
_SETTLE_STEPS = 40
_STOP_REPORT_TIMEOUT = 2.0  # Seconds for the slave to report rest, besides the time for braking.
# A slave answers tracking requests and proposed moves in the same field of its report. The ids of
# moves count from 1, so these start far above them.
_FIRST_REQUEST_ID = 1 << 32
_POSE_HISTORY_STEPS = 50  # How long a sent pose is remembered, to pair it with the slave's sample.
_SAMPLES_KEPT = 40_000  # For each arm. Beyond this, the oldest samples are dropped.
_SAMPLES_PER_REPLY = 500


class ArmArguments(Value):
    """What every command for one arm is given."""

    limb: Name


class _SteeringArguments(TrackingOptions, extra="forbid"):
    """The tracking options, but strict: a message may have unknown fields, and a command not."""


class TrackingArguments(ArmArguments):
    """What every command that begins tracking is given."""

    steering: _SteeringArguments


class _TrackArguments(TrackingArguments):
    poses: Annotated[
        bytes, Field(min_length=_POSE_BYTES, max_length=_POSE_BYTES * segments.MAX_TRACKED_POSES)
    ]
    """A pose for each 20 ms step: x, y, z (m) and a quaternion, as little-endian doubles."""


class _AimArguments(ArmArguments):
    """A live target in the global frame: a position (m), and roll, pitch and yaw (rad)."""

    xyz: Vector
    rpy: Vector


class _SamplesArguments(ArmArguments):
    """`first` is the index of the first sample that the client wants."""

    first: Count = 0


@dataclass
class _TrackingRun:
    """One arm's tracking. It is kept after its end, for its samples.

    Attributes:
        arm: The arm.
        brake: Looks ahead for collisions.
        client: Who asked for it.
        renewed_at: When the client last renewed its lease on live tracking. It is None for a path,
            and once live tracking has ended.
        new_target: A live target that has not yet been passed to the feed.
        failure: What ended it, unless that was the client or the path's end.
        start_time: When the first pose is due.
        last_sample_time: When the slave took the newest sample.
        samples: Rows of the time since the start, the wanted pose, the joints' goals and the
            measured joint positions.
        recent_poses: The poses that were sent lately, by step. They are kept here because the feed
            may drop a pose before the slave's sample for it arrives.
    """

    arm: Arm
    brake: TrackingBrake
    client: str
    renewed_at: float | None
    new_target: Array | None = None
    failure: Refused | Fault | None = None
    start_time: float = 0.0
    last_sample_time: float = -np.inf
    samples: deque[Array] = field(default_factory=lambda: deque(maxlen=_SAMPLES_KEPT))
    recent_poses: dict[int, Array] = field(default_factory=dict)

    def add_sample(self, sample: TrackingSample) -> None:
        """Store a sample with the pose that was wanted at its time, unless it is a repeat."""
        is_whole = len(sample.goal) == len(sample.joints) == len(self.arm.limb.joints)
        if sample.time <= self.last_sample_time or not is_whole:
            return
        self.last_sample_time, step = sample.time, step_at(sample.time)
        before, after = self.recent_poses.get(step), self.recent_poses.get(step + 1)
        if before is not None and after is not None:
            wanted = before + (after - before) * (sample.time / STEP - step)
            row = [sample.time - self.start_time, *wanted, *sample.goal, *sample.joints]
            self.samples.append(np.array(row))


class TrackingCommands:
    """The part of the arms' planner that tracks.

    Args:
        coordinator: Owns the arms.
        begin: `ArmPlanner.begin`, which starts an operation that keeps some arms busy.

    Attributes:
        handlers: Its commands, by name.
    """

    def __init__(
        self,
        coordinator: ArmCoordinator,
        begin: Callable[[ArmState, list[Arm], Operation[Result]], Job],
    ) -> None:
        self._coordinator, self._registry = coordinator, coordinator.context.registry
        self._begin = begin
        # The latest run of each arm, by the arm's name.
        self._runs: dict[str, _TrackingRun] = {}
        self._request_ids = count(_FIRST_REQUEST_ID)
        self.handlers: Mapping[str, Handler] = {
            "track": Handler(self._track),
            "follow": Handler(lambda request: self._start(request, TrackingArguments)),
            "aim": Handler(self._aim),
            "hold": Handler(self._hold),
            "unfollow": Handler(self._unfollow, moves=False),
            "samples": Handler(self._samples, moves=False),
        }

    def step(self, now: float) -> None:
        """Advance every feed, even after a stop: only the slave can tell when its arm rests."""
        for run in self._runs.values():
            if (feed := run.arm.feed) is not None:
                self._update_live_target(run, feed, now)
                self._read_report(run, feed, now)
                if refusal := run.brake.reason_to_stop():
                    run.renewed_at, run.failure = None, run.failure or refusal
                    feed.brake(now)
                    self._coordinator.plan_changed()

    # Commands

    def _track(self, request: Request) -> Job:
        packed = request.parse(_TrackArguments).poses
        if len(packed) % _POSE_BYTES:
            raise BadInput("a pose is seven numbers")
        path = _checked_poses(np.frombuffer(packed, "<f8").reshape(-1, 7))
        return self._start(request, _TrackArguments, path)

    def _aim(self, request: Request) -> Result:
        arguments = request.parse(_AimArguments)
        run = self._live_run(arguments.limb, request.client)
        quaternion = tf.to_quaternions(tf.from_xyz_rpy(arguments.xyz, arguments.rpy))
        run.new_target = _checked_poses(np.array([[*arguments.xyz, *quaternion]]))[0]
        run.renewed_at = request.now
        return {}

    def _hold(self, request: Request) -> Result:
        """Renew the lease on a client's live tracking. Tracking that has ended stays ended."""
        own = [run for run in self._runs.values() if run.client == request.client]
        if not (live := [run for run in own if run.renewed_at is not None]):
            raise _why_ended(own)
        for run in live:
            run.renewed_at = request.now
        return {}

    def _unfollow(self, request: Request) -> Result:
        self._live_run(request.parse(ArmArguments).limb, request.client).renewed_at = None
        return {}

    def _samples(self, request: Request) -> Result:
        arguments = request.parse(_SamplesArguments)
        run, first = self._runs.get(self._coordinator.arm(arguments.limb).name), arguments.first
        rows = islice(run.samples if run else (), first, first + _SAMPLES_PER_REPLY)
        return {"rows": np.array(list(rows), "<f8").tobytes()}

    def _live_run(self, limb: str, client: str) -> _TrackingRun:
        """Give the arm's live tracking, or raise `Refused` if it has ended or is another's."""
        run = self._runs.get(self._coordinator.arm(limb).name)
        if run is None or run.client != client:
            raise Refused(f"{limb} is not following this client", limb=limb)
        if run.renewed_at is None:
            raise _why_ended([run])
        return run

    # The life of a run

    def _start(
        self, request: Request, model: type[TrackingArguments], path: Array | None = None
    ) -> Job:
        arguments = request.parse(model)
        arm = self._coordinator.arm(arguments.limb)
        self._registry.require(arm.name, Capability.TRACKING)
        run = _TrackingRun(
            arm,
            TrackingBrake(self._coordinator, arm),
            request.client,
            request.now if path is None else None,
        )
        return self._begin(ArmState.TRACKING, [arm], self._perform(run, arguments.steering, path))

    def _perform(
        self, run: _TrackingRun, options: TrackingOptions, path: Array | None
    ) -> Operation[Result]:
        """Track `path`, or live targets if that is None, until the arm is at rest again."""
        arm, coordinator = run.arm, self._coordinator
        self._runs[arm.name] = run
        try:
            yield from coordinator.freeze(arm)
            coordinator.check_motions({arm.name: None})
            first_step, end_time = first_free_step(coordinator.now), None
            if path is None:
                # Until the first target comes, the tool is to stay where it is. In closed loop the
                # slave steers the measured pose, and in open loop the commanded one.
                measured = self._registry.joints(arm.name)
                joints = coordinator.start_joints(arm) if options.open_loop else measured
                path = segments.tip_poses(arm.chain, np.array([joints]))
            else:
                first_step += _SETTLE_STEPS
                end_time = (first_step + len(path) + _SETTLE_STEPS) * STEP
            request = TrackingRequest(id=next(self._request_ids), options=options, until=end_time)
            arm.feed = PoseFeed(request, Trajectory.once(first_step, path))
            run.start_time = first_step * STEP
            coordinator.plan_changed()
            yield from until(lambda: arm.feed is None)
        finally:
            run.renewed_at = None
        if run.failure is not None:
            raise run.failure
        return {}

    def _update_live_target(self, run: _TrackingRun, feed: PoseFeed, now: float) -> None:
        """Pass a new live target on to the feed, or brake if live tracking has ended."""
        if run.renewed_at is not None and now - run.renewed_at > LEASE:
            message = f"the sender went quiet, so {run.arm.name} has stopped"
            run.renewed_at, run.failure = None, Refused(message, limb=run.arm.name)
        if feed.request.until is not None:  # It is a path, or it is braking already.
            return
        if run.renewed_at is None:
            feed.brake(now)
            self._coordinator.plan_changed()
        elif run.new_target is not None:
            feed.aim(run.new_target, now)
            run.new_target = None

    def _read_report(self, run: _TrackingRun, feed: PoseFeed, now: float) -> None:
        """Store the slave's samples, and end the tracking once the slave reports the arm at rest.

        The arm then holds the slave's last goal. If that report is overdue, the arm is disengaged
        and the run fails.
        """
        arm, step = run.arm, step_at(now)
        oldest_step = step - _POSE_HISTORY_STEPS
        run.recent_poses = {s: pose for s, pose in run.recent_poses.items() if s > oldest_step}
        run.recent_poses |= enumerate(feed.poses.window(step, 3), step)
        if (report := self._registry.report(arm.name)) is None:
            return
        has_stopped = False
        if (status := report.request_status) and status.id == feed.request.id:
            for sample in status.samples:
                run.add_sample(sample)
                run.brake.add_sample(sample)
            if status.refusal and run.failure is None:
                failure = Refused(f"{arm.name} {status.refusal}", limb=arm.name)
                run.renewed_at, run.failure = None, failure
                feed.brake(now)
            has_stopped = status.done and report.following
        if (end_time := feed.request.until) is None:
            return
        braking_time = float((arm.chain.speed / arm.chain.acceleration).max())
        if has_stopped and report.goal and run.last_sample_time > end_time:
            arm.hold(np.array(report.goal), now)
        # A slave that still follows gets time to brake. One that has dropped out gets none.
        elif now > end_time + (2 * braking_time + _STOP_REPORT_TIMEOUT if report.following else 0):
            message = f"{arm.name} did not report its stop: check the network"
            arm.trajectory, run.failure = None, Fault(message, limb=arm.name)
        else:
            return
        arm.feed = None
        self._coordinator.plan_changed()


def _checked_poses(poses: Array) -> Array:
    if not np.abs(poses).max() < MAX_COORDINATE:
        raise BadInput("a target is kilometres away, or is no number: places are in metres")
    if np.abs(np.linalg.norm(poses[:, 3:], axis=1) - 1).max() > 1e-3:
        raise BadInput("an orientation is no unit quaternion")
    return poses


def _why_ended(runs: list[_TrackingRun]) -> Refused:
    """Give the error for a client whose live tracking is over: the first failure, or a stop."""
    failures = (Refused(str(run.failure), **run.failure.details) for run in runs if run.failure)
    return next(failures, Refused("the arm was stopped"))
