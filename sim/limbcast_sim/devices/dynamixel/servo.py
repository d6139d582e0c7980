"""One emulated Dynamixel servo of any model: its instructions, its alarms and its ways to fail.

The host controls a servo by reading and writing the registers of its control table. Their names
here are those of the maker's manual, the ROBOTIS e-manual:

- Shutdown is a bit mask of the alarms, such as overheating, on which the servo cuts its torque.
- Bus Watchdog stops the servo if no packet comes for a set time.
- Secondary ID is a second id, which several servos may share. Requests to it get no reply.
- Status Return Level decides which requests are answered.

Where the manual leaves the behaviour open, the emulator does as follows:

- Writing a goal switches the torque on in every model with a torque limit, as users report.
- A refused write changes nothing.
- A Protocol 1.0 alarm lasts as long as its cause.
- A goal that was written before the torque came on stays in force.
- Group writes reach a Secondary ID too.

An emulated servo has no clock. So it finds that its bus watchdog has tripped only when the next
packet comes, and from then on holds the position that it has reached.
"""

import math

from limbcast_shared.devices.dynamixel import (
    CLOCKWISE,
    DELAY_UNIT,
    MAX_ID,
    VOLTS_PER_UNIT,
    WATCHDOG_TRIPPED,
    WATCHDOG_UNIT,
    DriveMode,
    OperatingMode,
    ServoModel,
    Status,
    model_of,
)
from limbcast_shared.errors import unknown
from limbcast_shared.model.robot import Servo
from limbcast_sim.devices.dynamixel.control_table import ControlTable, RequestError
from limbcast_sim.devices.dynamixel.encoder import Encoder
from limbcast_sim.devices.dynamixel.framing import Instruction
from limbcast_sim.devices.dynamixel.motor_control import command_motor
from limbcast_sim.devices.motor import Motor
from limbcast_sim.devices.servo_bus.servo import EmulatedBusServo

REBOOT_TIME = 0.3
"""Seconds for which a servo hears nothing after a reboot. It is our choice."""
NO_ID = -1
"""The `secondary_id` of a servo that has none. No packet can carry it."""
_CLEAR_TURNS = bytes.fromhex("01 44 58 4C 22")
"""The parameters of the Clear instruction that resets the count of turns."""
_CLEAR_FIRMWARE = 42
"""The first firmware version with the instruction Clear."""
_MX_REBOOT_FIRMWARE = 40
"""The first firmware version in which an MX with Protocol 1.0 has the instruction Reboot."""
_RESET_WITH_THE_MODE = ("p_gain", "i_gain", "d_gain", "acceleration", "moving_speed")
"""The registers that return to their defaults when an X servo's operating mode is changed."""
_MIN_RETURN_LEVEL: dict[int, int] = {Instruction.PING: 0, Instruction.READ: 1}
"""The status return level from which an instruction is answered. All others need 2."""
_KEPT_BY_RESET = {b"\x01": ("id",), b"\x02": ("id", "baud")}
"""What a Protocol 2.0 factory reset spares, by its parameter."""


