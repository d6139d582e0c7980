"""Commands for any running robot."""

import math
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Annotated, Any

import typer

import limbcast
from limbcast.cli.kinematics import mixed_units
from limbcast.cli.options import MM, Json, Master, listed, listed_with_units, print_json, table
from limbcast_shared.errors import BadInput, NoConnection
from limbcast_shared.protocol.description import robot_from_description
from limbcast_shared.transport.address import DEFAULT

app = typer.Typer()

_WATCH_PERIOD = 0.25


@app.command()
def status(
    watch: Annotated[
        bool, typer.Option("--watch", help="Keep it up to date until Ctrl-C.")
    ] = False,
    master: Master = DEFAULT,
    json: Json = False,
) -> None:
    """Show the master's state, and every limb's link and servos."""
    if watch and json:
        raise BadInput("--json prints one object, so it does not go with --watch")
    with commanded(master, json) as robot:
        if watch:
            with suppress(KeyboardInterrupt):
                _watch(lambda: fetch_report(robot))
        elif not json:
            print(status_text(fetch_report(robot)))


@app.command()
def stop(master: Master = DEFAULT, json: Json = False) -> None:
    """Make the planned stop, and return once the robot is at rest."""
    with commanded(master, json) as robot:
        robot.stop()


@app.command()
def estop(
    limp: Annotated[bool, typer.Option("--limp", help="Drop the torque: it may fall.")] = False,
    master: Master = DEFAULT,
    json: Json = False,
) -> None:
    """Freeze every limb at once. This is latched until `resume`."""
    with commanded(master, json) as robot:
        robot.estop(limp=limp)


@app.command()
def resume(
    without: Annotated[
        list[str] | None, typer.Option(metavar="LIMB", help="Walk on without this leg.")
    ] = None,
    master: Master = DEFAULT,
    json: Json = False,
) -> None:
    """Clear an emergency stop or a fault, leave a leg out, or take it back."""
    with commanded(master, json) as robot:
        robot.resume(without=without or ())


@contextmanager
def commanded(master: str, json: bool) -> Iterator["limbcast.Robot"]:
    """The robot, for one command. Its report is the status that the command leaves behind."""
    with limbcast.connect(master) as robot:
        yield robot
        if json:
            print_json(fetch_report(robot))


def fetch_report(robot: "limbcast.Robot") -> dict[str, Any]:
    """Ask for the status, and for the robot's model if it has arms, whose joints may slide."""

    status = robot.status()
    arms = robot_from_description(robot.describe()).limbs if "arms" in status else ()
    return status_report(status, {arm.name: mixed_units(arm) for arm in arms})


def status_report(
    status: Mapping[str, Any], joint_units: Mapping[str, list[str] | None] | None = None
) -> dict[str, Any]:
    """Convert the master's status to the command line's units.

    `joint_units` has "deg" or "mm" for each joint, by limb. The joints of other limbs all turn.
    """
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
    report["limbs"] = {
        name: _limb_report(dict(limb), (joint_units or {}).get(name))
        for name, limb in status["limbs"].items()
    }
    return report


def headline(report: dict[str, Any]) -> str:
    text = f"{report['robot']}: {report['state']}"
    if "gait" in report:
        text += f", {report['gait']} gait"
    if report.get("without"):
        text += f", without {', '.join(report['without'])}"
    if report["state"] == "walking":
        speeds = listed([report["vx_mm_s"], report["vy_mm_s"]], 0)
        text += f" at ({speeds}) mm/s and {report['turn_deg_s']:z.1f}°/s"
    return text


def status_text(report: dict[str, Any]) -> str:
    rows = [
        [
            name,
            limb["link"],
            limb["round_trip_ms"],
            _joints_text(limb),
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
    any_slides = any("joint_units" in limb for limb in report["limbs"].values())
    joints = "joints ° or mm" if any_slides else "joints °"
    columns = ["limb", "link", "trip ms", joints, "min V", "max °C", "max load %"]
    return "\n".join([headline(report), table(columns, rows), *dict.fromkeys(filter(None, notes))])


def servo_text(report: dict[str, Any]) -> str:
    """A row for each limb, so that eighteen servos fit on a small screen."""
    forms = {"id": "3d", "load_percent": "4.0f", "voltage_v": "4.1f", "temperature_c": "3.0f"}

    def each(servos: list[dict[str, Any]], key: str) -> str:
        form = forms[key]
        return " ".join(
            "-".rjust(int(form[0])) if servo[key] is None else format(servo[key], form)
            for servo in servos
        )

    rows = [
        [name, *(each(limb["servos"], key) for key in forms)]
        for name, limb in report["limbs"].items()
        if limb["servos"]
    ]
    return table(["limb", "servo", "load %", "V", "°C"], rows) if rows else ""


def _watch(fetch: Callable[[], dict[str, Any]]) -> None:
    """A terminal is redrawn, and outlasts the master. A pipe gets one report after another."""
    from rich.live import Live
    from rich.text import Text

    with ExitStack() as stack:
        live = stack.enter_context(Live(auto_refresh=False)) if sys.stdout.isatty() else None
        while True:
            try:
                report = fetch()
                text = f"{status_text(report)}\n\n{servo_text(report)}".rstrip()
            except NoConnection as error:
                if live is None:
                    raise
                text = str(error)
            if live is not None:
                live.update(Text(text), refresh=True)
            else:
                print(text, end="\n\n", flush=True)
            time.sleep(_WATCH_PERIOD)


def _joints_text(limb: dict[str, Any]) -> str | None:
    if limb["joints_deg"] is None:
        return None
    if "joint_units" in limb:
        return listed_with_units(limb["joints_deg"], limb["joint_units"], 1)
    return listed(limb["joints_deg"], 1)


def _limb_report(limb: dict[str, Any], units: list[str] | None) -> dict[str, Any]:
    round_trip = limb.pop("round_trip")
    limb["round_trip_ms"] = round_trip and round(round_trip * 1000, 2)
    for key in ("joints", "goal"):
        positions = limb.pop(key)
        limb[f"{key}_deg"] = (
            _typed(positions, units) if positions and units else _degrees(positions)
        )
    if units:
        limb["joint_units"] = units
    limb["servos"] = [
        {
            "id": servo["id"],
            "load_percent": None if servo["load"] is None else round(servo["load"] * 100),
            "voltage_v": servo["voltage"] and round(servo["voltage"], 1),
            "temperature_c": servo["temperature"],
        }
        for servo in limb["servos"]
    ]
    return limb


def _typed(positions: list[float], units: list[str]) -> list[float]:
    """Convert metres to millimetres and radians to degrees."""
    pairs = zip(positions, units, strict=True)
    return [round(q / MM if unit == "mm" else math.degrees(q), 2) + 0 for q, unit in pairs]


def _degrees(angles: list[float] | None) -> list[float] | None:
    return None if angles is None else [round(math.degrees(angle), 2) + 0 for angle in angles]


def _known(limb: dict[str, Any], key: str) -> list[float]:
    return [servo[key] for servo in limb["servos"] if servo[key] is not None]
