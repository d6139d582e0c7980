"""Declares the family `katana`: the arms of Neuronics. See docs/katana.md."""

from limbcast_shared.devices.family import DeviceFamily, GripSensing
from limbcast_shared.devices.katana.protocol import MOTORS
from limbcast_shared.devices.katana.settings import MotorRow, check_limits_within_stops

FAMILY = DeviceFamily(
    driver="limbcast_slave.drivers.katana.driver:KatanaDriver",
    emulator="limbcast_sim.devices.katana.emulator:KatanaEmulator",
    ids=range(1, MOTORS + 1),
    settings=MotorRow,
    validate=check_limits_within_stops,
    numbers_servos=True,
    needs_homing=True,
    lag=0.24,  # Seconds. It is long because the line takes only one motor's target per command.
    grip_sensing=GripSensing.SENSORS,
)
