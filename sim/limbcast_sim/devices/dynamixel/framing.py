"""Finds requests and frames replies as a servo does, in Protocol 1.0 and 2.0.

It shares no code with the driver or with the SDK, so that it can check them.
"""

from enum import IntEnum
from typing import NamedTuple

from limbcast_shared.devices.dynamixel import BROADCAST_ID


class Instruction(IntEnum):
    """The instruction byte of a packet."""

    PING = 0x01
    READ = 0x02
    WRITE = 0x03
    REG_WRITE = 0x04
    ACTION = 0x05
    FACTORY_RESET = 0x06
    REBOOT = 0x08
    CLEAR = 0x10
    STATUS = 0x55
    SYNC_READ = 0x82
    SYNC_WRITE = 0x83
    FAST_SYNC_READ = 0x8A
    BULK_READ = 0x92
    BULK_WRITE = 0x93
    FAST_BULK_READ = 0x9A


class InstructionPacket(NamedTuple):
    """A request from the host, which the e-manual calls an instruction packet."""

    id: int
    instruction: int
    params: bytes
    intact: bool
    """Whether its checksum is right."""
    bytes_behind: int
    """How many of the bytes received so far lie behind this packet."""


class Protocol1Framing:
    """Protocol 1.0. It finds the packets in a stream that may be cut anywhere."""

    width = 1
    """Bytes in an address, a count or a length."""
    _header = b"\xff\xff"
    _min_length = 2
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
        requests, at, size = [], 0, len(data)
        header = self._header
        while (start := data.find(header, at)) >= 0:
            id_at = start + len(header)
            body = id_at + 1 + self.width
            if body > size:
                break
            length = int.from_bytes(data[id_at + 1 : body], "little")
            if data[id_at] == 0xFF or length < self._min_length:
                at = start + 1
                continue
            if body + length > size:
                break
            at = body + length
            params, intact = self._unpack(data[start:at])
            requests.append(InstructionPacket(data[id_at], data[body], params, intact, size - at))
        # The last bytes may be the first part of a header.
        self._unfinished = data[start if start >= 0 else max(at, size - len(header) + 1) :]
        return requests

    def reply(self, servo_id: int, error: int, data: bytes) -> bytes:
        """Frame a reply with its error byte and its data."""
        body = bytes((servo_id, len(data) + 2, error)) + data
        return self._header + body + bytes((~sum(body) & 0xFF,))

    def _unpack(self, packet: bytes) -> tuple[bytes, bool]:
        """Give a whole packet's parameters, and whether its checksum is right."""
        return packet[5:-1], sum(packet[2:]) & 0xFF == 0xFF


class Protocol2Framing(Protocol1Framing):
    """Protocol 2.0, which adds a longer header, wider fields, byte stuffing and a CRC."""

    width = 2
    _header = b"\xff\xff\xfd\x00"
    _min_length = 3
    _max_gap = 0.0015
    _pattern, _stuffed = b"\xff\xff\xfd", b"\xff\xff\xfd\xfd"

    def reply(self, servo_id: int, error: int, data: bytes) -> bytes:
        """Frame a reply with its error byte and its data."""
        body = (bytes((Instruction.STATUS, error)) + data).replace(self._pattern, self._stuffed)
        packet = self._header + bytes((servo_id,)) + (len(body) + 2).to_bytes(2, "little") + body
        return packet + crc(packet)

    def fast_reply(self, sections: list[bytes], sizes: list[int]) -> bytes:
        """Frame the one packet that answers a fast read. It is never stuffed.

        Args:
            sections: The error byte, id and data of each servo that answered.
            sizes: The bytes of data that each servo was asked for. The header announces them
                all, so the packet breaks off where a servo is missing.
        """
        length = 1 + sum(size + 4 for size in sizes)  # Each adds its error byte, id and CRC.
        packet = self._header + bytes((BROADCAST_ID, *length.to_bytes(2, "little")))
        packet += bytes((Instruction.STATUS,))
        for section in sections:
            packet += section
            packet += crc(packet)
        return packet

    def _unpack(self, packet: bytes) -> tuple[bytes, bool]:
        body = packet[7:-2]
        # A real servo would take an unstuffed pattern for the start of another packet.
        stuffed = body.count(self._pattern) == body.count(self._stuffed)
        intact = stuffed and crc(packet[:-2]) == packet[-2:]
        return body.replace(self._stuffed, self._pattern)[1:], intact


def _crc_of_byte(byte: int) -> int:
    value = byte << 8
    for _ in range(8):
        value = (value << 1 ^ (0x8005 if value & 0x8000 else 0)) & 0xFFFF
    return value


_CRC_TABLE = tuple(map(_crc_of_byte, range(256)))


def crc(data: bytes) -> bytes:
    """Give the CRC-16 of Protocol 2.0, with its low byte first."""
    value, table = 0, _CRC_TABLE
    for byte in data:
        value = (value & 0xFF) << 8 ^ table[value >> 8 ^ byte]
    return value.to_bytes(2, "little")
