"""Commands that find, set, check and calibrate Dynamixel servos."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from limbcast.cli.options import Json, RobotName, print_json, table
from limbcast_shared.errors import BadInput, Fault, NoConnection

app = typer.Typer()

_FASTEST = 10_000_000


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
    from limbcast_slave.drivers.dynamixel.bringup import scan as scanning
    from limbcast_slave.drivers.dynamixel.bringup.bench import Bench

    ports = dict.fromkeys(port, "") if port else scanning.adapters()
    if not ports:
        raise NoConnection("found no USB serial port: plug the adapter in, or name one with --port")
    if not json and (list_ports or not port):
        print(table(["port", "adapter"], ports.items()), flush=True)
    rows: list[dict[str, Any]] = []
    failures: dict[str, str] = {}
    bauds, protocols = list(dict.fromkeys(baud or ())), [protocol] if protocol else [1, 2]
    try:
        with _status() as show:

            def progress(step: str) -> None:
                show(f"{step}, {len(rows)} found. Ctrl-C stops.")

            for name in () if list_ports else ports:
                try:
                    with Bench(name) as bench:
                        for found in scanning.scan(bench, bauds, protocols, progress):
                            rows.append(scanning.described(name, found))
                except Fault as error:
                    failures[name] = str(error)
    finally:  # Also after Ctrl-C.
        if json:
            listing = [
                {"port": name, "adapter": adapter or None, "error": failures.get(name)}
                for name, adapter in ports.items()
            ]
            print_json({"ports": listing, "servos": rows})
        elif rows:
            _print_servos(rows)
    if not rows and not list_ports:
        raise NoConnection("; ".join(failures.values()) or scanning.NOTHING_FOUND)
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
    clear_offset: Annotated[
        bool, typer.Option("--clear-offset", help="Set Homing Offset to 0. Calibrate afterwards.")
    ] = False,
    clear_secondary_id: Annotated[
        bool, typer.Option("--clear-secondary-id", help="Obey no id but its own.")
    ] = False,
    json: Json = False,
) -> None:
    """Set a servo's id, baud rate, return delay or mode. It moves nothing."""
    from limbcast_slave.drivers.dynamixel.bringup.bench import Bench
    from limbcast_slave.drivers.dynamixel.bringup.scan import described
    from limbcast_slave.drivers.dynamixel.bringup.set_servo import Change, set_servos

    delay = None if return_delay is None else return_delay * 1e-6
    change = Change(new_id, new_baud, delay, joint_mode, reboot, clear_offset, clear_secondary_id)
    with Bench(port) as bench:
        servos = set_servos(bench, ids, baud, change)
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
    from limbcast_shared.files.robot.loader import load_robot
    from limbcast_slave.drivers.dynamixel.bringup.bench import wiring
    from limbcast_slave.drivers.dynamixel.bringup.check import check_line

    lines = wiring(load_robot(robot), port or [])
    reports = [check_line(name, limbs) for name, limbs in lines.items()]
    found = [finding for report in reports for finding in report.findings]
    errors = sum(finding.severity == "error" for finding in found)
    rows = [
        {
            "port": report.port,
            "baud": report.baud,
            "expected_ids": report.expected,
            "found_ids": report.found,
            "read_ms": report.read_time and round(report.read_time * 1000, 2),
            "max_rate_hz": report.max_rate and round(report.max_rate, 1),
        }
        for report in reports
    ]
    if json:
        print_json({"ok": not errors, "ports": rows, "findings": [f._asdict() for f in found]})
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
    from limbcast_slave.drivers.dynamixel.bringup.calibrate import calibrate

    def ask(prompt: str) -> str:
        try:
            return input(f"{prompt} ")
        except EOFError:
            cause = "the input ended: calibrate in a terminal. Finished limbs are saved"
            raise BadInput(cause) from None

    calibrate(robot, ports, limb, ask, print)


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
