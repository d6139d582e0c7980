"""`scan`, `set-servo`, `check` and `calibrate` for Dynamixel servos."""

import math
from functools import partial

from limbcast_shared.devices.dynamixel import DriveMode, model_of
from limbcast_slave.drivers.bringup.interface import LineReport
from limbcast_slave.drivers.dynamixel.rules import RULES, shadows
from limbcast_slave.drivers.joint_servo import JointServo
from limbcast_slave.drivers.servo_bus.bringup.calibrate import calibrate_servos
from limbcast_slave.drivers.servo_bus.bringup.check import check_servos
from limbcast_slave.drivers.servo_bus.bringup.probe import PortProbe, ServoInfo
from limbcast_slave.drivers.servo_bus.bringup.scan import scan_port
from limbcast_slave.drivers.servo_bus.bringup.set_servo import change_servos


def _check_leftovers(
    probe: PortProbe,
    expected: JointServo,
    found: ServoInfo,
    on_the_line: list[JointServo],
    report: LineReport,
) -> None:
    """Check the settings that shift a servo's angles, or make it obey another servo's orders."""
    label, model, values = expected.label, model_of(expected.servo), found.values
    if not RULES.settings_problem(model, expected, values):
        if offset := RULES.seam_offset(values):
            problem = (
                f"{label} has a Homing Offset of {offset}, which shifts its angles by "
                f"{math.degrees(offset * model.count_angle):.0f}°"
            )
            if RULES.safe_range(model, expected, values).joint_crosses_seam():
                problem += " and keeps its torque from coming on in a part of the joint's range"
            clear = probe.set_servo_advice([found.id], found.baud, "--clear-offset")
            report.warning(problem, f"unless the robot file was calibrated with it, {clear}")
        if values.get("drive_mode", 0) & DriveMode.REVERSE:
            report.warning(
                f"{label} has Reverse Mode set in its Drive Mode, so it counts clockwise",
                "unless `directions` in the robot file allows for that, run `limbcast calibrate`",
            )
    # A servo also obeys commands to its Secondary ID, so that must be no other's id.
    for other in on_the_line:
        if (
            other.servo.id == values.get("secondary_id")
            and other is not expected
            and model_of(other.servo).protocol == found.protocol
        ):
            report.error(
                f"{label} {shadows(other.servo.id, other.label)}",
                probe.set_servo_advice([found.id], found.baud, "--clear-secondary-id"),
            )


scan = partial(scan_port, RULES)
set_servo = partial(change_servos, RULES)
check = partial(check_servos, RULES, further_check=_check_leftovers)
calibrate = partial(calibrate_servos, RULES)
