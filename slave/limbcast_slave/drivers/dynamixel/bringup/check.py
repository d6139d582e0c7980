"""What a robot file expects, against what is on the line. It only pings and reads."""

import math
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median
from typing import Literal, NamedTuple

from limbcast_shared.devices.dynamixel import FACTORY_ID, DriveMode, ServoModel, servo_model
from limbcast_shared.devices.uart import BITS_PER_BYTE
from limbcast_shared.errors import BadInput, Fault
from limbcast_shared.model.robot import Joint, Limb, Servo
from limbcast_slave.drivers.dynamixel import diagnostics
from limbcast_slave.drivers.dynamixel.bringup.bench import TRIES, Bench, Found
from limbcast_slave.drivers.dynamixel.poller import MAX_IN_FLIGHT
from limbcast_slave.drivers.dynamixel.position import SafeRange, homing_offset, is_holding
from limbcast_slave.drivers.dynamixel.protocols import PROTOCOLS

_TIMED_READS = 21
_LOSSY = 2
"""Of the timed reads. So many failures are no chance."""
_SLOW_ADAPTER = 0.004
_LONG_DELAY = 100e-6
_SHORT_DELAY_US = 20
"""Not 0: some adapters turn the line around too slowly for that."""
_WARM = 10
"""Degrees below a servo's limit."""
_FULL_BATTERY = 1.06
"""Of the highest rated voltage. It lets a charged three-cell battery pass on a 12 V servo."""
_WRITE_SHARE = 0.4
"""Of a tick. A slave reads in the rest."""
_FEW_READINGS = 10.0
"""A second, for each servo."""
_CORRECT_MODEL = "correct `servo` in the robot file"


class Finding(NamedTuple):
    severity: Literal["error", "warning"]
    """With an error, the robot will not run."""
    problem: str
    fix: str


class _Place(NamedTuple):
    """Where the robot file has a servo."""

    limb: Limb
    joint: Joint
    servo: Servo

    @property
    def label(self) -> str:
        return diagnostics.label(*self)

    @property
    def model(self) -> ServoModel:
        return servo_model(self.servo.model)


@dataclass
class LineReport:
    port: str
    baud: int
    expected: list[int]
    found: list[int] = field(default_factory=list)
    read_time: float | None = None
    """The median for one position, as measured."""
    max_rate: float | None = None
    """How often a second the line could carry every goal and every position."""
    findings: list[Finding] = field(default_factory=list)


def check_line(port: str, limbs: Sequence[Limb]) -> LineReport:
    places = [
        _Place(limb, joint, servo)
        for limb in map(Limb.with_tool_as_joint, limbs)
        for joint, servo in zip(limb.joints, limb.servos, strict=True)
    ]
    baud = limbs[0].bus.baud
    report = LineReport(port, baud, sorted(place.servo.id for place in places))
    for place in places:
        try:
            diagnostics.fitting_model(*place)
        except BadInput as error:
            report.findings.append(_error(str(error)))
    with Bench(port) as bench:
        try:
            _examine(bench, places, report)
        except Fault as error:
            report.findings.append(_error(str(error)))
    report.findings.sort(key=lambda finding: finding.severity)
    return report


def _error(message: str) -> Finding:
    """From a message that gives the cause, a colon, and the way out."""
    problem, _, fix = message.rpartition(": ")
    return Finding("error", problem, fix)


