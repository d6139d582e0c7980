"""Framing from the servo's side. It shares no code with the SDK, so as to check it."""

from enum import IntEnum
from typing import NamedTuple

from limbcast_shared.devices.dynamixel import BROADCAST_ID


class Instruction(IntEnum):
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


class Request(NamedTuple):
    id: int
    instruction: int
    params: bytes
    intact: bool
    to_come: int
    """How many of the bytes received so far lie behind this packet."""


class Framing1:
    """Finds the packets in a stream that may be cut anywhere, and frames the replies."""

    width = 1
    """Bytes in an address, a count or a length."""
    _header = b"\xff\xff"
    _shortest = 2
    _max_gap = 0.1
    """Seconds between two bytes after which a servo drops an unfinished packet."""

    def __init__(self) -> None:
        self._rest = b""
        self._heard = 0.0

    def feed(self, data: bytes, now: float) -> list[Request]:
        if self._rest and now - self._heard <= self._max_gap:
            data = self._rest + data
        self._heard = now
        requests, at, size = [], 0, len(data)
        header = self._header
        while (start := data.find(header, at)) >= 0:
            id_at = start + len(header)
            body = id_at + 1 + self.width
            if body > size:
                break
            length = int.from_bytes(data[id_at + 1 : body], "little")
            if data[id_at] == 0xFF or length < self._shortest:
                at = start + 1
                continue
            if body + length > size:
                break
            at = body + length
            params, intact = self._open(data[start:at])
            requests.append(Request(data[id_at], data[body], params, intact, size - at))
        # The last bytes may be the first part of a header.
        self._rest = data[start if start >= 0 else max(at, size - len(header) + 1) :]
        return requests

    def reply(self, servo_id: int, error: int, data: bytes) -> bytes:
        body = bytes((servo_id, len(data) + 2, error)) + data
        return self._header + body + bytes((~sum(body) & 0xFF,))

    def _open(self, packet: bytes) -> tuple[bytes, bool]:
        return packet[5:-1], sum(packet[2:]) & 0xFF == 0xFF


class Framing2(Framing1):
    width = 2
    _header = b"\xff\xff\xfd\x00"
    _shortest = 3
    _max_gap = 0.0015
    _pattern, _stuffed = b"\xff\xff\xfd", b"\xff\xff\xfd\xfd"

    def reply(self, servo_id: int, error: int, data: bytes) -> bytes:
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

    def _open(self, packet: bytes) -> tuple[bytes, bool]:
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
    value, table = 0, _CRC_TABLE
    for byte in data:
        value = (value & 0xFF) << 8 ^ table[value >> 8 ^ byte]
    return value.to_bytes(2, "little")
