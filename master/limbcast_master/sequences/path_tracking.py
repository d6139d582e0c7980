"""The sequence `track_path`: check a user's timed path, move to its start, and track it.

A path has rows of time, x, y, z and maybe roll, pitch, yaw (s, m, rad), in the global frame.

The path is resampled to one pose for each 20 ms step. The arm then moves to a pose at the first
point that is far from its joint limits and from singularities, and the command `track` of
`manipulation/tracking.py` does the rest.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Literal

import numpy as np

from limbcast_gaits.cycle import STEP
from limbcast_master.manipulation.tracking import MAX_COORDINATE, TrackingArguments
from limbcast_master.planning.interface import Result
from limbcast_master.planning.operations import Operation
from limbcast_master.sequences.runner import SequenceRun
from limbcast_shared import transforms as tf
from limbcast_shared.collision.shapes import GAP_TOLERANCE
from limbcast_shared.collision.surroundings import Surroundings
from limbcast_shared.collision.zones import ForbiddenZones
from limbcast_shared.errors import BadInput, Refused, Unreachable
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.start_pose_search import StartPoseSearch
from limbcast_shared.kinematics.target import TYPED_ANGLE_TOLERANCE, default_rpy, task_target
from limbcast_shared.model.robot import Limb
from limbcast_shared.model.tracking import TrackingTask
from limbcast_shared.protocol.capabilities import Capability
from limbcast_shared.protocol.messages import Count
from limbcast_shared.transforms import Array

_MAX_SECONDS = 300.0  # The longest duration of a path.
_RAMP_SECONDS = 0.5  # A path is eased in over this time, and eased out again at its end.


class _TrackPathArguments(TrackingArguments):
    size: Count
    """The size in bytes of the uploaded table, which is named after the limb, as "arm path"."""
    columns: Literal[4, 7]
    """Four for time and position, or seven with the orientation."""


def track_path(sequence: SequenceRun) -> Operation[Result]:
    """Track an uploaded path. Later points that are out of reach are no error.

    Raises:
        BadInput: The path is malformed or too long.
        Refused: Its first point is out of reach, or it enters a zone, the chassis or an item of
            the scene. Nothing has moved.
    """
    request, context = sequence.request, sequence.context
    arguments = request.parse(_TrackPathArguments)
    arm, options = context.robot.limb(arguments.limb), arguments.steering
    name = f"{arguments.limb} path"
    path = sequence.uploads.take(request.client, name, arguments.size, arguments.columns)
    _check_path(path)
    context.registry.require(arm.name, Capability.TRACKING)
    context.registry.require_well([arm.name], context.now)
    joints = context.registry.joints(arm.name) or ()
    # An object may be in the tool, or be what the path leads to. The arm brakes before the others.
    fixtures = context.scene.boxes(ignoring=[each.name for each in context.scene.contents.objects])
    surroundings = Surroundings(arm, context.robot.body, tuple(fixtures))
    starts, poses = yield from context.worker.run(
        partial(_plan_tracking, surroundings, joints, path, options.task)
    )
    yield from sequence.run("move", goals={arm.name: {"choices": starts}})
    packed = poses.astype("<f8").tobytes()
    return (yield from sequence.run("track", limb=arm.name, steering=options, poses=packed))


def poses_along(path: Array, rpy: Sequence[float]) -> Array:
    """Give a pose for each of the master's steps, with straight lines and even turns between rows.

    Args:
        path: The rows, with rising times.
        rpy: The orientation (rad), if the rows have none.

    Returns:
        Rows of x, y, z (m) and a unit quaternion w, x, y, z.
    """
    times = path[:, 0] - path[0, 0]
    clock = _ramped_clock(float(times[-1]))
    # Each step lies `share` of the way from the path's `row` to the next row.
    row = np.clip(np.searchsorted(times, clock) - 1, 0, len(times) - 2)
    share = np.clip((clock - times[row]) / np.diff(times)[row], 0, 1)[:, None]
    points = path[row, 1:4] * (1 - share) + path[row + 1, 1:4] * share

    angles = path[:, 4:] if path.shape[1] == 7 else [rpy]
    quaternions = tf.to_quaternions(np.array([tf.from_xyz_rpy((0, 0, 0), a) for a in angles]))
    quaternions = np.array(np.broadcast_to(quaternions, (len(path), 4)))
    # A quaternion and its negative are one orientation. Take the sign that makes each turn short.
    cosines = (quaternions[1:] * quaternions[:-1]).sum(axis=1)
    quaternions[1:] *= np.cumprod(np.where(cosines < 0, -1, 1))[:, None]
    # This is spherical linear interpolation. The tiny angle keeps it defined where nothing turns.
    arc = np.arccos(np.minimum(np.abs(cosines), 1))[row, None] + 1e-9
    turned = (
        np.sin((1 - share) * arc) * quaternions[row] + np.sin(share * arc) * quaternions[row + 1]
    )
    return np.column_stack([points, turned / np.linalg.norm(turned, axis=1, keepdims=True)])


def _check_path(path: Array) -> None:
    if np.isnan(path).any() or (np.abs(path[:, 1:4]) > MAX_COORDINATE).any():
        raise BadInput("a point of the path is kilometres away, or is no number")
    if len(path) < 2 or not (np.diff(path[:, 0]) > 0).all():
        raise BadInput("the times of a path must rise")
    if (seconds := float(path[-1, 0] - path[0, 0])) > _MAX_SECONDS:
        message = f"the path lasts {seconds:g} s: split it into parts of up to {_MAX_SECONDS:g} s"
        raise BadInput(message, value=seconds, limit=_MAX_SECONDS)


def _plan_tracking(
    surroundings: Surroundings, joints: Sequence[float], path: Array, task: TrackingTask
) -> tuple[list[list[float]], Array]:
    """Check a path for an arm that is at `joints`. The worker runs this.

    Returns:
        The joint positions that meet the first pose, the best first, and the poses to track.
    """
    arm, body, chain = surroundings.limb, surroundings.body, Chain(surroundings.limb)
    poses = poses_along(path, default_rpy(task, chain.global_tip_pose(joints), chain.approach))
    if entry := ForbiddenZones(arm).first_point_inside(poses[:, :3]):
        index, zone = entry
        raise _entering(arm, f"the forbidden zone {zone!r}", poses[index, :3])
    for obstacle in surroundings.obstacles:
        if len(inside := poses[obstacle.distances(poses[:, :3]) < -GAP_TOLERANCE, :3]):
            raise _entering(arm, obstacle.name_near(inside[0]), inside[0])
    # The global frame of a walker lies at the centre of its chassis.
    if body and (np.abs(poses[:, :3]) < np.divide(body.size, 2)).all(axis=1).any():
        raise Refused("the path leads through the chassis", limb=arm.name)
    first_pose = chain.base_from_global @ tf.from_xyz_quaternion(poses[0].tolist())
    target = task_target(task, first_pose, chain.approach, TYPED_ANGLE_TOLERANCE)
    try:
        starts = StartPoseSearch(chain).reaching(target, joints)
    except Unreachable as error:
        raise error.with_context("the path's first point", limb=arm.name) from None
    return [start.tolist() for start in starts], poses


def _entering(arm: Limb, name: str, point: Array) -> Refused:
    """Make the error for a path that enters something at a point (m)."""
    place = ", ".join(f"{value * 1000:.0f}" for value in point)
    return Refused(f"the path enters {name} at ({place}) mm", limb=arm.name)


def _ramped_clock(seconds: float) -> Array:
    """Give the time on the path (s) that is due at each step, for a path that lasts `seconds`.

    An arm cannot start or stop at once. So the rate of this clock is a trapezoid: it rises from 0
    to 1, stays there, and falls back to 0. That makes the motion longer by one ramp.
    """
    ramp = min(_RAMP_SECONDS, seconds)
    step_count = math.ceil((seconds + ramp) / STEP - 1e-9)
    times = np.linspace(0, step_count * STEP, step_count + 1)

    def ramped(time: Array) -> Array:
        """Read a clock whose rate rises evenly from zero at time zero to one after the ramp."""
        return np.clip(time, 0, ramp) ** 2 / (2 * ramp) + np.maximum(time - ramp, 0)

    # Subtracting the same ramp, delayed, brings the rate back to zero.
    return ramped(times) - ramped(times - seconds)
