"""Leader-follower teleoperation: a person guides one limp arm, and another arm copies its joints.

At each report of the leader, the master plans the follower's next moments (`joint_pursuit.py`), and
checks that plan for collisions as it does any move. Every plan ends at rest. So if a new plan is
refused, or the leader's reports cease, the follower finishes the last plan that passed, and stops.

Whenever the follower has to catch up, it closes the gap slowly: at the start, after it was blocked,
and after a pause in the leader's reports. Times are in seconds on the master's clock.
"""

import logging
import math

import numpy as np

from limbcast_gaits.cycle import STEP
from limbcast_master.manipulation.arm import Arm
from limbcast_master.manipulation.arm_coordinator import ArmCoordinator
from limbcast_master.manipulation.gripper import stop_tool
from limbcast_master.manipulation.joint_pursuit import JointState, plan_pursuit
from limbcast_master.manipulation.move_planning import Motion
from limbcast_master.planning.interface import Result
from limbcast_master.planning.operations import Operation
from limbcast_master.planning.trajectory import first_free_step, step_at
from limbcast_shared.devices.registry import family_of
from limbcast_shared.errors import BadInput, Refused
from limbcast_shared.model.robot import Limb
from limbcast_shared.stall_detector import SQUEEZE
from limbcast_shared.transforms import Array
from limbcast_shared.validation import Name, Positive, Value

log = logging.getLogger(__name__)

CATCH_UP_SPEED = 30.0
"""The follower's speed while it closes a gap, in °/s, or in mm/s for a sliding joint."""

_CATCH_UP_GRIP_SPEED = 0.5  # The share of the tool's travel per second, while it closes a gap.
_CAUGHT_UP = 3.0  # Degrees, or millimetres. A joint that has come this near has closed its gap.
_CAUGHT_UP_GRIP = 0.05  # The same for the tool, as a share of its travel.
_LONGEST_PAUSE = 0.2  # Seconds without a report, after which the follower has to catch up again.
# The leader's position is extrapolated, to make up for the time that the messages and the
# follower's servos take. This many seconds are not made up for, because a guess any further ahead
# would overshoot more when the hand stops.
_DELAY = 0.04
# This much (°/s or mm/s) is taken off the leader's speed. It is one count of a 12-bit encoder
# between two reports, so a reading that flickers makes the follower tremble no more than itself.
_SPEED_NOISE = 2.5


class MirrorArguments(Value):
    """The arguments of the command `mirror`."""

    leader: Name
    follower: Name
    seconds: Positive | None = None
    """How long it lasts. By default, it lasts until it is stopped."""


def check_can_mirror(leader: Arm, follower: Arm) -> None:
    """Raise `BadInput` unless the leader can be read, and both have the same kinds of joints."""
    if not family_of(leader.limb).measures_position:
        raise BadInput(
            f"{leader.name} cannot lead: its servos report no position", limb=leader.name
        )
    if leader is follower:
        raise BadInput(f"{leader.name} cannot follow itself: name two arms", limb=leader.name)
    kinds = [[joint.prismatic for joint in arm.limb.joints] for arm in (leader, follower)]
    if kinds[0] != kinds[1]:
        raise BadInput(
            f"{follower.name} cannot copy {leader.name}: "
            "they need the same turning and sliding joints, in the same order",
            limb=follower.name,
        )


def mirror(
    coordinator: ArmCoordinator, leader: Arm, follower: Arm, seconds: float | None
) -> Operation[Result]:
    """Let the leader go limp, and have the follower copy it for some seconds or until a stop.

    The leader stays limp afterwards, and the follower holds its position and its grip.

    Raises:
        Refused: One of the arms has to be homed first. Nothing has moved or gone limp.
        Fault: One of the arms is not well.
    """
    coordinator.start_joints(leader)  # This raises if the leader cannot be read.
    yield from coordinator.freeze(follower)
    yield from coordinator.go_limp(leader)
    steering = _Steering(coordinator, leader, follower)
    end_time = coordinator.now + (seconds or math.inf)
    try:
        while coordinator.now < end_time:
            steering.update()
            yield
    finally:
        if follower.grip is not None:
            stop_tool(coordinator, follower)
    return (yield from coordinator.come_to_rest(follower))


def _servo_lags(limb: Limb) -> Array:
    """Give the seconds by which each joint's shaft trails a steadily moving goal."""
    family = family_of(limb)
    if not family.models:
        return np.zeros(len(limb.joints))
    return np.array([family.spec_of(servo).time_constant for servo in limb.servos])


