"""One foot on rough ground: it rises, moves over, and is lowered until it feels the ground.

The last part is the slave's `Touchdown`, during which the master's targets stay at the *apex*, the
point above the landing place. A foot that is *stubbed*, by meeting something on its way over,
draws back and tries again higher.

All points are fixed to the ground. They are given in the body frame (m), so they must be carried
along whenever the body moves. Times are seconds on the master's clock.
"""

import math
from collections.abc import Iterator
from enum import Enum, auto

import numpy as np

from limbcast_gaits.walker import Leg, from_planar, to_planar
from limbcast_master.locomotion.terrain.foot_workspace import FootWorkspace
from limbcast_master.locomotion.terrain.senses import FootSense, FootSenses
from limbcast_shared.protocol.messages import Touchdown
from limbcast_shared.transforms import Array, smoothstep

# How fast a foot is lowered (m/s). It overshoots until the ground is felt, and the servos feel it
# about 40 ms later than a switch does.
_DESCENT_SPEED_WITH_SWITCH = 0.2
_DESCENT_SPEED_WITHOUT_SWITCH = 0.13
_PRELOAD = 0.004  # Metres by which a landed foot presses down. An AX-12 leg sags about as much.
_SHORTEST_MOVE = 0.12  # Seconds.
_RISE_BEFORE_CROSSING = 0.7  # The share of the rise's time after which the foot starts over.

_STUB_DEFLECTION = 0.01  # Metres against its way, by which a stubbed foot is held back.
_REPORT_DELAY = 0.1  # Seconds after a motion by which the reports show its effect.
_DRAW_BACK = 0.008  # Metres by which a stubbed foot leaves the obstacle before it rises.
_MAX_STUBS = 3  # In one swing.

# These are shares of the foot's vertical travel.
_MAX_DROP = 0.72  # The ground may lie this far below the foot's last foothold.
_MAX_CLIMB = 0.6  # The body makes room for a step up of this much.
_RISE_AFTER_STUB = 0.3
_PROBING_ROOM = 0.1  # The body makes this much more room for a foot that has found no ground.

_PATIENCE = 2.0  # Seconds for which a foot may wait at the end of its reach, while the body sinks.
_DOUBTFUL_REPORTS = 2  # A foot that has just landed and carries nothing, this often, is in doubt.
_SLIPPED_REPORTS = 3  # A foot that should carry weight and does not, this often, has slipped off.

_DOWN = np.array([0.0, 0.0, -1.0])


class Phase(Enum):
    """What a foot is doing."""

    PLANTED = auto()
    SWINGING = auto()
    """It rises, moves over, or is being lowered by its slave."""
    BLOCKED = auto()
    """It has been stubbed too often."""
    OVER_EDGE = auto()
    """It has found no ground."""


