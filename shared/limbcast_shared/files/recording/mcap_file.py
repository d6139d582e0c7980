"""Reads an MCAP file's messages in the order of their times, from the disk as they are needed.

MCAP is a log format for robots. A file is a sequence of MCAP records, such as a message, a channel
(which gives a topic its id), metadata, or a chunk (a compressed batch of other records). The
library `mcap` parses them. A stamp is a message's time in nanoseconds.

The file's own index is not used, because a recorder that was killed has written none. Instead, one
pass over the file notes which times each section holds, and a query then reads only the sections it
needs. A section is a chunk with messages in it, or a message outside any chunk. limbcast's recorder
writes a chunk each time it saves.
"""

import heapq
import math
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

from mcap.records import Channel, Chunk, McapRecord, Message, Metadata
from mcap.stream_reader import StreamReader, breakup_chunk

from limbcast_shared.errors import BadInput

NANOSECONDS = 1e9
"""The number of nanoseconds in a second. MCAP counts time in nanoseconds."""

_LARGEST_RECORD = 1 << 26  # Bytes. A record that claims to be longer counts as damaged.
_CACHED_SECTIONS = 3  # Playback asks for the same sections many times a second.
# With `emit_chunks`, the reader gives each chunk whole instead of the records inside it.
_read_records = partial(StreamReader, emit_chunks=True, record_size_limit=_LARGEST_RECORD)


class RawMessage(NamedTuple):
    """A message that is not decoded yet. `stamp` is its time in nanoseconds."""

    stamp: int
    topic: str
    data: bytes


class _Section(NamedTuple):
    """The earliest and the latest stamp in a section, and the byte at which it starts."""

    earliest: int
    latest: int
    start: int


class McapFile:
    """An MCAP file. If it is cut short or damaged, the part before the damage can be read.

    Attributes:
        metadata: Each metadata record's entries, by the record's name.
        spans: The earliest and the latest stamp of each topic that has messages.
        is_whole: False if the file is cut short or damaged.
    """

    def __init__(self, path: Path) -> None:
        self.metadata: dict[str, dict[str, str]] = {}
        self.spans: dict[str, tuple[int, int]] = {}
        self._path = self._seekable_path = path
        self._topic_by_channel_id: dict[int, str] = {}
        self._sections: list[_Section] = []
        self._messages_of = lru_cache(_CACHED_SECTIONS)(self._read_section)
        try:
            if path.is_fifo():
                self._seekable_path = self._copy_pipe()
            with self._seekable_path.open("rb") as file:
                self.is_whole = self._build_index(file)
        except OSError as error:
            raise BadInput(f"cannot read {path}: {error.strerror}") from None
        self._sections.sort()

    def messages(self, first: int, last: int) -> Iterator[RawMessage]:
        """Give the messages with `first` <= stamp < `last`.

        Messages of one time keep the order that they have in the file.
        """
        wanted = [part for part in self._sections if part.latest >= first and part.earliest < last]
        # Sections can overlap in time, if a message was written late. So messages wait in a heap,
        # and are given out only once they are earlier than the next section's earliest stamp.
        waiting: list[tuple[int, int, int, RawMessage]] = []
        for number, section in enumerate(wanted, 1):
            for order, message in enumerate(self._messages_of(section)):
                if first <= message.stamp < last:
                    heapq.heappush(waiting, (message.stamp, section.start, order, message))
            safe_until = wanted[number].earliest if number < len(wanted) else math.inf
            while waiting and waiting[0][0] < safe_until:
                yield heapq.heappop(waiting)[-1]

    def _copy_pipe(self) -> Path:
        """Keep what a pipe gives in a temporary file, since a pipe can be read only once."""
        with self._path.open("rb") as pipe, tempfile.NamedTemporaryFile(delete=False) as copy:
            weakref.finalize(self, Path(copy.name).unlink, missing_ok=True)
            shutil.copyfileobj(pipe, copy)
        return Path(copy.name)

    def _build_index(self, file: BinaryIO) -> bool:
        """Find the file's sections, and tell whether all of it could be read."""
        start = 0
        try:
            for record in _read_records(file, validate_crcs=True).records:
                messages = self._unpack(record)
                if stamps := [message.stamp for message in messages]:
                    self._sections.append(_Section(min(stamps), max(stamps), start))
                for stamp, topic, _ in messages:
                    earliest, latest = self.spans.get(topic, (stamp, stamp))
                    self.spans[topic] = (min(earliest, stamp), max(latest, stamp))
                start = file.tell()
        except Exception:  # Parser and decompressor raise many kinds of error for broken bytes.
            return False
        return True

    def _unpack(self, record: McapRecord) -> list[RawMessage]:
        """Give the messages in a record, and take note of its channels and its metadata."""
        items = breakup_chunk(record, validate_crc=True) if isinstance(record, Chunk) else [record]
        messages = []
        for item in items:
            if isinstance(item, Message):
                messages.append(
                    RawMessage(item.log_time, self._topic_by_channel_id[item.channel_id], item.data)
                )
            elif isinstance(item, Channel):
                self._topic_by_channel_id[item.id] = item.topic
            elif isinstance(item, Metadata):
                self.metadata[item.name] = item.metadata
        return messages

    def _read_section(self, section: _Section) -> list[RawMessage]:
        # The same bytes were sound when the file was opened, so any error means that it changed.
        with suppress(Exception), self._seekable_path.open("rb") as file:
            file.seek(section.start)
            messages = self._unpack(next(_read_records(file, skip_magic=True).records))
            if min(message.stamp for message in messages) == section.earliest:
                return messages
        raise BadInput(f"{self._path} was changed or removed while it was being read")
