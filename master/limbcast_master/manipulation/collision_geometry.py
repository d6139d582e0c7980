"""The space that an arm and its load take up along a path: capsules, as rows of balls."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import product
from typing import Self

import numpy as np

from limbcast_gaits.cycle import STEP
from limbcast_shared import transforms as tf
from limbcast_shared.collision.hand import Hand
from limbcast_shared.collision.zones import Box
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.model.robot import Limb, Zone
from limbcast_shared.model.scene import SceneObject
from limbcast_shared.transforms import Array

CLEARANCE = 0.005
"""From obstacles. Two arms keep twice as much."""
_LAGS = {"katana": 0.24, "dynamixel": 0.06}  # Seconds by which a joint may trail its goal.
_COVER = math.hypot(1, 0.5)  # Balls a radius apart must be this much larger to hold their capsule.
_MOST_BALLS = 16  # Along an object.
_GRAZING = 0.001  # The clearance on a slow, straight line.
_DEEP = 1000.0  # The floor is a box of this size.
_ROUNDING = 1e-4


@dataclass(frozen=True, eq=False)
class Held:
    """An object, as balls that go with the tool."""

    name: str
    offsets: Array
    """From the tip, in the tip's frame."""
    radius: float
    swivels: bool = False
    """Between two tools it does not turn with either: the offsets are then in the cell's frame."""

    @classmethod
    def of(cls, thing: SceneObject, tip: Array, *, swivels: bool = False) -> Self:
        size = np.array(thing.size)
        counts = np.clip(np.round(2 * size / np.median(size)), 1, 1 if thing.ball else _MOST_BALLS)
        shares = [(np.arange(count) + 0.5) / count - 0.5 for count in counts]
        centres, size = np.array(list(product(*shares))) * size, size / counts
        offsets = tf.transform_points(pose_of(thing), centres) - tip[:3, 3]
        radius = size[0] / 2 if thing.ball else math.hypot(*size) / 2
        return cls(thing.name, offsets if swivels else offsets @ tip[:3, :3], radius, swivels)

    def centres(self, tips: Array) -> Array:
        turned = self.offsets if self.swivels else self.offsets @ tips[:, :3, :3].swapaxes(1, 2)
        placed: Array = tips[:, None, :3, 3] + turned
        return placed


class Body:
    def __init__(self, limb: Limb) -> None:
        self.chain, self.hand = chain, hand = Chain(limb), Hand(limb)
        self.lag = round(_LAGS.get(limb.bus.driver, 0) / STEP)
        """In steps."""
        corners = np.eye(len(limb.joints) + 1)
        ends = [
            *(o[:3, 3] for o in chain.origins[1:]),
            tf.transform_points(chain.last_from_tip, hand.wrist),
        ]
        slides = [max(-j.lower, j.upper) * j.prismatic for j in limb.joints[1:]] + [0]
        blends, self.parts = [], list[str]()
        for index, joint in enumerate(limb.joints):
            length = math.hypot(*ends[index]) + slides[index]
            length *= not (hand.hides_joint and joint is limb.joints[-1])
            count = math.ceil(length / hand.link_radius) + 1
            blends.append(np.linspace(corners[index], corners[index + 1], count))
            self.parts += [f"the link after {joint.name}"] * count
        self._blends = np.concatenate(blends)
        foot, top = chain.global_from_base[:3, 3], chain.global_from_base @ chain.origins[0][:, 3]
        count = math.ceil(math.dist(foot, top[:3]) / hand.link_radius)
        self._column = np.linspace(foot, top[:3], count, endpoint=False)
        self.parts[:0] = ["the base"] * count
        self.inner = count + sum(map(len, blends[: -1 - hand.rolls]))
        """How many balls come before the last link's."""
        fingers = [np.linspace(*hand.finger(side), 10) for side in (-1, 1) if hand.opening]
        self._ends = np.concatenate([hand.wrist[None], *fingers])
        sizes = [hand.link_radius] * len(self.parts) + [hand.finger_radius] * 10 * len(fingers)
        self.radii = np.array(sizes) * _COVER
        self.parts += ["a finger"] * 10 * len(fingers)
        # The ball that it never leaves is centred on the first axis, level with the second joint.
        first = chain.global_from_base @ chain.origins[0]
        rise = (ends[0] @ chain.axes[0]) * chain.axes[0]
        self.hub = tf.transform_points(first, rise)
        spent = math.hypot(*chain.origins[0][:3, 3]) + math.hypot(*ends[0])
        self.span = chain.max_reach - spent + math.dist(ends[0], rise) + hand.link_radius

    def balls(self, rows: Array, held: Held | None) -> Array:
        """Centres of shape (rows, balls, 3)."""
        frames = self.chain.global_link_poses(rows)
        tips, corners = frames[:, -1], frames[..., :3, 3].copy()
        ends = tips[:, None, :3, 3] + self._ends @ tips[:, :3, :3].swapaxes(1, 2)
        corners[:, -1 - self.hand.hides_joint :] = ends[:, :1]
        column = np.broadcast_to(self._column, (len(rows), *self._column.shape))
        load = [] if held is None else [held.centres(tips)]
        return np.concatenate([column, self._blends @ corners, ends[:, 1:], *load], axis=1)


