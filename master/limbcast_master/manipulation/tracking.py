"""The commands for tracking. The master feeds poses, and keeps what the slave says came of them."""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import count, islice
from typing import Annotated

import numpy as np
from pydantic import Field

from limbcast_gaits.cycle import STEP
from limbcast_master.estimation.limb_registry import LimbRegistry
from limbcast_master.manipulation.arm import Arm, ArmState
from limbcast_master.manipulation.arm_coordinator import ArmCoordinator
from limbcast_master.manipulation.pose_feed import Feed
from limbcast_master.planning.interface import Handler, Request
from limbcast_master.planning.jobs import Job, Result
from limbcast_master.planning.operations import Operation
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
from limbcast_shared.values import Name, Value, Vector

Begin = Callable[[ArmState, list[Arm], Operation[Result]], Job]

_SETTLE_STEPS = 40  # Before and after a path, for the feedback to take up an error.
_QUIET = 0.5  # Seconds that live tracking outlasts its sender.
_PATIENCE = 2.0  # Seconds for the slave to report rest, besides the time that braking takes.
_FIRST_ID = 1 << 32  # A slave answers proposals and controls alike, so their numbers must differ.
_SAMPLES_KEPT, _SAMPLES_A_PAGE = 40_000, 500
_FARTHEST = 1e3


class _One(Value):
    limb: Name


class _Follow(_One):
    steering: TrackingOptions


class _Path(_Follow):
    poses: Annotated[bytes, Field(min_length=56, max_length=56 * segments.MAX_TRACKED_POSES)]
    """As in a run, one for each of the master's steps."""


class _Aim(_One):
    xyz: Vector
    rpy: Vector


class _Page(_One):
    first: Count = 0


@dataclass
class _Pursuit:
    """One arm's tracking. It is kept afterwards, for its samples."""

    arm: Arm
    client: str
    heard: float | None
    """When the sender of live targets last spoke. None for a path, and once they have ended."""
    target: Array | None = None
    """A live target that the feed has yet to take up."""
    failure: Refused | Fault | None = None
    start: float = 0.0
    sampled: float = -np.inf
    samples: deque[Array] = field(default_factory=lambda: deque(maxlen=_SAMPLES_KEPT))
    """Rows of the time since `start`, the wanted pose, the goal and the measured joints."""
    wanted: dict[int, Array] = field(default_factory=dict)
    """The poses of recent steps, which a feed forgets before the slave has reported on them."""


