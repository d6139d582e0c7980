"""A slave's check of a whole move before anything moves, a slice each tick."""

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

# Targets a tick, for a few milliseconds' work: with no IK, in closed form, and by iteration.
_JOINTS, _CLOSED, _ITERATED = 15, 8, 3
# In degrees, or in millimetres for a sliding joint.
_START_GAP = 8.0  # The arm may be this far from where the move begins.
_END_GAP = 0.06
_ROUNDING = 1e-6


class TrajectoryValidator:
    def __init__(
        self, limb: Limb, solver: IKSolver, zones: ForbiddenZones, proposal: Proposal
    ) -> None:
        self.answer = RequestStatus(id=proposal.id)
        self._limb, self._solver, self._zones = limb, solver, zones
        self._proposal = proposal
        self._slices: Iterator[None] | None = None

    def step(self, measured: Sequence[float] | None) -> None:
        if self.answer.done:
            return
        self._slices = self._slices or self._check(measured)
        try:
            next(self._slices)
        except StopIteration:
            self.answer = RequestStatus(id=self.answer.id, done=True)
        except LimbcastError as error:
            self.answer = RequestStatus(id=self.answer.id, done=True, refusal=str(error))

    def _check(self, measured: Sequence[float] | None) -> Iterator[None]:
        proposal, limb = self._proposal, self._limb
        run, start = proposal.motion, np.array(proposal.start)
        if measured is None or not len(start) == len(proposal.end) == len(measured):
            raise Refused("its joints are not known")
        units = self._solver.chain.units
        if (np.abs(start - measured) / units).max() > _START_GAP:
            raise Refused("it is not where the move begins: hold it still, and try again")
        timeline = SegmentSampler(run, target_width(limb, run.space), MAX_PROPOSAL_TARGETS)
        size = (
            _JOINTS
            if run.space == "joints"
            else _CLOSED
            if self._solver.has_closed_form
            else _ITERATED
        )
        recent = np.array([start, start])
        for first in range(0, len(timeline), size):
            rows = list(recent[-2:])
            for index in range(first, min(first + size, len(timeline))):
                joints = joints_for_target(
                    self._solver, run.space, timeline.row(index), rows[-1].tolist()
                )
                rows.append(np.array(joints))
            recent = np.array(rows)
            self._check_slice(recent, start, run.step)
            yield
        self._check_slice(recent[[-2, -1, -1]], start, run.step)
        if (np.abs(recent[-1] - proposal.end) / units).max() > _END_GAP:
            raise Refused("it would end in another configuration than planned")

    def _check_slice(self, path: Array, start: Array, step: float) -> None:
        chain = self._solver.chain
        # An arm that starts beyond a limit may only come back.
        beyond = (chain.limit_excess(path) - np.maximum(chain.limit_excess(start), 0)).max(axis=1)
        if beyond.max() > _ROUNDING:
            raise Refused(chain.limit_violation(path[beyond.argmax()]))
        for order, limits, word, unit in (
            (1, chain.speed, "speed", "/s"),
            (2, chain.acceleration, "acceleration", "/s²"),
        ):
            peaks = np.abs(np.diff(path, order, axis=0)).max(axis=0) / step**order
            index = int((peaks / limits).argmax())
            if peaks[index] > limits[index] * (1 + _ROUNDING):
                joint = chain.joints[index]
                raise Refused(
                    f"{joint.name} would need {format_position(joint, peaks[index])}{unit}, "
                    f"over its {word} limit of {format_position(joint, limits[index])}{unit}"
                )
        self._zones.check_path(path[1:], start)
