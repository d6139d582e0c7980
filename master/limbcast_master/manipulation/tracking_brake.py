"""Tells when a tracking arm must brake, so that it stops short of whatever is in its way.

While an arm is tracking, its slave chooses the joints, and knows only of the forbidden zones. So
the master predicts the *stopping path*: where the arm would still go if it were told to stop at the
next opportunity. If that path is not clear, the arm is told now.

Joint positions are in radians, or in metres for a sliding joint. Times are in seconds.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from limbcast_gaits.cycle import STEP
from limbcast_master.manipulation.arm import Arm
from limbcast_master.manipulation.arm_coordinator import ArmCoordinator
from limbcast_master.manipulation.pose_feed import BRAKING_STEPS, PoseFeed
from limbcast_master.planning.trajectory import Trajectory, first_free_step
from limbcast_shared import transforms as tf
from limbcast_shared.collision.obstacle_and_self_checks import Collision
from limbcast_shared.collision.surroundings import LimbObstacle, Surroundings
from limbcast_shared.errors import Refused
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.target import task_target
from limbcast_shared.model.tracking import TrackingTask
from limbcast_shared.protocol.messages import TrackingSample
from limbcast_shared.transforms import Array

# The next opportunity to stop comes with the slave's next report, or the one after if that is lost.
_STEPS_TO_NEXT_CHECK = 4
# The share of the acceleration limits with which a slave brakes; see its `PoseTracker`.
_BRAKING_SHARE = 0.7
_STAGES = 3  # The stopping path is predicted as this many straight lines.
_CORRECTIONS = 2  # The steps of Newton's method that bring each stage's end onto its pose.
_LEVER_SHARE = 0.2  # A radian of orientation counts as much as this share of the arm's reach.
_DAMPING = 0.01  # Keeps a correction small near a singularity.


class TrackingBrake:
    """Looks ahead for one arm, during one run of tracking."""

    def __init__(self, coordinator: ArmCoordinator, arm: Arm) -> None:
        self._coordinator, self._arm = coordinator, arm
        self._samples: deque[TrackingSample] = deque(maxlen=2)  # The newest, oldest first.
        self._start = np.array(arm.limb.rest_joints)  # Replaced at the first step of tracking.
        self._checked: tuple[TrackingSample, Trajectory] | None = None

    def add_sample(self, sample: TrackingSample) -> None:
        """Take in a sample from the slave, unless it is a repeat."""
        is_whole = len(sample.goal) == len(sample.joints) == len(self._arm.limb.joints)
        if is_whole and (not self._samples or sample.time > self._samples[-1].time):
            self._samples.append(sample)

    def reason_to_stop(self) -> Refused | None:
        """Give the reason why the arm must brake now, if there is one.

        Call this at each step, before new poses are sent. If it gives a reason, it also takes back
        the newest live target, because the arm would go on toward that while it brakes.
        """
        arm, now = self._arm, self._coordinator.now
        if (feed := arm.feed) is None:
            arm.stopping_path = None
            return None
        if not self._samples:  # Until the slave reports, the arm is where it was engaged.
            assert arm.trajectory is not None
            held_at = tuple(arm.trajectory.loop[0].tolist())
            measured = self._coordinator.context.registry.joints(arm.name) or held_at
            self._start = np.array(measured)
            self._samples.append(TrackingSample(time=now - STEP, goal=held_at, joints=measured))
        if self._checked == (self._samples[-1], feed.poses):
            return None
        approved_poses = self._checked[1] if self._checked else feed.poses
        self._checked = self._samples[-1], feed.poses
        surroundings = self._coordinator.surroundings(arm)
        if not (surroundings.obstacles or surroundings.body or arm.limb.link_radius):
            return None
        arm.stopping_path = stopping_path(arm.chain, feed, self._samples, now)
        if feed.is_braking(now):
            return None
        if not (collision := _collision_ahead(surroundings, arm.stopping_path, self._start)):
            return None
        feed.poses = approved_poses
        return Refused(
            f"{arm.name} has stopped short, since {collision.part.name} was heading into "
            f"{collision.other}",
            limb=arm.name,
            joint=collision.part.joint,
        )


def stopping_path(
    chain: Chain, feed: PoseFeed, samples: Sequence[TrackingSample], now: float
) -> Array:
    """Predict the joint positions that an arm passes through, if it goes on briefly and then stops.

    The joints keep their present rates, and are then corrected toward the poses that the slave will
    be given. They get no farther than their limits allow, however far ahead those poses are.

    Args:
        chain: The arm.
        feed: The poses that it is tracking.
        samples: The slave's newest samples, oldest first. With only one, the arm is at rest.
        now: The master's time.

    Returns:
        Rows of joint positions, which begin with the newest measurement.
    """
    earlier, latest = samples[0], samples[-1]
    rates = np.subtract(latest.goal, earlier.goal) / ((latest.time - earlier.time) or STEP)
    braking_step = first_free_step(now) + _STEPS_TO_NEXT_CHECK
    delay = braking_step * STEP - latest.time
    top_rates = np.minimum(np.abs(rates) + chain.acceleration * delay, chain.speed)
    braking_time = max(BRAKING_STEPS * STEP, *top_rates / (_BRAKING_SHARE * chain.acceleration))
    # Braking evenly covers as much path as half its time at full speed would.
    seconds = delay + braking_time / 2

    # Even if its poses stop dead, the arm coasts on until it has heard of that and has braked.
    reaction = first_free_step(now) * STEP - latest.time
    coasting = reaction + np.abs(rates) / (2 * _BRAKING_SHARE * chain.acceleration)
    path = [np.array(latest.joints), latest.joints + rates * coasting]
    for elapsed in np.linspace(0, seconds, _STAGES + 1)[1:]:
        [pose] = feed.poses.window(round((latest.time + elapsed) / STEP), 1)
        guess = path[-1] + rates * seconds / _STAGES
        change = _corrected(chain, guess, pose, feed.request.options.task) - path[-1]
        too_far_by = (np.abs(change) / (top_rates * seconds / _STAGES)).max()
        path.append(path[-1] + change / max(too_far_by, 1))
    return np.array(path)


def _collision_ahead(surroundings: Surroundings, path: Array, start: Array) -> Collision | None:
    """Find what a stopping path would hit.

    Args:
        surroundings: The arm, and what it must keep clear of.
        path: The stopping path.
        start: Where the tracking began. The arm may stay as close to the scene and to itself as it
            was there. Other limbs move, so it may only stay as close to them as it is now.
    """
    rows = surroundings.subdivided(path)
    limbs = tuple(each for each in surroundings.obstacles if isinstance(each, LimbObstacle))
    scene = tuple(each for each in surroundings.obstacles if not isinstance(each, LimbObstacle))
    # The first two rows cannot be avoided any more, and carry the noise of the measurement.
    collision = replace(surroundings, obstacles=scene).find_collision(np.vstack([start, rows[2:]]))
    if collision or not limbs:
        return collision
    return replace(surroundings, obstacles=limbs).find_collision(np.vstack([rows[0], rows[2:]]))


def _corrected(chain: Chain, joints: Array, pose: Array, task: TrackingTask) -> Array:
    """Move joints toward a global pose, by damped least squares as the slave does."""
    wanted = chain.base_from_global @ tf.from_xyz_quaternion(pose.tolist())
    target, lever = task_target(task, wanted, chain.approach), _LEVER_SHARE * chain.max_reach
    weights, scales = np.repeat([1 / lever, 1.0], 3), np.where(chain.is_prismatic, lever, 1.0)
    for _ in range(_CORRECTIONS):
        poses = chain.link_poses(joints)
        jacobian = target.task_jacobian(chain.jacobian_from_poses(poses), poses[-1], chain.approach)
        jacobian = weights[:, None] * jacobian * scales
        error = weights * target.error(poses[-1], chain.approach)
        damping = (_DAMPING + float(np.linalg.norm(error))) * np.eye(len(joints))
        step = scales * np.linalg.solve(jacobian.T @ jacobian + damping, error @ jacobian)
        joints = np.clip(joints + step, chain.lower, chain.upper)
    return joints
