"""A recording as one CSV table, in millimetres and degrees."""

import csv
import io
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from limbcast.channel import Result
from limbcast.recording.reader import Recording
from limbcast.recording.records import COMMANDS, FAULTS, TARGETS, Record, Snapshot
from limbcast_gaits.cycle import STEP
from limbcast_shared.robot import Limb
from limbcast_shared.user_files import write_atomically

_SCALES = {"mm": 1000.0, "deg": math.degrees(1)}
_Cells = Iterator[tuple[str, object]]


def write_csv(recording: Recording, path: Path) -> int:
    """A row for each step of the master's plans, with the newest values then. Counts the rows."""
    text, snapshot, count = io.StringIO(), Snapshot(), 0
    writer = csv.writer(text)
    first = next(recording.records(topic=TARGETS), None)
    time, since = (first.time % STEP if first else 0.0), 0.0
    while since <= recording.seconds:
        until = time + 1e-6
        records = list(recording.records(since, until))
        for record in records:
            snapshot.add(record)
        snapshot.time = time
        row = dict(_row(recording, snapshot, records))
        if not count:
            writer.writerow(row)
        writer.writerow(map(_cell, row.values()))
        count, since, time = count + 1, until, time + STEP
    write_atomically(path, text.getvalue())
    return count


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
