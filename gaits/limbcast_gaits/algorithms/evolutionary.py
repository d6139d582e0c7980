"""The CM-Bot's second gait: long strokes in any direction, found by an evolutionary search.

After M. Rick and C. Pieloth, HTWK Leipzig, 2010. Theirs does not turn; here each foot's stroke is
searched in its own direction of travel, and bent around the centre of the turn.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from limbcast_gaits.algorithms.stride_search import longest_stroke
from limbcast_gaits.body_path import Course
from limbcast_gaits.cycle import STEP, Cycle
from limbcast_gaits.feasibility import CLEARANCE, objection, speed_shares
from limbcast_gaits.walker import (
    Mask,
    Velocity,
    Walker,
    flat,
    joints_of,
    legs_of,
    lifted,
    raised,
)
from limbcast_shared.errors import Refused
from limbcast_shared.transforms import Array, smoothstep

_LIFT_PER_HEIGHT = 0.5  # The original lifts by 50 mm, which is half of the CM-Bot's stance.
_FLARE = 0.5  # A rising foot goes outward, since a leg folds only so far.
_SHORTENINGS = np.linspace(0.9, 0.1, 17)
_LONGEST_STEP_SECONDS = 4.0  # Slower than this, the stroke shrinks instead.
_SPEED_SHARE = 0.85
_BRISKEST = 0.16  # Seconds. No move is quicker, however short it is.
_ACCELERATION = 1.0  # m/s², of the body
_PROBES = 24

Move = Callable[[Array], Array]
"""From progress values between 0 and 1 to the feet at each."""


@dataclass(frozen=True)
class Evolutionary:
    seed: int = 0

    def __call__(self, walker: Walker, velocity: Velocity) -> Cycle:
        middles, seconds = self._search(walker, velocity)
        # Draw the strokes in toward the stance until the legs can make them and keep apart.
        cause = None
        for share in _SHORTENINGS:
            centres = walker.stance + share * (middles - walker.stance)
            step_seconds = min(share * seconds, _LONGEST_STEP_SECONDS)
            moves = _sequence(walker, centres, velocity, step_seconds)
            sketch = _sampled(moves, [_PROBES] * len(moves), closed=True)
            cause = objection(walker, sketch, speed_share=math.inf, clearance=1.25 * CLEARANCE)
            if cause is None:
                return Cycle(_sampled(moves, _timed(walker, sketch, 2 * step_seconds)))
        raise Refused(cause)

    def _search(self, walker: Walker, velocity: Velocity) -> tuple[Array, float]:
        """The midpoints of the legs' longest strokes, and how long the shortest one lasts."""
        middles, seconds = flat(walker.stance), math.inf
        travels = complex(velocity.vx, velocity.vy) + 1j * velocity.turn * middles
        floor = float(walker.stance[0, 2])
        for index, (leg, travel) in enumerate(zip(legs_of(walker), travels, strict=True)):
            if abs(travel) > 1e-9:
                # Whole degrees, so that a wavering joystick does not set off search after search.
                heading = math.radians(round(math.degrees(np.angle(travel))))
                stroke = longest_stroke(walker, leg, heading, floor, self.seed)
                middles[index] = (stroke.start + stroke.end) / 2
                seconds = min(seconds, stroke.length / abs(travel))
        return raised(middles, floor), seconds


def _sequence(walker: Walker, centres: Array, velocity: Velocity, seconds: float) -> list[Move]:
    """The seven steps, once for each tripod. A stroke covers `seconds` of the velocity."""
    lift = -_LIFT_PER_HEIGHT * walker.stance[0, 2]

    def move(front: Mask, along: tuple[float, float], idle: Mask, up: tuple[float, float]) -> Move:
        """`front` goes along its strokes (0 is the start), while the others wait at their ends."""

        def feet_at(progress: Array) -> Array:
            eased = smoothstep(progress)[:, None]
            done = np.where(front, np.interp(eased, (0, 1), along), 1.0)
            feet = walker.carry(centres, velocity, (done - 0.5) * seconds)
            return lifted(walker, feet, lift * idle * np.interp(eased, (0, 1), up), _FLARE)

        return feet_at

    moves = []
    for tripod in walker.tripods:
        first = np.isin(np.arange(len(centres)), tripod)
        moves += [
            move(first, (1, 1), first, (0, 1)),  # 1. Lift the idle tripod.
            move(first, (1, 0), first, (1, 1)),  # 2. Carry it to its start points.
            move(first, (0, 0), first, (1, 0)),  # 3. Set all feet down.
            # 4. The tripods swap roles.
            move(first, (0, 0), ~first, (0, 1)),  # 5. Lift the idle tripod.
            move(first, (0, 1), ~first, (1, 1)),  # 6. The working tripod makes its stroke.
            move(first, (1, 1), ~first, (1, 0)),  # 7. Set all feet down.
        ]
    return moves


def _timed(walker: Walker, sketch: Array, period: float) -> list[int]:
    """Steps for each move: as few as joints and balance allow, stretched to fill the period."""
    shares = speed_shares(walker, joints_of(walker, sketch)).max(axis=(1, 2))
    peaks = shares.reshape(-1, _PROBES).max(axis=1)
    # At a stroke's ends the body is near the edge of its support, and a jolt would tip it.
    travels = np.abs(Course(sketch).ground.shifts).reshape(-1, _PROBES).sum(axis=1)
    gentle = np.maximum(np.sqrt(6 * travels / _ACCELERATION), _BRISKEST)
    fewest = np.ceil(np.maximum(peaks * _PROBES / _SPEED_SHARE, gentle / STEP))
    spare = max(period / STEP - fewest.sum(), 0)
    extra = np.diff(np.round(np.cumsum(fewest) / fewest.sum() * spare), prepend=0)
    return [int(count) for count in fewest + extra]


def _sampled(moves: list[Move], counts: list[int], *, closed: bool = False) -> Array:
    parts = [move(np.arange(count) / count) for move, count in zip(moves, counts, strict=True)]
    return np.concatenate(parts + [parts[0][:1]] * closed)