body_of = cache(Body)


class Sweep:
    """A timed path's balls, at steps so close that nothing slips through between them.

    Joints trail their goals unevenly, so a ball swells by half of the way that it makes in the
    arm's lag. The arm may touch the object that it is `about` to take or has just let go.
    """

    def __init__(
        self, limb: Limb, rows: Array, held: Held | None = None, about: str | None = None
    ) -> None:
        self.name, self.body, self.held = limb.name, body_of(limb), held
        self.about = held.name if held else about
        body, centres = self.body, self.body.balls(rows, held)
        strides = np.linalg.norm(np.diff(centres, axis=0), axis=-1).max(axis=-1)
        marks = np.floor(np.cumsum(strides) / (body.hand.link_radius * 0.75))
        passed = np.flatnonzero(np.diff(marks, prepend=0)) + 1
        self.steps = steps = np.unique([0, *passed, len(rows) - 1])
        self.centres = centres[steps]
        around = centres[np.clip([steps - body.lag, steps + body.lag], 0, len(rows) - 1)]
        sway = np.linalg.norm(around - self.centres, axis=-1).min(axis=0) / 2
        load = [held.radius] * len(held.offsets) if held else []
        self.radii = np.concatenate([body.radii, load]) + sway
        self.low = (self.centres - self.radii[..., None]).min(axis=(0, 1))
        self.high = (self.centres + self.radii[..., None]).max(axis=(0, 1))

    def part(self, ball: int) -> str:
        if self.held and ball >= len(self.body.parts):
            return f"{self.held.name} in the tool of {self.name}"
        return f"{self.body.parts[ball]} of {self.name}"

    def hits_itself(self) -> bool:
        """Whether the load comes into any link but the one that holds it."""
        own, inner = len(self.body.parts), self.body.inner
        if self.held is None or not inner:
            return False
        apart = np.linalg.norm(self.centres[:, own:, None] - self.centres[:, None, :inner], axis=-1)
        gaps = apart - self.held.radius - self.body.radii[:inner]
        return bool((gaps < np.minimum(gaps[0] - _ROUNDING, 0)).any())


@lru_cache(maxsize=1024)
def _box_of(thing: SceneObject) -> Box:
    if thing.ball:
        return Box(thing.name, pose_of(thing), (0, 0, 0), thing.size[0] / 2)
    return Box(thing.name, pose_of(thing), thing.size)


class Obstacles:
    def __init__(
        self, things: Sequence[SceneObject], zones: Sequence[Zone], floor: float | None
    ) -> None:
        self._boxes = [*map(_box_of, things), *map(Box.of, zones)]
        if floor is not None:
            below = tf.translation((0, 0, floor - _DEEP / 2))
            self._boxes.append(Box("the floor", below, [_DEEP] * 3))

    def around(self, centre: Array, radius: float) -> str | None:
        """Names what a ball would be inside of."""
        return next((box.name for box in self._boxes if box.distances(centre) < radius), None)

    def hit(self, sweep: Sweep, *, landing: bool = False) -> str | None:
        """Says what would hit what. A part that starts too close may move, but no closer.

        A `landing` may come close to things, and its load may end on them.
        """
        middle, reach = (sweep.low + sweep.high) / 2, math.dist(sweep.low, sweep.high) / 2
        for box in self._boxes:
            if box.distances(middle) > reach + CLEARANCE:
                continue
            gaps = box.distances(sweep.centres) - sweep.radii
            needed = np.minimum(gaps[0], _GRAZING if landing else CLEARANCE)
            if landing:
                own = len(sweep.body.parts)
                needed[own:] = np.minimum(needed[own:], gaps[-1, own:])
            shortfall = (needed - gaps).max(axis=0)
            if shortfall.max() > _ROUNDING:
                return f"{sweep.part(int(shortfall.argmax()))} would hit {box.name}"
        return (
            f"{sweep.about} would hit {sweep.name}, which holds it" if sweep.hits_itself() else None
        )


def pose_of(thing: SceneObject) -> Array:
    return tf.translation(thing.centre) @ tf.rotation(tf.Z, thing.yaw)
