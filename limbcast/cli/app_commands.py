"""The commands to see, steer, record and replay a running robot.

Each command imports what it needs only when it runs, since most of that is optional. For example,
`require("viser", "view")` tells the user to install the extra `view` if viser is missing. viser is
the 3D viewer library, pygame reads gamepads, and mcap reads and writes MCAP, the robotics log
format of our recordings.
"""

import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import limbcast
from limbcast.cli.options import MM, Force, Master, require_positive
from limbcast.cli.status_report import headline, status_report
from limbcast_shared.errors import BadInput, require
from limbcast_shared.shutdown import stop_requested
from limbcast_shared.transport.address import DEFAULT_ADDRESS

if TYPE_CHECKING:
    from limbcast_shared.files.recording.reader import Recording

app = typer.Typer()

_PAGE_PORT = 7480  # The default TCP port of the viewer's browser page.
_RecordingFile = Annotated[
    Path, typer.Argument(metavar="FILE", help="A recording, such as walk.mcap.")
]
_Port = Annotated[
    int,
    typer.Option(min=0, max=64000, help="The page's port on loopback, or the next free one."),
]
_NoOpen = Annotated[bool, typer.Option("--no-open", help="Only print the page's address.")]


@app.command()
def view(
    port: _Port = _PAGE_PORT, no_open: _NoOpen = False, master: Master = DEFAULT_ADDRESS
) -> None:
    """Show the robot in the browser, with panels to steer it, until Ctrl-C."""
    require("viser", "view")
    stop = stop_requested()
    with limbcast.connect(master) as robot:
        from limbcast.apps.viewer.page import show_robot

        show_robot(robot, port, _page_announcer(no_open), stop)


@app.command()
def teleop(
    gamepad: Annotated[bool, typer.Option("--gamepad", help="Steer with a gamepad.")] = False,
    speed: Annotated[
        float | None, typer.Option(metavar="MM_S", help="At full stick. By default, by its size.")
    ] = None,
    master: Master = DEFAULT_ADDRESS,
) -> None:
    """Steer a walker by keyboard or gamepad."""
    require_positive("--speed", speed)
    if gamepad:
        require("pygame", "gamepad")
    elif not sys.stdin.isatty():
        raise BadInput("teleop reads keys from a terminal: run it in one, or pass --gamepad")
    from limbcast.apps.teleop.console import run_teleop

    with limbcast.connect(master) as robot:
        run_teleop(
            robot,
            stop_requested(),
            lambda status: headline(status_report(status)),
            use_gamepad=gamepad,
            full_speed=None if speed is None else speed * MM,
        )


@app.command()
def record(
    file: _RecordingFile,
    seconds: Annotated[
        float | None, typer.Option(metavar="S", help="How long. By default, until Ctrl-C.")
    ] = None,
    force: Force = False,
    master: Master = DEFAULT_ADDRESS,
) -> None:
    """Write commands, targets, telemetry and faults to an MCAP file."""
    require_positive("--seconds", seconds)
    require("mcap", "record")
    from limbcast.apps.recording import recorder

    stop = stop_requested()

    def is_done(elapsed: float) -> bool:
        if elapsed == 0:  # The file is open now, and the first state is in it.
            print(f"recording to {file}. Ctrl-C ends it.", flush=True)
        return stop.is_set() or elapsed >= (seconds or math.inf)

    with limbcast.connect(master) as robot:
        print(f"wrote {recorder.record(robot, file, is_done, force=force):.1f} s to {file}")


@app.command()
def replay(
    file: _RecordingFile,
    send: Annotated[
        bool, typer.Option("--send", help="Move the robot, instead of showing the recording.")
    ] = False,
    start: Annotated[float, typer.Option("--from", metavar="S", help="Begin here.")] = 0,
    end: Annotated[float | None, typer.Option("--to", metavar="S", help="End here.")] = None,
    port: _Port = _PAGE_PORT,
    no_open: _NoOpen = False,
    master: Master = DEFAULT_ADDRESS,
) -> None:
    """Show a recording in the browser, or send it to a robot."""
    recording, end = _open_recording(file), math.inf if end is None else end
    if not (0 <= start < recording.seconds and start < end):
        raise BadInput(f"--from must lie before --to, and within the {recording.seconds:.1f} s")
    if send:
        from limbcast.apps.recording.replay import send_recording

        with limbcast.connect(master) as robot:
            send_recording(robot, recording, start, end)
    else:
        require("viser", "view")
        from limbcast.apps.viewer.player import show_recording

        show_recording(recording, (start, end), port, _page_announcer(no_open), stop_requested())


@app.command()
def export(
    file: _RecordingFile,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default, beside it as .csv.")
    ] = None,
    force: Force = False,
) -> None:
    """Write a recording as a CSV table."""
    recording, out = _open_recording(file), out or file.with_suffix(".csv")
    if out.exists() and out.samefile(file):
        raise BadInput(f"{out} is the recording itself: choose another name with --out")
    if out.exists() and not force:
        raise BadInput(f"{out} exists: choose another name with --out, or pass --force")
    from limbcast_shared.files.recording.csv_export import write_csv

    print(f"wrote {write_csv(recording, out)} rows to {out}")


def _open_recording(file: Path) -> "Recording":
    require("mcap", "record")
    from limbcast_shared.files.recording.reader import Recording

    return Recording(file)


def _page_announcer(no_open: bool) -> Callable[[str], None]:
    """Give a function that prints the page's URL and, unless `no_open`, opens it in a browser."""
    from limbcast.apps.viewer.address import open_page

    def announce(url: str) -> None:
        print(f"the page is at {url} until Ctrl-C", flush=True)
        if not no_open:
            open_page(url)

    return announce
