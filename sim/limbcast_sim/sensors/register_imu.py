"""The base class of the emulated IMUs that are a table of registers on an I2C bus."""

from collections.abc import Sequence
from typing import cast

from limbcast_shared.model.sensor import Sensor
from limbcast_sim.devices.i2c import I2CBus, I2CChip
from limbcast_sim.sensors.emulator import ImuEmulator
from limbcast_sim.sensors.sensed_world import SensedWorld

REGISTER_COUNT = 128


class RegisterImu(ImuEmulator, I2CChip):
    """A chip with a register pointer. A write sets it, and it advances with every byte.

    Attributes:
        registers: One byte for each.
    """

    def __init__(self, sensors: Sequence[Sensor], world: SensedWorld) -> None:
        super().__init__(sensors, world)
        self.registers, self._pointer = bytearray(REGISTER_COUNT), 0
        self._address = cast(int, sensors[0].settings["address"])
        self._chips: dict[int, I2CChip] = {}
        self._bus = I2CBus(self._chips)
        self._ready_at = 0.0  # Until this time (s) the chip is starting, and answers nobody.
        self.restart(0.0)
        self._ready_at = 0.0  # It had power before the simulation began.

    def feed(self, data: bytes, now: float) -> list[tuple[float, bytes]]:
        self._chips.clear()
        if now >= self._ready_at:
            self._chips[self._address] = self
        return self._bus.feed(data, now, self.faults)

    def write(self, data: bytes, now: float) -> None:
        self._pointer = data[0] % REGISTER_COUNT
        for value in data[1:]:
            self.write_register(self._pointer, value, now)
            self._pointer = (self._pointer + 1) % REGISTER_COUNT

    def read(self, count: int, now: float) -> bytes:
        table, start = self.visible_registers(now), self._pointer
        self._pointer = (start + count) % REGISTER_COUNT
        return bytes(table[(start + offset) % REGISTER_COUNT] for offset in range(count))

    def write_register(self, register: int, value: int, now: float) -> None:
        """Act on one byte that the host writes."""
        raise NotImplementedError

    def visible_registers(self, now: float) -> bytearray:
        """Bring the measurements up to date, and give the table that the host reads."""
        raise NotImplementedError
