"""The trajectories of which a pick is made: routes through free space, and short straight lines.

Each is an array with a row of joint positions for each of the master's steps, from rest to rest.
Nothing here looks at obstacles.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from limbcast_gaits.cycle import STEP
from limbcast_master.manipulation.arm_conflicts import lag_steps
from limbcast_master.manipulation.move_planning import ACCELERATION_SHARE, SPEED_SHARE
from limbcast_master.manipulation.time_parameterization import time_line, time_path
from limbcast_master.tasks.grasp_ik import UP, grasp_ik
from limbcast_shared.collision.limb_shape import shape_of
from limbcast_shared.errors import Unreachable
from limbcast_shared.model.robot import Limb
from limbcast_shared.transforms import Array

_LINE_SPEED = 0.15  # Metres a second, near objects.
_MAX_LINE_LAG = 0.016  # Metres by which a tool may trail on a line. This slows a sluggish arm.
_ROUTE_HEIGHTS = 0.12, 0.25  # As shares of the workspace's radius.
_MAX_TURN_TO_RISE = np.pi / 2  # An arm that must turn a joint more than this has flipped over.
_RANDOM_ROUTES = 16


def candidate_routes(arm: Limb, start: Array, end: Array) -> Iterator[Array]:
    """Yield routes to try in turn: direct, over the top, folded up, and by seeded detours."""
    chain = shape_of(arm).chain
    max_speed, max_acceleration = _limits([arm])
    # An arm that starts beyond a limit may come back.
    allowed_excess = np.maximum(chain.limit_excess(start), 0) + 1e-9
    for via_points, speed_share in _via_points(arm, start, end):
        route = time_path(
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
    rows = time_line(
        np.hstack(waypoints), distances, *_limits(arms), min(_LINE_SPEED, _MAX_LINE_LAG / lag)
    )
    lines = np.hsplit(rows, np.cumsum([len(start) for start in starts[:-1]], dtype=int))
    chains = [shape_of(arm).chain for arm in arms]
    return [line.clip(chain.lower, chain.upper) for line, chain in zip(lines, chains, strict=True)]


def join(arms: Sequence[Limb], pieces: Sequence[Array]) -> Array:
    """Put trajectories one after another, for one of some arms that move together.

    There is a pause after each, in which trailing joints catch up, so that they cut no corner.
    """
    pause = max(map(lag_steps, arms))
    padded = [np.pad(piece, ((0, pause), (0, 0)), "edge") for piece in pieces[:-1]]
    return np.concatenate([*padded, pieces[-1]])


def folded(arm: Limb, joints: Array) -> Array:
    """Fold the arm as at home, but leave its first joint, and a last one that rolls the tool."""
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

    # The detours grow ever wider, and stay a little inside the joint limits.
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
    return [ends[0] + share * (ends[1] - ends[0]) for share in shares]


def _limits(arms: Sequence[Limb]) -> tuple[Array, Array]:
    """Give the speeds and the accelerations that a move may use, for the joints of all arms."""
    joints = [joint for arm in arms for joint in arm.joints]
    return (
        np.array([joint.speed for joint in joints]) * SPEED_SHARE,
        np.array([joint.acceleration for joint in joints]) * ACCELERATION_SHARE,
    )
