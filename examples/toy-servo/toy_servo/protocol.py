"""The serial protocol of the toy servo, which is made up.

Every packet is six bytes: a start byte, the servo's id, a code, a signed 16-bit value with its high
byte first, and the sum of those five bytes. The line is full-duplex.

| Code | The request's value | The servo |
|---|---|---|
| `READ` | | Replies with its position, and with 1 or 0 as the code for its torque |
| `GOAL` | A position | Goes there if its torque is on |
| `TORQUE` | 1 or 0 | Holds where it is, or goes limp |
"""

import math
import struct
from typing import NamedTuple

from limbcast.drivers import Servo

REQUEST = 0xA5
REPLY = 0x5A
READ, GOAL, TORQUE = 1, 2, 3
PACKET_SIZE = 6
RADIANS_PER_COUNT = math.radians(0.1)


class Packet(NamedTuple):
    """The contents of a request or a reply."""

    id: int
    code: int
    value: int = 0


def encode(start: int, packet: Packet) -> bytes:
    """Give the bytes of a packet whose start byte is `REQUEST` or `REPLY`."""
    body = struct.pack(">BBBh", start, *packet)
    return body + bytes([sum(body) % 256])


class Decoder:
    """Finds the sound packets in bytes that arrive in any pieces."""

    def __init__(self, start: int) -> None:
        self._start = start
        self._buffer = b""

    def feed(self, data: bytes) -> list[Packet]:
        """Give the packets that these bytes complete."""
        self._buffer += data
        packets = []
        while len(self._buffer) >= PACKET_SIZE:
            packet = Packet(*struct.unpack_from(">xBBh", self._buffer))
            if self._buffer.startswith(encode(self._start, packet)):
                packets.append(packet)
                self._buffer = self._buffer[PACKET_SIZE:]
            else:
                self._buffer = self._buffer[1:]
        return packets


def count_of(servo: Servo, joint_angle: float) -> int:
    """Give the servo's position at a joint angle (rad)."""
    return round((servo.direction * joint_angle + servo.offset) / RADIANS_PER_COUNT)


def angle_of(servo: Servo, count: int) -> float:
    """Give the joint angle (rad) at a position of the servo."""
    return servo.direction * (count * RADIANS_PER_COUNT - servo.offset)
