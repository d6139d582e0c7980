"""Plans a route: a timed, collision-free way from one pose of an arm to another.

1. Refuse the goals that are inside something.
2. Take the direct way, a straight line in joint space, if it is clear.
3. Otherwise search with `rrt_connect`, and shorten and round the path with `path_smoothing`.
4. Time the path, and check the result once more, as any other motion is checked.

The search is seeded, and its limit is an amount of work and not a time. So the same request gives
the same route on a slow machine as on a fast one. Joint positions are in radians, or in metres for
a sliding joint. This module keeps no state, so it can run in the planning worker's process.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from limbcast_master.manipulation.arm_conflicts import lag_steps
from limbcast_master.manipulation.path_smoothing import round_corners, shorten
from limbcast_master.manipulation.rrt_connect import find_path
from limbcast_master.manipulation.time_parameterization import (
    ACCELERATION_SHARE,
    SPEED_SHARE,
    trajectory_along_path,
)
from limbcast_shared.collision.limb_shape import shape_of
from limbcast_shared.collision.obstacle_and_self_checks import find_obstacle_collision
from limbcast_shared.collision.path_checker import PathChecker
from limbcast_shared.collision.surroundings import Surroundings
from limbcast_shared.collision.swept_volume import SweptVolume
from limbcast_shared.collision.zones import ForbiddenZones
from limbcast_shared.errors import Refused
from limbcast_shared.transforms import Array

MAX_EFFORT = 2e8
"""How many distances a search may compute before it gives up. That takes a few seconds."""


class _Attempt(NamedTuple):
    """One search. `padding` is a share of the links' radius, and `effort` one of the whole."""

    padding: float
    effort: float


# A roomy path can be driven quickly and has wide corners, so that is looked for first.
ATTEMPTS = _Attempt(padding=0.35, effort=0.04), *[_Attempt(padding=0.08, effort=0.48)] * 2
# Joints that trail their goals take a fast arm off its path. Where there is no room for that, these
# shares of the speed are tried in turn.
_SLOWDOWNS = 1.0, 0.7, 0.5, 0.35, 0.2, 0.1, 0.05


class Route(NamedTuple):
    """A clear way for one arm.

    Attributes:
        waypoints: Rows of joint positions from the start to the goal. The straight lines between
            them are clear. A direct route has two.
        trajectory: The joint positions at each 20 ms step. It rounds the waypoints' corners.
    """

    waypoints: Array
    trajectory: Array


def plan_route(
    surroundings: Surroundings,
    start: Array,
    goals: Sequence[Array],
    *,
    speed: float = 1.0,
    seed: int = 0,
    max_effort: float = MAX_EFFORT,
) -> Route:
    """Plan a route to the first goal that has a direct way, or else to any goal.

    Args:
        surroundings: The arm, and what it must keep clear of.
        start: Its joint positions at the start.
        goals: One or more sets of joint positions to end at, within the limits, the best first.
        speed: The share of full speed.
        seed: Seeds the search.
        max_effort: How many distances the search may compute.

    Raises:
        Refused: Every goal is inside something, no way was found, or the move would take too long.
    """
    planner = _RoutePlanner(surroundings, start, speed)
    clear_goals, goal_refusals = [], []
    for goal in goals:
        if refusal := planner.goal_refusal(goal):
            goal_refusals.append(refusal)
        elif route := planner.direct_route(goal, may_graze=False):
            return route
        else:
            clear_goals.append(goal)
    if not clear_goals:
        raise goal_refusals[0]
    if route := planner.search(np.array(clear_goals), seed, max_effort):
        return route
    for goal in clear_goals:
        if route := planner.direct_route(goal, may_graze=True):
            return route
    raise planner.no_way_found(clear_goals[0])


