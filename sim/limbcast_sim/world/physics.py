"""The robot in MuJoCo. Its body moves only because its feet push on the ground."""

import math
from itertools import combinations
from typing import Any

import mujoco
import numpy as np

from limbcast_shared.model.robot import RobotModel
from limbcast_sim.world.mjcf import FOOT_RADIUS, TIMESTEP, model_xml
from limbcast_sim.world.servo_world import Motors

_TOUCHING = 0.001  # A foot this close to the floor supports the robot.
_WATCH_PERIOD = 0.02
_JAM_FRICTION = 10  # Stall torques.


class PhysicsWorld:
    def __init__(self, robot: RobotModel, motors: Motors, xml: str | None = None) -> None:
        self.model = mujoco.MjModel.from_xml_string(xml or model_xml(robot, motors))
        self.data = mujoco.MjData(self.model)
        self._motors = [motor for limb in robot.limbs for motor in motors[limb.name]]
        joints = self.model.actuator_trnid[:, 0]
        self._positions = self.model.jnt_qposadr[joints]
        self._velocities = self.model.jnt_dofadr[joints]
        self.model.dof_solimp[self._velocities, :2] = 0.9999  # So that a jam does not creep.
        self._propped = np.full(len(joints), robot.body is None)
        """An arm stays as it was put until its motors first get power."""
        self._stall = np.array([motor.stall_torque for motor in self._motors])
        self._free_speed = np.array([motor.free_speed for motor in self._motors])
        self._feet = {
            limb.name: self.model.geom(f"{limb.name}/foot").id
            for limb in robot.limbs
            if robot.body is not None
        }
        self.data.qpos[self._positions] = self.data.ctrl[:] = [m.position for m in self._motors]
        mujoco.mj_forward(self.model, self.data)
        if robot.body is not None:  # Set it down on its belly, or on whatever is lower.
            lowest = min(self.data.geom_xpos[1:, 2].min() - FOOT_RADIUS, -robot.body.size[2] / 2)
            self.data.qpos[2] = -lowest
            mujoco.mj_forward(self.model, self.data)
        self._last_positions = self.data.qpos[self._positions]
        self._owed = 0.0
        self._watched = 0.0
        self._heading = 0.0
        self._energy = 0.0
        self.reset_extremes()

    def advance(self, seconds: float) -> None:
        self._owed += seconds
        count = math.floor(self._owed / TIMESTEP + 1e-6)
        if count == 0:
            return
        self._owed -= count * TIMESTEP
        data, elapsed = self.data, count * TIMESTEP
        goal, speed, strength, jammed, band, positions = np.array(
            [
                (m.goal, m.speed_limit, m.strength, m.jammed, m.band, m.position)
                for m in self._motors
            ]
        ).T
        turned_by_hand = positions != self._last_positions
        data.qpos[self._positions[turned_by_hand]] = positions[turned_by_hand]
        stiffness = self._stall / band
        self.model.actuator_gainprm[:, 0], self.model.actuator_biasprm[:, 1] = stiffness, -stiffness
        self._propped &= strength == 0
        stuck = np.maximum(jammed, self._propped)
        self.model.dof_frictionloss[self._velocities] = stuck * _JAM_FRICTION * self._stall
        aim = np.where(strength > 0, data.ctrl, data.qpos[self._positions])
        data.ctrl[:] = aim + np.clip(goal - aim, -speed * elapsed, speed * elapsed) * (strength > 0)
        self.model.actuator_forcerange[:] = np.outer(strength * self._stall, (-1, 1))
        forces, speeds = np.empty((count, self.model.nu)), np.empty((count, self.model.nv))
        for step in range(count):  # Most power goes in the first steps after a new goal.
            mujoco.mj_step(self.model, data)
            forces[step], speeds[step] = data.actuator_force, data.qvel

        loads, velocities = forces / self._stall, speeds[:, self._velocities]
        # A DC motor draws drive × current, and its speed's back-EMF takes from the current.
        currents = np.maximum(loads * (loads * self._free_speed - velocities), 0)
        self._energy += float(currents.sum(axis=0) @ self._stall) * TIMESTEP
        self._last_positions = data.qpos[self._positions]
        state = np.array([self._last_positions, velocities[-1], loads[-1]]).T.tolist()
        for motor, (position, velocity, load) in zip(self._motors, state, strict=True):
            motor.position, motor.velocity, motor.load = position, velocity, load
        if self._feet and data.time >= self._watched + _WATCH_PERIOD - 1e-9:
            self._watch()

    def measure(self) -> dict[str, Any]:
        if not self._feet:
            return {}
        self._watch()
        return {
            "position": self.data.qpos[:3].tolist(),
            "heading": self._heading,
            "tilt": self._tilt(),
            "feet_down": list(self._support()),
            "max_tilt": self._max_tilt,
            "min_margin": self._min_margin if self._min_margin > -math.inf else None,
            "energy": self._energy,
        }

    def reset_extremes(self) -> None:
        self._max_tilt, self._min_margin = 0.0, math.inf

    def _watch(self) -> None:
        w, x, y, z = self.data.qpos[3:7].tolist()
        yaw = math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
        self._heading += math.remainder(yaw - self._heading, math.tau)
        self._max_tilt = max(self._max_tilt, self._tilt())
        centre = complex(*self.data.subtree_com[self.model.body("base").id, :2])
        feet = [foot - centre for foot in self._support().values()]
        self._min_margin = min(self._min_margin, _margin(feet))
        self._watched = self.data.time

    def _tilt(self) -> float:
        _, x, y, _ = self.data.qpos[3:7].tolist()
        return math.acos(max(-1.0, 1 - 2 * (x * x + y * y)))

    def _support(self) -> dict[str, complex]:
        places = zip(
            self._feet, self.data.geom_xpos[list(self._feet.values())].tolist(), strict=True
        )
        return {name: complex(x, y) for name, (x, y, z) in places if z < FOOT_RADIUS + _TOUCHING}


def _margin(feet: list[complex]) -> float:
    """How far the origin is inside the feet's convex hull; negative outside, -∞ with no edge."""
    distances = []
    for a, b in combinations(feet, 2):
        along = (b - a).conjugate() / (abs(b - a) or 1)
        sides = [(along * (foot - a)).imag for foot in feet]
        origin = (along * -a).imag
        distances += [origin] * (min(sides) > -1e-9) + [-origin] * (max(sides) < 1e-9)
    return min(distances, default=-math.inf)
