"""What the driver needs to know of a packet format, and the format that most bus servos use."""

from abc import ABC, abstractmethod
from enum import IntEnum
from typing import NamedTuple


class Instruction(IntEnum):
    """The instruction codes that Dynamixel and Feetech servos share."""

    PING = 0x01
    READ = 0x02
    REBOOT = 0x08
    SYNC_READ = 0x82
    SYNC_WRITE = 0x83


class StatusPacket(NamedTuple):
    """A servo's reply, or status packet."""

    id: int
    status: int
    """Its error bits."""
    data: bytes
    instruction: int | None = None
    """The instruction that it answers, in a format whose replies tell that."""


class PacketFormat(ABC):
    """Builds requests and parses replies. All sizes are in bytes.

    Attributes:
        header: What every packet begins with.
        request_overhead: The size of a request without its parameters.
        reply_overhead: The size of a reply without its data.
        ping_instruction: The instruction that asks for a sign of life.
        ping_size: The size of the data in the reply to it.
        max_params: The most parameter bytes in a request.
        has_crc: Whether a packet ends in a CRC, which is far surer than a one-byte checksum.
        echo_looks_like_reply: Whether `parse` takes a request for a reply.
    """

    header: bytes
    request_overhead: int
    reply_overhead: int
    ping_instruction: int = Instruction.PING
    ping_size: int
    max_params: int
    has_crc: bool
    echo_looks_like_reply: bool

    @abstractmethod
    def encode(self, servo_id: int, instruction: int, params: bytes) -> bytes:
        """Build a request's packet."""

    @abstractmethod
    def packet_size(self, data: bytes, start: int) -> int | None:
        """Give the size of the packet at `start`, or None if it is too early to tell."""

    @abstractmethod
    def parse(self, packet: bytes) -> StatusPacket | None:
        """Give the contents of a whole packet, or None if it is damaged."""


class ChecksumFormat(PacketFormat):
    """A packet is `header id length instruction parameters checksum`.

    The checksum is the inverted sum of the bytes after the header. A reply has its error bits where
    a request has its instruction, and the two look alike otherwise.
    """

    header = b"\xff\xff"
    request_overhead = reply_overhead = 6
    ping_size = 0
    max_params = 244
    has_crc = False
    echo_looks_like_reply = True

    _uncounted = 4
    """The bytes of a packet that its length leaves out: the header, the id and the length."""
    _statuses: tuple[int, ...] = tuple(range(0x80))
    """The status for each error byte that a reply can have."""

    def encode(self, servo_id: int, instruction: int, params: bytes) -> bytes:
        """Build a request's packet."""
        length = self.request_overhead + len(params) - self._uncounted
        body = bytes((servo_id, length, instruction)) + params
        return self.header + body + bytes((~sum(body) & 0xFF,))

    def packet_size(self, data: bytes, start: int) -> int | None:
        """Give the size of the packet at `start`, or None if it is too early to tell."""
        return self._uncounted + data[start + 3] if start + 3 < len(data) else None

    def parse(self, packet: bytes) -> StatusPacket | None:
        """Give the contents of a whole packet, or None if it is damaged."""
        if len(packet) < self.reply_overhead or sum(packet[2:]) & 0xFF != 0xFF:
            return None
        if packet[4] >= len(self._statuses):
            return None
        return StatusPacket(packet[2], self._statuses[packet[4]], packet[5:-1])
