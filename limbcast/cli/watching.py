"""Commands to see, steer, record and replay a running robot."""

import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

import limbcast
from limbcast.cli.control import headline, status_report
from limbcast.cli.options import MM, Force, Master
from limbcast_shared.errors import BadInput, require
from limbcast_shared.shutdown import stop_requested
from limbcast_shared.transport.address import DEFAULT

app = typer.Typer()

_PAGE_PORT = 7480
_Recording = Annotated[Path, typer.Argument(metavar="FILE", help="A recording, such as walk.mcap.")]
_Port = Annotated[
    int,
    typer.Option(min=0, max=64000, help="The page's port on loopback, or the next free one."),
]
_NoOpen = Annotated[bool, typer.Option("--no-open", help="Only print the page's address.")]


@app.command()
def view(port: _Port = _PAGE_PORT, no_open: _NoOpen = False, master: Master = DEFAULT) -> None:
    """Show the robot in the browser, with panels to steer it, until Ctrl-C."""
    require("viser", "view")
    stop = stop_requested()
    with limbcast.connect(master) as robot:
        from limbcast.apps.viewer import page

        page.view(robot, port, _announcer(no_open), stop)


@app.command()
def teleop(
    gamepad: Annotated[bool, typer.Option("--gamepad", help="Steer with a gamepad.")] = False,
    speed: Annotated[
        float | None, typer.Option(metavar="MM_S", help="At full stick. By default, by its size.")
    ] = None,
    master: Master = DEFAULT,
) -> None:
    """Steer a walker by keyboard or gamepad."""
    if speed is not None and not 0 < speed < math.inf:
        raise BadInput(f"--speed must be a number above zero, not {speed}")
    if gamepad:
        require("pygame", "gamepad")
    elif not sys.stdin.isatty():
        raise BadInput("teleop reads keys from a terminal: run it in one, or pass --gamepad")
    from limbcast.apps.teleop import console

    with limbcast.connect(master) as robot:
        console.teleop(
            robot,
            stop_requested(),
            lambda status: headline(status_report(status)),
            gamepad=gamepad,
            speed=speed and speed * MM,
        )


@app.command()
def record(
    file: _Recording,
    seconds: Annotated[
        float | None, typer.Option(metavar="S", help="How long. By default, until Ctrl-C.")
    ] = None,
    force: Force = False,
    master: Master = DEFAULT,
) -> None:
    """Write commands, targets, telemetry and faults to an MCAP file."""
    if seconds is not None and not 0 < seconds < math.inf:
        raise BadInput(f"--seconds must be a number above zero, not {seconds}")
    require("mcap", "record")
    from limbcast.apps.recording import writer

    stop, begun = stop_requested(), False

    def done(elapsed: float) -> bool:
        nonlocal begun
        if not begun:
            print(f"recording to {file}. Ctrl-C ends it.", flush=True)
        begun = True
        return stop.is_set() or elapsed >= (seconds or math.inf)

    with limbcast.connect(master) as robot:
        print(f"wrote {writer.record(robot, file, done, force=force):.1f} s to {file}")


@app.command()
def replay(
    file: _Recording,
    send: Annotated[
        bool, typer.Option("--send", help="Move the robot, instead of showing the recording.")
    ] = False,
    start: Annotated[float, typer.Option("--from", metavar="S", help="Begin here.")] = 0,
    end: Annotated[float | None, typer.Option("--to", metavar="S", help="End here.")] = None,
    port: _Port = _PAGE_PORT,
    no_open: _NoOpen = False,
    master: Master = DEFAULT,
) -> None:
    """Show a recording in the browser, or send it to a robot."""
    require("mcap", "record")
    from limbcast.apps.recording.reader import Recording

    recording, end = Recording(file), math.inf if end is None else end
    if not (0 <= start < recording.seconds and start < end):
        raise BadInput(f"--from must lie before --to, and within the {recording.seconds:.1f} s")
    if send:
        from limbcast.apps.recording import sending

        with limbcast.connect(master) as robot:
            sending.send(robot, recording, start, end)
        return
    require("viser", "view")
    from limbcast.apps.viewer.player import play

    play(recording, (start, end), port, _announcer(no_open), stop_requested())


@app.command()
def export(
    file: _Recording,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default, beside it as .csv.")
    ] = None,
    force: Force = False,
) -> None:
    """Write a recording as a CSV table."""
    require("mcap", "record")
    from limbcast.apps.recording.reader import Recording
    from limbcast.apps.recording.table import write_csv

    recording = Recording(file)
    out = out or file.with_suffix(".csv")
    if out.exists() and out.samefile(file):
        raise BadInput(f"{out} is the recording itself: choose another name with --out")
    if out.exists() and not force:
        raise BadInput(f"{out} exists: choose another name with --out, or pass --force")
    print(f"wrote {write_csv(recording, out)} rows to {out}")


def _announcer(no_open: bool) -> Callable[[str], None]:
    from limbcast.apps.viewer.address import open_page

    def announce(url: str) -> None:
        print(f"the page is at {url} until Ctrl-C", flush=True)
        if not no_open:
            open_page(url)

    return announce
