"""Moves on the spot: rising, sitting, leaning, and stepping back to the stance."""

import math
from collections.abc import Callable

import numpy as np

from limbcast_gaits.cycle import STEP, steps
from limbcast_gaits.feasibility import objection, speed_shares
from limbcast_gaits.stability import MIN_MARGIN, margins
from limbcast_gaits.walker import (
    Posture,
    Walker,
    belly_of,
    flat,
    joints_of,
    lifted,
    posture_of,
    raised,
)
from limbcast_shared.errors import Refused
from limbcast_shared.transforms import Array, smoothstep

BODY_SPEED = 0.07  # m/s, of the body over planted feet
_TILT_SPEED = math.radians(25)
_STEP_SECONDS = 0.36
_SPEED_SHARE = 0.5
_FLARE = 0.5
_PLAY = 0.0015  # Feet this close to the stance need no step: the gears have more play.
_IN_PLACE = 1e-6
_FOOT_ROOM = 0.003  # Sitting, the feet hover this far above the floor.


def glide(walker: Walker, start: Array, end: Array) -> Array:
    """All feet in a straight line. Like every move here, it includes both its ends."""
    distance = float(np.linalg.norm(end - start, axis=1).max())
    if distance < _IN_PLACE:
        return end[None]
    seconds = max(distance / BODY_SPEED, 0.2)
    return _paced(walker, seconds, lambda u: start + smoothstep(u)[:, None, None] * (end - start))


def lean(start: Array, end: Posture) -> Array:
    """Postures from one to another."""
    change = np.subtract(end, start)
    if not change.any():
        return start[None]
    seconds = max(math.hypot(*change[:3]) / BODY_SPEED, math.hypot(*change[3:]) / _TILT_SPEED, 0.2)
    postures: Array = start + smoothstep(np.linspace(0, 1, steps(seconds) + 1))[:, None] * change
    return postures


def sitting(walker: Walker) -> Array:
    """The stance, drawn up until the chassis lies on the floor or the legs fold no farther."""
    heights = np.linspace(walker.stance[0, 2], belly_of(walker) + _FOOT_ROOM, 50)
    poses = raised(flat(walker.stance), heights[:, None])
    pose: Array = poses[np.cumprod(walker.reaches(poses).all(axis=1)).sum() - 1]
    return pose


def to_stance(walker: Walker, feet: Array) -> Array:
    """From any way of standing on all feet back to the stance, without dragging one."""
    stance, cause = walker.stance, None
    if np.abs(flat(feet - stance)).max() < _PLAY:
        return glide(walker, feet, stance)
    singly = [[leg] for leg in np.argsort(-np.abs(flat(feet - stance)), kind="stable").tolist()]
    for groups in (walker.tripods, walker.tripods[::-1], singly):
        # Step at the stance's height if the feet can get there, else at the present one.
        for height in dict.fromkeys((stance[0, 2], feet[0, 2])):
            path = glide(walker, feet, raised(flat(feet), height))
            goal = raised(flat(stance), height)
            for group in groups:
                path, goal = _step(walker, path, goal, list(group))
            path = joined(path, glide(walker, path[-1], stance))
            cause = objection(walker, path, margin=0, clearance=0)
            if cause is None:
                return path
    raise Refused(f"the feet cannot step back to the stance: {cause}")


def joined(*paths: Array) -> Array:
    """Moves one after another, each starting where the last one ended."""
    return np.concatenate([paths[0], *(path[1:] for path in paths[1:])])


def _step(walker: Walker, path: Array, goal: Array, group: list[int]) -> tuple[Array, Array]:
    """Add a step of the group's feet to their goals, which shift along if the body must lean."""
    group = [leg for leg in group if np.linalg.norm(goal[leg] - path[-1, leg]) > _IN_PLACE]
    down = np.ones(len(goal), bool)
    down[group] = False
    if not group or not down.any():
        return path, goal
    feet = flat(path[-1]) - complex(*posture_of(walker)[:2])
    shifts = np.linspace(0, 1, 11) * -feet[down].mean()
    results = margins(feet + shifts[:, None], np.tile(down, (len(shifts), 1)))
    shift = raised(shifts[np.argmax(np.minimum(results, 2 * MIN_MARGIN))], 0)
    start, goal = path[-1] + shift, goal + shift

    def arc(progress: Array) -> Array:
        feet = start + ~down[:, None] * smoothstep(progress)[:, None, None] * (goal - start)
        heights = (
            ~down * walker.lift * np.sin(math.pi * progress[:, None]) * (progress < 1)[:, None]
        )
        return lifted(walker, feet, heights, _FLARE)

    return joined(path, glide(walker, path[-1], start), _paced(walker, _STEP_SECONDS, arc)), goal


def _paced(walker: Walker, seconds: float, shape: Callable[[Array], Array]) -> Array:
    """Sample a move over `seconds`, or over longer if a joint would turn too fast."""
    path = shape(np.linspace(0, 1, steps(seconds) + 1))
    haste = float(speed_shares(walker, joints_of(walker, path)).max()) / _SPEED_SHARE
    if haste > 1:  # Never true of NaN: a move out of reach is left for its check to name.
        path = shape(np.linspace(0, 1, math.ceil(seconds * haste / STEP) + 1))
    return path
