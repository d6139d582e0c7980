"""The last few seconds of what the master heard and sent, for viewers and recorders to fetch.

Nothing is pushed to them and nothing is kept for any one of them, so a reader that stalls or
dies costs no more than one that was never there.
"""

from collections import deque
from collections.abc import Mapping
from itertools import islice
from typing import Any

import msgpack

from limbcast_gaits.cycle import STEP
from limbcast_master.planning.interface import Request
from limbcast_master.planning.jobs import Result
from limbcast_master.planning.trajectory import step_at
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.protocol.commands import KEEP_ALIVE_COMMANDS, READ_COMMANDS
from limbcast_shared.protocol.messages import Command, Count, LimbReport, Segment, Telemetry
from limbcast_shared.protocol.segments import target_width
from limbcast_shared.protocol.version_1 import describe_report
from limbcast_shared.transforms import Array
from limbcast_shared.values import Value

_SECONDS = 10  # About how far it reaches back, and how long it is kept up after the last reader.
_REPORTS_PER_SECOND = 25
_MOST_KEPT = 20_000
_MOST_PER_REPLY = 60  # About a millisecond's work.
_LONGEST_ARGS = 2000
_GAP = {"kind": "gap", "cause": "the recorder fell behind, and missed some of what came before"}
_CHATTER = READ_COMMANDS | KEEP_ALIVE_COMMANDS | {"rehearse"}


class _Read(Value):
    first: Count | None = None
    """None begins with what comes next."""


class Journal:
    def __init__(self, robot: RobotModel, run: str) -> None:
        self._limbs, self._run = {limb.name: limb for limb in robot.limbs}, run
        per_second = _REPORTS_PER_SECOND * len(robot.limbs) + round(1 / STEP)
        self._entries: deque[tuple[str, float, Any]] = deque(
            maxlen=min(_SECONDS * per_second, _MOST_KEPT)
        )
        self._count = 0
        self._read_at = -float("inf")
        self._last_frame: tuple[int, Mapping[str, Segment], Array | None] = (0, {}, None)

    def wanted(self, now: float) -> bool:
        return now - self._read_at < _SECONDS

    def read(self, request: Request) -> Result:
        """The entries from number `first` on, or from the oldest that is left."""
        asked, now = request.parse(_Read).first, request.now
        lapsed, self._read_at = not self.wanted(now), now
        if lapsed:  # For readers from before; a new one begins after it.
            self._note("fault", now, _GAP, now)
        oldest = self._count - len(self._entries)
        first = self._count if asked is None else min(max(asked, oldest), self._count)
        entries = list(islice(self._entries, first - oldest, first - oldest + _MOST_PER_REPLY))
        after = first + len(entries)
        if asked is not None and asked < first:
            entries.insert(0, ("fault", entries[0][1], _GAP))
        return {
            "run": self._run,
            "time": now,
            "next": after,
            "more": after < self._count,
            "entries": [(kind, time, _plain(content)) for kind, time, content in entries],
        }

    def command(self, command: Command, refusal: str | None, now: float) -> None:
        if command.name in _CHATTER or not self.wanted(now):
            return
        try:
            args = msgpack.packb(command.args)
        except ValueError:  # Nested too deep.
            args = b""
        content = {
            "client": command.client,
            "name": command.name,
            "args": args if len(args) <= _LONGEST_ARGS else b"",
            "refusal": refusal,
        }
        self._note("command", now, content, now)

    def fault(self, kind: str, cause: str, now: float) -> None:
        self._note("fault", now, {"kind": kind, "cause": cause}, now)

    def report(self, report: LimbReport, telemetry: Telemetry, now: float) -> None:
        link = {"round_trip": telemetry.round_trip, "late_ticks": telemetry.late_ticks}
        self._note("report", min(max(telemetry.time, now - 1), now), (report, link), now)

    def frame(self, runs: Mapping[str, Segment], postures: Array | None, now: float) -> None:
        """Only a target whose time has passed is final, so this notes the frame before."""
        (first, sent, sent_postures), step = self._last_frame, step_at(now)
        self._last_frame = step, runs if self.wanted(now) else {}, postures
        planned = min((run.planned_count for run in sent.values()), default=0)
        for index in range(min(step - first, planned)):
            content = {
                "posture": None if sent_postures is None else sent_postures[index].tolist(),
                "limbs": {name: self._target(name, run, index) for name, run in sent.items()},
            }
            self._note("targets", (first + index) * STEP, content, now)

    def _target(self, limb: str, run: Segment, index: int) -> tuple[str, bytes]:
        size = 8 * target_width(self._limbs[limb], run.space)
        return run.space, run.targets[index * size : (index + 1) * size]

    def _note(self, kind: str, time: float, content: Any, now: float) -> None:
        if self.wanted(now):
            self._entries.append((kind, time, content))
            self._count += 1


def _plain(content: Any) -> Any:
    """Reports are many, so they are unpacked only for a reader."""
    if isinstance(content, tuple):
        report, link = content
        return describe_report(report) | link
    return content
