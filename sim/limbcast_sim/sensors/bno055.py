"""Emulates the Bosch BNO055, which works out its own orientation.

The registers are from its data sheet 1.4. Numbers have their low byte first. The compass, the Euler
angles, other units and the remapping of axes are left out: their registers only keep what is
written. The errors are typical figures, and not the data sheet's.
"""

import math
import struct

from limbcast_shared import quaternions
from limbcast_shared.model.sensor import GRAVITY
from limbcast_sim.sensors.emulator import to_counts
from limbcast_sim.sensors.imu_model import ImuErrors
from limbcast_sim.sensors.register_imu import REGISTER_COUNT, RegisterImu

# The registers of page 0.
_IDENTITY, _PAGE, _ACCELERATION, _GYRO, _QUATERNION = 0x00, 0x07, 0x08, 0x14, 0x20
_LINEAR_ACCELERATION, _GRAVITY, _CALIBRATION = 0x28, 0x2E, 0x35
_FIRST_SETTING, _MODE, _TRIGGER, _AXIS_ORDER = 0x3B, 0x3D, 0x3F, 0x41

_CONFIG_MODE, _FIRST_FUSION_MODE = 0x00, 0x08
_RESET_BIT = 0x20  # Of `_TRIGGER`.
_GYRO_AND_ACCELEROMETER_CALIBRATED = 0b00_11_11_00
_COUNTS_PER_METRE_PER_SECOND_SQUARED = 100
_COUNTS_PER_DEGREE_PER_SECOND = 16
_QUATERNION_SCALE = 16384

# These are in seconds.
_START_TIME = 0.65  # After a reset.
_TIME_TO_LEAVE_CONFIG, _TIME_TO_ENTER_CONFIG = 0.007, 0.019
_SAMPLE_PERIOD = 0.01


class Bno055Emulator(RegisterImu):
    """It starts in its configuration mode, in which it measures nothing and reads zeros."""

    errors = ImuErrors(
        accelerometer_noise=0.0012 * GRAVITY,  # 150 µg/√Hz over 62 Hz.
        gyro_noise=math.radians(0.1),
        accelerometer_bias=0.03 * GRAVITY,  # It gives the usual error of 1° to 2° in tilt.
        gyro_bias=math.radians(1),
        tilt_wander=math.radians(0.3),
        yaw_drift=math.radians(1) / 60,
        delay=0.02,
    )

    def restart(self, now: float) -> None:
        super().restart(now)
        self.registers = bytearray(REGISTER_COUNT)
        self.registers[_IDENTITY], self.registers[_AXIS_ORDER] = 0xA0, 0x24
        self._page_1 = bytearray(REGISTER_COUNT)
        self._ready_at = now + _START_TIME
        self._switches_mode_until = self._next_sample_at = now

    def write_register(self, register: int, value: int, now: float) -> None:
        registers = self.registers
        is_configurable = registers[_MODE] == _CONFIG_MODE and now >= self._switches_mode_until
        if register == _PAGE:
            registers[_PAGE] = self._page_1[_PAGE] = value & 1
        elif registers[_PAGE]:
            self._page_1[register] = value
        elif register == _TRIGGER and value & _RESET_BIT:
            self.restart(now)
        elif register == _MODE:
            self._set_mode(value & 0x0F, now)
        elif register >= _FIRST_SETTING and is_configurable:
            registers[register] = value

    def visible_registers(self, now: float) -> bytearray:
        if self.registers[_PAGE]:
            return self._page_1
        is_measuring = self.registers[_MODE] != _CONFIG_MODE and now >= self._switches_mode_until
        if is_measuring and now >= self._next_sample_at:
            self._next_sample_at = (math.floor(now / _SAMPLE_PERIOD) + 1) * _SAMPLE_PERIOD
            self._store_sample(now)
        return self.registers

    def _set_mode(self, mode: int, now: float) -> None:
        if mode == self.registers[_MODE]:
            return
        self.registers[_MODE] = mode
        self.registers[_ACCELERATION:_CALIBRATION] = bytes(_CALIBRATION - _ACCELERATION)
        delay = _TIME_TO_ENTER_CONFIG if mode == _CONFIG_MODE else _TIME_TO_LEAVE_CONFIG
        self._switches_mode_until = now + delay
        self._model.restart(now)

    def _store_sample(self, now: float) -> None:
        sample, per_unit = self.measure(now), _COUNTS_PER_METRE_PER_SECOND_SQUARED
        rates = map(math.degrees, sample.angular_velocity)
        outputs = {
            _ACCELERATION: to_counts(sample.acceleration, per_unit),
            _GYRO: to_counts(rates, _COUNTS_PER_DEGREE_PER_SECOND),
        }
        if self.registers[_MODE] >= _FIRST_FUSION_MODE:
            gravity = quaternions.rotate(quaternions.inverse(sample.orientation), (0, 0, GRAVITY))
            linear = (felt - part for felt, part in zip(sample.acceleration, gravity, strict=True))
            outputs[_QUATERNION] = to_counts(sample.orientation, _QUATERNION_SCALE)
            outputs[_LINEAR_ACCELERATION] = to_counts(linear, per_unit)
            outputs[_GRAVITY] = to_counts(gravity, per_unit)
            self.registers[_CALIBRATION] = _GYRO_AND_ACCELEROMETER_CALIBRATED
        for register, counts in outputs.items():
            struct.pack_into(f"<{len(counts)}h", self.registers, register, *counts)
