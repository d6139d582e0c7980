"""One emulated Feetech servo: its instructions, its quirks and its alarms.

These quirks are from Feetech's manuals and from users' reports:

- Writing a goal switches the torque on.
- An STS reports its encoder's count less its Homing Offset, wrapped into one turn. With a bit of
  Phase set, it counts on past the turn instead.
- Writing 128 to Torque Enable changes the offset, so that the present pose reads 2048.
- An STS that has pushed hard for too long weakens, and flags every reply until it is restarted.

Where those leave the behaviour open, a goal is clamped to the position limits, a request with a bad
checksum is ignored, and there is no watchdog. Acceleration and the I and D gains have no effect.
"""

import math
from enum import IntEnum

from limbcast_shared.devices.bus_servo import DELAY_UNIT
from limbcast_shared.devices.feetech.models import FeetechModel, model_of, proportional_band
from limbcast_shared.devices.feetech.settings import expected_registers
from limbcast_shared.devices.feetech.tables import (
    COUNTS_TURNS,
    FULL_DRIVE,
    MAX_SPEED,
    Alarm,
    OperatingMode,
)
from limbcast_shared.model.robot import Servo
from limbcast_sim.devices.feetech.control_table import ControlTable
from limbcast_sim.devices.motor import Motor
from limbcast_sim.devices.servo_bus.servo import EmulatedBusServo

REBOOT_TIME = 0.8
"""Seconds for which a servo hears nothing after a reboot."""
CENTRE_HERE = 128
"""The value of Torque Enable that makes the present pose the middle of the travel."""
OVERLOAD_TIME_UNIT = 0.01
"""Seconds per unit of the register `overload_time`."""
_ENDLESS = 1e6
"""Radians. A motor knows only position goals, so one that is to spin gets a goal this far away."""
_SCS_PWM_SIGN = 1 << 10
"""The sign bit of an SCS's drive in PWM mode."""


class Instruction(IntEnum):
    """The instruction byte of a request."""

    PING = 0x01
    READ = 0x02
    WRITE = 0x03
    STAGED_WRITE = 0x04
    ACTION = 0x05
    RESTORE = 0x06
    REBOOT = 0x08
    CLEAR_TURNS = 0x0A
    RECENTRE = 0x0B
    SYNC_READ = 0x82
    SYNC_WRITE = 0x83


