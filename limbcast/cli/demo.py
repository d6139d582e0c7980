"""The command that shows it all."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer

from limbcast.cli.options import Json, Physics, print_json, table
from limbcast.cli.running import WORLDS, Slaves
from limbcast_shared.errors import LimbcastError, install_command
from limbcast_shared.shutdown import stop_requested

if TYPE_CHECKING:
    from limbcast.client.robot import Robot
    from limbcast.launcher.stack import Stack

app = typer.Typer()

_Say = Callable[[str], None]
_BROWSER_SECONDS = 2.0  # For the page to load before the tour begins.


@app.command()
def demo(
    robot: Annotated[str, typer.Argument(help="A built-in name, or a robot file.")] = "cmbot",
    headless: Annotated[bool, typer.Option("--headless", help="Serve and open no page.")] = False,
    stay: Annotated[
        bool, typer.Option("--stay", help="Keep the robot up after the tour, until Ctrl-C.")
    ] = False,
    physics: Physics = None,
    slaves: Slaves = None,
    json: Json = False,
) -> None:
    """Start simulator, master and slaves, run a short tour, and report what was measured."""
    from limbcast.launcher.stack import Stack, free_address

    stack = Stack(robot, free_address(), quiet=True)
    with ExitStack() as running:
        with _progress() as say:
            say("starting simulator, master and slaves")
            client = running.enter_context(stack.start(physics=physics, slaves=slaves))
            if not headless:
                _show_page(client.address, running, say)
            gait = client.status().get("gait")
            rows = _tour(stack, client, say, stay=stay)
        report = {
            "robot": stack.model.name,
            "physics": client.sim.measure()["physics"],
            "slaves": sum(child.role == "slave" for child in stack.children),
            "tour": rows,
        }
        if json:
            print_json(report)
        else:
            _print_report(report, {limb.bus.driver for limb in stack.model.limbs})
        if stay:
            _stay(stack, client, gait)


def _show_page(master: str, running: ExitStack, say: _Say) -> None:
    """The tour does without it if need be."""
    from limbcast.apps.viewer.address import open_page
    from limbcast.apps.viewer.child import served_page

    try:
        url = running.enter_context(served_page(master))
    except LimbcastError as error:
        say(f"no 3D page: {error}")
        return
    say(f"watch it at {url}")
    if open_page(url):
        time.sleep(_BROWSER_SECONDS)


def _tour(stack: "Stack", client: "Robot", say: _Say, *, stay: bool) -> list[dict[str, Any]]:
    from limbcast.apps.demo.arm_demo import arm_tour
    from limbcast.apps.demo.walking_demo import walking_tour

    tour = walking_tour if stack.model.body else arm_tour
    try:
        return tour(client, say)
    except LimbcastError as error:
        if not stay:
            raise
        stack.check()
        say(f"the tour ended early: {error}")  # Somebody has taken over on the page, perhaps.
        return []


def _print_report(report: dict[str, Any], drivers: set[str]) -> None:
    from limbcast_sim.simulator import has_physics

    rows, virtual = report["tour"], drivers == {"virtual"}
    devices = "with virtual joints" if virtual else "on emulated serial lines"
    print(f"\n{report['robot']}: one master and {report['slaves']} slave(s), {devices}.")
    if rows:
        print("" if virtual else f"Measured in {WORLDS[report['physics']]}:\n")
        keys = dict.fromkeys(key for row in rows for key in row)
        columns = [key for key in keys if any(row.get(key) is not None for row in rows)]
        print(table(columns, ([row.get(key) for key in columns] for row in rows)))
    if not (has_physics() or virtual):
        print(f"\nFor physics: {install_command('sim')}")
    sys.stdout.flush()


def _stay(stack: "Stack", client: "Robot", gait: str | None) -> None:
    status = client.status()
    if gait and status["state"] == "sitting":  # The tour's end: make it whole and ready again.
        client.resume()
        client.use_gait(gait)
        client.stand()
    stop, command = stop_requested(), "teleop" if gait else "status --watch"
    print(
        f"\nThe robot is yours until Ctrl-C. Try: limbcast {command} --master {client.address}",
        file=sys.stderr,
    )
    while not stop.wait(0.2):
        stack.check()


@contextmanager
def _progress() -> Iterator[_Say]:
    """Each new step gets a line. In a terminal, what follows a tab is kept up to date below."""
    from rich.console import Console
    from rich.text import Text

    console, last = Console(stderr=True, soft_wrap=True), ""
    with console.status("") as spinner:

        def say(text: str) -> None:
            nonlocal last
            step, _, detail = text.partition("\t")
            if step != last:
                console.print(Text(step))
            last = step
            spinner.update(Text(detail))

        yield say
