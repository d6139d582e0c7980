"""`scan`, `set-servo`, `check` and `calibrate` for Feetech servos."""

from functools import partial

from limbcast_shared.devices.feetech.models import STS3215, STS3215_12V
from limbcast_slave.drivers.bringup.interface import LineReport
from limbcast_slave.drivers.feetech.rules import RULES
from limbcast_slave.drivers.joint_servo import JointServo
from limbcast_slave.drivers.servo_bus.bringup.calibrate import calibrate_servos
from limbcast_slave.drivers.servo_bus.bringup.check import check_servos
from limbcast_slave.drivers.servo_bus.bringup.probe import PortProbe, ServoInfo
from limbcast_slave.drivers.servo_bus.bringup.scan import scan_port
from limbcast_slave.drivers.servo_bus.bringup.set_servo import change_servos

SUSPECT_FIRMWARE = (3, 9)
"""The major and minor version that lerobot's issue 1010 is about."""


def _check_version(
    probe: PortProbe,
    expected: JointServo,
    found: ServoInfo,
    on_the_line: list[JointServo],
    report: LineReport,
) -> None:
    """Look at the firmware, and tell apart the two STS3215s, which report one model number."""
    limit = STS3215.volts(found.values["max_voltage"])
    likely = STS3215_12V if limit >= STS3215_12V.voltage else STS3215
    if found.model in (STS3215, STS3215_12V) and found.model is not likely:
        report.warning(
            f"{expected.label} is set to take up to {limit:g} V, as an {likely.name} is",
            f'read its label, and if it is one, give servo = "{likely.name}" in the robot file',
        )
    if (found.values["firmware_major"], found.values["firmware_minor"]) == SUSPECT_FIRMWARE:
        report.warning(
            f"{expected.label} has firmware 3.9, which has been blamed for corrupt replies",
            "if replies get lost, update all servos of the arm to 3.10 with Feetech's tool",
        )


scan = partial(scan_port, RULES)
set_servo = partial(change_servos, RULES)
check = partial(check_servos, RULES, further_check=_check_version)
calibrate = partial(calibrate_servos, RULES)
