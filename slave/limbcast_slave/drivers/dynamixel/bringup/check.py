"""Compares what a robot file expects with the Dynamixels on a line. It only pings and reads."""

import math
from collections.abc import Mapping, Sequence
from contextlib import closing

from limbcast_shared.devices.dynamixel import DriveMode, model_of
from limbcast_shared.errors import BadInput
from limbcast_shared.model.robot import Limb
from limbcast_slave.drivers.bringup.interface import LineReport
from limbcast_slave.drivers.dynamixel import diagnostics
from limbcast_slave.drivers.dynamixel.bringup.check_ids import check_ids
from limbcast_slave.drivers.dynamixel.bringup.check_timing import check_timing
from limbcast_slave.drivers.dynamixel.bringup.probe import TRIES, PortProbe, ServoInfo
from limbcast_slave.drivers.dynamixel.safe_range import SafeRange, homing_offset, is_holding
from limbcast_slave.drivers.joint_servo import JointServo, joint_servos

HEAT_MARGIN = 10
"""A servo that is within this many °C of its limit gets a warning."""
MAX_SUPPLY_FACTOR = 1.06
"""The supply may be this many times a servo's highest rated voltage. That lets a fully charged
three-cell lithium battery (12.6 V) pass on a 12 V servo."""


def check(limbs: Sequence[Limb], report: LineReport) -> None:
    """Check the servos of the limbs on one port, whose tools are their last joints."""
    expected = joint_servos(*limbs)
    for each in expected:
        try:
            diagnostics.validated_model(each)
        except BadInput as error:
            report.error(str(error))
    with closing(PortProbe(report.port)) as probe:
        models = {each: model_of(each.servo) for each in expected}
        answers = {
            each: probe.identify(each.servo.id, report.baud, model.protocol, TRIES, model)
            for each, model in models.items()
        }
        check_ids(probe, answers, report)
        identified = {each: found for each, found in answers.items() if found and not found.garbled}
        report.found_ids = [found.id for found in identified.values()]
        for each, found in identified.items():
            _check_servo(probe, each, found, report)
            # A servo also obeys commands to its Secondary ID, so that must be no other's id.
            for other in expected:
                if (
                    other.servo.id == found.values.get("secondary_id")
                    and other is not each
                    and model_of(other.servo).protocol == found.protocol
                ):
                    report.error(
                        f"{each.label} {diagnostics.shadows(other.servo.id, other.label)}",
                        probe.set_servo_advice([found.id], found.baud, "--clear-secondary-id"),
                    )
        if readable := [found for found in identified.values() if found.values]:
            _check_supply(readable, report)
            check_timing(probe, expected, readable, report)


def _check_servo(
    probe: PortProbe, expected: JointServo, found: ServoInfo, report: LineReport
) -> None:
    """Check one servo's model, settings, position and health."""

    def set_servo(*options: str) -> str:
        return probe.set_servo_advice([found.id], found.baud, *options)

    label, model, values = expected.label, model_of(expected.servo), found.values
    if found.model_number not in (None, model.number):
        problem = f"{label} is another model: expected {model.name}, found {found.name}"
        report.error(problem, diagnostics.CORRECT_MODEL)
        return
    if not values:
        problem = f"{label} answers pings, but no reads, as its Status Return Level is 0"
        report.error(problem, set_servo())
        return
    if cause := diagnostics.settings_problem(model, expected, values):
        report.error(f"{label} {cause}", set_servo("--joint-mode"))
    else:
        _check_position(expected, values, set_servo("--clear-offset"), report)
    # A Protocol 2.0 servo keeps its alarms until it is restarted.
    then_reboot = f"; then {set_servo('--reboot')}" if model.protocol == 2 else ""
    for alarm in diagnostics.alarms(model, found.alarms):
        cause, _, remedy = alarm.rpartition(": ")
        report.error(f"{label} {cause}", remedy + then_reboot)
    if found.alarms:
        return
    # An alarm shuts an AX, MX (1.0) or XL-320 down by setting its Torque Limit to 0.
    if values.get("torque_limit") == 0 and values["max_torque"]:
        problem = f"{label} has shut its torque down after an alarm"
        report.warning(problem, "lighten its load; `limbcast stand` restores it")
    heat, limit = values["present_temperature"], values["temperature_limit"]
    if heat > limit - HEAT_MARGIN:
        report.warning(f"{label} is at {heat} °C, and shuts down above {limit} °C", "let it cool")


def _check_position(
    expected: JointServo, values: Mapping[str, int], clear_offset: str, report: LineReport
) -> None:
    """Judge where a servo stands, as the driver would, and the settings that shift its angles.

    `values` are its registers, and `clear_offset` is the advice for clearing its Homing Offset.
    """
    label, model = expected.label, model_of(expected.servo)
    count = values["present_position"]
    safe_range = SafeRange(model, expected, values)
    if not model.counts_turns and not 0 <= count <= model.max_count:
        report.error(f"{label} {diagnostics.ERRATIC}")
    elif problem := safe_range.problem(count, is_holding(values)):
        report.error(f"{label} {problem}")
    if offset := homing_offset(values):
        problem = (
            f"{label} has a Homing Offset of {offset}, which shifts its angles by "
            f"{math.degrees(offset * model.count_angle):.0f}°"
        )
        if safe_range.joint_crosses_seam():
            problem += " and keeps its torque from coming on in a part of the joint's range"
        report.warning(problem, f"unless the robot file was calibrated with it, {clear_offset}")
    if values.get("drive_mode", 0) & DriveMode.REVERSE:
        report.warning(
            f"{label} has Reverse Mode set in its Drive Mode, so it counts clockwise",
            "unless `directions` in the robot file allows for that, run `limbcast calibrate`",
        )


def _check_supply(servos: list[ServoInfo], report: LineReport) -> None:
    """Check the voltage once for each model, as the servos share their supply."""
    for model in dict.fromkeys(found.model for found in servos if found.model):
        low, high = model.supply
        readings = [(found.voltage, found.id) for found in servos if found.model is model]
        rating = f"and the {model.name} takes {low:g} to {high:g} V"
        volts, servo_id = min(readings)
        if volts < low:
            fix = "charge the battery, and check the power leads"
            report.error(f"servo {servo_id} gets {volts} V, {rating}", fix)
        volts, servo_id = max(readings)
        if volts > high * MAX_SUPPLY_FACTOR:
            fix = "switch off, and use a supply within that range"
            report.error(f"servo {servo_id} gets {volts} V, {rating}", fix)
