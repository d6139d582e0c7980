"""The simulated world with physics, for legs, arms, tools and objects. Its engine is MuJoCo.

Nothing here is animated. A chassis moves only because its feet push on the floor, and an object
moves only because something pushes or holds it.

`mjcf.py` describes the robot and its scene to MuJoCo, where a shape is called a geom. MuJoCo keeps
the joints' positions in `qpos`, their velocities in `qvel`, and the actuators' targets in `ctrl`.
Its function `mj_forward` works out where everything is from those, without letting time pass.
"""

import math
from collections.abc import Collection
from random import Random
from typing import Any

import mujoco
import numpy as np

from limbcast_shared import transforms as tf
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.model.scene import Scene, SceneObject
from limbcast_shared.model.terrain import FLAT, Terrain
from limbcast_shared.transforms import Array
from limbcast_sim.sensors.sensed_world import BodyState
from limbcast_sim.world.body_probe import BodyProbe
from limbcast_sim.world.chassis_observer import ChassisObserver
from limbcast_sim.world.grip_faults import GripFaults
from limbcast_sim.world.joint_drives import JointDrives
from limbcast_sim.world.mjcf import FOOT_RADIUS, TIMESTEP, write_mjcf
from limbcast_sim.world.servo_world import Motors, ServoWorld
from limbcast_sim.world.tools import SimulatedTool

CLEARING_STEP = 0.001
"""A robot that would start inside the terrain is raised by this much (m) at a time."""


