"""The last few seconds of what the master heard and sent, for viewers and recorders.

The journal is one ring buffer of numbered events, which all readers share. A reader keeps only the
number of the next event that it wants. So a reader that stalls or dies costs the master nothing,
and can tell afterwards whether it has missed anything. While nobody reads, nothing is recorded.

Readers get the events through a subscription (see `subscriptions.py`), or poll for them with the
command `journal`. An event is a kind, a time and a content, and has the same form in every version
of the protocol. The kinds are:

- "command": a client's command, and why it was refused if it was.
- "fault": a fault or an emergency stop that was latched, or a gap where events are missing.
- "report": what one limb has measured.
- "targets": what the limbs were told to do at one step of 20 ms.
"""

import math
from collections import deque
from collections.abc import Mapping
from itertools import islice
from typing import Any, NamedTuple

import msgpack

from limbcast_gaits.cycle import STEP
from limbcast_master.planning.interface import Request, Result
from limbcast_master.planning.trajectory import step_at
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.protocol.command_kinds import KEEP_ALIVE_COMMANDS, READ_COMMANDS
from limbcast_shared.protocol.messages import Command, Count, LimbReport, Segment, Telemetry
from limbcast_shared.protocol.results import GAP
from limbcast_shared.protocol.segments import target_width
from limbcast_shared.protocol.version_1 import describe_report
from limbcast_shared.transforms import Array
from limbcast_shared.validation import Value

# About how far the journal reaches back, and also how long it goes on recording after the last
# read.
_SECONDS_KEPT = 10
_REPORTS_PER_SECOND = 25  # From each limb.
_MAX_EVENTS_KEPT = 20_000
_MAX_EVENTS_PER_PAGE = 60  # About a millisecond's work.
_MAX_ARGUMENT_BYTES = 2000  # A command's arguments are left out if they are longer.
_MAX_REPORT_AGE = 1.0  # Seconds. A slave's time stamp is believed only this far back.
_BYTES_PER_NUMBER = 8  # A segment's targets are packed as doubles.
# These commands would flood the journal: they are repeated all the time, or carry bulk data.
_UNRECORDED_COMMANDS = READ_COMMANDS | KEEP_ALIVE_COMMANDS | {"rehearse", "upload"}


class _Event(NamedTuple):
    kind: str
    time: float
    content: Result
    report: LimbReport | None = None
    """The rest of a "report" event's content. To save time, it is converted only when read."""

    def to_plain(self) -> tuple[str, float, Result]:
        fields = describe_report(self.report) if self.report else {}
        return self.kind, self.time, fields | self.content


class Page(NamedTuple):
    """Consecutive events of the journal, each as its kind, its time and its content."""

    first: int
    """The number of the first one."""
    events: list[tuple[str, float, Result]]
    has_more: bool
    """Whether later events are waiting."""


class _JournalArguments(Value):
    first: Count | None = None
    """The number of the first event that is wanted. None asks only where the journal ends."""


