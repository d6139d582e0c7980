"""Declares the family `virtual`, whose joints are wherever their last goal was."""

from limbcast_shared.devices.family import DeviceFamily, GripSensing

FAMILY = DeviceFamily(
    driver="limbcast_slave.drivers.virtual.driver:VirtualDriver",
    emulator="limbcast_sim.devices.virtual.emulator:VirtualEmulator",
    has_port=False,
    numbers_servos=True,
    grip_sensing=GripSensing.SENSORS,  # Outside physics, its driver reports no grip.
)
