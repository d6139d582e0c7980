"""Finds requests and frames replies as a Dynamixel servo does, in Protocol 1.0 and 2.0.

These are the two packet formats of the maker, ROBOTIS, as its e-manual gives them:

    1.0 request   FF FF        id  length     instruction  parameters  checksum
    1.0 reply     FF FF        id  length     error        data        checksum
    2.0 request   FF FF FD 00  id  length(2)  instruction  parameters  CRC(2)
    2.0 reply     FF FF FD 00  id  length(2)  55  error    data        CRC(2)

The length counts all the bytes after it. Numbers of two bytes are little-endian. Protocol 2.0 uses
byte stuffing: the sender adds an FD to each FF FF FD in the body, so that no data look like a
header.

Protocol 1.0 is the plain `Framing` of bus servos. This file shares no code with the driver or
with the maker's SDK, so that it can check them.
"""

from enum import IntEnum

from limbcast_shared.devices.dynamixel import BROADCAST_ID
from limbcast_sim.devices.servo_bus.framing import Framing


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


class Protocol2Framing(Framing):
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
