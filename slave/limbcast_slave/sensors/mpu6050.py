"""The driver of the InvenSense MPU-6050, an accelerometer and a gyro on I2C.

The registers are from its Product Specification 3.4.
"""

import math
import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import cast

from limbcast_shared.errors import Fault
from limbcast_shared.model.robot import DeviceSettings
from limbcast_shared.model.sensor import GRAVITY, Sensor
from limbcast_slave.drivers.i2c import I2CDevice, NoAnswer
from limbcast_slave.drivers.interface import Line
from limbcast_slave.sensors.interface import ImuReading, scaled, wait

ADDRESSES = (0x68, 0x69)
# The first is the MPU-6050's own. Boards that are sold under its name often have one of the others.
_IDENTITIES = (0x68, 0x70, 0x72, 0x98)

# Registers.
_FIRST_SETTING, _GYRO_RANGE, _MEASUREMENTS, _POWER, _IDENTITY = 0x19, 0x1B, 0x3B, 0x6B, 0x75

_WAKE_ON_GYRO_CLOCK = b"\x01"
_RANGES = bytes([0x08, 0x08])  # From `_GYRO_RANGE` on: ±500 °/s and ±4 g.
# From `_FIRST_SETTING` on: 200 samples a second, a filter of 21 Hz, and the ranges. The filter
# removes what is too quick for a slave that reads 50 times a second.
_SETTINGS = bytes([4, 4]) + _RANGES
_ACCELERATION_UNIT = GRAVITY / 8192  # The m/s² of one count.
_RATE_UNIT = math.radians(1 / 65.5)  # The rad/s of one count.
_WAKE_TIME = 0.1  # The seconds that the gyro and the filter get to settle.
_SAMPLE = struct.Struct(">3h2x3h")  # The acceleration, the temperature and the rates.


class Mpu6050Driver:
    """An `ImuDriver`. The chip gives no orientation."""

    def __init__(self, sensors: Sequence[Sensor], line: Line) -> None:
        address = cast(int, sensors[0].settings["address"])
        self._chip = I2CDevice(line, address)
        if (identity := self._chip.read(_IDENTITY, 1)[0]) not in _IDENTITIES:
            cause = f"the chip at address {address:#04x} is no MPU-6050 (identity {identity:#04x})"
            raise Fault(f"{cause}: correct `model` or `address` in the robot file")
        self._chip.write(_POWER, _WAKE_ON_GYRO_CLOCK)
        self._chip.write(_FIRST_SETTING, _SETTINGS)
        wait(line, _WAKE_TIME)
        self._last_data = b""

    def read(self) -> ImuReading | None:
        data = self._chip.read(_MEASUREMENTS, _SAMPLE.size)
        if not any(data):
            raise Fault("the chip has gone back to sleep, as after a brown-out: check its power")
        # A look-alike chip may restart awake, and would then measure with its default ranges.
        if self._chip.read(_GYRO_RANGE, len(_RANGES)) != _RANGES:
            raise Fault("the chip has lost its settings, as after a brown-out: check its power")
        if data == self._last_data:  # A living chip's noise changes every sample.
            return None
        self._last_data, counts = data, _SAMPLE.unpack(data)
        return ImuReading(scaled(counts[:3], _ACCELERATION_UNIT), scaled(counts[3:], _RATE_UNIT))


def scan(line: Line) -> Iterator[DeviceSettings]:
    """Give the address of each MPU-6050 on a bus. No register is changed."""
    for address in ADDRESSES:
        with suppress(NoAnswer):
            if I2CDevice(line, address).read(_IDENTITY, 1)[0] in _IDENTITIES:
                yield {"address": address}
