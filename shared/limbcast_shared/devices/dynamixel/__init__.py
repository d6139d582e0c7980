"""The registers and the models of Dynamixel servos, as data.

The figures are from the e-manual, which is the online manual of their maker, ROBOTIS.
"""

from limbcast_shared.devices.bus_servo import BROADCAST_ID, DELAY_UNIT, FACTORY_ID, Register
from limbcast_shared.devices.dynamixel.models import (
    AX_12,
    MODELS,
    ServoModel,
    model_numbered,
    model_of,
    servo_model,
)
from limbcast_shared.devices.dynamixel.tables import (
    CLOCKWISE,
    FULL_DRIVE,
    FULL_PWM,
    MAX_HOMING_OFFSET,
    MAX_ID,
    VOLTS_PER_UNIT,
    WATCHDOG_TRIPPED,
    WATCHDOG_UNIT,
    DriveMode,
    OperatingMode,
    Status,
)

__all__ = [
    "AX_12",
    "BROADCAST_ID",
    "CLOCKWISE",
    "DELAY_UNIT",
    "FACTORY_ID",
    "FULL_DRIVE",
    "FULL_PWM",
    "MAX_HOMING_OFFSET",
    "MAX_ID",
    "MODELS",
    "VOLTS_PER_UNIT",
    "WATCHDOG_TRIPPED",
    "WATCHDOG_UNIT",
    "DriveMode",
    "OperatingMode",
    "Register",
    "ServoModel",
    "Status",
    "model_numbered",
    "model_of",
    "servo_model",
]
