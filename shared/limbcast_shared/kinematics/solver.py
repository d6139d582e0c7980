"""Inverse kinematics for any leg or arm, behind one interface.

`IKSolver` uses a closed form if the chain's geometry has one, and a numeric search if not. Around
these it does what all methods have in common: it keeps the joints' limits, checks solutions by
forward kinematics, ranks them, and explains why a target cannot be reached. Its terms are:

- A branch is one of the configurations that reach the same target, such as elbow above or below.
- `near` is the joint positions to stay close to, usually the present ones.
- A candidate is what a closed form gives, before the limits are checked.
- A seed is the first guess of a numeric search.
- A typed target was entered by a person. Its numbers are rounded, so it has tolerances, and may lie
  just outside the reach although the pose that was meant is inside.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np

from limbcast_shared.errors import Unreachable, pick_name
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.closed_form_ik import (
    ClosedForm,
    SphericalWristForm,
    find_closed_form,
)
from limbcast_shared.kinematics.damped_least_squares import (
    TYPED_JOINT_ROUNDING,
    best_fit,
    descend,
    pose_errors,
    random_seeds,
)
from limbcast_shared.kinematics.long_leg_ik import LongLegIK
from limbcast_shared.kinematics.spherical_wrist_ik import SphericalWristIK, continuation_cost
from limbcast_shared.kinematics.target import EXACT, JOINT_ROUNDING, Solution, Target
from limbcast_shared.kinematics.three_joint_ik import BRANCHES, ThreeJointIK
from limbcast_shared.transforms import Array

Cost = Callable[[Sequence[float], Sequence[float]], float]
"""Rates the move from one set of joints to another. Less is better."""

NUMERIC = "numeric"
"""The only branch of an arm that has no closed form."""

_SINGULAR_VALUE = 1e-5  # A Jacobian with a smaller singular value counts as singular.
_USUAL_SEEDS = 6  # The random seeds that every search tries.
_MAX_SEEDS = 60  # A search goes on up to this many seeds for as long as it has found nothing.
_MAX_COORDINATE = 1e6  # Metres. A target beyond this is refused before any arithmetic.
# Shifts along the axes and diagonals, in multiples of the position tolerance. They bring a typed
# target that lies on an edge of the reach to the inside. They are ten times the tolerance, because
# rounded angles move the wrist by more than the rounded point does. The diagonals serve where two
# edges meet, as when a PUMA 560 arm is stretched straight up.
_NUDGES = 10 * np.array([*np.eye(3), *-np.eye(3), *product((1, -1), repeat=3)])


class IKSolver:
    """Finds the joints with which one limb reaches a target.

    Targets and points are in the limb's base frame, in metres. Joints are in radians, or in metres
    if they slide.

    Attributes:
        chain: The limb.
        branches: The names of its configurations, such as "facing-above".
        has_closed_form: Whether a formula solves it, at least for a whole pose.
        has_spherical_wrist: Whether it has six joints, whose last three axes meet in a point.
        form, leg_ik, wrist_ik: The limb's closed form, and the fast versions of it for a leg and
            for a spherical wrist. Each is None if it does not fit. They are for this package only.
    """

    def __init__(self, chain: Chain, *, explain_failures: bool = True) -> None:
        """Choose the methods that fit a chain.

        Args:
            chain: The limb.
            explain_failures: Whether an error tells why a target is missed. Finding that out can
                take a hundred times as long as missing it, which a planner cannot afford.
        """
        self.chain, self._explain_failures = chain, explain_failures
        self.form = form = find_closed_form(chain)
        self.leg_ik = form.position_ik if form and len(chain.joints) == 3 else None
        self.wrist_ik: SphericalWristIK | None = None
        if isinstance(form, SphericalWristForm) and SphericalWristIK.fits(form):
            self.wrist_ik = SphericalWristIK(chain, form)
        self.branches = form.branches if form else (NUMERIC,)
        self.has_closed_form = form is not None
        self.has_spherical_wrist = isinstance(form, SphericalWristForm)

    @cached_property
    def long_leg_ik(self) -> LongLegIK | None:
        """The closed form for the limb as a leg of four or five joints, if it fits."""
        return LongLegIK.for_chain(self.chain)

    @property
    def is_leg_shaped(self) -> bool:
        """Whether the limb could be a leg, so that `nearest` is fast and `BatchIK` takes it.

        A leg has three to five revolute joints. Two or more of them are parallel to each other, and
        perpendicular to the first.
        """
        return self.leg_ik is not None or self.long_leg_ik is not None

    def solve(
        self,
        target: Target,
        near: Sequence[float],
        *,
        branch: str | None = None,
        cost: Cost | None = None,
    ) -> list[Solution]:
        """Find the solutions within the limits, the cheapest first.

        A closed form gives all of them. If there is none, or if the limb is redundant for this
        target and so has infinitely many solutions, a numeric search gives a few.

        Args:
            target: What the tip is to reach.
            near: The joints from which the cost is counted.
            branch: If given, only solutions on this branch are wanted.
            cost: What to rank by. The default is `travel_time`.

        Raises:
            Unreachable: There is no solution.
            BadInput: The limb has no such branch.
        """
        branches = [pick_name("branch", branch, self.branches)] if branch else self.branches
        self._check_magnitude(target)
        near = list(near)
        candidates: list[Solution] = []
        if (form := self._form_for(target)) is None:
            found = self._search(target, near, branches)
        else:
            found = [s for s in self._fast_solutions(target, near) if s.branch in branches]
            if not found:
                candidates = [s for s in form.candidates(target, near) if s.branch in branches]
                found = list(self._exact_solutions(target, near, candidates))
            nearby = self._nearby_candidates(form, target, near)
            self._add_best_fits(found, target, near, nearby, branches)
            # At a singularity, of which the edge of the reach is one, rounding can make a closed
            # form miss a solution. So a numeric search is tried there before giving up.
            is_on_edge = nearby and not candidates
            if not found and (is_on_edge or any(self._is_singular(s, target) for s in candidates)):
                found = self._search(target, near, branches)
        if not found:
            seeds = [near, *random_seeds(self.chain, _USUAL_SEEDS)]
            error = self._failure(target, [s.joints for s in candidates], seeds)
            suffix = f" (on branch {branches[0]})" if branch else ""
            raise Unreachable(f"{error}{suffix}", **error.details)
        distinct: list[Solution] = []
        for solution in found:
            if _is_new(solution.joints, distinct, JOINT_ROUNDING):
                distinct.append(solution)
        rank_by = cost or self.travel_time
        return sorted(distinct, key=lambda s: (rank_by(near, s.joints), math.dist(near, s.joints)))

    def follow(self, target: Target, near: Sequence[float]) -> tuple[float, ...]:
        """Find the solution that continues a motion from the joints `near`.

        Raises:
            Unreachable: That solution does not exist, or lies beyond a limit. Another branch is
                never taken instead, since the limb would have to jump to it.
        """
        if self.wrist_ik and (solution := self.wrist_ik.solve_near(target, near)):
            return solution
        self._check_magnitude(target)
        near = list(near)
        if form := self._form_for(target):
            options = [self._nearest_turn(s.joints, near) for s in form.candidates(target, near)]
        else:
            options = [descend(self.chain, target, near).tolist()]
        if not options:
            raise self._failure(target, [], [near])
        joints = min(options, key=lambda option: continuation_cost(option, near))
        if solution := self._verified(joints, target):
            return solution
        raise self.chain.limit_violation(joints) or self._failure(target, [joints], [near])

    def nearest(self, point: Sequence[float], near: Sequence[float]) -> tuple[float, ...]:
        """Find the joints nearest to `near` that put the tip on a point, on any branch.

        This is the first of `solve`, ranked by distance. For a leg it usually takes microseconds
        and never searches, so a slave can call it at every tick. A leg of four or five joints keeps
        its last link upright, and stays on its branch for as long as that reaches the point.

        Raises:
            Unreachable: No joints within the limits reach the point.
        """
        if (leg_ik := self.leg_ik) is None:
            if long_leg := self.long_leg_ik:
                joints = long_leg.solve(np.array(point, float), long_leg.branch_of(point, near))
                if not math.isnan(joints[0]):
                    return tuple(joints.tolist())
            return self.foot_solutions(point, near)[0].joints
        near1, near2, near3 = near
        return leg_ik.solve_near(point, near1, near2, near3) or self._nearest_branch(
            leg_ik, point, near
        )

    def foot_solutions(self, point: Sequence[float], near: Sequence[float]) -> list[Solution]:
        """List the ways in which a leg may stand on a point, with the nearest to `near` first.

        Raises:
            Unreachable: There is none.
        """
        foot = np.array(point, float)
        if (long_leg := self.long_leg_ik) is None:
            return self.solve(Target(foot), near, cost=math.dist)
        solutions = [Solution(tuple(long_leg.solve(foot, b).tolist()), b) for b in BRANCHES]
        if not (solutions := [s for s in solutions if not math.isnan(s.joints[0])]):
            raise self._error("out of reach within the joints' limits")
        return sorted(solutions, key=lambda solution: math.dist(solution.joints, near))

    def solves_in_closed_form(self, target: Target) -> bool:
        """Tell whether a formula gives all solutions for targets of this kind."""
        return self._form_for(target) is not None

    def branch_of(self, joints: Sequence[float]) -> str:
        """Name the branch that these joints are on."""
        return self.form.branch_of(joints) if self.form else NUMERIC

    def travel_time(self, start: Sequence[float], end: Sequence[float]) -> float:
        """Give the duration (s) of a move if each joint runs at its full speed."""
        return float((np.abs(np.subtract(end, start)) / self.chain.speed).max())

    def pose_errors(self, joints: Sequence[float] | Array, target: Target) -> tuple[float, float]:
        """Give the distance (m) and the angle (rad) by which the tip misses a target."""
        return pose_errors(self.chain, target, joints)

    def reaches(self, joints: Sequence[float] | Array, target: Target) -> bool:
        """Tell whether the tip is exactly on a target's point, and within its angle tolerance."""
        distance, angle = pose_errors(self.chain, target, joints)
        # If a six-joint arm misses the orientation within its tolerance, its tip swings about the
        # wrist by that angle. So the point may be missed by the matching distance.
        uses_tolerance = target.angle_tolerance > EXACT and len(joints) > 5
        swing = angle * self.chain.max_reach if uses_tolerance else 0
        return distance <= EXACT / 2 + swing and angle <= target.angle_tolerance / 2

    # The closed forms.

    def _form_for(self, target: Target) -> ClosedForm | None:
        return self.form if self.form and self.form.can_solve(target) else None

    def _nearest_branch(
        self, leg_ik: ThreeJointIK, point: Sequence[float], near: Sequence[float]
    ) -> tuple[float, ...]:
        """Do `nearest` for a leg by comparing all branches, when the fast formula is not sure."""
        candidates = list(leg_ik.branches(point, near[0]))
        options = [q for s in candidates for q in self._turns_in_limits(s.joints, near, 2 * EXACT)]
        if options:
            best = zip(
                min(options, key=lambda q: math.dist(q, near)), self.chain.joints, strict=True
            )
            return tuple(min(max(angle, joint.lower), joint.upper) for angle, joint in best)
        # No candidate is within the limits, so choose the error. A candidate that turns the hip
        # away from the point, beyond the hip's range, is no useful explanation. If there are only
        # such candidates, the real cause is that the point is out of reach.
        hip = self.chain.joints[0]
        for (yaw, _, _), branch in candidates:
            offset = math.remainder(yaw - (hip.lower + hip.upper) / 2, math.tau)
            if branch.startswith("facing") or abs(offset) <= (hip.upper - hip.lower) / 2:
                raise self._smallest_violation([s.joints for s in candidates])
        raise leg_ik.reach_error(point)

    def _fast_solutions(self, target: Target, near: Sequence[float]) -> Iterator[Solution]:
        """Yield all solutions if the fast formula is sure of them, and otherwise none."""
        if self.wrist_ik is None or target.rotation is None:
            return
        (rows,), (in_doubt,) = self.wrist_ik.solve_batch(
            target.point[None], target.rotation[None], target.angle_tolerance
        )
        for branch, angles in zip(self.branches, rows.tolist(), strict=True):
            if not in_doubt and not math.isnan(angles[0]):
                for joints in self._turns_in_limits(angles, near):
                    # The formula has checked its result by forward kinematics. Only joints that lie
                    # a rounding error beyond a limit must be clipped and checked again.
                    is_inside = self.chain.limit_excess(joints).max() <= 0
                    if verified := joints if is_inside else self._verified(joints, target):
                        yield Solution(verified, branch)

    def _exact_solutions(
        self, target: Target, near: Sequence[float], candidates: list[Solution]
    ) -> Iterator[Solution]:
        """Yield the candidates that are within the limits and pass the forward kinematics."""
        for angles, branch in candidates:
            for joints in self._turns_in_limits(angles, near):
                if verified := self._verified(joints, target):
                    yield Solution(verified, branch)

    def _nearby_candidates(
        self, form: ClosedForm, target: Target, near: Sequence[float]
    ) -> list[Solution]:
        """Give the seeds for `_add_best_fits`. There are none unless the target is typed.

        They are the target's own candidates, and those of a nudged target if that has more.
        """
        if not target.position_tolerance:
            return []
        candidates = list(form.candidates(target, near))
        if len(candidates) < len(self.branches):  # The others may be just out of reach.
            points = target.point + target.position_tolerance * _NUDGES
            most = max(
                (list(form.candidates(replace(target, point=p), near)) for p in points), key=len
            )
            if len(most) > len(candidates):
                candidates += most
        return candidates

    def _add_best_fits(
        self,
        found: list[Solution],
        target: Target,
        near: Sequence[float],
        candidates: list[Solution],
        branches: Sequence[str],
    ) -> None:
        """Refine the candidates, and add to `found` those that fit within the tolerances.

        These are the solutions that were missed only because the target's numbers are rounded.
        """
        for angles, _ in candidates:
            for seed in self._turns_in_limits(angles, near, TYPED_JOINT_ROUNDING):
                joints = _is_new(seed, found) and best_fit(self.chain, target, seed)
                if joints and _is_new(joints, found) and self.branch_of(joints) in branches:
                    found.append(Solution(joints, self.branch_of(joints)))

    def _is_singular(self, candidate: Solution, target: Target) -> bool:
        jacobian = self.chain.jacobian(candidate.joints)
        # An arm of under six joints cannot set every orientation, so only the position rows count.
        rows = jacobian if len(candidate.joints) == 6 else jacobian[:3]
        # For a typed target, a pose also counts as singular if a shift by the position tolerance
        # could move a joint by more than `TYPED_JOINT_ROUNDING`.
        threshold = _SINGULAR_VALUE + target.position_tolerance / TYPED_JOINT_ROUNDING
        return bool(np.linalg.svd(rows, compute_uv=False)[-1] < threshold)

    # The numeric search.

    def _search(self, target: Target, near: list[float], branches: Sequence[str]) -> list[Solution]:
        """Descend from `near` and from seeds all over the joints' ranges."""
        found: list[Solution] = []
        if math.hypot(*target.point) > self.chain.max_reach + EXACT + target.position_tolerance:
            return found
        for index, seed in enumerate([near, *random_seeds(self.chain, _MAX_SEEDS)]):
            if found and index > _USUAL_SEEDS:
                break
            joints = self._descend_from(seed, target, near, limited=True)
            # A descent that keeps the limits can get stuck short of a solution at which several
            # joints are at their limits. So try again without them.
            if joints is None and target.position_tolerance and index > _USUAL_SEEDS:
                joints = self._descend_from(seed, target, near, limited=False)
            if joints is not None and (branch := self.branch_of(joints)) in branches:
                found.append(Solution(joints, branch))
        return found

    def _descend_from(
        self, seed: Sequence[float] | Array, target: Target, near: list[float], *, limited: bool
    ) -> tuple[float, ...] | None:
        """Give the solution within the limits to which a descent leads, if there is one."""
        reached = descend(self.chain, target, seed, limited=limited).tolist()
        margin = JOINT_ROUNDING if limited else TYPED_JOINT_ROUNDING
        joints = next(self._turns_in_limits(reached, near, margin), reached)
        return self._verified(joints, target) or best_fit(self.chain, target, joints)

    # Limits and checks.

    def _nearest_turn(self, angles: Sequence[float], near: Sequence[float]) -> list[float]:
        """Add whole turns to each turning joint, so that it comes nearest to `near`."""
        return [
            angle if joint.prismatic else close + math.remainder(angle - close, math.tau)
            for joint, angle, close in zip(self.chain.joints, angles, near, strict=True)
        ]

    def _turns_in_limits(
        self, angles: Sequence[float], near: Sequence[float], margin: float = JOINT_ROUNDING
    ) -> Iterator[tuple[float, ...]]:
        """Yield the ways to bring all joints within `margin` of their limits by whole turns.

        An angle and that angle ± 360° give the same pose. The way nearest to `near` comes first. A
        joint whose range is two turns or more takes only its nearest angle.
        """
        choices = []
        for joint, angle, close in zip(self.chain.joints, angles, near, strict=True):
            lower, upper = joint.lower - margin, joint.upper + margin
            if joint.prismatic:
                inside = [angle] if lower <= angle <= upper else []
            else:
                angle = close + math.remainder(angle - close, math.tau)
                step = math.copysign(math.tau, close - angle)
                turns = (angle, angle + step, angle - step, angle + 2 * step, angle - 2 * step)
                inside = [turn for turn in turns if lower <= turn <= upper]
            if not inside:
                return
            choices.append(inside[:1] if upper - lower > 1.99 * math.tau else inside)
        yield from product(*choices)

    def _verified(self, joints: Sequence[float], target: Target) -> tuple[float, ...] | None:
        """Check joints against the limits and by forward kinematics. Give None if they fail.

        Joints that are off by no more than rounding errors are clipped and refined first.
        """
        if self.chain.limit_excess(joints).max() > JOINT_ROUNDING:
            return None
        inside = np.clip(joints, self.chain.lower, self.chain.upper)
        if not self.reaches(inside, target):
            if max(self.pose_errors(inside, target)) > 10 * JOINT_ROUNDING:
                return None
            inside = descend(self.chain, target, inside)
            if not self.reaches(inside, target):
                return None
        return tuple(inside.tolist())

    def _check_magnitude(self, target: Target) -> None:
        if not np.abs(target.point).max() < _MAX_COORDINATE:
            raise self._error("out of reach: the point is kilometres away, or is no number")

    # Explaining a failure.

    def _failure(
        self,
        target: Target,
        candidates: Sequence[Sequence[float]],
        seeds: Sequence[Sequence[float] | Array],
    ) -> Unreachable:
        """Find out whether a joint limit, the distance or the orientation is in the way.

        Args:
            target: What was missed.
            candidates: What the closed form gave, if one applies.
            seeds: The joints from which to search, with the limits taken away.
        """
        if not self._explain_failures:
            return self._error("out of reach")

        def unlimited(goal: Target, starts: Sequence[Sequence[float] | Array]) -> list[list[float]]:
            return [descend(self.chain, goal, start, limited=False).tolist() for start in starts]

        if (form := self._form_for(target)) is None:
            candidates = unlimited(target, seeds)
        elif not candidates and (error := form.reach_error(target)):
            return error
        loose = replace(target, angle_tolerance=max(target.angle_tolerance, JOINT_ROUNDING))
        if beyond_limits := [joints for joints in candidates if self.reaches(joints, loose)]:
            return self._smallest_violation(beyond_limits)
        point = Target(target.point)
        on_point = unlimited(point, seeds)
        if (gap := min(self.pose_errors(joints, point)[0] for joints in on_point)) > JOINT_ROUNDING:
            # A numeric search is accurate to about three digits.
            millimetres = float(f"{gap * 1000:.3g}")
            return self._error(
                f"out of reach: the tip stays {millimetres:g} mm from the point", gap
            )
        # A search for the whole target splits its error between the point and the orientation.
        # So the point is then reached once more, and what remains is the orientation's error.
        on_point += unlimited(point, candidates or unlimited(target, on_point))
        errors = [self.pose_errors(joints, target) for joints in on_point]
        angle = min(angle for distance, angle in errors if distance <= JOINT_ROUNDING)
        return self._error(
            "orientation: the arm reaches the point, but misses the orientation by "
            f"{math.degrees(angle):.3g}°",
            angle,
        )

    def _smallest_violation(self, candidates: Sequence[Sequence[float]]) -> Unreachable:
        """Make the error for the candidate that is least far beyond a joint's limit."""
        middle = ((self.chain.lower + self.chain.upper) / 2).tolist()
        options = np.array([self._nearest_turn(joints, middle) for joints in candidates])
        best = options[self.chain.limit_excess(options).max(axis=1).argmin()]
        return self.chain.limit_violation(best) or self._error(
            "found no solution, though others reach the target"
        )

    def _error(self, cause: str, miss: float | None = None) -> Unreachable:
        """Make an error for this limb. `miss` is by how much (m or rad) it falls short."""
        limit = None if miss is None else 0.0
        return Unreachable(cause, limb=self.chain.name, value=miss, limit=limit)


def _is_new(
    joints: Sequence[float], known: list[Solution], distance: float = TYPED_JOINT_ROUNDING
) -> bool:
    """Tell whether `joints` are farther than `distance` (rad) from every known solution."""
    return all(math.dist(joints, other.joints) > distance for other in known)
