"""Declares the family `feetech`: the STS and SCS bus servos. See docs/feetech.md."""

from limbcast_shared.devices.family import DeviceFamily
from limbcast_shared.devices.feetech.models import MODELS_BY_SPEC
from limbcast_shared.devices.feetech.settings import StoredCalibration, check_settings

FAMILY = DeviceFamily(
    driver="limbcast_slave.drivers.feetech.driver:FeetechDriver",
    emulator="limbcast_sim.devices.feetech.emulator:FeetechEmulator",
    scan="limbcast_slave.drivers.feetech.bringup:scan",
    check="limbcast_slave.drivers.feetech.bringup:check",
    calibrate="limbcast_slave.drivers.feetech.bringup:calibrate",
    set_servo="limbcast_slave.drivers.feetech.bringup:set_servo",
    models=tuple(MODELS_BY_SPEC),
    settings=StoredCalibration,
    validate=check_settings,
    lag=0.08,  # Seconds.
)
