"""Where an arm lets go of an object: over a bin, or just above its place."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, product

import numpy as np

from limbcast_master.manipulation.collision_geometry import CLEARANCE, body_of, pose_of
from limbcast_master.tasks.assignment import Pick
from limbcast_master.tasks.grasp_ik import DOWN, reach_of
from limbcast_master.tasks.grasp_poses import PickFrame
from limbcast_master.tasks.schedule_builder import Draft
from limbcast_shared.errors import Refused, Unreachable
from limbcast_shared.model.scene import SceneObject
from limbcast_shared.transforms import Array

_SET_DOWN = 0.002  # An object is let go this far above its place.
_UPRIGHT = math.cos(math.radians(25))  # A box that leans less falls back on its base.
_MOST_SPOTS = 5  # Along each side of a bin.


@dataclass(frozen=True, eq=False)
class Drop:
    joints: Array
    lands: SceneObject


def drops(
    draft: Draft, name: str, job: Pick, thing: SceneObject, frame: PickFrame
) -> Iterator[Drop]:
    """The best first. Raises if there is none."""
    reach, found = reach_of(draft.limbs[name], frame.depth), False
    before = reach.chain.global_tip_pose(frame.joints)[:3, :3]
    for point, lands in spots(draft, name, job, thing):
        for joints in islice(reach.stances(point, frame.joints, frame.approach), 3):
            if thing.ball or not job.to:
                found = True
                yield Drop(reach.levelled(joints), lands)
                continue
            axes = reach.chain.global_tip_pose(joints)[:3, :3] @ before.T @ pose_of(thing)[:3, :3]
            rise = (np.abs(axes[2]) @ thing.size - thing.size[2]) / 2
            yaw = math.atan2(axes[1, 0], axes[0, 0])
            higher = reach.solve(point - DOWN * rise, reach.pointing(joints), joints)
            if axes[2, 2] > _UPRIGHT and higher:
                found = True
                yield Drop(higher[0], moved(lands, lands.centre, yaw=yaw))
    if not found:
        place = " or ".join(job.into) or "the place to put it" + " upright" * (not thing.ball)
        raise Unreachable(f"{name} cannot reach {place}")


def spots(
    draft: Draft, name: str, job: Pick, thing: SceneObject
) -> list[tuple[Array, SceneObject]]:
    """Where to let go, and where the object then lies. In bins, free and near spots first."""
    ranked = []
    if (to := job.to) is not None:
        point = to - DOWN * _SET_DOWN
        if other := draft.obstacles(name, thing.name).around(point, min(thing.size) / 2):
            raise Refused(f"the place to put it is inside {other}: give its centre")
        return [(point, moved(thing, to))]
    width = thing.size[0] if thing.ball else math.hypot(*thing.size)
    others = [other.centre for other in draft.lying.values() if other.name != thing.name]
    hub = body_of(draft.limbs[name]).hub
    for each in (each for each in draft.scene.bins if each.name in job.into):
        if min(each.size[:2]) < (width if thing.ball else math.hypot(*thing.size[:2])):
            continue
        counts = [min(max(int(s / (width + CLEARANCE)), 1), _MOST_SPOTS) for s in each.size[:2]]
        shares = [(np.arange(count) + 0.5) / count - 0.5 for count in counts]
        for x, y in product(*shares):
            bottom = each.centre + np.array([x, y, 0]) * each.size
            lands = moved(thing, bottom - DOWN * thing.size[2] / 2)
            taken = sum(math.dist(lands.centre, other) < 0.9 * width for other in others)
            point = bottom - DOWN * (each.size[2] + width / 2 + 2 * CLEARANCE)
            far = math.dist(point, thing.centre) + math.dist(point, hub)
            ranked.append((taken, far, point, lands))
    if not ranked:
        raise Refused(f"it does not fit into {' or '.join(job.into)}")
    return [spot[2:] for spot in sorted(ranked, key=lambda spot: spot[:2])]


def moved(thing: SceneObject, centre: Iterable[float], **changes: object) -> SceneObject:
    return thing.model_copy(update={"centre": tuple(map(float, centre)), **changes})
