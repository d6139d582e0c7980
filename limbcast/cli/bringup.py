"""Commands that bring up your own robot."""

import math
import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from limbcast.cli.options import MM, Json, RobotName, numbers, print_json, table
from limbcast_shared.errors import BadInput, Fault, NoConnection

app = typer.Typer()

_USUAL_PORT = "/dev/ttyUSB0"
_FASTEST = 10_000_000
_Force = Annotated[bool, typer.Option("--force", help="Overwrite the file if it exists.")]
_FilePort = Annotated[
    str | None, typer.Option(metavar="DEVICE", help=f"The servos' port. By default, {_USUAL_PORT}.")
]


def _millimetres(what: str) -> Any:
    return typer.Option(metavar="MM", help=what)


@app.command()
def scan(
    port: Annotated[
        list[str] | None, typer.Option(metavar="DEVICE", help="By default, every USB serial port.")
    ] = None,
    baud: Annotated[
        list[int] | None, typer.Option(min=1200, max=_FASTEST, help="By default, every usual rate.")
    ] = None,
    protocol: Annotated[int | None, typer.Option(min=1, max=2, help="By default, both.")] = None,
    list_ports: Annotated[bool, typer.Option("--list", help="Only list the ports.")] = False,
    json: Json = False,
) -> None:
    """List serial ports and find the servos on them. It moves nothing."""
    from limbcast.bringup import scan as scanning
    from limbcast.bringup.bench import Bench

    ports = dict.fromkeys(port, "") if port else scanning.adapters()
    if not ports:
        raise NoConnection("found no USB serial port: plug the adapter in, or name one with --port")
    if not json and (list_ports or not port):
        print(table(["port", "adapter"], ports.items()), flush=True)
    rows: list[dict[str, Any]] = []
    failures: dict[str, str] = {}
    complete = True
    with _status() as show:
        try:
            for name in () if list_ports else ports:
                try:
                    with Bench(name) as bench:
                        for found in scanning.scan(
                            bench,
                            list(dict.fromkeys(baud or ())),
                            [protocol] if protocol else [1, 2],
                            lambda step: show(f"{step}, {len(rows)} found. Ctrl-C stops."),
                        ):
                            rows.append(scanning.described(name, found))
                except Fault as error:
                    failures[name] = str(error)
        except KeyboardInterrupt:
            complete = False
    if json:
        listing = [
            {"port": p, "adapter": a or None, "error": failures.get(p)} for p, a in ports.items()
        ]
        print_json({"ports": listing, "servos": rows, "complete": complete})
    elif rows:
        _print_servos(rows)
    if not rows and not list_ports:
        remedy = "check their power (USB gives none), and that the adapter suits them (TTL, RS-485)"
        raise NoConnection("; ".join(failures.values()) or f"no servo answers: {remedy}")
    for failure in failures.values():
        print(failure, file=sys.stderr)


@app.command()
def set_servo(
    ids: Annotated[list[int], typer.Argument(metavar="ID...", help="The ids they answer to now.")],
    port: Annotated[str, typer.Option(metavar="DEVICE")],
    baud: Annotated[
        int | None, typer.Option(min=1200, max=_FASTEST, help="Their rate now. By default, any.")
    ] = None,
    new_id: Annotated[int | None, typer.Option(help="Refused if a servo has it already.")] = None,
    new_baud: Annotated[int | None, typer.Option(min=1200, max=_FASTEST)] = None,
    return_delay: Annotated[
        int | None, typer.Option(min=0, max=508, metavar="US", help="In microseconds.")
    ] = None,
    joint_mode: Annotated[
        bool, typer.Option("--joint-mode", help="Follow positions, over the whole travel.")
    ] = False,
    reboot: Annotated[bool, typer.Option("--reboot", help="Clear a hardware alert.")] = False,
    json: Json = False,
) -> None:
    """Set a servo's id, baud rate, return delay or mode. It moves nothing."""
    from limbcast.bringup.bench import Bench
    from limbcast.bringup.scan import described
    from limbcast.bringup.set_servo import Change, set_servos

    delay = None if return_delay is None else return_delay * 1e-6
    with Bench(port) as bench:
        servos = set_servos(bench, ids, baud, Change(new_id, new_baud, delay, joint_mode, reboot))
    rows = [described(port, servo) for servo in servos]
    if json:
        print_json({"servos": rows})
    else:
        _print_servos(rows)


@app.command()
def check(
    robot: RobotName,
    port: Annotated[
        list[str] | None,
        typer.Option(
            metavar="DEVICE", help="One for all limbs, or one for each. By default, the file's."
        ),
    ] = None,
    json: Json = False,
) -> None:
    """Compare the robot file with the servos, and give a fix for each finding. It moves nothing."""
    from limbcast.bringup.bench import wiring
    from limbcast.bringup.check import check_line
    from limbcast_shared.robot_file import load_robot

    lines = wiring(load_robot(robot), port or [])
    reports = [check_line(name, limbs) for name, limbs in lines.items()]
    found = [finding for report in reports for finding in report.findings]
    errors = sum(finding.severity == "error" for finding in found)
    rows = [
        {
            "port": report.port,
            "baud": report.baud,
            "expected": report.expected,
            "found": report.found,
            "read_ms": report.read_time and round(report.read_time * 1000, 2),
            "max_rate_hz": report.max_rate and round(report.max_rate, 1),
        }
        for report in reports
    ]
    if json:
        print_json({"ok": not errors, "lines": rows, "findings": [f._asdict() for f in found]})
    else:
        for row, report in zip(rows, reports, strict=True):
            count = f"{len(report.found)} of {len(report.expected)} servos"
            print(f"{report.port}: {count} answer at {report.baud} baud")
            if report.max_rate:
                rate = f"all goals and positions fit {row['max_rate_hz']:.0f} times a second"
                print(f"  a read takes {row['read_ms']} ms; {rate}")
        for finding in found:
            print(f"\n{finding.severity}: {finding.problem}\n  fix: {finding.fix}")
        print(
            f"\n{errors} error(s), {len(found) - errors} warning(s)" if found else "\nAll is well."
        )
    if errors:
        raise typer.Exit(Fault.exit_status)


