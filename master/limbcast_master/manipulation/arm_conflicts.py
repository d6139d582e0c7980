"""Where two arms' timed paths would meet, and how long one must wait for the other. Pure."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from limbcast_gaits.cycle import STEP
from limbcast_master.manipulation.collision_geometry import CLEARANCE, Held, Sweep, body_of
from limbcast_shared.errors import Refused
from limbcast_shared.model.robot import Limb
from limbcast_shared.protocol.messages import LINK_TIMEOUT
from limbcast_shared.transforms import Array

APART = 2 * CLEARANCE
_HEADWAY = round(LINK_TIMEOUT / STEP)  # The arm ahead may fail, and nobody know for so long.
_MARGIN = 0.15  # Covers fingers and sway: arms whose reaches are farther apart are not checked.
_PAIRS_AT_ONCE = 2_000_000
_ROUNDING = 1e-4


@dataclass(frozen=True, eq=False)
class Way:
    """An arm's joints at every step from `start` on. It stays at the last row."""

    limb: Limb
    rows: Array | None
    """None if nobody knows them."""
    held: Held | None = None
    about: str | None = None
    start: int = 0

    def sweep(self) -> Sweep:
        assert self.rows is not None
        return Sweep(self.limb, self.rows, self.held, self.about)


class Meeting:
    """The moments at which one arm's places are too close to those of another."""

    def __init__(self, own: Sweep, other: Sweep, apart: float = APART) -> None:
        self._own, self._other, self._apart = own, other, apart
        self._gaps = _gaps(own, other, apart)
        # What is too close already may move, as long as it comes no closer.
        self._close = self._gaps < min(apart, self._gaps[0, -1]) - _ROUNDING

    def crosses(self) -> bool:
        """Whether it matters at all which of the two goes first."""
        return bool((self._gaps < self._apart).any())

    def blocked(self) -> str | None:
        """Says what hits the other arm where that one stays."""
        return self._words(
            self._close & (np.arange(self._gaps.shape[1]) == self._gaps.shape[1] - 1)
        )

    def lead(self, slowing: int) -> int | None:
        """By how many steps the other must start earlier, to have always left in time."""
        if not self._close.any():
            return None
        lead = self._leads()[1][self._close].max()
        return int(lead) + self._other.body.lag + _HEADWAY + slowing // 2

    def head_on(self) -> str | None:
        """Says what hits what if both start together."""
        least, most = self._leads()
        lag = max(self._own.body.lag, self._other.body.lag)
        close = self._gaps < min(self._apart, self._gaps[0, 0]) - _ROUNDING
        return self._words(close & (least <= lag) & (most >= -lag))

    def _leads(self) -> tuple[Array, Array]:
        """A place stands for all steps from the place before it to the one after."""
        own, other = (np.pad(s.steps, 1, "edge").astype(float) for s in (self._own, self._other))
        return other[:-2] - own[2:, None], other[2:] - own[:-2, None]

    def _words(self, pairs: np.ndarray) -> str | None:
        if not pairs.any():
            return None
        own, other = self._own, self._other
        i, j = np.unravel_index(np.where(pairs, self._gaps, np.inf).argmin(), pairs.shape)
        a, b = _solid(own, other), _solid(other, own)
        gaps = np.linalg.norm(own.centres[i, :a, None] - other.centres[j, :b], axis=-1)
        gaps -= own.radii[i, :a, None] + other.radii[j, :b]
        first, second = np.unravel_index(gaps.argmin(), gaps.shape)
        return f"{own.part(int(first))} would hit {other.part(int(second))}"


def neighbours(one: Way, other: Way) -> bool:
    """Whether the two arms can get near each other at all."""
    a, b = body_of(one.limb), body_of(other.limb)
    loads = [
        np.abs(w.held.offsets).sum(axis=1).max() + w.held.radius for w in (one, other) if w.held
    ]
    return bool(math.dist(a.hub, b.hub) < a.span + b.span + sum(loads) + _MARGIN)


def first_step(own: Sequence[Way], others: Sequence[Way], slowing: int) -> int:
    """The first step at which the `own` ways can all start. Raises if waiting does not help."""
    sweeps, step = [way.sweep() for way in own], 0
    for one, another in combinations(sweeps, 2):
        if cause := Meeting(one, another).head_on():
            raise Refused(f"{cause}: move one after the other")
    for way in others:
        name, body = way.limb.name, body_of(way.limb)
        for sweep in sweeps:
            if way.rows is None:
                gaps = np.linalg.norm(sweep.centres - body.hub, axis=-1) - sweep.radii
                if gaps.min() < min(body.span + APART, gaps[0].min() - _ROUNDING):
                    raise Refused(
                        f"{sweep.name} would be within reach of {name}, whose way is not known: "
                        f"start or calibrate {name}, or end its tracking"
                    )
                continue
            meeting = Meeting(sweep, way.sweep())
            if cause := meeting.blocked():
                raise Refused(f"{cause}: move {name} away first")
            if (lead := meeting.lead(slowing)) is not None:
                step = max(step, way.start + lead)
    return step


def _solid(sweep: Sweep, other: Sweep) -> int:
    """How many of its balls count: not those of an object that the other arm is working on."""
    shared = sweep.held is not None and sweep.held.name == other.about
    return len(sweep.body.parts) if shared else int(sweep.radii.shape[1])


def _gaps(own: Sweep, other: Sweep, apart: float) -> Array:
    """For each pair of places, the least gap; those over `apart` may be overstated."""
    gaps = np.full((len(own.steps), len(other.steps)), np.inf)
    if (own.low > other.high + apart).any() or (other.low > own.high + apart).any():
        return gaps
    (rows, a, ra), (columns, b, rb) = _near(own, other, apart), _near(other, own, apart)
    if not len(columns):
        return gaps
    places, firsts = np.unique(columns, return_index=True)
    count = max(_PAIRS_AT_ONCE // len(b), 1)
    for part in (slice(first, first + count) for first in range(0, len(a), count)):
        squares = (a[part] ** 2).sum(axis=1)[:, None] + (b**2).sum(axis=1) - 2 * a[part] @ b.T
        least = np.minimum.reduceat(np.sqrt(np.abs(squares)) - rb, firsts, axis=1) - ra[part, None]
        own_places, own_firsts = np.unique(rows[part], return_index=True)
        cells = np.ix_(own_places, places)
        gaps[cells] = np.minimum(gaps[cells], np.minimum.reduceat(least, own_firsts, axis=0))
    return gaps


def _near(sweep: Sweep, other: Sweep, apart: float) -> tuple[np.ndarray, Array, Array]:
    """The place, centre and radius of each ball that is near the other's bounding box."""
    count = _solid(sweep, other)
    centres, radii = sweep.centres[:, :count], sweep.radii[:, :count]
    reach = radii[..., None] + apart
    near = ((centres + reach > other.low) & (centres - reach < other.high)).all(axis=-1)
    return np.nonzero(near)[0], centres[near], radii[near]
