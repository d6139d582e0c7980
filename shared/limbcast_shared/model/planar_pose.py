"""Where a walker stands and which way it faces, seen from above."""

import cmath
from typing import NamedTuple


class PlanarPose(NamedTuple):
    """A place on the ground, and a direction.

    Attributes:
        x: The distance ahead of the origin (m).
        y: The distance to its left (m).
        heading: The turn to the left (rad). It counts on past a whole turn.
    """

    x: float = 0.0
    y: float = 0.0
    heading: float = 0.0


def pose_after(start: PlanarPose, move: PlanarPose) -> PlanarPose:
    """Give where a robot ends if it makes a move that is given as seen from its start."""
    place = complex(start.x, start.y) + complex(move.x, move.y) * cmath.exp(1j * start.heading)
    return PlanarPose(place.real, place.imag, start.heading + move.heading)


def move_between(start: PlanarPose, end: PlanarPose) -> PlanarPose:
    """Give the pose `end` as a robot at `start` sees it. This undoes `pose_after`."""
    shift = complex(end.x - start.x, end.y - start.y) * cmath.exp(-1j * start.heading)
    return PlanarPose(shift.real, shift.imag, end.heading - start.heading)
