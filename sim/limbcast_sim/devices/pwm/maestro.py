"""An emulated Pololu Maestro, after sections 3 to 5 of its User's Guide.

It takes the compact, the Pololu and the Mini SSC protocol. Like the real one, it holds targets to
each channel's range, and answers any error by switching all pulses off. An acceleration limit is
stored, but has no effect.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from limbcast_shared.model.robot import Limb
from limbcast_sim.devices.motor import Motor
from limbcast_sim.devices.pwm.emulator import PwmEmulator

FACTORY_RANGE = (992.0, 2000.0)
"""The pulses (µs) to which a new Maestro holds every channel."""
WIDE_RANGE = (496.0, 2512.0)
"""The range that docs/pwm.md asks users to set."""

_SET_TARGET, _SET_SPEED, _SET_ACCELERATION, _SET_TARGETS = 0x84, 0x87, 0x89, 0x9F
_GET_POSITION, _GET_MOVING, _GET_ERRORS, _GO_HOME = 0x90, 0x93, 0xA1, 0xA2
_POLOLU_START, _MINI_SSC_START = 0xAA, 0xFF
_DATA_SIZES = {
    **dict.fromkeys([_SET_TARGET, _SET_SPEED, _SET_ACCELERATION], 3),
    **dict.fromkeys([_GET_MOVING, _GET_ERRORS, _GO_HOME], 0),
    _GET_POSITION: 1,
    _SET_TARGETS: 2,  # Two more bytes follow for each target.
}
_TOP_BIT = 0x80  # It is set in a command byte, and in no data byte.
_DEVICE_NUMBER = 12
_PROTOCOL_ERROR, _TIMEOUT_ERROR = 1 << 4, 1 << 5
_COUNTS_PER_US = 4
_SPEED_UNIT = 25.0  # Microseconds per second: a quarter of a microsecond in 10 ms.
_MICRO_CHANNELS = 6  # The smallest model, which lacks the command `_SET_TARGETS`.
# A Mini SSC value of 127 is the neutral pulse, and 0 and 254 lie one range (µs) to either side.
_MINI_SSC_MIDDLE, _NEUTRAL_PULSE, _MINI_SSC_RANGE = 127, 1500.0, 476.25


@dataclass
class _Channel:
    """One output. Its pulse (µs) moves toward its target at `speed`, where 0 means at once."""

    pulse: float = 0.0
    target: float = 0.0
    speed: int = 0
    acceleration: int = 0


class MaestroEmulator(PwmEmulator):
    """The smallest Maestro that has the robot's channels, set up as docs/pwm.md asks.

    Attributes:
        pulse_range: The range (µs) of every channel, which the Maestro Control Center sets.
        serial_timeout: The seconds without a command that are an error, which it sets too.
        channels: The outputs.
    """

    def __init__(self, limbs: Sequence[Limb], motors: Mapping[str, Sequence[Motor]]) -> None:
        highest = max(servo.id for limb in limbs for servo in limb.servos)
        self._channel_count = next(count for count in (6, 12, 18, 24) if count > highest)
        self.pulse_range, self.serial_timeout = WIDE_RANGE, math.inf
        super().__init__(limbs, motors)

    def power_on(self) -> None:
        self.channels = [_Channel() for _ in range(self._channel_count)]
        self._errors, self._silence = 0, 0.0
        self._packet = bytearray()

    def pulse_on(self, channel: int) -> float:
        return self.channels[channel].pulse

    def advance(self, seconds: float) -> None:
        self._silence += seconds
        if self._silence > self.serial_timeout:
            self._raise_error(_TIMEOUT_ERROR)
        for channel in self.channels:
            max_step = channel.speed * _SPEED_UNIT * seconds or math.inf
            channel.pulse += min(max(channel.target - channel.pulse, -max_step), max_step)
        super().advance(seconds)

    def respond(self, data: bytes) -> bytes:
        return b"".join(map(self._take_byte, data))

    def _take_byte(self, byte: int) -> bytes:
        packet = self._packet
        if packet and packet[0] == _MINI_SSC_START and byte != _MINI_SSC_START:
            packet.append(byte)  # The data bytes of this protocol may have their top bit set.
        elif byte & _TOP_BIT:
            if packet:  # The last command was cut off.
                self._raise_error(_PROTOCOL_ERROR)
            packet[:] = [byte]
        elif packet:
            packet.append(byte)
        else:
            self._raise_error(_PROTOCOL_ERROR)
            return b""
        try:
            reply = self._run_if_complete(bytes(packet))
        except LookupError:  # There is no such command or channel.
            self._raise_error(_PROTOCOL_ERROR)
            reply = b""
        if reply is not None:
            packet.clear()
        return reply or b""

    def _run_if_complete(self, packet: bytes) -> bytes | None:
        """Carry out a packet and give its reply, or give None if more bytes must come."""
        if packet[0] in (_MINI_SSC_START, _POLOLU_START) and len(packet) < 3:
            return None
        if packet[0] == _MINI_SSC_START:
            if packet[1] < self._channel_count:  # Higher numbers are those of other boards.
                share = packet[2] / _MINI_SSC_MIDDLE - 1
                self._set_target(self.channels[packet[1]], _NEUTRAL_PULSE + share * _MINI_SSC_RANGE)
            return b""
        device, command, data = _DEVICE_NUMBER, packet[0], packet[1:]
        if command == _POLOLU_START:
            device, command, data = packet[1], packet[2] | _TOP_BIT, packet[3:]
        size = _DATA_SIZES[command] + (2 * data[0] if command == _SET_TARGETS and data else 0)
        if len(data) < size:
            return None
        return self._run(command, data) if device == _DEVICE_NUMBER else b""

    def _run(self, command: int, data: bytes) -> bytes:
        self._silence = 0.0
        if command == _GET_POSITION:
            return round(self.channels[data[0]].pulse * _COUNTS_PER_US).to_bytes(2, "little")
        if command == _GET_MOVING:
            return bytes([any(channel.pulse != channel.target for channel in self.channels)])
        if command == _GET_ERRORS:
            errors, self._errors = self._errors, 0
            return errors.to_bytes(2, "little")
        if command == _GO_HOME:
            self._go_home()
        elif command == _SET_TARGET:
            self._set_target(self.channels[data[0]], _value(data, 1) / _COUNTS_PER_US)
        elif command == _SET_SPEED:
            self.channels[data[0]].speed = _value(data, 1)
        elif command == _SET_ACCELERATION:
            self.channels[data[0]].acceleration = _value(data, 1)
        elif self._channel_count == _MICRO_CHANNELS:
            self._raise_error(_PROTOCOL_ERROR)
        else:
            for index in range(data[0]):
                pulse = _value(data, 2 + 2 * index) / _COUNTS_PER_US
                self._set_target(self.channels[data[1] + index], pulse)
        return b""

    def _set_target(self, channel: _Channel, pulse: float) -> None:
        lowest, highest = self.pulse_range
        channel.target = min(max(pulse, lowest), highest) if pulse else 0.0
        # A speed limit applies neither to the first pulse nor to switching off.
        if not (channel.speed and channel.pulse and channel.target):
            channel.pulse = channel.target

    def _raise_error(self, bit: int) -> None:
        self._errors |= bit
        self._go_home()

    def _go_home(self) -> None:
        for channel in self.channels:
            channel.pulse = channel.target = 0.0


def _value(data: bytes, start: int) -> int:
    """Give the number in two bytes of seven bits each, of which the low one comes first."""
    return data[start] | data[start + 1] << 7
