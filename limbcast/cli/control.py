"""The commands for any running robot: `status`, `stop`, `estop` and `resume`."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated

import typer

import limbcast
from limbcast.cli.options import Json, Master, print_json
from limbcast.cli.status_report import Report, servo_text, status_report, status_text
from limbcast_shared.errors import BadInput, NoConnection
from limbcast_shared.transport.address import DEFAULT_ADDRESS

app = typer.Typer()

_WATCH_RATE = 4  # Screens per second.


@app.command()
def status(
    watch: Annotated[
        bool, typer.Option("--watch", help="Keep it up to date until Ctrl-C.")
    ] = False,
    master: Master = DEFAULT_ADDRESS,
    json: Json = False,
) -> None:
    """Show the master's state, and every limb's link and servos."""
    if watch and json:
        raise BadInput("--json prints one object, so it does not go with --watch")
    with connected_robot(master, json) as robot:
        if watch:
            with suppress(KeyboardInterrupt):
                _watch(robot)
        elif not json:  # With --json, `connected_robot` prints the status.
            print(status_text(_fetch_report(robot)))


@app.command()
def stop(master: Master = DEFAULT_ADDRESS, json: Json = False) -> None:
    """Make the planned stop, and return once the robot is at rest."""
    with connected_robot(master, json) as robot:
        robot.stop()


@app.command()
def estop(
    limp: Annotated[bool, typer.Option("--limp", help="Drop the torque: it may fall.")] = False,
    master: Master = DEFAULT_ADDRESS,
    json: Json = False,
) -> None:
    """Freeze every limb at once. This is latched until `resume`."""
    with connected_robot(master, json) as robot:
        robot.estop(limp=limp)


@app.command()
def resume(
    without: Annotated[
        list[str] | None, typer.Option(metavar="LIMB", help="Walk on without this leg.")
    ] = None,
    master: Master = DEFAULT_ADDRESS,
    json: Json = False,
) -> None:
    """Clear an emergency stop or a fault, leave a leg out, or take it back."""
    with connected_robot(master, json) as robot:
        robot.resume(without=without or ())


@contextmanager
def connected_robot(master: str, json: bool) -> Iterator["limbcast.Robot"]:
    """Connect for the length of one command.

    Args:
        master: The master's address.
        json: Print the status that the command leaves behind, unless it fails.
    """
    with limbcast.connect(master) as robot:
        yield robot
        if json:
            print_json(_fetch_report(robot))


def _fetch_report(robot: "limbcast.Robot") -> Report:
    return status_report(robot.status(), robot.describe())


def _watch(robot: "limbcast.Robot") -> None:
    """Show the status again and again, until Ctrl-C.

    A terminal is redrawn in place with the library rich, and keeps waiting if the master goes away.
    A pipe gets one screen after another, and ends with an error in that case.
    """
    from rich.live import Live
    from rich.text import Text

    if not sys.stdout.isatty():
        for screen in _screens(robot):
            print(screen, end="\n\n", flush=True)
    with Live(auto_refresh=False) as live:
        while True:
            try:
                for screen in _screens(robot):
                    live.update(Text(screen), refresh=True)
            except NoConnection as error:
                live.update(Text(str(error)), refresh=True)
                time.sleep(1 / _WATCH_RATE)


def _screens(robot: "limbcast.Robot") -> Iterator[str]:
    """Yield the text for each pushed state. This ends only with an error."""
    from limbcast.client.state_stream import MasterRestarted

    while True:
        with suppress(MasterRestarted):
            description = robot.describe()  # A new master may have another robot.
            for state in robot.stream(rate=_WATCH_RATE):
                report = status_report(state, description)
                yield f"{status_text(report)}\n\n{servo_text(report)}".rstrip()
