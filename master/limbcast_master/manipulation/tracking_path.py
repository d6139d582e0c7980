"""From a user's timed rows to a pose for each of the master's steps."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from limbcast_gaits.cycle import STEP
from limbcast_shared import transforms as tf
from limbcast_shared.errors import BadInput
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.model.tracking import TrackingTask
from limbcast_shared.transforms import Array

LONGEST = 300.0
_RUN_UP = 0.5  # Seconds in which a path's clock gets up to speed, and comes to rest again.
_FARTHEST = 1e3


def checked_rows(rows: Iterable[Sequence[float]]) -> Array:
    try:
        path = np.array(list(rows), float)
    except (TypeError, ValueError):
        path = np.zeros(0)
    if path.ndim != 2 or len(path) < 2 or path.shape[1] not in (4, 7):
        raise BadInput("a path is two rows or more of time, x, y, z and maybe roll, pitch, yaw")
    if not np.isfinite(path).all() or np.abs(path[:, 1:4]).max() > _FARTHEST:
        raise BadInput("a point of the path is kilometres away, or is no number")
    if not (np.diff(path[:, 0]) > 0).all():
        raise BadInput("the times of a path must rise")
    if (seconds := path[-1, 0] - path[0, 0]) > LONGEST:
        raise BadInput(f"the path lasts {seconds:g} s: split it into parts of up to {LONGEST:g} s")
    return path


def default_rpy(
    chain: Chain, joints: Sequence[float], task: TrackingTask
) -> tuple[float, float, float]:
    """For targets with no orientation: the present one, or the nearest level one."""
    pose = chain.global_tip_pose(joints)
    if task == "level":
        x, y, z = pose[:3, :3] @ chain.approach
        tilt, side = math.hypot(x, y), math.copysign(1, z)
        if tilt:
            pose = tf.rotation((y / tilt, -x / tilt, 0), side * math.atan2(tilt, abs(z))) @ pose
    return tf.to_rpy(pose)


def poses_along(path: Array, rpy: Sequence[float]) -> Array:
    """Straight lines and even turns from row to row. `rpy` serves if the rows have none."""
    times = path[:, 0] - path[0, 0]
    clock = _eased(float(times[-1]))
    index = np.clip(np.searchsorted(times, clock) - 1, 0, len(times) - 2)
    share = np.clip((clock - times[index]) / np.diff(times)[index], 0, 1)[:, None]
    points = path[index, 1:4] * (1 - share) + path[index + 1, 1:4] * share
    angles = path[:, 4:] if path.shape[1] == 7 else [rpy]
    turns = tf.to_quaternions(np.array([tf.from_xyz_rpy((0, 0, 0), each) for each in angles]))
    turns = np.array(np.broadcast_to(turns, (len(path), 4)))
    cosines = (turns[1:] * turns[:-1]).sum(axis=1)
    turns[1:] *= np.cumprod(np.where(cosines < 0, -1, 1))[:, None]  # Each the short way round.
    arc = np.arccos(np.minimum(np.abs(cosines), 1))[index, None] + 1e-9
    turned = np.sin((1 - share) * arc) * turns[index] + np.sin(share * arc) * turns[index + 1]
    return np.column_stack([points, turned / np.linalg.norm(turned, axis=1, keepdims=True)])


def _eased(seconds: float) -> Array:
    """The path's time at each step. No arm can take up a path's first speed at once."""
    ramp = min(_RUN_UP, seconds)
    count = math.ceil((seconds + ramp) / STEP - 1e-9)
    steps = np.linspace(0, count * STEP, count + 1)

    def gained(time: Array) -> Array:
        return np.clip(time, 0, ramp) ** 2 / (2 * ramp) + np.maximum(time - ramp, 0)

    return gained(steps) - gained(steps - seconds)
