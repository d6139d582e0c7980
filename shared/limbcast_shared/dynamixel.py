"""Dynamixel control tables and servo models, as data. Figures are from the ROBOTIS e-manual."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntFlag
from functools import cached_property

from limbcast_shared.errors import BadInput
from limbcast_shared.robot import Servo

FACTORY_ID = 1
MAX_ID = 253
BROADCAST_ID = 254
BITS_PER_BYTE = 10
"""On the wire, with the start and the stop bit."""

RPM = math.tau / 60
VOLTS_PER_UNIT = 0.1
FULL_DRIVE = 1023
"""What the torque and load registers hold at 100 %."""
CLOCKWISE = 1 << 10
"""The sign bit of the speed and load registers. Counts rise counter-clockwise."""


class Status(IntFlag):
    """The error byte of a Protocol 1.0 reply."""

    VOLTAGE = 0x01
    ANGLE_LIMIT = 0x02
    OVERHEAT = 0x04
    RANGE = 0x08
    CHECKSUM = 0x10
    OVERLOAD = 0x20
    INSTRUCTION = 0x40


@dataclass(frozen=True)
class Register:
    """An unsigned little-endian value in a servo's control table."""

    address: int
    size: int
    limits: tuple[int, int] | None = None
    """The lowest and highest value that may be written; None if it is read-only."""
    default: int = 0

    @cached_property
    def end(self) -> int:
        return self.address + self.size


AX_REGISTERS: Mapping[str, Register] = {
    "model_number": Register(0, 2),
    "firmware": Register(2, 1),
    "id": Register(3, 1, (0, MAX_ID), FACTORY_ID),
    "baud": Register(4, 1, (0, 254), 1),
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


@dataclass(frozen=True)
class ServoModel:
    """One type of servo, in radians, seconds, newton metres and volts."""

    name: str
    aliases: tuple[str, ...]
    number: int
    """What its `model_number` register holds."""
    protocol: int
    registers: Mapping[str, Register] = field(repr=False, hash=False)
    ram_start: int
    """Addresses below this are EEPROM."""
    max_count: int
    middle: int
    count_angle: float
    speed_unit: float
    stall_torque: float
    free_speed: float
    band: float
    """How far from its goal the servo reaches full drive."""
    supply: tuple[float, float]

    @property
    def travel(self) -> tuple[float, float]:
        """The lowest and the highest servo angle."""
        return self.angle(0), self.angle(self.max_count)

    def angle(self, count: int) -> float:
        return (count - self.middle) * self.count_angle

    def count(self, angle: float) -> int:
        """The nearest count that exists: an angle beyond the travel gives its end."""
        return round(min(max(self.middle + angle / self.count_angle, 0), self.max_count))

    def joint_angle(self, servo: Servo, count: int) -> float:
        return servo.direction * (self.angle(count) - servo.offset)

    def joint_count(self, servo: Servo, joint_angle: float) -> int:
        return self.count(servo.direction * joint_angle + servo.offset)


_AX_COUNT = math.radians(300) / 1023

AX_12 = ServoModel(
    name="AX-12",
    aliases=("AX-12A", "AX-12+"),
    number=12,
    protocol=1,
    registers=AX_REGISTERS,
    ram_start=24,
    max_count=1023,
    middle=512,
    count_angle=_AX_COUNT,
    speed_unit=0.111 * RPM,
    stall_torque=1.5,
    free_speed=59 * RPM,
    band=32 * _AX_COUNT,  # The factory's compliance slope.
    supply=(9.0, 12.0),
)

MODELS = (AX_12,)


def servo_model(name: str) -> ServoModel:
    """The model that `name` spells, in any letter case and with or without its hyphen."""
    for model in MODELS:
        if _plain(name) in map(_plain, (model.name, *model.aliases)):
            return model
    names = ", ".join(known for model in MODELS for known in (model.name, *model.aliases))
    raise BadInput(f"unknown servo model {name!r}: choose from {names}")


def model_numbered(number: int) -> ServoModel | None:
    return next((model for model in MODELS if model.number == number), None)


def _plain(name: str) -> str:
    return "".join(letter for letter in name.casefold() if letter not in "-_ ")
