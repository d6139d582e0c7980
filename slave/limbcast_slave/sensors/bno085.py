"""The driver of the CEVA BNO085 in its UART-RVC mode, in which it sends 100 packets a second.

The packet is from the BNO08X data sheet 1000-3927. Its text says that the roll is about x and the
pitch about y. Its example shows the reverse, and this driver follows the example.
"""

import math
import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from limbcast_shared import quaternions
from limbcast_shared.errors import Fault
from limbcast_shared.model.robot import DeviceSettings
from limbcast_shared.model.sensor import GRAVITY, Sensor
from limbcast_shared.quaternions import Quaternion
from limbcast_slave.drivers.interface import Line
from limbcast_slave.sensors.interface import ImuReading, scaled

_HEADER = b"\xaa\xaa"
_PACKET = struct.Struct("<2xB6h3xB")  # The index, three angles, the acceleration and the checksum.
_ANGLE_UNIT = math.radians(0.01)
_ACCELERATION_UNIT = GRAVITY / 1000
_READ_SIZE = 4096  # The most bytes that are taken from the line at once.
_MAX_READS = 64  # Of one `read`, so that a line that never rests cannot keep it for ever.

# These are in seconds.
_PACKET_PERIOD = 0.01
_LONGEST_GAP = 0.2  # No rate is worked out from two packets that are farther apart.
_SCAN_TIME = 0.3


class Packet(NamedTuple):
    """One packet, with its numbers as the chip sends them.

    Attributes:
        sequence: It counts the packets, and wraps after 255.
        angles: The yaw, the pitch and the roll, in hundredths of a degree.
        acceleration: In thousandths of 1 g.
    """

    sequence: int
    angles: tuple[int, ...]
    acceleration: tuple[int, ...]


def take_packets(received: bytearray) -> list[Packet]:
    """Remove the good packets from `received`, and whatever cannot begin one, and give them."""
    packets = []
    while len(received) >= _PACKET.size:
        sequence, *numbers, checksum = _PACKET.unpack_from(received)
        payload = received[len(_HEADER) : _PACKET.size - 1]
        if received.startswith(_HEADER) and sum(payload) % 256 == checksum:
            packets.append(Packet(sequence, tuple(numbers[:3]), tuple(numbers[3:])))
            del received[: _PACKET.size]
        else:
            del received[0]
    return packets


class Bno085Driver:
    """An `ImuDriver`. The chip sends no rates, so they are worked out from its orientations."""

    def __init__(self, sensors: Sequence[Sensor], line: Line) -> None:
        self._line, self._received = line, bytearray()
        self._yaw_sign = -1 if sensors[0].settings["clockwise_yaw"] else 1
        self._last_packet: Packet | None = None
        self._heard_at = line.now()

    def read(self) -> ImuReading | None:
        for _ in range(_MAX_READS):
            if not (data := self._line.read(_READ_SIZE, 0.0)):
                break
            self._received += data
        silence = self._line.now() - self._heard_at
        if not (packets := take_packets(self._received)):
            if silence > _LONGEST_GAP:
                remedy = "check the power, that PS0 is high and PS1 low, and that SDA leads to RX"
                raise Fault(f"no packets arrive on {self._line.name}: {remedy}")
            return None
        previous, packet = self._last_packet, packets[-1]
        self._last_packet, self._heard_at = packet, self._line.now()
        if previous is None:
            return None
        seconds = (packet.sequence - previous.sequence) % 256 * _PACKET_PERIOD
        # A chip that has restarted counts its packets and its yaw from zero again.
        is_continuous = 0 < seconds <= _LONGEST_GAP and abs(seconds - silence) < _LONGEST_GAP / 4
        # A living chip's noise changes its acceleration.
        is_new = (packet.angles, packet.acceleration) != (previous.angles, previous.acceleration)
        if not (is_continuous and is_new):
            return None
        orientation = self._orientation(packet)
        return ImuReading(
            scaled(packet.acceleration, _ACCELERATION_UNIT),
            quaternions.angular_velocity(self._orientation(previous), orientation, seconds),
            orientation,
        )

    def _orientation(self, packet: Packet) -> Quaternion:
        """Turn by the yaw about z, then by the pitch about the new x, and by the roll about y."""
        yaw, pitch, roll = scaled(packet.angles, _ANGLE_UNIT)
        turns = [(0, 0, self._yaw_sign * yaw), (pitch, 0, 0), (0, roll, 0)]
        return quaternions.multiply(*map(quaternions.from_rotation_vector, turns))


def scan(line: Line) -> Iterator[DeviceSettings]:
    """Listen for a moment, and give one entry if a BNO085 is sending. Nothing is sent."""
    received, deadline = bytearray(), line.now() + _SCAN_TIME
    while (left := deadline - line.now()) > 0:
        received += line.read(_READ_SIZE, min(left, _PACKET_PERIOD))
        if take_packets(received):
            yield {}
            return
