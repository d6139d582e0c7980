"""Emulates the InvenSense MPU-6050: an accelerometer and a gyro, with no estimate of its own.

The figures are from its Product Specification 3.4. Numbers have their high byte first. The FIFO,
the interrupts and the motion processor are left out.
"""

import math
import struct

from limbcast_shared.model.sensor import GRAVITY
from limbcast_sim.sensors.emulator import to_counts
from limbcast_sim.sensors.imu_model import ImuErrors
from limbcast_sim.sensors.register_imu import REGISTER_COUNT, RegisterImu

# Registers.
_FILTER, _GYRO_RANGE, _ACCELEROMETER_RANGE = 0x1A, 0x1B, 0x1C
_MEASUREMENTS = range(0x3B, 0x49)
_SIGNAL_PATH_RESET, _POWER, _IDENTITY = 0x68, 0x6B, 0x75

_RESET_BIT, _SLEEP_BIT = 0x80, 0x40  # Of `_POWER`.
# These two are by the value of bits 3 and 4 in the register of the range.
_COUNTS_PER_G = (16384, 8192, 4096, 2048)
_COUNTS_PER_DEGREE_PER_SECOND = (131, 65.5, 32.8, 16.4)
_BANDWIDTHS = (260, 184, 94, 44, 21, 10, 5, 260)  # In hertz, by the low three bits of `_FILTER`.
_BANDWIDTH_OF_AVERAGE = 0.44  # An average over T seconds has a bandwidth of 0.44 / T hertz.
_TEMPERATURE_COUNTS = round((25 - 36.53) * 340)  # 25 °C.


class Mpu6050Emulator(RegisterImu):
    """It starts asleep and reads zeros, and a brown-out puts it back to sleep."""

    errors = ImuErrors(
        accelerometer_noise=0.004 * GRAVITY,  # 400 µg/√Hz over 100 Hz.
        gyro_noise=math.radians(0.05),
        accelerometer_bias=0.05 * GRAVITY,
        gyro_bias=math.radians(5),  # That is the usual most. The specification allows 20 °/s.
        scale=0.03,
    )

    def restart(self, now: float) -> None:
        super().restart(now)
        self.registers = bytearray(REGISTER_COUNT)
        self.registers[_POWER], self.registers[_IDENTITY] = _SLEEP_BIT, 0x68

    def write_register(self, register: int, value: int, now: float) -> None:
        if register == _POWER and value & _RESET_BIT:
            self.restart(now)
        elif register not in (*_MEASUREMENTS, _SIGNAL_PATH_RESET, _IDENTITY):
            self.registers[register] = value

    def visible_registers(self, now: float) -> bytearray:
        registers = self.registers
        if not registers[_POWER] & _SLEEP_BIT:
            self._model.filter_time = _BANDWIDTH_OF_AVERAGE / _BANDWIDTHS[registers[_FILTER] & 7]
            per_g = _COUNTS_PER_G[registers[_ACCELEROMETER_RANGE] >> 3 & 3]
            per_degree = _COUNTS_PER_DEGREE_PER_SECOND[registers[_GYRO_RANGE] >> 3 & 3]
            sample = self.measure(now)
            registers[_MEASUREMENTS.start : _MEASUREMENTS.stop] = struct.pack(
                ">7h",
                *to_counts(sample.acceleration, per_g / GRAVITY),
                _TEMPERATURE_COUNTS,
                *to_counts(map(math.degrees, sample.angular_velocity), per_degree),
            )
        return registers
