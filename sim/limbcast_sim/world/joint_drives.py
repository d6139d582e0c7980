"""The servo model that drives each joint in the physics engine MuJoCo.

A servo is one of MuJoCo's position actuators: its torque is a stiffness times the distance to its
target. The target moves toward the device's goal no faster than the speed limit, and the torque is
capped at the share of the stall torque that the device allows.

In MuJoCo's `data`, the arrays `qpos` and `qvel` hold the joints' positions and velocities, and
`ctrl` holds the actuators' targets. In its `model`, `nu` counts the actuators and `nv` the degrees
of freedom.
"""

import mujoco
import numpy as np

from limbcast_shared.model.robot import RobotModel, Role
from limbcast_sim.world.mjcf import TIMESTEP
from limbcast_sim.world.servo_world import Motors

JAM_FRICTION = 10
"""The friction torque that holds a jammed or propped joint, as a multiple of its stall torque."""


class JointDrives:
    """Steps MuJoCo with the motors' goals, and writes the result back into the motors.

    Attributes:
        energy: What the motors have drawn so far (J).
    """

    def __init__(
        self, robot: RobotModel, motors: Motors, model: mujoco.MjModel, data: mujoco.MjData
    ) -> None:
        """Put MuJoCo's joints where the motors are. A tool's motor drives no joint here."""
        self.energy = 0.0
        self._motors = [m for limb in robot.limbs for m in motors[limb.name][: len(limb.joints)]]
        # Find the joint that each actuator drives, and that joint's place in `qpos` and `qvel`.
        joint_ids = model.actuator_trnid[:, 0]
        self._position_indices = model.jnt_qposadr[joint_ids]
        self._velocity_indices = model.jnt_dofadr[joint_ids]
        self._stall_torques = np.array([motor.stall_torque for motor in self._motors])
        self._free_speeds = np.array([motor.free_speed for motor in self._motors])
        # An arm stays as it was put until its motors first get power, as if it were propped up.
        self._propped = np.array(
            [limb.role is Role.ARM for limb in robot.limbs for _ in limb.joints]
        )
        self._last_positions = np.array([motor.position for motor in self._motors])
        data.qpos[self._position_indices] = data.ctrl[:] = self._last_positions

    def step(self, model: mujoco.MjModel, data: mujoco.MjData, steps: int) -> None:
        """Run physics for a number of steps, each of which lasts `TIMESTEP`."""
        self._set_actuators(model, data, steps * TIMESTEP)
        # Every step is sampled, because most of the power goes in the first ones after a new goal.
        torques, all_velocities = np.empty((steps, model.nu)), np.empty((steps, model.nv))
        for step in range(steps):
            mujoco.mj_step(model, data)
            torques[step], all_velocities[step] = data.actuator_force, data.qvel

        loads, velocities = torques / self._stall_torques, all_velocities[:, self._velocity_indices]
        # A DC motor draws its voltage times its current. As shares of their maxima, the voltage is
        # the load, and the current is the load less velocity / free speed, because of the back-EMF.
        # Times stall torque × free speed, that is in watts. Braking gives no energy back.
        powers_per_torque = np.maximum(loads * (loads * self._free_speeds - velocities), 0)
        self.energy += float(powers_per_torque.sum(axis=0) @ self._stall_torques) * TIMESTEP

        self._last_positions = data.qpos[self._position_indices]
        states = np.array([self._last_positions, velocities[-1], loads[-1]]).T.tolist()
        for motor, state in zip(self._motors, states, strict=True):
            motor.position, motor.velocity, motor.load = state

    def _set_actuators(self, model: mujoco.MjModel, data: mujoco.MjData, seconds: float) -> None:
        """Tell MuJoCo what the devices ask of their motors for the coming `seconds`."""
        goals, speed_limits, strengths, jammed, bands, positions = np.array(
            [
                (m.goal, m.speed_limit, m.strength, m.jammed, m.band, m.position)
                for m in self._motors
            ]
        ).T
        # A motor that is not where physics left it was moved from outside, as by `turn_by_hand`.
        turned_by_hand = positions != self._last_positions
        data.qpos[self._position_indices[turned_by_hand]] = positions[turned_by_hand]

        powered = strengths > 0
        self._propped &= ~powered
        held = np.maximum(jammed, self._propped)
        model.dof_frictionloss[self._velocity_indices] = held * JAM_FRICTION * self._stall_torques

        # An actuator's torque is gainprm[0] × target + biasprm[1] × position.
        stiffness = self._stall_torques / bands
        model.actuator_gainprm[:, 0], model.actuator_biasprm[:, 1] = stiffness, -stiffness
        model.actuator_forcerange[:] = np.outer(strengths * self._stall_torques, (-1, 1))
        # A limp servo's target follows its shaft, so that it sets off from there once it has power.
        max_travel = speed_limits * seconds
        targets = data.ctrl + np.clip(goals - data.ctrl, -max_travel, max_travel)
        data.ctrl[:] = np.where(powered, targets, positions)
