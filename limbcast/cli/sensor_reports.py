"""What the commands `status`, `scan` and `check` show of sensors, as JSON and as text."""

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from limbcast.cli.options import format_table
from limbcast_shared import quaternions
from limbcast_shared.protocol.results import ImuStatus, SensorStatus

if TYPE_CHECKING:
    from limbcast_slave.sensors.bringup.check import SensorReport
    from limbcast_slave.sensors.bringup.scan import FoundSensor

Row = dict[str, Any]


def status_rows(sensors: Mapping[str, SensorStatus]) -> list[Row]:
    """Convert the sensors of a status to the command line's units."""
    rows = []
    for name, sensor in sensors.items():
        row: Row = {"sensor": name, "model": sensor["model"], "fault": sensor["fault"]}
        if "pressed" in sensor:
            row["pressed"] = sensor["pressed"]
        if sample := sensor.get("imu"):
            row |= _imu_row(sample)
        rows.append(row)
    return rows


def status_lines(rows: list[Row]) -> list[str]:
    """Give a line for the IMU, and one for all foot switches together."""
    lines = [
        f"{row['sensor']}: roll {row['roll_deg']:z.1f}°, pitch {row['pitch_deg']:z.1f}°, "
        f"turning at {row['angular_velocity_deg_s'][2]:z.1f}°/s"
        for row in rows
        if "roll_deg" in row
    ]
    if any(row.get("pressed") is not None for row in rows):
        pressed = ", ".join(row["sensor"] for row in rows if row.get("pressed"))
        lines.append(f"pressed: {pressed or 'no foot switch'}")
    return lines


def scan_table(sensors: Iterable["FoundSensor"]) -> str:
    """Give a table of the sensors that a scan has found, with their keys for a robot file."""

    def as_key(key: str, value: object) -> str:
        return f"{key} = {value:#04x}" if key == "address" else f"{key} = {value}"

    rows = [
        [each.port, each.model, ", ".join(as_key(*item) for item in each.settings.items()) or None]
        for each in sensors
    ]
    return format_table(["port", "sensor", "keys"], rows)


def check_rows(reports: Iterable["SensorReport"]) -> list[Row]:
    """Describe each sensor that `check` has tried."""
    return [
        {
            "sensor": report.sensor.name,
            "model": report.sensor.model,
            "port": report.sensor.port,
            "reading": report.reading,
        }
        for report in reports
    ]


def _imu_row(sample: ImuStatus) -> Row:
    """The roll and the pitch are from the chip's orientation, or else from the acceleration."""
    x, y, z = sample["acceleration"]
    if sample["orientation"] is not None:
        body_from_world = quaternions.inverse(quaternions.normalized(sample["orientation"]))
        x, y, z = quaternions.rotate(body_from_world, (0, 0, 1))
    return {
        "roll_deg": round(math.degrees(math.atan2(y, z)), 2) + 0,
        "pitch_deg": round(math.degrees(math.atan2(-x, math.hypot(y, z))), 2) + 0,
        "acceleration_m_s2": [round(part, 2) + 0 for part in sample["acceleration"]],
        "angular_velocity_deg_s": [
            round(math.degrees(part), 2) + 0 for part in sample["angular_velocity"]
        ],
    }
