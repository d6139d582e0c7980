"""Reads from the physics engine MuJoCo what a walker's sensors feel."""

import mujoco
import numpy as np

from limbcast_shared import quaternions
from limbcast_shared.model.robot import RobotModel
from limbcast_sim.sensors.sensed_world import BodyState


class BodyProbe:
    """Measures the motion of the chassis, and the forces on the feet that have switches."""

    def __init__(self, robot: RobotModel, model: mujoco.MjModel) -> None:
        self._imu_position = robot.imu.position if robot.imu else (0.0, 0.0, 0.0)
        self._leg_of_geom = {
            model.geom(f"{leg.name}/foot").id: leg.name for leg in robot.legs if leg.foot_switch
        }
        # A foot's position on its link gives the direction of the shin, in the link's own frame.
        self._shin_directions = {
            geom: model.geom_pos[geom] / (np.linalg.norm(model.geom_pos[geom]) or 1)
            for geom in self._leg_of_geom
        }
        self._wrench = np.zeros(6)  # MuJoCo writes a contact's force and torque into this.

    def measure(self, model: mujoco.MjModel, data: mujoco.MjData) -> BodyState:
        """Give the present state."""
        # The chassis' free joint comes first. Its velocity is along the world's axes, and its
        # angular velocity along the body's.
        w, x, y, z = data.qpos[3:7].tolist()
        vx, vy, vz, wx, wy, wz = data.qvel[:6].tolist()
        rx, ry, rz = self._imu_position
        # The IMU also moves with ω × r, as it circles the centre of the chassis.
        circling = (wy * rz - wz * ry, wz * rx - wx * rz, wx * ry - wy * rx)
        dx, dy, dz = quaternions.rotate((w, x, y, z), circling)
        return BodyState((w, x, y, z), (vx + dx, vy + dy, vz + dz), self._foot_forces(model, data))

    def _foot_forces(self, model: mujoco.MjModel, data: mujoco.MjData) -> dict[str, float]:
        """Give the push (N) along each shin. A foot that is hit from the side feels little."""
        forces = dict.fromkeys(self._leg_of_geom.values(), 0.0)
        contacts = data.contact
        contact_axes, link_axes = contacts.frame.reshape(-1, 3, 3), data.geom_xmat.reshape(-1, 3, 3)
        for index, (first, second) in enumerate(contacts.geom.tolist()):
            # MuJoCo gives the force on the second geom. The first one feels the opposite.
            for geom, sign in ((first, -1), (second, 1)):
                if geom in self._leg_of_geom:
                    mujoco.mj_contactForce(model, data, index, self._wrench)
                    force = self._wrench[:3].dot(contact_axes[index])
                    toward_foot = link_axes[geom].dot(self._shin_directions[geom])
                    forces[self._leg_of_geom[geom]] -= sign * float(force.dot(toward_foot))
        return forces