class _Steering:
    """Turns the leader's reports into the follower's trajectory and grip."""

    def __init__(self, coordinator: ArmCoordinator, leader: Arm, follower: Arm) -> None:
        self._coordinator, self._leader, self._follower = coordinator, leader, follower
        # When the leader's last report was measured, and its joints then.
        self._measured_at = -math.inf
        self._leader_joints = np.zeros(len(leader.limb.joints))
        self._is_catching_up = np.ones(len(leader.limb.joints), bool)  # For each joint.
        self._is_tool_catching_up = True
        self._is_blocked = False
        self._servo_lags = _servo_lags(follower.limb)

    def update(self) -> None:
        """Steer the follower anew, if the leader has sent a new report."""
        report = self._coordinator.report(self._leader)
        measured_at = self._coordinator.context.registry.measured_at(self._leader.name)
        if report.joints is None or measured_at <= self._measured_at:
            return
        joints, interval = np.array(report.joints), measured_at - self._measured_at
        if interval > _LONGEST_PAUSE:
            self._is_catching_up[:] = self._is_tool_catching_up = True
        else:
            velocity = (joints - self._leader_joints) / interval
            noise = _SPEED_NOISE * self._leader.chain.units
            self._steer_joints(
                JointState(joints, velocity - velocity.clip(-noise, noise)), measured_at
            )
            if report.tool is not None:
                self._steer_tool(report.tool.grip, interval)
        self._measured_at, self._leader_joints = measured_at, joints

    def _steer_joints(self, leader: JointState, measured_at: float) -> None:
        """Send the follower after the leader's joints, unless something is in the way."""
        follower, chain, now = self._follower, self._follower.chain, self._coordinator.now
        assert follower.trajectory is not None
        # The slave may be acting on the targets up to this step already, so those stay.
        first, takeover = step_at(now), first_free_step(now)
        committed = follower.trajectory.window(first, takeover - first + 1)
        start = JointState(committed[-1], (committed[-1] - committed[-2]) / STEP)

        gap = follower.differences(start.position, leader.position.clip(chain.lower, chain.upper))
        self._is_catching_up &= gap > _CAUGHT_UP
        slow_speed = np.minimum(chain.speed, CATCH_UP_SPEED * chain.units)
        max_speed = np.where(self._is_catching_up, slow_speed, chain.speed)
        # Aim where the leader will be by the time that the follower's shafts get to these goals.
        lead_times = takeover * STEP - measured_at + self._servo_lags - _DELAY
        target = JointState(leader.position + leader.velocity * lead_times, leader.velocity)
        planned = plan_pursuit(chain, start, target, max_speed)
        if self._is_clear(planned):
            speeds = np.abs(np.diff(planned, axis=0)).max(axis=0) / STEP
            braking_steps = math.ceil((speeds / chain.acceleration).max() / STEP)
            rows = np.concatenate([committed[:-1], planned])
            follower.commit(Motion(rows, "joints", branch="", braking_steps=braking_steps), first)
            self._coordinator.plan_changed()

    def _is_clear(self, planned: Array) -> bool:
        """Check a plan for collisions, and log the first of each run of refusals."""
        try:
            self._coordinator.surroundings(self._follower).check_path(planned)
        except Refused as refusal:
            if not self._is_blocked:
                log.warning("%s waits for %s: %s", self._follower.name, self._leader.name, refusal)
            self._is_blocked = self._is_catching_up[:] = True
            return False
        self._is_blocked = self._is_blocked and bool(self._is_catching_up.any())
        return True

    def _steer_tool(self, wanted: float, interval: float) -> None:
        """Copy the leader's grip, from 0 (open) to 1 (closed), `interval` after the last one."""
        follower, tool = self._follower, self._coordinator.report(self._follower).tool
        if tool is None or follower.grip is None:
            return
        if tool.holding:  # With the leader's full grip, the servo would press until it overloads.
            wanted = min(wanted, tool.grip + SQUEEZE)
        if abs(wanted - follower.grip) < _CAUGHT_UP_GRIP:
            self._is_tool_catching_up = False
        max_change = _CATCH_UP_GRIP_SPEED * interval if self._is_tool_catching_up else math.inf
        follower.grip += min(max(wanted - follower.grip, -max_change), max_change)
