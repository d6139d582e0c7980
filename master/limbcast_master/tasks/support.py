"""Works out what rests on what, whether an object would stand at a place, and where it would fall.

An object rests on the floor, or on the tops of boxes. Nothing rests on a ball. It stands if its
centre is above the polygon that its contacts span, so a box may also bridge two others. Lengths are
in metres, in a frame whose z axis points up.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from limbcast_shared import transforms as tf
from limbcast_shared.collision.shapes import pose_of
from limbcast_shared.errors import Refused
from limbcast_shared.model.scene import Bin, Scene, SceneObject
from limbcast_shared.transforms import Array

MAX_GAP = 0.01
"""A place that is at most this far (m) above a surface means "on that surface"."""
_TOUCH_TOLERANCE = 0.002  # Two surfaces whose heights differ by less than this (m) are level.
_EDGE_MARGIN = 0.001  # This much (m) of a box's edge carries no weight.
_CORNERS = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]])


class Surface(NamedTuple):
    """The top of something that is under an object.

    Attributes:
        name: What it is the top of.
        height: Its z.
        contact: The x and y of the corners of the area that the object's bottom shares with it.
    """

    name: str
    height: float
    contact: Array


def set_down(scene_object: SceneObject, scene: Scene) -> SceneObject:
    """Give an object as it lies after it has been let go at its place.

    Raises:
        Refused: It would fall, other than into a bin, or it would topple.
    """
    if bin_under(scene_object, scene.bins):
        return after_fall(scene_object, scene)
    if not (supports := surfaces_under(scene_object, scene)):
        raise Refused("nothing is under the place to put it")
    name, gap = supports[0].name, _bottom(scene_object) - supports[0].height
    if gap > MAX_GAP:
        raise Refused(
            f"nothing is under the place to put it: it would fall {gap * 1000:.0f} mm onto {name}",
            value=gap,
            limit=MAX_GAP,
        )
    if gap < -_TOUCH_TOLERANCE:
        raise Refused(f"the place to put it is inside {name}: give its centre")
    if not _is_balanced(scene_object, supports):
        raise Refused(f"it would topple off {name}: its centre must be above what it rests on")
    return standing_at(scene_object, supports[0].height)


def after_fall(scene_object: SceneObject, scene: Scene) -> SceneObject:
    """Estimate where an object lies once it has fallen. It is taken not to bounce, roll or tip."""
    point = scene_object.model_copy(update={"ball": True})  # Only what is under its centre counts.
    surfaces = surfaces_under(point, scene)
    return standing_at(scene_object, surfaces[0].height) if surfaces else scene_object


def surfaces_under(scene_object: SceneObject, scene: Scene) -> list[Surface]:
    """Give the surfaces that an object would meet first if it were lowered, the highest first."""
    surfaces = [
        Surface(other.name, top_of(other), _contact(scene_object, other))
        for other in [*scene.objects, *scene.fixtures()]
        if other.name != scene_object.name and top_of(other) <= scene_object.centre[2]
    ]
    if scene.floor is not None:
        surfaces.append(Surface("the floor", scene.floor, _footprint(scene_object)))
    surfaces = sorted((each for each in surfaces if len(each.contact)), key=lambda s: -s.height)
    return [each for each in surfaces if surfaces[0].height - each.height < _TOUCH_TOLERANCE]


def objects_on(base: SceneObject, objects: Iterable[SceneObject]) -> list[str]:
    """Name the objects that rest on `base`."""
    return [
        other.name
        for other in objects
        if abs(_bottom(other) - top_of(base)) < MAX_GAP / 2
        and other.centre[2] > top_of(base)
        and len(_contact(other, base))
    ]


def bin_under(scene_object: SceneObject, bins: Iterable[Bin]) -> str | None:
    """Name the bin that an object is in or above, clear of its sides, or give None."""
    for container in bins:
        offset = np.subtract(scene_object.centre, container.centre)
        offset = offset @ tf.rotation(tf.Z, container.yaw)[:3, :3]  # Along the bin's own sides.
        room = (np.array(container.size[:2]) - min(scene_object.size[:2])) / 2 + _TOUCH_TOLERANCE
        if offset[2] > 0 and (np.abs(offset[:2]) <= room).all():
            return container.name
    return None


def top_of(scene_object: SceneObject) -> float:
    """Give the height of an object's highest point."""
    return scene_object.centre[2] + scene_object.size[2] / 2


def standing_at(scene_object: SceneObject, height: float) -> SceneObject:
    """Give a copy of an object that is moved up or down, until its bottom is at this height."""
    x, y, _ = scene_object.centre
    return scene_object.model_copy(update={"centre": (x, y, height + scene_object.size[2] / 2)})


def _bottom(scene_object: SceneObject) -> float:
    return scene_object.centre[2] - scene_object.size[2] / 2


def _footprint(scene_object: SceneObject) -> Array:
    """Give the x and y of the corners of a box's bottom, or of a ball's lowest point."""
    pose = pose_of(scene_object)
    if scene_object.ball:
        return pose[None, :2, 3]
    half_size = np.array(scene_object.size[:2]) / 2
    return np.asarray(pose[:2, 3] + (_CORNERS * half_size) @ pose[:2, :2].T)


def _contact(upper: SceneObject, lower: SceneObject) -> Array:
    """Give the corners of the part of one object's footprint that is above another's top."""
    if lower.ball:
        return np.empty((0, 2))
    polygon, pose = _footprint(upper), pose_of(lower)
    for axis, length in zip(pose[:2, :2].T, lower.size[:2], strict=True):
        for outward in (axis, -axis):
            polygon = _clip(polygon, outward, outward @ pose[:2, 3] + length / 2 - _EDGE_MARGIN)
    return polygon


def _clip(polygon: Array, outward: Array, limit: float) -> Array:
    """Cut off the part of a convex polygon that is farther than `limit` along `outward`.

    This is one step of Sutherland and Hodgman's algorithm.
    """
    corners = []
    for start, end in zip(polygon, np.roll(polygon, -1, axis=0), strict=True):
        start_excess, end_excess = start @ outward - limit, end @ outward - limit
        if start_excess <= 0:
            corners.append(start)
        if start_excess * end_excess < 0:
            corners.append(start + (end - start) * start_excess / (start_excess - end_excess))
    return np.reshape(corners, (-1, 2))


def _is_balanced(scene_object: SceneObject, supports: list[Surface]) -> bool:
    """Tell whether an object's centre is inside the polygon that its contacts span."""
    if scene_object.ball:
        return True  # Its one contact is below its centre.
    x, y = (np.concatenate([each.contact for each in supports]) - scene_object.centre[:2]).T
    # Seen from a point outside the polygon, its corners leave half of the horizon empty.
    bearings = np.sort(np.arctan2(y, x))
    return bool(np.diff(bearings, append=bearings[0] + math.tau).max() < math.pi)
