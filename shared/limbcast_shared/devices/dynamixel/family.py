"""Declares the family `dynamixel`: the servos of ROBOTIS. See docs/dynamixel.md."""

from limbcast_shared.devices.dynamixel.models import MODELS_BY_SPEC
from limbcast_shared.devices.family import DeviceFamily, GripSensing

FAMILY = DeviceFamily(
    driver="limbcast_slave.drivers.dynamixel.driver:DynamixelDriver",
    emulator="limbcast_sim.devices.dynamixel.bus:DynamixelBus",
    models=tuple(MODELS_BY_SPEC),
    lag=0.06,
    grip_sensing=GripSensing.POSITION,
)
