"""Dynamixel control tables and servo models, as data. Figures are from the ROBOTIS e-manual."""

from limbcast_shared.dynamixel.models import (
    AX_12,
    BAUD_TOLERANCE,
    MODELS,
    ServoModel,
    model_numbered,
    servo_model,
)
from limbcast_shared.dynamixel.tables import (
    BITS_PER_BYTE,
    BROADCAST_ID,
    CLOCKWISE,
    DELAY_UNIT,
    FACTORY_ID,
    FULL_DRIVE,
    MAX_ID,
    VOLTS_PER_UNIT,
    WATCHDOG_TRIPPED,
    WATCHDOG_UNIT,
    Register,
    Status,
)

__all__ = [
    "AX_12",
    "BAUD_TOLERANCE",
    "BITS_PER_BYTE",
    "BROADCAST_ID",
    "CLOCKWISE",
    "DELAY_UNIT",
    "FACTORY_ID",
    "FULL_DRIVE",
    "MAX_ID",
    "MODELS",
    "VOLTS_PER_UNIT",
    "WATCHDOG_TRIPPED",
    "WATCHDOG_UNIT",
    "Register",
    "ServoModel",
    "Status",
    "model_numbered",
    "servo_model",
]