def _examine(bench: Bench, places: list[_Place], report: LineReport) -> None:
    seen = {p: bench.look(p.servo.id, report.baud, p.model.protocol, TRIES) for p in places}
    report.findings += _absentees(bench, seen, report.baud)
    sound = {place: found for place, found in seen.items() if found and not found.garbled}
    report.found = sorted(found.id for found in sound.values())
    for place, found in sound.items():
        report.findings += _servo(bench, place, found)
        report.findings += _secondary_id(bench, place, found, places)
    readable = [found for found in sound.values() if found.values]
    report.findings += _supply(readable)
    if slow := sorted(found.id for found in readable if found.return_delay > _LONG_DELAY):
        longest = max(found.return_delay for found in readable)
        problem = f"{len(slow)} servo(s) wait up to {longest * 1e6:.0f} µs before each reply"
        fix = bench.command(slow, report.baud, "--return-delay", _SHORT_DELAY_US)
        report.findings.append(Finding("warning", problem, f"run {fix}"))
    if readable:
        report.findings += _timing(bench, places, readable, report)


def _absentees(bench: Bench, seen: dict[_Place, Found | None], baud: int) -> Iterator[Finding]:
    """Servos that do not answer, or not alone, and where they have probably gone."""
    absent = [place for place, found in seen.items() if found is None]
    elsewhere: dict[int, Found] = {}
    present = {found.id: found for found in seen.values() if found}
    strays = [present[FACTORY_ID]] if FACTORY_ID in present and present[FACTORY_ID].garbled else []
    for rate, protocol in bench.settings() if absent else []:
        ids = sorted({FACTORY_ID, *(place.servo.id for place in absent)} - elsewhere.keys())
        if not (bench.can_do(rate) and bench.bus(rate).stirs(ids, protocol)):
            continue
        for found in filter(None, (bench.look(id_, rate, protocol) for id_ in ids)):
            known = present.get(found.id)
            if any(place.servo.id == found.id for place in absent):
                elsewhere[found.id] = found
            elif not known or (known.baud, known.protocol) != (found.baud, found.protocol):
                strays.append(found)

    missing = [place for place in absent if place.servo.id not in elsewhere]
    for place in absent:
        if (moved := elsewhere.get(place.servo.id)) is None:
            continue
        if moved.protocol != place.model.protocol:
            problem = f"{place.label} is a {moved.name} of protocol {moved.protocol}"
            yield Finding("error", f"{problem}, not a {place.model.name}", _CORRECT_MODEL)
        else:
            fix = bench.command([moved.id], moved.baud, "--new-baud", baud)
            problem = f"{place.label} answers at {moved.baud} baud, not {baud}"
            yield Finding("error", problem, f"run {fix}")
    for place, twins in seen.items():
        if twins and twins.garbled and not (missing and twins.id == FACTORY_ID):
            problem = f"{place.label} answers in garbage, as when two servos have its id"
            fix = "unplug it, and find the other with `limbcast scan`; else check the cable"
            yield Finding("error", problem, fix)
    if len(missing) == len(seen) > 1 and not strays:
        fix = "check the servos' power and the cable to the adapter, then run `limbcast scan`"
        yield Finding("error", f"no servo answers on {bench.port}", fix)
    elif missing:
        problem = f"no answer from {', '.join(place.label for place in missing)}"
        fix = "check the cables, from the adapter outwards; `limbcast scan` finds other ids"
        if strays:
            problem, fix = _reset(bench, problem, missing, strays[0], list(seen), baud)
        yield Finding("error", problem, fix)
    elif FACTORY_ID not in {place.servo.id for place in seen}:
        protocols = {place.model.protocol for place in seen}
        if any(bench.search(FACTORY_ID, bench.settings([baud], protocols))):
            problem = "a stray id 1 answers, which the robot file does not have"
            yield Finding("warning", problem, "unplug it, or give it another id")


def _reset(
    bench: Bench, problem: str, missing: list[_Place], stray: Found, places: list[_Place], baud: int
) -> tuple[str, str]:
    """The problem and its fix when servos are missing and an id 1 is too many."""
    new_id = missing[0].servo.id if len(missing) == 1 else "ID"
    options = ["--new-id", new_id, *["--new-baud", baud] * (stray.baud != baud)]
    fix = f"run {bench.command([FACTORY_ID], stray.baud, *options)}"
    owner = next((place for place in places if place.servo.id == FACTORY_ID), None)
    if owner and stray.garbled and stray.baud == baud:
        problem += f", and id 1 is garbled: a servo has reset to id 1 and talks over {owner.label}"
        fix = f"take {owner.label} off the bus, {fix}, and plug it in again"
    else:
        problem += f", and a stray id 1 answers at {stray.baud} baud: a servo is new or has reset"
    if len(missing) > 1:
        fix = f"with one of the missing servos plugged in at a time, and its id for ID: {fix}"
    return problem, fix


