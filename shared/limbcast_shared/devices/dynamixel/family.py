"""Declares the family `dynamixel`: the servos of ROBOTIS. See docs/dynamixel.md."""

from limbcast_shared.devices.bus_servo import require_model_number
from limbcast_shared.devices.dynamixel.models import MODELS_BY_SPEC
from limbcast_shared.devices.family import DeviceFamily, GripSensing

FAMILY = DeviceFamily(
    driver="limbcast_slave.drivers.dynamixel.driver:DynamixelDriver",
    emulator="limbcast_sim.devices.dynamixel.emulator:DynamixelEmulator",
    scan="limbcast_slave.drivers.dynamixel.bringup:scan",
    check="limbcast_slave.drivers.dynamixel.bringup:check",
    calibrate="limbcast_slave.drivers.dynamixel.bringup:calibrate",
    set_servo="limbcast_slave.drivers.dynamixel.bringup:set_servo",
    models=tuple(MODELS_BY_SPEC),
    validate=require_model_number,
    lag=0.06,  # Seconds.
    grip_sensing=GripSensing.POSITION,
)
