"""The steps that make up one job: a pick alone, a hand-over, or a carry."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice, product
from typing import TypeVar

import numpy as np

from limbcast_master.manipulation.collision_geometry import Held, body_of, pose_of
from limbcast_master.manipulation.move_planning import motion_along
from limbcast_master.tasks.assignment import Pick
from limbcast_master.tasks.grasp_ik import DOWN, reach_of
from limbcast_master.tasks.grasp_poses import PickFrame, pick_frames
from limbcast_master.tasks.place_poses import Drop, drops, moved, spots
from limbcast_master.tasks.schedule_builder import Draft, Step
from limbcast_master.tasks.transit_paths import joined, line, lines
from limbcast_shared.errors import Refused, Unreachable
from limbcast_shared.model.scene import SceneObject
from limbcast_shared.transforms import Array

T = TypeVar("T")

_LIFT = 0.03
_CARRY_LIFTS = 0.03, 0.06, 0.12
_FRAMES, _STANCES = 5, 8  # That are tried for a pick, and for a release.
_MEETING_SHARES, _MEETING_RISES = (0.5, 0.4, 0.6), (0.3, 0.0, -0.2, -0.4)


class Trip:
    """Each method gives a copy of the draft with its steps added, or raises with the reason."""

    def __init__(self, number: int, job: Pick, thing: SceneObject) -> None:
        self._number, self._job, self._thing = number, job, thing

    def estimate(self, draft: Draft, name: str) -> tuple[Array, Array]:
        """Likely joints for the pick and for the release, found without planning a way."""
        limb = draft.limbs[name]
        frame = next(pick_frames(limb, self._thing, np.array(limb.rest_joints)))
        if not (self._job.into or self._job.to):
            return frame.joints, frame.joints
        return frame.joints, next(drops(draft, name, self._job, self._thing, frame)).joints

    def joins(self, draft: Draft, giver: str, taker: str) -> bool:
        """Whether a hand-over may help: one reaches the object, and the other where it goes."""
        one, other = (body_of(draft.limbs[name]) for name in (giver, taker))
        if math.dist(one.hub, other.hub) > one.span + other.span:
            return False
        try:
            frame = next(self._frames(draft, giver, self._thing))
            reach, home = reach_of(draft.limbs[taker], frame.depth), draft.poses[taker]
            places = spots(draft, taker, self._job, self._thing)
            return any(next(reach.stances(point, home), None) is not None for point, _ in places)
        except Refused:
            return False

    def alone(self, draft: Draft, name: str) -> Draft:
        def attempt(draft: Draft, frame: PickFrame) -> Draft:
            return self._deliver(draft, name, frame, [self._take(draft, name, frame)])

        return _first(draft, self._frames(draft, name, self._thing), attempt)

    def hand_over(self, draft: Draft, giver: str, taker: str) -> Draft:
        def attempt(draft: Draft, frame: PickFrame) -> Draft:
            lift = self._take(draft, giver, frame)
            offers = self._offers(draft, giver, taker, frame)
            return _first(draft, offers, lambda d, o: self._pass(d, giver, taker, frame, lift, o))

        return _first(draft, islice(self._frames(draft, giver, self._thing), 2), attempt)

    def carry(self, draft: Draft, names: Sequence[str]) -> Draft:
        thing, along = self._thing, int(np.argmax(self._thing.size[:2]))
        if thing.ball or thing.size[along] < 2 * thing.size[1 - along]:
            raise Refused("two arms carry only a box that is at least twice as long as it is wide")
        size = (thing.size[1 - along], thing.size[1 - along], thing.size[2])
        half = pose_of(thing)[:3, along] * (thing.size[along] - size[0]) / 2
        hubs = [body_of(draft.limbs[name]).hub for name in names]
        half *= math.copysign(1, half @ (hubs[0] - hubs[1]))
        ends = [moved(thing, thing.centre + side * half, size=size) for side in (1, -1)]
        choices = [
            islice(self._frames(draft, name, end, taken=half), 2)
            for name, end in zip(names, ends, strict=True)
        ]

        def attempt(draft: Draft, frames: Sequence[PickFrame]) -> Draft:
            for name, frame in zip(names, frames, strict=True):
                draft.lying[thing.name] = thing  # The second arm must not hit it either.
                self._reach(draft, name, frame, thing, swivels=True)
            return _first(draft, _CARRY_LIFTS, lambda d, lift: self._bear(d, names, frames, lift))

        return _first(draft, product(*choices), attempt)

    # Taking

    def _frames(
        self, draft: Draft, name: str, thing: SceneObject, taken: Array | None = None
    ) -> Iterator[PickFrame]:
        if name in draft.held:
            raise Refused(f"{name} holds {draft.held[name].name}")
        return islice(pick_frames(draft.limbs[name], thing, draft.poses[name], taken), _FRAMES)

    def _reach(
        self,
        draft: Draft,
        name: str,
        frame: PickFrame,
        thing: SceneObject,
        *,
        swivels: bool = False,
        offered: int | None = None,
    ) -> int:
        """Go there and grip. An object that another arm brings is only approached once it rests."""
        limb = draft.limbs[name]
        approach = line(limb, frame.joints, -frame.approach * frame.run_up)[::-1]
        draft.checked(name, approach, but=thing.name)
        way = draft.route(name, draft.poses[name], approach[0])
        if offered is None:
            step = Step(self._number, "reach", (name,), about=thing.name)
            draft.go(step, {name: joined([limb], [way, approach])})
        else:
            draft.go(Step(self._number, "reach", (name,)), {name: way})
            step = Step(self._number, "approach", (name,), about=thing.name, needs=[offered])
            draft.go(step, {name: approach})
        held = Held.of(thing, body_of(limb).chain.global_tip_pose(frame.joints), swivels=swivels)
        again = {name: motion_along(limb, approach)}
        return draft.work(
            Step(self._number, "grip", (name,), again, thing.name, takes=held, frame=frame)
        )

    def _take(self, draft: Draft, name: str, frame: PickFrame) -> Array:
        """Gives the retreat leg: straight up, or else back the way that the tool came."""
        self._reach(draft, name, frame, self._thing)
        limb = draft.limbs[name]
        try:
            return draft.checked(name, line(limb, frame.joints, -DOWN * _LIFT))
        except Refused:
            return draft.checked(name, line(limb, frame.joints, -frame.approach * frame.run_up))

    # Putting down

    def _deliver(
        self,
        draft: Draft,
        name: str,
        frame: PickFrame,
        legs: list[Array],
        needs: Sequence[int] = (),
    ) -> Draft:
        limb, start = draft.limbs[name], legs[-1][-1] if legs else draft.poses[name]
        if not (self._job.into or self._job.to):
            if legs:
                draft.go(Step(self._number, "deliver", (name,)), {name: legs[0]})
            return draft

        def attempt(draft: Draft, drop: Drop) -> Draft:
            lower = []
            if self._job.to:
                lower = [draft.checked(name, line(limb, drop.joints, -DOWN * _LIFT)[::-1])]
            way = draft.route(name, start, lower[0][0] if lower else drop.joints)
            step = Step(self._number, "deliver", (name,), needs=needs)
            draft.go(step, {name: joined([limb], [*legs, way, *lower])})
            draft.work(Step(self._number, "release", (name,), lands=drop.lands))
            if lower:
                self._withdraw(draft, name, frame)
            return draft

        return _first(
            draft, islice(drops(draft, name, self._job, self._thing, frame), _STANCES), attempt
        )

    def _withdraw(
        self, draft: Draft, name: str, frame: PickFrame, needs: Sequence[int] = ()
    ) -> int:
        limb, joints = draft.limbs[name], draft.poses[name]
        rows = line(limb, joints, -reach_of(limb, 0.0).pointing(joints) * frame.run_up)
        step = Step(self._number, "withdraw", (name,), about=self._thing.name, needs=needs)
        return draft.go(step, {name: draft.checked(name, rows, but=self._thing.name)})

    # With two arms

    def _offers(self, draft: Draft, giver: str, taker: str, frame: PickFrame) -> Iterator[Array]:
        """The giver's joints, with the object somewhere between the two."""
        one, other = (body_of(draft.limbs[name]) for name in (giver, taker))
        reach, line_of_sight = reach_of(draft.limbs[giver], frame.depth), other.hub - one.hub
        level = np.cross(line_of_sight, DOWN)
        aside, span = level / (math.hypot(*level) or 1), min(one.span, other.span)
        found = False
        for out, rise, share in product((0, 0.5, -0.5), _MEETING_RISES, _MEETING_SHARES):
            point = one.hub + share * line_of_sight + (out * aside - DOWN * rise) * span
            toward = (point - one.hub) * [1, 1, 0] + DOWN * 0.3 * span
            for joints in islice(reach.stances(point, frame.joints, toward), 1):
                found = True
                yield reach.levelled(joints)
        if not found:
            raise Unreachable(f"{giver} reaches no place at which to meet {taker}")

    def _pass(
        self, draft: Draft, giver: str, taker: str, frame: PickFrame, lift: Array, offer: Array
    ) -> Draft:
        limb = draft.limbs[giver]
        reach = reach_of(limb, frame.depth)
        pose = reach.chain.global_tip_pose(offer)
        axes = pose[:3, :3] @ reach.chain.global_tip_pose(frame.joints)[:3, :3].T
        axes = axes @ pose_of(self._thing)[:3, :3]
        thing = moved(self._thing, pose[:3, 3], yaw=math.atan2(axes[1, 0], axes[0, 0]))
        taken = reach.across(offer) if reach.hand.opening else None
        frames = list(self._frames(draft, taker, thing, taken))
        if not reach_of(draft.limbs[taker], 0.0).hand.opening:  # A cup comes from the far side.
            frames.sort(key=lambda other: other.approach @ reach.pointing(offer))
        rows = joined([limb], [lift, draft.route(giver, lift[-1], offer)])
        offered = draft.go(Step(self._number, "deliver", (giver,)), {giver: rows})

        def attempt(draft: Draft, other: PickFrame) -> Draft:
            gripped = self._reach(draft, taker, other, thing, offered=offered)
            draft.work(Step(self._number, "release", (giver,), needs=[gripped]))
            gone = self._withdraw(draft, giver, frame)
            return Trip(self._number, self._job, thing)._deliver(draft, taker, other, [], [gone])

        return _first(draft, frames[:2], attempt)

    def _bear(
        self, draft: Draft, names: Sequence[str], frames: Sequence[PickFrame], lift: float
    ) -> Draft:
        limbs, starts = [draft.limbs[name] for name in names], draft.poses
        [(point, lands)] = spots(draft, names[0], self._job, self._thing)
        start = np.array(self._thing.centre)
        top = max(start[2], point[2]) + lift
        corners = np.array([start, [*start[:2], top], [*point[:2], top], point])
        legs = []
        for shift in np.diff(corners, axis=0):
            legs.append(lines(limbs, starts, shift))
            starts = {name: draft.checked(name, legs[-1][name])[-1] for name in names}
        rows = {name: joined(limbs, [leg[name] for leg in legs]) for name in names}
        for name in names:
            draft.checked(name, legs[1][name], landing=False)
        draft.go(Step(self._number, "carry", tuple(names)), rows)
        released = [draft.work(Step(self._number, "release", (n,), lands=lands)) for n in names]
        for name, frame in zip(names, frames, strict=True):
            self._withdraw(draft, name, frame, released)
        return draft


def _first(draft: Draft, choices: Iterable[T], attempt: Callable[[Draft, T], Draft]) -> Draft:
    """The outcome of the first choice that works, or else the refusal of the first."""
    refusals = []
    for choice in choices:
        try:
            return attempt(draft.copy(), choice)
        except Refused as error:
            refusals.append(error)
    raise refusals[0]
