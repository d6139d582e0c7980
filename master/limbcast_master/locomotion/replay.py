"""A recorded walk as a plan.

It arrives in parts that are small enough to be checked between two frames, and nothing moves
until all have passed. A recording is made of takes: stretches without a break in their targets.
"""

import numpy as np

from limbcast_gaits.body_path import BodyPath
from limbcast_gaits.cycle import STEP
from limbcast_gaits.feasibility import find_violation, speed_ratios
from limbcast_gaits.walker import Posture, Walker, joints_of, with_posture
from limbcast_master.locomotion import command_arguments as arguments
from limbcast_master.locomotion import moves
from limbcast_master.locomotion.footwork import join_paths
from limbcast_master.locomotion.plan import BRAKING_STEPS, WalkPlan
from limbcast_master.planning.interface import Request
from limbcast_master.planning.jobs import Result
from limbcast_shared.errors import BadInput, Refused
from limbcast_shared.transforms import Array

LONGEST = 900.0
"""Seconds."""
_BRAKING_ROWS = BRAKING_STEPS // 2 + 1  # Braking goes on along so much of a path.
SHORTEST_TAKE = 2 * _BRAKING_ROWS + 2
_POSTURE = len(Posture._fields)
_MOVING = 1e-6


class Rehearsal:
    """One client's recording, as rows of a posture and then each foot in the walking frame."""

    def __init__(self) -> None:
        self._owner: tuple[str, Walker] | None = None
        self._pieces: list[Array] = []
        self._ending: Array | None = None  # The last rows of a take that is still open.
        self._parts = self._steps = 0

    def add(self, request: Request, walker: Walker) -> Result:
        part = request.parse(arguments.Rehearse)
        if part.number == 0:
            self._begin((request.client, walker))
        self._require(request.client, walker, part.number)
        try:
            self._add(part, with_posture(walker, Posture()))
        except BaseException:
            self._begin(None)
            raise
        return {}

    def plan(self, request: Request, walker: Walker, plan: WalkPlan, step: int) -> WalkPlan:
        """From `plan` to the stance, through every take, and to the stance again."""
        self._require(request.client, walker, request.parse(arguments.Replay).parts)
        if self._ending is not None:
            raise BadInput("the last take has no end")
        pieces = [_rows(moves.rest(with_posture(walker, Posture()), plan, step)), *self._pieces]
        self._begin(None)
        return WalkPlan.once(step, *_split(join_paths(*pieces)))

    def _begin(self, owner: tuple[str, Walker] | None) -> None:
        self._owner, self._pieces, self._ending = owner, [], None
        self._parts = self._steps = 0

    def _require(self, client: str, walker: Walker, parts: int) -> None:
        if self._owner != (client, walker) or parts != self._parts:
            raise Refused("another replay or a change of legs came in between: try again")

    def _add(self, part: arguments.Rehearse, walker: Walker) -> None:
        if part.legs != walker.names:
            raise Refused(
                f"it was walked on {', '.join(part.legs)}, and the robot is on "
                f"{', '.join(walker.names)}: see `resume --without`"
            )
        width = _POSTURE + 3 * len(walker.names)
        if any(len(row) != width for row in part.rows):
            raise BadInput(f"each row has {width} numbers")
        rows = np.array(part.rows)
        if self._ending is not None:
            rows = np.concatenate([self._ending, rows])
        elif len(rows) < SHORTEST_TAKE:
            raise BadInput(f"a take begins with {SHORTEST_TAKE} rows at least")
        if cause := _objection(walker, rows):
            raise cause
        pieces = []
        if self._ending is None:  # Setting off is stopping, played backwards.
            pieces.append(_to_rest(walker, rows[_BRAKING_ROWS::-1])[::-1])
            rows = rows[_BRAKING_ROWS:]
        ending = rows[-_BRAKING_ROWS - 1 :]
        pieces.append(rows[:-_BRAKING_ROWS])
        if part.ends_take:
            pieces.append(_to_rest(walker, ending))
        self._pieces += pieces
        self._ending = None if part.ends_take else ending
        self._parts += 1
        self._steps += sum(len(piece) - 1 for piece in pieces)
        if self._steps * STEP > LONGEST:
            raise Refused(f"a replay may last {LONGEST / 60:.0f} minutes: choose a part of it")


def _objection(walker: Walker, rows: Array) -> Refused | None:
    """Strides are held to a gait's limits, and footwork on the spot to those of a stop."""
    if cause := _objection_to_stop(walker, rows):
        return cause
    feet, postures = _split(rows)
    course = BodyPath(feet)
    carried = np.abs(course.ground.shifts) + np.abs(course.ground.turns) > _MOVING
    striding = carried & ~course.planted.all(axis=1) & (course.planted.sum(axis=1) >= 3)
    edges = np.flatnonzero(np.diff(striding, prepend=False, append=False))
    for first, end in edges.reshape(-1, 2):
        if cause := find_violation(walker, feet[first:end], postures[first:end], max_speed_ratio=1):
            return cause
    return None


def _objection_to_stop(walker: Walker, rows: Array) -> Refused | None:
    """Braking leaves the gait's grid, so the moment when feet take turns may lie between steps."""
    feet, postures = _split(rows)
    spans = [np.arange(len(rows))]
    if speed_ratios(walker, joints_of(walker, feet, postures)).max(initial=0) <= 1:
        spans = np.split(spans[0], np.flatnonzero(BodyPath(feet).planted.sum(axis=1) < 3) + 1)
    limits = {"max_speed_ratio": 1, "margin": 0, "clearance": 0}
    causes = (find_violation(walker, feet[span], postures[span], **limits) for span in spans)
    return next(filter(None, causes), None)


def _to_rest(walker: Walker, rows: Array) -> Array:
    """Brake along the rows, and step into the level stance."""
    stop = _rows(moves.rest(walker, WalkPlan.once(0, *_split(rows)), 0))
    if cause := _objection_to_stop(walker, stop):
        raise Refused(f"there is no way between the stance and the recording: {cause}")
    return stop


def _split(rows: Array) -> tuple[Array, Array]:
    return rows[:, _POSTURE:].reshape(len(rows), -1, 3), rows[:, :_POSTURE]


def _rows(plan: WalkPlan) -> Array:
    feet, postures = plan.window(plan.feet.start, plan.end - plan.feet.start + 1)
    return np.column_stack([postures, feet.reshape(len(feet), -1)])
