"""Emulates the CEVA BNO085 in its UART-RVC mode, in which it only sends, 100 packets a second.

The packet is from the BNO08X data sheet 1000-3927. Numbers have their low byte first:

    AA AA, index, yaw, pitch, roll (0.01°), acceleration x, y, z (mg), 00 00 00, checksum

As in the data sheet's example, and unlike in its text, the pitch is about x and the roll about y.
"""

import math
import struct
from collections.abc import Sequence

from limbcast_shared import quaternions
from limbcast_shared.devices.baud_rate import BAUD_TOLERANCE
from limbcast_shared.model.sensor import GRAVITY, Sensor
from limbcast_sim.sensors.emulator import ImuEmulator, to_counts
from limbcast_sim.sensors.imu_model import ImuErrors
from limbcast_sim.sensors.sensed_world import SensedWorld

_BAUD = 115_200
_PACKET_PERIOD = 0.01  # In seconds.
_START_TIME = 0.1  # In seconds, from a reset to the first packet. It is chosen.
_MAX_BACKLOG = 0.1  # Packets that nobody has fetched for this long (s) are lost.
_BANNER = b"%Hillcrest Labs\r\n%BNO085, emulated\r\n"  # The chip sends some text after a reset.


class Bno085Emulator(ImuEmulator):
    """It sends no gyro rates, and counts its yaw from its last reset."""

    errors = ImuErrors(
        accelerometer_noise=0.002 * GRAVITY,  # It is chosen.
        accelerometer_bias=0.2,  # In m/s². It gives the data sheet's 1.5° of error at rest.
        tilt_wander=math.radians(0.3),
        yaw_drift=math.radians(0.5) / 60,
        delay=0.02,
    )

    def __init__(self, sensors: Sequence[Sensor], world: SensedWorld) -> None:
        super().__init__(sensors, world)
        self._yaw_sign = -1 if sensors[0].settings.get("clockwise_yaw") else 1
        self.restart(0.0)

    def restart(self, now: float) -> None:
        super().restart(now)
        self._first_packet_at, self._packet_count, self._banner = now + _START_TIME, 0, _BANNER

    def feed(self, data: bytes, now: float) -> list[tuple[float, bytes]]:
        lost_count = math.ceil((now - _MAX_BACKLOG - self._first_packet_at) / _PACKET_PERIOD)
        self._packet_count = max(self._packet_count, lost_count)
        is_heard = self.responds and abs(self.baud - _BAUD) <= BAUD_TOLERANCE * _BAUD
        sent = []
        while (time := self._first_packet_at + self._packet_count * _PACKET_PERIOD) <= now:
            if is_heard and (packet := self.faults.damage(self._banner + self._packet(time))):
                sent.append((time + self.faults.reply_delay(), packet))
            self._packet_count, self._banner = self._packet_count + 1, b""
        return sent

    def _packet(self, now: float) -> bytes:
        sample = self.measure(now)
        # The orientation is Rz(yaw) · Rx(pitch) · Ry(roll). So only the pitch lifts the y axis.
        y_axis = quaternions.rotate(sample.orientation, (0, 1, 0))
        up = quaternions.rotate(quaternions.inverse(sample.orientation), (0, 0, 1))
        yaw = self._yaw_sign * math.atan2(-y_axis[0], y_axis[1])
        pitch = math.atan2(up[1], math.hypot(up[0], up[2]))
        roll = math.atan2(-up[0], up[2])
        payload = struct.pack(
            "<B6h3x",
            self._packet_count % 256,
            *to_counts(map(math.degrees, (yaw, pitch, roll)), 100),
            *to_counts(sample.acceleration, 1000 / GRAVITY),
        )
        return b"\xaa\xaa" + payload + bytes([sum(payload) % 256])