class Journal:
    """Records commands, faults, the limbs' reports and the broadcast targets.

    All times are in seconds on the master's clock.
    """

    def __init__(self, robot: RobotModel, master_session: str) -> None:
        self._limbs = {limb.name: limb for limb in robot.limbs}
        self._master_session = master_session
        events_per_second = _REPORTS_PER_SECOND * len(robot.limbs) + round(1 / STEP)
        capacity = min(_SECONDS_KEPT * events_per_second, _MAX_EVENTS_KEPT)
        self._events: deque[_Event] = deque(maxlen=capacity)
        self._event_count = 0  # How many events there have been, and so the next one's number.
        self._last_read = -math.inf
        # The step, the segments and the postures of the last broadcast, which are not recorded yet.
        self._last_broadcast: tuple[int, Mapping[str, Segment], Array | None] = (0, {}, None)

    def is_recording(self, now: float) -> bool:
        """Tell whether anybody has read the journal lately."""
        return now - self._last_read < _SECONDS_KEPT

    def page(self, first: int | None, now: float) -> Page:
        """Read some events, and keep the journal recording.

        Args:
            first: The number of the first event that is wanted. If it is gone, the page begins
                with the oldest that is left. None gives an empty page at the journal's end.
            now: The master's time.
        """
        had_paused = not self.is_recording(now)
        self._last_read = now
        # Mark the gap for readers from before the pause. A new reader begins after the mark.
        if had_paused:
            self._record(_Event("fault", now, GAP), now)
        end = self._event_count
        oldest = end - len(self._events)
        first = end if first is None else min(max(first, oldest), end)
        events = islice(self._events, first - oldest, first - oldest + _MAX_EVENTS_PER_PAGE)
        has_more = first + _MAX_EVENTS_PER_PAGE < end
        return Page(first, [event.to_plain() for event in events], has_more)

    def read(self, request: Request) -> Result:
        """Answer the command `journal`, with which clients of protocol 1 poll."""
        wanted = request.parse(_JournalArguments).first
        page = self.page(wanted, request.now)
        has_gap = wanted is not None and wanted < page.first
        gap: list[Any] = [("fault", page.events[0][1], GAP)] if has_gap else []
        return {
            "run": self._master_session,
            "time": request.now,
            "next": page.first + len(page.events),
            "more": page.has_more,
            "entries": gap + page.events,
        }

    def record_command(self, command: Command, refusal: str | None, now: float) -> None:
        """Record a client's command, and the reason if it was refused.

        Its arguments may be anything, so they are kept packed, and left out if they are long.
        """
        if command.name in _UNRECORDED_COMMANDS or not self.is_recording(now):
            return
        try:
            args = msgpack.packb(command.args)
        except ValueError:  # They are nested too deeply.
            args = b""
        content = {
            "client": command.client,
            "name": command.name,
            "args": args if len(args) <= _MAX_ARGUMENT_BYTES else b"",
            "refusal": refusal,
        }
        self._record(_Event("command", now, content), now)

    def record_fault(self, kind: str, cause: str, now: float) -> None:
        """Record that a "fault" or an "estop" has been latched."""
        self._record(_Event("fault", now, {"kind": kind, "cause": cause}), now)

    def record_report(self, report: LimbReport, telemetry: Telemetry, now: float) -> None:
        """Record one limb's part of a telemetry message, at the time when it was measured."""
        measured_at = min(max(telemetry.time, now - _MAX_REPORT_AGE), now)
        link = {"round_trip": telemetry.round_trip, "late_ticks": telemetry.late_ticks}
        self._record(_Event("report", measured_at, link, report), now)

    def record_broadcast(
        self, segments: Mapping[str, Segment], postures: Array | None, now: float
    ) -> None:
        """Take note of a broadcast, and record the targets of the one before it.

        A target is final only when its time has passed, since a newer frame could replace it.

        Args:
            segments: Each limb's targets from now on.
            postures: The body's posture at each of those targets, if the robot has legs.
            now: The master's time.
        """
        first_step, sent, sent_postures = self._last_broadcast
        step = step_at(now)
        self._last_broadcast = (step, segments if self.is_recording(now) else {}, postures)
        planned_count = min((segment.planned_count for segment in sent.values()), default=0)
        for index in range(min(step - first_step, planned_count)):
            content = {
                "posture": None if sent_postures is None else sent_postures[index].tolist(),
                "limbs": {limb: self._target(limb, sent[limb], index) for limb in sent},
            }
            self._record(_Event("targets", (first_step + index) * STEP, content), now)

    def _target(self, limb: str, segment: Segment, index: int) -> tuple[str, bytes]:
        """Cut one target out of a segment. Give its space, such as "joints", and its bytes."""
        size = _BYTES_PER_NUMBER * target_width(self._limbs[limb], segment.space)
        return segment.space, segment.targets[index * size : (index + 1) * size]

    def _record(self, event: _Event, now: float) -> None:
        if self.is_recording(now):
            self._events.append(event)
            self._event_count += 1
