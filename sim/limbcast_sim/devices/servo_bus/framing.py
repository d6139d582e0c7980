"""Finds requests and frames replies as a bus servo does, in the most common packet format:

    request   FF FF  id  length  instruction  parameters  checksum
    reply     FF FF  id  length  error        data        checksum

The length counts all the bytes after it. Other formats are subclasses. This file shares no code
with the drivers, so that it can check them.
"""

from typing import NamedTuple


class InstructionPacket(NamedTuple):
    """A request from the host, which the makers call an instruction packet."""

    id: int
    instruction: int
    params: bytes
    intact: bool
    """Whether its checksum is right."""
    bytes_behind: int
    """How many bytes were received after this packet's last one. That tells when it ended."""


class Framing:
    """It finds the packets in a stream that may be cut anywhere."""

    width = 1
    """Bytes in an address, a count or a length."""
    _header = b"\xff\xff"
    _min_length = 2  # The instruction and the checksum.
    _counted_before_body = 0
    """How many bytes before the instruction the length counts too."""
    _max_gap = 0.1
    """Seconds between two bytes after which a servo drops an unfinished packet."""

    def __init__(self) -> None:
        self._unfinished = b""
        self._last_byte_at = 0.0

    def feed(self, data: bytes, now: float) -> list[InstructionPacket]:
        """Give the packets that are complete with these bytes, which come at the time `now`."""
        if self._unfinished and now - self._last_byte_at <= self._max_gap:
            data = self._unfinished + data
        self._last_byte_at = now
        requests, cursor, size = [], 0, len(data)
        header = self._header
        while (start := data.find(header, cursor)) >= 0:
            id_at = start + len(header)
            body_at = id_at + 1 + self.width
            if body_at > size:
                break
            length = int.from_bytes(data[id_at + 1 : body_at], "little")
            length -= self._counted_before_body
            if data[id_at] == 0xFF or length < self._min_length:
                cursor = start + 1  # No packet has such an id or length, so this was no header.
                continue
            if body_at + length > size:
                break
            cursor = body_at + length
            params, intact = self._unpack(data[start:cursor])
            requests.append(
                InstructionPacket(data[id_at], data[body_at], params, intact, size - cursor)
            )
        # Keep an unfinished packet, or else the last bytes, which may be the start of a header.
        self._unfinished = data[start if start >= 0 else max(cursor, size - len(header) + 1) :]
        return requests

    def reply(self, servo_id: int, error: int, data: bytes) -> bytes:
        """Frame a reply with its error byte and its data."""
        body = bytes((servo_id, self._counted_before_body + len(data) + 2, error)) + data
        return self._header + body + bytes((~sum(body) & 0xFF,))

    def _unpack(self, packet: bytes) -> tuple[bytes, bool]:
        """Give a whole packet's parameters, and whether its checksum is right."""
        # The checksum is the inverted sum from the id on, so with it the sum's low byte is FF.
        return packet[5:-1], sum(packet[2:]) & 0xFF == 0xFF


class GroupEntry(NamedTuple):
    """What a group instruction asks of one servo."""

    servo_id: int
    address: int
    size: int
    """The number of bytes to read or write."""
    data: bytes = b""
    """What to write. A read has none."""


def sync_entries(params: bytes, width: int, writes: bool) -> list[GroupEntry]:
    """Split a sync read or a sync write by servo. A malformed one gives an empty list.

    Args:
        params: An address and a size, and then each servo's id, with its data if it `writes`.
        width: The bytes in the address and in the size.
        writes: Whether it is a sync write.
    """
    address = int.from_bytes(params[:width], "little")
    size = int.from_bytes(params[width : 2 * width], "little")
    rows, row_size = params[2 * width :], 1 + size if writes else 1
    if len(rows) % row_size:
        return []
    starts = range(0, len(rows), row_size)
    return [GroupEntry(rows[at], address, size, rows[at + 1 : at + row_size]) for at in starts]
