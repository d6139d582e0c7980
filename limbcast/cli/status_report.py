"""A robot's status as the command line shows it: in millimetres and degrees, as JSON or as text."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from limbcast.cli import sensor_reports
from limbcast.cli.options import MM, format_numbers, format_table, format_with_units
from limbcast_shared.protocol.results import LimbStatus, RobotDescription, ServoStatus, Status

Report = dict[str, Any]
"""A status in the command line's units, which is what `status --json` prints."""

# The width and the format of each column of `servo_text`.
_SERVO_COLUMNS = {
    "id": (3, "d"),
    "load_percent": (4, ".0f"),
    "voltage_v": (4, ".1f"),
    "temperature_c": (3, ".0f"),
}


def status_report(status: Status, description: RobotDescription | None = None) -> Report:
    """Convert a status to the command line's units, and put the units into its keys.

    Args:
        status: What the master gave.
        description: Tells which joints slide. Without it, every joint is taken to turn.
    """
    report: Report = dict(status)
    report.pop("fault_details", None)  # They are in SI units, and `fault` says the same in words.
    if "velocity" in report:  # The robot has legs.
        vx, vy, turn = report.pop("velocity")
        pose = report.pop("pose")
        report |= {
            "vx_mm_s": round(vx / MM, 1),
            "vy_mm_s": round(vy / MM, 1),
            "turn_deg_s": round(math.degrees(turn), 2),
            "period_s": report.pop("period"),
            "pose_mm": _to_user_units(pose[:3], ["mm"] * 3),
            "pose_deg": _to_user_units(pose[3:], None),
        }
    if "odometry" in report:  # An older master gives none.
        x, y, heading = report.pop("odometry")
        report |= {
            "estimated_position_mm": [round(x / MM, 1) + 0, round(y / MM, 1) + 0],
            "estimated_heading_deg": round(math.degrees(heading), 2) + 0,
        }
    if "sensors" in status:
        report["sensors"] = sensor_reports.status_rows(status["sensors"])
    units = {
        limb["name"]: ["mm" if joint["prismatic"] else "deg" for joint in limb["joints"]]
        for limb in (description["limbs"] if description else ())
    }
    report["limbs"] = {
        name: _limb_report(limb, units.get(name)) for name, limb in status["limbs"].items()
    }
    return report


def headline(report: Report) -> str:
    """Give the robot's name, its state and what its legs are doing, in one line."""
    text = f"{report['robot']}: {report['state']}"
    if "gait" in report:
        text += f", {report['gait']} gait"
    if report.get("without"):
        text += f", without {', '.join(report['without'])}"
    if report["state"] == "walking":
        speeds = format_numbers([report["vx_mm_s"], report["vy_mm_s"]], 0)
        text += f" at ({speeds}) mm/s and {report['turn_deg_s']:z.1f}°/s"
    return text


def status_text(report: Report) -> str:
    """Give the headline, what each arm is doing, a row for each limb, and what is wrong."""
    lines = [headline(report)]
    if "arms" in report:
        lines.append(", ".join(f"{arm} is {state}" for arm, state in report["arms"].items()))
    rows = [
        [
            name,
            # Whether the limb's slave is connected: "missing", "up" or "lost".
            limb["link"],
            limb["round_trip_ms"],
            _joints_text(limb),
            min(_readings(limb, "voltage_v"), default=None),
            max(_readings(limb, "temperature_c"), default=None),
            max(map(abs, _readings(limb, "load_percent")), default=None),
        ]
        for name, limb in report["limbs"].items()
    ]
    any_joint_slides = any("joint_units" in limb for limb in report["limbs"].values())
    joints = "joints ° or mm" if any_joint_slides else "joints °"
    columns = ["limb", "link", "trip ms", joints, "min V", "max °C", "max load %"]
    sensors = sensor_reports.status_lines(report.get("sensors", []))
    return "\n".join([*lines, format_table(columns, rows), *sensors, *_notes(report)])


def servo_text(report: Report) -> str:
    """Give every servo's readings, with a row for each limb so that they fit a small screen."""
    rows = [
        [name, *(_servo_cell(limb["servos"], key) for key in _SERVO_COLUMNS)]
        for name, limb in report["limbs"].items()
        if limb["servos"]
    ]
    return format_table(["limb", "servo", "load %", "V", "°C"], rows) if rows else ""


def _limb_report(limb: LimbStatus, units: list[str] | None) -> Report:
    report: Report = dict(limb)
    round_trip = report.pop("round_trip")
    report["round_trip_ms"] = None if round_trip is None else round(round_trip * 1000, 2)
    for key in ("joints", "goal"):
        positions = report.pop(key)
        report[f"{key}_deg"] = None if positions is None else _to_user_units(positions, units)
    if units and "mm" in units:
        report["joint_units"] = units
    current = report.pop("supply_current", None)
    report["supply_current_a"] = None if current is None else round(current, 2)
    report["servos"] = [_servo_report(servo) for servo in limb["servos"]]
    return report


def _servo_report(servo: ServoStatus) -> Report:
    return {
        "id": servo["id"],
        "load_percent": None if servo["load"] is None else round(servo["load"] * 100),
        "voltage_v": None if servo["voltage"] is None else round(servo["voltage"], 1),
        "temperature_c": servo["temperature"],
    }


def _to_user_units(values: Sequence[float], units: list[str] | None) -> list[float]:
    """Convert each SI value to its unit, "mm" or "deg". Without `units`, all are angles."""
    pairs = zip(values, units or ["deg"] * len(values), strict=True)
    # Adding zero turns the -0.0 that rounding may leave into 0.0.
    return [round(x / MM if unit == "mm" else math.degrees(x), 2) + 0 for x, unit in pairs]


def _notes(report: Report) -> Iterable[str]:
    """Give each fault, notice and warning once."""
    limbs = report["limbs"]
    notes = [report["fault"], report.get("notice"), *(limb["fault"] for limb in limbs.values())]
    notes += [sensor["fault"] for sensor in report.get("sensors", [])]
    for name, limb in limbs.items():
        if limb["needs_homing"]:
            notes.append(f"{name} is not calibrated: run `limbcast calibrate`")
        notes.append(limb["zone"])  # It names a link that is inside a forbidden zone, or is None.
    if assumed := [name for name, limb in limbs.items() if limb.get("positions_assumed")]:
        notes.append(f"the joints of {', '.join(assumed)} are assumed: their servos report none")
    currents = (limb["supply_current_a"] for limb in limbs.values())
    notes += [f"the servos draw {amps:.1f} A" for amps in currents if amps is not None][:1]
    return dict.fromkeys(note for note in notes if note)


def _joints_text(limb: Report) -> str | None:
    if limb["joints_deg"] is None:
        return None
    if "joint_units" in limb:
        return format_with_units(limb["joints_deg"], limb["joint_units"], 1)
    return format_numbers(limb["joints_deg"], 1)


def _readings(limb: Report, key: str) -> list[float]:
    return [servo[key] for servo in limb["servos"] if servo[key] is not None]


def _servo_cell(servos: list[Report], key: str) -> str:
    """Give one kind of reading for all of a limb's servos, side by side in one cell."""
    width, number_format = _SERVO_COLUMNS[key]
    texts = ["-" if servo[key] is None else format(servo[key], number_format) for servo in servos]
    return " ".join(text.rjust(width) for text in texts)
