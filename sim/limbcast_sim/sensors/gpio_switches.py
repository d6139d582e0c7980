"""Emulates the input pins of a computer, with foot switches wired to some of them.

`limbcast_shared/devices/i2c_frames.py` says how the host asks for the pins' levels.
"""

from collections.abc import Sequence

from limbcast_shared.devices.i2c_frames import GPIO_ADDRESS
from limbcast_shared.model.sensor import Sensor
from limbcast_sim.devices.i2c import I2CBus, I2CChip
from limbcast_sim.sensors.emulator import SensorEmulator
from limbcast_sim.sensors.sensed_world import SensedWorld

_CLOCK = 10_000_000  # In bits per second. Reading a pin takes next to no time.


class GpioSwitchEmulator(SensorEmulator, I2CChip):
    """A closed switch decides its pin's level. Any other pin follows its pull resistor."""

    def __init__(self, sensors: Sequence[Sensor], world: SensedWorld) -> None:
        super().__init__(sensors, world)
        self._switch_on_pin = {
            sensor.settings["pin"]: world.foot_switches[sensor.name] for sensor in sensors
        }
        self._bus = I2CBus({GPIO_ADDRESS: self}, _CLOCK)
        self._pulled_up: dict[int, int] = {}  # For each pin that the host asks for, 1 or 0.

    def feed(self, data: bytes, now: float) -> list[tuple[float, bytes]]:
        return self._bus.feed(data, now, self.faults)

    def write(self, data: bytes, now: float) -> None:
        self._pulled_up = dict(zip(data[::2], data[1::2], strict=False))

    def read(self, count: int, now: float) -> bytes:
        levels = bytearray()
        for pin, pulled_up in self._pulled_up.items():
            switch = self._switch_on_pin.get(pin)
            levels.append(switch.active_high if switch and switch.is_closed(now) else pulled_up)
        return bytes(levels[:count].ljust(count, b"\0"))
