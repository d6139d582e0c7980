"""Reads a recording from the disk, and checks each record against its topic's schema.

A file that is cut short or damaged is read up to the damage, with a warning.
"""

import json
import logging
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from limbcast_shared.errors import BadInput
from limbcast_shared.files.recording.mcap_file import NANOSECONDS, McapFile
from limbcast_shared.files.recording.records import (
    COMMANDS,
    TARGETS,
    TELEMETRY,
    Record,
    body_posture,
)
from limbcast_shared.files.recording.schema import (
    FORMAT,
    METADATA_NAME,
    matches_schema,
    topic_schemas,
)
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.protocol.description import robot_from_description

log = logging.getLogger("limbcast")


class Recording:
    """A recording on the disk. Only the part that is being read is held in memory.

    Attributes:
        path: The file.
        model: The robot that was recorded.
        seconds: The time of the last record. All times are seconds from the first record.

    Raises:
        BadInput: The file is no recording, is empty, or has a newer format.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = McapFile(path)
        self.model = self._read_robot(self._file.metadata.get(METADATA_NAME, {}))
        self._schemas = topic_schemas(self.model)
        spans = [span for topic, span in self._file.spans.items() if topic in self._schemas]
        if not spans:
            raise BadInput(f"{path} is empty: record for longer")
        self._first_stamp = min(earliest for earliest, _ in spans)
        self.seconds = (max(latest for _, latest in spans) - self._first_stamp) / NANOSECONDS
        if not self._file.is_whole:
            log.warning("%s is cut short or damaged: using its first %.1f s", path, self.seconds)

    def records(self, start: float = 0, end: float = math.inf, topic: str = "") -> Iterator[Record]:
        """Give the records from `start` until before `end` (s), in the order of their times.

        Args:
            start: The earliest time to give.
            end: The first time not to give.
            topic: Give only the topics whose names begin with this text.

        Raises:
            BadInput: A record does not fit its schema, or the file has changed meanwhile.
        """
        first = self._first_stamp + round(start * NANOSECONDS)
        # `end` may be infinite, which cannot be rounded. Any time after the last record will do.
        last = self._first_stamp + round(min(end, self.seconds + 1) * NANOSECONDS)
        for stamp, name, text in self._file.messages(first, last):
            if name in self._schemas and name.startswith(topic):
                yield self._decode((stamp - self._first_stamp) / NANOSECONDS, name, text)

    def _read_robot(self, metadata: dict[str, str]) -> RobotModel:
        if (version := metadata.get("format")) is None:
            raise BadInput(f"{self.path} is no recording: make one with `limbcast record`")
        if version != str(FORMAT):
            raise BadInput(
                f"{self.path}: format {version[:20]!r} needs a newer limbcast: upgrade it"
            )
        try:
            return robot_from_description(json.loads(metadata.get("robot", "")))
        except (ValueError, RecursionError, BadInput):
            raise BadInput(f"{self.path} is damaged: its robot cannot be read") from None

    def _decode(self, time: float, topic: str, text: bytes) -> Record:
        try:
            if self._is_valid(topic, data := json.loads(text)):
                return Record(time, topic, data)
        except (ValueError, KeyError, RecursionError, OverflowError):
            pass
        raise BadInput(f"{self.path} has a bad message on {topic} at {time:.2f} s")

    def _is_valid(self, topic: str, data: Any) -> bool:
        """Check a record's data, since other tools write MCAP files too."""
        if topic == COMMANDS and isinstance(data, dict):
            data = data | {"args": {}}  # A client may send any arguments, so skip their check.
        if not matches_schema(data, self._schemas[topic]):
            return False
        # The schemas fix only types. Check also the required fields, and the lengths of lists.
        if topic == TARGETS:
            return len(body_posture(data)) == 6 and all(
                limb in self.model.limb_names and target["space"] and len(target["xyz"]) == 3
                for limb, target in data["limbs"].items()
            )
        if topic.startswith(TELEMETRY):
            joint_count = len(self.model.limb(topic.removeprefix(TELEMETRY)).joints)
            lengths = {"joints": joint_count, "goal": joint_count, "xyz": 3}
            return all(len(data[key]) == length for key, length in lengths.items() if key in data)
        return True
