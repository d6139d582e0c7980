"""Finds where an arm can release an object: over a bin, or just above what it is to rest on.

A job names bins (`job.into`), a box to stand on (`job.onto`) or a point for the object's centre
(`job.to`). `find_spots` turns that into release points, with a grid of them over each bin or box.
`find_place_poses` then solves the arm's inverse kinematics for those points.
"""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from limbcast_master.tasks.grasp_ik import UP
from limbcast_master.tasks.grasp_poses import Grasp, moved
from limbcast_master.tasks.schedule_builder import ScheduleBuilder
from limbcast_master.tasks.support import (
    bin_under,
    objects_on,
    set_down,
    standing_at,
    surfaces_under,
    top_of,
)
from limbcast_shared import transforms as tf
from limbcast_shared.collision.limb_shape import shape_of
from limbcast_shared.collision.shapes import CLEARANCE, grid, pose_of
from limbcast_shared.errors import Refused, Unreachable
from limbcast_shared.model.robot import Limb
from limbcast_shared.model.scene import SceneObject, Size
from limbcast_shared.model.task import PickJob
from limbcast_shared.transforms import Array

_RELEASE_HEIGHT = 0.002  # An object is released this far (m) above its place.
_LEVEL_TOLERANCE = math.radians(2)  # A box that leans less than this counts as level.
_MAX_LEAN = math.radians(25)  # A box that leans less than this falls back on its base.
_MAX_SPOTS_PER_SIDE = 5  # The grid over a bin or a box has at most this many rows and columns.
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
    scene_object, is_found = grasp.scene_object, False
    must_stand = job.sets_down and not scene_object.ball
    for spot in find_spots(schedule, job, grasp.arm, scene_object):
        for pose in _upright_poses(grasp, spot) if must_stand else _free_poses(grasp, spot):
            is_found = True
            yield pose
    if not is_found:
        place = "the place to put it upright" if must_stand else "the place to put it"
        name = grasp.arm.name
        raise Unreachable(f"{name} cannot reach {' or '.join(job.into) or place}", limb=name)


def find_spots(
    schedule: ScheduleBuilder, job: PickJob, arm: Limb, scene_object: SceneObject
) -> list[Spot]:
    """Give the spots for a job's object, the best first.

    Raises:
        Refused: The place is inside something or in mid-air, what is to carry the object has not
            been put in place yet, or the object fits into none of the bins.
    """
    if job.to is not None:
        return [_spot_at(schedule, arm, moved(scene_object, job.to))]
    if job.onto is not None:
        return _spots_on_top(schedule, arm, scene_object, job.onto)
    return _spots_in_bins(schedule, job, arm, scene_object)


def _spot_at(schedule: ScheduleBuilder, arm: Limb, wanted: SceneObject) -> Spot:
    """Give the spot for an object that is to lie as `wanted`, or raise `Refused`."""
    point = wanted.centre + UP * _RELEASE_HEIGHT
    for obstacle in schedule.obstacles(arm, ignoring=wanted.name):
        if obstacle.distances(point) < min(wanted.size) / 2:
            name = obstacle.name_near(point)
            raise Refused(f"the place to put it is inside {name}: give its centre")
    scene = schedule.present_scene()
    placed = set_down(wanted, scene)
    for support in surfaces_under(placed, scene):
        _check_settled(schedule, support.name)
    release = wanted if bin_under(wanted, scene.bins) else placed
    return Spot(release.centre + UP * _RELEASE_HEIGHT, placed)


