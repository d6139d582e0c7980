"""A few routes that are worth trying before a search: direct, over the top, and folded up.

The motion planner finds short paths, which pass close to obstacles. An arm whose joints trail their
goals has to creep along those. These routes are longer, but where one is clear it can be driven at
full speed. Each is a trajectory, with a row of joint positions for each of the master's steps.
Nothing here looks at obstacles.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from limbcast_master.manipulation.time_parameterization import trajectory_along_path
from limbcast_master.tasks.grasp_ik import UP, grasp_ik
from limbcast_master.tasks.line_timing import move_limits
from limbcast_shared.collision.limb_shape import shape_of
from limbcast_shared.model.robot import Limb
from limbcast_shared.transforms import Array

# How far a route over the top raises the tool, as shares of the workspace's radius.
_ROUTE_HEIGHTS = 0.12, 0.25
# If raising the tool turns a joint by more than this (rad), the solution is another configuration
# of the arm, such as with the elbow flipped, and is not used.
_MAX_TURN_TO_RISE = np.pi / 2


def roomy_routes(arm: Limb, start: Array, end: Array) -> Iterator[Array]:
    """Yield the routes between two sets of joint positions, in the order in which to try them."""
    chain = shape_of(arm).chain
    # An arm that starts beyond a limit may come back.
    allowed_excess = np.maximum(chain.limit_excess(start), 0) + 1e-9
    for via_points in _via_points(arm, start, end):
        route = trajectory_along_path(np.array([start, *via_points, end]), *move_limits([arm]))
        if (chain.limit_excess(route) <= allowed_excess).all():
            yield route


def folded(arm: Limb, joints: Array) -> Array:
    """Give the home pose, but with the first joint, and a last one that rolls, as in `joints`."""
    pose = np.array([joints[0], *arm.rest_joints[1:]])
    if shape_of(arm).tool.last_joint_rolls:
        pose[-1] = joints[-1]
    return pose


def _via_points(arm: Limb, start: Array, end: Array) -> Iterator[Sequence[Array]]:
    yield []
    radius = shape_of(arm).workspace_radius
    for share in _ROUTE_HEIGHTS:
        raised = [_raised(arm, joints, share * radius) for joints in (start, end)]
        yield _between(raised, 0.5)
        yield _between(raised, 0.15, 0.85)
    folded_ends = [folded(arm, start), folded(arm, end)]
    yield _between(folded_ends, 0.5)
    yield _between(folded_ends, 0.1, 0.9)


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
