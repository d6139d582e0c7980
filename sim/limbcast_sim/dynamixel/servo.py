"""One emulated AX servo: its control table, its instructions and its ways to fail.

The ROBOTIS e-manual leaves some things open. Here a goal switches the torque on, as users report;
a refused write changes nothing; an alarm lasts as long as its cause; and wheel mode drives nothing.
"""

import math

from limbcast_shared.dynamixel import (
    CLOCKWISE,
    FACTORY_ID,
    FULL_DRIVE,
    VOLTS_PER_UNIT,
    Status,
    servo_model,
)
from limbcast_shared.robot import Servo
from limbcast_sim.dynamixel.packets import Instruction
from limbcast_sim.motor import Motor

FIRMWARE = 24
NORMAL_TEMPERATURE = 32
BAUD_CLOCK = 2_000_000
BAUD_TOLERANCE = 0.03
DELAY_UNIT = 2e-6


class EmulatedServo:
    """Registers are read and set by name, past all checks: `servo["max_position"] = 0`."""

    def __init__(self, servo: Servo, motor: Motor, baud: int, voltage: float) -> None:
        self.model = servo_model(servo.model)
        self.motor = motor
        self.silent = False
        """While set it neither hears nor answers, as with a broken data wire. It keeps holding."""

        self._servo = servo
        self._baud = min(max(round(BAUD_CLOCK / baud) - 1, 0), 254)
        self._voltage = voltage
        self._temperature = NORMAL_TEMPERATURE
        self._overloaded = False
        self._alarms = 0
        self._staged: bytes | None = None
        self._registers = self.model.registers
        self._names = {register.address: name for name, register in self._registers.items()}
        self._table = bytearray(max(register.end for register in self._registers.values()))
        self._restart(0)
        self.clear_faults()

    def __getitem__(self, name: str) -> int:
        register = self._registers[name]
        low = self._table[register.address]
        return low if register.size == 1 else low | self._table[register.address + 1] << 8

    def __setitem__(self, name: str, value: int) -> None:
        self._store(name, value)
        self._act()

    def overheat(self, on: bool = True) -> None:
        """Run hot, with an alarm shutdown, or cool down again. The torque limit stays at 0."""
        self._temperature = min(self["temperature_limit"] + 10, 255) if on else NORMAL_TEMPERATURE
        self._act()

    def overload(self, on: bool = True) -> None:
        """Raise the overload alarm, with its shutdown, or end it. The torque limit stays at 0."""
        self._overloaded = on
        self._act()

    def brown_out(self) -> None:
        """Restart: the torque goes off and all of the RAM returns to its defaults."""
        self._restart(self.model.ram_start)

    def reset_id(self, on: bool = True) -> None:
        """Restart as id 1, or with the id from the robot file again."""
        self._store("id", FACTORY_ID if on else self._servo.id)
        self.brown_out()

    def clear_faults(self) -> None:
        """Remove every cause. What a shutdown or a restart did is left for the driver to mend."""
        self.silent = False
        self._store("id", self._servo.id)
        self._store("baud", self._baud)
        self.overheat(False)
        self.overload(False)

    def supply(self, voltage: float) -> None:
        self._voltage = voltage
        self._act()

    @property
    def return_delay(self) -> float:
        return self["return_delay"] * DELAY_UNIT

    def hears(self, baud: int) -> bool:
        return not self.silent and abs(BAUD_CLOCK / (self["baud"] + 1) / baud - 1) < BAUD_TOLERANCE

    def obey(self, instruction: int, params: bytes, intact: bool) -> tuple[int, bytes] | None:
        """Carry out a request. Gives the reply's error byte and data, if a reply is due."""
        # The write that lowers the level is still answered.
        level = self["status_return_level"]
        error, data = self._run(instruction, params) if intact else (Status.CHECKSUM, b"")
        needed = (
            0 if instruction == Instruction.PING else 1 if instruction == Instruction.READ else 2
        )
        return (int(error) | self._alarms, data) if level >= needed else None

    def _run(self, instruction: int, params: bytes) -> tuple[int, bytes]:
        error = 0
        match instruction:
            case Instruction.READ:
                if len(params) != 2 or sum(params) > len(self._table):
                    return Status.RANGE, b""
                self._measure()
                return 0, bytes(self._table[params[0] : sum(params)])
            case Instruction.WRITE:
                error = self._write(params)
            case Instruction.REG_WRITE:
                error = self._refusal(params)
                if not error:
                    self._staged = params
            case Instruction.ACTION if self._staged is not None:
                error, self._staged = self._write(self._staged), None
            case Instruction.FACTORY_RESET:
                self._restart(0)
            case Instruction.PING:
                pass
            case _:
                error = Status.INSTRUCTION
        return error, b""

    def _write(self, params: bytes) -> int:
        if error := self._refusal(params):
            return error
        start, end = params[0], params[0] + len(params) - 1
        self._table[start:end] = params[1:]
        goal = self._registers["goal_position"]
        if start <= goal.address < end:
            self._store("torque_enable", 1)
        if (start, end) == (goal.address, goal.end):  # Nearly every write: it raises no alarm.
            self._drive()
        else:
            self._act()
        return 0

    def _refusal(self, params: bytes) -> int:
        """The error bits that a write earns. It must cover whole, writable registers."""
        if len(params) < 2:
            return Status.RANGE
        address, data = params[0], params[1:]
        unlocked = range(self.model.ram_start, self._registers["torque_limit"].end)
        while data:
            name = self._names.get(address)
            if name is None or (self["lock"] and address not in unlocked):
                return Status.RANGE
            register = self._registers[name]
            value = int.from_bytes(data[: register.size], "little")
            if register.limits is None or len(data) < register.size:
                return Status.RANGE
            if not register.limits[0] <= value <= register.limits[1]:
                return Status.RANGE
            if (
                name == "goal_position"
                and not self["min_position"] <= value <= self["max_position"]
            ):
                return Status.ANGLE_LIMIT
            address, data = register.end, data[register.size :]
        return 0

    def _store(self, name: str, value: int) -> None:
        register = self._registers[name]
        self._table[register.address] = value & 0xFF
        if register.size == 2:
            self._table[register.address + 1] = value >> 8

    def _restart(self, first_address: int) -> None:
        for name, register in self._registers.items():
            if register.address >= first_address:
                self._store(name, register.default)
        self._store("model_number", self.model.number)
        self._store("firmware", FIRMWARE)
        self._store("torque_limit", self["max_torque"])
        self._staged = None
        self._measure()
        self._store("goal_position", self["present_position"])
        self._act()

    def _measure(self) -> None:
        motor, direction = self.motor, self._servo.direction
        speed = _signed(direction * motor.velocity / self.model.speed_unit)
        self._store("present_position", self.model.joint_count(self._servo, motor.position))
        self._store("present_speed", speed)
        self._store("present_load", _signed(direction * motor.load * FULL_DRIVE))
        self._store("registered", self._staged is not None)
        self._store("moving", speed != 0 and motor.strength > 0)

    def _act(self) -> None:
        """Raise or end the alarms, and set the motor as the table says."""
        voltage = min(max(round(self._voltage / VOLTS_PER_UNIT), 0), 255)
        self._store("present_voltage", voltage)
        self._store("present_temperature", self._temperature)
        self._alarms = Status.OVERLOAD.value if self._overloaded else 0
        if self._temperature > self["temperature_limit"]:
            self._alarms |= Status.OVERHEAT.value
        if not self["min_voltage"] <= voltage <= self["max_voltage"]:
            self._alarms |= Status.VOLTAGE.value
        if self._alarms & self["shutdown"]:
            self._store("torque_limit", 0)
        self._drive()

    def _drive(self) -> None:
        driving = self["torque_enable"] and (self["min_position"] or self["max_position"])
        self.motor.goal = self.model.joint_angle(self._servo, self["goal_position"])
        self.motor.speed_limit = (
            self["moving_speed"] % CLOCKWISE * self.model.speed_unit or math.inf
        )
        self.motor.strength = self["torque_limit"] / FULL_DRIVE if driving else 0.0


def _signed(value: float) -> int:
    size = round(min(abs(value), CLOCKWISE - 1))
    return size | CLOCKWISE if value < 0 and size else size
