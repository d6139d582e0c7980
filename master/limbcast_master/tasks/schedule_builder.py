"""A plan under construction: a list of steps that would be safe if taken one at a time.

Two steps whose ways cross keep their order, and all others run at once. Every step waits only for
earlier ones, so arms cannot deadlock, however long a grip or a retry really takes.
"""

import copy
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import combinations
from typing import Literal, Self

import numpy as np

from limbcast_gaits.cycle import STEP
from limbcast_master.manipulation.arm_conflicts import APART, Meeting
from limbcast_master.manipulation.collision_geometry import Held, Obstacles, Sweep, body_of
from limbcast_master.manipulation.move_planning import Motion, motion_along, together
from limbcast_master.tasks.grasp_poses import PickFrame
from limbcast_master.tasks.transit_paths import folded, routes
from limbcast_shared.errors import Refused
from limbcast_shared.model.robot import Limb
from limbcast_shared.model.scene import Scene, SceneObject
from limbcast_shared.transforms import Array

Action = Literal[
    "reach", "approach", "grip", "deliver", "carry", "release", "withdraw", "make way", "move"
]
_APART = APART + 0.002  # A little more than is asked when the plan is carried out.
_OVERHEAD = 0.35  # Seconds around each step, for asking the slaves and hearing of the arrival.
_DETOURS = 6  # Routes that are tried round another arm, before that one is asked to make way.
_SWINGS = np.array([0, 45, -45, 90, -90, 135, -135])  # Degrees, or millimetres.


@dataclass(eq=False)
class Step:
    job: int
    action: Action
    limbs: tuple[str, ...]
    motions: Mapping[str, Motion] = field(default_factory=dict)
    """For a grip: the approach, along which it is tried again."""
    about: str | None = None
    """The object that the tools may touch."""
    needs: Sequence[int] = ()
    """Other arms' steps that must have ended."""
    after: list[int] = field(default_factory=list)
    """Steps whose ways it crosses, which must be under way; a grip or a release, ended."""
    takes: Held | None = None
    frame: PickFrame | None = None
    lands: SceneObject | None = None
    """Where a release leaves the object."""
    start: float = 0.0
    end: float = 0.0


