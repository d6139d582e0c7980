"""The driver for the limbs on one line of Feetech servos."""

from limbcast_slave.drivers.feetech.rules import RULES
from limbcast_slave.drivers.servo_bus.driver import ServoBusDriver


class FeetechDriver(ServoBusDriver):
    """The `Driver` of the family `feetech`, which needs nothing beyond its rules."""

    rules = RULES
