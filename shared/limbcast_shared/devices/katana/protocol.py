"""What the Katana's driver and its emulator must agree on. See docs/katana.md."""

from enum import IntEnum

ADDRESS = 24
ERROR_REPLY = b"err"
SET_ACTUAL = 128
"""Added to the motor's number in `C`: the count says where the motor is, not where to go."""
SENSOR_BOARD = 15
FORCE_SENSORS = (6, 7, 14, 15)
MOTORS = 6


class Flag(IntEnum):
    OFF = 0
    FREEZE = 8
    ON = 24


class Status(IntEnum):
    IN_POSITION = 8
    FOLLOWING = 16
    CRASHED = 40
    INVALID = 128
    SPLINE_ENDED = 152


def _crc_of_byte(value: int) -> int:
    for _ in range(8):
        value = value >> 1 ^ 0xA001 * (value & 1)
    return value


_CRC_TABLE = [_crc_of_byte(value) for value in range(256)]


def sealed(data: bytes) -> bytes:
    """`data` and its CRC-16/ARC, high byte first."""
    crc = 0
    for byte in data:
        crc = crc >> 8 ^ _CRC_TABLE[(crc ^ byte) & 0xFF]
    return data + crc.to_bytes(2)


def request(payload: bytes, address: int = ADDRESS) -> bytes:
    return bytes([1, address, len(payload)]) + sealed(payload)
