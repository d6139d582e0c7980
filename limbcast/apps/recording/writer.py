"""Writing records to an MCAP file that is whole at every moment."""

import io
import json
import os
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from mcap.data_stream import RecordBuilder
from mcap.records import DataEnd, Footer
from mcap.writer import MCAP0_MAGIC, Writer

from limbcast.apps.recording.feed import Feed
from limbcast.apps.recording.reader import FORMAT, METADATA
from limbcast.apps.recording.records import Record
from limbcast.apps.recording.schemas import schemas
from limbcast.client.robot_base import RobotBase, channel_of
from limbcast_shared.errors import BadInput, Fault
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.protocol.description import describe_robot

_POLL = 0.1
_SAVE = 0.5  # A crash loses no more than this.


def record(robot: RobotBase, path: Path, done: Callable[[float], bool], *, force: bool) -> float:
    """Record until `done(seconds so far)`, and give the seconds."""
    feed = Feed(robot)
    start = saved = feed.time
    with closing(RecordingWriter(path, feed.model, time.time() - start, force=force)) as writer:
        while True:
            last = done(feed.time - start)
            try:
                records = feed.poll()
            except Fault as error:
                raise Fault(f"{error}. {path} has the {feed.time - start:.1f} s before") from None
            for item in records:
                writer.add(item)
            if last:
                return feed.time - start
            if feed.time >= saved + _SAVE:
                writer.save()
                saved = feed.time
            channel_of(robot).sleep(_POLL)


class RecordingWriter:
    """Each `save` ends the file with a footer, and the next one writes over that.

    So after a crash it lacks only its index, and any MCAP reader opens it without a repair.
    """

    def __init__(self, path: Path, model: RobotModel, epoch: float, *, force: bool = False) -> None:
        """`epoch` is the calendar's time at the records' time zero."""
        self._path, self._epoch = path, epoch
        try:
            self._file = path.open("wb" if force else "xb", buffering=0)
        except FileExistsError:
            raise BadInput(f"{path} exists: choose another name, or pass --force") from None
        except OSError as error:
            raise BadInput(f"cannot write {path}: {error.strerror}") from None
        self._unsaved = _Unsaved()
        self._writer = writer = Writer(self._unsaved)
        writer.start()
        description = json.dumps(describe_robot(model))
        writer.add_metadata(METADATA, {"format": str(FORMAT), "robot": description})
        known: dict[str, int] = {}
        self._channels = {}
        for topic, (name, schema) in schemas(model).items():
            if name not in known:
                known[name] = writer.register_schema(name, "jsonschema", _encoded(schema))
            self._channels[topic] = writer.register_channel(topic, "json", known[name])
        self.save()

    def add(self, record: Record) -> None:
        stamp = round(self._epoch * 1e9) + round(record.time * 1e9)
        self._writer.add_message(self._channels[record.topic], stamp, _encoded(record.data), stamp)

    def save(self) -> None:
        self._writer.flush()  # type: ignore[no-untyped-call]
        self._write(_footer())

    def close(self) -> None:
        if not self._file.closed:
            with self._file:
                self._writer.finish()  # type: ignore[no-untyped-call]
                self._write(b"")

    def _write(self, footer: bytes) -> None:
        offset, data = self._unsaved.take()
        try:
            self._write_at(offset, data + footer)
            os.fsync(self._file.fileno())
        except OSError as error:
            with self._file:
                if self._path.is_file() and offset:  # The old footer's room is still ours.
                    self._write_at(offset, _footer())
                    self._file.truncate()
            raise Fault(f"cannot write {self._path}: {error.strerror}") from None

    def _write_at(self, offset: int, data: bytes) -> None:
        self._file.seek(offset)
        while data:
            data = data[self._file.write(data) :]


class _Unsaved(io.BytesIO):
    """The end of the file, for the MCAP writer to append to."""

    _offset = 0

    def tell(self) -> int:
        return self._offset + super().tell()

    def take(self) -> tuple[int, bytes]:
        offset, data = self._offset, self.getvalue()
        self._offset += len(data)
        self.seek(0)
        self.truncate()
        return offset, data


def _footer() -> bytes:
    builder = RecordBuilder()
    DataEnd(0).write(builder)
    Footer(summary_start=0, summary_offset_start=0, summary_crc=0).write(builder)
    return bytes(builder.end()) + MCAP0_MAGIC  # type: ignore[no-untyped-call]


def _encoded(data: object) -> bytes:
    return json.dumps(data, separators=(",", ":")).encode()