class Tracking:
    def __init__(
        self, cell: ArmCoordinator, registry: LimbRegistry, find: Callable[[str], Arm], begin: Begin
    ) -> None:
        self._cell, self._registry, self._find, self._begin = cell, registry, find, begin
        self._pursuits: dict[str, _Pursuit] = {}
        self._numbers = count(_FIRST_ID)
        self.handlers: Mapping[str, Handler] = {
            "track": Handler(self._track),
            "follow": Handler(self._follow),
            "aim": Handler(self._aim),
            "hold": Handler(self._hold),
            "unfollow": Handler(self._unfollow, moves=False),
            "samples": Handler(self._samples, moves=False),
        }

    def step(self, now: float) -> None:
        """Runs on after a task has been cancelled, since only the slave knows where it stops."""
        for pursuit in self._pursuits.values():
            if (feed := pursuit.arm.feed) is not None:
                self._steer(pursuit, feed, now)
                self._listen(pursuit, feed, now)

    # Commands

    def _track(self, request: Request) -> Job:
        wish = request.parse(_Path)
        if len(wish.poses) % 56:
            raise BadInput("a pose is seven numbers")
        poses = _checked(np.frombuffer(wish.poses, "<f8").reshape(-1, 7))
        return self._start(wish, poses, request)

    def _follow(self, request: Request) -> Job:
        return self._start(request.parse(_Follow), None, request)

    def _aim(self, request: Request) -> Result:
        wish = request.parse(_Aim)
        pursuit = self._live(wish.limb, request)
        pose = np.array([[*wish.xyz, *tf.to_quaternions(tf.from_xyz_rpy(wish.xyz, wish.rpy))]])
        pursuit.target, pursuit.heard = _checked(pose)[0], request.now
        return {}

    def _hold(self, request: Request) -> Result:
        """Extends the life of live tracking, but never brings it back."""
        own = [p for p in self._pursuits.values() if p.client == request.client]
        if not (live := [pursuit for pursuit in own if pursuit.heard is not None]):
            raise _ended(*own)
        for pursuit in live:
            pursuit.heard = request.now
        return {}

    def _unfollow(self, request: Request) -> Result:
        self._live(request.parse(_One).limb, request).heard = None
        return {}

    def _samples(self, request: Request) -> Result:
        page = request.parse(_Page)
        pursuit = self._pursuits.get(self._find(page.limb).name)
        rows = islice(pursuit.samples if pursuit else (), page.first, page.first + _SAMPLES_A_PAGE)
        return {"rows": np.array(list(rows), "<f8").tobytes()}

    def _live(self, limb: str, request: Request) -> _Pursuit:
        pursuit = self._pursuits.get(self._find(limb).name)
        if pursuit is None or pursuit.client != request.client:
            raise Refused(f"{limb} is not following this client")
        if pursuit.heard is None:
            raise _ended(pursuit)
        return pursuit

    # The life of a pursuit

    def _start(self, wish: _Follow, path: Array | None, request: Request) -> Job:
        arm = self._find(wish.limb)
        self._registry.require(arm.name, Capability.TRACKING)
        pursuit = _Pursuit(arm, request.client, request.now if path is None else None)
        operation = self._pursue(pursuit, wish.steering, path)
        return self._begin(ArmState.TRACKING, [arm], operation)

    def _pursue(
        self, pursuit: _Pursuit, steering: TrackingOptions, path: Array | None
    ) -> Operation[Result]:
        arm, cell = pursuit.arm, self._cell
        self._pursuits[arm.name] = pursuit
        try:
            yield from cell.freeze(arm)
            control = TrackingRequest(id=next(self._numbers), options=steering)
            step = first_free_step(cell.now)
            if path is None:
                joints = (
                    cell.start_joints(arm)
                    if steering.open_loop
                    else self._registry.joints(arm.name)
                )
                arm.feed = Feed(
                    control,
                    Trajectory.once(step, segments.tip_poses(arm.chain, np.array([joints]))),
                )
            else:
                step += _SETTLE_STEPS
                arm.feed = Feed(control, Trajectory.once(step, path))
                arm.feed.end_at((step + len(path) + _SETTLE_STEPS) * STEP)
            pursuit.start = step * STEP
            cell.plan_changed()
            while arm.feed is not None:
                yield
        finally:
            pursuit.heard = None
        if pursuit.failure is not None:
            raise pursuit.failure
        return {}

    def _steer(self, pursuit: _Pursuit, feed: Feed, now: float) -> None:
        if pursuit.heard is not None and now - pursuit.heard > _QUIET:
            pursuit.heard = None
            pursuit.failure = Refused(f"the sender went quiet, so {pursuit.arm.name} has stopped")
        if feed.control.until is not None:
            return
        if pursuit.heard is None:
            feed.brake(now)
            self._cell.plan_changed()
        elif pursuit.target is not None:
            feed.aim(pursuit.target, now)
            pursuit.target = None

    def _listen(self, pursuit: _Pursuit, feed: Feed, now: float) -> None:
        """Note the slave's samples, and take the arm back where it has come to rest."""
        arm, step = pursuit.arm, step_at(now)
        pursuit.wanted = {n: pose for n, pose in pursuit.wanted.items() if n > step - 50}
        pursuit.wanted |= enumerate(feed.track.window(step, 3), step)
        report = self._registry.report(arm.name)
        answer = report.request_status if report else None
        if answer is not None and answer.id != feed.control.id:
            answer = None
        for sample in answer.samples if answer else ():
            _note(pursuit, sample)
        if answer and answer.refusal and pursuit.failure is None:
            pursuit.heard, pursuit.failure = None, Refused(f"{arm.name} {answer.refusal}")
            feed.brake(now)
        if report is None or (until := feed.control.until) is None:
            return
        braking = float((arm.chain.speed / arm.chain.acceleration).max())
        if answer and answer.done and report.goal and report.following and pursuit.sampled > until:
            arm.hold(np.array(report.goal), now)
        elif now > until + (2 * braking + _PATIENCE if report.following else 0):
            arm.trajectory = None
            pursuit.failure = Fault(f"{arm.name} did not report its stop: check the network")
        else:
            return
        arm.feed = None
        self._cell.plan_changed()


def _note(pursuit: _Pursuit, sample: TrackingSample) -> None:
    size, step = len(pursuit.arm.limb.joints), step_at(sample.time)
    if sample.time <= pursuit.sampled or not len(sample.goal) == len(sample.joints) == size:
        return
    pursuit.sampled = sample.time
    before, after = pursuit.wanted.get(step), pursuit.wanted.get(step + 1)
    if before is not None and after is not None:
        wanted = before + (after - before) * (sample.time / STEP - step)
        row = [sample.time - pursuit.start, *wanted, *sample.goal, *sample.joints]
        pursuit.samples.append(np.array(row))


def _checked(poses: Array) -> Array:
    if not np.abs(poses).max() < _FARTHEST:
        raise BadInput("a target is kilometres away, or is no number: places are in metres")
    if np.abs(np.linalg.norm(poses[:, 3:], axis=1) - 1).max() > 1e-3:
        raise BadInput("an orientation is no unit quaternion")
    return poses


def _ended(*pursuits: _Pursuit) -> Refused:
    return Refused(next((str(p.failure) for p in pursuits if p.failure), "the arm was stopped"))
