"""Inverse kinematics for any limb. Whatever found a solution, it is checked before it is given."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from limbcast_shared.errors import Unreachable, pick_name
from limbcast_shared.kinematics.best_fit import NEARLY, best_fit, nudged
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.closed_forms import SphericalWrist, form_of
from limbcast_shared.kinematics.damped_least_squares import descend, seeds
from limbcast_shared.kinematics.spherical_wrist_ik import ARM_WEIGHT, SphericalWristIK
from limbcast_shared.kinematics.target import EXACT, ROUNDING, Target
from limbcast_shared.kinematics.three_joint_ik import Solution
from limbcast_shared.transforms import Array

Cost = Callable[[Sequence[float], Sequence[float]], float]
"""Of going from the first joints to the second."""

NUMERIC = "numeric"
"""The branch of an arm that has no closed form."""
_SINGULAR = 1e-5
_SEEDS, _MORE_SEEDS = 6, 60
_FARTHEST = 1e6


class IKSolver:
    """Targets are in the limb's base frame."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.form = form_of(chain)
        self.branches = self.form.branches if self.form else (NUMERIC,)
        self.quick = SphericalWristIK.of(chain, self.form)
        self._length = chain.max_reach
        self.leg_form = self.form.turret if self.form and len(chain.joints) == 3 else None
        self.has_closed_form = self.form is not None
        self.has_spherical_wrist = isinstance(self.form, SphericalWrist)
        self.is_leg_shaped = self.leg_form is not None

    def solves_in_closed_form(self, target: Target) -> bool:
        """Tell whether a formula gives all solutions for targets of this kind."""
        return self.form is not None and self.form.decides(target)

    def nearest(self, point: Sequence[float], near: Sequence[float]) -> tuple[float, ...]:
        """The solution for a point that is nearest to `near`. For a leg it takes microseconds."""
        if (leg := self.leg_form) is None:
            return self.solve(Target(np.array(point)), near, cost=math.dist)[0].joints
        n1, n2, n3 = near
        return leg.beside(point, n1, n2, n3) or leg.solve(point, near)[0].joints

    def travel_time(self, start: Sequence[float], end: Sequence[float]) -> float:
        """The default cost: the seconds that the busiest joint needs at full speed."""
        return float((np.abs(np.subtract(end, start)) / self.chain.speed).max())

    def solve(
        self,
        target: Target,
        near: Sequence[float],
        *,
        branch: str | None = None,
        cost: Cost | None = None,
    ) -> list[Solution]:
        """The solutions within the limits, cheapest from `near` first. Else `Unreachable`.

        A closed form gives all of them. Where there is none, or the target leaves the arm free
        to move, a search gives a few.
        """
        wanted = branch and pick_name("branch", branch, self.branches)
        price = cost or self.travel_time
        is_point = target.rotation is None and target.approach is None
        if self.leg_form is not None and is_point and not (wanted or target.position_tolerance):
            solutions = self.leg_form.solve(target.point.tolist(), near)
            return sorted(solutions, key=lambda solution: price(near, solution.joints))
        _check_size(target)
        near, candidates = list(near), []
        found = [each for each in self._sure(target, near) if wanted in (None, each.branch)]
        closed = self.form is not None and self.form.decides(target)
        if self.form is not None and closed and not found:
            candidates = [c for c in self.form.candidates(target, near) if wanted in (None, c[0])]
            for name, angles in candidates:
                for joints in self._windings(angles, near):
                    if (checked := self._checked(joints, target)) is not None:
                        found.append(Solution(checked, name))
        on_edge = False
        if closed and target.position_tolerance:
            nearby = self._nearby_candidates(target, near)
            found += self._fits(target, near, nearby, wanted, found)
            on_edge = bool(nearby) and not candidates  # Of the reach, which is a singularity too.
        doubtful = not found and (on_edge or any(self._singular(q, target) for _, q in candidates))
        if not closed or doubtful:
            found = self._search(target, near, wanted)
        if not found:
            cause = self._why_not(target, near, [q for _, q in candidates], closed=closed)
            raise Unreachable(f"{cause} (on branch {wanted})" if wanted else cause)
        distinct: list[Solution] = []
        for solution in found:
            if all(math.dist(solution.joints, other.joints) > ROUNDING for other in distinct):
                distinct.append(solution)
        return sorted(distinct, key=lambda s: (price(near, s.joints), math.dist(near, s.joints)))

    def follow(self, target: Target, near: Sequence[float]) -> tuple[float, ...]:
        """The solution that continues from `near`: it never escapes a limit by another branch."""
        if self.quick is not None and (beside := self.quick.beside(target, near)) is not None:
            return beside
        _check_size(target)
        near = list(near)
        closed = self.form is not None and self.form.decides(target)
        if self.form is not None and closed:
            options = [self._wound(q, near) for _, q in self.form.candidates(target, near)]
            # A wrist may have to swing far, and that is no reason to turn the elbow over.
            options.sort(key=lambda q: ARM_WEIGHT * math.dist(q[:3], near[:3]) + math.dist(q, near))
            del options[1:]
        else:
            options = [descend(self.chain, target, near).tolist()]
        for joints in options:
            if (checked := self._checked(joints, target)) is not None:
                return checked
            if cause := self.chain.limit_violation(joints):
                raise Unreachable(cause)
        if not closed:
            options = [descend(self.chain, target, near, limited=False).tolist()]
        raise Unreachable(self._why_not(target, near, options, closed=closed, thorough=False))

    def branch_of(self, joints: Sequence[float]) -> str:
        return self.form.branch_of(joints) if self.form else NUMERIC

    def pose_errors(self, joints: Sequence[float] | Array, target: Target) -> tuple[float, float]:
        """The distance and the angle between the tip and the target."""
        error = target.error(self.chain.tip_pose(joints), self.chain.approach).tolist()
        return math.hypot(*error[:3]), math.hypot(*error[3:])

    def reaches(self, joints: Sequence[float] | Array, target: Target) -> bool:
        distance, angle = self.pose_errors(joints, target)
        # A wrist that uses the slack swings the tip with it.
        swing = angle * self._length if target.angle_tolerance > EXACT and len(joints) > 5 else 0
        return distance <= EXACT / 2 + swing and angle <= target.angle_tolerance / 2

    def _sure(self, target: Target, near: Sequence[float]) -> Iterator[Solution]:
        """All solutions, if the quick form has no doubt about them; else none."""
        if self.quick is None or target.rotation is None:
            return
        (rows,), (doubtful,) = self.quick.every(
            target.point[None], target.rotation[None], target.angle_tolerance
        )
        for name, angles in zip(self.branches, rows.tolist(), strict=True):
            if not doubtful and not math.isnan(angles[0]):
                for joints in self._windings(angles, near):
                    inside = self.chain.limit_excess(joints).max() <= 0
                    if checked := tuple(joints) if inside else self._checked(joints, target):
                        yield Solution(checked, name)

    def _checked(self, joints: Sequence[float], target: Target) -> tuple[float, ...] | None:
        """The joints, freed of rounding errors, if they are a solution."""
        if self.chain.limit_excess(joints).max() > ROUNDING:
            return None
        inside = np.clip(joints, self.chain.lower, self.chain.upper)
        if not self.reaches(inside, target):
            if max(self.pose_errors(inside, target)) > 10 * ROUNDING:
                return None
            inside = descend(self.chain, target, inside)
            if not self.reaches(inside, target):
                return None
        return tuple(inside.tolist())

    def _nearby_candidates(self, target: Target, near: list[float]) -> list[Sequence[float]]:
        """The closed form's joints for the target, and for one beside it if that has more."""
        assert self.form is not None
        candidates = list(self.form.candidates(target, near))
        if len(candidates) < len(self.branches):  # The others may be just out of reach.
            around = [list(self.form.candidates(shifted, near)) for shifted in nudged(target)]
            most = max(around, key=len)
            if len(most) > len(candidates):
                candidates += most
        return [angles for _, angles in candidates]

    def _fits(
        self,
        target: Target,
        near: list[float],
        candidates: list[Sequence[float]],
        branch: str | None,
        exact: list[Solution],
    ) -> list[Solution]:
        """The solutions that only the rounding of the target has kept out of `exact`."""
        found = list(exact)

        def is_new(joints: Sequence[float]) -> bool:
            return all(math.dist(joints, other.joints) > NEARLY for other in found)

        for angles in candidates:
            for seed in filter(is_new, self._windings(angles, near, NEARLY)):
                joints = best_fit(self.chain, target, seed)
                if joints and is_new(joints) and branch in (None, name := self.branch_of(joints)):
                    found.append(Solution(joints, name))
        return found[len(exact) :]

    def _wound(self, angles: Sequence[float], near: Sequence[float]) -> list[float]:
        return [
            angle if joint.prismatic else close + math.remainder(angle - close, math.tau)
            for joint, angle, close in zip(self.chain.joints, angles, near, strict=True)
        ]

    def _windings(
        self, angles: Sequence[float], near: Sequence[float], margin: float = ROUNDING
    ) -> Iterator[list[float]]:
        """Each joint at every whole turn within its limits; the nearest if it has two or more."""
        choices = []
        for joint, angle, close in zip(
            self.chain.joints, self._wound(angles, near), near, strict=True
        ):
            turns = [angle + k * math.tau for k in ((0,) if joint.prismatic else (0, -1, 1, -2, 2))]
            inside = [a for a in turns if joint.lower - margin <= a <= joint.upper + margin]
            inside.sort(key=lambda value: abs(value - close))
            choices.append(inside[:1] if joint.upper - joint.lower > 1.99 * math.tau else inside)
        return map(list, product(*choices))

    def _singular(self, joints: Sequence[float], target: Target) -> bool:
        """Whether the joints are so near a singularity that rounding may have thrown them off."""
        jacobian = self.chain.jacobian(joints)
        # In a short arm it is the first three joints that lose their hold on the point.
        rows = jacobian if len(joints) == 6 else jacobian[:3]
        threshold = _SINGULAR + target.position_tolerance / NEARLY
        return bool(np.linalg.svd(rows, compute_uv=False)[-1] < threshold)

    def _search(self, target: Target, near: list[float], branch: str | None) -> list[Solution]:
        found: list[Solution] = []
        if np.linalg.norm(target.point) > self._length + EXACT + target.position_tolerance:
            return found
        for index, seed in enumerate([near, *seeds(self.chain, _MORE_SEEDS)]):
            if found and index > _SEEDS:
                break
            joints = self._descended(target, seed, near, limited=True)
            # A descent along the limits can get stuck before a pose in a corner of them.
            if joints is None and target.position_tolerance and index > _SEEDS:
                joints = self._descended(target, seed, near, limited=False)
            if joints is not None and branch in (None, name := self.branch_of(joints)):
                found.append(Solution(joints, name))
        return found

    def _descended(
        self, target: Target, seed: Sequence[float] | Array, near: list[float], *, limited: bool
    ) -> tuple[float, ...] | None:
        """The solution within the limits to which a descent from `seed` leads, if there is one."""
        reached = descend(self.chain, target, seed, limited=limited).tolist()
        wound = next(self._windings(reached, near, ROUNDING if limited else NEARLY), reached)
        return self._checked(wound, target) or best_fit(self.chain, target, wound)

    def _why_not(
        self,
        target: Target,
        near: list[float],
        tried: Sequence[Sequence[float]],
        *,
        closed: bool,
        thorough: bool = True,
    ) -> str:
        chain = self.chain
        if closed and not tried and self.form and (cause := self.form.why_none(target, near)):
            return cause
        starts = [near, *seeds(chain, _SEEDS if thorough else 0)]
        if not closed and thorough:
            tried = [descend(chain, target, seed, limited=False).tolist() for seed in starts]
        middle = ((chain.lower + chain.upper) / 2).tolist()
        loose = replace(target, angle_tolerance=max(target.angle_tolerance, ROUNDING))
        if hits := [self._wound(q, middle) for q in tried if self.reaches(q, loose)]:
            best = min(hits, key=lambda joints: chain.limit_excess(joints).max())
            return (
                chain.limit_violation(best) or "found no solution, though others reach the target"
            )
        point = Target(target.point)
        placed = [descend(chain, point, seed, limited=False) for seed in starts]
        if (gap := min(self.pose_errors(joints, point)[0] for joints in placed)) > ROUNDING:
            return f"out of reach: the tip stays {_rounded(gap * 1000):g} mm from the point"
        # Searching for both splits the miss between them, so the point is then met once more.
        tried = tried or [descend(chain, target, q, limited=False).tolist() for q in placed]
        placed += [descend(chain, point, joints, limited=False) for joints in tried]
        misses = [self.pose_errors(joints, target) for joints in placed]
        angle = min(angle for distance, angle in misses if distance <= ROUNDING)
        return (
            "orientation: the arm reaches the point, but misses the orientation by "
            f"{math.degrees(angle):.3g}°"
        )


def _check_size(target: Target) -> None:
    if not np.abs(target.point).max() < _FARTHEST:
        raise Unreachable("out of reach: the point is kilometres away, or is no number")


def _rounded(value: float) -> float:
    """To the three digits that a search can vouch for."""
    return float(f"{value:.3g}")
