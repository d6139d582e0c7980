"""Reading a recording, or as much of it as is whole."""

import json
import logging
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from limbcast.apps.recording.mcap_file import McapFile
from limbcast.apps.recording.records import TARGETS, TELEMETRY, Record
from limbcast.apps.recording.schemas import schemas
from limbcast_shared.errors import BadInput
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.protocol.description import robot_from_description

log = logging.getLogger("limbcast")

FORMAT = 1
METADATA = "limbcast"
_TYPES: dict[str, tuple[type, ...]] = {
    "string": (str,),
    "boolean": (bool,),
    "integer": (int,),
    "number": (int, float),
    "array": (list,),
    "object": (dict,),
}


class Recording:
    """A recording on the disk. Only the part that is being read is held in memory.

    Attributes:
        path: The file.
        model: The robot that was recorded.
        seconds: The time of the last record. All times are seconds from the first record.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = McapFile(path)
        self._metadata = self._file.metadata.get(METADATA, {})
        self.model = self._robot()
        self._schemas = {topic: schema for topic, (_, schema) in schemas(self.model).items()}
        spans = [span for topic, span in self._file.spans.items() if topic in self._schemas]
        if not spans:
            raise BadInput(f"{path} is empty: record for longer")
        self._zero = min(span.earliest for span in spans)
        self.seconds = (max(span.latest for span in spans) - self._zero) / 1e9
        if not self._file.is_whole:
            log.warning("%s is cut short or damaged: using its first %.1f s", path, self.seconds)

    def records(self, start: float = 0, end: float = math.inf, topic: str = "") -> Iterator[Record]:
        """From `start` until before `end`, of the topics that begin with `topic`."""
        first = self._zero + round(start * 1e9)
        last = self._zero + round(min(end, self.seconds + 1) * 1e9)
        for stamp, name, data in self._file.messages(first, last):
            if name in self._schemas and name.startswith(topic):
                yield self._decoded((stamp - self._zero) / 1e9, name, data)

    def _robot(self) -> RobotModel:
        version = self._metadata.get("format")
        if version is None:
            raise BadInput(f"{self.path} is no recording: make one with `limbcast record`")
        if version != str(FORMAT):
            cause = f"format {version[:20]!r} needs a newer limbcast: upgrade it"
            raise BadInput(f"{self.path}: {cause}")
        try:
            return robot_from_description(json.loads(self._metadata.get("robot", "")))
        except (ValueError, RecursionError, BadInput):
            raise BadInput(f"{self.path} is damaged: its robot cannot be read") from None

    def _decoded(self, time: float, topic: str, text: bytes) -> Record:
        try:
            data = json.loads(text)
            sound = self._is_sound(topic, data)
        except (ValueError, KeyError, RecursionError, OverflowError):
            sound = False
        if not sound:
            raise BadInput(f"{self.path} has a bad message on {topic} at {time:.2f} s")
        return Record(time, topic, data)

    def _is_sound(self, topic: str, data: Any) -> bool:
        """Other tools write MCAP too."""
        if topic == TARGETS:
            return (
                _fits(data, self._schemas[topic])
                and len(data.get("posture", "x" * 6)) == 6
                and data["limbs"].keys() <= set(self.model.limb_names)
                and all(t["space"] and len(t["xyz"]) == 3 for t in data["limbs"].values())
            )
        if topic.startswith(TELEMETRY):
            count = len(self.model.limb(topic.removeprefix(TELEMETRY)).joints)
            sizes = {"joints": count, "goal": count, "xyz": 3}
            return _fits(data, self._schemas[topic]) and all(
                len(data[key]) == size for key, size in sizes.items() if key in data
            )
        # A command's arguments are whatever its sender made them.
        return isinstance(data, dict) and _fits(data | {"args": {}}, self._schemas[topic])


def _fits(value: Any, schema: dict[str, Any]) -> bool:
    if type(value) not in _TYPES[schema["type"]]:
        return False
    if isinstance(value, dict):
        known = schema["properties"]
        return all(_fits(item, known[key]) for key, item in value.items() if key in known)
    if isinstance(value, list):
        return all(_fits(item, schema["items"]) for item in value)
    return isinstance(value, str) or math.isfinite(value)
