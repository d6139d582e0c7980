"""How a spell of tracking went, from the slave's own samples."""

import numpy as np

from limbcast_master.planning.jobs import Result
from limbcast_shared import transforms as tf
from limbcast_shared.errors import Fault
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.pose_objectives import PoseObjectives
from limbcast_shared.kinematics.target import task_target
from limbcast_shared.model.robot import Limb
from limbcast_shared.protocol.messages import TrackingOptions

_ON_PATH = 1e-3
_RATED = 400  # The objective is only drawn, so it is worked out for about so many samples.


def report_of(limb: Limb, steering: TrackingOptions, data: bytes) -> Result:
    """`data` has a row for each tick: time, wanted pose, goal and measured joints."""
    chain, size = Chain(limb), len(limb.joints)
    rows = np.frombuffer(data, "<f8").reshape(-1, 8 + 2 * size)
    rows = rows[rows[:, 0] > -1e-6]  # Before that, the feedback was settling at the start.
    if len(rows) < 3:
        raise Fault(f"{limb.name} has reported too little of its tracking to judge it")
    times, wanted, goals, joints = rows[:, 0], rows[:, 1:8], rows[:, 8:-size], rows[:, -size:]
    frames, objectives = chain.global_link_poses(joints), PoseObjectives(chain)
    targets = [
        task_target(steering.task, tf.from_xyz_quaternion(row), chain.approach)
        for row in wanted.tolist()
    ]
    misses = np.array(
        [t.error(tip, chain.approach) for t, tip in zip(targets, frames[:, -1], strict=True)]
    )
    errors, angles = np.linalg.norm(misses.reshape(-1, 2, 3), axis=2).T
    jacobians = np.array([chain.jacobian_from_poses(each) for each in frames])
    manipulability = objectives.manipulability(jacobians)
    rated = np.unique(np.linspace(0, len(rows) - 1, _RATED).astype(int))
    ratings = [objectives.rate(steering.objective, joints[i], jacobians[i]).value for i in rated]
    rooms = -chain.limit_excess(joints).max(axis=0)
    # Metres and radians do not compare, so a millimetre of room counts as much as a degree.
    nearest = int((rooms / [joint.unit for joint in limb.joints]).argmin())
    speeds = np.diff(goals, axis=0) / np.diff(times)[:, None]
    accelerations = np.diff(speeds, axis=0) / ((times[2:] - times[:-2]) / 2)[:, None]
    return {
        **steering.model_dump(),
        "seconds": float(times[-1] - times[0]),
        "max_error": float(errors.max()),
        "rms_error": float(np.sqrt((errors**2).mean())),
        "final_error": float(errors[-1]),
        "max_angle_error": float(angles.max()),
        "off_path_share": float((errors > _ON_PATH).mean()),
        "min_manipulability": float(manipulability.min()),
        "mean_manipulability": float(manipulability.mean()),
        "min_objective": min(ratings),
        "limit_distance": float(rooms[nearest]),
        "limit_joint": limb.joints[nearest].name,
        "speed_share": float((np.abs(speeds) / chain.speed).max()),
        "acceleration_share": float((np.abs(accelerations) / chain.acceleration).max()),
        "missed_ticks": round((times[-1] - times[0]) * limb.bus.rate) + 1 - len(times),
        "samples": {
            "time": times,
            "wanted": wanted[:, :3],
            "actual": frames[:, -1, :3, 3],
            "joints": joints,
            "error": errors,
            "manipulability": manipulability,
            "objective": np.interp(times, times[rated], ratings),
        },
    }
