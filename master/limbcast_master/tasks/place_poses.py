"""Finds where an arm can release an object: over a bin, or just above the place that is asked.

A job names either bins (`job.into`) or a point for the object's centre (`job.to`). `find_spots`
turns that into release points, with a grid of them over each bin. `find_place_poses` then solves
the arm's inverse kinematics for those points.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from limbcast_master.tasks.grasp_ik import UP
from limbcast_master.tasks.grasp_poses import Grasp
from limbcast_master.tasks.schedule_builder import ScheduleBuilder
from limbcast_shared.collision.limb_shape import shape_of
from limbcast_shared.collision.shapes import CLEARANCE, grid
from limbcast_shared.errors import Refused, Unreachable
from limbcast_shared.model.robot import Limb
from limbcast_shared.model.scene import SceneObject
from limbcast_shared.model.task import PickJob
from limbcast_shared.transforms import Array

_RELEASE_HEIGHT = 0.002  # An object is released this far (m) above its place.
_MAX_LEAN = math.radians(25)  # A box that leans less than this falls back on its base.
_MAX_SPOTS_PER_SIDE = 5  # The grid over a bin has at most this many rows and columns.
_SOLUTIONS_PER_SPOT = 3  # The inverse kinematics solutions that are tried for each spot.
# A spot counts as occupied if another object's centre is within this share of the object's width.
_OCCUPIED_SHARE = 0.9


class Spot(NamedTuple):
    """Where an object's centre is when it is released, and how the object lies afterwards."""

    release_point: Array
    placed: SceneObject


class PlacePose(NamedTuple):
    """An arm's joint positions for a release, and how the object lies afterwards."""

    joints: Array
    placed: SceneObject


def find_place_poses(schedule: ScheduleBuilder, job: PickJob, grasp: Grasp) -> Iterator[PlacePose]:
    """Yield the poses in which a grasp's arm can release the object for a job, best first.

    Raises:
        Refused: The arm reaches no such pose.
    """
    scene_object, ik, is_found = grasp.scene_object, grasp.ik, False
    must_stand = job.to is not None and not scene_object.ball
    for spot in find_spots(schedule, job, grasp.arm, scene_object):
        solutions = ik.solve_any_approach(spot.release_point, grasp.joints, grasp.approach)
        for joints in islice(solutions, _SOLUTIONS_PER_SPOT):
            if must_stand:
                pose = _upright_pose(grasp, spot, joints)
            else:
                pose = PlacePose(ik.level_fingers(joints), spot.placed)
            if pose is not None:
                is_found = True
                yield pose
    if not is_found:
        place = "the place to put it upright" if must_stand else "the place to put it"
        name = grasp.arm.name
        raise Unreachable(f"{name} cannot reach {' or '.join(job.into) or place}", limb=name)


def find_spots(
    schedule: ScheduleBuilder, job: PickJob, arm: Limb, scene_object: SceneObject
) -> list[Spot]:
    """Give the spots for a job's object. In bins, free ones come first, and then near ones.

    Raises:
        Refused: The place is inside something, or the object fits into none of the bins.
    """
    if job.to is not None:
        point = job.to + UP * _RELEASE_HEIGHT
        for obstacle in schedule.obstacles(arm, ignoring=scene_object.name):
            if obstacle.distances(point) < min(scene_object.size) / 2:
                raise Refused(f"the place to put it is inside {obstacle.name}: give its centre")
        return [Spot(point, moved(scene_object, job.to))]

    # A box may tumble as it falls, so it gets room for its longest diagonal.
    size, spots = scene_object.size, []
    width, footprint = size[:2] if scene_object.ball else (math.hypot(*size), math.hypot(*size[:2]))
    for container in schedule.scene.bins:
        if container.name in job.into and min(container.size[:2]) >= footprint:
            counts = np.clip(
                np.array(container.size[:2]) // (width + CLEARANCE), 1, _MAX_SPOTS_PER_SIDE
            )
            for bottom in container.centre + grid(np.append(counts, 1)) * container.size:
                over_rim = bottom + UP * (container.size[2] + width / 2 + 2 * CLEARANCE)
                spots.append(Spot(over_rim, moved(scene_object, bottom + UP * size[2] / 2)))
    if not spots:
        raise Refused(f"it does not fit into {' or '.join(job.into)}")
    others = [each.centre for name, each in schedule.objects.items() if name != scene_object.name]
    # A good spot is near both to where the object lies and to the arm.
    references = scene_object.centre, shape_of(arm).workspace_centre

    def crowding_and_distance(spot: Spot) -> tuple[int, float]:
        crowding = sum(math.dist(spot.placed.centre, c) < _OCCUPIED_SHARE * width for c in others)
        return crowding, sum(math.dist(spot.release_point, point) for point in references)

    return sorted(spots, key=crowding_and_distance)


def moved(
    scene_object: SceneObject, centre: Iterable[float], axes: Array | None = None
) -> SceneObject:
    """Give a copy of the object with a new centre, and the yaw of the rotation matrix `axes`."""
    yaw = scene_object.yaw if axes is None else math.atan2(axes[1, 0], axes[0, 0])
    return scene_object.model_copy(update={"centre": tuple(map(float, centre)), "yaw": yaw})


def _upright_pose(grasp: Grasp, spot: Spot, joints: Array) -> PlacePose | None:
    """Adapt a release pose for a box that the tool holds tilted.

    The box is raised until its lowest corner clears the surface. The result is None if the box
    leans so far that it would topple, or if the raised pose is out of reach.
    """
    axes, size = grasp.object_axes(joints), grasp.scene_object.size
    # Half of the difference between the tilted box's vertical extent and its upright height.
    rise = (np.abs(axes[2]) @ size - size[2]) / 2
    raised = grasp.ik.solve(spot.release_point + UP * rise, grasp.ik.approach(joints), joints)
    if axes[2, 2] <= math.cos(_MAX_LEAN) or not raised:
        return None
    return PlacePose(raised[0], moved(spot.placed, spot.placed.centre, axes))
