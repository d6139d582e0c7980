"""Plans a move: from a user's `Goal` for an arm to its joint positions at every 20 ms step.

1. Find the joint positions at which the move could end, by inverse kinematics (IK) if need be.
2. Make a path to one of them. An ordinary move goes round what is in its way: see `route_planning`.
   A linear move and a taught motion have their paths given.
3. Time the path within the joints' speed and acceleration limits, and check it for collisions.

Joint positions are in radians, or in metres for a sliding joint. This module keeps no state, so it
can run in the planning worker's process.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import cycle, pairwise
from typing import Any

import numpy as np

from limbcast_gaits.cycle import STEP
from limbcast_master.manipulation.route_planning import plan_route
from limbcast_master.manipulation.straight_line import line_waypoints
from limbcast_master.manipulation.time_parameterization import (
    ACCELERATION_SHARE,
    SPEED_SHARE,
    check_duration,
    interpolate_rows,
    trajectory_along_line,
    trajectory_along_path,
    trajectory_from_recording,
)
from limbcast_shared.collision.surroundings import Surroundings
from limbcast_shared.collision.zones import ForbiddenZones
from limbcast_shared.errors import BadInput, LimbcastError, Refused, Unreachable
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.solver import IKSolver
from limbcast_shared.kinematics.target import Target, typed_target
from limbcast_shared.model.goal import Goal
from limbcast_shared.model.robot import Limb, Role
from limbcast_shared.protocol import segments
from limbcast_shared.protocol.messages import Space
from limbcast_shared.transforms import Array

_POSE_FREEDOMS = 6  # The joints that an arm needs to choose both position and orientation.
_IK_AGREEMENT = 1e-6  # Radians within which a slave's IK must find the planned joints.
# How far (degrees or mm) a position that was taught by guiding the arm may lie beyond a limit.
_MAX_OVERTRAVEL = 7.0


@dataclass(frozen=True, eq=False)
class Motion:
    """One arm's planned move, which has no start time yet.

    Attributes:
        joints: A row of joint positions for each step, from rest to rest.
        space: Whether the slave is sent these joints, or the tool's poses.
        branch: The IK configuration in which it ends, such as "facing-above".
        braking_steps: The steps that it takes to brake along the path, from its highest speed.
    """

    joints: Array
    space: Space
    branch: str
    braking_steps: int


def plan_moves(moves: Sequence[tuple[Surroundings, Array, Goal]]) -> dict[str, Motion]:
    """Plan moves that start and end together, and give them by the arms' names.

    Each keeps clear of its own surroundings. The moves are not checked against each other.

    Args:
        moves: For each arm, its surroundings, its joint positions at the start and its goal.

    Raises:
        BadInput: A goal contradicts itself, or does not suit its arm.
        Refused: A goal is out of reach, or the way there is not clear.
    """
    motions = {}
    for surroundings, start, goal in moves:
        name = surroundings.limb.name
        try:
            motions[name] = _MovePlanner(surroundings, start, goal).plan()
        except LimbcastError as error:
            raise error.with_context(name, limb=name) from None
    return synchronize(motions)


def solve_goal(limb: Limb, start: Array, goal: Goal) -> dict[str, list[Any]]:
    """List the ends that a move to `goal.xyz` could have, for a client that ranks them itself.

    Returns:
        The joint positions `start`, and the IK `solutions` that reach the goal.
    """
    if goal.xyz is None or goal.joints or goal.linear or goal.tool_speed:
        raise BadInput("a cost chooses among the ways to reach xyz point to point")
    ends = _MovePlanner(Surroundings(limb), start, goal).end_candidates()
    return {"start": start.tolist(), "solutions": [end.tolist() for end in ends]}


def motion_along(limb: Limb, joints: Array, space: Space = "joints") -> Motion:
    """Wrap timed joint positions, one row for each step, in a `Motion` with its braking time.

    Raises:
        Refused: It takes too long, or leads into a forbidden zone.
    """
    check_duration(len(joints))
    ForbiddenZones(limb).check_path(joints, joints[0])
    solver = _solver_of(limb)
    peak_speeds = np.abs(np.diff(joints, axis=0)).max(axis=0) / STEP
    # Braking uses the share of the acceleration limits that the move itself leaves free.
    seconds = (peak_speeds / (solver.chain.acceleration * (1 - ACCELERATION_SHARE))).max()
    # The braking tail must fit into a segment, beside the planned targets.
    braking_steps = min(max(math.ceil(seconds / STEP), 1), segments.MAX_TARGETS // 2)
    return Motion(joints, space, solver.branch_of(joints[-1].tolist()), braking_steps)


def synchronize(motions: Mapping[str, Motion]) -> dict[str, Motion]:
    """Slow each motion to last as long as the longest. They also brake alike, to stay in step."""
    steps = max(len(motion.joints) for motion in motions.values())
    braking_steps = max(motion.braking_steps for motion in motions.values())

    def slowed(motion: Motion) -> Motion:
        if len(motion.joints) == steps:
            return replace(motion, braking_steps=braking_steps)
        old_times = np.linspace(0, 1, len(motion.joints))
        joints = interpolate_rows(np.linspace(0, 1, steps), old_times, motion.joints)
        return Motion(joints, "joints", motion.branch, braking_steps)

    return {name: slowed(motion) for name, motion in motions.items()}


@cache
def _solver_of(limb: Limb) -> IKSolver:
    return IKSolver(Chain(limb))


class _MovePlanner:
    """Plans one arm's way from its joint positions `start` to one goal."""

    def __init__(self, surroundings: Surroundings, start: Array, goal: Goal) -> None:
        limb = surroundings.limb
        if (typed := goal.typed_joints) is not None:
            # Convert degrees and millimetres to SI units. `cycle` keeps a wrong number of values as
            # it is, so that `_within_limits` reports it later.
            joints = tuple(value * joint.unit for value, joint in zip(typed, cycle(limb.joints)))
            goal = goal.model_copy(update={"joints": joints})
        self._limb, self._start, self._goal, self._surroundings = limb, start, goal, surroundings
        self._solver = _solver_of(limb)
        self._chain = self._solver.chain
        self._max_speed = self._chain.speed * SPEED_SHARE * goal.speed
        self._max_acceleration = self._chain.acceleration * ACCELERATION_SHARE
        self._can_orient = len(start) >= _POSE_FREEDOMS

    def plan(self) -> Motion:
        """Give the motion to one of the `end_candidates`, along a path that is clear."""
        goal = self._goal
        if [goal.joints, goal.choices, goal.xyz, goal.path].count(None) != 3:
            raise BadInput("give either joints or xyz")
        if goal.xyz is None and (goal.rpy, goal.approach, goal.roll, goal.branch) != (None,) * 4:
            raise BadInput("rpy, approach, roll and branch need xyz")
        if goal.tool_speed and not goal.linear:
            raise BadInput("only a linear move has a tool speed")
        if goal.path is not None:
            return self._checked_motion(self._along_taught_path(goal.path))
        if not goal.linear:
            return motion_along(self._limb, self._route_to(self.end_candidates()))
        refusals = []
        for end in self.end_candidates():
            try:
                joints = self._along_line(end)
                return self._checked_motion(joints, self._space_for_line(joints))
            except Refused as error:
                refusals.append(error)
        raise refusals[0]

    def end_candidates(self) -> list[Array]:
        """Give the joint positions that meet the goal. IK solutions come quickest move first."""
        goal, near = self._goal, self._start.tolist()
        if goal.xyz is None:
            return [self._within_limits(joints) for joints in goal.choices or [goal.joints or ()]]
        target = typed_target(goal.xyz, goal.rpy, goal.approach)
        target = target.transformed(self._chain.base_from_global)
        if goal.roll is not None:
            # The target leaves the last joint free, so the solver keeps it at its value in `near`.
            near[-1] = self._checked_roll(goal.roll)
        elif goal.rpy is None and goal.approach is None and self._can_orient:
            rotation = self._chain.tip_pose(near)[:3, :3]  # The tool keeps its orientation.
            target = Target(target.point, rotation, angle_tolerance=target.angle_tolerance)
        solutions = self._solver.solve(target, near, branch=goal.branch)
        if goal.linear:
            # If the arm can orient its tool, every solution gives the same end pose and so the same
            # line. For a shorter arm the orientations differ, so a second one is tried.
            solutions = solutions[: 1 if self._can_orient else 2]
        return [np.array(solution.joints) for solution in solutions]

    def _checked_motion(self, joints: Array, space: Space = "joints") -> Motion:
        """Make a motion along a path that the user has chosen, or refuse it if it is not clear."""
        motion = motion_along(self._limb, joints, space)
        path = self._surroundings.subdivided(joints)
        if collision := self._surroundings.find_collision(path, is_landing=True):
            raise collision.refusal()
        return motion

    def _route_to(self, ends: Sequence[Array]) -> Array:
        return plan_route(self._surroundings, self._start, ends, speed=self._goal.speed).trajectory

    def _approach(self, first: Array) -> Array:
        """Go to a taught motion's first position, round the obstacles if need be."""
        with suppress(Refused):
            return self._route_to([first])
        # It may lie closer to something than a route may end. The whole motion is checked later.
        return self._point_to_point(self._start, first)

    def _checked_roll(self, roll: float) -> float:
        if self._goal.rpy is not None:
            raise BadInput("give rpy or roll, not both")
        # The Jacobian's last column shows whether the last joint moves the tip's position.
        if self._can_orient or np.abs(self._chain.jacobian(self._start)[:3, -1]).max() > 1e-9:
            raise BadInput("roll is for a short arm whose last joint only turns the tool: give rpy")
        return float(self._within_limits([*self._limb.rest_joints[:-1], roll])[-1])

    def _within_limits(self, joints: Sequence[float], tolerance: Array | float = 1e-9) -> Array:
        """Clip joint positions that pass a limit by `tolerance` at most, and refuse any others."""
        if len(joints) != len(self._start):
            raise BadInput(f"give {len(self._start)} joint positions, not {len(joints)}")
        violation = self._chain.limit_violation(joints)
        if violation and (self._chain.limit_excess(joints) > tolerance).any():
            raise violation
        return np.clip(joints, self._chain.lower, self._chain.upper)

    def _point_to_point(self, start: Array, end: Array) -> Array:
        return trajectory_along_path(
            np.array([start, end]), self._max_speed, self._max_acceleration
        )

    def _along_line(self, end: Array) -> Array:
        """Give the trajectory that takes the tool straight to the pose that it has at `end`."""
        goal, solver, chain, start = self._goal, self._solver, self._chain, self._start
        try:
            waypoints = line_waypoints(solver, start, end, is_oriented=True)
        except Unreachable:
            if self._can_orient:
                raise
            # An arm of under six joints may keep to the line only if its orientation is left free.
            waypoints = line_waypoints(solver, start, end, is_oriented=False)
        # The line stays on the IK branch of its start, so it may reach the wanted pose with other
        # joint positions than the user has asked for.
        misses_joints = goal.joints and np.abs(waypoints[-1] - end).max() > 1e-3
        changes_branch = solver.branch_of(waypoints[-1].tolist()) != solver.branch_of(end.tolist())
        if misses_joints or (goal.branch and changes_branch):
            raise Unreachable("a line cannot change the configuration so: move point to point")
        points = chain.global_link_poses(waypoints)[:, -1, :3, 3]
        distances = np.linalg.norm(points - points[0], axis=1)
        limits = self._max_speed, self._max_acceleration, goal.tool_speed or math.inf
        joints = trajectory_along_line(waypoints, distances, *limits)
        # The spline may overshoot a limit a little. An arm that starts beyond one may come back.
        return np.clip(joints, np.minimum(chain.lower, start), np.maximum(chain.upper, start))

    def _space_for_line(self, planned: Array) -> Space:
        """Choose whether a line is sent to the slave as tool poses or as joint positions.

        Poses are sent only if the slave's IK would find the planned joints from them. That is not
        sure for a redundant arm, which has more than six joints. A leg's slave takes no poses.
        """
        joints: Sequence[float] = planned[0].tolist()
        if len(joints) > _POSE_FREEDOMS or self._limb.role is Role.LEG:
            return "joints"
        for row, pose in zip(planned, segments.tip_poses(self._chain, planned), strict=True):
            try:
                joints = segments.joints_for_target(self._solver, "pose", pose.tolist(), joints)
            except Unreachable:
                return "joints"
            if np.abs(row - joints).max() > _IK_AGREEMENT:
                return "joints"
        return "pose"

    def _along_taught_path(self, path: Sequence[Sequence[float]]) -> Array:
        """Go from position to position, or to a recording's start and then along it."""
        # A guiding hand can push a joint a little past its limit, up to the mechanical stop.
        rows = [self._within_limits(row, _MAX_OVERTRAVEL * self._chain.units) for row in path]
        if self._goal.times is None:
            pieces = [self._point_to_point(*ends) for ends in pairwise(rows)]
            return np.concatenate([self._approach(rows[0]), *pieces])
        times = np.array(self._goal.times) / self._goal.speed
        if len(times) != len(rows) or len(times) < 2 or not (np.diff(times) > 1e-6).all():
            raise BadInput("a recorded motion needs two rows or more, with rising times")
        max_speed = self._chain.speed * SPEED_SHARE
        played = trajectory_from_recording(times, np.array(rows), max_speed, self._max_acceleration)
        return np.concatenate([self._approach(played[0]), played])
