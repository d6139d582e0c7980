"""The registers of the PCA9685, a chip on an I2C bus with 16 PWM outputs.

Several boards can share the bus. Channels 0 to 15 are those of the board at the address 0x40,
16 to 31 those at 0x41, and so on.

Widths are worked out for the chip's nominal clock. Real clocks are up to 8 % off, which stretches
every pulse alike, and so ends up in each servo's calibration.
"""

import struct
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import closing, suppress

from limbcast_shared.devices.pwm.servos import NO_PULSE
from limbcast_slave.drivers.bringup.interface import FoundServo
from limbcast_slave.drivers.i2c import I2CDevice, NoAnswer
from limbcast_slave.drivers.interface import Line
from limbcast_slave.drivers.pwm.board import SCAN_NOTE, BoardState, PwmBoard, consecutive_runs
from limbcast_slave.drivers.pwm.channel import AGREEING_READS
from limbcast_slave.drivers.serial_line import open_line

FIRST_ADDRESS, CHIP_COUNT, CHANNELS_PER_CHIP = 0x40, 8, 16

_MODE1, _MODE2, _ALL_CALL_ADDRESS, _FIRST_OUTPUT = 0x00, 0x01, 0x05, 0x06
_ALL_OFF_HIGH, _PRESCALE = 0xFD, 0xFE
_RESTART, _AUTO_INCREMENT, _SLEEP = 0x80, 0x20, 0x10  # Bits of MODE1.
_PUSH_PULL = 0x04  # A bit of MODE2.
_USUAL_ALL_CALL_ADDRESS = b"\xe0"  # The chip has no identity register, so this has to do.
# Each output has two words: the count at which its pulse begins, and that at which it ends.
_OUTPUT = struct.Struct("<HH")
_COUNTS_PER_PERIOD = 4096
_FULL_OFF = 0x1000  # In the second word, this bit means that there is no pulse.
_FULL_OFF_BYTE = bytes([_FULL_OFF >> 8])
_PRESCALE_50_HZ, _CLOCK_MHZ = 121, 25
_US_PER_COUNT = (_PRESCALE_50_HZ + 1) / _CLOCK_MHZ
_OSCILLATOR_START = 0.0005  # Seconds.
_TRANSFER_TIMEOUT = 0.03  # Seconds. At 100 kHz, the goals and the longest read take a third of it.


