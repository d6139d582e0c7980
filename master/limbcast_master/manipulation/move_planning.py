"""From what a user asks of one arm to its joints at every step. Pure, and run by the worker."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import cycle, pairwise
from typing import Annotated

import numpy as np
from pydantic import Field

from limbcast_gaits.cycle import STEP
from limbcast_master.manipulation.straight_line import straight
from limbcast_master.manipulation.time_parameterization import replayed, timed, too_long
from limbcast_shared.collision.zones import Zones
from limbcast_shared.errors import BadInput, LimbcastError, Refused, Unreachable
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.solver import Cost, IKSolver
from limbcast_shared.kinematics.target import Target, typed_target
from limbcast_shared.model.robot import Limb
from limbcast_shared.protocol import segments
from limbcast_shared.protocol.messages import Joints, Space
from limbcast_shared.transforms import Array
from limbcast_shared.values import Name, Positive, Value, Vector

SPEED_SHARE = 0.9
"""Of the speed limits. The rest lets a slave catch up after a late tick."""
ACCELERATION_SHARE = 0.6
"""Of the acceleration limits. The rest is for braking along the path at any moment."""
_FAITHFUL = 1e-6  # Radians within which a slave's IK must find the planned joints.
_MOST_ROWS = 10_000
_MOST_OVERTRAVEL = 7.0  # Degrees, or millimetres for a sliding joint.


class Goal(Value):
    """One of: `joints`, `choices`, a place `xyz`, or a `path` (with `times` if recorded)."""

    joints: Joints | None = None
    typed_joints: Joints | None = None
    """The same in degrees, and millimetres for sliding joints, from a file that knows no robot."""
    choices: Annotated[tuple[Joints, ...], Field(min_length=1, max_length=_MOST_ROWS)] | None = None
    """Joints to end at, of which the first whose way is clear is taken."""
    xyz: Vector | None = None
    rpy: Vector | None = None
    approach: Vector | None = None
    roll: float | None = None
    branch: Name | None = None
    path: Annotated[tuple[Joints, ...], Field(min_length=1, max_length=_MOST_ROWS)] | None = None
    times: Annotated[tuple[float, ...], Field(max_length=_MOST_ROWS)] | None = None
    linear: bool = False
    speed: Annotated[float, Field(ge=0.001, le=1)] = 1
    tool_speed: Positive | None = None


@dataclass(frozen=True, eq=False)
class Motion:
    joints: Array
    """A row for each step, from rest to rest."""
    space: Space
    """In which the slave is told."""
    branch: str
    slowing: int
    """The steps that braking along it takes."""


def plan_all(parts: Sequence[tuple[Limb, Array, Goal]]) -> Mapping[str, Motion]:
    motions = {}
    for limb, start, goal in parts:
        try:
            motions[limb.name] = _Path(limb, start, goal).plan()
        except LimbcastError as error:
            raise type(error)(f"{limb.name}: {error}") from None
    return together(motions)


def by_cost(limb: Limb, start: Sequence[float], goal: Goal, cost: Cost) -> Goal:
    """The goal as the joints that meet it, cheapest first."""
    if goal.xyz is None or goal.joints or goal.linear or goal.tool_speed:
        raise BadInput("a cost chooses among the ways to reach xyz point to point")
    ends = _Path(limb, np.array(start), goal).ends(cost)
    return Goal(choices=tuple(tuple(end.tolist()) for end in ends), speed=goal.speed)


def motion_along(limb: Limb, rows: Array, space: Space = "joints") -> Motion:
    """Raises if the rows are too many, or lead into a zone."""
    if len(rows) > segments.MAX_PROPOSAL_TARGETS:
        raise too_long()
    chain, zones = Chain(limb), Zones(limb)
    for first in range(0, len(rows) - 1, 100):
        if cause := zones.obstruction(rows[first : first + 101], rows[0]):
            raise Refused(cause)
    peak = np.abs(np.diff(rows, axis=0)).max(axis=0) / STEP
    seconds = (peak / (chain.acceleration * (1 - ACCELERATION_SHARE))).max()
    branch = _solver_of(limb).branch_of(rows[-1].tolist())
    slowing = min(max(math.ceil(seconds / STEP), 1), segments.MAX_TARGETS // 2)
    return Motion(rows, space, branch, slowing)


def together(motions: Mapping[str, Motion]) -> dict[str, Motion]:
    """Each slowed to last as long as the longest. They also brake alike, and so stay in step."""
    count = max(len(motion.joints) for motion in motions.values())
    slowing = max(motion.slowing for motion in motions.values())

    def slowed(motion: Motion) -> Motion:
        rows = motion.joints
        if len(rows) == count:
            return replace(motion, slowing=slowing)
        at, steps = np.linspace(0, len(rows) - 1, count), np.arange(len(rows))
        rows = np.column_stack([np.interp(at, steps, column) for column in rows.T])
        return Motion(rows, "joints", motion.branch, slowing)

    return {name: slowed(motion) for name, motion in motions.items()}


@cache
def _solver_of(limb: Limb) -> IKSolver:
    return IKSolver(Chain(limb))


class _Path:
    def __init__(self, limb: Limb, start: Array, goal: Goal) -> None:
        if (typed := goal.typed_joints) is not None:
            joints = tuple(value * joint.unit for value, joint in zip(typed, cycle(limb.joints)))
            goal = goal.model_copy(update={"joints": joints})
        self._limb, self._start, self._goal = limb, start, goal
        self._chain = chain = Chain(limb)
        self._solver = _solver_of(limb)
        self._speed = chain.speed * SPEED_SHARE * goal.speed
        self._acceleration = chain.acceleration * ACCELERATION_SHARE

    def plan(self) -> Motion:
        goal = self._goal
        if [goal.joints, goal.choices, goal.xyz, goal.path].count(None) != 3:
            raise BadInput("give either joints or xyz")
        if goal.xyz is None and (goal.rpy, goal.approach, goal.roll, goal.branch) != (None,) * 4:
            raise BadInput("rpy, approach, roll and branch need xyz")
        if goal.tool_speed and not goal.linear:
            raise BadInput("only a linear move has a tool speed")
        if goal.path is not None:
            return motion_along(self._limb, self._through(goal.path), "joints")
        refusals = []
        for end in self.ends():  # The cheapest whose way is clear.
            try:
                if goal.linear:
                    rows = self._line(end)
                    return motion_along(
                        self._limb, rows, "pose" if self._slave_agrees(rows) else "joints"
                    )
                return motion_along(self._limb, self._direct(self._start, end), "joints")
            except Refused as error:
                refusals.append(error)
        raise refusals[0]

    def ends(self, cost: Cost | None = None) -> list[Array]:
        goal, solver, near = self._goal, self._solver, self._start.tolist()
        if goal.xyz is None:
            return [self._allowed(joints) for joints in goal.choices or [goal.joints or ()]]
        target = typed_target(goal.xyz, goal.rpy, goal.approach)
        target = target.transformed(self._chain.base_from_global)
        if goal.roll is not None:
            near[-1] = self._roll(goal.roll)
        elif goal.rpy is None and goal.approach is None and len(near) >= 6:
            target = Target(
                target.point,
                self._chain.tip_pose(near)[:3, :3],
                angle_tolerance=target.angle_tolerance,
            )
        solutions = solver.solve(target, near, branch=goal.branch, cost=cost)
        ends = [np.array(solution.joints) for solution in solutions]
        # An oriented line does not depend on the branch in which its end was found.
        return ends[: 1 if len(near) >= 6 else 2] if goal.linear else ends

    def _roll(self, roll: float) -> float:
        if self._goal.rpy is not None:
            raise BadInput("give rpy or roll, not both")
        if len(self._start) > 5 or np.abs(self._chain.jacobian(self._start)[:3, -1]).max() > 1e-9:
            raise BadInput("roll is for a short arm whose last joint only turns the tool: give rpy")
        return float(self._allowed([*self._limb.rest_joints[:-1], roll])[-1])

    def _allowed(self, joints: Sequence[float]) -> Array:
        if len(joints) != len(self._start):
            raise BadInput(f"give {len(self._start)} joint positions, not {len(joints)}")
        if self._chain.limit_excess(joints).max() > 1e-9:
            raise Unreachable(self._chain.limit_violation(joints))
        return np.clip(joints, self._chain.lower, self._chain.upper)

    def _direct(self, start: Array, end: Array) -> Array:
        return timed(np.array([start, end]), self._speed, self._acceleration)

    def _line(self, end: Array) -> Array:
        goal, solver, start = self._goal, self._solver, self._start
        try:
            knots = straight(solver, start, end, oriented=True)
        except Unreachable:
            if len(start) >= 6:
                raise
            knots = straight(solver, start, end, oriented=False)
        if (goal.joints and np.abs(knots[-1] - end).max() > 1e-3) or (
            goal.branch and solver.branch_of(knots[-1].tolist()) != solver.branch_of(end.tolist())
        ):
            raise Unreachable("a line cannot change the configuration so: move point to point")
        # The distance that the tool has come is timed like one more joint.
        points = self._chain.global_link_poses(knots)[:, -1, :3, 3]
        knots = np.column_stack([knots, np.linalg.norm(points - points[0], axis=1)])
        speed = np.append(self._speed, goal.tool_speed or 1e3)
        rows = timed(knots, speed, np.append(self._acceleration, 1e6))[:, :-1]
        return np.clip(
            rows, np.minimum(self._chain.lower, start), np.maximum(self._chain.upper, start)
        )

    def _through(self, path: Sequence[Sequence[float]]) -> Array:
        """From position to position, or to a recording's start and along it."""
        if any(len(row) != len(self._start) for row in path):
            raise BadInput(f"give {len(self._start)} joint positions in each row")
        # A hand can push a joint a little past its limit, up to the stop.
        rows = np.clip(path, self._chain.lower, self._chain.upper)
        for row, inside in zip(path, rows, strict=True):
            if (np.abs(inside - row) / self._chain.units).max() > _MOST_OVERTRAVEL:
                self._allowed(row)
        if self._goal.times is None:
            return np.concatenate([self._direct(a, b) for a, b in pairwise([self._start, *rows])])
        times = np.array(self._goal.times) / self._goal.speed
        if len(times) != len(rows) or len(times) < 2 or not (np.diff(times) > 1e-6).all():
            raise BadInput("a recorded motion needs two rows or more, with rising times")
        if not times[-1] - times[0] < segments.MAX_PROPOSAL_TARGETS * STEP:
            raise too_long()
        played = replayed(times, rows, self._chain.speed * SPEED_SHARE, self._acceleration)
        return np.concatenate([self._direct(self._start, played[0]), played])

    def _slave_agrees(self, rows: Array) -> bool:
        """Whether poses alone lead to these joints. Not so if the arm has joints to spare."""
        joints: Sequence[float] = rows[0].tolist()
        with suppress(Unreachable):
            for planned, pose in zip(
                rows, segments.tip_poses(self._chain, rows).tolist(), strict=True
            ):
                joints = segments.joints_for_target(self._solver, "pose", pose, joints)
                if np.abs(planned - joints).max() > _FAITHFUL:
                    return False
            return len(joints) <= 6
        return False
