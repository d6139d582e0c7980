"""A recording as one CSV table, in millimetres and degrees."""

import codecs
import csv
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from limbcast.apps.recording.reader import Recording
from limbcast.apps.recording.records import COMMANDS, FAULTS, TARGETS, Record, Snapshot
from limbcast.client.channel import Result
from limbcast_gaits.cycle import STEP
from limbcast_shared.files.text_files import open_atomically
from limbcast_shared.model.robot import Limb

_SCALES = {"mm": 1000.0, "deg": math.degrees(1)}
_SAME_TIME = 1e-6  # Seconds. Times this close differ only by rounding.
_Cells = Iterator[tuple[str, object]]


def write_csv(recording: Recording, path: Path) -> int:
    """A row for each step of the master's plans, with the newest values then. Counts the rows."""
    snapshot, count = Snapshot(), 0
    with open_atomically(path) as file:
        writer = csv.writer(codecs.getwriter("utf-8")(file))
        for time, records in _steps(recording):
            for record in records:
                snapshot.add(record)
            snapshot.time = time
            row = dict(_row(recording, snapshot, records))
            if not count:
                writer.writerow(row)
            writer.writerow(map(_cell, row.values()))
            count += 1
    return count


def _steps(recording: Recording) -> Iterator[tuple[float, list[Record]]]:
    """Give the time of each step, with the records since the step before."""
    first_targets = next(recording.records(topic=TARGETS), None)
    time = first_targets.time % STEP if first_targets else 0.0
    records: list[Record] = []
    for record in recording.records():
        while record.time >= time + _SAME_TIME:
            yield time, records
            time, records = time + STEP, []
        records.append(record)
    yield time, records


def _row(recording: Recording, snapshot: Snapshot, records: list[Record]) -> _Cells:
    status = snapshot.status
    yield "time_s", snapshot.time
    yield "state", status.get("state")
    yield "commands", "; ".join(r.data.get("name", "") for r in records if r.topic == COMMANDS)
    yield "faults", "; ".join(r.data.get("cause", "") for r in records if r.topic == FAULTS)
    if recording.model.body:
        yield "gait", status.get("gait")
        for index, (name, unit) in enumerate([("vx", "mm"), ("vy", "mm"), ("turn", "deg")]):
            yield f"{name}_{unit}_s", _scaled(status.get("velocity", ()), index, unit)
    targets = snapshot.targets
    for limb in recording.model.limbs:
        link = snapshot.link(limb.name)
        report = snapshot.telemetry.get(limb.name, {}) if link != "lost" else {}
        yield f"{limb.name}.link", link if status else None
        for key, value in _limb(limb, report, targets.get(limb.name, {})):
            yield f"{limb.name}.{key}", value


def _limb(limb: Limb, report: Result, target: Result) -> _Cells:
    yield "round_trip_ms", report["round_trip"] * 1000 if "round_trip" in report else None
    for prefix, source in (("target_", target), ("", report)):
        for index, axis in enumerate("xyz"):
            yield f"{prefix}{axis}_mm", _scaled(source.get("xyz", ()), index, "mm")
    if limb.tool:
        yield "grip", report.get("tool", {}).get("grip")
    health = {servo.get("id"): servo for servo in report.get("servos", ())}
    for index, joint in enumerate(limb.joints):
        unit = "mm" if joint.prismatic else "deg"
        yield f"{joint.name}.position_{unit}", _scaled(report.get("joints", ()), index, unit)
        yield f"{joint.name}.goal_{unit}", _scaled(report.get("goal", ()), index, unit)
        if not limb.bus.virtual:
            servo = health.get(limb.servos[index].id, {})
            yield f"{joint.name}.load_percent", servo["load"] * 100 if "load" in servo else None
            yield f"{joint.name}.voltage_v", servo.get("voltage")
            yield f"{joint.name}.temperature_c", servo.get("temperature")


def _scaled(values: Sequence[float], index: int, unit: str) -> float | None:
    return values[index] * _SCALES[unit] if index < len(values) else None


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:z.3f}"
    if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@")):
        return f"'{value}"  # A spreadsheet would run it as a formula.
    return value
