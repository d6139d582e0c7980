"""Keeps the scene up to date with the objects that arms take, carry and let go of.

An object in a tool is `Arm.held`, and moves with that tool in every collision check. When the last
arm lets go of it, it is taken to fall straight down onto whatever is under it. Objects stay
upright in the scene, so only a turn about the vertical is kept. Lengths are in metres.
"""

import math
from typing import NamedTuple

import numpy as np

from limbcast_master.manipulation.arm import Arm
from limbcast_master.manipulation.arm_coordinator import ArmCoordinator
from limbcast_master.manipulation.gripper import set_grip
from limbcast_master.planning.interface import Result
from limbcast_master.planning.operations import Operation
from limbcast_shared import transforms as tf
from limbcast_shared.collision.shapes import GAP_TOLERANCE, box_of
from limbcast_shared.collision.swept_volume import HeldObject
from limbcast_shared.model.scene import Scene, SceneObject
from limbcast_shared.transforms import Array

_GRASP_DISTANCE = 0.01  # A tool that closes takes an object if its tip is at most this far from it.
_MOSTLY_CLOSED = 0.5  # A grip, from 0 (open) to 1 (closed).


class _Carried(NamedTuple):
    """An object in a tool.

    Attributes:
        arm: The arm that holds it.
        held: How the arm holds it.
        listed: Its entry in the scene, when last looked at.
        axis: Its own x axis, in the tip's frame.
    """

    arm: Arm
    held: HeldObject
    listed: SceneObject
    axis: Array


class HeldObjects:
    """Follows each held object of the scene, and sets it down where it is let go."""

    def __init__(self, coordinator: ArmCoordinator) -> None:
        self._coordinator, self._scene = coordinator, coordinator.context.scene
        self._carried: dict[str, _Carried] = {}

    def holders(self, name: str) -> list[str]:
        """Name the arms that hold an object."""
        arms = self._coordinator.arms.values()
        return [arm.name for arm in arms if arm.held and arm.held.name == name]

    def present_scene(self) -> Scene:
        """Give the scene, with each held object where its tool is measured to be."""
        objects = [
            self._in_tool(self._carried[each.name]) if each.name in self._carried else each
            for each in self._scene.contents.objects
        ]
        return self._scene.contents.model_copy(update={"objects": tuple(objects)})

    def grip(self, arm: Arm, grip: float) -> Operation[Result]:
        """Do `set_grip`. A tool that closes on an object of the scene then holds that object."""
        result = yield from set_grip(self._coordinator, arm, grip)
        # A tool that cannot sense an object is believed to hold it once it is mostly closed.
        if result["holding"] or (result["holding"] is None and grip >= _MOSTLY_CLOSED):
            self._attach_nearest(arm)
        return result

    def step(self) -> None:
        """Notice the objects that have been taken or let go since the last step."""
        for name, carried in list(self._carried.items()):
            if carried.arm.held is carried.held:
                continue
            del self._carried[name]
            # A task may have said where it has put the object, and that is more exact.
            if self._scene.find_object(name) is carried.listed:
                moved = self._in_tool(carried)
                is_free = not self.holders(name)
                self._scene.move_object(_fallen(moved, self._scene.contents) if is_free else moved)
        for arm in self._coordinator.arms.values():
            if arm.held is None or (listed := self._scene.find_object(arm.held.name)) is None:
                continue
            if listed.name in self._carried:
                self._carried[listed.name] = self._carried[listed.name]._replace(listed=listed)
            elif (tip := self._world_tip(arm)) is not None:
                axis = np.array([math.cos(listed.yaw), math.sin(listed.yaw), 0]) @ tip[:3, :3]
                self._carried[listed.name] = _Carried(arm, arm.held, listed, axis)

    def _attach_nearest(self, arm: Arm) -> None:
        if arm.held is not None or (tip := self._world_tip(arm)) is None:
            return
        objects = self.present_scene().objects
        distances = [float(box_of(each).distances(tip[:3, 3])) for each in objects]
        if distances and min(distances) <= _GRASP_DISTANCE:
            arm.held = HeldObject.attach(objects[int(np.argmin(distances))], tip)

    def _in_tool(self, carried: _Carried) -> SceneObject:
        """Give a held object where it is now, or as it is listed if its arm does not report."""
        if (tip := self._world_tip(carried.arm)) is None:
            return carried.listed
        # A held object is modelled as spheres, and their mean is its centre.
        centre = carried.held.centres(tip[None])[0].mean(axis=0)
        x, y, _ = tip[:3, :3] @ carried.axis
        yaw = carried.listed.yaw if carried.held.swivels else math.atan2(y, x)
        return carried.listed.model_copy(update={"centre": tuple(centre.tolist()), "yaw": yaw})

    def _world_tip(self, arm: Arm) -> Array | None:
        """Give the measured pose of an arm's tip in the world frame."""
        if (joints := self._coordinator.context.registry.joints(arm.name)) is None:
            return None
        return tf.inverse(self._scene.global_from_world()) @ arm.chain.global_tip_pose(joints)


def _fallen(scene_object: SceneObject, scene: Scene) -> SceneObject:
    """Lower an object onto the highest thing under its centre. With none, it stays where it is."""
    x, y, z = scene_object.centre
    tops = [] if scene.floor is None else [scene.floor]
    for other in [*scene.objects, *scene.fixtures()]:
        is_under = box_of(other).distances(np.array([x, y, other.centre[2]])) < GAP_TOLERANCE
        if is_under and other.name != scene_object.name:
            tops.append(other.centre[2] + other.size[2] / 2)
    if not (below := [top for top in tops if top <= z]):
        return scene_object
    return scene_object.model_copy(update={"centre": (x, y, max(below) + scene_object.size[2] / 2)})
