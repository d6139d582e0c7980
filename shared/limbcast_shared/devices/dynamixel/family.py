"""Declares the family `dynamixel`: the servos of ROBOTIS. See docs/dynamixel.md."""

from limbcast_shared.devices.dynamixel.models import MODELS
from limbcast_shared.devices.family import DeviceFamily, GripSensing

FAMILY = DeviceFamily(
    driver="limbcast_slave.drivers.dynamixel.driver:DynamixelDriver",
    emulator="limbcast_sim.devices.dynamixel.bus:DynamixelBus",
    models=[model.spec() for model in MODELS],
    lag=0.06,
    grip_sensing=GripSensing.POSITION,
)
