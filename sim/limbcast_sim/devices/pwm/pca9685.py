"""Emulated PCA9685 boards on an I2C bus.

Like the real chip, one starts asleep with its outputs off, takes a prescaler value only in sleep,
moves on to the next register only if told to, and keeps pulsing when its host has gone.
"""

from collections.abc import Mapping, Sequence

from limbcast_shared.model.robot import Limb
from limbcast_sim.devices.i2c import I2CBus, I2CChip
from limbcast_sim.devices.motor import Motor
from limbcast_sim.devices.pwm.emulator import PwmEmulator

_FIRST_ADDRESS, _OUTPUT_COUNT = 0x40, 16
_MODE1, _FIRST_OUTPUT, _ALL_OUTPUTS, _PRESCALE = 0x00, 0x06, 0xFA, 0xFE
_RESTART, _AUTO_INCREMENT, _SLEEP = 0x80, 0x20, 0x10
_BYTES_PER_OUTPUT = 4
_FULL = 0x1000  # In an output's ON or OFF word, this bit holds the pin high or low.
_COUNT_MASK = 0xFFF
_MIN_PRESCALE = 3
_FIRST_REGISTERS = bytes.fromhex("11 04 E2 E4 E8 E0")  # MODE1, MODE2 and the group addresses.
_FIRST_PRESCALE = 0x1E


class Pca9685Chip(I2CChip):
    """One chip.

    Attributes:
        clock_mhz: Its oscillator. Real ones run at 23 to 27 MHz.
        registers: All 256 of them.
    """

    def __init__(self) -> None:
        self.clock_mhz = 25.0
        self.power_on()

    def power_on(self) -> None:
        """Give every register its first value."""
        outputs_off = bytes([0, 0, 0, _FULL >> 8]) * _OUTPUT_COUNT
        self.registers = bytearray((_FIRST_REGISTERS + outputs_off).ljust(256, b"\0"))
        self.registers[_PRESCALE] = _FIRST_PRESCALE
        self._pointer = 0

    def pulse_on(self, output: int) -> float:
        """Give the true width (µs) of an output's pulses, or 0 if it has none."""
        first = _FIRST_OUTPUT + _BYTES_PER_OUTPUT * output
        on = int.from_bytes(self.registers[first : first + 2], "little")
        off = int.from_bytes(self.registers[first + 2 : first + 4], "little")
        if self.registers[_MODE1] & _SLEEP or (on | off) & _FULL:
            return 0.0
        return ((off - on) & _COUNT_MASK) * (self.registers[_PRESCALE] + 1) / self.clock_mhz

    def write(self, data: bytes, now: float) -> None:
        self._pointer = data[0]
        for value in data[1:]:
            self._write_register(self._pointer, value)
            self._advance_pointer()

    def read(self, count: int, now: float) -> bytes:
        values = bytearray()
        for _ in range(count):
            values.append(self.registers[self._pointer])
            self._advance_pointer()
        return bytes(values)

    def _write_register(self, register: int, value: int) -> None:
        if register == _PRESCALE:
            if self.registers[_MODE1] & _SLEEP:
                self.registers[_PRESCALE] = max(value, _MIN_PRESCALE)
        elif register == _MODE1:
            self.registers[_MODE1] = value & ~_RESTART  # Writing 1 to that bit clears it.
        elif _ALL_OUTPUTS <= register < _PRESCALE:
            for output in range(_OUTPUT_COUNT):
                first = _FIRST_OUTPUT + _BYTES_PER_OUTPUT * output
                self.registers[first + register - _ALL_OUTPUTS] = value
        else:
            self.registers[register] = value

    def _advance_pointer(self) -> None:
        if self.registers[_MODE1] & _AUTO_INCREMENT:
            self._pointer = (self._pointer + 1) % len(self.registers)


class Pca9685Emulator(PwmEmulator):
    """As many boards as the robot's channels need, at the addresses from 0x40 on.

    Attributes:
        chips: The chips, by their addresses.
    """

    def __init__(self, limbs: Sequence[Limb], motors: Mapping[str, Sequence[Motor]]) -> None:
        channels = [servo.id for limb in limbs for servo in limb.servos]
        self.chips = {_FIRST_ADDRESS + each // _OUTPUT_COUNT: Pca9685Chip() for each in channels}
        self._bus = I2CBus(self.chips)
        super().__init__(limbs, motors)

    def power_on(self) -> None:
        for chip in self.chips.values():
            chip.power_on()

    def pulse_on(self, channel: int) -> float:
        number, output = divmod(channel, _OUTPUT_COUNT)
        return self.chips[_FIRST_ADDRESS + number].pulse_on(output)

    def feed(self, data: bytes, now: float) -> list[tuple[float, bytes]]:
        """Pass the bytes to the bus. These chips have no firmware, so they need no time to boot."""
        return self._bus.feed(data, now, self.faults)
