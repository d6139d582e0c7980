"""The commands of the LX-16A, from the LewanSoul Bus Servo Communication Protocol.

This servo has no control table. Each setting or measurement has a command that reads it, and most
have another that writes it. limbcast treats each value as a register whose address is its read
command. Registers with the same address travel together, in the order in which they are listed.
"""

import struct
from enum import IntEnum
from functools import cache

from limbcast_shared.devices.bus_servo import FACTORY_ID, Register, RegisterTable

HEADER = b"\x55\x55"
"""What every packet begins with."""
BAUD = 115_200
"""The only rate that the servo has."""


class Command(IntEnum):
    """The command byte of a packet."""

    MOVE = 1
    READ_MOVE = 2
    STAGE_MOVE = 7
    READ_STAGED_MOVE = 8
    START_STAGED_MOVE = 11
    HALT = 12
    SET_ID = 13
    READ_ID = 14
    SET_OFFSET = 17
    SAVE_OFFSET = 18
    READ_OFFSET = 19
    SET_ANGLE_LIMITS = 20
    READ_ANGLE_LIMITS = 21
    SET_VOLTAGE_LIMITS = 22
    READ_VOLTAGE_LIMITS = 23
    SET_TEMPERATURE_LIMIT = 24
    READ_TEMPERATURE_LIMIT = 25
    READ_TEMPERATURE = 26
    READ_VOLTAGE = 27
    READ_POSITION = 28
    SET_MODE = 29
    READ_MODE = 30
    SET_TORQUE = 31
    READ_TORQUE = 32
    SET_LED = 33
    READ_LED = 34
    SET_LED_ALARMS = 35
    READ_LED_ALARMS = 36


WRITE_COMMANDS: dict[int, int] = {
    Command.READ_MOVE: Command.MOVE,
    Command.READ_ID: Command.SET_ID,
    Command.READ_OFFSET: Command.SET_OFFSET,
    Command.READ_ANGLE_LIMITS: Command.SET_ANGLE_LIMITS,
    Command.READ_VOLTAGE_LIMITS: Command.SET_VOLTAGE_LIMITS,
    Command.READ_TEMPERATURE_LIMIT: Command.SET_TEMPERATURE_LIMIT,
    Command.READ_MODE: Command.SET_MODE,
    Command.READ_TORQUE: Command.SET_TORQUE,
    Command.READ_LED: Command.SET_LED,
    Command.READ_LED_ALARMS: Command.SET_LED_ALARMS,
}
"""For each read command, the one that writes the same registers."""

REGISTERS: RegisterTable = {
    "goal_position": Register(Command.READ_MOVE, 2, (0, 1000)),
    "move_time": Register(Command.READ_MOVE, 2, (0, 30_000)),  # In ms, at a constant speed.
    "id": Register(Command.READ_ID, 1, (0, 253), FACTORY_ID),
    "homing_offset": Register(Command.READ_OFFSET, 1, (-125, 125), signed=True),
    "min_position": Register(Command.READ_ANGLE_LIMITS, 2, (0, 1000)),
    "max_position": Register(Command.READ_ANGLE_LIMITS, 2, (0, 1000), 1000),
    "min_voltage": Register(Command.READ_VOLTAGE_LIMITS, 2, (4500, 12_000), 4500),  # In mV.
    "max_voltage": Register(Command.READ_VOLTAGE_LIMITS, 2, (4500, 12_000), 12_000),
    "temperature_limit": Register(Command.READ_TEMPERATURE_LIMIT, 1, (50, 100), 85),
    "present_temperature": Register(Command.READ_TEMPERATURE, 1),
    "present_voltage": Register(Command.READ_VOLTAGE, 2),
    "present_position": Register(Command.READ_POSITION, 2, signed=True),
    "operating_mode": Register(Command.READ_MODE, 1, (0, 1)),  # 1 is motor mode, in which it spins.
    "unused": Register(Command.READ_MODE, 1, (0, 0)),
    "motor_speed": Register(Command.READ_MODE, 2, (-1000, 1000), signed=True),
    "torque_enable": Register(Command.READ_TORQUE, 1, (0, 1)),
    "led_off": Register(Command.READ_LED, 1, (0, 1)),
    # This chooses the faults at which the LED flashes. It is a setting, and reports no fault.
    "led_alarms": Register(Command.READ_LED_ALARMS, 1, (0, 7), 7),
}


@cache
def registers_of(read_command: int) -> tuple[str, ...]:
    """Give the names of the registers that a command reads, in their order on the wire."""
    return tuple(name for name, register in REGISTERS.items() if register.address == read_command)


@cache
def layout_of(read_command: int) -> struct.Struct:
    """Give the bytes' layout for those registers: little-endian, and in two's complement."""
    codes = {(1, False): "B", (1, True): "b", (2, False): "H", (2, True): "h"}
    registers = [REGISTERS[name] for name in registers_of(read_command)]
    return struct.Struct("<" + "".join(codes[each.size, each.signed] for each in registers))