def _servo(bench: Bench, place: _Place, found: Found) -> Iterator[Finding]:
    def run(*options: str) -> str:
        return f"run {bench.command([found.id], found.baud, *options)}"

    model, values = place.model, found.values
    if found.number not in (None, model.number):
        problem = f"{place.label} is another model: expected {model.name}, found {found.name}"
        yield Finding("error", problem, _CORRECT_MODEL)
        return
    if not values:
        yield Finding(
            "error",
            f"{place.label} answers pings, but no reads, as its Status Return Level is 0",
            run(),
        )
        return
    if cause := diagnostics.setup_problem(model, place.joint, place.servo, values):
        yield Finding("error", f"{place.label} {cause}", run("--joint-mode"))
    else:
        yield from _position(place, values, run("--clear-offset"))
    for alarm in diagnostics.alarms(model, found.alarms):
        finding = _error(f"{place.label} {alarm}")
        clear = f"; then {run('--reboot')}" if model.protocol == 2 else ""
        yield finding._replace(fix=finding.fix + clear)
    if not found.alarms:
        if values.get("torque_limit") == 0 and values["max_torque"]:
            problem = f"{place.label} has shut its torque down after an alarm"
            yield Finding("warning", problem, "lighten its load; `limbcast stand` restores it")
        heat, limit = values["present_temperature"], values["temperature_limit"]
        if heat > limit - _WARM:
            problem = f"{place.label} is at {heat} °C, and shuts down above {limit} °C"
            yield Finding("warning", problem, "let it cool")


def _position(place: _Place, values: Mapping[str, int], clear_offset: str) -> Iterator[Finding]:
    """Judge where a servo stands, as the driver would, and the settings that shift its angles."""
    model, count = place.model, values["present_position"]
    safe_range = SafeRange(model, place.joint, place.servo, values)
    if not model.counts_turns and not 0 <= count <= model.max_count:
        yield _error(f"{place.label} {diagnostics.ERRATIC}")
    elif problem := safe_range.problem(count, is_holding(values)):
        yield _error(f"{place.label} {problem}")
    if offset := homing_offset(values):
        problem = (
            f"{place.label} has a Homing Offset of {offset}, which shifts its angles by "
            f"{math.degrees(offset * model.count_angle):.0f}°"
        )
        if safe_range.joint_crosses_seam():
            problem += " and keeps its torque from coming on in a part of the joint's range"
        fix = f"unless the robot file was calibrated with it, {clear_offset}"
        yield Finding("warning", problem, fix)
    if values.get("drive_mode", 0) & DriveMode.REVERSE:
        problem = f"{place.label} has Reverse Mode set in its Drive Mode, so it counts clockwise"
        fix = "unless `directions` in the robot file allows for that, run `limbcast calibrate`"
        yield Finding("warning", problem, fix)


def _secondary_id(
    bench: Bench, place: _Place, found: Found, places: list[_Place]
) -> Iterator[Finding]:
    """Find the servo whose orders this one would obey as well."""
    secondary_id = found.values.get("secondary_id")
    for other in places:
        same_protocol = other.model.protocol == found.protocol
        if other.servo.id == secondary_id and other is not place and same_protocol:
            problem = f"{place.label} {diagnostics.shadows(other.servo.id, other.label)}"
            fix = bench.command([found.id], found.baud, "--clear-secondary-id")
            yield Finding("error", problem, f"run {fix}")