class EmulatedServo(EmulatedBusServo):
    """One servo. `servo["led"] = 1` sets a register directly, and bypasses all checks.

    Attributes:
        secondary_id: The id that it obeys too, or `NO_ID`.
    """

    model: ServoModel

    def __init__(self, servo: Servo, motor: Motor, baud: int, voltage: float) -> None:
        model = model_of(servo)
        super().__init__(model, servo, motor, baud, voltage)
        # The address and data of a Reg Write, which wait for the instruction Action.
        self._staged_write: tuple[int, bytes] | None = None
        self._last_packet_at = -math.inf
        self._table = ControlTable(model)
        self._encoder = Encoder(model, servo, self._table)
        self._torque_was_on = False
        self._goal_register = model.registers["goal_position"]
        # An address or a size takes one byte in Protocol 1.0, and two in Protocol 2.0.
        self._field_width = model.protocol
        # The parameters of a read of Present Position alone, for which less has to be measured.
        self._position_read_params = b"".join(
            number.to_bytes(self._field_width, "little")
            for number in (model.registers["present_position"].address, self._goal_register.size)
        )
        self._restart(0)
        self.clear_faults()

    def __getitem__(self, name: str) -> int:
        return self._table[name]

    def __setitem__(self, name: str, value: int) -> None:
        self._table[name] = value
        self._apply_registers()

    def preset(self, **registers: int) -> None:
        """Leave values in the registers, as a previous owner might: `preset(homing_offset=-900)`.

        The values are not checked. Present Position then reads as it does after power-on.
        """
        for name in registers.keys() - self.model.registers.keys():
            raise unknown(f"register of the {self.model.name}", name, self.model.registers)
        for name, value in registers.items():
            self._table[name] = value
        self._encoder.configure()
        self._encoder.fold(self.motor.position)
        if "goal_position" not in registers:
            self._hold_here()
        self._apply_registers()

    def brown_out(self) -> None:
        """Restart: the torque goes off and all of the RAM returns to its defaults."""
        self._restart(self.model.ram_start)

    def receives(self, baud: int, now: float) -> bool:
        """Tell whether the servo can hear a packet that is sent to it at `baud`, at the time `now`.

        If it can, this also trips the bus watchdog if that is overdue, and restarts its timer.
        """
        if not super().receives(baud, now):
            return False
        if now - self._last_packet_at > self._watchdog_timeout:
            self._hold_here()
            self._table["goal_velocity"] = 0
            self["bus_watchdog"] = WATCHDOG_TRIPPED
        self._last_packet_at = now
        return True

    def supports(self, instruction: int) -> bool:
        """Tell whether this model and firmware have an instruction. Unknown ones give True."""
        is_x_series = "drive_mode" in self.model.registers
        is_protocol_1_mx = "multi_turn_offset" in self.model.registers
        match instruction:
            case Instruction.FAST_SYNC_READ | Instruction.FAST_BULK_READ:
                return self._table.has_fast_reads()
            case Instruction.SYNC_READ | Instruction.BULK_WRITE:
                return self.model.protocol == 2
            case Instruction.BULK_READ:
                return self.model.protocol == 2 or is_protocol_1_mx
            case Instruction.REBOOT if self.model.protocol == 1:
                return is_protocol_1_mx and self["firmware"] >= _MX_REBOOT_FIRMWARE
            case Instruction.CLEAR:
                return is_x_series and self["firmware"] >= _CLEAR_FIRMWARE
        return True

    def execute_as_secondary(self, instruction: int, params: bytes) -> None:
        """Carry out a request to the Secondary ID, which is never answered."""
        if instruction == Instruction.WRITE:
            address = int.from_bytes(params[: self._field_width], "little")
            self.write_as_secondary(address, params[self._field_width :])

    def write_as_secondary(self, address: int, data: bytes) -> None:
        """Take a write to the Secondary ID, which cannot reach the EEPROM."""
        if address >= self.model.ram_start:
            self.write(address, data)

    def execute(self, instruction: int, params: bytes, intact: bool) -> tuple[int, bytes] | None:
        """Carry out a request, which is `intact` if its checksum is right.

        Returns:
            The reply's error byte and its data, or None if no reply is due.
        """
        # Read the level first, because the write that lowers it is still answered.
        level = self._status_return_level
        result = self._run_instruction(instruction, params) if intact else RequestError.CHECKSUM
        if level < _MIN_RETURN_LEVEL.get(instruction, 2):
            return None
        if isinstance(result, RequestError):
            return result.value[self.model.protocol - 1] | self._error_bits, b""
        return self._error_bits, result or b""

    def write(self, address: int, data: bytes) -> RequestError | None:
        """Take a write from the host. Gives the reason if it is refused."""
        table, goal = self._table, self._goal_register
        if address == goal.address and len(data) == goal.size:
            # Nearly every write is a new goal, so that has a fast path. A valid goal for a servo
            # with its torque on changes no other register, and needs none of the work below.
            count = int.from_bytes(data, "little", signed=goal.signed)
            if count in self._shortcut_goals:
                table.bytes[address : goal.end] = data
                self.motor.goal = self._encoder.joint_angle(count)
                return None
        if refusal := table.refusal(address, data):
            return refusal
        mode = table.operating_mode()
        table.bytes[address : address + len(data)] = data
        if table.operating_mode() is not mode:
            self._change_mode()
        goal_enables_torque = DriveMode.TORQUE_ON_BY_GOAL in table.drive_mode()
        if goal_enables_torque and address <= goal.address < address + len(data):
            table["torque_enable"] = 1
        self._apply_registers()
        return None

    def _run_instruction(self, instruction: int, params: bytes) -> bytes | RequestError | None:
        """Give the data that an instruction answers with, if any, or why it is refused."""
        address, rest = (
            int.from_bytes(params[: self._field_width], "little"),
            params[self._field_width :],
        )
        match instruction:
            case Instruction.READ:
                end = address + int.from_bytes(rest, "little")
                if len(rest) != self._field_width or end > len(self._table.bytes):
                    return RequestError.ACCESS
                self._measure(with_speed_and_load=params != self._position_read_params)
                return bytes(self._table.bytes[address:end])
            case Instruction.WRITE:
                return self.write(address, rest)
            case Instruction.REG_WRITE:
                if refusal := self._table.refusal(address, rest):
                    return refusal
                self._staged_write = address, rest
            case Instruction.ACTION if self._staged_write is not None:
                staged, self._staged_write = self._staged_write, None
                return self.write(*staged)
            case Instruction.FACTORY_RESET:
                kept = {name: self[name] for name in _KEPT_BY_RESET.get(params, ())}
                self._restart(0)
                for name, value in kept.items():
                    self[name] = value
            case Instruction.REBOOT if self.supports(instruction):
                self.brown_out()
                self._deaf_until = self._last_packet_at + REBOOT_TIME
            case Instruction.CLEAR if self.supports(instruction) and params == _CLEAR_TURNS:
                if self.motor.velocity:
                    return RequestError.FAILED
                self.preset()
            case Instruction.PING:
                if self.model.protocol == 2:
                    # The first two bytes of the table are the model number.
                    return bytes((*self._table.bytes[:2], self["firmware"]))
            case _:
                return RequestError.INSTRUCTION
        return None

    def _set_address(self, servo_id: int, baud_value: int | None = None) -> None:
        self._table["id"] = servo_id
        if baud_value is not None:
            self._table["baud"] = baud_value

    def _restart(self, first_address: int) -> None:
        """Start anew, with factory values in every register from an address on."""
        table = self._table
        table.reset(first_address)
        drive_limit = "torque_limit" if "torque_limit" in self.model.registers else "goal_pwm"
        table[drive_limit] = table["max_torque"]
        self._staged_write = None
        self.preset()

    def _change_mode(self) -> None:
        """Do what a servo does by itself when its operating mode is changed."""
        table, registers = self._table, self.model.registers
        if "goal_pwm" in registers:
            for name in _RESET_WITH_THE_MODE:
                table[name] = registers[name].default
            table["goal_pwm"] = table["max_torque"]
        if "current_limit" in registers:
            table["goal_current"] = table["current_limit"]
        self._encoder.configure()
        self._encoder.fold(self.motor.position)

    def _hold_here(self) -> None:
        """Make the present position the goal."""
        self._measure()
        self._table["goal_position"] = self._table["present_position"]

    def _measure(self, with_speed_and_load: bool = True) -> None:
        """Copy the motor's state into the read-only registers."""
        table, model, motor = self._table, self.model, self.motor
        table["present_position"] = self._encoder.count(motor.position)
        if with_speed_and_load:
            speed = self._encode_signed(motor.velocity / model.speed_unit)
            table["present_speed"] = speed
            table["present_load"] = self._encode_signed(motor.load * model.full_load)
            table["registered"] = self._staged_write is not None
            table["moving"] = speed != 0 and motor.strength > 0

    def _encode_signed(self, value: float) -> int:
        """Encode a joint's speed or load, in two's complement or with a sign bit."""
        value *= self._encoder.direction
        if self.model.registers["present_load"].signed:
            return round(min(max(value, -32767), 32767))
        size = round(min(abs(value), CLOCKWISE - 1))
        return size | CLOCKWISE if value < 0 and size else size

    def _apply_registers(self) -> None:
        """Bring the alarms, the motor and the cached settings into line with the table."""
        table = self._table
        self._raise_alarms()
        self._encoder.configure()
        on, watchdog = bool(table["torque_enable"]), table.get("bus_watchdog") or 0
        positioning = table.operating_mode() is OperatingMode.POSITION
        # In position mode, a servo forgets its whole turns when its torque comes on.
        if on and positioning and not self._torque_was_on:
            self._encoder.fold(self.motor.position)
        self._torque_was_on = on
        command_motor(self.model, table, self._encoder, self.motor)
        self.id = table["id"]
        secondary = table.get("secondary_id")
        self.secondary_id = NO_ID if secondary is None or secondary > MAX_ID[2] else secondary
        self.return_delay = table["return_delay"] * DELAY_UNIT
        self._baud_rate = self.model.bauds.get(table["baud"], 0.0)
        self._status_return_level = table["status_return_level"]
        self._watchdog_timeout: float = (
            watchdog * WATCHDOG_UNIT if on and watchdog > 0 else math.inf
        )
        timed = DriveMode.TIME_BASED_PROFILE in table.drive_mode()
        has_shortcut = on and positioning and not timed and watchdog != WATCHDOG_TRIPPED
        # The goals that may take the fast path in `write`.
        self._shortcut_goals = table.allowed_goals() if has_shortcut else range(0)

    def _raise_alarms(self) -> None:
        """Set the error bits from their causes, and shut down if the Shutdown mask says so."""
        table = self._table
        voltage = min(max(round(self._voltage / VOLTS_PER_UNIT), 0), 255)
        table["present_voltage"], table["present_temperature"] = voltage, self._temperature
        causes = {
            Status.OVERLOAD: self._overloaded,
            Status.OVERHEAT: self._temperature > table["temperature_limit"],
            Status.VOLTAGE: not table["min_voltage"] <= voltage <= table["max_voltage"],
        }
        self._error_bits = alarms = sum(self.model.alarm_bits[a] for a, on in causes.items() if on)
        if self.model.protocol == 2:
            # The register keeps each alarm until a restart, and replies carry only the alert bit.
            table["hardware_error"] = alarms = alarms | table["hardware_error"]
            self._error_bits = Status.ALERT.value if alarms else 0
        if alarms & table["shutdown"]:
            table["torque_limit" if "torque_limit" in self.model.registers else "torque_enable"] = 0
