"""Draws what surrounds a robot's arms: forbidden zones, and a task's objects, bins and grasps.

They are nodes in the scene of viser, the 3D viewer library. A "pick" in a task's status is a
planned grasp, and is drawn as a small set of axes where the tool will touch the object.
"""

from itertools import cycle

import numpy as np
import viser

from limbcast.apps.viewer import shapes
from limbcast_shared import transforms as tf
from limbcast_shared.files.recording.records import JsonObject
from limbcast_shared.model.robot import RobotModel, Zone
from limbcast_shared.transforms import Array

GLOBAL_NODE = "/floor/global"
"""The node of the scene that stands for the robot's global coordinate frame."""

_TASK_NODE = f"{GLOBAL_NODE}/task"
_OBJECT_COLOURS = ((232, 93, 117), (20, 160, 170), (240, 180, 41), (134, 98, 214), (108, 176, 64))
# viser's options for a see-through shape.
_GLASS: JsonObject = {"opacity": 0.14, "cast_shadow": False, "receive_shadow": False}


class Surroundings:
    """The zones, which never change, and the scene of the master's last task.

    Args:
        scene: Where to draw.
        robot: Its zones are drawn at once.
        reach: The length of the longest limb (m), to which the grasps' axes are scaled.
    """

    def __init__(self, scene: viser.SceneApi, robot: RobotModel, reach: float) -> None:
        self._scene, self._axes_length = scene, reach / 14
        # What the task's nodes were built from. They are rebuilt only when it changes.
        self._layout: object = None
        self._task_node = scene.add_frame(_TASK_NODE, show_axes=False)
        self._objects: list[viser.SceneNodeHandle] = []
        self._grasps: list[viser.SceneNodeHandle] = []
        # Limbs may share a zone, which is drawn only once.
        zones = dict.fromkeys(zone for limb in robot.limbs for zone in limb.zones)
        for index, zone in enumerate(zones):
            self._add_zone(f"{GLOBAL_NODE}/zone {index}", zone)

    def draw(self, task: JsonObject) -> None:
        """Show the `task` of a status record. Objects are where the master believes them to be."""
        objects, picks = task.get("objects", []), task.get("picks", [])
        shapes_of_objects = [(each["ball"], each["size"]) for each in objects]
        layout = (shapes_of_objects, task.get("obstacles"), task.get("bins"), len(picks))
        if layout != self._layout:
            self._layout = layout
            self._rebuild(task)
        for handle, scene_object in zip(self._objects, objects, strict=True):
            shapes.set_pose(handle, _object_pose(scene_object))
        for handle, pick in zip(self._grasps, picks, strict=True):
            shapes.set_pose(handle, _grasp_pose(pick))

    def _rebuild(self, task: JsonObject) -> None:
        scene, length = self._scene, self._axes_length
        self._task_node.remove()
        self._task_node = scene.add_frame(_TASK_NODE, show_axes=False)
        self._objects = [
            self._add_solid(f"{_TASK_NODE}/object {index}", each, colour)
            for index, (each, colour) in enumerate(
                zip(task.get("objects", ()), cycle(_OBJECT_COLOURS))
            )
        ]
        for index, obstacle in enumerate(task.get("obstacles", ())):
            handle = self._add_solid(f"{_TASK_NODE}/obstacle {index}", obstacle, shapes.LINK)
            shapes.set_pose(handle, _object_pose(obstacle))
        for index, each in enumerate(task.get("bins", ())):
            # A bin's "centre" is the middle of its bottom.
            middle = np.add(each["centre"], (0, 0, each["size"][2] / 2))
            self._add_glass_box(f"{_TASK_NODE}/bin {index}", shapes.SUPPORT, each["size"], middle)
        self._grasps = [
            scene.add_frame(f"{_TASK_NODE}/pick {i}", axes_length=length, axes_radius=length / 22)
            for i in range(len(task.get("picks", ())))
        ]

    def _add_solid(
        self, name: str, scene_object: JsonObject, colour: shapes.Colour
    ) -> viser.SceneNodeHandle:
        if scene_object["ball"]:
            return self._scene.add_icosphere(name, scene_object["size"][0] / 2, colour)
        return self._scene.add_box(name, colour, scene_object["size"])

    def _add_zone(self, name: str, zone: Zone) -> None:
        shapes.set_pose(self._scene.add_frame(name, show_axes=False), tf.from_rows(zone.pose))
        if zone.radius:
            mesh = shapes.rounded_box(zone.size, zone.radius)
            self._scene.add_mesh_simple(f"{name}/inside", *mesh, color=shapes.ALARM, **_GLASS)
        else:
            self._add_glass_box(f"{name}/inside", shapes.ALARM, np.array(zone.size), np.zeros(3))

    def _add_glass_box(self, name: str, colour: shapes.Colour, size: Array, centre: Array) -> None:
        self._scene.add_box(name, colour, size, position=centre, **_GLASS)
        shapes.add_lines(self._scene, f"{name}/edges", colour, 1.5, shapes.box_edges(size))


def _object_pose(scene_object: JsonObject) -> Array:
    return tf.from_xyz_rpy(scene_object["centre"], (0, 0, scene_object["yaw"]))


def _grasp_pose(pick: JsonObject) -> Array:
    """Give a pose whose z axis points out of the object, towards the tool that comes for it."""
    x, y, z = -np.array(pick["approach"])
    tilt, bearing = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    return tf.from_xyz_rpy(pick["contact"], (0, tilt, bearing))
