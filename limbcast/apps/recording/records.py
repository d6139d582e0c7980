"""Records, and the picture of a robot that they add up to. docs/recording.md has their fields."""

from dataclasses import dataclass, field
from typing import NamedTuple

from limbcast.client.channel import Result

STATUS, TARGETS, COMMANDS, FAULTS = "/status", "/targets", "/commands", "/faults"
TELEMETRY = "/telemetry/"
"""Followed by a limb's name."""
STATUS_PERIOD = 1.0
"""A status that has not changed is repeated so often, so that a reader can begin anywhere."""
_TARGET_LIFE = 0.3


class Record(NamedTuple):
    time: float
    topic: str
    data: Result
    """What is unknown is left out, since a JSON schema for plotting has one type a field."""


@dataclass
class Snapshot:
    """The newest of each kind of record."""

    time: float = 0.0
    status: Result = field(default_factory=dict)
    telemetry: dict[str, Result] = field(default_factory=dict)
    _targets: Record | None = None

    def add(self, record: Record) -> None:
        self.time = max(self.time, record.time)
        if record.topic == STATUS:
            self.status = record.data
        elif record.topic == TARGETS:
            self._targets = record
        elif record.topic.startswith(TELEMETRY):
            self.telemetry[record.topic.removeprefix(TELEMETRY)] = record.data

    @property
    def targets(self) -> Result:
        """By limb; none once the master has ceased to send any."""
        if self._targets is None or self.time - self._targets.time > _TARGET_LIFE:
            return {}
        return dict(self._targets.data["limbs"])

    def link(self, limb: str) -> str:
        return str(self.status.get("links", {}).get(limb, "missing"))
