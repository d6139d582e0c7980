"""An emulated servo's memory, and the writes that it refuses."""

from enum import Enum

from limbcast_shared.dynamixel import WATCHDOG_TRIPPED, ServoModel

_WATCHED = ("goal_position", "goal_velocity", "moving_speed", "acceleration")


class Refusal(Enum):
    """Each with its error bit in Protocol 1.0, and its error number in Protocol 2.0."""

    INSTRUCTION = 0x40, 2
    CHECKSUM = 0x10, 3
    RANGE = 0x08, 4
    LENGTH = 0x08, 5
    LIMIT = 0x02, 6
    ACCESS = 0x08, 7


class ControlTable:
    """Registers are read and set by name, past all checks."""

    def __init__(self, model: ServoModel) -> None:
        self._model = model
        self._places = {
            name: (slice(register.address, register.end), register.size, register.signed)
            for name, register in model.registers.items()
        }
        self._names = {register.address: name for name, register in model.registers.items()}
        self.bytes = bytearray(max(register.end for register in model.registers.values()))

    def __getitem__(self, name: str) -> int:
        place, _, signed = self._places[name]
        return int.from_bytes(self.bytes[place], "little", signed=signed)

    def __setitem__(self, name: str, value: int) -> None:
        place, size, signed = self._places[name]
        self.bytes[place] = value.to_bytes(size, "little", signed=signed)

    def get(self, name: str) -> int | None:
        """None if this model lacks the register."""
        return self[name] if name in self._places else None

    def reset(self, first_address: int) -> None:
        for name, register in self._model.registers.items():
            if register.address >= first_address:
                self[name] = register.default
        self["model_number"] = self._model.number

    def refusal(self, address: int, data: bytes) -> Refusal | None:
        """A write must cover whole, writable registers, each with a value that it can take."""
        if not data:
            return Refusal.LENGTH
        while data:
            name = self._names.get(address)
            if name is None or self._locked(address):
                return Refusal.ACCESS
            register = self._model.registers[name]
            if register.limits is None:
                return Refusal.ACCESS
            if len(data) < register.size:
                return Refusal.LENGTH
            value = int.from_bytes(data[: register.size], "little", signed=register.signed)
            if not register.limits[0] <= value <= register.limits[1]:
                return Refusal.RANGE
            if self.get("bus_watchdog") == WATCHDOG_TRIPPED and (
                name in _WATCHED or (name == "bus_watchdog" and value)
            ):
                return Refusal.RANGE
            if name == "goal_position" and not (
                self["min_position"] <= value <= self["max_position"]
            ):
                return Refusal.LIMIT
            address, data = register.end, data[register.size :]
        return None

    def _locked(self, address: int) -> bool:
        ram = self._model.ram_start
        if self._model.protocol == 2:
            return address < ram and bool(self["torque_enable"])
        return bool(self["lock"]) and not ram <= address < self._model.registers["torque_limit"].end