def calibrate_servos(robot: str, ports: list[str], limb: str | None = None) -> None:
    """What `calibrate` does for a robot with Dynamixel servos."""
    from limbcast.bringup.calibrate import calibrate

    def ask(prompt: str) -> str:
        try:
            return input(f"{prompt} ")
        except EOFError:
            cause = "the input ended: calibrate in a terminal. Finished limbs are saved"
            raise BadInput(cause) from None

    calibrate(robot, ports, limb, ask, print)


@app.command()
def init(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The robot file to write.")],
    built_in: Annotated[
        str | None, typer.Option("--from", metavar="ROBOT", help="Copy this built-in robot.")
    ] = None,
    legs: Annotated[int | None, typer.Option(help="4, 6 or 8. By default, 6.")] = None,
    coxa: Annotated[float | None, _millimetres("From the hip's axis to the femur's.")] = None,
    femur: Annotated[float | None, _millimetres("From the femur's axis to the tibia's.")] = None,
    tibia: Annotated[float | None, _millimetres("From the tibia's axis to the foot.")] = None,
    length: Annotated[float | None, _millimetres("From the front hips to the rear ones.")] = None,
    width: Annotated[float | None, _millimetres("From the left hips to the right ones.")] = None,
    mass: Annotated[
        float | None, typer.Option(metavar="G", help="Of the body alone. By default, 800.")
    ] = None,
    servo: Annotated[str | None, typer.Option(metavar="MODEL", help="By default, AX-12.")] = None,
    port: _FilePort = None,
    force: _Force = False,
) -> None:
    """Write a commented robot file, from a few measures or from a built-in robot."""
    from limbcast.bringup.draft import plain_name
    from limbcast.bringup.starter import Measures, from_built_in, from_measures

    name = plain_name(file.stem)
    if built_in is not None:
        if {legs, coxa, femur, tibia, length, width, mass, servo} != {None}:
            raise BadInput("--from copies a robot as it is: give it or measures, not both")
        _write(file, from_built_in(built_in, name, port), [], force)
        return
    if coxa is None or femur is None or tibia is None:
        raise BadInput("give --coxa, --femur and --tibia in millimetres, or --from phantomx")
    legs = 6 if legs is None else legs
    # A body in the proportions of common kits.
    length = round((femur + tibia) * 0.2 * legs) if length is None else length
    width = round((femur + tibia) * 0.65) if width is None else width
    mass = 800 if mass is None else mass
    measures = Measures(legs, coxa, femur, tibia, length, width, mass, servo or "AX-12")
    draft = from_measures(measures, name, port or _USUAL_PORT)
    _write(file, draft.text(), draft.notes, force)


@app.command()
def import_urdf(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The URDF file.")],
    out: Annotated[Path, typer.Option(metavar="ROBOT", help="The robot file to write.")],
    tip: Annotated[
        list[str] | None, typer.Option(metavar="LINK", help="A limb's last link. Once for each.")
    ] = None,
    foot: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[LINK=]X,Y,Z", help="The foot in the frame of a leg's last link, in mm."
        ),
    ] = None,
    rpy: Annotated[
        str, typer.Option(metavar="R,P,Y", help="Degrees that turn it to x forward and z up.")
    ] = "0,0,0",
    servo: Annotated[str | None, typer.Option(metavar="MODEL", help="The joints' servo.")] = None,
    port: _FilePort = None,
    force: _Force = False,
) -> None:
    """Find the legs or the arm in a URDF file, and write a robot file."""
    import numpy as np

    from limbcast.bringup.urdf import importer

    feet = {}
    for text in foot or []:
        link, _, point = text.rpartition("=")
        feet[link] = np.array(numbers("--foot", point, 3)) * MM
        if 0 < np.linalg.norm(feet[link]) < MM:
            raise BadInput(f"--foot takes millimetres, and {point} looks like metres")
    turn = list(map(math.radians, numbers("--rpy", rpy, 3)))
    draft = importer.import_urdf(
        file, tips=tip or [], feet=feet, rpy=turn, servo=servo, port=port or _USUAL_PORT
    )
    if out.exists() and out.samefile(file):
        raise BadInput("--out names the URDF file itself: choose another name")
    _write(out, draft.text(), draft.notes, force)


def _write(path: Path, text: str, notes: list[str], force: bool) -> None:
    from limbcast_shared.robot_file import parse_robot
    from limbcast_shared.user_files import write_atomically

    robot = parse_robot(text, "the new robot")
    if path.exists() and not force:
        raise BadInput(f"{path} exists: choose another name, or pass --force")
    write_atomically(path, text)
    print(f"Wrote {path}, with {', '.join(robot.limb_names)}.", *notes, sep="\n")
    name = shlex.quote(str(path))
    print(f"Try it: limbcast {f'trial {name} --vx 60' if robot.body else f'up {name} --sim'}")


def _print_servos(rows: list[dict[str, Any]]) -> None:
    print(table(list(rows[0]), (list(row.values()) for row in rows)))


@contextmanager
def _status() -> Iterator[Callable[[str], None]]:
    """One line that is kept up to date in a terminal, and a line for each step elsewhere."""
    from rich.console import Console
    from rich.text import Text

    console = Console(stderr=True, soft_wrap=True)
    with console.status("") as spinner:
        show = spinner.update if console.is_terminal else console.print
        yield lambda text: show(Text(text))
