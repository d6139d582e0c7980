"""Checks a recorded walk, and makes one plan of it.

The walk arrives in *parts*, one with each `rehearse` command. They are small enough to be checked
between two frame messages. Nothing moves until all have passed and `replay` is sent.

A walk is made of *takes*: stretches that were recorded without a break in their targets. A take has
one part or several. The robot is in its stance before and after each take, so a way from the stance
and a way back to it are planned here.

A *row* is one step of 20 ms: the body's posture (x, y, z, roll, pitch, yaw), and then x, y and z of
each foot in the walking frame. The units are metres and radians.
"""

from dataclasses import dataclass, field

import numpy as np

from limbcast_gaits.body_path import BodyPath
from limbcast_gaits.cycle import STEP
from limbcast_gaits.feasibility import find_violation, speed_ratios
from limbcast_gaits.walker import Posture, Walker, joints_of, with_posture
from limbcast_master.locomotion import command_arguments as arguments
from limbcast_master.locomotion import moves
from limbcast_master.locomotion.footwork import join_paths
from limbcast_master.locomotion.plan import BRAKING_STEPS, WalkPlan
from limbcast_master.planning.interface import Request, Result
from limbcast_shared.errors import BadInput, Refused
from limbcast_shared.transforms import Array

_MAX_SECONDS = 900.0  # The longest that a replay may last.
# How many rows a stop uses up. Braking evenly to rest covers half the path that full speed would.
_BRAKING_ROWS = BRAKING_STEPS // 2 + 1
SHORTEST_TAKE = 2 * _BRAKING_ROWS + 2
"""A take needs this many rows, to set off along its first ones and to brake along its last."""
_POSTURE_COLUMNS = len(Posture._fields)
_BODY_MOTION = 1e-6  # Metres or radians in a step. With less, the body stands still.


@dataclass
class _CheckedWalk:
    """The parts that have passed so far.

    Attributes:
        client: Who has sent them.
        walker: The legs that they were checked for.
        part_count: How many there are.
        paths: Their rows, with the ways from and to the stance. Each starts where the last ends.
        open_end: The last rows of a take that has not ended yet. The next part goes on from them.
    """

    client: str
    walker: Walker
    part_count: int = 0
    paths: list[Array] = field(default_factory=list)
    open_end: Array | None = None


class Rehearsal:
    """Handles the commands `rehearse` and `replay`, for one client's walk at a time."""

    def __init__(self) -> None:
        self._walk: _CheckedWalk | None = None

    def add(self, request: Request, walker: Walker) -> Result:
        """Check the next part of a walk. If it is refused, the whole walk is dropped."""
        part = request.parse(arguments.Rehearse)
        if part.number == 0:
            self._walk = _CheckedWalk(request.client, walker)
        walk = self._pop_walk(request.client, walker, part.number)
        _add_part(walk, part, with_posture(walker, Posture()))
        self._walk = walk
        return {}

    def plan(self, request: Request, walker: Walker, plan: WalkPlan, step: int) -> WalkPlan:
        """Plan to leave `plan` at `step` for the stance, and to play the walk from there."""
        walk = self._pop_walk(request.client, walker, request.parse(arguments.Replay).parts)
        if walk.open_end is not None:
            raise BadInput("the last take has no end")
        to_stance = _rows_of(moves.rest(with_posture(walker, Posture()), plan, step))
        return WalkPlan.once(step, *_feet_and_postures(join_paths(to_stance, *walk.paths)))

    def _pop_walk(self, client: str, walker: Walker, part_count: int) -> _CheckedWalk:
        """Remove and give the stored walk. Refuse unless its client, legs and part count match."""
        walk = self._walk
        has_same_legs = walk is not None and walk.walker.stance is walker.stance
        if not (walk and has_same_legs) or (walk.client, walk.part_count) != (client, part_count):
            raise Refused("another replay or a change of legs came in between: try again")
        self._walk = None
        return walk