class Draft:
    def __init__(
        self,
        limbs: Sequence[Limb],
        poses: Mapping[str, Array],
        held: Mapping[str, Held],
        scene: Scene,
    ) -> None:
        self.limbs, self.scene = {limb.name: limb for limb in limbs}, scene
        self.poses, self.held = dict(poses), dict(held)
        self.lying = {thing.name: thing for thing in scene.objects}
        self.free = dict.fromkeys(self.limbs, 0.0)
        """When each arm will have done its steps."""
        self.steps: list[Step] = []
        self._sweeps: list[list[Sweep]] = []
        self._fixtures = scene.fixtures()
        self._gate: list[int] = []

    def copy(self) -> Self:
        twin = copy.copy(self)
        for name in ("poses", "held", "lying", "free", "steps", "_sweeps"):
            setattr(twin, name, copy.copy(getattr(self, name)))
        return twin

    def barrier(self) -> None:
        """Later steps begin only when all that are here have ended."""
        last = {name: number for number, step in enumerate(self.steps) for name in step.limbs}
        self._gate = sorted(set(last.values()))
        self.free = dict.fromkeys(self.free, max(self.free.values()))

    def obstacles(self, name: str, but: str | None = None) -> Obstacles:
        things = [thing for thing in self.lying.values() if thing.name != but]
        return Obstacles([*things, *self._fixtures], self.limbs[name].zones, self.scene.floor)

    def sweep(self, name: str, rows: Array, about: str | None = None) -> Sweep:
        return Sweep(self.limbs[name], rows, self.held.get(name), about)

    def checked(
        self, name: str, rows: Array, but: str | None = None, *, landing: bool = True
    ) -> Array:
        """The rows, if they hit no obstacle."""
        if cause := self.obstacles(name, but).hit(self.sweep(name, rows), landing=landing):
            raise Refused(cause)
        return rows

    def route(self, name: str, start: Array, end: Array) -> Array:
        """A way round the obstacles, and round the other arms too if that is easy."""
        obstacles, causes, fallback = self.obstacles(name), [], None
        if cause := obstacles.hit(self.sweep(name, np.array([start, end]))):
            raise Refused(cause)
        hopeless = bool(self._blockers(self.sweep(name, np.array([start, end]))))
        for index, rows in enumerate(routes(self.limbs[name], start, end)):
            if fallback is not None and (hopeless or index >= _DETOURS):
                break
            sweep = self.sweep(name, rows)
            if cause := obstacles.hit(sweep):
                causes.append(cause)
            elif not self._blockers(sweep):
                return rows
            elif fallback is None:
                fallback = rows
        if fallback is None:
            raise Refused(f"{causes[0]} on the way, and no way round was found")
        return fallback

    def go(self, step: Step, rows: Mapping[str, Array]) -> int:
        """Add a motion, once the arms that are in its way have left. Gives the step's number."""
        step.motions = together({n: motion_along(self.limbs[n], rows[n]) for n in step.limbs})
        sweeps = [self.sweep(n, motion.joints, step.about) for n, motion in step.motions.items()]
        for one, other in combinations(sweeps, 2):
            if cause := Meeting(one, other, _APART).head_on():
                raise Refused(cause)
        blockers = {n: c for sweep in sweeps for n, c in self._blockers(sweep, step.limbs).items()}
        for name, cause in blockers.items():
            if name in self.held or step.action == "make way":
                raise Refused(cause)
            self._make_way(step.job, name, sweeps, cause)
        self.poses |= {name: motion.joints[-1] for name, motion in step.motions.items()}
        steps = max(len(motion.joints) for motion in step.motions.values())
        return self._add(step, sweeps, steps * STEP)

    def work(self, step: Step) -> int:
        """Add a grip or a release."""
        [name] = step.limbs
        if step.takes is not None:
            self.held[name] = step.takes
            self.lying.pop(step.takes.name, None)
            sweeps = [self.sweep(name, step.motions[name].joints)]
        else:
            sweeps = [self.sweep(name, self.poses[name][None])]  # Its load is in the way till then.
            del self.held[name]
        if step.lands is not None:
            self.lying[step.lands.name] = step.lands
        limb = self.limbs[name]
        assert limb.tool is not None
        seconds = abs(limb.tool.closed_angle - limb.tool.open_angle) / limb.tool.speed
        return self._add(step, sweeps, seconds / (2 if limb.tool.kind == "fingers" else 1))

    def _blockers(self, sweep: Sweep, but: Sequence[str] = ()) -> dict[str, str]:
        """The arms that stand in its way, and where."""
        causes = {}
        for name in self.limbs:
            if name == sweep.name or name in but:
                continue
            resting = self.sweep(name, self.poses[name][None])
            if cause := Meeting(sweep, resting, _APART).blocked():
                causes[name] = cause
        return causes

    def _make_way(self, job: int, name: str, sweeps: Sequence[Sweep], cause: str) -> None:
        for park in self._parks(name):
            resting = self.sweep(name, park[None])
            if not any(Meeting(sweep, resting, _APART).crosses() for sweep in sweeps):
                with suppress(Refused):
                    rows = self.route(name, self.poses[name], park)
                    self.go(Step(job, "make way", (name,)), {name: rows})
                    return
        raise Refused(f"{cause}, which finds no place to make way")

    def _parks(self, name: str) -> Iterator[Array]:
        """Folded as at home, with the first joint turned ever farther from where it is."""
        limb, here = self.limbs[name], self.poses[name]
        chain, tucked = body_of(limb).chain, folded(limb, here)
        yield (here + np.append(limb.rest_joints[0], tucked[1:])) / 2
        for first in [*(here[0] + _SWINGS * limb.joints[0].unit), limb.rest_joints[0]]:
            yield np.clip(np.append(first, tucked[1:]), chain.lower, chain.upper)

    def _add(self, step: Step, sweeps: list[Sweep], seconds: float) -> int:
        step.needs = [*step.needs, *self._gate]
        ends = [*(self.free[name] for name in step.limbs), *(self.steps[i].end for i in step.needs)]
        start, settled = max(ends), set(step.limbs)
        slowing = max((motion.slowing for motion in step.motions.values()), default=0)
        for index in reversed(range(len(self.steps) if step.motions else 0)):
            earlier = self.steps[index]
            theirs = [sweep for sweep in self._sweeps[index] if sweep.name not in settled]
            meetings = [Meeting(own, other, _APART) for own in sweeps for other in theirs]
            if any(meeting.crosses() for meeting in meetings):
                step.after.append(index)
                settled |= set(earlier.limbs)  # An arm's steps keep their order anyway.
                lead = max(0, *(meeting.lead(slowing) or 0 for meeting in meetings)) * STEP
                works = earlier.action in ("grip", "release")
                start = max(start, earlier.end if works else earlier.start + lead)
        lag = max(body_of(self.limbs[name]).lag for name in step.limbs) * STEP
        step.start, step.end = start, start + seconds + lag + _OVERHEAD
        self.free |= dict.fromkeys(step.limbs, step.end)
        self.steps.append(step)
        self._sweeps.append(sweeps)
        return len(self.steps) - 1
