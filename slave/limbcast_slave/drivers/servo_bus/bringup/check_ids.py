"""The part of `check` that explains servos which do not answer, or do not answer alone.

A servo may be set to another rate, or be of another protocol. A new servo, and one that a
brown-out has reset, answers to the factory's id 1. Such an unexpected id 1 is called a stray.
A brown-out is a dip in the supply voltage. Replies are garbled when two servos have the same id
and answer at once. A mode is a baud rate together with a protocol.
"""

from collections.abc import Mapping

from limbcast_shared.devices.bus_servo import FACTORY_ID
from limbcast_slave.drivers.bringup.interface import LineReport
from limbcast_slave.drivers.joint_servo import JointServo
from limbcast_slave.drivers.servo_bus import diagnostics
from limbcast_slave.drivers.servo_bus.bringup.probe import PortProbe, ServoInfo

Answers = Mapping[JointServo, ServoInfo | None]
"""For each servo of the robot file, what answers to its id at the file's rate."""


def check_ids(probe: PortProbe, answers: Answers, report: LineReport) -> None:
    """Report the servos that are absent or garbled, and where they have probably gone."""
    elsewhere, strays = _search_other_modes(probe, answers)
    missing = []
    for each in (each for each, found in answers.items() if found is None):
        model = probe.rules.model_of(each.servo)
        if (moved := elsewhere.get(each.servo.id)) is None:
            missing.append(each)
        elif moved.protocol != model.protocol:
            problem = f"{each.label} is a {moved.name} of protocol {moved.protocol}"
            report.error(f"{problem}, not a {model.name}", diagnostics.CORRECT_MODEL)
        else:
            fix = probe.set_servo_advice([moved.id], moved.baud, "--new-baud", report.baud)
            report.error(f"{each.label} answers at {moved.baud} baud, not {report.baud}", fix)
    for each, found in answers.items():
        # A garbled id 1 while servos are missing is explained by `_report_reset` instead.
        if found and found.garbled and not (missing and found.id == FACTORY_ID):
            report.error(
                f"{each.label} answers in garbage, as when two servos have its id",
                "unplug it, and find the other with `limbcast scan`; else check the cable",
            )
    if missing and strays:
        _report_reset(probe, answers, missing, strays[0], report)
    elif len(missing) == len(answers) > 1:
        fix = "check the servos' power and the cable to the adapter, then run `limbcast scan`"
        report.error(f"no servo answers on {probe.port}", fix)
    elif missing:
        fix = "check the cables, from the adapter outwards; `limbcast scan` finds other ids"
        report.error(_no_answer(missing), fix)
    elif FACTORY_ID not in report.expected_ids:
        protocols = {probe.rules.model_of(each.servo).protocol for each in answers}
        if any(probe.search(FACTORY_ID, probe.modes([report.baud], protocols))):
            problem = "a stray id 1 answers, which the robot file does not have"
            report.warning(problem, "unplug it, or give it another id")


def _search_other_modes(
    probe: PortProbe, answers: Answers
) -> tuple[dict[int, ServoInfo], list[ServoInfo]]:
    """Look for absent servos in every mode. Gives those that were found, by id, and the strays."""
    absent = {each.servo.id for each, found in answers.items() if found is None}
    expected_id_1 = next(
        (found for found in answers.values() if found and found.id == FACTORY_ID), None
    )
    elsewhere: dict[int, ServoInfo] = {}
    strays = [expected_id_1] if expected_id_1 and expected_id_1.garbled else []
    for baud, protocol in probe.modes() if absent else []:
        ids = sorted({FACTORY_ID, *absent} - elsewhere.keys())
        if not (probe.supports(baud) and probe.bus(baud).any_response(ids, protocol)):
            continue
        for found in filter(None, (probe.identify(each, baud, protocol) for each in ids)):
            if found.id in absent:
                elsewhere[found.id] = found
            elif not expected_id_1 or (expected_id_1.baud, expected_id_1.protocol) != (
                found.baud,
                found.protocol,
            ):
                strays.append(found)
    return elsewhere, strays


def _report_reset(
    probe: PortProbe,
    answers: Answers,
    missing: list[JointServo],
    stray: ServoInfo,
    report: LineReport,
) -> None:
    """Report that servos are missing while a stray answers, and how to restore their ids."""
    problem = _no_answer(missing)
    options = ["--new-id", missing[0].servo.id if len(missing) == 1 else "ID"]
    if stray.baud != report.baud:
        options += ["--new-baud", report.baud]
    fix = probe.set_servo_advice([FACTORY_ID], stray.baud, *options)
    owner = next((each for each in answers if each.servo.id == FACTORY_ID), None)
    if owner and stray.garbled and stray.baud == report.baud:
        problem += f", and id 1 is garbled: a servo has reset to id 1 and talks over {owner.label}"
        fix = f"take {owner.label} off the bus, {fix}, and plug it in again"
    else:
        problem += f", and a stray id 1 answers at {stray.baud} baud: a servo is new or has reset"
    if len(missing) > 1:
        fix = f"with one of the missing servos plugged in at a time, and its id for ID: {fix}"
    report.error(problem, fix)


def _no_answer(missing: list[JointServo]) -> str:
    return f"no answer from {', '.join(each.label for each in missing)}"
