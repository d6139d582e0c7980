"""Declares the family `lx16a`: the bus servos of Hiwonder (LewanSoul). See docs/lx16a.md."""

from limbcast_shared.devices.family import DeviceFamily
from limbcast_shared.devices.lx16a.models import SPECS, refuse_model_number

FAMILY = DeviceFamily(
    driver="limbcast_slave.drivers.lx16a.driver:Lx16aDriver",
    emulator="limbcast_sim.devices.lx16a.emulator:Lx16aEmulator",
    scan="limbcast_slave.drivers.lx16a.bringup:scan",
    check="limbcast_slave.drivers.lx16a.bringup:check",
    calibrate="limbcast_slave.drivers.lx16a.bringup:calibrate",
    set_servo="limbcast_slave.drivers.lx16a.bringup:set_servo",
    models=SPECS,
    validate=refuse_model_number,
    lag=0.12,  # Seconds. Each goal is reached only when the next one is due.
)