def _spots_on_top(
    schedule: ScheduleBuilder, arm: Limb, scene_object: SceneObject, base_name: str
) -> list[Spot]:
    """Give the free spots on top of a box, the one in its middle first."""
    _check_settled(schedule, base_name)
    scene = schedule.present_scene()
    base = next(
        (each for each in (*scene.objects, *scene.obstacles) if each.name == base_name), None
    )
    if base is None:
        raise Refused(f"{base_name} is in a tool, or no longer in the scene")
    # Each spot leaves as much room beside the object as the object itself takes, for the fingers.
    counts = _grid_counts(base.size, 2 * max(scene_object.size[:2]))
    offsets = sorted([np.zeros(3), *grid(counts) * base.size], key=lambda each: math.hypot(*each))
    spots, refusals = [], []
    for point in dict.fromkeys(map(tuple, tf.transform_points(pose_of(base), np.array(offsets)))):
        try:
            spots.append(
                _spot_at(schedule, arm, standing_at(moved(scene_object, point), top_of(base)))
            )
        except Refused as error:
            refusals.append(error)
    if not spots:
        occupants = " and ".join(objects_on(base, scene.objects))
        raise Refused(f"{occupants} leaves no room on {base_name}") if occupants else refusals[0]
    return spots


def _check_settled(schedule: ScheduleBuilder, name: str) -> None:
    if name in schedule.unsettled:
        raise Refused(f"it is to rest on {name}, whose own job is not done")


def _grid_counts(size: Size, spacing: float) -> Array:
    """Give how many spots fit along x, y and z of a box's top or a bin, with a spacing (m)."""
    return np.append(np.clip(np.array(size[:2]) // spacing, 1, _MAX_SPOTS_PER_SIDE), 1)


def _spots_in_bins(
    schedule: ScheduleBuilder, job: PickJob, arm: Limb, scene_object: SceneObject
) -> list[Spot]:
    """Give the spots over a job's bins. Free ones come first, and then near ones."""
    # A box may tumble as it falls, so it gets room for its longest diagonal.
    size, spots = scene_object.size, []
    width, footprint = size[:2] if scene_object.ball else (math.hypot(*size), math.hypot(*size[:2]))
    for container in schedule.scene.bins:
        if container.name in job.into and min(container.size[:2]) >= footprint:
            counts = _grid_counts(container.size, width + CLEARANCE)
            for offset in grid(counts) * container.size:
                bottom = np.array(container.point_at(*offset))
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


def _free_poses(grasp: Grasp, spot: Spot) -> Iterator[PlacePose]:
    """Yield release poses for an object that may end up with any side on top."""
    solutions = grasp.ik.solve_any_approach(spot.release_point, grasp.joints, grasp.approach)
    for joints in islice(solutions, _SOLUTIONS_PER_SPOT):
        yield PlacePose(grasp.ik.level_fingers(joints), spot.placed)


def _upright_poses(grasp: Grasp, spot: Spot) -> Iterator[PlacePose]:
    """Yield release poses for a box: first those in which it is level, and then leaning ones."""
    ik, base = grasp.ik, shape_of(grasp.arm).workspace_centre
    # A box stays level if its tool turns only about the vertical. An arm with fewer than six joints
    # has to turn it as far as the arm itself swings round its base.
    start, end = (np.subtract(point, base) for point in (grasp.contact, spot.release_point))
    swing = math.atan2(end[1], end[0]) - math.atan2(start[1], start[0])
    for angle in (0.0, swing, math.pi / 2, -math.pi / 2):
        turn = tf.rotation(tf.Z, angle)[:3, :3]
        for unrolled in ik.solve(spot.release_point, turn @ grasp.approach, grasp.joints)[:1]:
            joints = ik.align_fingers(unrolled, turn @ grasp.closing_axis)
            if (axes := grasp.object_axes(joints))[2, 2] > math.cos(_LEVEL_TOLERANCE):
                yield PlacePose(joints, moved(spot.placed, spot.placed.centre, axes))
    solutions = ik.solve_any_approach(spot.release_point, grasp.joints, grasp.approach)
    for joints in islice(solutions, _SOLUTIONS_PER_SPOT):
        if pose := _leaning_pose(grasp, spot, joints):
            yield pose


def _leaning_pose(grasp: Grasp, spot: Spot, joints: Array) -> PlacePose | None:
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
