"""`scan`, `set-servo`, `check` and `calibrate` for LX-16A servos."""

from functools import partial

from limbcast_slave.drivers.lx16a.rules import RULES
from limbcast_slave.drivers.servo_bus.bringup.calibrate import calibrate_servos
from limbcast_slave.drivers.servo_bus.bringup.check import check_servos
from limbcast_slave.drivers.servo_bus.bringup.scan import scan_port
from limbcast_slave.drivers.servo_bus.bringup.set_servo import change_servos

scan = partial(scan_port, RULES)
set_servo = partial(change_servos, RULES)
check = partial(check_servos, RULES)
calibrate = partial(calibrate_servos, RULES)
