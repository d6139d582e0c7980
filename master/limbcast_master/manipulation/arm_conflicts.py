"""Finds where two arms' trajectories would collide, and how long one must wait for the other.

Each trajectory is sampled into a `SweptVolume`. An `Encounter` tabulates the gap between every
sample of one arm and every sample of the other, whatever their times. If some pairs are too close,
the new move is delayed until the other arm will have passed all those places. Paths are never
changed.

Time is counted in the master's steps of 20 ms. This module keeps no state, so it can run in the
planning worker's process.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from limbcast_gaits.cycle import STEP
from limbcast_shared.collision.limb_shape import shape_of
from limbcast_shared.collision.shapes import CLEARANCE, GAP_TOLERANCE
from limbcast_shared.collision.swept_volume import HeldObject, SweptVolume
from limbcast_shared.devices.registry import family_of
from limbcast_shared.errors import Refused
from limbcast_shared.model.robot import Limb
from limbcast_shared.protocol.messages import LINK_TIMEOUT
from limbcast_shared.transforms import Array

ARM_CLEARANCE = 2 * CLEARANCE
"""The gap (m) that two arms keep from each other."""
# Extra steps of waiting, because the master may take this long to notice that the arm ahead has
# failed.
_HEADWAY_STEPS = round(LINK_TIMEOUT / STEP)
_WORKSPACE_MARGIN = 0.15  # Metres around a workspace, for fingers and for joints that trail.


def lag_steps(limb: Limb) -> int:
    """Give the number of steps by which an arm's joints may trail their goals."""
    return round(family_of(limb).lag / STEP)


@dataclass(frozen=True, eq=False)
class Reservation:
    """The space that an arm claims over time, and that other arms must keep clear of.

    Attributes:
        joints: A row of joint positions for each step from `start_step` on. The arm then stays at
            the last row. None means that the arm could be anywhere in its workspace.
        held: What its tool holds.
        target_object: The name of an object that it may touch.
        start_step: The step of the first row of `joints`.
    """

    limb: Limb
    joints: Array | None
    held: HeldObject | None = None
    target_object: str | None = None
    start_step: int = 0

    def volume(self) -> SweptVolume:
        """Give the space that the arm sweeps. Its joints must be known."""
        assert self.joints is not None
        lag = lag_steps(self.limb)
        return SweptVolume(self.limb, self.joints, self.held, self.target_object, lag)


class Encounter:
    """How close each moment of one arm's trajectory is to each moment of another's.

    Arms that are too close already may move, as long as they come no closer.

    Args:
        own: The arm whose move is being planned.
        other: The arm that it must avoid.
        clearance: The gap (m) that the two are to keep.

    Attributes:
        paths_cross: Whether the paths come within the clearance anywhere, so that timing matters.
    """

    def __init__(
        self, own: SweptVolume, other: SweptVolume, clearance: float = ARM_CLEARANCE
    ) -> None:
        self._own, self._other, self._clearance = own, other, clearance
        # The gaps (m) have a row for each own sample, and a column for each of the other arm's.
        self._gaps = own.gaps_to(other, clearance)
        # If the own start is already too close to the other arm's end, that gap is accepted.
        self._too_close = self._gaps < min(clearance, self._gaps[0, -1]) - GAP_TOLERANCE
        self.paths_cross = bool((self._gaps < clearance).any())

    def collision_at_rest(self) -> str | None:
        """Describe a collision with the other arm in its final pose, or give None."""
        is_last = self._other.steps == self._other.steps[-1]
        return self._describe_closest(self._too_close & is_last)

    def collision_if_started_together(self) -> str | None:
        """Describe the collision if both arms start at the same step, or give None."""
        least, most = self._step_differences()
        lag = max(self._own.lag_steps, self._other.lag_steps)
        too_close = self._gaps < min(self._clearance, self._gaps[0, 0]) - GAP_TOLERANCE
        # Only pairs of samples that can be simultaneous count, allowing for the joints' lag.
        return self._describe_closest(too_close & (least <= lag) & (most >= -lag))

    def required_head_start(self, braking_steps: int) -> int | None:
        """Give by how many steps the other arm must start earlier, so as to be gone in time.

        Args:
            braking_steps: How long the own arm takes to brake, if the other one fails.

        Returns:
            None if the two never come too close.
        """
        if not self._too_close.any():
            return None
        _, most = self._step_differences()
        # Braking evenly covers as much path as half its time at full speed would.
        margin_steps = self._other.lag_steps + _HEADWAY_STEPS + braking_steps // 2
        return int(most[self._too_close].max()) + margin_steps

    def _step_differences(self) -> tuple[Array, Array]:
        """For each pair of samples, give the least and the most of (other's step − own step).

        A sample stands for all steps from the sample before it to the one after.
        """
        own, other = (np.pad(v.steps, 1, "edge").astype(float) for v in (self._own, self._other))
        return other[:-2] - own[2:, None], other[2:] - own[:-2, None]

    def _describe_closest(self, pairs: np.ndarray) -> str | None:
        """Name the parts that collide at the closest of the sample pairs in the mask `pairs`."""
        if not pairs.any():
            return None
        own, other = np.unravel_index(np.where(pairs, self._gaps, np.inf).argmin(), pairs.shape)
        return self._own.describe_contact(int(own), self._other, int(other))


