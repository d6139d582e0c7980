"""The driver of the Bosch BNO055 on I2C, an IMU that works out its own orientation.

The registers are from its data sheet 1.4. Its compass is left off, since servos have magnets.
"""

import math
import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import cast

from limbcast_shared import quaternions
from limbcast_shared.errors import Fault
from limbcast_shared.model.robot import DeviceSettings
from limbcast_shared.model.sensor import GRAVITY, Sensor
from limbcast_slave.drivers.i2c import I2CDevice, NoAnswer
from limbcast_slave.drivers.interface import Line
from limbcast_slave.sensors.interface import ImuReading, scaled, wait

ADDRESSES = (0x28, 0x29)

# The registers of page 0.
_IDENTITY, _PAGE, _MEASUREMENTS, _UNITS, _MODE, _POWER, _AXES = 0, 7, 8, 0x3B, 0x3D, 0x3E, 0x41

_OWN_IDENTITY = b"\xa0"
_CONFIG_MODE, _FUSION_WITHOUT_COMPASS = b"\x00", b"\x08"
# Another program may have changed these: m/s² and degrees, normal power, and the chip's own axes.
_DEFAULT_SETTINGS = {_UNITS: b"\x80", _POWER: b"\x00", _AXES: b"\x24\x00"}
_MODE_SWITCH_TIME = 0.025  # In seconds. The data sheet gives 19 ms at most.

# The acceleration, the compass, the rates, the Euler angles and the quaternion.
_SAMPLE = struct.Struct("<3h6x3h6x4h")
_ACCELERATION_UNIT = 0.01  # The m/s² of one count.
_RATE_UNIT = math.radians(1 / 16)  # The rad/s of one count.
_QUATERNION_SCALE = 16384

# The chip stretches the I2C clock, and a Raspberry Pi then misreads the top bit of a byte now and
# then. A sample beyond these limits is taken for such a misreading.
_MAX_LENGTH_ERROR = 0.01  # Of the quaternion, whose length is 1.
_MAX_ACCELERATION = 4.1 * GRAVITY  # The chip's range is 4 g.
_MAX_RATE = math.radians(1000)  # A wrong top bit adds 2048 °/s.


class Bno055Driver:
    """An `ImuDriver`."""

    def __init__(self, sensors: Sequence[Sensor], line: Line) -> None:
        address = cast(int, sensors[0].settings["address"])
        chip = self._chip = I2CDevice(line, address)
        if not _is_bno055(chip):
            cause = f"the chip at address {address:#04x} is no BNO055"
            raise Fault(f"{cause}: correct `model` or `address` in the robot file")
        chip.write(_PAGE, b"\0")
        chip.write(_MODE, _CONFIG_MODE)
        wait(line, _MODE_SWITCH_TIME)
        for register, value in _DEFAULT_SETTINGS.items():
            chip.write(register, value)
        chip.write(_MODE, _FUSION_WITHOUT_COMPASS)
        wait(line, _MODE_SWITCH_TIME)
        self._last_data = b""

    def read(self) -> ImuReading | None:
        data = self._chip.read(_MEASUREMENTS, _SAMPLE.size)
        counts = _SAMPLE.unpack(data)
        acceleration = scaled(counts[:3], _ACCELERATION_UNIT)
        rates, quaternion = scaled(counts[3:6], _RATE_UNIT), counts[6:]
        if not any(quaternion):
            raise Fault("the chip gives no orientation, as after a brown-out: check its power")
        if (
            abs(math.hypot(*quaternion) / _QUATERNION_SCALE - 1) > _MAX_LENGTH_ERROR
            or max(map(abs, acceleration)) > _MAX_ACCELERATION
            or max(map(abs, rates)) > _MAX_RATE
        ):
            raise Fault("its bytes arrive damaged: on a Raspberry Pi, use the overlay i2c-gpio")
        if data == self._last_data:  # A living chip's noise changes every sample.
            return None
        self._last_data = data
        return ImuReading(acceleration, rates, quaternions.normalized(quaternion))


def scan(line: Line) -> Iterator[DeviceSettings]:
    """Give the address of each BNO055 on a bus. No register is changed."""
    for address in ADDRESSES:
        with suppress(NoAnswer):
            if _is_bno055(I2CDevice(line, address)):
                yield {"address": address}


def _is_bno055(chip: I2CDevice) -> bool:
    """Read the identity. If another program has left page 1 selected, that reads as zero."""
    registers = chip.read(_IDENTITY, _PAGE + 1)
    return registers[:1] == _OWN_IDENTITY or registers == bytes(_PAGE) + b"\x01"
