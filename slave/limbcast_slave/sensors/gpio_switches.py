"""The driver of foot switches that are wired to the input pins of the slave's computer."""

from collections.abc import Sequence
from itertools import combinations
from typing import cast

from limbcast_shared.devices.i2c_frames import GPIO_ADDRESS
from limbcast_shared.errors import Fault
from limbcast_shared.model.sensor import Sensor
from limbcast_slave.drivers.debouncer import Debouncer
from limbcast_slave.drivers.i2c import I2CDevice, NoAnswer
from limbcast_slave.drivers.interface import Line


class GpioSwitchDriver:
    """A `SwitchDriver`. It reads all its pins at one instant."""

    def __init__(self, sensors: Sequence[Sensor], line: Line) -> None:
        _check_pins_differ(sensors, line)
        self._line, self._pins = line, I2CDevice(line, GPIO_ADDRESS)
        self._debouncers = [Debouncer(sensor) for sensor in sensors]
        self._request = b""
        for sensor in sensors:
            pull_up = sensor.settings["active"] == "low"
            self._request += bytes([cast(int, sensor.settings["pin"]), pull_up])

    def read(self) -> list[bool]:
        try:
            levels = self._pins.transfer(self._request, len(self._debouncers))
        except NoAnswer:
            cause = f"{self._line.name} tells no levels of pins"
            raise Fault(f"{cause}: name a GPIO chip as the `port`") from None
        now = self._line.now()
        pairs = zip(self._debouncers, levels, strict=True)
        return [debouncer.is_pressed(bool(level), now) for debouncer, level in pairs]


def _check_pins_differ(switches: Sequence[Sensor], line: Line) -> None:
    """Raise `Fault` if two switches have one pin.

    A robot file allows that for legs on different servo buses, which may be on different computers.
    """
    for first, second in combinations(switches, 2):
        if (pin := first.settings["pin"]) == second.settings["pin"]:
            cause = f"{first.name} and {second.name} both have pin {pin} of {line.name}"
            raise Fault(f"{cause}: give each switch its own `pin`")
