"""The memory of one emulated Feetech servo, as bytes and as named registers."""

from limbcast_shared.devices.feetech.models import FeetechModel
from limbcast_shared.devices.feetech.tables import RAM_START

TABLE_SIZE = 128
"""The addresses that can be read. Those without a register hold zero."""


class ControlTable:
    """`table["id"]` gives a register's value, and setting it bypasses the lock.

    Attributes:
        bytes: What the host reads.
    """

    def __init__(self, model: FeetechModel) -> None:
        self._model = model
        self.bytes = bytearray(TABLE_SIZE)
        self._eeprom = bytearray(RAM_START)  # What comes back after a restart.
        self._writable = {
            address
            for register in model.registers.values()
            if register.limits is not None
            for address in range(register.address, register.end)
        }
        self.restore_factory_settings()

    def __getitem__(self, name: str) -> int:
        register = self._model.registers[name]
        word = int.from_bytes(self.bytes[register.address : register.end], self._model.byte_order)
        sign = 1 << register.sign_bit if register.sign_bit else 0
        return -(word ^ sign) if word & sign else word

    def __setitem__(self, name: str, value: int) -> None:
        register = self._model.registers[name]
        word = -value | 1 << register.sign_bit if value < 0 and register.sign_bit else value
        data = word.to_bytes(register.size, self._model.byte_order)
        self.bytes[register.address : register.end] = data
        if register.address < RAM_START:
            self._eeprom[register.address : register.end] = data

    def get(self, name: str, default: int = 0) -> int:
        """Give a register's value, or `default` if the model has no such register."""
        return self[name] if name in self._model.registers else default

    def write(self, address: int, data: bytes) -> None:
        """Take a write from the host. The lock refuses nothing, but keeps it from being stored."""
        is_stored = address < RAM_START and not self["eeprom_lock"]
        for at, byte in enumerate(data, address):
            if at in self._writable:
                self.bytes[at] = byte
                if is_stored and at < RAM_START:
                    self._eeprom[at] = byte

    def restart(self) -> None:
        """Load the EEPROM, and give the RAM its defaults."""
        self.bytes[:RAM_START] = self._eeprom
        for name, register in self._model.registers.items():
            if register.address >= RAM_START:
                self[name] = register.default
        if "torque_limit" in self._model.registers:
            self["torque_limit"] = self["max_torque"]

    def restore_factory_settings(self) -> None:
        """Give every register its default."""
        for name, register in self._model.registers.items():
            self[name] = register.default
        self["model_number"] = self._model.number