class _RoutePlanner:
    """The steps of `plan_route`, which describes the arguments."""

    def __init__(self, surroundings: Surroundings, start: Array, speed: float) -> None:
        self._surroundings, self._start, self._speed = surroundings, start, speed
        self._limb, self._shape = surroundings.limb, shape_of(surroundings.limb)
        self._zones = ForbiddenZones(self._limb)

    def goal_refusal(self, goal: Array) -> Refused | None:
        """Give the error for a goal at which the arm would collide, or None if it is clear."""
        if intrusion := self._zones.find_intrusion(np.array([goal, goal]), self._start):
            zone = f"the forbidden zone {intrusion.zone!r}"
            return self._zones.refusal(intrusion).with_context(_goal_is(intrusion.gap, zone))
        if collision := self._surroundings.find_collision(np.array([self._start, goal])):
            return collision.refusal(_goal_is(collision.gap, collision.other))
        return None

    def direct_route(self, goal: Array, *, may_graze: bool) -> Route | None:
        """Give the straight route through joint space, if that is clear."""
        line = np.array([self._start, goal])
        trajectory = self._clear_trajectory([line], may_graze=may_graze)
        return None if trajectory is None else Route(line, trajectory)

    def search(self, goals: Array, seed: int, max_effort: float) -> Route | None:
        """Search for a route round the obstacles, to any of some clear goals."""
        random, chain = np.random.default_rng(seed), self._shape.chain
        for attempt in ATTEMPTS:
            padding = attempt.padding * self._shape.tool.link_radius
            checker = PathChecker(self._surroundings, np.vstack([self._start, goals]), padding)
            effort = attempt.effort * max_effort
            path = find_path(checker, chain, self._start, goals, random, effort)
            if path is None:
                continue
            path = shorten(path, checker, chain.speed, random)
            # If the rounded path fails the last check, the arm may still stop at every corner.
            lines = [np.array(ends) for ends in pairwise(path)]
            for curves in (round_corners(path, checker, chain.speed), lines):
                if (trajectory := self._clear_trajectory(curves, may_graze=True)) is not None:
                    return Route(path, trajectory)
        return None

    def no_way_found(self, goal: Array) -> Refused:
        """Make the error for a clear goal that no route was found to. It names what blocks it."""
        summary = "no way found, though the goal itself is clear"
        try:
            self._surroundings.check_path(np.array([self._start, goal]))
        except Refused as error:
            return Refused(f"{summary}. On the direct way, {error}", **error.details)
        return Refused(f"{summary}. The direct way is too tight", limb=self._limb.name)

    def _clear_trajectory(self, curves: Sequence[Array], *, may_graze: bool) -> Array | None:
        """Time some curves, with a stop after each. Give None if that is not clear at any speed."""
        surroundings, chain, lag = self._surroundings, self._shape.chain, lag_steps(self._limb)
        trajectory = self._timed(curves, self._speed)
        # A spline may overshoot a limit. An arm that starts beyond one may come back.
        allowed_excess = np.maximum(chain.limit_excess(self._start), 0) + 1e-9
        if (
            (chain.limit_excess(trajectory) > allowed_excess).any()
            or self._zones.find_intrusion(trajectory, self._start)
            or surroundings.find_collision(surroundings.subdivided(trajectory), may_graze=may_graze)
        ):
            return None
        if not (lag and surroundings.obstacles):
            return trajectory
        for slowdown in _SLOWDOWNS:
            if slowdown < 1:
                trajectory = self._timed(curves, self._speed * slowdown, slowdown)
            volume = SweptVolume(self._limb, trajectory, surroundings.held, lag_steps=lag)
            if not find_obstacle_collision(volume, surroundings.obstacles, is_landing=False):
                return trajectory
        return None

    def _timed(self, curves: Sequence[Array], speed: float, slowdown: float = 1.0) -> Array:
        """Time curves at a share of the speed limits. A `slowdown` lowers the acceleration too."""
        max_speed = self._shape.chain.speed * SPEED_SHARE * speed
        max_acceleration = self._shape.chain.acceleration * ACCELERATION_SHARE * slowdown
        pieces = [trajectory_along_path(curve, max_speed, max_acceleration) for curve in curves]
        # At each stop there is a pause, in which trailing joints catch up and so cut no corner.
        pause = ((0, lag_steps(self._limb)), (0, 0))
        with_pauses = [np.pad(piece, pause, "edge") for piece in pieces[:-1]]
        return np.concatenate([*with_pauses, pieces[-1]])


def _goal_is(gap: float, obstacle: str) -> str:
    """Say how a goal lies to an obstacle, from which it has this gap (m)."""
    return f"the goal is {'inside' if gap < 0 else 'too close to'} {obstacle}"