def can_meet(one: Reservation, other: Reservation) -> bool:
    """Tell whether two arms and their loads can get near each other at all."""
    loads = [each.held for each in (one, other) if each.held]
    # An upper bound (m) on how far the held objects stick out beyond the tips.
    overhang = sum(np.abs(load.offsets).sum(axis=1).max() + load.radius for load in loads)
    return workspaces_overlap(one.limb, other.limb, overhang + _WORKSPACE_MARGIN)


def workspaces_overlap(one: Limb, other: Limb, margin: float = 0.0) -> bool:
    """Tell whether the workspaces of two arms come within `margin` (m) of each other."""
    first, second = shape_of(one), shape_of(other)
    distance = math.dist(first.workspace_centre, second.workspace_centre)
    return bool(distance < first.workspace_radius + second.workspace_radius + margin)


def earliest_start(
    planned: Sequence[Reservation], others: Sequence[Reservation], braking_steps: int
) -> int:
    """Give the first step at which some trajectories can all start.

    Args:
        planned: The trajectories that are to start together.
        others: What the other arms have reserved.
        braking_steps: How long braking along the planned trajectories takes.

    Raises:
        Refused: Arms would collide, and waiting does not help.
    """
    volumes, step = [reservation.volume() for reservation in planned], 0
    for one, another in combinations(volumes, 2):
        if cause := Encounter(one, another).collision_if_started_together():
            raise Refused(f"{cause}: move one after the other", limb=one.limb.name)
    for other in others:
        for volume in volumes:
            if other.joints is None:
                _check_out_of_reach(volume, other.limb)
                continue
            encounter = Encounter(volume, other.volume())
            if cause := encounter.collision_at_rest():
                raise Refused(f"{cause}: move {other.limb.name} away first", limb=volume.limb.name)
            if (head_start := encounter.required_head_start(braking_steps)) is not None:
                step = max(step, other.start_step + head_start)
    return step


def _check_out_of_reach(volume: SweptVolume, other: Limb) -> None:
    """Refuse to go deeper into the workspace of an arm that might be anywhere in it."""
    shape = shape_of(other)
    distances = np.linalg.norm(volume.centres - shape.workspace_centre, axis=-1) - volume.radii
    # An arm that starts inside that workspace may move, as long as it goes no deeper.
    required = min(shape.workspace_radius + ARM_CLEARANCE, distances[0].min() - GAP_TOLERANCE)
    if distances.min() < required:
        raise Refused(
            f"{volume.limb.name} would be within reach of {other.name}, whose way is not known: "
            f"start or calibrate {other.name}, or end its tracking",
            limb=volume.limb.name,
        )