class Pca9685(PwmBoard):
    """The PCA9685 boards on one I2C bus."""

    name = "PCA9685"
    no_answer_advice = (
        "check its power and the wires SDA and SCL. Ids 0 to 15 need a board at the address 0x40, "
        "16 to 31 one at 0x41, and so on"
    )
    resolution = _US_PER_COUNT
    poll_period = 0.07  # Reading takes as long as sending the goals does.

    def __init__(self, line: Line, channels: Collection[int]) -> None:
        super().__init__(line, channels)
        numbers = sorted({channel // CHANNELS_PER_CHIP for channel in channels})
        self._chips = {number: _Chip(line, number) for number in numbers}

    def set_pulses(self, pulses: Mapping[int, float]) -> None:
        for number, chip in self._chips.items():
            chip.set_pulses(
                {
                    channel % CHANNELS_PER_CHIP: pulse
                    for channel, pulse in pulses.items()
                    if channel // CHANNELS_PER_CHIP == number
                }
            )

    def switch_on(self, pulses: Mapping[int, float]) -> None:
        for number in {channel // CHANNELS_PER_CHIP for channel in pulses}:
            self._chips[number].set_up_if_needed()
        self.set_pulses(pulses)

    def switch_off(self, channels: Collection[int]) -> None:
        for channel in channels:
            number, output = divmod(channel, CHANNELS_PER_CHIP)
            self._chips[number].switch_off(output)

    def read_state(self, budget: float) -> BoardState | None:
        pulses: dict[int, float] = {}
        for number, chip in self._chips.items():
            channels = [each for each in self.channels if each // CHANNELS_PER_CHIP == number]
            try:
                widths = chip.read_pulses(channels[-1] % CHANNELS_PER_CHIP + 1)
            except NoAnswer:
                return None
            pulses |= {channel: widths[channel % CHANNELS_PER_CHIP] for channel in channels}
        return BoardState(pulses=pulses)

    @classmethod
    def scan(
        cls, port: str, bauds: Sequence[int], version: int | None, progress: Callable[[str], None]
    ) -> Iterator[FoundServo]:
        """Yield each board on the bus, with its first channel as its id."""
        progress(f"{port}: {cls.name}")
        standard_clock = 100_000  # The system sets an I2C bus's real clock.
        with closing(open_line(port, standard_clock)) as line:
            for number in range(CHIP_COUNT):
                device = I2CDevice(line, FIRST_ADDRESS + number, _TRANSFER_TIMEOUT)
                with suppress(NoAnswer):
                    if device.read(_ALL_CALL_ADDRESS, 1) == _USUAL_ALL_CALL_ADDRESS:
                        yield FoundServo(
                            id=number * CHANNELS_PER_CHIP,
                            baud=standard_clock,
                            model=f"{cls.name} at {FIRST_ADDRESS + number:#x}",
                            note=SCAN_NOTE,
                        )


class _Chip:
    """One PCA9685, whose outputs are numbered from 0 to 15."""

    def __init__(self, line: Line, number: int) -> None:
        self._line = line
        self._device = I2CDevice(line, FIRST_ADDRESS + number, _TRANSFER_TIMEOUT)
        # Whether each of the latest reads found it running at 50 Hz. Setting it up stops all its
        # pulses, so one damaged read must not lead to that.
        self._was_running: deque[bool] = deque(maxlen=AGREEING_READS)

    def set_up_if_needed(self) -> None:
        """Start the chip at 50 Hz with no pulses, unless it is running so already."""
        if any(self._was_running):
            return
        send = self._device.send
        send(_ALL_OFF_HIGH, _FULL_OFF_BYTE)
        send(_MODE1, bytes([_SLEEP]))  # The prescaler takes a value only in sleep.
        send(_PRESCALE, bytes([_PRESCALE_50_HZ]))
        send(_MODE2, bytes([_PUSH_PULL]))
        send(_MODE1, bytes([_AUTO_INCREMENT]))
        self._line.read(1, _OSCILLATOR_START)  # This is how to wait on a line's clock.
        send(_MODE1, bytes([_RESTART | _AUTO_INCREMENT]))
        self._was_running.append(True)

    def set_pulses(self, pulses: Mapping[int, float]) -> None:
        for run in consecutive_runs(pulses):
            counts = [round(pulses[output] / _US_PER_COUNT) or _FULL_OFF for output in run]
            words = b"".join(_OUTPUT.pack(0, count) for count in counts)
            self._device.send(_FIRST_OUTPUT + _OUTPUT.size * run[0], words)

    def switch_off(self, output: int) -> None:
        """Write a single byte, which works whatever mode another program has left the chip in."""
        last_register = _FIRST_OUTPUT + _OUTPUT.size * (output + 1) - 1
        self._device.send(last_register, _FULL_OFF_BYTE)

    def read_pulses(self, count: int) -> list[float]:
        """Give the widths of the first `count` outputs. A chip that is not set up has none."""
        [mode], [prescale] = self._device.read(_MODE1, 1), self._device.read(_PRESCALE, 1)
        is_awake = mode & (_AUTO_INCREMENT | _SLEEP) == _AUTO_INCREMENT
        self._was_running.append(is_awake and prescale == _PRESCALE_50_HZ)
        if not self._was_running[-1]:
            return [NO_PULSE] * count
        words = self._device.read(_FIRST_OUTPUT, _OUTPUT.size * count)
        return [
            NO_PULSE if end & _FULL_OFF else (end - start) % _COUNTS_PER_PERIOD * _US_PER_COUNT
            for start, end in _OUTPUT.iter_unpack(words)
        ]
