"""Commands that start processes."""

import logging
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from limbcast.cli.options import Bind, Insecure, Json, Master, Physics, RobotName, print_json, table
from limbcast_shared.address import DEFAULT, Address
from limbcast_shared.errors import BadInput, LimbcastError
from limbcast_shared.shutdown import stop_requested

app = typer.Typer()

_Gaits = Annotated[
    Path,
    typer.Option(exists=True, file_okay=False, help="The only folder to load gait files from."),
]
_Ports = Annotated[
    list[str] | None,
    typer.Option(
        metavar="DEVICE",
        help="A serial device or socket:// URL: one for all limbs, or one for each. "
        "By default, as in the robot file.",
    ),
]
_Slaves = Annotated[
    int | None, typer.Option(min=1, help="How many slave processes. By default, one for each port.")
]
_WORLDS = {True: "MuJoCo physics", False: "a servo model alone, without physics"}


@app.command()
def demo(
    robot: Annotated[str, typer.Argument(help="A built-in name, or a robot file.")] = "cmbot",
    headless: Annotated[bool, typer.Option("--headless", help="Open no window or page.")] = False,
    physics: Physics = None,
    slaves: _Slaves = None,
    json: Json = False,
) -> None:
    """Start simulator, master and slaves, run a short tour, and report what was measured."""
    from limbcast.arm_tour import arm_tour
    from limbcast.demo import walking_tour
    from limbcast.launcher import Stack, free_address

    stack = Stack(robot, free_address(), quiet=True)
    with _progress() as say:
        say("starting simulator, master and slaves")
        with stack.start(physics=physics, slaves=slaves) as client:
            tour = walking_tour if stack.model.body else arm_tour
            rows = tour(client, say)
            in_physics = client.sim.measure()["physics"]
            count = sum(child.role == "slave" for child in stack.children)
    if json:
        print_json(
            {"robot": stack.model.name, "physics": in_physics, "slaves": count, "tour": rows}
        )
        return
    drivers = {limb.bus.driver for limb in stack.model.limbs}
    devices = "with virtual joints" if drivers == {"virtual"} else "on emulated serial lines"
    print(f"\n{stack.model.name}: one master and {count} slave(s), {devices}.")
    print("" if drivers == {"virtual"} else f"Measured in {_WORLDS[in_physics]}:\n")
    columns = [
        key
        for key in dict.fromkeys(k for r in rows for k in r)
        if any(r.get(key) is not None for r in rows)
    ]
    print(table(columns, ([row.get(key) for key in columns] for row in rows)))
    if not in_physics and drivers == {"dynamixel"}:
        print("\nFor physics: pip install 'limbcast[sim]'")


@app.command()
def up(
    robot: RobotName,
    sim: Annotated[bool, typer.Option("--sim", help="Simulate the hardware.")] = False,
    physics: Physics = None,
    limb: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Serve only these limbs here.")
    ] = None,
    port: _Ports = None,
    slaves: _Slaves = None,
    bind: Bind = DEFAULT,
    insecure: Insecure = False,
    gaits: _Gaits = Path(),
) -> None:
    """Run the master and this machine's slaves until Ctrl-C."""
    from limbcast.launcher import Stack

    stack = Stack(robot, Address.parse(bind), quiet=False, insecure=insecure)
    with stack.start(
        sim=sim, physics=physics, ports=port or (), slaves=slaves, limbs=_names(limb), gaits=gaits
    ) as client:
        stop = stop_requested()
        world = f", simulated in {_WORLDS[client.sim.measure()['physics']]}" if sim else ""
        print(f"{stack.model.name} is up at {client.address}{world}. Ctrl-C ends it.", flush=True)
        watched = list(stack.children)
        while not stop.wait(0.2):
            for child in list(watched):
                try:
                    child.check()
                except LimbcastError as error:
                    if child.role != "slave":
                        raise
                    # The master has stopped the robot, and the limb's slave can be started anew.
                    print(error, file=sys.stderr)
                    watched.remove(child)


@app.command()
def master(
    robot: RobotName, bind: Bind = DEFAULT, insecure: Insecure = False, gaits: _Gaits = Path()
) -> None:
    """Run a master alone: it plans, supervises and broadcasts."""
    stop = _serving("master")
    from limbcast_master.server import serve
    from limbcast_shared.robot_file import load_robot
    from limbcast_shared.sockets import Network

    model = load_robot(robot)
    with Network(Address.parse(bind), insecure=insecure) as network:
        serve(model, network, gaits.resolve(), stop)


@app.command()
def slave(
    limb: Annotated[list[str], typer.Option(metavar="NAME...", help="The limbs to serve.")],
    more: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="")] = None,
    port: _Ports = None,
    master: Master = DEFAULT,
) -> None:
    """Run a slave alone: it follows the master's frames with one limb or several."""
    stop = _serving("slave")
    from limbcast_shared.sockets import Network
    from limbcast_slave.client import serve
    from limbcast_slave.drivers import open_driver
    from limbcast_slave.slave import Slave

    if more and len(limb) > 1:
        raise BadInput("write --limb once with all names after it, or once for each name")
    follower = Slave(_names([*limb, *(more or [])]), port or [], open_driver)
    with Network(Address.parse(master)) as network:
        serve(follower, network, stop)


@app.command()
def sim(
    robot: RobotName,
    physics: Physics = None,
    one_bus: Annotated[bool, typer.Option("--one-bus", help="Wire all limbs to one line.")] = False,
    tcp: Annotated[
        int | None,
        typer.Option(metavar="PORT", help="Offer socket:// ports from this one on, not terminals."),
    ] = None,
    bind: Bind = DEFAULT,
    insecure: Insecure = False,
    json: Json = False,
) -> None:
    """Run the simulator alone, and print the ports on which slaves find their devices."""
    stop = _serving("sim")
    from limbcast_shared.robot_file import load_robot
    from limbcast_shared.sockets import Network
    from limbcast_sim.server import serve
    from limbcast_sim.simulator import Simulator, has_physics

    def announce(offer: dict[str, Any]) -> None:
        print(f"simulating {model.name} in {_WORLDS[offer['physics']]}")
        print(table(["limb", "port"], offer["ports"].items()), flush=True)

    model = load_robot(robot)
    simulator = Simulator(
        model, physics=has_physics() if physics is None else physics, one_bus=one_bus
    )
    with Network(Address.parse(bind), insecure=insecure) as network:
        serve(simulator, network, tcp, print_json if json else announce, stop)


def _names(given: list[str] | None) -> list[str]:
    return [name for text in given or [] for name in text.replace(",", " ").split()]


def _serving(role: str) -> threading.Event:
    logging.basicConfig(level=logging.INFO, format=f"{role}: %(message)s", force=True)
    return stop_requested()


@contextmanager
def _progress() -> Iterator[Callable[[str], None]]:
    """Each new step gets a line. In a terminal, what follows a tab is kept up to date below."""
    from rich.console import Console
    from rich.text import Text

    console, last = Console(stderr=True), ""
    with console.status("") as spinner:

        def say(text: str) -> None:
            nonlocal last
            step, _, detail = text.partition("\t")
            if step != last:
                console.print(Text(step))
            last = step
            spinner.update(Text(detail))

        yield say
