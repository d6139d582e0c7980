"""The pieces of a walker's moves on the spot: shifting, tilting, and stepping back to the stance.

The *stance* is where the feet stand at rest. A *path* here has the feet (m) at each step of 20 ms,
shaped (steps, legs, 3), and includes both its ends. Feet are in the walking frame, whose origin is
the centre of the level body. So moving all feet one way moves the body the other way.
"""

import math
from collections.abc import Callable

import numpy as np

from limbcast_gaits.cycle import STEP, step_count
from limbcast_gaits.feasibility import find_violation, speed_ratios
from limbcast_gaits.stability import MIN_MARGIN, stability_margins
from limbcast_gaits.walker import (
    Posture,
    Walker,
    belly_height,
    centre_of_mass,
    from_planar,
    joints_of,
    lift_feet,
    to_planar,
)
from limbcast_shared.errors import Refused
from limbcast_shared.transforms import Array, smoothstep

BODY_SPEED = 0.07
"""The mean speed (m/s) at which the body moves over planted feet."""
_TILT_SPEED = math.radians(25)  # Per second.
_SHORTEST_MOVE_SECONDS = 0.2
_SWING_SECONDS = 0.36  # The least time that a stepping foot is in the air.
_MAX_SPEED_RATIO = 0.5  # The share of its speed limit that a joint uses on the spot.
_FLARE = 0.5  # How far a foot goes outward for each unit that it rises.
_BACKLASH = 0.0015  # Metres. Feet this close to the stance need no step: the gears have more play.
_SAME_PLACE = 1e-6  # Metres. Points closer than this count as one.
_SITTING_CLEARANCE = 0.003  # Metres by which the feet hover above the floor when the robot sits.


def straight_path(walker: Walker, start: Array, end: Array) -> Array:
    """Give the path that moves all feet (legs, 3) in straight lines from `start` to `end`."""
    distance = float(np.linalg.norm(end - start, axis=1).max())
    if distance < _SAME_PLACE:
        return end[None]
    return _sample_within_speed(
        walker,
        max(distance / BODY_SPEED, _SHORTEST_MOVE_SECONDS),
        lambda progress: start + smoothstep(progress)[:, None, None] * (end - start),
    )


def posture_path(start: Array, end: Posture) -> Array:
    """Give the postures (steps, 6) that take the body smoothly from one posture to another."""
    change = np.subtract(end, start)
    if not change.any():
        return start[None]
    shift, tilt = math.hypot(*change[:3]), math.hypot(*change[3:])
    count = step_count(max(shift / BODY_SPEED, tilt / _TILT_SPEED, _SHORTEST_MOVE_SECONDS))
    postures: Array = start + smoothstep(np.linspace(0, 1, count + 1))[:, None] * change
    return postures


def sitting_feet(walker: Walker) -> Array:
    """Give the stance, drawn up until the chassis lies on the floor or the legs fold no farther."""
    heights = np.linspace(walker.stance[0, 2], belly_height(walker) + _SITTING_CLEARANCE, 50)
    poses = from_planar(to_planar(walker.stance), heights[:, None])
    # Count the heights, from the stance up, until the first that some leg cannot reach.
    reachable_count = np.cumprod(walker.reaches(poses).all(axis=1)).sum()
    feet: Array = poses[reachable_count - 1]
    return feet


def path_to_stance(walker: Walker, feet: Array) -> Array:
    """Give a path from any way of standing on all feet back to the stance, which drags no foot.

    Raises:
        Refused: No order of steps is feasible.
    """
    stance, violation = walker.stance, None
    offsets = np.abs(to_planar(feet - stance))
    if offsets.max() < _BACKLASH:
        return straight_path(walker, feet, stance)
    # Try the quickest order first: a tripod at a time, either one first. The last resort is one leg
    # at a time, beginning with the foot that is farthest from its place.
    one_by_one = [[leg] for leg in np.argsort(-offsets, kind="stable").tolist()]
    for groups in (walker.tripods, walker.tripods[::-1], one_by_one):
        # Step at the stance's height if the feet can get there, and else at the present one.
        for height in dict.fromkeys((stance[0, 2], feet[0, 2])):
            path = straight_path(walker, feet, from_planar(to_planar(feet), height))
            goal = from_planar(to_planar(stance), height)
            for group in groups:
                path, goal = _append_swing(walker, path, goal, list(group))
            path = join_paths(path, straight_path(walker, path[-1], stance))
            # The feet may start with less margin and clearance than a gait needs, so none is asked.
            violation = find_violation(walker, path, margin=0, clearance=0)
            if violation is None:
                return path
    raise Refused(f"the feet cannot step back to the stance: {violation}")


def join_paths(*paths: Array) -> Array:
    """Put paths one after another. Each must start where the one before it ends."""
    return np.concatenate([paths[0], *(path[1:] for path in paths[1:])])


def _append_swing(
    walker: Walker, path: Array, goal: Array, group: list[int]
) -> tuple[Array, Array]:
    """Swing a group of legs to their goals, after shifting the body over the others if need be.

    Returns:
        The longer path, and the goals of all feet, which shift along with the body.
    """
    group = [leg for leg in group if np.linalg.norm(goal[leg] - path[-1, leg]) > _SAME_PLACE]
    down = np.ones(len(goal), bool)
    down[group] = False
    if not group or not down.any():
        return path, goal
    # Shift the body toward the middle of the supporting feet, as little as makes it stable.
    points = to_planar(path[-1] - centre_of_mass(walker))
    shifts = np.linspace(0, 1, 11) * -points[down].mean()
    margins = stability_margins(points + shifts[:, None], np.tile(down, (len(shifts), 1)))
    # `argmax` takes the first of equals: the least shift with an ample margin, or else the best
    # one.
    shift = from_planar(shifts[np.argmax(np.minimum(margins, 2 * MIN_MARGIN))], 0)
    start, goal = path[-1] + shift, goal + shift
    travel = np.where(down[:, None], 0.0, goal - start)

    def feet_at(progress: Array) -> Array:
        feet = start + smoothstep(progress)[:, None, None] * travel
        is_in_air = ~down & (progress < 1)[:, None]
        heights = np.where(is_in_air, walker.lift * np.sin(math.pi * progress[:, None]), 0.0)
        return lift_feet(walker, feet, heights, _FLARE)

    swing = _sample_within_speed(walker, _SWING_SECONDS, feet_at)
    return join_paths(path, straight_path(walker, path[-1], start), swing), goal


def _sample_within_speed(
    walker: Walker, seconds: float, feet_at: Callable[[Array], Array]
) -> Array:
    """Sample a move over `seconds`, or over longer if a joint would turn too fast."""
    path = feet_at(np.linspace(0, 1, step_count(seconds) + 1))
    overspeed = float(speed_ratios(walker, joints_of(walker, path)).max()) / _MAX_SPEED_RATIO
    if overspeed > 1:  # A foot out of reach gives NaN, which is left for `find_violation`.
        path = feet_at(np.linspace(0, 1, math.ceil(seconds * overspeed / STEP) + 1))
    return path
