"""The records of a recording, and the `Snapshot` of a robot's state that they add up to.

A record is a timed message under one of these topics, whose fields `schema.py` lists:

    /status          the master's state, when it changes and once a second
    /targets         what the master asks of the limbs, for each step of a plan
    /telemetry/LIMB  what the limb's slave has measured
    /commands        each command of a client
    /faults          each fault or emergency stop, as it begins

The viewer draws a running robot from the same records, so the same code shows live and recorded
robots.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

JsonObject = dict[str, Any]

STATUS, TARGETS, COMMANDS, FAULTS = "/status", "/targets", "/commands", "/faults"
TELEMETRY = "/telemetry/"
"""The prefix of the telemetry topics. The limb's name follows it."""

TARGET_PERIOD = 0.02
"""Seconds between two records of targets while the master follows a plan."""
STATUS_PERIOD = 1.0
"""Seconds after which an unchanged status is repeated, so that a reader can begin anywhere."""
_TARGET_LIFETIME = 0.3  # Seconds. If the newest targets are older, the master has ceased to send.


class Record(NamedTuple):
    """One message of a recording.

    Attributes:
        time: In seconds.
        topic: One of the topics above.
        data: The fields, in SI units. A value that is unknown is left out rather than null,
            because plotting tools need each field to have one type.
    """

    time: float
    topic: str
    data: JsonObject


def body_posture(targets: JsonObject) -> list[float]:
    """Give the body's x, y, z (m), roll, pitch and yaw (rad) from the data of a targets record."""
    return list(targets.get("posture", [0.0] * 6))


def foot_points(targets: JsonObject) -> dict[str, list[float]]:
    """Give the target of each foot that is walking (m, in the body's coordinate frame), by leg."""
    # A walking foot's target is a "point". Other targets are a "pose" or "joints".
    limbs = targets["limbs"]
    return {name: target["xyz"] for name, target in limbs.items() if target["space"] == "point"}


@dataclass
class Snapshot:
    """What is known about a robot at one time: the newest record of each topic.

    Attributes:
        time: In seconds, on the records' clock.
        status: The data of the newest status record.
        telemetry: The data of each limb's newest telemetry record.
    """

    time: float = 0.0
    status: JsonObject = field(default_factory=dict)
    telemetry: dict[str, JsonObject] = field(default_factory=dict)
    _targets: Record | None = None

    def add(self, record: Record) -> None:
        """Take in the next record."""
        self.time = max(self.time, record.time)
        if record.topic == STATUS:
            self.status = record.data
        elif record.topic == TARGETS:
            self._targets = record
        elif record.topic.startswith(TELEMETRY):
            self.telemetry[record.topic.removeprefix(TELEMETRY)] = record.data

    @property
    def targets(self) -> JsonObject:
        """Each limb's target. There are none once the master has ceased to send any."""
        if self._targets is None or self.time - self._targets.time > _TARGET_LIFETIME:
            return {}
        return dict(self._targets.data["limbs"])

    def link_state(self, limb: str) -> str:
        """Give the state of the link to a limb's slave, such as `up`, `lost` or `missing`."""
        return str(self.status.get("links", {}).get(limb, "missing"))