class Foot:
    """The state of one foot.

    Attributes:
        phase: What it is doing.
        points: Its `foothold`, the start of its swing, its apex, and the foothold from which
            it last swung. They are shaped (4, 3).
        stubs: How often it has been stubbed in this swing.
        descent_start: When its slave is to begin lowering it.
    """

    def __init__(
        self,
        leg: Leg,
        workspace: FootWorkspace,
        senses: FootSenses,
        request_ids: Iterator[int],
        position: Array,
    ) -> None:
        """Make a foot that is planted at `position`."""
        self.leg, self.workspace = leg, workspace
        self._senses, self._request_ids = senses, request_ids
        self._depth, self._direction = 0.0, _DOWN
        self._absorbed_depth = np.zeros(3)
        self._request_id, self._expected_step = -1, 0.0
        self._unloaded_reports = self._slipped_reports = 0  # How many have come in a row.
        self._rise_start = self._crossing_start = self.descent_start = math.inf
        self._rise_seconds = self._crossing_seconds = _SHORTEST_MOVE
        self._waiting_since: float | None = None  # Since when it has been at the end of its reach.
        self.points, self._may_be_checked = np.tile(position, (4, 1)), False
        self._plant(position)

    @property
    def foothold(self) -> Array:
        """Where it stands, or last stood."""
        foothold: Array = self.points[0]
        return foothold

    @property
    def apex(self) -> Array:
        """The point above its landing place."""
        apex: Array = self.points[2]
        return apex

    @property
    def expected_foothold(self) -> Array:
        """Its foothold, raised or lowered by what it has felt since. The body makes room for it."""
        return from_planar(to_planar(self.foothold), self.foothold[2] + self._expected_step)

    @property
    def is_planted(self) -> bool:
        """Whether it stands on the ground."""
        return self.phase is Phase.PLANTED

    def path(self, times: Array) -> Array:
        """Give its points at some times, shaped (times, 3), if the body were to stand still."""
        _, start, apex, _ = self.points
        if self.phase is Phase.PLANTED:
            return np.tile(start, (len(times), 1))
        risen = smoothstep((times - self._rise_start) / self._rise_seconds)
        crossed = smoothstep((times - self._crossing_start) / self._crossing_seconds)
        path: Array = start + np.column_stack([crossed, crossed, risen]) * (apex - start)
        return path

    def position(self, now: float) -> Array:
        """Give where it is at the present time, as far as the master knows."""
        [target] = self.workspace.clamp(self.path(np.array([now])))
        return np.asarray(target + self._depth * self._direction)

    def swing(self, apex: Array, now: float, least_seconds: float = 0.0) -> None:
        """Set off from where it is, to reach `apex` after `least_seconds` or more."""
        self._set_off(self.position(now), apex, now, least_seconds)
        self.points[3], self._may_be_checked = self.foothold, True

    def lower(self, now: float) -> None:
        """Give up any swing, and look for the ground straight below."""
        if self.phase is Phase.PLANTED or now < self.descent_start:
            position = self.position(now)
            self._set_off(position, position, now, 0.0)
            self.descent_start = now

    def check_foothold(self, now: float) -> bool:
        """Tell whether a planted foot may be trusted with weight. If not, lower it once more.

        It may have brushed an edge on its way down, or other feet may have lifted it off.
        """
        may_be_checked, self._may_be_checked = self._may_be_checked, False
        if not may_be_checked or self._unloaded_reports < _DOUBTFUL_REPORTS:
            return True
        self.lower(now)
        return False

    def step_back(self, now: float) -> None:
        """Return to the last foothold, or to the one before if the foot has slipped off that."""
        if abs(to_planar(self.foothold - self.apex)) < _DRAW_BACK:
            self.points[0] = self.points[3]
        clear = self.foothold[2] + _RISE_AFTER_STUB * self.workspace.travel
        height = max(self.position(now)[2], clear)
        self.swing(from_planar(to_planar(self.foothold), height), now)
        # The foot may hang below an edge, so it finishes rising before it moves over.
        wait = now + self._rise_seconds + _REPORT_DELAY - self._crossing_start
        self._crossing_start += wait
        self.descent_start += wait
        self._expected_step, self.stubs = 0.0, 0

    def hurry_back(self, now: float) -> None:
        """Return to the last foothold at once, without rising first."""
        height = self.foothold[2] + _DRAW_BACK
        self.swing(from_planar(to_planar(self.foothold), height), now)
        self._crossing_start, self._rise_seconds = now, self._crossing_seconds
        self.descent_start = now + self._crossing_seconds

    def stay(self, now: float) -> None:
        """Count as planted where it is, although it has found no ground."""
        self._plant(self.position(now))

    def touchdown(self, now: float, latest_start: float) -> Touchdown | None:
        """Give the request for its slave. A swing that is braked in the tail ends early."""
        if self.phase is Phase.PLANTED:
            return None
        # Near the top of its reach a foot is held outward. It comes in again on its way down.
        top, lowest = self.workspace.clamp(self.apex), self.workspace.lowest_below(self.apex)
        if now <= self.descent_start:
            inward = to_planar(self.apex - top) / max(top[2] - lowest, self.workspace.travel)
            self._direction = from_planar(inward / max(abs(inward), 1.0), -1.0)
        deepest = max(lowest, self.foothold[2] - _MAX_DROP * self.workspace.travel)
        has_switch = self._senses.has_switch(self.leg.name)
        return Touchdown(
            id=self._request_id,
            start=min(self.descent_start, latest_start),
            direction=tuple(self._direction.tolist()),
            speed=_DESCENT_SPEED_WITH_SWITCH if has_switch else _DESCENT_SPEED_WITHOUT_SWITCH,
            max_depth=max(float(top[2] - deepest), 0.0),
            threshold=self._senses.contact_threshold,
            preload=_PRELOAD,
        )

    def feel(self, sense: FootSense, now: float, *, may_retry: bool) -> None:
        """Take in a report on a foot that is not planted."""
        report = sense.report
        if report.touchdown != self._request_id:
            return
        self._depth = report.depth
        if may_retry and self._is_stubbed(sense, now):
            self._retry_higher(sense, now)
        elif report.state == "landed":
            self._plant(self.position(now))
        elif report.state == "no-ground":
            self._wait_for_room(now)

    def has_slipped(self, sense: FootSense, *, must_carry: bool) -> bool:
        """Take in a report on a planted foot, and tell whether it has lost its foothold."""
        is_free = self._senses.is_unloaded(sense)
        self._unloaded_reports = self._unloaded_reports + 1 if is_free else 0
        self._slipped_reports = self._slipped_reports + 1 if is_free and must_carry else 0
        return self._slipped_reports >= _SLIPPED_REPORTS

    def take_absorbed_depth(self) -> Array:
        """Give the offset that has passed from the slave's touchdown into the targets, once.

        The slave drops that offset with the next frame message, so every target of that message
        must have it, even those that are already being played.
        """
        offset, self._absorbed_depth = self._absorbed_depth, np.zeros(3)
        return offset

    def _end_touchdown(self) -> None:
        self._absorbed_depth = self._absorbed_depth + self._depth * self._direction
        self._depth, self._direction = 0.0, _DOWN

    def _plant(self, position: Array) -> None:
        self.phase, self.points = Phase.PLANTED, np.array([*[position] * 3, self.points[3]])
        self.stubs = self._unloaded_reports = self._slipped_reports = 0
        self._expected_step = 0.0
        self._end_touchdown()
        self.descent_start = math.inf

    def _set_off(self, start: Array, apex: Array, now: float, least_seconds: float) -> None:
        self.phase, self.points = (
            Phase.SWINGING,
            np.array([self.foothold, start, apex, self.points[3]]),
        )
        self._end_touchdown()
        self._request_id = next(self._request_ids)
        self._waiting_since = None
        speed = self.workspace.speed
        self._rise_start = now
        self._rise_seconds = max(abs(apex[2] - start[2]) / speed, _SHORTEST_MOVE)
        self._crossing_start = now + _RISE_BEFORE_CROSSING * self._rise_seconds
        self._crossing_seconds = max(
            abs(complex(to_planar(apex - start))) / speed,
            now + least_seconds - self._crossing_start,
            _SHORTEST_MOVE,
        )
        self.descent_start = self._crossing_start + self._crossing_seconds

    def _is_stubbed(self, sense: FootSense, now: float) -> bool:
        way = complex(to_planar(self.apex - self.points[1]))
        deflection = sense.report.deflection
        if deflection is None or not self._senses.feels_weight or abs(way) < _STUB_DEFLECTION:
            return False
        held_back = -(complex(*deflection[:2]) * way.conjugate()).real / abs(way)
        return now > self._crossing_start + _REPORT_DELAY and held_back > _STUB_DEFLECTION

    def _retry_higher(self, sense: FootSense, now: float) -> None:
        self.stubs += 1
        if self.stubs >= _MAX_STUBS:
            self.phase = Phase.BLOCKED
            return
        travel, way = self.workspace.travel, to_planar(self.apex - self.points[1])
        measured = self.leg.chain.global_tip_pose(sense.joints)[:3, 3]
        start = measured - from_planar(_DRAW_BACK * way / abs(way), 0)
        top = self.workspace.highest_in_swing
        height = max(min(self.apex[2], top), measured[2]) + _RISE_AFTER_STUB * travel
        if height > top:  # The foot can rise no farther unless the body does.
            self._expected_step = min(measured[2] - self.foothold[2], _MAX_CLIMB * travel)
        self._set_off(start, from_planar(to_planar(self.apex), height), now, 0.0)

    def _wait_for_room(self, now: float) -> None:
        """Have the body sink for a foot at the end of its reach, unless that is too deep."""
        drop, travel = self.foothold[2] - self.position(now)[2], self.workspace.travel
        self._expected_step = -min(drop + _PROBING_ROOM * travel, _MAX_DROP * travel)
        self._waiting_since = self._waiting_since or now
        is_too_deep = drop > _MAX_DROP * travel - _DRAW_BACK
        if is_too_deep or now > self._waiting_since + _PATIENCE:
            self.phase, self._expected_step = Phase.OVER_EDGE, 0.0
