"""What stands around arms: forbidden zones, and a task's objects, bins and pick frames."""

from itertools import cycle

import numpy as np
import viser

from limbcast.apps.viewer import shapes
from limbcast.client.channel import Result
from limbcast_shared import transforms as tf
from limbcast_shared.model.robot import RobotModel, Zone
from limbcast_shared.transforms import Array

_OBJECTS = ((232, 93, 117), (20, 160, 170), (240, 180, 41), (134, 98, 214), (108, 176, 64))
_GLASS: Result = {"opacity": 0.14, "cast_shadow": False, "receive_shadow": False}


class Furniture:
    def __init__(self, scene: viser.SceneApi, model: RobotModel, reach: float) -> None:
        self._scene, self._reach = scene, reach
        self._layout: object = None
        self._task: viser.FrameHandle | None = None
        self._objects: list[viser.SceneNodeHandle] = []
        self._picks: list[viser.SceneNodeHandle] = []
        for index, zone in enumerate(dict.fromkeys(z for limb in model.limbs for z in limb.zones)):
            self._add_zone(f"/floor/zone {index}", zone)

    def draw(self, task: Result) -> None:
        """Objects are where the master believes them to be."""
        objects, picks = task.get("objects", []), task.get("picks", [])
        layout = (
            [(thing["ball"], thing["size"]) for thing in objects],
            [task.get("obstacles"), task.get("bins"), len(picks)],
        )
        if layout != self._layout:
            self._layout = layout
            self._build(task)
        for handle, thing in zip(self._objects, objects, strict=True):
            shapes.place(handle, _pose(thing))
        for handle, pick in zip(self._picks, picks, strict=True):
            shapes.place(handle, _pick_frame(pick))

    def _build(self, task: Result) -> None:
        scene = self._scene
        if self._task is not None:
            self._task.remove()
        self._task = scene.add_frame("/task", show_axes=False)
        self._objects = [
            self._add_solid(f"/task/object {index}", thing, colour)
            for (index, thing), colour in zip(enumerate(task.get("objects", ())), cycle(_OBJECTS))
        ]
        for index, thing in enumerate(task.get("obstacles", ())):
            shapes.place(
                self._add_solid(f"/task/obstacle {index}", thing, shapes.LINK), _pose(thing)
            )
        for index, bin_ in enumerate(task.get("bins", ())):
            middle = np.add(bin_["centre"], (0, 0, bin_["size"][2] / 2))
            name = f"/task/bin {index}"
            scene.add_box(name, shapes.SUPPORT, bin_["size"], position=middle, **_GLASS)
            shapes.lines(scene, f"{name}/edges", shapes.SUPPORT, 1.5, shapes.edges(bin_["size"]))
        size = self._reach / 14
        self._picks = [
            scene.add_frame(f"/task/pick {index}", axes_length=size, axes_radius=size / 22)
            for index in range(len(task.get("picks", ())))
        ]

    def _add_solid(self, name: str, thing: Result, colour: shapes.Colour) -> viser.SceneNodeHandle:
        if thing["ball"]:
            return self._scene.add_icosphere(name, thing["size"][0] / 2, colour)
        return self._scene.add_box(name, colour, thing["size"])

    def _add_zone(self, name: str, zone: Zone) -> None:
        scene = self._scene
        shapes.place(scene.add_frame(name, show_axes=False), tf.from_rows(zone.pose))
        if zone.radius:
            mesh = shapes.rounded_box(zone.size, zone.radius)
            scene.add_mesh_simple(f"{name}/inside", *mesh, color=shapes.ALARM, **_GLASS)
        else:
            scene.add_box(f"{name}/inside", shapes.ALARM, zone.size, **_GLASS)
            shapes.lines(scene, f"{name}/edges", shapes.ALARM, 1, shapes.edges(zone.size))


def _pose(thing: Result) -> Array:
    return tf.from_xyz_rpy(thing["centre"], (0, 0, thing["yaw"]))


def _pick_frame(pick: Result) -> Array:
    """Its z axis points out of the object, towards the tool that comes for it."""
    x, y, z = -np.array(pick["approach"])
    tilt, bearing = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    return tf.from_xyz_rpy(pick["contact"], (0, tilt, bearing))
