"""One arm as the master sees it: its own timeline, its grip, and what its slave is asked."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from limbcast_gaits.cycle import STEP
from limbcast_master.manipulation.arm_conflicts import Way
from limbcast_master.manipulation.collision_geometry import Held
from limbcast_master.manipulation.move_planning import Motion
from limbcast_master.manipulation.pose_feed import Feed
from limbcast_master.planning.trajectory import PLANNED_STEPS, Trajectory, first_free_step, step_at
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.model.robot import Limb
from limbcast_shared.protocol import segments
from limbcast_shared.protocol.messages import LINK_TIMEOUT, HomingRequest, Proposal, Segment, Space
from limbcast_shared.transforms import Array, smoothstep

_PAST_STEPS = 15  # An arm may still be where its track was so long ago.
_EASING_STEPS = 15


class Arm:
    def __init__(self, limb: Limb) -> None:
        self.limb, self.name, self.chain = limb, limb.name, Chain(limb)
        self.track: Trajectory | None = None
        """Its joints over time, while it is engaged."""
        self.feed: Feed | None = None
        """Stands in for the track while the slave tracks poses by itself."""
        self.grip: float | None = None
        """The tool's goal while the arm is engaged. In between, the slave keeps it."""
        self.held: Held | None = None
        """What a task has made it take."""
        self.about: str | None = None
        """The object that it may touch on its present track."""
        self.limp = False
        self.proposal: Proposal | None = None
        self.homing: int | None = None
        self._space: Space = "joints"
        self._slowing = 0  # Zero while the track is a stop itself.

    def differences(self, joints: Array, others: Array) -> Array:
        """How far apart two poses are in each joint: in degrees, or millimetres if it slides."""
        differences: Array = np.abs(joints - others) / self.chain.units
        return differences

    def rests(self, now: float) -> bool:
        return self.feed is None and (self.track is None or self.track.rests_from(step_at(now)))

    def way(self, now: float, measured: Sequence[float] | None) -> Way:
        """What other arms must keep clear of."""
        if self.feed is not None or self.track is None:
            known = self.feed is None and measured is not None
            return Way(self.limb, np.array([measured]) if known else None, self.held)
        first = min(step_at(now) - _PAST_STEPS, self.track.end)
        rows = self.track.window(first, self.track.end - first + 1)
        return Way(self.limb, rows, self.held, self.about if len(rows) > 1 else None, first)

    def hold(self, joints: Array, now: float) -> None:
        self.track, self.limp = Trajectory.once(step_at(now), joints[None]), False

    def stop_pushing(self, joints: Array, now: float) -> None:
        """Ease the goal of a resting arm back to `joints`, where something has stopped it."""
        assert self.track is not None
        progress = smoothstep(np.linspace(0, 1, _EASING_STEPS + 1))[:, None]
        goal = self.track.loop[0]
        self.track = Trajectory.once(first_free_step(now), goal + progress * (joints - goal))
        self._space, self._slowing = "joints", 0

    def let_go(self, *, limp: bool) -> None:
        """For homing or for a guiding hand, neither of which keeps the grip."""
        self.track = self.grip = self.held = None
        self.limp = limp

    def propose(self, number: int, motion: Motion) -> None:
        start, end = motion.joints[[0, -1]].tolist()
        run = self._packed(motion.space, 0, len(motion.joints), motion.joints)
        self.proposal = Proposal(id=number, start=start, end=end, motion=run)

    def commit(self, motion: Motion, step: int) -> None:
        self.track = Trajectory.once(step, motion.joints)
        self._space, self._slowing = motion.space, motion.slowing

    def brake(self, now: float) -> None:
        if self.feed is not None:
            self.feed.brake(now)
        elif self.track is not None and self._slowing and not self.rests(now):
            step = first_free_step(now)
            # A move that has not begun is dropped whole.
            slowing = self._slowing if step > self.track.start else 0
            stop = self.track.braked(step, max(slowing, 1), slowing + 1)
            self.track = Trajectory.once(step, stop).after(self.track, step_at(now))
            self._slowing = 0

    def run(self, now: float) -> Segment:
        if self.feed is not None:
            return self.feed.run(now, None if self.limb.tool is None else self.grip or 0.0)
        assert self.track is not None
        track, first = self.track, step_at(now)
        last = first + PLANNED_STEPS
        if self._slowing and not track.rests_from(last):
            tail = track.braked(last, self._slowing, self._slowing + 1)
        else:
            tail = track.window(last, max(track.end - last, 0) + 1)
        joints = np.concatenate([track.window(first, PLANNED_STEPS), tail])
        space = "joints" if self.rests(now) else self._space
        return self._packed(space, first * STEP, PLANNED_STEPS + 1, joints)

    def orders(self, now: float) -> dict[str, Any]:
        """What its frames say besides the run."""
        if self.homing is not None:
            return {
                "mode": "hold",
                "homing": HomingRequest(id=self.homing, until=now + LINK_TIMEOUT),
            }
        return {"proposal": self.proposal} | ({"mode": "limp"} if self.limp else {})

    def _packed(self, space: Space, start: float, planned: int, joints: Array) -> Segment:
        targets = segments.tip_poses(self.chain, joints) if space == "pose" else joints
        if self.limb.tool is not None:
            targets = np.column_stack([targets, np.full(len(targets), self.grip or 0.0)])
        return segments.pack_segment(space, start, STEP, planned, targets)
