"""Shares one line's time among its servos: it decides who is asked next, and for what.

A servo's position is read often. Its state (torque, goal and health) is a longer read, and is due
less often. A sync read, which only some models have, asks several servos with one request.
"""

import math
from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

from limbcast_slave.drivers.servo_bus.absence_diagnosis import AbsenceDiagnosis
from limbcast_slave.drivers.servo_bus.actuator import Actuator
from limbcast_slave.drivers.servo_bus.bus import MAX_RETURN_DELAY, ServoBus
from limbcast_slave.drivers.servo_bus.liveness import SILENT_MISSES
from limbcast_slave.drivers.servo_bus.poller import PING, POSITION, Poller

LONG_READ = 0.005
"""Seconds. After a state read that takes longer, the next one waits for as long again, so that
positions get at least half of a slow line's time."""
RETRY_PERIOD = 0.015
"""Seconds between retries to a servo that keeps missing requests, even if a reply may yet come."""

_LAST_ASKED = attrgetter("liveness.last_asked")


class _Read(NamedTuple):
    """The next request: the same registers of one servo, or of several in a sync read."""

    servos: Sequence[Actuator]
    names: tuple[str, ...]


class ReadScheduler:
    """Chooses the next request.

    A ping that may explain a missing servo comes first. Then come a servo that has missed a
    request, the servos whose state is due, and the positions. If a state takes several
    requests, positions take turns with those, so that they do not grow old meanwhile.
    """

    def __init__(
        self, servos: Sequence[Actuator], bus: ServoBus, poller: Poller, absence: AbsenceDiagnosis
    ) -> None:
        self._servos, self._bus, self._poller, self._absence = servos, bus, poller, absence
        self._state_reads_paused_until = -math.inf
        self._is_positions_turn = False

    def step(self, deadline: float, overrun: bool) -> bool:
        """Send the most urgent request. Tell whether there was one that could be sent.

        Args:
            deadline: When its reply should have crossed the wire, in seconds on the line's clock.
            overrun: Whether to send it even if it takes longer.
        """
        if not self._poller.has_room():
            return False
        now = self._bus.line.now()
        if ping := self._absence.next_ping(now):
            duration = self._poller.duration(ping.model, PING, MAX_RETURN_DELAY)
            if not overrun and self._bus.wire_free() + duration > deadline:
                return False
            self._absence.note_ping_sent(now)
            self._poller.ask(ping.model, PING, {ping.servo_id: ping.receiver}, MAX_RETURN_DELAY)
            return True
        in_flight = self._poller.in_flight()
        read = (
            self._retry(now, in_flight)
            or (self._position_read(now, in_flight, deadline) if self._is_positions_turn else None)
            or self._state_read(now)
            or self._position_read(now, in_flight, deadline)
        )
        if read is None:
            return False
        model, delay = read.servos[0].model, max(servo.return_delay for servo in read.servos)
        duration = self._poller.duration(model, read.names, delay)
        if not overrun and self._bus.wire_free() + duration > deadline:
            return False
        if read.names is not POSITION and duration > LONG_READ:
            self._state_reads_paused_until = self._bus.wire_free() + 2 * duration
        self._is_positions_turn = read.names is not POSITION and read.servos[0].is_read_in_parts
        for servo in read.servos:
            if servo.liveness.unanswered:
                # A servo that missed a request may have missed a torque-off too.
                servo.repeat_torque_off()
            servo.liveness.note_request(now)
        self._poller.ask(model, read.names, {each.id: each.receive for each in read.servos}, delay)
        return True

    def _retry(self, now: float, in_flight: set[int]) -> _Read | None:
        """Ask again the servo that has missed the most requests, but is not yet taken for dead.

        Only that one is retried, so that many dead servos cannot use up the time of the others.
        """
        undecided = [s for s in self._servos if 0 < s.liveness.unanswered < SILENT_MISSES]
        if not undecided:
            return None
        servo = max(
            undecided, key=lambda each: (each.liveness.unanswered, each.id not in in_flight)
        )
        liveness = servo.liveness
        may_wait = liveness.unanswered == 1 or now < liveness.last_asked + RETRY_PERIOD
        if servo.id in in_flight and may_wait:
            return None
        return _Read([servo], servo.short_request())

    def _state_read(self, now: float) -> _Read | None:
        """Ask the servo whose state has been due for the longest."""
        if now < self._state_reads_paused_until:
            return None
        due = [servo for servo in self._servos if servo.wants_state_read(now)]
        if not due:
            return None
        servo = min(due, key=lambda each: each.state_due)
        return _Read([servo], servo.state_request())

    def _position_read(self, now: float, in_flight: set[int], deadline: float) -> _Read | None:
        """Ask the servo that has waited longest, and in a sync read as many others as fit."""
        longest_waiting = sorted(self._servos, key=_LAST_ASKED)
        due = (s for s in longest_waiting if s.wants_position_read(now) and s.id not in in_flight)
        first = next(due, None)
        if first is None:
            return None
        if not first.model.has_sync_read or first.liveness.unanswered:
            return _Read([first], first.short_request())
        # In a sync read a dead servo silences those behind it, so a doubtful one is left out.
        group = [first, *(s for s in due if s.model is first.model and not s.liveness.unanswered)]
        delay = max(servo.return_delay for servo in group)
        capacity = self._poller.sync_read_capacity(first.model, delay, deadline)
        return _Read(group[: max(capacity, 1)], POSITION)
