"""The control tables of the Dynamixel servos.

A control table is a servo's memory: the registers through which the host reads and sets everything.
Each entry below is `Register(address, size, limits, default)`. The tables are named for the series
of servos. `MX` and `MX_64` are for Protocol 1.0. With Protocol 2.0, an MX has the table `X`.

A register that does the same job has the same name in each table, even where the maker's manual
(the ROBOTIS e-manual) has different names. A comment then gives the manual's name.
"""

from enum import IntEnum, IntFlag

from limbcast_shared.devices.bus_servo import FACTORY_ID, Register, RegisterTable

MAX_ID = {1: 253, 2: 252}
"""The highest id of a servo, by the version of the protocol."""

VOLTS_PER_UNIT = 0.1
"""The unit of the voltage registers."""
WATCHDOG_UNIT = 0.02
"""Seconds per unit of Bus Watchdog, which is the silence after which a servo stops by itself."""
WATCHDOG_TRIPPED = -1
"""What Bus Watchdog holds once it has stopped the servo."""
FULL_DRIVE = 1023
"""What the torque limit holds at 100 %."""
CLOCKWISE = 1 << 10
"""The sign bit of speed and load, where they are not `signed`. Counts rise counter-clockwise."""
FULL_PWM = 885
"""What the PWM Limit of the X series holds at 100 %."""
MAX_HOMING_OFFSET = 1024
"""The largest Homing Offset (counts) that a servo adds to its position in position mode. It ignores
a larger one."""


class OperatingMode(IntEnum):
    """What a servo controls, numbered as in the Operating Mode register of the X series."""

    CURRENT = 0
    VELOCITY = 1
    """Older models call it wheel mode."""
    POSITION = 3
    EXTENDED_POSITION = 4
    """Older models call it multi-turn mode."""
    CURRENT_BASED_POSITION = 5
    PWM = 16


class DriveMode(IntFlag):
    """The bits of the Drive Mode register."""

    REVERSE = 0x01
    """Counts rise clockwise."""
    TIME_BASED_PROFILE = 0x04
    """Profile Velocity is the duration of each move, in milliseconds."""
    TORQUE_ON_BY_GOAL = 0x08
    """Writing a goal switches the torque on."""


class Status(IntFlag):
    """The errors that a servo reports. The first seven form a Protocol 1.0 reply's error byte."""

    VOLTAGE = 0x01
    ANGLE_LIMIT = 0x02
    OVERHEAT = 0x04
    RANGE = 0x08
    CHECKSUM = 0x10
    OVERLOAD = 0x20
    INSTRUCTION = 0x40
    ALERT = 0x80
    """Protocol 2.0: the `hardware_error` register has the cause, until the servo restarts."""
    ENCODER = 0x100
    ELECTRICAL = 0x200


AX: RegisterTable = {
    "model_number": Register(0, 2),
    "firmware": Register(2, 1, default=24),
    "id": Register(3, 1, (0, MAX_ID[1]), FACTORY_ID),
    "baud": Register(4, 1, (1, 254), 1),
    "return_delay": Register(5, 1, (0, 254), 250),
    "min_position": Register(6, 2, (0, 1023)),
    "max_position": Register(8, 2, (0, 1023), 1023),
    "temperature_limit": Register(11, 1, (0, 150), 70),
    "min_voltage": Register(12, 1, (50, 250), 60),
    "max_voltage": Register(13, 1, (50, 250), 140),
    "max_torque": Register(14, 2, (0, FULL_DRIVE), FULL_DRIVE),
    "status_return_level": Register(16, 1, (0, 2), 2),
    "alarm_led": Register(17, 1, (0, 127), 36),
    "shutdown": Register(18, 1, (0, 127), 36),
    "torque_enable": Register(24, 1, (0, 1)),
    "led": Register(25, 1, (0, 1)),
    "cw_margin": Register(26, 1, (0, 255), 1),
    "ccw_margin": Register(27, 1, (0, 255), 1),
    "cw_slope": Register(28, 1, (0, 254), 32),
    "ccw_slope": Register(29, 1, (0, 254), 32),
    "goal_position": Register(30, 2, (0, 1023)),
    "moving_speed": Register(32, 2, (0, 2047)),
    "torque_limit": Register(34, 2, (0, FULL_DRIVE), FULL_DRIVE),
    "present_position": Register(36, 2),
    "present_speed": Register(38, 2),
    "present_load": Register(40, 2),
    "present_voltage": Register(42, 1),
    "present_temperature": Register(43, 1),
    "registered": Register(44, 1),
    "moving": Register(46, 1),
    "lock": Register(47, 1, (0, 1)),
    "punch": Register(48, 2, (32, 1023), 32),
}

MX: RegisterTable = {
    **{name: register for name, register in AX.items() if not name.startswith(("cw_", "ccw_"))},
    "firmware": Register(2, 1, default=40),
    "baud": Register(4, 1, (0, 252), 34),
    "min_position": Register(6, 2, (0, 4095)),
    "max_position": Register(8, 2, (0, 4095), 4095),
    "temperature_limit": Register(11, 1, (0, 150), 80),
    "min_voltage": Register(12, 1, (50, 160), 60),
    "max_voltage": Register(13, 1, (50, 160), 160),
    "multi_turn_offset": Register(20, 2, (-24576, 24576), signed=True),
    "resolution_divider": Register(22, 1, (1, 4), 1),
    "d_gain": Register(26, 1, (0, 254)),
    "i_gain": Register(27, 1, (0, 254)),
    "p_gain": Register(28, 1, (0, 254), 32),
    "goal_position": Register(30, 2, (0, 4095), signed=True),
    "present_position": Register(36, 2, signed=True),
    "punch": Register(48, 2, (0, 1023)),
    "acceleration": Register(73, 1, (0, 254)),
}

