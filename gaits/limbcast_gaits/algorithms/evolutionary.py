"""The CM-Bot's second gait, with long strokes in any direction that an evolutionary search finds.

A *stroke* is the way that a planted foot travels under the body, from touch-down to lift-off. A
*tripod* is every other leg around the body. A cycle is made like this:

1. `stride_search.py` finds each leg's longest stroke.
2. The strokes are shortened and drawn toward the stance, until the cycle passes the checks.
3. The cycle is a list of moves, such as lifting a tripod or making a stroke. Each move gets the
   time that the joints' speed limits and the body's balance need.

After M. Rick and C. Pieloth, HTWK Leipzig, 2010, who built the CM-Bot hexapod. Their gait does not
turn. Here each foot's stroke is searched in its own direction of travel, and bent around the centre
of the turn.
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

# The lift as a share of the body's height. The original lifts by 50 mm, which is half of the
# CM-Bot's height in its stance.
_LIFT_PER_HEIGHT = 0.5
# A foot goes this far outward for each unit that it rises, since a leg folds only so far.
_FLARE = 0.5
_STROKE_SHARES = np.linspace(0.9, 0.1, 17)  # These shares of the longest strokes are tried in turn.
# To walk more slowly than a stroke of this duration allows, the stroke is made shorter.
_LONGEST_STROKE_SECONDS = 4.0
_MAX_SPEED_RATIO = 0.85  # The share of its speed limit that a joint may use.
_SHORTEST_MOVE_SECONDS = 0.16
_BODY_ACCELERATION = 1.0  # m/s². The most that a stroke may accelerate the body.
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
            # The moves have no timing yet, so speeds are not checked. The extra clearance allows
            # for feet that come closer between these coarse samples.
            violation = find_violation(
                walker, samples, max_speed_ratio=math.inf, clearance=1.25 * CLEARANCE
            )
            if violation is None:
                return Cycle(_sample(moves, _steps_per_move(walker, samples, 2 * seconds)))
        raise Refused(str(violation))

    def _search_strokes(self, walker: Walker, velocity: Velocity) -> tuple[Array, float]:
        """Find each leg's longest stroke in its own direction of travel.

        Returns:
            The strokes' midpoints (m), shaped (legs, 3), and the time (s) for which the body can
            move at `velocity` before the first leg comes to the end of its stroke.
        """
        midpoints, seconds = to_planar(walker.stance), math.inf
        # The body's velocity at each foot, v + ω × r, with points in the plane written as x + iy.
        foot_velocities = complex(velocity.vx, velocity.vy) + 1j * velocity.turn * midpoints
        floor = float(walker.stance[0, 2])
        for index, (leg, travel) in enumerate(zip(legs_of(walker), foot_velocities, strict=True)):
            if abs(travel) > 1e-9:  # A foot at the centre of the turn makes no stroke.
                # Searches are cached by heading. Rounding it to whole degrees keeps a wavering
                # joystick from setting off search after search.
                heading = math.radians(round(math.degrees(np.angle(travel))))
                stroke = longest_stroke(walker, leg, heading, floor, self.seed)
                midpoints[index] = (stroke.start + stroke.end) / 2
                seconds = min(seconds, stroke.length / abs(travel))
        return from_planar(midpoints, floor), seconds


def _moves_of_cycle(
    walker: Walker, centres: Array, velocity: Velocity, seconds: float
) -> list[_FootMove]:
    """List the moves of one cycle: the original's seven stages, once for each tripod.

    Args:
        walker: The legs.
        centres: The midpoint of each leg's stroke (m), shaped (legs, 3).
        velocity: The body's velocity.
        seconds: A stroke carries the body as far as `velocity` does in this time.
    """
    lift = -_LIFT_PER_HEIGHT * walker.stance[0, 2]

    def move(
        tripod: Mask, along: tuple[float, float], lifted: Mask, height: tuple[float, float]
    ) -> _FootMove:
        """Make one move.

        Args:
            tripod: The legs that move along their strokes. The others wait at their strokes' ends.
            along: From where to where `tripod` moves: 0 is a stroke's start, and 1 is its end.
            lifted: The legs that are off the ground in this move.
            height: From what height to what height `lifted` moves, as shares of the full lift.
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
    # These ratios hold if each sample took one step. They scale inversely with a move's duration.
    ratios = speed_ratios(walker, joints_of(walker, samples)).max(axis=(1, 2))
    peak_ratios = ratios.reshape(-1, _SAMPLES_PER_MOVE).max(axis=1)
    # At a stroke's ends the body is near the edge of its support, and a jolt would tip it. A
    # smoothstep over the distance d in the time t accelerates by 6 d / t² at most.
    distances = np.abs(BodyPath(samples).ground.shifts).reshape(-1, _SAMPLES_PER_MOVE).sum(axis=1)
    seconds = np.maximum(np.sqrt(6 * distances / _BODY_ACCELERATION), _SHORTEST_MOVE_SECONDS)
    fewest_steps = np.ceil(
        np.maximum(peak_ratios * _SAMPLES_PER_MOVE / _MAX_SPEED_RATIO, seconds / STEP)
    )
    # Share out the rest of the period in proportion. Rounding the running total loses no step.
    spare_steps = max(period / STEP - fewest_steps.sum(), 0)
    extra_steps = np.diff(
        np.round(np.cumsum(fewest_steps) / fewest_steps.sum() * spare_steps), prepend=0
    )
    return [int(count) for count in fewest_steps + extra_steps]


def _sample(moves: list[_FootMove], counts: list[int]) -> Array:
    """Give the feet of all moves in a row, with `counts[i]` evenly spaced samples of move i."""
    parts = [move(np.arange(count) / count) for move, count in zip(moves, counts, strict=True)]
    return np.concatenate(parts)
