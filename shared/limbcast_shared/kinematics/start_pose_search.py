"""Searches for good poses from which an arm can start to work. A pose is its joint positions.

`StartPoseSearch` finds where an arm should begin to track a path. It maximises the rating
ω = P · ω₂ by gradient ascent. P is the clearance from the joint limits, which is 0 at any limit.
ω₂ is the manipulability, which is 0 at a singularity. So a peak of ω lies far from both.
`pose_objectives` has the formulas.

`choose_home` is here too. It picks the home pose for an arm that is imported from a URDF file, by a
simpler rating that also keeps the arm above the table.

Joints are in radians, or in metres if they slide. Targets are in the limb's base frame.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.damped_least_squares import descend, random_seeds
from limbcast_shared.kinematics.pose_objectives import PoseObjectives, Rating
from limbcast_shared.kinematics.solver import IKSolver
from limbcast_shared.kinematics.target import EXACT, TYPED_POSITION_TOLERANCE, Target
from limbcast_shared.transforms import Array

_MAX_ITERATIONS = 80
# The ascent's step length (rad) at its start, and the length below which it ends.
_FIRST_STEP, _LAST_STEP = 0.2, 1e-3
_SEEDS = 6  # The random poses from which `best` also climbs.
_SADDLE_NUDGE = 0.05  # Radians by which each joint is pushed off a peak, in case it is a saddle.
_AS_GOOD = 0.999  # A peak with this share of another's height counts as equal to it.
# Among the poses at a target that are rated at least this share of the best, the nearest is
# preferred. The arm then does not swing round for a small gain.
_GOOD_ENOUGH = 0.5
_HOME_SAMPLES = 150  # The random poses among which `choose_home` picks.
_HOME_LIMIT_MARGIN = 0.15  # The share of each joint's range that a home keeps from either limit.
_REACH_PER_TIP_HEIGHT = 10  # At home, the tip should be the reach divided by this above the base.
_HOME_DISTANCE_WEIGHT = 0.01  # The merit that a home loses for each radian away from `rest`.


def choose_home(chain: Chain, rest: Sequence[float]) -> Array:
    """Choose a home pose that is bent and above the base. At zero, most arms are singular.

    Args:
        chain: The arm.
        rest: The joint positions to stay close to. The first joint stays exactly there, and the
            others within 90°.
    """
    margin = _HOME_LIMIT_MARGIN * (chain.upper - chain.lower)
    lower = np.maximum(chain.lower + margin, np.subtract(rest, np.pi / 2))
    upper = np.minimum(chain.upper - margin, np.add(rest, np.pi / 2))
    samples = np.random.default_rng(0).uniform(lower, upper, (_HOME_SAMPLES, len(rest)))
    samples[:, 0] = rest[0]

    def merit(joints: Array) -> float:
        """Rate a pose: 1 if it is above the base, plus its distance from a singularity.

        That distance is the Jacobian's smallest singular value, with lengths as shares of the
        reach. A small penalty favours poses near `rest`.
        """
        base, *heights = [pose[2, 3] for pose in chain.link_poses(joints)]
        is_clear = (
            min(heights) >= base - 1e-9
            and heights[-1] > base + chain.max_reach / _REACH_PER_TIP_HEIGHT
        )
        jacobian = chain.jacobian(joints) / np.repeat([chain.max_reach, 1], 3)[:, None]
        from_singularity = np.linalg.svd(jacobian, compute_uv=False)[-1]
        return float(
            (1 if is_clear else 0)
            + from_singularity
            - _HOME_DISTANCE_WEIGHT * np.abs(joints - rest).sum()
        )

    return np.asarray(max(samples, key=merit))


class StartPoseSearch:
    """Finds the peaks of ω for one arm, by gradient ascent."""

    def __init__(self, chain: Chain) -> None:
        self._chain, self._objectives, self._solver = chain, PoseObjectives(chain), IKSolver(chain)

    def rate(self, joints: Array) -> Rating:
        """Give ω at a pose, scaled so that its peak is about 1."""
        return self._objectives.rate("product", joints, self._chain.jacobian(joints))

    def best(self, near: Sequence[float]) -> Array:
        """Give the highest peak that is found. Of equal peaks, give the nearest to `near`.

        At a singularity, or when two joints are at their limits, the gradient of ω can be zero, and
        an ascent would not move. So the search also starts from random poses.
        """
        chain = self._chain
        here = np.clip(near, chain.lower, chain.upper)
        is_continuous = [joint.continuous for joint in chain.joints]
        # A continuous joint has no limits to keep away from, so it starts where it is.
        starts = [here, *np.where(is_continuous, here, random_seeds(chain, _SEEDS))]
        return self._ranked([self.climb(start) for start in starts], near, _AS_GOOD)[0]

    def reaching(self, target: Target, near: Sequence[float]) -> list[Array]:
        """Give good poses that reach a target, the best choice for an arm at `near` first.

        Raises:
            Unreachable: No pose reaches it.
        """
        # Only a target that a person has typed has an angle tolerance above `EXACT`. Its point is
        # then rounded too, and needs a tolerance as well.
        if target.angle_tolerance > EXACT:
            target = replace(target, position_tolerance=TYPED_POSITION_TOLERANCE)
        peaks = [self.climb(np.array(s.joints), target) for s in self._solver.solve(target, near)]
        return self._ranked(peaks, near, _GOOD_ENOUGH)

    def climb(self, joints: Array, target: Target | None = None) -> Array:
        """Go uphill from `joints` to a peak. With a target, the tip stays on it all the way."""
        chain, peak = self._chain, self._ascend(joints, target)
        # A symmetric pose can be a saddle, which the slope alone never leaves.
        nudged = self._constrained(np.where(chain.is_prismatic, peak, peak + _SADDLE_NUDGE), target)
        if nudged is None:
            return peak
        other = self._ascend(nudged, target)
        return other if _AS_GOOD * self.rate(other).value > self.rate(peak).value else peak

    def _ascend(self, joints: Array, target: Target | None) -> Array:
        """Follow the gradient of ω. The step grows after a gain, and is halved otherwise."""
        chain, step, rating = self._chain, _FIRST_STEP, self.rate(joints)
        for _ in range(_MAX_ITERATIONS):
            slope = rating.gradient
            # Project the gradient into the null space of the task's Jacobian, which holds the joint
            # motions that leave the tip on the target.
            if target is not None:
                poses = chain.link_poses(joints)
                task = target.task_jacobian(
                    chain.jacobian_from_poses(poses), poses[-1], chain.approach
                )
                slope = slope - np.linalg.pinv(task, 1e-8) @ task @ slope
            if step < _LAST_STEP or (steepness := np.linalg.norm(slope)) < 1e-8:
                break
            trial = self._constrained(joints + step / steepness * slope, target)
            if trial is not None and (trial_rating := self.rate(trial)).value > rating.value:
                joints, rating, step = trial, trial_rating, step * 1.2
            else:
                step /= 2
        return joints

    def _constrained(self, joints: Array, target: Target | None) -> Array | None:
        """Bring joints back within their limits and onto the target. None if that fails."""
        if target is None:
            return np.clip(joints, self._chain.lower, self._chain.upper)
        joints = descend(self._chain, target, joints)
        return joints if self._solver.reaches(joints, target) else None

    def _ranked(self, poses: list[Array], near: Sequence[float], share: float) -> list[Array]:
        """Sort by ω. Poses rated at least `share` of the best come first, nearest first."""
        enough = share * max(self.rate(joints).value for joints in poses)
        return sorted(
            poses,
            key=lambda joints: (
                -min(self.rate(joints).value, enough),
                self._solver.travel_time(near, joints.tolist()),
            ),
        )