def _supply(servos: list[Found]) -> Iterator[Finding]:
    """Once for each model, as its servos share the supply."""
    for model in dict.fromkeys(filter(None, (found.model for found in servos))):
        low, high = model.supply
        volts = sorted((found.voltage, found.id) for found in servos if found.model is model)
        rated = f"and the {model.name} takes {low:g} to {high:g} V"
        if volts[0][0] < low:
            problem = f"servo {volts[0][1]} gets {volts[0][0]} V, {rated}"
            yield Finding("error", problem, "charge the battery, and check the power leads")
        if volts[-1][0] > high * _FULL_BATTERY:
            problem = f"servo {volts[-1][1]} gets {volts[-1][0]} V, {rated}"
            yield Finding("error", problem, "switch off, and use a supply within that range")


def _timing(
    bench: Bench, places: list[_Place], servos: list[Found], report: LineReport
) -> Iterator[Finding]:
    """Time real reads. Goals are not sent, so their share is the time of their bytes."""
    bus, byte_time = bench.bus(report.baud), BITS_PER_BYTE / report.baud
    times, latencies = [], []
    for found in (servos * _TIMED_READS)[:_TIMED_READS]:
        assert found.model is not None
        start = bench.now()
        if bus.read(found.id, found.model, ["present_position"]):
            times.append(bench.now() - start)
            wire = sum(_read_bytes(found.model)) * byte_time + found.return_delay
            latencies.append(max(times[-1] - wire, 0.0))
    if (lost := _TIMED_READS - len(times)) >= _LOSSY:
        fix = "reseat the connectors, shorten the cables, or lower the baud rate"
        yield Finding("warning", f"{lost} of {_TIMED_READS} reads failed", fix)
    if not times:
        return
    report.read_time, latency = median(times), median(latencies)
    if latency > _SLOW_ADAPTER:
        timer = f"/sys/bus/usb-serial/devices/{Path(bench.port).resolve().name}/latency_timer"
        fix = f"for an FTDI adapter, run `echo 1 | sudo tee {shlex.quote(timer)}`"
        problem = f"the adapter holds each reply back for {latency * 1000:.0f} ms"
        yield Finding("warning", problem, "use a local port" if bench.fixed_rate else fix)

    delay, writing, reading = median(found.return_delay for found in servos), 0.0, 0.0
    models = [place.model for place in places]
    for model in set(models):
        count, (request, reply) = models.count(model), _read_bytes(model)
        writing += (request + count * (1 + model.registers["goal_position"].size)) * byte_time
        requests, ids = (1, count) if model.protocol == 2 else (count, 0)  # One sync read for all.
        # The driver has several requests under way, which share the adapter's latency.
        reading += math.ceil(requests / MAX_IN_FLIGHT) * latency + count * delay
        reading += (requests * request + ids + count * reply) * byte_time
    report.max_rate, rate = 1 / (writing + reading), places[0].limb.bus.rate
    if writing * rate > _WRITE_SHARE:
        problem = f"at {rate:g} Hz, goals alone take {writing * rate:.0%} of the line's time"
        fix = f"raise the baud rate, or lower `rate_hz` to {math.floor(_WRITE_SHARE / writing)}"
        yield Finding("error" if writing * rate >= 1 else "warning", problem, fix)
    elif (readings := (1 - _WRITE_SHARE) / reading) < _FEW_READINGS:
        problem = f"each servo can be read only {readings:.1f} times a second, so faults show late"
        fix = "cut the latency and the return delay, raise the baud rate, or use more adapters"
        yield Finding("warning", problem, fix)


def _read_bytes(model: ServoModel) -> tuple[int, int]:
    """Of a request for the position, and of its reply."""
    form = PROTOCOLS[model.protocol]
    size = model.registers["present_position"].size
    return form.request_overhead + 2 * form.field_size, form.reply_overhead + size
