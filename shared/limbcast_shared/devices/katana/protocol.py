"""The Katana's serial protocol, as far as its driver and its emulator must agree on it.

The host talks to the arm's own controller, the master board, which passes commands on to one motor
board per joint. Each command is named by its opcode, a capital letter. docs/katana.md lists them.
This is the echo command `Z` (5A), in hexadecimal:

    request   01 18 01 5A 3B 80   start byte, address, payload's size, payload, CRC
    reply     7A E3 81            opcode in lower case, any data, CRC

The payload is the opcode and its data. Numbers are big-endian, and positions are encoder counts.
"""

from enum import IntEnum

START_BYTE = 1
"""The first byte of every request."""
ADDRESS = 24
"""The master board's address, as it leaves the factory."""
REPLY_TAG_OFFSET = 0x20
"""A reply begins with its request's opcode plus this, which is the letter in lower case."""
ERROR_REPLY = b"err"
"""The reply to a request with a wrong CRC. It has no CRC itself."""
SET_ACTUAL = 128
"""The command `C` sets a motor's target. With this added to the motor's number, it instead sets the
encoder's counter, and so tells the motor where it is."""
SENSOR_BOARD = 15
"""The number of the gripper's sensor board, which has sixteen readings."""
FORCE_SENSORS = (6, 7, 14, 15)
"""The indices of the fingers' force sensors among those readings."""
MOTORS = 6
"""The most motors that an arm has. They are numbered from 1."""

TICK_SECONDS = 0.01
"""The motor boards' period. Speeds are in counts per tick, accelerations in counts per tick²."""
FULL_PWM = 70
"""The value of the pulse-width modulation (PWM) at which a motor gets its full voltage."""
ELBOW_MOTOR = 3
"""The number of the elbow's motor."""
ELBOW_COUNTS_PER_TURN = {1: 94976, 2: 81408}
"""The elbow scale of a Katana 300, by the major version of its motor board's firmware. The figures
are from the configuration files of the maker's library, KNI."""


class MotorCommand(IntEnum):
    """What the command `C` tells a motor to do. The maker calls this the command flag."""

    OFF = 0
    """Go limp."""
    FREEZE = 8
    """Hold here. This also clears a crash."""
    ON = 24
    """Go to the target."""


class MotorStatus(IntEnum):
    """A motor board's status, as the commands `D` (one motor) and `N` (all motors) read it."""

    IN_POSITION = 8
    FOLLOWING = 16
    """The motor is on its way to its target."""
    CRASHED = 40
    """The board has detected a collision."""
    INVALID = 128
    """There is no data, as when the motor board is missing."""
    SPLINE_ENDED = 152


class MotorQuery(IntEnum):
    """What the command `V` reads from a motor board."""

    GAINS = 1
    LIMITS = 2
    VERSION = 32


class MotorParameter(IntEnum):
    """What the command `S` sets in a motor board."""

    GAINS = 1
    PWM_LIMITS = 2
    SPEED_LIMITS = 3
    ACCELERATION = 4
    CRASH_LIMIT = 5
    SPLINE_CRASH_LIMIT = 6


def _crc_of_byte(value: int) -> int:
    """Give one entry of the CRC's lookup table. 0xA001 is the polynomial 0x8005, bit-reversed."""
    for _ in range(8):
        value = (value >> 1) ^ (0xA001 if value & 1 else 0)
    return value


_CRC_TABLE = [_crc_of_byte(value) for value in range(256)]


def with_crc(data: bytes) -> bytes:
    """Append the CRC-16/ARC of some bytes, with its high byte first."""
    crc = 0
    for byte in data:
        crc = (crc >> 8) ^ _CRC_TABLE[(crc ^ byte) & 0xFF]
    return data + crc.to_bytes(2)


def frame_request(payload: bytes, address: int = ADDRESS) -> bytes:
    """Give the bytes of a request, whose `payload` is the opcode and its data."""
    return bytes([START_BYTE, address, len(payload)]) + with_crc(payload)
