"""Reading a recording, or as much of it as is whole."""

import json
import logging
import math
from bisect import bisect_left
from collections.abc import Iterator
from operator import itemgetter
from pathlib import Path
from typing import Any, BinaryIO

from mcap.records import Channel, Message, Metadata
from mcap.stream_reader import StreamReader

from limbcast.recording.records import TARGETS, TELEMETRY, Record
from limbcast.recording.schemas import schemas
from limbcast_shared.errors import BadInput
from limbcast_shared.robot import RobotModel
from limbcast_shared.values import checked

log = logging.getLogger("limbcast")

FORMAT = 1
METADATA = "limbcast"
_LARGEST_RECORD = 1 << 26
_TYPES: dict[str, tuple[type, ...]] = {
    "string": (str,),
    "boolean": (bool,),
    "integer": (int,),
    "number": (int, float),
    "array": (list,),
    "object": (dict,),
}


class Recording:
    """Its times are seconds from the first record."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._messages: list[tuple[int, str, bytes]] = []  # Decoded when wanted: they are many.
        self._metadata: dict[str, str] = {}
        try:
            with path.open("rb") as file:
                whole = self._load(file)
        except OSError as error:
            raise BadInput(f"cannot read {path}: {error.strerror}") from None
        self.model = self._robot()
        self._schemas = {topic: schema for topic, (_, schema) in schemas(self.model).items()}
        self._messages = [message for message in self._messages if message[1] in self._schemas]
        if not self._messages:
            raise BadInput(f"{path} is empty: record for longer")
        self._messages.sort(key=itemgetter(0))
        self._zero = self._messages[0][0]
        self.seconds = (self._messages[-1][0] - self._zero) / 1e9
        if not whole:
            log.warning("%s is cut short or damaged: using its first %.1f s", path, self.seconds)

    def records(self, start: float = 0, end: float = math.inf, topic: str = "") -> Iterator[Record]:
        """From `start` until before `end`, of the topics that begin with `topic`."""
        first = bisect_left(self._messages, self._zero + round(start * 1e9), key=itemgetter(0))
        last = self._zero + round(min(end, self.seconds + 1) * 1e9)
        for index in range(first, len(self._messages)):
            stamp, name, data = self._messages[index]
            if stamp >= last:
                return
            if name.startswith(topic):
                yield self._decoded((stamp - self._zero) / 1e9, name, data)

    def _load(self, file: BinaryIO) -> bool:
        topics: dict[int, str] = {}
        reader = StreamReader(file, validate_crcs=True, record_size_limit=_LARGEST_RECORD)
        try:
            for item in reader.records:
                if isinstance(item, Message):
                    self._messages.append((item.log_time, topics[item.channel_id], item.data))
                elif isinstance(item, Channel):
                    topics[item.id] = item.topic
                elif isinstance(item, Metadata) and item.name == METADATA:
                    self._metadata = item.metadata
        except Exception:  # Each layer of the format has errors of its own for broken bytes.
            return False
        return True

    def _robot(self) -> RobotModel:
        version = self._metadata.get("format")
        if version is None:
            raise BadInput(f"{self.path} is no recording: make one with `limbcast record`")
        if version != str(FORMAT):
            cause = f"format {version[:20]!r} needs a newer limbcast: upgrade it"
            raise BadInput(f"{self.path}: {cause}")
        try:
            return checked(RobotModel, json.loads(self._metadata.get("robot", "")))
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
