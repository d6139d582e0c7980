"""Writes records to an MCAP file that stays readable if the recorder is killed.

MCAP is a log format for robots, and the library `mcap` encodes it. A valid file ends with a footer,
which that library writes only when it finishes. So the library writes into memory here, and each
save appends its new bytes to the file, followed by a temporary footer.
"""

import io
import json
import os
from pathlib import Path

from mcap.data_stream import RecordBuilder
from mcap.records import DataEnd, Footer
from mcap.writer import MCAP0_MAGIC, Writer

from limbcast_shared.errors import BadInput, Fault
from limbcast_shared.files.recording.mcap_file import NANOSECONDS
from limbcast_shared.files.recording.records import Record
from limbcast_shared.files.recording.schema import FORMAT, METADATA_NAME, schema_name, topic_schemas
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.protocol.description import describe_robot


class RecordingWriter:
    """A recording that is being made.

    Each `save` ends the file with a footer, and the next one writes over that footer. So after a
    crash the file lacks only its index, and any MCAP reader opens it without a repair.

    Args:
        path: The new file.
        robot: The robot that is recorded.
        epoch: The calendar time (s since 1970) at which the records' clock was zero. It has nothing
            to do with the epoch of a limb's motion.
        force: Write over a file that exists.

    Raises:
        BadInput: The file exists or cannot be created.
    """

    def __init__(self, path: Path, robot: RobotModel, epoch: float, *, force: bool = False) -> None:
        self._path, self._stamp_at_time_zero = path, round(epoch * NANOSECONDS)
        try:
            self._file = path.open("wb" if force else "xb", buffering=0)
        except FileExistsError:
            raise BadInput(f"{path} exists: choose another name, or pass --force") from None
        except OSError as error:
            raise BadInput(f"cannot write {path}: {error.strerror}") from None
        self._unsaved = _UnsavedBytes()
        self._mcap = mcap = Writer(self._unsaved)
        mcap.start()
        description = json.dumps(describe_robot(robot))
        mcap.add_metadata(METADATA_NAME, {"format": str(FORMAT), "robot": description})
        schemas = topic_schemas(robot)
        # The limbs' telemetry topics share one schema, which is stored once.
        schema_ids = {
            name: mcap.register_schema(name, "jsonschema", _to_json(schema))
            for name, schema in {schema_name(topic): schemas[topic] for topic in schemas}.items()
        }
        self._channel_ids = {
            topic: mcap.register_channel(topic, "json", schema_ids[schema_name(topic)])
            for topic in schemas
        }
        self.save()

    def add(self, record: Record) -> None:
        """Append a record. It reaches the disk with the next `save`."""
        stamp = self._stamp_at_time_zero + round(record.time * NANOSECONDS)
        self._mcap.add_message(self._channel_ids[record.topic], stamp, _to_json(record.data), stamp)

    def save(self) -> None:
        """Put all records so far on the disk.

        Raises:
            Fault: Writing failed. The file is closed, and holds what was saved before.
        """
        self._mcap.flush()  # type: ignore[no-untyped-call]
        self._write_unsaved(_footer_without_index())

    def close(self) -> None:
        """Write the remaining records and the index."""
        if not self._file.closed:
            with self._file:
                self._mcap.finish()  # type: ignore[no-untyped-call]
                self._write_unsaved(b"")

    def _write_unsaved(self, footer: bytes) -> None:
        offset, data = self._unsaved.take()
        try:
            self._write_at(offset, data + footer)
            os.fsync(self._file.fileno())
        except OSError as error:
            with self._file:
                # Put the old footer back, so that the file is valid up to the last save. That works
                # even on a full disk, since the footer had this room before.
                if self._path.is_file() and offset:
                    self._write_at(offset, _footer_without_index())
                    self._file.truncate()
            raise Fault(f"cannot write {self._path}: {error.strerror}") from None

    def _write_at(self, offset: int, data: bytes) -> None:
        self._file.seek(offset)
        while data:  # An unbuffered write may take only a part of the data.
            data = data[self._file.write(data) :]


class _UnsavedBytes(io.BytesIO):
    """A buffer for the bytes that the MCAP library has written since the last save.

    The library notes positions for its index with `tell`. So `tell` gives the position in the whole
    file, and includes the `_offset` bytes that were taken out before.
    """

    _offset = 0

    def tell(self) -> int:
        return self._offset + super().tell()

    def take(self) -> tuple[int, bytes]:
        """Remove the bytes, and give them with their place in the file."""
        offset, data = self._offset, self.getvalue()
        self._offset += len(data)
        self.seek(0)
        self.truncate()
        return offset, data


def _footer_without_index() -> bytes:
    """Give the bytes that end a valid MCAP file. The zeros mean: no index, and no checksum."""
    builder = RecordBuilder()
    DataEnd(0).write(builder)
    Footer(summary_start=0, summary_offset_start=0, summary_crc=0).write(builder)
    return bytes(builder.end()) + MCAP0_MAGIC  # type: ignore[no-untyped-call]


def _to_json(data: object) -> bytes:
    return json.dumps(data, separators=(",", ":")).encode()
