"""One emulated LX-16A: its commands and its quirks.

These quirks are from the maker's protocol:

- No write is acknowledged, and no load or fault can be read.
- A move takes the time that it names, at a constant speed.
- A position beyond the travel reads below 0 or above 1000.
- An offset moves the shaft at once, and is lost at power-off unless it was saved.
- Too much heat, or a voltage outside the limits, cuts the torque. It returns by itself.

These are inferred: a move switches the torque on, a goal is clamped to the angle limits, a write
with a value out of range is ignored, and every value that was written can be read back.
"""

import math

from limbcast_shared.devices.lx16a.commands import (
    REGISTERS,
    WRITE_COMMANDS,
    Command,
    layout_of,
    registers_of,
)
from limbcast_shared.devices.lx16a.models import model_of
from limbcast_shared.errors import BadInput
from limbcast_shared.model.robot import Servo
from limbcast_sim.devices.motor import Motor
from limbcast_sim.devices.servo_bus.servo import EmulatedBusServo

REPLY_DELAY = 0.0005
"""Seconds before a reply begins. It is inferred that replies begin within a millisecond."""
_ENDLESS = 1e6
"""Radians. A motor knows only position goals, so one that is to spin gets a goal this far away."""
_READ_COMMANDS = {write: read for read, write in WRITE_COMMANDS.items()}
_LOST_AT_POWER_OFF = ("move_time", "operating_mode", "motor_speed", "torque_enable")


class EmulatedLx16a(EmulatedBusServo):
    """One servo."""

    def __init__(self, servo: Servo, motor: Motor, baud: int, voltage: float) -> None:
        super().__init__(model_of(servo), servo, motor, baud, voltage)
        self.return_delay = REPLY_DELAY
        self._values = {name: register.default for name, register in self.model.registers.items()}
        self._saved_offset = 0
        self._staged_move = b""
        # Where the move under way has got to (counts), and the seconds that are left of it.
        self._setpoint = self._time_left = 0.0
        self._set_address(servo.id)
        self.brown_out()

    def __getitem__(self, name: str) -> int:
        if name == "present_position":
            overtravel = self.model.overtravel
            return min(max(round(self._count()), -overtravel), self.model.max_count + overtravel)
        return self._values[name]

    def __setitem__(self, name: str, value: int) -> None:
        self._values[name] = value
        self._apply_registers()

    def brown_out(self) -> None:
        """Restart: the torque goes off, and all that was not stored is lost."""
        self._values |= dict.fromkeys(_LOST_AT_POWER_OFF, 0)
        self._values["homing_offset"] = self._saved_offset
        self._staged_move = bytes(layout_of(Command.READ_MOVE).size)
        self._halt()
        self._apply_registers()

    def overload(self, on: bool = True) -> None:
        """Refuse, as this servo has no such alarm."""
        raise BadInput(f"the {self.model.name} cannot report an overload: inject `jam`")

    def advance(self, seconds: float) -> None:
        """Carry the move under way on."""
        if self._time_left > 0:
            share = min(seconds / self._time_left, 1.0)
            self._setpoint += share * (self._clamped_goal() - self._setpoint)
            self._time_left -= seconds
            self._steer_motor()

    def execute(self, command: int, params: bytes) -> bytes | None:
        """Carry out a request. Gives the reply's data, or None if it is no read."""
        if command in _READ_COMMANDS:
            self._write(_READ_COMMANDS[command], params)
        elif command == Command.STAGE_MOVE and len(params) == len(self._staged_move):
            self._staged_move = params
        elif command == Command.READ_STAGED_MOVE:
            return self._staged_move
        elif command == Command.START_STAGED_MOVE:
            self._write(Command.READ_MOVE, self._staged_move)
        elif command == Command.HALT:
            self._halt()
            self._steer_motor()
        elif command == Command.SAVE_OFFSET:
            self._saved_offset = self._values["homing_offset"]
        elif names := registers_of(command):
            return layout_of(command).pack(*(self[name] for name in names))
        return None

    def _write(self, read_command: int, params: bytes) -> None:
        """Set the registers that `read_command` reads, unless a value is out of range."""
        layout = layout_of(read_command)
        if len(params) != layout.size:
            return
        values = dict(zip(registers_of(read_command), layout.unpack(params), strict=True))
        for name, value in values.items():
            low, high = REGISTERS[name].limits or (0, 0)
            if not low <= value <= high:
                return
        self._values |= values
        if read_command == Command.READ_MOVE:
            if self.motor.strength == 0:
                self._setpoint = self._count()
            self._values["torque_enable"] = 1
            self._time_left = values["move_time"] / 1000
        self._apply_registers()

    def _count(self) -> float:
        """Give the shaft's position in counts, less the offset."""
        angle = self._servo.direction * self.motor.position + self._servo.offset
        return self.model.middle + angle / self.model.count_angle - self._values["homing_offset"]

    def _clamped_goal(self) -> int:
        values = self._values
        return min(max(values["goal_position"], values["min_position"]), values["max_position"])

    def _halt(self) -> None:
        """Make the present position the goal."""
        self._values["goal_position"] = min(max(round(self._count()), 0), self.model.max_count)
        self._time_left = 0.0

    def _set_address(self, servo_id: int, baud_value: int | None = None) -> None:
        self._values["id"] = servo_id

    def _apply_registers(self) -> None:
        values = self._values
        self.id = values["id"]
        values["present_voltage"] = round(self._voltage / self.model.volts_per_unit)
        values["present_temperature"] = self._temperature
        has_power = values["min_voltage"] <= values["present_voltage"] <= values["max_voltage"]
        is_cool = self._temperature <= values["temperature_limit"]
        self.motor.strength = 1.0 if values["torque_enable"] and has_power and is_cool else 0.0
        self._steer_motor()

    def _steer_motor(self) -> None:
        """Give the motor its goal and its speed limit."""
        values, motor = self._values, self.motor
        if values["operating_mode"]:
            velocity = self._servo.direction * values["motor_speed"] * self.model.speed_unit
            motor.goal = math.copysign(_ENDLESS, velocity) if velocity else motor.position
            motor.speed_limit = abs(velocity)
            return
        if self._time_left <= 0:
            self._setpoint = self._clamped_goal()
        counts_to_go = self._setpoint - self._count()
        motor.goal = motor.position + self._servo.direction * counts_to_go * self.model.count_angle
        motor.speed_limit = math.inf
