"""An emulated Dynamixel's control table, and the rules by which the servo refuses a write.

The control table is the servo's memory: the registers through which the host reads and sets
everything. Its lower addresses are EEPROM, which outlasts a restart, and the rest is RAM. The
registers of each model are listed in `limbcast_shared/devices/dynamixel/tables.py`.
"""

from enum import Enum

from limbcast_shared.devices.dynamixel import WATCHDOG_TRIPPED, DriveMode, OperatingMode, ServoModel

_LOCKED_BY_WATCHDOG = ("goal_position", "goal_velocity", "moving_speed", "acceleration")
"""The registers that are read-only while the bus watchdog has tripped."""
_MULTI_TURN_MODES = (OperatingMode.EXTENDED_POSITION, OperatingMode.CURRENT_BASED_POSITION)
_MULTI_TURN_GOALS = {1: range(-28_672, 28_673), 2: range(-1_048_575, 1_048_576)}
"""The values that Goal Position takes in a multi-turn mode, by protocol."""
_CURRENT_MODES = (OperatingMode.CURRENT, OperatingMode.CURRENT_BASED_POSITION)
_TIME_BASED_PROFILE_FIRMWARE = 42
"""The first firmware version that has `DriveMode.TIME_BASED_PROFILE`."""


class RequestError(Enum):
    """Why a servo refuses a request: its error bit in Protocol 1.0, and its number in 2.0."""

    FAILED = 0x40, 1
    INSTRUCTION = 0x40, 2
    CHECKSUM = 0x10, 3
    RANGE = 0x08, 4
    LENGTH = 0x08, 5
    LIMIT = 0x02, 6
    ACCESS = 0x08, 7


class ControlTable:
    """A servo's registers. `table["led"]` reads or sets a register, and bypasses all checks.

    Attributes:
        bytes: The memory, as the host reads it.
    """

    def __init__(self, model: ServoModel) -> None:
        self._model = model
        # For each register's name: its slice of `bytes`, its size, and whether it is signed.
        self._layouts = {
            name: (slice(register.address, register.end), register.size, register.signed)
            for name, register in model.registers.items()
        }
        self._names_by_address = {
            register.address: name for name, register in model.registers.items()
        }
        self.bytes = bytearray(max(register.end for register in model.registers.values()))
        self.reset(0)

    def __getitem__(self, name: str) -> int:
        span, _, signed = self._layouts[name]
        return int.from_bytes(self.bytes[span], "little", signed=signed)

    def __setitem__(self, name: str, value: int) -> None:
        span, size, signed = self._layouts[name]
        self.bytes[span] = value.to_bytes(size, "little", signed=signed)

    def get(self, name: str) -> int | None:
        """Give a register's value, or None if this model lacks it."""
        return self[name] if name in self._layouts else None

    def operating_mode(self) -> OperatingMode:
        """Give the operating mode.

        Protocol 1.0 servos have no register for it, and take it from their two position limits.
        Both at zero mean velocity mode. On an MX, both at the maximum mean multi-turn mode.
        """
        mode = self.get("operating_mode")
        if mode is not None:
            # The XL-320 has a number of its own for position mode.
            return next((known for known in OperatingMode if known == mode), OperatingMode.POSITION)
        if self.get("torque_control"):
            return OperatingMode.CURRENT
        limits = self["min_position"], self["max_position"]
        if limits == (0, 0):
            return OperatingMode.VELOCITY
        if "multi_turn_offset" in self._layouts and min(limits) == self._model.max_count:
            return OperatingMode.EXTENDED_POSITION
        return OperatingMode.POSITION

    def drive_mode(self) -> DriveMode:
        """Give the bits of Drive Mode that this model and firmware act on."""
        if "drive_mode" not in self._layouts:
            return DriveMode.TORQUE_ON_BY_GOAL  # The models without the register always act so.
        mode = DriveMode(self["drive_mode"])
        if self["firmware"] < _TIME_BASED_PROFILE_FIRMWARE:
            mode &= ~DriveMode.TIME_BASED_PROFILE
        if not self.has_fast_reads():  # The same firmware added fast reads and torque-on by goal.
            mode &= ~DriveMode.TORQUE_ON_BY_GOAL
        return mode

    def has_fast_reads(self) -> bool:
        """Tell whether this model and firmware know Fast Sync Read and Fast Bulk Read."""
        first = self._model.fast_read_firmware
        return first is not None and self["firmware"] >= first

    def allowed_goals(self) -> range:
        """Give the values that Goal Position takes in the present mode."""
        if self.operating_mode() in _MULTI_TURN_MODES:
            return _MULTI_TURN_GOALS[self._model.protocol]
        if self.operating_mode() is not OperatingMode.POSITION:
            return range(self._model.max_count + 1)
        return range(self["min_position"], self["max_position"] + 1)

    def reset(self, first_address: int) -> None:
        """Give every register from an address on its factory value."""
        for name, register in self._model.registers.items():
            if register.address >= first_address:
                self[name] = register.default
        self["model_number"] = self._model.number

    def refusal(self, address: int, data: bytes) -> RequestError | None:
        """Say why a write would be refused, or give None.

        A write must cover whole, writable registers, each with a value that it can take. Once the
        bus watchdog has tripped, the host must write 0 to it before it may set goals again.
        """
        if not data:
            return RequestError.LENGTH
        while data:
            name = self._names_by_address.get(address)
            if name is None or self._locked(address):
                return RequestError.ACCESS
            register = self._model.registers[name]
            if register.limits is None:
                return RequestError.ACCESS
            if len(data) < register.size:
                return RequestError.LENGTH
            value = int.from_bytes(data[: register.size], "little", signed=register.signed)
            if not self._in_range(name, value, register.limits):
                return RequestError.RANGE
            if self.get("bus_watchdog") == WATCHDOG_TRIPPED and (
                name in _LOCKED_BY_WATCHDOG or (name == "bus_watchdog" and value)
            ):
                return RequestError.RANGE
            if name == "goal_position" and value not in self.allowed_goals():
                return RequestError.LIMIT
            address, data = register.end, data[register.size :]
        return None

    def _in_range(self, name: str, value: int, limits: tuple[int, int]) -> bool:
        """Tell whether a register can take a value.

        The `limits` decide, except for a multi-turn goal and for an X servo's operating mode.
        """
        if name == "goal_position" and self.operating_mode() in _MULTI_TURN_MODES:
            return value in self.allowed_goals()
        if name == "operating_mode" and "drive_mode" in self._layouts:
            if value in _CURRENT_MODES:
                # Only a model that measures its current has these modes.
                return "goal_current" in self._layouts
            return value in tuple(OperatingMode)
        return limits[0] <= value <= limits[1]

    def _locked(self, address: int) -> bool:
        """Tell whether torque (Protocol 2.0) or the Lock register (1.0) protects an address."""
        ram = self._model.ram_start
        if self._model.protocol == 2:
            return address < ram and bool(self["torque_enable"])
        return bool(self["lock"]) and not ram <= address < self._model.registers["torque_limit"].end
