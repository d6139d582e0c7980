"""Improves the path that a search has found: shortens it, and then rounds its corners.

A path is rows of joint positions with straight lines between them. Every change is kept only if the
checker finds it clear. Lengths are measured with each joint divided by its speed limit, so that a
shorter path is also a quicker one.
"""

import numpy as np

from limbcast_shared.collision.path_checker import PathChecker
from limbcast_shared.collision.surroundings import rows_at
from limbcast_shared.transforms import Array

_SHORTCUT_TRIES = 40
_LEAST_GAIN = 0.005  # A shortcut is checked only if it would save this share of the path's length.
# A rounded corner begins and ends at one of these shares of the lines beside it, the widest first.
_CORNER_SHARES = 0.5, 0.3, 0.15, 0.05
_CHECKED_CORNER_ROWS = 7  # A curve is checked as straight lines between this many of its points.
_CORNER_ROWS = 33
_CURVE_ROWS = 100  # A smooth curve is given as this many evenly spaced rows.


def shorten(path: Array, checker: PathChecker, speeds: Array, random: np.random.Generator) -> Array:
    """Give a shorter clear path between the same ends.

    Each try takes two random places on the path, and lets joints go straight from one to the other.
    Straightening only some of the joints often succeeds where straightening all does not (Geraerts
    and Overmars, "Creating high-quality paths for motion planning", 2007).

    Args:
        path: A clear path.
        checker: Tells which paths are clear.
        speeds: The joints' speed limits.
        random: Chooses the shortcuts.
    """
    path = _skip_waypoints(path, checker)
    # First each joint gets the chance to go straight along the whole path, the last joint first.
    for is_straight in np.eye(len(speeds), dtype=bool)[::-1]:
        path = _try_shortcut(path, np.array([0.0, 1.0]), is_straight, checker, speeds)
    for attempt in range(_SHORTCUT_TRIES):
        # Drawing from a wider range makes some shortcuts begin or end at the path's own ends.
        shares = np.sort(random.uniform(-0.15, 1.15, 2)).clip(0, 1)
        is_straight = random.random(len(speeds)) < (0.4 if attempt % 2 else 1.0)
        path = _try_shortcut(path, shares, is_straight, checker, speeds)
    return _skip_waypoints(path, checker)


def round_corners(path: Array, checker: PathChecker, speeds: Array) -> list[Array]:
    """Replace each corner of a clear path with the widest clear parabola.

    Returns:
        Smooth curves, as closely spaced rows. There is more than one if a corner has no room to be
        rounded, so that the arm has to stop there.
    """
    curves = [[path[0]]]
    for before, corner, after in zip(path, path[1:], path[2:], strict=False):
        for share in _CORNER_SHARES:
            ends = corner + share * (before - corner), corner + share * (after - corner)
            if checker.is_clear(_parabola(ends, corner, _CHECKED_CORNER_ROWS)):
                curves[-1] += list(_parabola(ends, corner, _CORNER_ROWS))
                break
        else:
            curves[-1].append(corner)
            curves.append([corner])
    curves[-1].append(path[-1])
    shares = np.linspace(0, 1, _CURVE_ROWS)
    return [rows_at(rows, _places(rows, shares, speeds)) for rows in map(np.array, curves)]


def _skip_waypoints(path: Array, checker: PathChecker) -> Array:
    """Go from each waypoint straight to the farthest one that it can see."""
    kept = [0]
    while (here := kept[-1]) < len(path) - 1:
        farthest_first = range(len(path) - 1, here + 1, -1)
        visible = (there for there in farthest_first if checker.is_clear(path[[here, there]]))
        kept.append(next(visible, here + 1))
    return path[kept]


def _try_shortcut(
    path: Array, shares: Array, is_straight: np.ndarray, checker: PathChecker, speeds: Array
) -> Array:
    """Let some joints go straight between two shares of a path, if that is shorter and clear."""
    first, last = _places(path, shares, speeds)
    waypoints = np.arange(len(path))
    between = waypoints[(waypoints > first) & (waypoints < last)]
    if not len(between):
        return path
    stretch = rows_at(path, np.array([first, *between, last]))
    distances = _distances(stretch, speeds)
    line = rows_at(stretch[[0, -1]], distances / max(distances[-1], 1e-12))
    shortcut = stretch[[0, -1]] if is_straight.all() else np.where(is_straight, line, stretch)
    gain = distances[-1] - _distances(shortcut, speeds)[-1]
    if gain <= _LEAST_GAIN * _distances(path, speeds)[-1] or not checker.is_clear(shortcut):
        return path
    return np.concatenate([path[waypoints < first], shortcut, path[waypoints > last]])


def _distances(path: Array, speeds: Array) -> Array:
    """Give the length of a path up to each of its rows."""
    return np.append(0, np.cumsum(np.linalg.norm(np.diff(path, axis=0) / speeds, axis=1)))


def _places(path: Array, shares: Array, speeds: Array) -> Array:
    """Convert shares of a path's length to the places that `rows_at` takes."""
    distances = _distances(path, speeds)
    return np.asarray(np.interp(shares * distances[-1], distances, range(len(path))))


def _parabola(ends: tuple[Array, Array], corner: Array, count: int) -> Array:
    """Give points of the quadratic Bézier curve that leaves each end toward the corner."""
    t = np.linspace(0, 1, count)[:, None]
    points: Array = (1 - t) ** 2 * ends[0] + 2 * t * (1 - t) * corner + t**2 * ends[1]
    return points
