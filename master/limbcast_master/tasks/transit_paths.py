"""The legs of a trip, timed: ways through the open, and short straight lines."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from limbcast_gaits.cycle import STEP
from limbcast_master.manipulation.collision_geometry import body_of
from limbcast_master.manipulation.move_planning import ACCELERATION_SHARE, SPEED_SHARE
from limbcast_master.manipulation.time_parameterization import timed
from limbcast_master.tasks.grasp_ik import DOWN, reach_of
from limbcast_shared.errors import Unreachable
from limbcast_shared.model.robot import Limb
from limbcast_shared.transforms import Array

_LINE_SPEED = 0.15  # Metres a second, near objects.
_LINE_TRAIL = 0.016  # Metres by which a tool may trail on a line: this slows a sluggish arm.
_RISES = 0.12, 0.25  # Of the arm's span.
_SAME_CONFIGURATION = np.pi / 2  # An arm that must turn a joint more has flipped over.
_GUESSES = 16


def routes(limb: Limb, start: Array, end: Array) -> Iterator[Array]:
    """Ways to try in turn: direct, over the top, folded up, and by seeded detours."""
    chain = body_of(limb).chain
    for knots, pace in _courses(limb, start, end):
        rows = timed(np.array(knots), chain.speed * SPEED_SHARE * pace, _acceleration([limb]))
        if (chain.limit_excess(rows) <= np.maximum(chain.limit_excess(start), 0) + 1e-9).all():
            yield rows


def line(limb: Limb, start: Array, shift: Array) -> Array:
    """The tool goes straight by `shift`."""
    return lines([limb], {limb.name: start}, shift)[limb.name]


def lines(limbs: Sequence[Limb], starts: Mapping[str, Array], shift: Array) -> dict[str, Array]:
    """All tools make the same shift, and at each step have come equally far."""
    try:
        knots = [reach_of(a, 0.0).line(starts[a.name], shift, steady=len(limbs) > 1) for a in limbs]
    except Unreachable as error:
        raise Unreachable(f"{' and '.join(a.name for a in limbs)}: {error}") from None
    bodies = [body_of(limb) for limb in limbs]
    come = np.linspace(0, np.linalg.norm(shift), len(knots[0]))
    pace = min(_LINE_SPEED, _LINE_TRAIL / STEP / max(1, *(body.lag for body in bodies)))
    speed = np.concatenate([*(body.chain.speed * SPEED_SHARE for body in bodies), [pace]])
    rows = timed(np.column_stack([*knots, come]), speed, np.append(_acceleration(limbs), 1e6))
    parts = np.split(rows, np.cumsum([len(limb.joints) for limb in limbs]), axis=1)
    return {
        limb.name: np.clip(part, body.chain.lower, body.chain.upper)
        for limb, body, part in zip(limbs, bodies, parts, strict=False)
    }


def joined(limbs: Sequence[Limb], legs: Sequence[Array]) -> Array:
    """One after another, with a pause in which trailing joints catch up and cut no corner."""
    pause = max(body_of(limb).lag for limb in limbs)
    padded = [np.pad(leg, ((0, pause), (0, 0)), "edge") for leg in legs[:-1]]
    return np.concatenate([*padded, legs[-1]])


def folded(limb: Limb, joints: Array) -> Array:
    """As at home, but for the first joint and a last one that only rolls the tool."""
    pose = np.array([joints[0], *limb.rest_joints[1:]])
    if body_of(limb).hand.rolls:
        pose[-1] = joints[-1]
    return pose


def _courses(limb: Limb, start: Array, end: Array) -> Iterator[tuple[list[Array], float]]:
    """Each with its share of full speed: a slow arm keeps closer to its path."""
    yield [start, end], 1
    body = body_of(limb)
    for rise in _RISES:
        first, last = (_raised(limb, joints, rise * body.span) for joints in (start, end))
        yield [start, _between(first, last, 0.5), end], 1
        yield [start, _between(first, last, 0.15), _between(first, last, 0.85), end], 1
    first, last = folded(limb, start), folded(limb, end)
    yield [start, _between(first, last, 0.5), end], 1
    yield [start, _between(first, last, 0.1), _between(first, last, 0.9), end], 1
    yield [start, end], 0.4
    yield [start, first, last, end], 0.5
    random, chain = np.random.default_rng(0), body.chain
    room = np.minimum(chain.upper - chain.lower, np.pi) / 2
    for index in range(_GUESSES):
        aside = random.uniform(-1, 1, len(start)) * room * (0.4 + 0.6 * index / _GUESSES)
        shares = [0.5] if index % 2 else [0.15, 0.85]
        vias = [_between(start, end, share) + aside for share in shares]
        inside = np.clip(vias, chain.lower + room / 8, chain.upper - room / 8)
        yield [start, *inside, end], 0.7


def _raised(limb: Limb, joints: Array, height: float) -> Array:
    reach = reach_of(limb, 0.0)
    point = reach.chain.global_tip_pose(joints)[:3, 3] - DOWN * height
    for raised in reach.stances(point, joints, reach.pointing(joints)):
        if np.abs(raised - joints).max() < _SAME_CONFIGURATION:
            return raised
    return folded(limb, joints)


def _between(start: Array, end: Array, share: float) -> Array:
    return start + share * (end - start)


def _acceleration(limbs: Sequence[Limb]) -> Array:
    return np.concatenate([body_of(a).chain.acceleration * ACCELERATION_SHARE for a in limbs])