class EmulatedFeetech(EmulatedBusServo):
    """One STS or SCS servo. It starts with the calibration that the robot file states, if any."""

    model: FeetechModel

    def __init__(self, servo: Servo, motor: Motor, baud: int, voltage: float) -> None:
        model = model_of(servo)
        super().__init__(model, servo, motor, baud, voltage)
        self._table = ControlTable(model)
        for name, value in expected_registers(servo).items():
            self._table[name] = value
        # The robot file's angles are those that it reports with this offset.
        self._mounted_offset = self._table.get("homing_offset")
        self._counts_at_power_on = 0  # The whole turns, in counts, that are left out of a position.
        self._staged_write = b""
        self._pushing_time = 0.0  # For how long (s) its drive has been above the threshold.
        self._set_address(servo.id, self._configured_baud_value)
        self.brown_out()

    def __getitem__(self, name: str) -> int:
        self._measure()
        return self._table[name]

    def __setitem__(self, name: str, value: int) -> None:
        self._table[name] = value
        self._apply_registers()

    @property
    def error_bits(self) -> int:
        """The error byte of its replies."""
        return self._table["alarms"]

    def brown_out(self) -> None:
        """Restart: the torque goes off, and all that was not stored is lost."""
        self._table.restart()
        self._staged_write, self._pushing_time = b"", 0.0
        self._forget_turns()
        self._measure()
        self._table["goal_position"] = self._table["present_position"]
        self._apply_registers()

    def clear_faults(self) -> None:
        """Remove the cause of every fault, and an overload that it has found by itself."""
        self._pushing_time = 0.0
        super().clear_faults()

    def advance(self, seconds: float) -> None:
        """Let time pass, in which a drive above the threshold can become an overload."""
        if self._has_tripped():
            return
        if abs(self.motor.load) <= self._overload_threshold:
            self._pushing_time = 0.0
            return
        self._pushing_time += seconds
        if self._has_tripped():
            self._apply_registers()

    def execute(self, instruction: int, params: bytes, now: float) -> bytes | None:
        """Carry out a request at the time `now` (s). Gives the reply's data, or None for none."""
        answers_everything = self._table["reply_level"] > 0
        match instruction:
            case Instruction.PING:
                return b""
            case Instruction.READ if len(params) == 2:
                self._measure()
                address, size = params
                return bytes(self._table.bytes[address : address + size])
            case Instruction.WRITE if params:
                self.write(params[0], params[1:])
            case Instruction.STAGED_WRITE:
                self._staged_write = params
            case Instruction.ACTION:
                staged, self._staged_write = self._staged_write, b""
                if staged:
                    self.write(staged[0], staged[1:])
            case Instruction.RESTORE:
                self._table.restore_factory_settings()
                self._set_address(self.id)
                self.brown_out()
            case Instruction.REBOOT:
                self.brown_out()
                self._deaf_until = now + REBOOT_TIME
                return None
            case Instruction.CLEAR_TURNS:
                self._forget_turns()
            case Instruction.RECENTRE if "homing_offset" in self.model.registers:
                self._recentre(int.from_bytes(params, "little") if params else self.model.middle)
            case _:
                return None
        return b"" if answers_everything else None

    def write(self, address: int, data: bytes) -> None:
        """Take a write from the host."""
        table, registers = self._table, self.model.registers
        torque_before = table["torque_enable"]
        table.write(address, data)
        if table["torque_enable"] == CENTRE_HERE and "homing_offset" in registers:
            table["torque_enable"] = torque_before
            self._recentre(self.model.middle)
        if address <= registers["goal_position"].address < address + len(data):
            table["torque_enable"] = 1
        self._apply_registers()

    def _has_tripped(self) -> bool:
        """Tell whether it has pushed for longer than its overload protection allows."""
        return self._pushing_time > self._overload_seconds

    def _unwrapped_count(self) -> float:
        """Give the shaft's position in counts, less the offset, as if it never wrapped around."""
        servo, model = self._servo, self.model
        angle = servo.direction * self.motor.position + servo.offset
        shift = self._mounted_offset - self._table.get("homing_offset")
        return model.middle + angle / model.count_angle + shift

    def _whole_turns(self) -> int:
        """Give the counts that wrapping the present position into one turn takes off."""
        turn = self.model.counts_per_turn
        return round(self._unwrapped_count()) // turn * turn if turn else 0

    def _forget_turns(self) -> None:
        self._counts_at_power_on = self._whole_turns()

    def _present_count(self) -> float:
        """Give the position that it reports and steers by, before rounding."""
        counts_turns = self._table.get("phase") & COUNTS_TURNS
        left_out = self._counts_at_power_on if counts_turns else self._whole_turns()
        return self._unwrapped_count() - left_out

    def _recentre(self, count: int) -> None:
        """Choose the Homing Offset with which the present pose reads `count`."""
        offset = self._table["homing_offset"] + self._present_count() - count
        wrapped = round(math.remainder(offset, self.model.max_count + 1))
        largest = self.model.middle - 1  # Half a turn does not fit into the register.
        self._table["homing_offset"] = min(max(wrapped, -largest), largest)
        self._forget_turns()
        self._table["goal_position"] = count
        self._apply_registers()

    def _measure(self) -> None:
        """Copy the motor's state into the read-only registers."""
        table, model, direction = self._table, self.model, self._servo.direction
        count = round(self._present_count())
        if model.counts_per_turn is None:  # A potentiometer stops at the ends of its travel.
            count = min(max(count, 0), model.max_count)
        speed = round(direction * self.motor.velocity / model.speed_unit)
        table["present_position"] = min(max(count, -MAX_SPEED), MAX_SPEED)
        table["present_speed"] = min(max(speed, -MAX_SPEED), MAX_SPEED)
        table["present_load"] = round(direction * min(max(self.motor.load, -1), 1) * FULL_DRIVE)
        table["moving"] = speed != 0 and self.motor.strength > 0

    def _set_address(self, servo_id: int, baud_value: int | None = None) -> None:
        self._table["id"] = servo_id
        if baud_value is not None:
            self._table["baud"] = baud_value

    def _apply_registers(self) -> None:
        table = self._table
        self.id, self.return_delay = table["id"], table["return_delay"] * DELAY_UNIT
        self._baud_rate = self.model.bauds.get(table["baud"], 0.0)
        # A model without these registers has no overload protection here.
        self._overload_threshold = table.get("overload_threshold", 100) / 100
        self._overload_seconds = table.get("overload_time", 1) * OVERLOAD_TIME_UNIT
        self._raise_alarms()
        self._command_motor()

    def _raise_alarms(self) -> None:
        """Set the error bits from their causes, and cut the torque if the mask says so."""
        table = self._table
        voltage = min(max(round(self._voltage / self.model.volts_per_unit), 0), 255)
        table["present_voltage"], table["present_temperature"] = voltage, self._temperature
        causes = {
            Alarm.OVERLOAD: self._overloaded or self._has_tripped(),
            Alarm.OVERHEAT: self._temperature > table["temperature_limit"],
            Alarm.VOLTAGE: not table["min_voltage"] <= voltage <= table["max_voltage"],
        }
        table["alarms"] = alarms = sum(alarm.value for alarm, is_on in causes.items() if is_on)
        if alarms & table["shutdown"] & ~Alarm.OVERLOAD.value:
            table["torque_enable"] = 0

    def _command_motor(self) -> None:
        """Set the motor's goal, speed limit, stiffness and strength from the registers."""
        table, model, motor = self._table, self.model, self.motor
        strength = min(table.get("torque_limit", table["max_torque"]) / FULL_DRIVE, 1.0)
        if table["alarms"] & table["shutdown"] & Alarm.OVERLOAD.value:
            strength = min(strength, table.get("overload_drive") / 100)
        motor.strength = strength if table["torque_enable"] else 0.0
        motor.band = proportional_band(table["p_gain"])
        if (velocity := self._spinning_velocity()) is not None:
            heading = self._servo.direction * velocity
            motor.goal = math.copysign(_ENDLESS, heading) if velocity else motor.position
            motor.speed_limit = abs(velocity)
            return
        goal, low, high = table["goal_position"], table["min_position"], table["max_position"]
        if table.get("operating_mode") == OperatingMode.STEP:
            counts_to_go: float = goal
        elif low == high == 0:  # This is multi-turn mode, which has no limits.
            counts_to_go = goal - self._unwrapped_count() + self._counts_at_power_on
        else:
            counts_to_go = min(max(goal, low), high) - self._present_count()
        motor.goal = motor.position + self._servo.direction * counts_to_go * model.count_angle
        # A Goal Speed of 0 means as fast as possible.
        motor.speed_limit = abs(table["moving_speed"]) * model.speed_unit or math.inf
        if "operating_mode" not in model.registers and (milliseconds := table["goal_time"]):
            motor.speed_limit = abs(motor.goal - motor.position) / (milliseconds / 1000)

    def _spinning_velocity(self) -> float | None:
        """Give how fast it spins (rad/s, toward rising counts), or None in a position mode."""
        table, model = self._table, self.model
        drive = table["goal_time"]
        if "operating_mode" not in model.registers:
            if table["min_position"] or table["max_position"]:
                return None
            drive = _SCS_PWM_SIGN - drive if drive & _SCS_PWM_SIGN else drive
        elif table["operating_mode"] == OperatingMode.SPEED:
            return table["moving_speed"] * model.speed_unit
        elif table["operating_mode"] != OperatingMode.PWM:
            return None
        return drive / FULL_DRIVE * model.free_speed