MX_64: RegisterTable = {
    **MX,
    "torque_control": Register(70, 1, (0, 1)),  # Torque Control Mode Enable
    "goal_current": Register(71, 2, (0, 2047)),  # Goal Torque
}

XL_320: RegisterTable = {
    **{name: register for name, register in AX.items() if register.address < 10},
    "id": Register(3, 1, (0, MAX_ID[2]), FACTORY_ID),
    "baud": Register(4, 1, (0, 3), 3),
    "operating_mode": Register(11, 1, (1, 2), 2),
    "temperature_limit": Register(12, 1, (0, 150), 65),
    "min_voltage": Register(13, 1, (50, 250), 60),
    "max_voltage": Register(14, 1, (50, 250), 90),
    "max_torque": Register(15, 2, (0, FULL_DRIVE), FULL_DRIVE),
    "status_return_level": Register(17, 1, (0, 2), 2),
    "shutdown": Register(18, 1, (0, 7), 3),
    "torque_enable": Register(24, 1, (0, 1)),
    "led": Register(25, 1, (0, 7)),
    "d_gain": Register(27, 1, (0, 254)),
    "i_gain": Register(28, 1, (0, 254)),
    "p_gain": Register(29, 1, (0, 254), 32),
    "goal_position": Register(30, 2, (0, 1023)),
    "moving_speed": Register(32, 2, (0, 2047)),
    "torque_limit": Register(35, 2, (0, FULL_DRIVE), FULL_DRIVE),
    "present_position": Register(37, 2),
    "present_speed": Register(39, 2),
    "present_load": Register(41, 2),
    "present_voltage": Register(45, 1),
    "present_temperature": Register(46, 1),
    "registered": Register(47, 1),
    "moving": Register(49, 1),
    "hardware_error": Register(50, 1),
    "punch": Register(51, 2, (0, 1023), 32),
}

X: RegisterTable = {
    "model_number": Register(0, 2),
    "firmware": Register(6, 1, default=46),
    "id": Register(7, 1, (0, MAX_ID[2]), FACTORY_ID),
    "baud": Register(8, 1, (0, 7), 1),
    "return_delay": Register(9, 1, (0, 254), 250),
    "drive_mode": Register(10, 1, (0, 15)),
    "operating_mode": Register(11, 1, (0, 16), 3),
    "secondary_id": Register(12, 1, (0, 255), 255),
    "homing_offset": Register(20, 4, (-1_044_479, 1_044_479), signed=True),
    "temperature_limit": Register(31, 1, (0, 100), 80),
    "max_voltage": Register(32, 2, (31, 160), 160),
    "min_voltage": Register(34, 2, (31, 160), 95),
    "max_torque": Register(36, 2, (0, FULL_PWM), FULL_PWM),  # PWM Limit
    "velocity_limit": Register(44, 4, (0, 2047), 350),
    "max_position": Register(48, 4, (0, 4095), 4095),
    "min_position": Register(52, 4, (0, 4095)),
    "shutdown": Register(63, 1, (0, 63), 52),
    "torque_enable": Register(64, 1, (0, 1)),
    "led": Register(65, 1, (0, 1)),
    "status_return_level": Register(68, 1, (0, 2), 2),
    "registered": Register(69, 1),
    "hardware_error": Register(70, 1),
    "d_gain": Register(80, 2, (0, 16383)),
    "i_gain": Register(82, 2, (0, 16383)),
    "p_gain": Register(84, 2, (0, 16383), 850),
    "bus_watchdog": Register(98, 1, (0, 127), signed=True),
    "goal_pwm": Register(100, 2, (-FULL_PWM, FULL_PWM), FULL_PWM, signed=True),
    "goal_velocity": Register(104, 4, (-2047, 2047), signed=True),
    "acceleration": Register(108, 4, (0, 32767)),  # Profile Acceleration
    "moving_speed": Register(112, 4, (0, 32767)),  # Profile Velocity
    "goal_position": Register(116, 4, (0, 4095), signed=True),
    "moving": Register(122, 1),
    "present_load": Register(126, 2, signed=True),  # Present Current, where it is measured
    "present_speed": Register(128, 4, signed=True),
    "present_position": Register(132, 4, signed=True),
    "present_voltage": Register(144, 2),
    "present_temperature": Register(146, 1),
}


def with_current_control(table: RegisterTable, current_limit: int) -> RegisterTable:
    """Copy a table, and add the registers of an X servo that measures its current.

    `current_limit` is the factory's Current Limit, in that register's own unit.
    """
    return {
        **table,
        "current_limit": Register(38, 2, (0, current_limit), current_limit),
        "goal_current": Register(102, 2, (-current_limit, current_limit), current_limit, True),
    }
