"""A slave's own check of a whole move that the master proposes, before anything moves.

The check is spread over many ticks, so that it never makes one of them late.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from limbcast_shared.collision.zones import ForbiddenZones
from limbcast_shared.errors import LimbcastError, Refused
from limbcast_shared.kinematics.chain import format_position
from limbcast_shared.kinematics.solver import IKSolver
from limbcast_shared.model.robot import Limb
from limbcast_shared.protocol.messages import Proposal, RequestStatus
from limbcast_shared.protocol.segments import (
    MAX_PROPOSAL_TARGETS,
    SegmentSampler,
    joints_for_target,
    target_width,
)
from limbcast_shared.transforms import Array

# How many targets are checked in one tick, which takes a few milliseconds. That depends on their
# inverse kinematics (IK): none is needed, it has a closed form, or it is solved numerically.
_JOINT_TARGETS_PER_TICK, _CLOSED_FORM_TARGETS_PER_TICK, _NUMERIC_TARGETS_PER_TICK = 15, 8, 3
# These two are in degrees, or in millimetres for a sliding joint.
_MAX_START_ERROR = 8.0  # The arm may be this far from where the move begins.
_MAX_END_ERROR = 0.06  # The slave's own IK may end this far from the master's.

_ROUNDING = 1e-6  # A limit that is exceeded by no more than this rounding error counts as kept.


class TrajectoryValidator:
    """Checks one proposal for reach, position limits, speed, acceleration and forbidden zones.

    Attributes:
        status: The answer so far. Once it is `done`, it has a `refusal` if the move is unsafe.
    """

    def __init__(
        self, limb: Limb, solver: IKSolver, zones: ForbiddenZones, proposal: Proposal
    ) -> None:
        self.status = RequestStatus(id=proposal.id)
        self._limb, self._solver, self._zones, self._proposal = limb, solver, zones, proposal
        self._slices: Iterator[None] | None = None

    def step(self, measured: Sequence[float] | None) -> RequestStatus:
        """Check the next slice of the move, and give the `status`.

        Args:
            measured: The arm's joints (rad or m), if they are known. The first step uses them.
        """
        if not self.status.done:
            self._slices = self._slices or self._check_move(measured)
            try:
                next(self._slices)
            except StopIteration:
                self.status = RequestStatus(id=self.status.id, done=True)
            except LimbcastError as error:
                self.status = RequestStatus(
                    id=self.status.id, done=True, refusal=str(error), refusal_details=error.details
                )
        return self.status

    def _check_move(self, measured: Sequence[float] | None) -> Iterator[None]:
        """Raise the first objection to the move, and yield after each tick's share of the work."""
        solver, motion = self._solver, self._proposal.motion
        start, end = np.array(self._proposal.start), np.array(self._proposal.end)
        if measured is None or not len(start) == len(end) == len(measured):
            raise Refused("its joints are not known")
        if (np.abs(start - measured) / solver.chain.units).max() > _MAX_START_ERROR:
            raise Refused("it is not where the move begins: hold it still, and try again")
        targets = SegmentSampler(
            motion, target_width(self._limb, motion.space), MAX_PROPOSAL_TARGETS
        )
        per_tick_with_ik = (
            _CLOSED_FORM_TARGETS_PER_TICK if solver.has_closed_form else _NUMERIC_TARGETS_PER_TICK
        )
        per_tick = _JOINT_TARGETS_PER_TICK if motion.space == "joints" else per_tick_with_ik

        # Each slice begins with the last two rows of the one before, which accelerations need.
        # The arm is at rest before the first slice and after the last.
        rows: list[Sequence[float]] = [self._proposal.start] * 2
        for first in range(0, len(targets), per_tick):
            rows = rows[-2:]
            for index in range(first, min(first + per_tick, len(targets))):
                rows.append(joints_for_target(solver, motion.space, targets.row(index), rows[-1]))
            self._check_slice(np.array(rows), start, motion.step)
            yield
        self._check_slice(np.array([rows[-2], rows[-1], rows[-1]]), start, motion.step)
        if (np.abs(end - rows[-1]) / solver.chain.units).max() > _MAX_END_ERROR:
            raise Refused("it would end in another configuration than planned")

    def _check_slice(self, path: Array, start: Array, step: float) -> None:
        """Check rows of joints that are `step` seconds apart, in a move that began at `start`."""
        chain = self._solver.chain
        # An arm that starts beyond a limit may only come back.
        excess = (chain.limit_excess(path) - np.maximum(chain.limit_excess(start), 0)).max(axis=1)
        if excess.max() > _ROUNDING and (violation := chain.limit_violation(path[excess.argmax()])):
            raise violation
        # First differences of the rows give the speeds, and second differences the accelerations.
        for order, limits, quantity, per_time in (
            (1, chain.speed, "speed", "/s"),
            (2, chain.acceleration, "acceleration", "/s²"),
        ):
            peaks = np.abs(np.diff(path, order, axis=0)).max(axis=0) / step**order
            index = int((peaks / limits).argmax())
            joint, peak, limit = chain.joints[index], peaks[index], limits[index]
            if peak > limit * (1 + _ROUNDING):
                raise Refused(
                    f"{joint.name} would need {format_position(joint, peak)}{per_time}, "
                    f"over its {quantity} limit of {format_position(joint, limit)}{per_time}",
                    joint=joint.name,
                    value=peak,
                    limit=limit,
                )
        self._zones.check_path(path[1:], start)
