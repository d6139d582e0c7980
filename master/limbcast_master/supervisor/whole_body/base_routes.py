"""Finds simple routes on which a walker comes up to something without touching the scene.

A route is a list of poses for the command `go`, which walks in a straight line and then turns. The
robot may first back away from what it stands at. It then faces where it is going, and walks there
either directly, or by way of one corner from which it comes in along another direction.

Everything is seen from above, in the world frame. Points are complex numbers, x + iy, in metres.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from limbcast_gaits.walker import Walker, from_planar, legs_of, to_planar
from limbcast_shared.collision.shapes import Box
from limbcast_shared.model.planar_pose import PlanarPose
from limbcast_shared.model.robot import Body

_SPACING = 0.02  # The distance between the footprint's points, and between the poses checked.
_CLEARANCE = 0.05  # The gap around the footprint. It covers the stride, and the odometry's error.
# The directions from which the robot tries to come in by way of a corner, relative to the direct
# one, and how far out that corner lies, in multiples of the footprint's radius.
_DETOUR_ANGLES = np.radians([45, -45, 90, -90, 135, -135])
_DETOUR_DISTANCES = (1.5, 3.0)

Route = list[PlanarPose]
"""The poses to go to, one after another."""


class Footprint:
    """The ground that a standing walker covers with its chassis and its legs.

    Attributes:
        radius: The distance (m) from the body's centre to the farthest point.
    """

    def __init__(self, walker: Walker, body: Body, obstacles: Sequence[Box]) -> None:
        """Trace the outline. The `obstacles` must stand upright in the world frame."""
        length, width, _ = body.size
        corners = [
            complex(x * length, y * width) / 2 for x, y in [(1, 1), (-1, 1), (-1, -1), (1, -1)]
        ]
        hips = to_planar(np.array([leg.hip for leg in legs_of(walker)]))
        lines = [
            *pairwise([*corners, corners[0]]),
            *zip(hips, to_planar(walker.stance), strict=True),
        ]
        self._points = np.concatenate(
            [np.linspace(start, end, _count(abs(end - start))) for start, end in lines]
        )
        self._obstacles = obstacles
        self.radius = float(np.abs(self._points).max())

    def is_clear(self, start: PlanarPose, route: Route) -> bool:
        """Tell whether a route keeps clear of every obstacle, or at least gets no closer to it."""
        places, headings = [np.array([_place(start)])], [np.array([start.heading])]
        for before, after in pairwise([start, *route]):
            walk = _count(abs(_place(after) - _place(before)))
            turn = _count(abs(after.heading - before.heading) * self.radius)
            places += [
                np.linspace(_place(before), _place(after), walk),
                np.full(turn, _place(after)),
            ]
            headings += [
                np.full(walk, before.heading),
                np.linspace(before.heading, after.heading, turn),
            ]
        turned = self._points * np.exp(1j * np.concatenate(headings))[:, None]
        points = np.concatenate(places)[:, None] + turned
        for obstacle in self._obstacles:
            gaps = obstacle.distances(from_planar(points, obstacle.pose[2, 3])).min(axis=1)
            # Sliding along an obstacle changes the gap a little, as the footprint is only points.
            if gaps.min() < min(_CLEARANCE, gaps[0] - _SPACING / 4):
                return False
        return True


def direct_routes(
    footprint: Footprint, start: PlanarPose, target: complex, spot: complex
) -> Iterator[Route]:
    """Yield the clear routes that head straight for a target, with or without first backing away.

    Args:
        footprint: The robot, and what it must keep clear of.
        start: Where it stands.
        target: What it is to come up to.
        spot: Where the target is to lie in the end, as seen from the body.
    """
    for departure in _departures(footprint, start):
        origin = departure[-1] if departure else start
        goal = _pose_at(target, spot, cmath.phase(target - _place(origin)), origin.heading)
        route = [*departure, origin._replace(heading=goal.heading), goal]
        if footprint.is_clear(start, route):
            yield route


def detours(
    footprint: Footprint, start: PlanarPose, target: complex, spot: complex
) -> Iterator[Route]:
    """Like `direct_routes`, but yield one route for each other direction that is clear."""
    for angle in _DETOUR_ANGLES:
        direction = cmath.phase(target - _place(start)) + angle
        routes = (
            _by_corner(start, departure, target, spot, direction, distance * footprint.radius)
            for departure in _departures(footprint, start)
            for distance in _DETOUR_DISTANCES
        )
        if route := next((each for each in routes if footprint.is_clear(start, each)), None):
            yield route


def _by_corner(
    start: PlanarPose,
    departure: Route,
    target: complex,
    spot: complex,
    direction: float,
    distance: float,
) -> Route:
    """Give the route that comes in along `direction` (rad), from `distance` (m) before its goal."""
    origin = departure[-1] if departure else start
    corner = _place(_pose_at(target, spot, direction, 0.0)) - cmath.rect(distance, direction)
    to_corner = _nearest_turn(cmath.phase(corner - _place(origin)), origin.heading)
    goal = _pose_at(target, spot, direction, to_corner)
    at_corner = PlanarPose(corner.real, corner.imag, goal.heading)
    return [*departure, origin._replace(heading=to_corner), at_corner, goal]


def _departures(footprint: Footprint, start: PlanarPose) -> list[Route]:
    """List the ways to begin: at once, or by backing away far enough to turn round."""
    behind = _place(start) - cmath.rect(footprint.radius, start.heading)
    return [[], [PlanarPose(behind.real, behind.imag, start.heading)]]


def _pose_at(target: complex, spot: complex, direction: float, near_heading: float) -> PlanarPose:
    """Give the pose from which `target` lies at `spot`, and in the world's `direction` (rad)."""
    place = target - cmath.rect(abs(spot), direction)
    heading = _nearest_turn(direction - cmath.phase(spot), near_heading)
    return PlanarPose(place.real, place.imag, heading)


def _nearest_turn(heading: float, near: float) -> float:
    return near + math.remainder(heading - near, math.tau)


def _place(pose: PlanarPose) -> complex:
    return complex(pose.x, pose.y)


def _count(length: float) -> int:
    """Tell how many evenly spaced points a line of this length (m) needs, with both its ends."""
    return math.ceil(length / _SPACING) + 1
