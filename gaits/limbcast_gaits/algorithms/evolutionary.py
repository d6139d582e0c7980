"""The CM-Bot's second gait, with long strokes in any direction that an evolutionary search finds.

After M. Rick and C. Pieloth, HTWK Leipzig, 2010. Theirs does not turn. Here each foot's stroke is
searched in its own direction of travel, and bent around the centre of the turn.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from limbcast_gaits.algorithms.stride_search import longest_stroke
from limbcast_gaits.body_path import BodyPath
from limbcast_gaits.cycle import STEP, Cycle
from limbcast_gaits.feasibility import CLEARANCE, find_violation, speed_ratios
from limbcast_gaits.walker import (
    Mask,
    Velocity,
    Walker,
    from_planar,
    joints_of,
    legs_of,
    lift_feet,
    to_planar,
)
from limbcast_shared.errors import Refused
from limbcast_shared.transforms import Array, smoothstep

_LIFT_PER_HEIGHT = 0.5  # The original lifts by 50 mm, which is half of the CM-Bot's stance.
_FLARE = 0.5  # A rising foot goes outward, since a leg folds only so far.
_STROKE_SHARES = np.linspace(0.9, 0.1, 17)  # These shares of the longest strokes are tried in turn.
_LONGEST_STROKE_SECONDS = 4.0  # For a slower walk than this gives, the stroke shrinks instead.
_MAX_SPEED_RATIO = 0.85
_SHORTEST_MOVE_SECONDS = 0.16
_BODY_ACCELERATION = 1.0  # m/s²
_SAMPLES_PER_MOVE = 24  # For checking a move before its timing is known.

_FootMove = Callable[[Array], Array]
"""Gives the feet (samples, legs, 3) for values of the move's progress, from 0 to 1."""


@dataclass(frozen=True)
class EvolutionaryGait:
    """A tripod gait in which the body moves only while one tripod makes its longest stroke.

    Attributes:
        seed: Makes the search repeatable.
    """

    seed: int = 0

    def __call__(self, walker: Walker, velocity: Velocity) -> Cycle:
        """Give the cycle for this velocity, or raise `Refused` if no stroke is feasible."""
        midpoints, longest_seconds = self._search_strokes(walker, velocity)
        # Draw the strokes in toward the stance until the legs can make them and keep apart.
        for share in _STROKE_SHARES:
            centres = walker.stance + share * (midpoints - walker.stance)
            seconds = min(share * longest_seconds, _LONGEST_STROKE_SECONDS)
            moves = _moves_of_cycle(walker, centres, velocity, seconds)
            samples = _sample(moves, [_SAMPLES_PER_MOVE] * len(moves))
            samples = np.concatenate([samples, samples[:1]])
            violation = find_violation(
                walker, samples, max_speed_ratio=math.inf, clearance=1.25 * CLEARANCE
            )
            if violation is None:
                return Cycle(_sample(moves, _steps_per_move(walker, samples, 2 * seconds)))
        raise Refused(str(violation))

    def _search_strokes(self, walker: Walker, velocity: Velocity) -> tuple[Array, float]:
        """Give the midpoints of the legs' longest strokes, and the seconds of the briefest."""
        midpoints, seconds = to_planar(walker.stance), math.inf
        foot_velocities = complex(velocity.vx, velocity.vy) + 1j * velocity.turn * midpoints
        floor = float(walker.stance[0, 2])
        for index, (leg, travel) in enumerate(zip(legs_of(walker), foot_velocities, strict=True)):
            if abs(travel) > 1e-9:
                # Whole degrees keep a wavering joystick from setting off search after search.
                heading = math.radians(round(math.degrees(np.angle(travel))))
                stroke = longest_stroke(walker, leg, heading, floor, self.seed)
                midpoints[index] = (stroke.start + stroke.end) / 2
                seconds = min(seconds, stroke.length / abs(travel))
        return from_planar(midpoints, floor), seconds


def _moves_of_cycle(
    walker: Walker, centres: Array, velocity: Velocity, seconds: float
) -> list[_FootMove]:
    """List the seven steps, once for each tripod. A stroke covers `seconds` of travel."""
    lift = -_LIFT_PER_HEIGHT * walker.stance[0, 2]

    def move(
        tripod: Mask, along: tuple[float, float], lifted: Mask, height: tuple[float, float]
    ) -> _FootMove:
        """Take `tripod` along its strokes (0 is the start), while the others wait at their ends.

        Meanwhile the feet in `lifted` go from one share of the full lift to another.
        """

        def feet_at(progress: Array) -> Array:
            eased = smoothstep(progress)[:, None]
            stroke_done = np.where(tripod, np.interp(eased, (0, 1), along), 1.0)
            feet = walker.carry(centres, velocity, (stroke_done - 0.5) * seconds)
            heights = np.where(lifted, lift * np.interp(eased, (0, 1), height), 0.0)
            return lift_feet(walker, feet, heights, _FLARE)

        return feet_at

    moves = []
    for indices in walker.tripods:
        tripod = np.isin(np.arange(len(centres)), indices)
        moves += [
            move(tripod, (1, 1), tripod, (0, 1)),  # 1. Lift the idle tripod.
            move(tripod, (1, 0), tripod, (1, 1)),  # 2. Carry it to its start points.
            move(tripod, (0, 0), tripod, (1, 0)),  # 3. Set all feet down.
            # 4. The tripods swap roles.
            move(tripod, (0, 0), ~tripod, (0, 1)),  # 5. Lift the idle tripod.
            move(tripod, (0, 1), ~tripod, (1, 1)),  # 6. The working tripod makes its stroke.
            move(tripod, (1, 1), ~tripod, (1, 0)),  # 7. Set all feet down.
        ]
    return moves


def _steps_per_move(walker: Walker, samples: Array, period: float) -> list[int]:
    """Give each move as few steps as joints and balance allow, stretched to fill the period (s)."""
    ratios = speed_ratios(walker, joints_of(walker, samples)).max(axis=(1, 2))
    peak_ratios = ratios.reshape(-1, _SAMPLES_PER_MOVE).max(axis=1)
    # At a stroke's ends the body is near the edge of its support, and a jolt would tip it. A
    # smoothstep over the distance d in the time t accelerates by 6 d / t² at most.
    distances = np.abs(BodyPath(samples).ground.shifts).reshape(-1, _SAMPLES_PER_MOVE).sum(axis=1)
    seconds = np.maximum(np.sqrt(6 * distances / _BODY_ACCELERATION), _SHORTEST_MOVE_SECONDS)
    fewest = np.ceil(np.maximum(peak_ratios * _SAMPLES_PER_MOVE / _MAX_SPEED_RATIO, seconds / STEP))
    spare = max(period / STEP - fewest.sum(), 0)
    extra = np.diff(np.round(np.cumsum(fewest) / fewest.sum() * spare), prepend=0)
    return [int(count) for count in fewest + extra]


def _sample(moves: list[_FootMove], counts: list[int]) -> Array:
    parts = [move(np.arange(count) / count) for move, count in zip(moves, counts, strict=True)]
    return np.concatenate(parts)
