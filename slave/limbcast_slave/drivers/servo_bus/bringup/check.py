"""Compares what a robot file expects with the servos on a line. It only pings and reads."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing

from limbcast_shared.errors import BadInput
from limbcast_shared.model.robot import Limb
from limbcast_slave.drivers.bringup.interface import LineReport
from limbcast_slave.drivers.joint_servo import JointServo, joint_servos
from limbcast_slave.drivers.servo_bus import diagnostics
from limbcast_slave.drivers.servo_bus.bringup.check_ids import check_ids
from limbcast_slave.drivers.servo_bus.bringup.check_timing import check_timing
from limbcast_slave.drivers.servo_bus.bringup.probe import TRIES, PortProbe, ServoInfo
from limbcast_slave.drivers.servo_bus.rules import AnyRules
from limbcast_slave.drivers.servo_bus.safe_range import is_holding

HEAT_MARGIN = 10
"""A servo that is within this many °C of its limit gets a warning."""
MAX_SUPPLY_FACTOR = 1.06
"""The supply may be this many times a servo's highest rated voltage. That lets a fully charged
three-cell lithium battery (12.6 V) pass on a 12 V servo."""


FurtherCheck = Callable[[PortProbe, JointServo, ServoInfo, list[JointServo], LineReport], None]
"""Checks what only one family has. It takes the port, a servo of the robot file, what answers as
that servo, all servos on the line, and the report."""


def check_servos(
    rules: AnyRules,
    limbs: Sequence[Limb],
    report: LineReport,
    further_check: FurtherCheck | None = None,
) -> None:
    """Check the servos of the limbs on one port, whose tools are their last joints."""
    expected = joint_servos(*limbs)
    for each in expected:
        try:
            rules.validated_model(each)
        except BadInput as error:
            report.error(str(error))
    with closing(PortProbe(report.port, rules)) as probe:
        models = {each: rules.model_of(each.servo) for each in expected}
        answers = {
            each: probe.identify(each.servo.id, report.baud, model.protocol, TRIES, model)
            for each, model in models.items()
        }
        check_ids(probe, answers, report)
        identified = {each: found for each, found in answers.items() if found and not found.garbled}
        report.found_ids = [found.id for found in identified.values()]
        for each, found in identified.items():
            _check_servo(probe, each, found, report)
            if further_check and found.values and found.model is models[each]:
                further_check(probe, each, found, expected, report)
        if readable := [found for found in identified.values() if found.values]:
            _check_supply(readable, report)
            check_timing(probe, expected, readable, report)


def _check_servo(
    probe: PortProbe, expected: JointServo, found: ServoInfo, report: LineReport
) -> None:
    """Check one servo's model, settings, position and health."""

    def set_servo(*options: str) -> str:
        return probe.set_servo_advice([found.id], found.baud, *options)

    rules = probe.rules
    label, model, values = expected.label, rules.model_of(expected.servo), found.values
    if found.model_number is not None and found.model is not model:
        problem = f"{label} is another model: expected {model.name}, found {found.name}"
        report.error(problem, diagnostics.CORRECT_MODEL)
        return
    if not values:
        problem = f"{label} answers pings, but no reads"
        if "status_return_level" in model.registers:
            report.error(f"{problem}, as its Status Return Level is 0", set_servo())
        else:
            report.error(problem, "check its cable, and `driver` in the robot file")
        return
    if cause := rules.settings_problem(model, expected, values):
        fix = rules.settings_fix(model, expected, values, set_servo("--joint-mode"))
        report.error(f"{label} {cause}", fix)
    else:
        _check_position(rules, expected, values, report)
    # A servo that can be rebooted keeps its alarms until it is.
    then_reboot = f"; then {set_servo('--reboot')}" if model.can_reboot else ""
    alarms = rules.alarms(model, found.status, values)
    for alarm in alarms:
        cause, _, remedy = alarm.rpartition(": ")
        report.error(f"{label} {cause}", remedy + then_reboot)
    if alarms:
        return
    # An alarm shuts some models down by setting their Torque Limit to 0.
    if values.get("torque_limit") == 0 and values["max_torque"]:
        problem = f"{label} has shut its torque down after an alarm"
        report.warning(problem, "lighten its load; `limbcast stand` restores it")
    heat, limit = values["present_temperature"], values["temperature_limit"]
    if heat > limit - HEAT_MARGIN:
        report.warning(f"{label} is at {heat} °C, and shuts down above {limit} °C", "let it cool")


def _check_position(
    rules: AnyRules, expected: JointServo, values: Mapping[str, int], report: LineReport
) -> None:
    """Judge where a servo stands, as the driver would. `values` are its registers."""
    model, count = rules.model_of(expected.servo), values["present_position"]
    if not model.can_report(count):
        report.error(f"{expected.label} {diagnostics.ERRATIC}")
    elif problem := rules.safe_range(model, expected, values).problem(count, is_holding(values)):
        report.error(f"{expected.label} {problem}")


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
