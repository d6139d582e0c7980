"""The commands for bringing up new hardware: `scan`, `set-servo` and `check`.

They open the serial ports themselves, with no master or slave running. This module only talks to
the user, and each device family does the work on the wire. See docs/bring-up.md.
"""

import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from limbcast.cli import sensor_reports
from limbcast.cli.options import Json, RobotName, format_table, load_model, print_json, print_result
from limbcast.cli.running import SensorPortOptions
from limbcast_shared.errors import BadInput, Fault, NoConnection

if TYPE_CHECKING:
    from limbcast_slave.drivers.bringup.interface import FoundServo

app = typer.Typer()

# The range of baud rates (bits per second) that the options accept.
MIN_BAUD = 1200
MAX_BAUD = 10_000_000


@app.command()
def scan(
    port: Annotated[
        list[str] | None, typer.Option(metavar="DEVICE", help="By default, every USB serial port.")
    ] = None,
    baud: Annotated[
        list[int] | None,
        typer.Option(min=MIN_BAUD, max=MAX_BAUD, help="By default, every usual rate."),
    ] = None,
    protocol: Annotated[int | None, typer.Option(min=1, max=2, help="By default, both.")] = None,
    driver: Annotated[
        str | None, typer.Option(metavar="NAME", help="By default, every device family.")
    ] = None,
    sensor: Annotated[
        str | None, typer.Option(metavar="MODEL", help="Look only for sensors of this model.")
    ] = None,
    list_ports: Annotated[bool, typer.Option("--list", help="Only list the ports.")] = False,
    json: Json = False,
) -> None:
    """List serial ports and find the servos and sensors on them. It moves nothing."""
    from rich.console import Console  # rich is a library for live output in a terminal.
    from rich.text import Text

    from limbcast_slave.drivers.bringup.scan import NOTHING_FOUND, Scan, usb_ports
    from limbcast_slave.sensors.bringup.scan import SensorScan

    ports = dict.fromkeys(port, "") if port else usb_ports()  # Each port's adapter, if known.
    if not ports:
        raise NoConnection("found no USB serial port: plug the adapter in, or name one with --port")
    if not json and (list_ports or not port):
        print(format_table(["port", "adapter"], ports.items()), flush=True)
    search, console = Scan(driver), Console(stderr=True, soft_wrap=True)
    sensor_search = SensorScan(sensor)
    try:
        with console.status("") as spinner:
            # A terminal gets one line that is kept up to date, and a log gets a line for each step.
            show = spinner.update if console.is_terminal else console.print
            search.run(
                [] if list_ports else sensor_search.servo_ports(ports, driver),
                list(dict.fromkeys(baud or ())),
                protocol,
                lambda step: show(Text(f"{step}, {len(search.servos)} found. Ctrl-C stops.")),
            )
            if not list_ports and driver is None:
                sensor_search.run(ports, {port for port, _, _ in search.servos})
    finally:  # What was found is also shown after Ctrl-C.
        rows = _servo_rows(search.servos)
        if json:
            listing = [
                {"port": name, "adapter": adapter or None, "error": search.port_errors.get(name)}
                for name, adapter in ports.items()
            ]
            sensors = [each._asdict() for each in sensor_search.sensors]
            print_json({"ports": listing, "servos": rows, "sensors": sensors})
        else:
            if rows:
                print(_servo_table(rows))
            if sensor_search.sensors:
                print(sensor_reports.scan_table(sensor_search.sensors))
    for error in search.driver_errors.values():
        print(error, file=sys.stderr)
    if not (rows or sensor_search.sensors or list_ports):
        nothing_found = sensor_search.why_none_answers(ports) or NOTHING_FOUND
        raise NoConnection("; ".join(search.port_errors.values()) or nothing_found)
    for error in search.port_errors.values():
        print(error, file=sys.stderr)


@app.command()
def set_servo(
    ids: Annotated[list[int], typer.Argument(metavar="ID...", help="The ids they answer to now.")],
    port: Annotated[str, typer.Option(metavar="DEVICE")],
    baud: Annotated[
        int | None,
        typer.Option(min=MIN_BAUD, max=MAX_BAUD, help="Their rate now. By default, any."),
    ] = None,
    driver: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Their device family. By default, as in robot files."),
    ] = None,
    new_id: Annotated[int | None, typer.Option(help="Refused if a servo has it already.")] = None,
    new_baud: Annotated[int | None, typer.Option(min=MIN_BAUD, max=MAX_BAUD)] = None,
    # How long a servo waits before it replies. A Dynamixel stores up to 254 units of 2 µs.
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
    from limbcast_shared.devices.family import load_reference
    from limbcast_shared.devices.registry import DEFAULT_DRIVER, load_family
    from limbcast_slave.drivers.bringup.interface import ServoChange

    driver = (driver or DEFAULT_DRIVER).casefold()
    if (reference := load_family(driver).set_servo) is None:
        raise BadInput(f"the driver {driver} cannot change a servo's settings")
    change = ServoChange(
        id=new_id,
        baud=new_baud,
        return_delay=None if return_delay is None else return_delay * 1e-6,
        joint_mode=joint_mode,
        reboot=reboot,
        clear_offset=clear_offset,
        clear_secondary_id=clear_secondary_id,
    )
    # A family only names its function for this, which is imported now and called.
    servos = load_reference(reference)(port, ids, baud, change)
    rows = _servo_rows((port, driver, servo) for servo in servos)
    print_result({"servos": rows}, _servo_table(rows), as_json=json)