def _add_part(walk: _CheckedWalk, part: arguments.Rehearse, walker: Walker) -> None:
    """Check a part, and append it to the walk, with the ways from and to the stance it needs."""
    if part.legs != walker.names:
        raise Refused(
            f"it was walked on {', '.join(part.legs)}, and the robot is on "
            f"{', '.join(walker.names)}: see `resume --without`"
        )
    width = _POSTURE_COLUMNS + 3 * len(walker.names)
    if any(len(row) != width for row in part.rows):
        raise BadInput(f"each row has {width} numbers")
    rows = np.array(part.rows)
    if walk.open_end is not None:
        rows = np.concatenate([walk.open_end, rows])
    elif len(rows) < SHORTEST_TAKE:
        raise BadInput(f"a take begins with {SHORTEST_TAKE} rows at least")
    _check_walk(walker, rows)
    if walk.open_end is None:  # Setting off is stopping, played backwards.
        walk.paths.append(_path_to_stance(walker, rows[_BRAKING_ROWS::-1])[::-1])
        rows = rows[_BRAKING_ROWS:]
    # Hold the last rows back. If the take ends here, the robot brakes along them.
    walk.paths.append(rows[:-_BRAKING_ROWS])
    walk.open_end = rows[-_BRAKING_ROWS - 1 :]
    if part.ends_take:
        walk.paths.append(_path_to_stance(walker, walk.open_end))
        walk.open_end = None
    walk.part_count += 1
    if (seconds := STEP * sum(len(path) - 1 for path in walk.paths)) > _MAX_SECONDS:
        message = f"a replay may last {_MAX_SECONDS / 60:.0f} minutes: choose a part of it"
        raise Refused(message, value=seconds, limit=_MAX_SECONDS)


def _check_walk(walker: Walker, rows: Array) -> None:
    """Check all rows against the limits of a stop, and the strides against those of a gait too.

    A stride is a run of rows in which the body moves while some foot is in the air.
    """
    if violation := _violation_of_stop(walker, rows):
        raise violation
    feet, postures = _feet_and_postures(rows)
    path = BodyPath(feet)
    body_moves = np.abs(path.ground.shifts) + np.abs(path.ground.turns) > _BODY_MOTION
    is_stride = body_moves & ~path.planted.all(axis=1) & (path.planted.sum(axis=1) >= 3)
    edges = np.flatnonzero(np.diff(is_stride, prepend=False, append=False))
    for stride in map(slice, edges[::2], edges[1::2]):
        if violation := find_violation(walker, feet[stride], postures[stride], max_speed_ratio=1):
            raise violation


def _violation_of_stop(walker: Walker, rows: Array) -> Refused | None:
    """Check rows against the looser limits of a stop.

    A stop needs no stability margin beyond zero, and no clearance between the feet.

    Braking samples the gait between its steps, so one set of feet may land and the other lift off
    between two rows. Fewer than three feet then stay planted from one row to the next, which would
    count as unstable. So the rows are split there, and each piece is checked alone. If a joint is
    too fast anywhere they are not split, so that a jump between two pieces cannot go unnoticed.
    """
    feet, postures = _feet_and_postures(rows)
    spans = [np.arange(len(rows))]
    if speed_ratios(walker, joints_of(walker, feet, postures)).max(initial=0) <= 1:
        spans = np.split(spans[0], np.flatnonzero(BodyPath(feet).planted.sum(axis=1) < 3) + 1)
    violations = (
        find_violation(walker, feet[span], postures[span], max_speed_ratio=1, margin=0, clearance=0)
        for span in spans
    )
    return next(filter(None, violations), None)


def _path_to_stance(walker: Walker, rows: Array) -> Array:
    """Brake along the rows, and step into the level stance."""
    stop = _rows_of(moves.rest(walker, WalkPlan.once(0, *_feet_and_postures(rows)), 0))
    if violation := _violation_of_stop(walker, stop):
        raise violation.with_context("there is no way between the stance and the recording")
    return stop


def _feet_and_postures(rows: Array) -> tuple[Array, Array]:
    return rows[:, _POSTURE_COLUMNS:].reshape(len(rows), -1, 3), rows[:, :_POSTURE_COLUMNS]


def _rows_of(plan: WalkPlan) -> Array:
    """Give the rows of a plan that ends at rest."""
    feet, postures = plan.window(plan.feet.start, plan.end - plan.feet.start + 1)
    return np.column_stack([postures, feet.reshape(len(feet), -1)])
