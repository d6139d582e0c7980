"""Pick frames: where a tool meets an object, from a direction that the arm can really take."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from limbcast_master.manipulation.collision_geometry import CLEARANCE, pose_of
from limbcast_master.tasks.grasp_ik import DOWN, Reach, reach_of
from limbcast_shared.collision.hand import BELLOWS
from limbcast_shared.errors import Refused, Unreachable
from limbcast_shared.model.robot import Limb
from limbcast_shared.model.scene import SceneObject
from limbcast_shared.transforms import Array

_PRESS = BELLOWS / 2  # A cup is pushed this far into what it takes.
_STAND_OFF = 0.02  # Before the approach, between tool and object.
_SQUARE = math.cos(math.radians(20))  # A cup seals on a face that it meets within this angle.


@dataclass(frozen=True, eq=False)
class PickFrame:
    joints: Array
    contact: Array
    """Where the tip is: on the surface for a cup, in the middle for fingers."""
    approach: Array
    depth: float
    """From the tip on to the object's centre."""
    run_up: float
    """The length of the approach leg, and of the retreat."""


def pick_frames(
    limb: Limb, thing: SceneObject, near: Array, taken: Array | None = None
) -> Iterator[PickFrame]:
    """The best first. Raises if there is none. Fingers close across a line that is `taken`."""
    if limb.tool is None:
        raise Refused(f"{limb.name} has no tool")
    fingers = limb.tool.kind == "fingers"
    frames = _pinches(limb, thing, near, taken) if fingers else _seals(limb, thing, near)
    if (first := next(frames, None)) is None:
        how = "it" if thing.ball or fingers else "any of its faces squarely"
        raise Unreachable(f"{limb.name} cannot reach {how}")
    yield first
    yield from frames


def extent(thing: SceneObject, direction: Array) -> float:
    """The object's width along a direction."""
    return (
        thing.size[0]
        if thing.ball
        else float(np.abs(direction @ pose_of(thing)[:3, :3]) @ thing.size)
    )


def _seals(limb: Limb, thing: SceneObject, near: Array) -> Iterator[PickFrame]:
    centre, axes = np.array(thing.centre), pose_of(thing)[:3, :3].T
    for normal in [DOWN] if thing.ball else [DOWN, *axes[:2], *-axes[:2]]:
        depth = extent(thing, normal) / 2 - _PRESS
        reach = reach_of(limb, depth)
        found = reach.stances(centre, near) if thing.ball else reach.solve(centre, normal, near)
        for joints in found:
            approach = reach.pointing(joints)
            if thing.ball or approach @ normal > _SQUARE:
                yield PickFrame(joints, centre - approach * depth, approach, depth, _STAND_OFF)


def _pinches(
    limb: Limb, thing: SceneObject, near: Array, taken: Array | None
) -> Iterator[PickFrame]:
    reach, centre = reach_of(limb, 0.0), np.array(thing.centre)
    hand, narrowest = reach.hand, math.inf
    for stance in reach.stances(centre, near):
        approach = reach.pointing(stance)
        for across in _closing_lines(reach, stance, thing, taken):
            joints = reach.rolled(stance, across)
            width, ahead = extent(thing, reach.across(joints)), extent(thing, approach) / 2
            width = max(width, hand.opening * ahead / hand.depth)  # The palm must not hit it.
            narrowest = min(narrowest, width)
            if width <= hand.opening - 2 * CLEARANCE:
                yield PickFrame(joints, centre, approach, 0.0, ahead + _STAND_OFF)
    if hand.opening - 2 * CLEARANCE < narrowest < math.inf:
        raise Unreachable(
            f"it is too large for the fingers of {limb.name}, which open "
            f"{hand.opening * 1000:.0f} mm"
        )


def _closing_lines(
    reach: Reach, joints: Array, thing: SceneObject, taken: Array | None
) -> list[Array]:
    approach = reach.pointing(joints)
    if taken is not None:
        return [np.cross(approach, taken)]
    level = np.cross(approach, DOWN)
    level = level if np.linalg.norm(level) > 1e-3 else reach.across(joints)
    if thing.ball:
        return [level, np.cross(approach, level)]
    # Fingers that meet a box askew turn it square, if it fits between them.
    return [*pose_of(thing)[:3, :3].T[np.argsort(thing.size[:2])], level]
