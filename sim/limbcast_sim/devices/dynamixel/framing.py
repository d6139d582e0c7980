"""Finds requests and frames replies as a Dynamixel servo does, in Protocol 1.0 and 2.0.

These are the two packet formats of the maker, ROBOTIS, as its e-manual gives them:

    1.0 request   FF FF        id  length     instruction  parameters  checksum
    1.0 reply     FF FF        id  length     error        data        checksum
    2.0 request   FF FF FD 00  id  length(2)  instruction  parameters  CRC(2)
    2.0 reply     FF FF FD 00  id  length(2)  55  error    data        CRC(2)

The length counts all the bytes after it. Numbers of two bytes are little-endian. Protocol 2.0 uses
byte stuffing: the sender adds an FD to each FF FF FD in the body, so that no data look like a
header.

This file shares no code with the driver or with the maker's SDK, so that it can check them.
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
    """How many bytes were received after this packet's last one. That tells when it ended."""


class Protocol1Framing:
    """Protocol 1.0. It finds the packets in a stream that may be cut anywhere."""

    width = 1
    """Bytes in an address, a count or a length."""
    _header = b"\xff\xff"
    _min_length = 2  # The instruction and the checksum.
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
        body = bytes((servo_id, len(data) + 2, error)) + data
        return self._header + body + bytes((~sum(body) & 0xFF,))

    def _unpack(self, packet: bytes) -> tuple[bytes, bool]:
        """Give a whole packet's parameters, and whether its checksum is right."""
        # The checksum is the inverted sum from the id on, so with it the sum's low byte is FF.
        return packet[5:-1], sum(packet[2:]) & 0xFF == 0xFF


class Protocol2Framing(Protocol1Framing):
    """Protocol 2.0, which adds a longer header, wider fields, byte stuffing and a CRC."""

    width = 2
    _header = b"\xff\xff\xfd\x00"
    _min_length = 3  # The instruction and the CRC.
    _max_gap = 0.0015
    _pattern, _stuffed = b"\xff\xff\xfd", b"\xff\xff\xfd\xfd"

    def reply(self, servo_id: int, error: int, data: bytes) -> bytes:
        """Frame a reply with its error byte and its data."""
        body = (bytes((Instruction.STATUS, error)) + data).replace(self._pattern, self._stuffed)
        packet = self._header + bytes((servo_id,)) + (len(body) + 2).to_bytes(2, "little") + body
        return packet + crc(packet)

    def fast_reply(self, sections: list[bytes], sizes: list[int]) -> bytes:
        """Frame the one packet in which all servos answer a fast read. It is never stuffed.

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
        body = packet[7:-2]  # The instruction and its parameters.
        # A real servo would take an unstuffed pattern for the start of another packet.
        stuffed = body.count(self._pattern) == body.count(self._stuffed)
        intact = stuffed and crc(packet[:-2]) == packet[-2:]
        return body.replace(self._stuffed, self._pattern)[1:], intact


def _crc_of_byte(byte: int) -> int:
    """Give one entry of the lookup table for the CRC-16 with the polynomial 0x8005."""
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
