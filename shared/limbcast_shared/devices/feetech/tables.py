"""The control tables of Feetech servos, from the maker's memory table of the STS3215.

Each entry is `Register(address, size, limits, default)`. A register has the name that it has in
every family of bus servos, and a comment gives Feetech's own name or its unit.
"""

from enum import IntEnum, IntFlag

from limbcast_shared.devices.bus_servo import FACTORY_ID, Register, RegisterTable

RAM_START = 40
"""Addresses below this are EEPROM, which keeps its values without power."""
FULL_DRIVE = 1000
"""What the torque limit and the load hold at 100 %."""
COUNTS_TURNS = 0x10
"""The bit of Phase with which the position counts on past a turn, and can be negative."""
MAX_SPEED = 0x7FFF
"""The largest Goal Speed, in counts per second."""
BAUDS = dict(enumerate((1_000_000, 500_000, 250_000, 128_000, 115_200, 76_800, 57_600, 38_400)))
"""The rate for each value of the `baud` register."""


class Alarm(IntFlag):
    """The bits of a reply's error byte, and of the registers `alarms` and `shutdown`."""

    VOLTAGE = 0x01
    ENCODER = 0x02
    OVERHEAT = 0x04
    CURRENT = 0x08
    OVERLOAD = 0x20


class OperatingMode(IntEnum):
    """What a servo controls, numbered as in the Mode register."""

    POSITION = 0
    SPEED = 1
    PWM = 2
    STEP = 3


_BYTE, _PERCENT = (0, 255), (0, 100)

_BOTH_SERIES: RegisterTable = {
    "firmware_major": Register(0, 1, default=3),
    "firmware_minor": Register(1, 1, default=10),
    "model_number": Register(3, 2),
    "id": Register(5, 1, (0, 253), FACTORY_ID),
    "baud": Register(6, 1, (0, 7)),
    "return_delay": Register(7, 1, (0, 254)),
    "reply_level": Register(8, 1, (0, 1), 1),  # At 0, only pings and reads are answered.
    "temperature_limit": Register(13, 1, (0, 100), 70),
    "max_voltage": Register(14, 1, _BYTE, 80),
    "min_voltage": Register(15, 1, _BYTE, 40),
    "max_torque": Register(16, 2, (0, FULL_DRIVE), FULL_DRIVE),
    "shutdown": Register(19, 1, _BYTE, 44),  # Unload mask
    "p_gain": Register(21, 1, _BYTE, 32),
    "d_gain": Register(22, 1, _BYTE, 32),
    "i_gain": Register(23, 1, _BYTE),
    "torque_enable": Register(40, 1, (0, 1)),
    "moving_speed": Register(46, 2, (-MAX_SPEED, MAX_SPEED), sign_bit=15),  # Goal Speed
    "present_speed": Register(58, 2, sign_bit=15),
    "present_load": Register(60, 2, sign_bit=10),
    "present_voltage": Register(62, 1),
    "present_temperature": Register(63, 1),
    "alarms": Register(65, 1),  # Status
    "moving": Register(66, 1),
}

STS: RegisterTable = {
    **_BOTH_SERIES,
    "min_position": Register(9, 2, (0, 4095)),
    "max_position": Register(11, 2, (0, 4095), 4095),
    "phase": Register(18, 1, _BYTE, 12),
    "protection_current": Register(28, 2, (0, 511), 500),  # In 6.5 mA.
    "homing_offset": Register(31, 2, (-2047, 2047), sign_bit=11),
    "operating_mode": Register(33, 1, (0, 3)),
    # The drive falls to `overload_drive` once it has been above `overload_threshold` for a while.
    "overload_drive": Register(34, 1, _PERCENT, 20),
    "overload_time": Register(35, 1, _BYTE, 200),  # In 10 ms.
    "overload_threshold": Register(36, 1, _PERCENT, 80),
    "protection_current_time": Register(38, 1, _BYTE, 200),  # In 10 ms.
    "acceleration": Register(41, 1, (0, 254)),  # In 100 counts/s². At 0 it is the highest.
    "goal_position": Register(42, 2, (0, 4095), sign_bit=15),
    "goal_time": Register(44, 2, (-FULL_DRIVE, FULL_DRIVE), sign_bit=10),  # The drive in PWM mode.
    "torque_limit": Register(48, 2, (0, FULL_DRIVE), FULL_DRIVE),
    # While this is 1, a write to the EEPROM takes effect, but is lost at power-off.
    "eeprom_lock": Register(55, 1, (0, 1), 1),
    "present_position": Register(56, 2, sign_bit=15),
    "present_current": Register(69, 2),  # In 6.5 mA.
}

SCS: RegisterTable = {
    **_BOTH_SERIES,
    "min_position": Register(9, 2, (0, 1023)),
    "max_position": Register(11, 2, (0, 1023), 1023),
    "goal_position": Register(42, 2, (0, 1023)),
    "goal_time": Register(44, 2, (0, 0xFFFF)),  # How long a move is to take, in ms.
    "eeprom_lock": Register(48, 1, (0, 1), 1),
    "present_position": Register(56, 2),
}
