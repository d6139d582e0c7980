"""RRT-Connect (Kuffner and LaValle, 2000): finds some clear path through joint space.

One tree of clear poses grows from the start, and one from the goals. In each round, one tree grows
toward a random pose, and the other then grows straight toward the new pose, as far as it can. The
search ends when the trees meet. Its path is a detour with many corners, which `path_smoothing`
improves.
"""

import math
from collections.abc import Iterator

import numpy as np

from limbcast_shared.collision.path_checker import PathChecker
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.transforms import Array

# Random poses keep this far (degrees or mm) from the limits, because a joint overshoots a little.
_LIMIT_MARGIN = 3
# A distance between two poses weighs each joint by how far it moves the arm. Even a joint that only
# rolls the tool gets this share of the largest weight.
_LEAST_WEIGHT = 0.15
# A step toward a random pose has a random length between these, in radians of the joint with the
# largest weight. Long steps cross open space quickly, and short ones lead out of tight spots.
_STEP_LENGTHS = 0.1, 1.5
# This share of the random poses lies near a pose of the tree, and not anywhere.
_LOCAL_SHARE = 0.3


class _Tree:
    """Clear poses, each with a clear line to its parent. The roots have no parent."""

    def __init__(self, roots: Array, weights: Array) -> None:
        self.poses, self._weights = roots, weights
        self._parents: list[int | None] = [None] * len(roots)

    def grow(self, checker: PathChecker, target: Array, max_step: float = math.inf) -> bool:
        """Grow from the nearest pose toward a target, and tell whether a pose was added."""
        distances = np.linalg.norm((self.poses - target) * self._weights, axis=1)
        parent = int(distances.argmin())
        nearest = self.poses[parent]
        if distances[parent] > max_step:
            target = nearest + (target - nearest) * max_step / distances[parent]
        reached = checker.advance(nearest, target)
        if np.array_equal(reached, nearest):
            return False
        self.poses = np.vstack([self.poses, reached])
        self._parents.append(parent)
        return True

    def newest_branch(self) -> Iterator[Array]:
        """Yield the poses from the newest one back to its root."""
        index: int | None = len(self.poses) - 1
        while index is not None:
            yield self.poses[index]
            index = self._parents[index]


def find_path(
    checker: PathChecker,
    chain: Chain,
    start: Array,
    goals: Array,
    random: np.random.Generator,
    max_effort: float,
) -> Array | None:
    """Search for a clear path from a start to any of some goals.

    Args:
        checker: Tells which lines are clear.
        chain: The arm, with its joints' limits.
        start: The joint positions at the start (rad or m).
        goals: Rows of joint positions, each of which is clear.
        random: The source of the random poses.
        max_effort: The search gives up once the checker's `effort` has reached this.

    Returns:
        Rows of joint positions with clear lines between them, or None if no path was found.
    """
    lower, upper = sampling_bounds(chain, np.vstack([start, goals]))
    weights = np.maximum(checker.levers / max(checker.levers.max(), 1e-9), _LEAST_WEIGHT)
    from_start, from_goals = _Tree(start[None], weights), _Tree(goals, weights)
    while checker.effort < max_effort:
        # The smaller tree is the one that is hemmed in, so it gets most of the rounds.
        trees = sorted([from_start, from_goals], key=lambda tree: len(tree.poses))
        growing, other = trees if random.random() < 0.8 else trees[::-1]
        step = math.exp(random.uniform(*np.log(_STEP_LENGTHS)))
        if random.random() < _LOCAL_SHARE:
            offset = random.normal(0, step, len(start)) / weights
            target = np.clip(random.choice(growing.poses) + offset, lower, upper)
        else:
            target = random.uniform(lower, upper)
        if not growing.grow(checker, target, step):
            continue
        newest = growing.poses[-1]
        if other.grow(checker, newest) and np.array_equal(other.poses[-1], newest):
            first_half = list(from_start.newest_branch())[::-1]
            return np.array([*first_half[:-1], *from_goals.newest_branch()])
    return None


def sampling_bounds(chain: Chain, ends: Array) -> tuple[Array, Array]:
    """Give the lowest and the highest joint positions that a search between some ends tries.

    A joint that can make several turns goes at most half a turn beyond the ends.
    """
    margin = np.minimum(_LIMIT_MARGIN * chain.units, (chain.upper - chain.lower) / 4)
    is_endless = (chain.upper - chain.lower > math.tau) & ~chain.is_prismatic
    beyond_ends = np.where(is_endless, math.pi, np.inf)
    return (
        np.maximum(chain.lower + margin, ends.min(axis=0) - beyond_ends),
        np.minimum(chain.upper - margin, ends.max(axis=0) + beyond_ends),
    )
