"""The command `demo`, which starts a simulated robot and takes it on a short tour.

A tour is a scripted show of what the robot can do. The tours are in `limbcast.apps.demo`.
"""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import groupby
from typing import TYPE_CHECKING, Annotated, Any

import typer

from limbcast.cli.options import Json, Physics, TerrainName, format_table, print_json
from limbcast.cli.running import CHECK_PERIOD, WORLD_NAMES, Slaves
from limbcast_shared.errors import LimbcastError, install_command
from limbcast_shared.shutdown import stop_requested

if TYPE_CHECKING:
    from limbcast.client.robot import Robot

app = typer.Typer()

PAGE_LOAD_TIME = 2.0
"""How long (s) the tour waits for the browser to load the 3D page."""


@app.command()
def demo(
    robot: Annotated[str, typer.Argument(help="A built-in name, or a robot file.")] = "cmbot",
    headless: Annotated[bool, typer.Option("--headless", help="Serve and open no page.")] = False,
    stay: Annotated[
        bool, typer.Option("--stay", help="Keep the robot up after the tour, until Ctrl-C.")
    ] = False,
    physics: Physics = None,
    terrain: TerrainName = None,
    slaves: Slaves = None,
    json: Json = False,
) -> None:
    """Start simulator, master and slaves, run a short tour, and report what was measured."""
    from limbcast.apps.demo.arm_demo import arm_tour
    from limbcast.apps.demo.fetch_demo import can_fetch, fetch_tour
    from limbcast.apps.demo.terrain_demo import terrain_tour
    from limbcast.apps.demo.walking_demo import walking_tour
    from limbcast.launcher.robot_processes import RobotProcesses
    from limbcast_shared.devices.registry import family_of
    from limbcast_shared.files.terrain_file import load_terrain
    from limbcast_shared.transport.address import free_address

    processes = RobotProcesses(robot, free_address(), quiet=True)
    model, rows = processes.model, []
    with ExitStack() as running:
        with _progress_display() as announce:
            announce("starting simulator, master and slaves")
            client = running.enter_context(
                processes.start(physics=physics, slaves=slaves, terrain=terrain)
            )
            if not headless:
                _show_page(client.address, running, announce)
            first_gait = client.status().get("gait")
            try:
                if terrain is not None:
                    rows += terrain_tour(client, load_terrain(terrain), announce)
                elif can_fetch(client):
                    rows += fetch_tour(client, announce)
                else:
                    rows += walking_tour(client, announce) if model.legs else []
                    rows += arm_tour(client, announce) if model.arms else []
            except LimbcastError as error:
                if not stay:
                    raise
                processes.check_running()
                # With --stay this is no failure: the user may have taken control in the browser.
                announce(f"the tour ended early: {error}")
        report = {
            "robot": model.name,
            "physics": client.sim.measure()["physics"],
            "slaves": sum(child.command == "slave" for child in processes.children),
            "tour": rows,
        }
        if json:
            print_json(report)
        else:
            _print_report(report, emulated=any(family_of(limb).has_port for limb in model.limbs))
        if stay:
            _leave_to_user(client, first_gait, processes.check_running)


def _show_page(master: str, running: ExitStack, announce: Callable[[str], None]) -> None:
    """Serve the 3D page for as long as `running` is open. The tour does without it if need be."""
    from limbcast.apps.viewer.address import open_page
    from limbcast.apps.viewer.viewer_process import served_page

    try:
        url = running.enter_context(served_page(master))
    except LimbcastError as error:
        announce(f"no 3D page: {error}")
        return
    announce(f"watch it at {url}")
    if open_page(url):
        time.sleep(PAGE_LOAD_TIME)


def _print_report(report: dict[str, Any], *, emulated: bool) -> None:
    """Print the tour's tables. `emulated` is False if all joints are virtual, with no servos."""
    from limbcast_sim.simulator import has_physics

    devices = "on emulated serial lines" if emulated else "with virtual joints"
    print(f"\n{report['robot']}: one master and {report['slaves']} slave(s), {devices}.")
    if emulated and report["tour"]:
        print(f"Measured in {WORLD_NAMES[report['physics']]}:")
    # The legs' rows have other columns than the arms', so each kind gets a table of its own.
    for _, group in groupby(report["tour"], key=lambda row: "gait" in row):
        rows = list(group)
        keys = dict.fromkeys(key for row in rows for key in row)
        columns = [key for key in keys if any(row.get(key) is not None for row in rows)]
        print(f"\n{format_table(columns, ([row.get(key) for key in columns] for row in rows))}")
    if emulated and not has_physics():
        print(f"\nFor physics: {install_command('sim')}")
    sys.stdout.flush()


def _leave_to_user(client: "Robot", gait: str | None, check_running: Callable[[], None]) -> None:
    """Leave the robot to the user until Ctrl-C. `gait` is the one that its legs began with."""
    if gait and client.status()["state"] == "sitting":
        # The tour has left it sitting, with another gait and perhaps without a leg.
        client.resume()
        client.use_gait(gait)
        client.stand()
    stop, command = stop_requested(), "teleop" if gait else "status --watch"
    print(
        f"\nThe robot is yours until Ctrl-C. Try: limbcast {command} --master {client.address}",
        file=sys.stderr,
    )
    while not stop.wait(CHECK_PERIOD):
        check_running()


@contextmanager
def _progress_display() -> Iterator[Callable[[str], None]]:
    """Give a function that prints each new step on a line of its own.

    The function takes "step", or "step<tab>detail". In a terminal, the library rich shows the
    latest detail beside a spinner, below the steps.
    """
    from rich.console import Console
    from rich.text import Text

    console, last_step = Console(stderr=True, soft_wrap=True), ""
    with console.status("") as spinner:

        def announce(text: str) -> None:
            nonlocal last_step
            step, _, detail = text.partition("\t")
            if step != last_step:
                console.print(Text(step))
            last_step = step
            spinner.update(Text(detail))

        yield announce
