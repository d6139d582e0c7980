"""The protocol of a Pimoroni Servo 2040 with the Chica firmware.

The firmware has a table of 14-bit values: 18 pulses, six inputs, the current, the voltage, and a
relay for the servos' power. A packet sets or gets a run of them, and must be sent in one write.

Two quirks shape this codec:

- Switching the relay on starts the pulses of *every* channel. So the same write stops those that
  are to stay off, before the relay has closed.
- A channel that is off still reports its last width, and the relay cannot be read. Yet a restarted
  slave must know which servos hold. So live pulses are always even, and a channel is given an odd
  width just before it is switched off. The difference, 1 µs, is too small to move a servo.
"""

from collections.abc import Collection, Mapping

from limbcast_shared.devices.pwm.servos import CENTRE_PULSE, NO_PULSE
from limbcast_slave.drivers.interface import Line
from limbcast_slave.drivers.pwm.board import BoardState, PwmBoard, consecutive_runs, seven_bit_pair

_SET, _GET = 0xD3, 0xC7
_SERVOS, _INPUTS = range(18), range(18, 24)
_CURRENT, _VOLTAGE, _RELAY = 24, 25, 26
_GET_ALL = bytes([_GET, 0, _VOLTAGE + 1])
_COUNTS_PER_VOLT, _AMPS_PER_COUNT, _COUNT_AT_NO_CURRENT = 310.3, 0.0814, 512
_HIGH_INPUT = 512  # Half of the count at 3.3 V.


class Servo2040(PwmBoard):
    """A Servo 2040, on its USB port."""

    name = "Servo 2040"
    no_answer_advice = "check its USB cable, and that it runs the Chica firmware"
    resolution = 2.0
    poll_period = 0.0  # The foot switches are wanted in every tick.

    def __init__(self, line: Line, channels: Collection[int]) -> None:
        super().__init__(line, channels)
        # The pulses that were last sent or read, of the channels that are on. It includes those
        # that the robot file does not use.
        self._live: dict[int, int] = {}
        self._last_read: dict[int, int] | None = None

    def set_pulses(self, pulses: Mapping[int, float]) -> None:
        self.line.write(self._pulse_packets(pulses))

    def switch_on(self, pulses: Mapping[int, float]) -> None:
        if self._live:  # The relay is on already.
            self.set_pulses(pulses)
            return
        staying_off = [channel for channel in _SERVOS if channel not in pulses]
        marks = _set_packets(dict.fromkeys(staying_off, _odd_beside(round(CENTRE_PULSE))))
        relay_on = _set_packets({_RELAY: 1})
        self.line.write(self._pulse_packets(pulses) + marks + relay_on + _stop_packets(staying_off))

    def switch_off(self, channels: Collection[int]) -> None:
        marks = {each: _odd_beside(self._live.pop(each)) for each in channels if each in self._live}
        packets = _set_packets(marks) + _stop_packets(channels)
        if marks and not self._live:  # Some servos hold on without pulses, but none without power.
            packets += _set_packets({_RELAY: 0})
        self.line.write(packets)

    def read_state(self, budget: float) -> BoardState | None:
        reply = self.ask(_GET_ALL, len(_GET_ALL) + 2 * (_VOLTAGE + 1), budget)
        if reply is None or not reply.startswith(_GET_ALL):
            return None
        data = reply.removeprefix(_GET_ALL)
        values = [low | high << 7 for low, high in zip(data[::2], data[1::2], strict=True)]
        live = {each: values[each] for each in _SERVOS if values[each] and values[each] % 2 == 0}
        # There is no checksum, so what is known changes only if two replies agree.
        if self._last_read in (None, live):
            self._live = dict(live)
        self._last_read = live
        return BoardState(
            pulses={channel: live.get(channel, NO_PULSE) for channel in self.channels},
            voltage=values[_VOLTAGE] / _COUNTS_PER_VOLT,
            current=(values[_CURRENT] - _COUNT_AT_NO_CURRENT) * _AMPS_PER_COUNT,
            inputs={pin: values[index] > _HIGH_INPUT for pin, index in enumerate(_INPUTS)},
        )

    def _pulse_packets(self, pulses: Mapping[int, float]) -> bytes:
        even_pulses = {channel: 2 * round(pulse / 2) for channel, pulse in pulses.items()}
        self._live |= even_pulses
        return _set_packets(even_pulses)


def _odd_beside(pulse: int) -> int:
    """Step toward the centre, since the board would clip a width beyond the end of its range."""
    return pulse - 1 if pulse > CENTRE_PULSE else pulse + 1


def _stop_packets(channels: Collection[int]) -> bytes:
    return _set_packets(dict.fromkeys(channels, 0))


def _set_packets(values: Mapping[int, int]) -> bytes:
    """Give one packet for each run of consecutive indices."""
    return b"".join(
        bytes([_SET, run[0], len(run)]) + b"".join(seven_bit_pair(values[index]) for index in run)
        for run in consecutive_runs(values)
    )
