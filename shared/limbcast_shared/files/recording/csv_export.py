"""Exports a recording as one CSV table, in millimetres and degrees.

There is a row for each 20 ms. The columns of the whole robot come first, and then those of each
limb and its joints. docs/recording.md lists them all. In short:

    time_s,state,...,left_front.link,...,left_front.coxa.position_deg,...
    0.020,walking,...,up,...,12.500,...
"""

import codecs
import csv
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from limbcast_shared.devices.registry import driver_names, family_of
from limbcast_shared.files.recording.reader import Recording
from limbcast_shared.files.recording.records import (
    COMMANDS,
    FAULTS,
    TARGET_PERIOD,
    TARGETS,
    Record,
    Snapshot,
)
from limbcast_shared.files.text_files import open_atomically
from limbcast_shared.model.robot import Limb, RobotModel

_UNITS_PER_SI_UNIT = {"mm": 1000.0, "deg": math.degrees(1)}
_SAME_TIME = 1e-6  # Seconds. Times this close differ only by rounding.
_Cells = Iterator[tuple[str, object]]
"""Each cell of a row, as its column's name and its value. None is an empty cell."""


def write_csv(recording: Recording, path: Path) -> int:
    """Write a row for each 20 ms step, with the newest value of everything at that time.

    Returns:
        The number of rows below the header.
    """
    snapshot, row_count = Snapshot(), 0
    with open_atomically(path) as file:
        writer = csv.writer(codecs.getwriter("utf-8")(file))
        for time, records in _records_by_step(recording):
            for record in records:
                snapshot.add(record)
            snapshot.time = time
            row = dict(_robot_cells(recording.model, snapshot, records))
            if row_count == 0:
                writer.writerow(row.keys())
            writer.writerow(map(_format_cell, row.values()))
            row_count += 1
    return row_count


def _records_by_step(recording: Recording) -> Iterator[tuple[float, list[Record]]]:
    """Give the time of each of the master's steps, with the records since the step before."""
    # Start so that the rows fall on the times of the targets, which are one step apart.
    first_targets = next(recording.records(topic=TARGETS), None)
    time = first_targets.time % TARGET_PERIOD if first_targets else 0.0
    records: list[Record] = []
    for record in recording.records():
        while record.time >= time + _SAME_TIME:
            yield time, records
            time, records = time + TARGET_PERIOD, []
        records.append(record)
    yield time, records


def _robot_cells(robot: RobotModel, snapshot: Snapshot, records: list[Record]) -> _Cells:
    """Give one row. `records` are those of its step, which supply the commands and the faults."""
    status = snapshot.status
    yield "time_s", snapshot.time
    yield "state", status.get("state")
    yield "commands", "; ".join(r.data.get("name", "") for r in records if r.topic == COMMANDS)
    yield "faults", "; ".join(r.data.get("cause", "") for r in records if r.topic == FAULTS)
    if robot.legs:
        yield "gait", status.get("gait")
        for index, (name, unit) in enumerate([("vx", "mm"), ("vy", "mm"), ("turn", "deg")]):
            yield f"{name}_{unit}_s", _in_unit(status.get("velocity", ()), index, unit)
    for limb in robot.limbs:
        yield from ((f"{limb.name}.{key}", value) for key, value in _limb_cells(limb, snapshot))


def _limb_cells(limb: Limb, snapshot: Snapshot) -> _Cells:
    link = snapshot.link_state(limb.name)
    # The last report of a lost limb is out of date, so its cells stay empty.
    report = snapshot.telemetry.get(limb.name, {}) if link != "lost" else {}
    yield "link", link if snapshot.status else None
    yield "round_trip_ms", report["round_trip"] * 1000 if "round_trip" in report else None
    for prefix, source in (("target_", snapshot.targets.get(limb.name, {})), ("", report)):
        for index, axis in enumerate("xyz"):
            yield f"{prefix}{axis}_mm", _in_unit(source.get("xyz", ()), index, "mm")
    if limb.tool:
        yield "grip", report.get("tool", {}).get("grip")
    servos_by_id = {servo.get("id"): servo for servo in report.get("servos", ())}
    for index, joint in enumerate(limb.joints):
        unit = "mm" if joint.prismatic else "deg"
        yield f"{joint.name}.position_{unit}", _in_unit(report.get("joints", ()), index, unit)
        yield f"{joint.name}.goal_{unit}", _in_unit(report.get("goal", ()), index, unit)
        if _has_servos(limb):
            servo = servos_by_id.get(limb.servos[index].id, {})
            yield f"{joint.name}.load_percent", servo["load"] * 100 if "load" in servo else None
            yield f"{joint.name}.voltage_v", servo.get("voltage")
            yield f"{joint.name}.temperature_c", servo.get("temperature")


def _has_servos(limb: Limb) -> bool:
    """Tell whether a limb has real servos, which report load, voltage and temperature.

    A virtual limb has none. A recording must also open on a machine that lacks the limb's driver,
    so an unknown driver is assumed to have servos.
    """
    return limb.bus.driver not in driver_names() or family_of(limb).has_port


def _in_unit(values: Sequence[float], index: int, unit: str) -> float | None:
    """Convert `values[index]` from SI units to `unit`, or give None if there is no such value."""
    return values[index] * _UNITS_PER_SI_UNIT[unit] if index < len(values) else None


def _format_cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:z.3f}"
    if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@")):
        return f"'{value}"  # Without the quote, a spreadsheet would run it as a formula.
    return value
