"""The trajectories of which a pick is made: routes through free space, and short straight lines.

Each is an array with a row of joint positions for each of the master's steps, from rest to rest.
Nothing here looks at obstacles. Instead of searching for a free path, `candidate_routes` offers a
fixed series of guesses, and `ScheduleBuilder.find_route` takes the first that is collision-free.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from limbcast_gaits.cycle import STEP
from limbcast_master.manipulation.arm_conflicts import lag_steps
from limbcast_master.manipulation.time_parameterization import (
    ACCELERATION_SHARE,
    SPEED_SHARE,
    trajectory_along_line,
    trajectory_along_path,
)
from limbcast_master.tasks.grasp_ik import UP, grasp_ik
from limbcast_shared.collision.limb_shape import shape_of
from limbcast_shared.errors import Unreachable
from limbcast_shared.model.robot import Limb
from limbcast_shared.transforms import Array

_LINE_SPEED = 0.15  # The tool's top speed (m/s) on the straight lines near objects.
# How far (m) a tool may trail its goal on a line. An arm with much lag goes slower to keep this.
_MAX_LINE_LAG = 0.016
# How far a route over the top raises the tool, as shares of the workspace's radius.
_ROUTE_HEIGHTS = 0.12, 0.25
# If raising the tool turns a joint by more than this (rad), the solution is another configuration
# of the arm, such as with the elbow flipped, and is not used.
_MAX_TURN_TO_RISE = np.pi / 2
_RANDOM_ROUTES = 16  # How many random detours are tried after the regular routes.


def candidate_routes(arm: Limb, start: Array, end: Array) -> Iterator[Array]:
    """Yield routes to try in turn: direct, over the top, folded up, and by random detours."""
    chain = shape_of(arm).chain
    max_speed, max_acceleration = _limits([arm])
    # An arm that starts beyond a limit may come back.
    allowed_excess = np.maximum(chain.limit_excess(start), 0) + 1e-9
    for via_points, speed_share in _via_points(arm, start, end):
        route = trajectory_along_path(
            np.array([start, *via_points, end]), max_speed * speed_share, max_acceleration
        )
        if (chain.limit_excess(route) <= allowed_excess).all():
            yield route


def straight_lines(arms: Sequence[Limb], starts: Sequence[Array], shift: Array) -> list[Array]:
    """Move one or more tools straight by `shift` (m). At each step, all have come equally far.

    Raises:
        Unreachable: A line leaves its arm's reach.
    """
    waypoints = []
    for arm, start in zip(arms, starts, strict=True):
        try:
            ik = grasp_ik(arm, 0.0)
            waypoints.append(ik.line_waypoints(start, shift, must_keep_approach=len(arms) > 1))
        except Unreachable as error:
            raise error.with_context(arm.name, limb=arm.name) from None
    lag = max(1, *map(lag_steps, arms)) * STEP
    distances = np.linspace(0, np.linalg.norm(shift), len(waypoints[0]))
    # The arms are timed like one arm that has the joints of them all.
    rows = trajectory_along_line(
        np.hstack(waypoints), distances, *_limits(arms), min(_LINE_SPEED, _MAX_LINE_LAG / lag)
    )
    lines = np.hsplit(rows, np.cumsum([len(start) for start in starts[:-1]], dtype=int))
    chains = [shape_of(arm).chain for arm in arms]
    return [line.clip(chain.lower, chain.upper) for line, chain in zip(lines, chains, strict=True)]


def join(arms: Sequence[Limb], pieces: Sequence[Array]) -> Array:
    """Concatenate trajectories of one arm.

    There is a pause between them, in which trailing joints catch up, so that they cut no corner.

    Args:
        arms: All arms that move together. Each gets the pause of the slowest, to stay in step.
        pieces: The trajectories, each of which begins where the one before it ends.
    """
    pause = max(map(lag_steps, arms))
    padded = [np.pad(piece, ((0, pause), (0, 0)), "edge") for piece in pieces[:-1]]
    return np.concatenate([*padded, pieces[-1]])


def folded(arm: Limb, joints: Array) -> Array:
    """Give the home pose, but with the first joint, and a last one that rolls, as in `joints`."""
    pose = np.array([joints[0], *arm.rest_joints[1:]])
    if shape_of(arm).tool.last_joint_rolls:
        pose[-1] = joints[-1]
    return pose


def _via_points(arm: Limb, start: Array, end: Array) -> Iterator[tuple[Sequence[Array], float]]:
    """Yield each route's via points and its share of full speed.

    A slow arm keeps closer to its path, so it may pass where a fast one does not.
    """
    yield [], 1
    shape = shape_of(arm)
    for share in _ROUTE_HEIGHTS:
        raised = [_raised(arm, joints, share * shape.workspace_radius) for joints in (start, end)]
        yield _between(raised, 0.5), 1
        yield _between(raised, 0.15, 0.85), 1
    folded_ends = [folded(arm, start), folded(arm, end)]
    yield _between(folded_ends, 0.5), 1
    yield _between(folded_ends, 0.1, 0.9), 1
    yield [], 0.4
    yield folded_ends, 0.5

    # The detours grow from 40 % of `widest` to nearly all of it, and stay a little inside the joint
    # limits. They have one or two via points in turn. The seed is fixed, so plans are repeatable.
    random, lower, upper = np.random.default_rng(0), shape.chain.lower, shape.chain.upper
    widest = np.minimum(upper - lower, np.pi) / 2
    for index in range(_RANDOM_ROUTES):
        detour = random.uniform(-1, 1, len(start)) * widest * (0.4 + 0.6 * index / _RANDOM_ROUTES)
        points = _between([start, end], *([0.5] if index % 2 else [0.15, 0.85]))
        yield [(p + detour).clip(lower + widest / 8, upper - widest / 8) for p in points], 0.7


def _raised(arm: Limb, joints: Array, height: float) -> Array:
    """Give joint positions that put the tool higher by `height` (m), or else fold the arm."""
    ik = grasp_ik(arm, 0.0)
    point = ik.pose(joints)[:3, 3] + UP * height
    for raised in ik.solve_any_approach(point, joints, ik.approach(joints)):
        if np.abs(raised - joints).max() < _MAX_TURN_TO_RISE:
            return raised
    return folded(arm, joints)


def _between(ends: Sequence[Array], *shares: float) -> list[Array]:
    """Interpolate linearly between two joint positions, at each share from 0 to 1."""
    return [ends[0] + share * (ends[1] - ends[0]) for share in shares]


def _limits(arms: Sequence[Limb]) -> tuple[Array, Array]:
    """Give the speeds and the accelerations that a move may use, for the joints of all arms."""
    joints = [joint for arm in arms for joint in arm.joints]
    return (
        np.array([joint.speed for joint in joints]) * SPEED_SHARE,
        np.array([joint.acceleration for joint in joints]) * ACCELERATION_SHARE,
    )