@app.command()
def check(
    robot: RobotName,
    port: Annotated[
        list[str] | None,
        typer.Option(
            metavar="DEVICE", help="One for all limbs, or one for each. By default, the file's."
        ),
    ] = None,
    sensor_port: SensorPortOptions = None,
    json: Json = False,
) -> None:
    """Compare the robot file with the devices, and give a fix for each finding. Nothing moves."""
    from limbcast_slave.drivers.bringup.check import check_robot
    from limbcast_slave.sensors.bringup.check import check_sensors
    from limbcast_slave.sensors.sensor_set import SensorPorts

    model, sensor_ports = load_model(robot), SensorPorts.parse(sensor_port or [])
    reports = check_robot(model, port or [])
    sensors = check_sensors(model, sensor_ports)
    sensor_rows = sensor_reports.check_rows(sensors)
    findings = [finding for report in reports for finding in report.findings]
    findings += [finding for sensor in sensors for finding in sensor.findings]
    errors = sum(finding.severity == "error" for finding in findings)
    rows: list[dict[str, Any]] = [
        {
            "port": report.port,
            "baud": report.baud,
            "expected_ids": report.expected_ids,
            "found_ids": report.found_ids,
            "read_ms": report.read_time and round(report.read_time * 1000, 2),
            "max_rate_hz": report.max_rate and round(report.max_rate, 1),
        }
        for report in reports
    ]
    if json:
        print_json(
            {
                "ok": not errors,
                "ports": rows,
                "sensors": sensor_rows,
                "findings": [f._asdict() for f in findings],
            }
        )
    else:
        for report, row in zip(reports, rows, strict=True):
            count = f"{len(report.found_ids)} of {len(report.expected_ids)}"
            if report.servos_reply:
                print(f"{report.port}: {count} servos answer at {report.baud} baud")
            else:
                print(f"{report.port}: {count} channels answer; their servos cannot be checked")
            if row["max_rate_hz"]:
                rate = f"all goals and positions fit {row['max_rate_hz']:.0f} times a second"
                print(f"  a read takes {row['read_ms']} ms; {rate}")
        for row in sensor_rows:
            print(f"{row['sensor']}: {row['reading'] or 'no reading'}")
        for finding in findings:
            print(f"\n{finding.severity}: {finding.problem}\n  fix: {finding.fix}")
        warnings = len(findings) - errors
        print(f"\n{errors} error(s), {warnings} warning(s)" if findings else "\nAll is well.")
    if errors:
        raise typer.Exit(Fault.exit_status)


def calibrate_servos(robot: str, ports: list[str], limb: str | None = None) -> None:
    """Measure servos' offsets in a dialogue on the terminal, for the command `calibrate`.

    Args:
        robot: The robot file.
        ports: The `--port` options.
        limb: The one limb to calibrate, or None for all.
    """
    from limbcast_slave.drivers.bringup.calibrate import calibrate_robot

    calibrate_robot(robot, ports, limb, _ask, print)


def calibrate_sensors(robot: str, sensor_ports: list[str]) -> None:
    """Do as `calibrate_servos` does for the sensors, with the `--sensor-port` options."""
    from limbcast_slave.sensors.bringup import calibrate
    from limbcast_slave.sensors.sensor_set import SensorPorts

    calibrate.calibrate_sensors(robot, SensorPorts.parse(sensor_ports), _ask, print)


def _ask(prompt: str) -> str:
    try:
        return input(f"{prompt} ")
    except EOFError:
        cause = "the input ended: calibrate in a terminal. Finished limbs are saved"
        raise BadInput(cause) from None


def _servo_rows(servos: Iterable[tuple[str, str, "FoundServo"]]) -> list[dict[str, Any]]:
    """Describe servos, each given with its port and its family, in the command line's units."""
    return [
        {
            "port": port,
            "id": servo.id,
            "model": servo.model,
            "protocol": servo.protocol,
            "baud": servo.baud,
            "return_delay_us": (
                None if servo.return_delay is None else round(servo.return_delay * 1e6)
            ),
            "voltage_v": servo.voltage,
            "temperature_c": servo.temperature,
            "driver": driver,
            "note": servo.note,
        }
        for port, driver, servo in servos
    ]


def _servo_table(rows: list[dict[str, Any]]) -> str:
    return format_table(list(rows[0]), (list(row.values()) for row in rows))