class PhysicsWorld(ServoWorld):
    """A world with gravity and contacts.

    A tool's motor is not a joint in MuJoCo. The base class `ServoWorld` moves it, without a load.

    Attributes:
        model: MuJoCo's model. `place` replaces it.
        data: MuJoCo's state. `place` replaces it.
    """

    def __init__(self, robot: RobotModel, motors: Motors, terrain: Terrain = FLAT) -> None:
        super().__init__({arm.name: motors[arm.name][len(arm.joints) :] for arm in robot.arms})
        self._robot, self._motors, self._unsimulated_time = robot, motors, 0.0
        self._terrain = terrain
        self.grip_faults = {
            arm.name: GripFaults(random=Random(arm.name)) for arm in robot.arms if arm.tool
        }
        self._load(Scene(), np.eye(4))
        self._drives = JointDrives(robot, motors, self.model, self.data)
        self._chassis = ChassisObserver(robot, self.model, terrain) if robot.body else None
        self._body_probe = BodyProbe(robot, self.model) if robot.sensors else None
        mujoco.mj_forward(self.model, self.data)
        if robot.body is not None:
            self._set_robot_down(belly_depth=robot.body.size[2] / 2)
        # The scene is still empty, so these count the robot's own entries in `qpos` and `qvel`.
        # Those entries come first in every later model too, which lets `place` copy them.
        self._position_count, self._velocity_count = self.model.nq, self.model.nv

    def advance(self, seconds: float) -> None:
        # Physics takes whole steps, and the remainder is kept. The 1e-6 absorbs rounding errors.
        self._unsimulated_time += seconds
        if steps := math.floor(self._unsimulated_time / TIMESTEP + 1e-6):
            self._unsimulated_time -= steps * TIMESTEP
            self._drives.step(self.model, self.data, steps)
        if self._chassis is not None and self.data.time >= self._chassis.next_sample_time:
            self._chassis.measure(self.data)
        if self._arm_of_geom:
            super().advance(seconds)
            grasps_changed = [tool.update_grasp() for tool in self._tools.values()]
            if any(grasps_changed):
                self._weld_held_objects()
            for geom_ids in self.data.contact.geom.tolist():
                first, second = map(self._arm_of_geom.get, geom_ids)
                if first and second:
                    self._arm_contacts.add((min(first, second), max(first, second)))

    def measure(self) -> dict[str, Any]:
        truth: dict[str, Any] = {}
        if self._chassis is not None:
            truth |= self._chassis.measure(self.data) | {"energy": self._drives.energy}
        if self._arm_of_geom or self._scene.objects:
            objects = {item.name: self._object_state(item) for item in self._scene.objects}
            masses = {
                each.name: math.fsum(
                    item.mass
                    for item in self._scene.objects
                    if objects[item.name]["bin"] == each.name
                )
                for each in self._scene.bins
            }
            contacts = [list(pair) for pair in sorted(self._arm_contacts)]
            truth |= {"objects": objects, "bins": masses, "arm_contacts": contacts}
        return truth

    def body_state(self) -> BodyState:
        """Give what a walker's sensors feel now."""
        assert self._body_probe is not None
        return self._body_probe.measure(self.model, self.data)

    def reset_extremes(self) -> None:
        self._arm_contacts.clear()
        if self._chassis is not None:
            self._chassis.reset_extremes()

    def place(self, scene: Scene) -> None:
        for tool in self._tools.values():
            tool.release()
        before = self.data  # A new scene needs a new model, which takes over the robot's state.
        # The scene is level even if the chassis is not. A fixed base is at the origin.
        heading = self._chassis.heading if self._chassis else 0.0
        self._load(scene, tf.from_xyz_rpy(before.body("base").xpos, (0, 0, heading)))
        self.data.qpos[: self._position_count] = before.qpos[: self._position_count]
        self.data.qvel[: self._velocity_count] = before.qvel[: self._velocity_count]
        self.data.ctrl[:], self.data.time = before.ctrl, before.time
        mujoco.mj_forward(self.model, self.data)

    def drop(self, limbs: Collection[str]) -> None:
        if not self._robot.arms:
            super().drop(limbs)  # This raises `BadInput`.
        for name in self._tools.keys() & limbs:
            self._tools[name].release(until_reopened=True)
        self._weld_held_objects()

    def _set_robot_down(self, belly_depth: float) -> None:
        """Set the robot on its belly, or on whatever is lower, on top of what is at the origin.

        Args:
            belly_depth: How far (m) the chassis reaches below its centre.
        """
        model, data = self.model, self.data
        of_robot = model.body_rootid[model.geom_bodyid] == model.body("base").id
        of_terrain = model.geom_bodyid == model.body("terrain").id
        lowest_part = data.geom_xpos[of_robot, 2].min() - FOOT_RADIUS
        data.qpos[2] = self._terrain.height_at(0, 0) + max(-lowest_part, belly_depth)
        mujoco.mj_forward(model, data)
        while (of_terrain[data.contact.geom].any(axis=1) & (data.contact.dist < 0)).any():
            data.qpos[2] += CLEARING_STEP
            mujoco.mj_forward(model, data)

    def _load(self, scene: Scene, world_from_scene: Array) -> None:
        """Compile a new model of the robot in a scene."""
        self._scene, self._scene_from_world = scene, tf.inverse(world_from_scene)
        mjcf = write_mjcf(self._robot, self._motors, self._terrain, scene, world_from_scene)
        self.model = mujoco.MjModel.from_xml_string(mjcf)
        self.data = mujoco.MjData(self.model)
        self._tools = {
            arm.name: SimulatedTool(
                arm,
                self._motors[arm.name][-1],
                self.model,
                self.data,
                scene,
                self.grip_faults[arm.name],
            )
            for arm in self._robot.arms
            if arm.tool is not None
        }
        body_names = [self.model.body(body_id).name for body_id in self.model.geom_bodyid]
        # The name of the arm that each geom belongs to. It is empty if the robot has no arms.
        self._arm_of_geom = {
            geom_id: arm.name
            for arm in self._robot.arms
            for geom_id, body_name in enumerate(body_names)
            if body_name.startswith(f"{arm.name}/")
        }
        self._arm_contacts: set[tuple[str, str]] = set()  # The pairs of arms that have touched.

    def _weld_held_objects(self) -> None:
        for tool in self._tools.values():
            if tool.held is not None:
                tool.weld(shared=len(self._holders_of(tool.held)) > 1)

    def _holders_of(self, object_name: str) -> list[str]:
        return [arm for arm, tool in self._tools.items() if tool.held == object_name]

    def _object_state(self, item: SceneObject) -> dict[str, Any]:
        body, holders = self.data.body(f"object {item.name}"), self._holders_of(item.name)
        return {
            "position": body.xpos.tolist(),
            "quaternion": body.xquat.tolist(),
            "held_by": holders,
            "bin": None if holders else self._bin_around(body.xpos, max(item.size)),
        }

    def _bin_around(self, position: Array, object_size: float) -> str | None:
        """Name the bin that holds an object, or give None.

        Args:
            position: The object's centre, in the world's coordinate frame.
            object_size: The object's largest extent (m).
        """
        for each in reversed(self._scene.bins):
            x, y, z = tf.transform_points(self._scene_from_world, position) - each.centre
            length, width, height = each.size
            # The object may lie on others, and stick out of the top.
            if abs(x) < length / 2 and abs(y) < width / 2 and 0 < z < height + object_size:
                return each.name
        return None
