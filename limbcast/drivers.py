"""Everything that a package needs to add a family of actuators. See docs/drivers.md.

Importing this module loads neither the client nor the master, so a slave stays light.
"""

from limbcast_shared.devices.family import DeviceFamily, GripSensing, ServoSpec
from limbcast_shared.errors import BadInput, Fault
from limbcast_shared.model.robot import Limb, Servo
from limbcast_shared.protocol.messages import ServoHealth
from limbcast_sim.devices.emulator import Emulator
from limbcast_sim.devices.motor import Motor
from limbcast_slave.drivers.bringup.interface import FoundServo, LineReport
from limbcast_slave.drivers.interface import Driver, Line, Reading
from limbcast_slave.drivers.serial_line import open_line

__all__ = [
    "BadInput",
    "DeviceFamily",
    "Driver",
    "Emulator",
    "Fault",
    "FoundServo",
    "GripSensing",
    "Limb",
    "Line",
    "LineReport",
    "Motor",
    "Reading",
    "Servo",
    "ServoHealth",
    "ServoSpec",
    "open_line",
]
