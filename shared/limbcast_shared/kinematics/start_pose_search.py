"""The search for the best pose to start from: the peak of ω = P · ω₂."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.damped_least_squares import descend, seeds
from limbcast_shared.kinematics.pose_objectives import PoseObjectives, Rating
from limbcast_shared.kinematics.solver import IKSolver
from limbcast_shared.kinematics.target import EXACT, TYPED_POSITION_TOLERANCE, Target
from limbcast_shared.transforms import Array

_STEPS = 80
_FIRST_STEP, _LAST_STEP = 0.2, 1e-3
_SEEDS = 6
_NUDGE = 0.05
_AS_GOOD = 0.999
_GOOD_ENOUGH = 0.5  # Of the best at a target. No arm swings round to gain less than that.


class StartPoseSearch:
    def __init__(self, chain: Chain) -> None:
        self._chain, self._objectives, self._solver = chain, PoseObjectives(chain), IKSolver(chain)

    def rate(self, joints: Array) -> Rating:
        return self._objectives.rate("product", joints, self._chain.jacobian(joints))

    def best(self, near: Sequence[float]) -> Array:
        """The highest peak that is found; of equal ones, the nearest.

        At a singularity or at two limits ω has no slope, so it also climbs from elsewhere.
        """
        chain = self._chain
        here = np.clip(near, chain.lower, chain.upper)
        endless = [joint.continuous for joint in chain.joints]
        starts = [here, *np.where(endless, here, seeds(chain, _SEEDS))]
        return self._ranked([self.climb(start) for start in starts], near, _AS_GOOD)[0]

    def reaching(self, target: Target, near: Sequence[float]) -> list[Array]:
        """Poses that meet a target in the base frame, the best choice first. Else `Unreachable`."""
        if target.angle_tolerance > EXACT:  # A person has typed it, so its point is rounded too.
            target = replace(target, position_tolerance=TYPED_POSITION_TOLERANCE)
        found = [np.array(solution.joints) for solution in self._solver.solve(target, near)]
        return self._ranked([self.climb(joints, target) for joints in found], near, _GOOD_ENOUGH)

    def climb(self, joints: Array, target: Target | None = None) -> Array:
        """Uphill from `joints`. With a target, only along the freedom that it leaves."""
        top = self._ascend(joints, target)
        # A symmetric pose can be a saddle, which the slope alone never leaves.
        aside = np.clip(
            top + _NUDGE * ~self._chain.is_prismatic, self._chain.lower, self._chain.upper
        )
        if target is not None:
            aside = descend(self._chain, target, aside)
            if not self._solver.reaches(aside, target):
                return top
        other = self._ascend(aside, target)
        return other if _AS_GOOD * self.rate(other).value > self.rate(top).value else top

    def _ascend(self, joints: Array, target: Target | None) -> Array:
        chain, step, rating = self._chain, _FIRST_STEP, self.rate(joints)
        for _ in range(_STEPS):
            slope = rating.gradient
            if target is not None:
                frames = chain.link_poses(joints)
                held = target.task_jacobian(
                    chain.jacobian_from_poses(frames), frames[-1], chain.approach
                )
                slope = slope - np.linalg.pinv(held, 1e-8) @ held @ slope
            if step < _LAST_STEP or (size := np.linalg.norm(slope)) < 1e-8:
                break
            trial = np.clip(joints + step / size * slope, chain.lower, chain.upper)
            if target is not None:
                trial = descend(chain, target, trial)
            better = self.rate(trial)
            if better.value > rating.value and (not target or self._solver.reaches(trial, target)):
                joints, rating, step = trial, better, step * 1.2
            else:
                step /= 2
        return joints

    def _ranked(self, poses: list[Array], near: Sequence[float], share: float) -> list[Array]:
        enough = share * max(self.rate(joints).value for joints in poses)
        return sorted(
            poses,
            key=lambda q: (
                -min(self.rate(q).value, enough),
                self._solver.travel_time(near, q.tolist()),
            ),
        )
