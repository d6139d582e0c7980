"""The master's state of one arm: its trajectory, its grip, and any request to its slave.

`Arm.frame_content` turns that state into the arm's next frame message. Each argument `now` is the
master's time (s), and steps are the master's steps of 20 ms.
"""

from collections.abc import Sequence
from enum import StrEnum

import numpy as np

from limbcast_master.manipulation.arm_conflicts import Reservation
from limbcast_master.manipulation.move_planning import Motion
from limbcast_master.manipulation.pose_feed import PoseFeed
from limbcast_master.planning.interface import FrameContent
from limbcast_master.planning.trajectory import (
    PLANNED_STEPS,
    Trajectory,
    first_free_step,
    pack_targets,
    step_at,
)
from limbcast_shared.collision.swept_volume import HeldObject
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.model.robot import Limb
from limbcast_shared.protocol.messages import LINK_TIMEOUT, HomingRequest, Proposal, Segment, Space
from limbcast_shared.protocol.segments import tip_poses
from limbcast_shared.transforms import Array, smoothstep

# The real arm may trail its trajectory by this many steps, so those past positions stay reserved.
_MAX_LAG_STEPS = 15
_EASING_STEPS = 15  # The steps over which a blocked joint's goal returns to where the joint stands.


class ArmState(StrEnum):
    """What an arm is doing. The values are those under `arms` in the robot's status."""

    IDLE = "idle"
    LIMP = "limp"
    HOLDING = "holding"
    PLANNING = "planning"
    MOVING = "moving"
    TRACKING = "tracking"
    MIRRORING = "mirroring"
    GRIPPING = "gripping"
    HOMING = "homing"
    FREEZING = "freezing"
    GOING_LIMP = "going limp"
    STOPPING = "stopping"
    HALTING = "halting"


