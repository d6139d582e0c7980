"""Everything that a package needs to add a family of actuators or of sensors.

See docs/drivers.md and docs/sensors.md.

Importing this module loads neither the client nor the master, so a slave stays light.
"""

from limbcast_shared.devices.family import DeviceFamily, GripSensing, ServoSpec
from limbcast_shared.devices.pwm.family import PwmFamily
from limbcast_shared.devices.sensor_family import SensorFamily, Wiring
from limbcast_shared.errors import BadInput, Fault
from limbcast_shared.model.robot import Limb, Servo
from limbcast_shared.model.sensor import SensorKind
from limbcast_shared.protocol.messages import ServoHealth
from limbcast_sim.devices.emulator import Emulator
from limbcast_sim.devices.motor import Motor
from limbcast_sim.devices.pwm.emulator import PwmEmulator
from limbcast_sim.sensors.emulator import ImuEmulator
from limbcast_sim.sensors.imu_model import ImuErrors
from limbcast_slave.drivers.bringup.interface import FoundServo, LineReport
from limbcast_slave.drivers.i2c import I2CDevice
from limbcast_slave.drivers.interface import Driver, Line, Reading
from limbcast_slave.drivers.pwm.board import BoardState, PwmBoard
from limbcast_slave.drivers.serial_line import open_line
from limbcast_slave.sensors.interface import ImuReading

__all__ = [
    "BadInput",
    "BoardState",
    "DeviceFamily",
    "Driver",
    "Emulator",
    "Fault",
    "FoundServo",
    "GripSensing",
    "I2CDevice",
    "ImuEmulator",
    "ImuErrors",
    "ImuReading",
    "Limb",
    "Line",
    "LineReport",
    "Motor",
    "PwmBoard",
    "PwmEmulator",
    "PwmFamily",
    "Reading",
    "SensorFamily",
    "SensorKind",
    "Servo",
    "ServoHealth",
    "ServoSpec",
    "Wiring",
    "open_line",
]
