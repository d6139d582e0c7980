"""Judges how well an arm has tracked, from the samples that its slave took at every tick.

To track is to follow a path of tool poses in closed loop. The report compares the wanted poses with
the forward kinematics of the measured joints. It also tells how near the arm came to its limits and
to singularities (see `pose_objectives` for manipulability and the objectives).
"""

from typing import Any

import numpy as np

from limbcast_shared import transforms as tf
from limbcast_shared.errors import Fault
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.pose_objectives import PoseObjectives
from limbcast_shared.kinematics.target import task_target
from limbcast_shared.model.robot import Limb
from limbcast_shared.model.tracking import ObjectiveName, TrackingTask
from limbcast_shared.transforms import Array

_ON_PATH_ERROR = 1e-3  # Metres. With a larger error, the tool counts as off the path.
# The objective is slow to compute, and serves only for a plot and its minimum. So it is evaluated
# at no more than this many ticks.
_OBJECTIVE_SAMPLES = 400


def tracking_report(
    arm: Limb, task: TrackingTask, objective: ObjectiveName, samples: Array
) -> dict[str, Any]:
    """Work out the figures of a `TrackingReport`.

    Args:
        arm: The arm that has tracked.
        task: Which part of the pose was tracked: the position, also the direction, or all of it.
        objective: The measure of a pose that the arm's spare joints were to increase.
        samples: A row for each tick, in SI units: the time since the path's start, the wanted
            pose (x, y, z and a quaternion, in the global frame), the joints' goals, and the
            measured joints.

    Returns:
        The figures, in SI units. The type `TrackingReport` documents each key.

    Raises:
        Fault: There are too few samples.
    """
    chain = Chain(arm)
    samples = samples[samples[:, 0] > -1e-6]  # Before the start, the feedback was settling.
    if len(samples) < 3:
        message = f"{arm.name} has reported too little of its tracking to judge it"
        raise Fault(message, limb=arm.name)
    times, wanted = samples[:, 0], samples[:, 1:8]
    goals, joints = np.hsplit(samples[:, 8:], 2)
    link_poses, objectives = chain.global_link_poses(joints), PoseObjectives(chain)
    pose_errors = [
        task_target(task, tf.from_xyz_quaternion(pose), chain.approach).error(tip, chain.approach)
        for pose, tip in zip(wanted.tolist(), link_poses[:, -1], strict=True)
    ]
    # Each pose error has three components of position (m), and then three of rotation (rad).
    errors, angle_errors = np.linalg.norm(np.reshape(pose_errors, (-1, 2, 3)), axis=2).T
    jacobians = np.array([chain.jacobian_from_poses(poses) for poses in link_poses])
    manipulability = objectives.manipulability(jacobians)
    objective_ticks = np.unique(np.linspace(0, len(samples) - 1, _OBJECTIVE_SAMPLES).astype(int))
    objective_values = [
        objectives.rate(objective, joints[i], jacobians[i]).value for i in objective_ticks
    ]
    # This is how near each joint came to a limit. Within the limits, the excess is negative.
    limit_distances = -chain.limit_excess(joints).max(axis=0)
    # Metres and radians do not compare, so a millimetre counts as much as a degree.
    # `joint.unit` is that millimetre or degree in SI units.
    nearest = int((limit_distances / [joint.unit for joint in arm.joints]).argmin())
    speeds = np.diff(goals, axis=0) / np.diff(times)[:, None]
    accelerations = np.diff(speeds, axis=0) / ((times[2:] - times[:-2]) / 2)[:, None]
    return {
        "seconds": float(times[-1] - times[0]),
        "max_error": float(errors.max()),
        "rms_error": float(np.sqrt((errors**2).mean())),
        "final_error": float(errors[-1]),
        "max_angle_error": float(angle_errors.max()),
        "off_path_share": float((errors > _ON_PATH_ERROR).mean()),
        "min_manipulability": float(manipulability.min()),
        "mean_manipulability": float(manipulability.mean()),
        "min_objective": min(objective_values),
        "limit_distance": float(limit_distances[nearest]),
        "limit_joint": arm.joints[nearest].name,
        "speed_share": float((np.abs(speeds) / chain.speed).max()),
        "acceleration_share": float((np.abs(accelerations) / chain.acceleration).max()),
        "missed_ticks": round((times[-1] - times[0]) * arm.bus.rate) + 1 - len(times),
        "samples": {
            "time": times,
            "wanted": wanted[:, :3],
            "actual": link_poses[:, -1, :3, 3],
            "joints": joints,
            "error": errors,
            "manipulability": manipulability,
            "objective": np.interp(times, times[objective_ticks], objective_values),
        },
    }