class Arm:
    """The master's plan for one arm. Joint positions are in rad, or in m for a sliding joint.

    Attributes:
        limb: The arm's model.
        name: The arm's name.
        chain: The arm's forward kinematics.
        trajectory: Its joint positions over time. It is None unless the arm is engaged.
        feed: The tool poses that are sent instead of the trajectory while the arm is tracking.
        stopping_path: While it is tracking, the joint positions that it would still pass through
            if it were stopped now.
        grip: The tool's goal, from 0 (open) to 1 (closed). It is None while the arm is not engaged,
            and the slave then keeps the last goal.
        held: The object of the scene that the arm has picked up, for the collision checks.
        target_object: The name of the object that it may touch on its present trajectory.
        limp: Whether its torque is to be off.
        proposal: The move that its slave is being asked to check.
        homing: The id of the homing request that is being sent to its slave, or None. Homing finds
            the zero of incremental encoders.
    """

    def __init__(self, limb: Limb) -> None:
        self.limb, self.name, self.chain = limb, limb.name, Chain(limb)
        self.trajectory: Trajectory | None = None
        self.feed: PoseFeed | None = None
        self.stopping_path: Array | None = None
        self.grip: float | None = None
        self.held: HeldObject | None = None
        self.target_object: str | None = None
        self.limp = False
        self.proposal: Proposal | None = None
        self.homing: int | None = None
        # Whether the trajectory is sent as joint positions or as poses of the tool.
        self._space: Space = "joints"
        # How long braking along the trajectory takes. It is zero if the trajectory is already a
        # braking motion, which needs no further tail.
        self._braking_steps = 0

    def differences(self, joints: Array, others: Array) -> Array:
        """Give the gap between two positions of each joint, in degrees or in millimetres."""
        differences: Array = np.abs(joints - others) / self.chain.units
        return differences

    def is_at_rest(self, now: float) -> bool:
        """Tell whether the arm's targets stand still from the time `now` (s) on."""
        if self.feed is not None:
            return False
        return self.trajectory is None or self.trajectory.rests_from(step_at(now))

    def reservation(self, now: float, measured: Sequence[float] | None) -> Reservation:
        """Give what other arms must keep clear of, from the time `now` (s) on.

        Args:
            now: The master's time.
            measured: The measured joint positions, which are used if the arm has no trajectory.
        """
        if self.feed is not None or self.trajectory is None:
            # While an arm is tracking, its slave chooses the joints, so their future is unknown.
            is_known = self.feed is None and measured is not None
            return Reservation(self.limb, np.array([measured]) if is_known else None, self.held)
        first = min(step_at(now) - _MAX_LAG_STEPS, self.trajectory.end)
        joints = self.trajectory.window(first, self.trajectory.end - first + 1)
        # Once the arm rests, it is no longer allowed to touch its target object.
        touched = self.target_object if len(joints) > 1 else None
        return Reservation(self.limb, joints, self.held, touched, first)

    def hold(self, joints: Array, now: float) -> None:
        """Have the arm stay at these joint positions, with its torque on."""
        self.trajectory, self.limp = Trajectory.once(step_at(now), joints[None]), False

    def stop_pushing(self, joints: Array, now: float) -> None:
        """Ease the goal of a resting arm back to `joints`, where something has stopped it."""
        assert self.trajectory is not None
        progress = smoothstep(np.linspace(0, 1, _EASING_STEPS + 1))[:, None]
        goal = self.trajectory.loop[0]
        self.trajectory = Trajectory.once(first_free_step(now), goal + progress * (joints - goal))
        self._space, self._braking_steps = "joints", 0

    def disengage(self, *, limp: bool) -> None:
        """Drop the trajectory, the grip and the held object, as before homing or hand-guiding.

        Args:
            limp: Whether the torque is to be switched off as well.
        """
        self.trajectory = self.grip = self.held = None
        self.limp = limp

    def propose(self, number: int, motion: Motion) -> None:
        """Ask the slave to check a move against its limits. Its answer will quote `number`."""
        start, end = motion.joints[[0, -1]].tolist()
        segment = self._pack(motion.space, motion.joints, 0, len(motion.joints))
        self.proposal = Proposal(id=number, start=start, end=end, motion=segment)

    def commit(self, motion: Motion, step: int) -> None:
        """Have the arm make a move that begins at this step."""
        self.trajectory = Trajectory.once(step, motion.joints)
        self._space, self._braking_steps = motion.space, motion.braking_steps

    def brake(self, now: float) -> None:
        """Bring the arm to rest along its path, as soon after the time `now` (s) as can be."""
        if self.feed is not None:
            self.feed.brake(now)
        elif self.trajectory is not None and self._braking_steps and not self.is_at_rest(now):
            step = first_free_step(now)
            # A move that has not begun is dropped whole.
            braking_steps = self._braking_steps if step > self.trajectory.start else 0
            # Braking covers as much path as half its time at full speed would. If the move ends
            # within that stretch, braking would reach the same end, only later.
            if not self.trajectory.rests_from(step + braking_steps // 2):
                stop = self.trajectory.braked(step, max(braking_steps, 1), braking_steps + 1)
                self.trajectory = Trajectory.once(step, stop).preceded_by(
                    self.trajectory, step_at(now)
                )
            self._braking_steps = 0

    def frame_content(self, now: float) -> FrameContent:
        """Give the content of the frame message that the arm gets at the time `now` (s)."""
        if self.homing is not None:
            return FrameContent(homing=HomingRequest(id=self.homing, until=now + LINK_TIMEOUT))
        return FrameContent(self._segment(now), self.proposal, limp=self.limp)

    @property
    def _tool_goal(self) -> float | None:
        """The grip to send: None without a tool, and open if no grip has been set."""
        return None if self.limb.tool is None else self.grip or 0.0

    def _segment(self, now: float) -> Segment | None:
        """Give the targets from `now` on with a braking tail, or None if the arm is not engaged."""
        if self.trajectory is None:
            return None
        if self.feed is not None:
            return self.feed.segment(now, self._tool_goal)
        first = step_at(now)
        ends_before_tail = self.trajectory.rests_from(first + PLANNED_STEPS)
        joints = self.trajectory.with_safe_tail(now, 0 if ends_before_tail else self._braking_steps)
        space = "joints" if self.is_at_rest(now) else self._space
        return self._pack(space, joints, first, PLANNED_STEPS + 1)

    def _pack(self, space: Space, joints: Array, first_step: int, planned_count: int) -> Segment:
        targets = tip_poses(self.chain, joints) if space == "pose" else joints
        return pack_targets(
            space, targets, first_step, planned_count=planned_count, grip=self._tool_goal
        )
