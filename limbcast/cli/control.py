"""Commands for any running robot."""

import math
from typing import Annotated, Any

import typer

import limbcast
from limbcast.cli.options import MM, Json, Master, listed, print_json, table
from limbcast_shared.address import DEFAULT

app = typer.Typer()


@app.command()
def status(master: Master = DEFAULT, json: Json = False) -> None:
    """Show the master's state, and every limb's link and servos."""
    with limbcast.connect(master) as robot:
        report = status_report(robot.status())
    if json:
        print_json(report)
    else:
        print(status_text(report))


@app.command()
def stop(master: Master = DEFAULT) -> None:
    """Make the planned stop, and return once the robot is at rest."""
    with limbcast.connect(master) as robot:
        robot.stop()


@app.command()
def estop(
    limp: Annotated[bool, typer.Option("--limp", help="Drop the torque: it may fall.")] = False,
    master: Master = DEFAULT,
) -> None:
    """Freeze every limb at once. This is latched until `resume`."""
    with limbcast.connect(master) as robot:
        robot.estop(limp=limp)


@app.command()
def resume(
    without: Annotated[
        list[str] | None, typer.Option(metavar="LIMB", help="Walk on without this leg.")
    ] = None,
    master: Master = DEFAULT,
) -> None:
    """Clear an emergency stop or a fault, leave a leg out, or take it back."""
    with limbcast.connect(master) as robot:
        robot.resume(without=without or ())


def status_report(status: dict[str, Any]) -> dict[str, Any]:
    """The master's status in the command line's units."""
    report = dict(status)
    if "velocity" in report:
        vx, vy, turn = report.pop("velocity")
        pose = report.pop("pose")
        report |= {
            "vx_mm_s": round(vx / MM, 1),
            "vy_mm_s": round(vy / MM, 1),
            "turn_deg_s": round(math.degrees(turn), 2),
            "period_s": report.pop("period"),
            "pose_mm": [round(value / MM, 2) for value in pose[:3]],
            "pose_deg": _degrees(pose[3:]),
        }
    report["limbs"] = {name: _limb_report(dict(limb)) for name, limb in status["limbs"].items()}
    return report


def status_text(report: dict[str, Any]) -> str:
    headline = f"{report['robot']}: {report['state']}"
    if "gait" in report:
        headline += f", {report['gait']} gait"
    if report.get("without"):
        headline += f", without {', '.join(report['without'])}"
    if report["state"] == "walking":
        speeds = listed([report["vx_mm_s"], report["vy_mm_s"]], 0)
        headline += f" at ({speeds}) mm/s and {report['turn_deg_s']:z.1f}°/s"
    rows = [
        [
            name,
            limb["link"],
            limb["round_trip_ms"],
            limb["joints_deg"] and listed(limb["joints_deg"], 1),
            min(_known(limb, "voltage_v"), default=None),
            max(_known(limb, "temperature_c"), default=None),
            max((abs(load) for load in _known(limb, "load_percent")), default=None),
        ]
        for name, limb in report["limbs"].items()
    ]
    notes = [report["fault"], report.get("notice"), *(v["fault"] for v in report["limbs"].values())]
    for name, limb in report["limbs"].items():
        if limb["needs_homing"]:
            notes.append(f"{name} is not calibrated: run `limbcast calibrate`")
        if limb["zone"]:
            notes.append(limb["zone"])
    columns = ["limb", "link", "trip ms", "joints °", "min V", "max °C", "max load %"]
    return "\n".join([headline, table(columns, rows), *dict.fromkeys(filter(None, notes))])


def _limb_report(limb: dict[str, Any]) -> dict[str, Any]:
    round_trip = limb.pop("round_trip")
    limb["round_trip_ms"] = round_trip and round(round_trip * 1000, 2)
    limb["joints_deg"], limb["goal_deg"] = _degrees(limb.pop("joints")), _degrees(limb.pop("goal"))
    limb["servos"] = [
        {
            "id": servo["id"],
            "load_percent": servo["load"] and round(servo["load"] * 100),
            "voltage_v": servo["voltage"] and round(servo["voltage"], 1),
            "temperature_c": servo["temperature"],
        }
        for servo in limb["servos"]
    ]
    return limb


def _degrees(angles: list[float] | None) -> list[float] | None:
    return None if angles is None else [round(math.degrees(angle), 2) for angle in angles]


def _known(limb: dict[str, Any], key: str) -> list[float]:
    return [servo[key] for servo in limb["servos"] if servo[key] is not None]
