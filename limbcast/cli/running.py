"""The commands that run a robot's processes, and `inject`, which breaks the simulated hardware.

`master`, `slave` and `sim` each run one process until Ctrl-C. `up` starts them as its children.
"""

import logging
import sys
import threading
from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

import typer

from limbcast.cli.options import (
    Bind,
    Insecure,
    Json,
    Master,
    Physics,
    RobotName,
    TerrainName,
    format_table,
    load_model,
    print_result,
)
from limbcast_shared.errors import BadInput, LimbcastError
from limbcast_shared.shutdown import stop_requested
from limbcast_shared.transport.address import DEFAULT_ADDRESS, Address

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
SensorPortOptions = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=DEVICE",
        help="Another port than the robot file's, for the sensor NAME or for all on the port NAME.",
    ),
]
Slaves = Annotated[
    int | None, typer.Option(min=1, help="How many slave processes. By default, one for each port.")
]
WORLD_NAMES = {True: "MuJoCo physics", False: "a servo model alone, without physics"}
"""The words that follow "simulated in" in messages, by whether the simulator has physics."""
CHECK_PERIOD = 0.2
"""How often (s) a command that has started processes checks that they still run."""


@app.command()
def up(
    robot: RobotName,
    sim: Annotated[bool, typer.Option("--sim", help="Simulate the hardware.")] = False,
    physics: Physics = None,
    terrain: TerrainName = None,
    limb: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Serve only these limbs here.")
    ] = None,
    port: _Ports = None,
    slaves: Slaves = None,
    bind: Bind = DEFAULT_ADDRESS,
    insecure: Insecure = False,
    gaits: _Gaits = Path(),
    json: Json = False,
) -> None:
    """Run the master and this machine's slaves until Ctrl-C."""
    from limbcast.launcher.robot_processes import RobotProcesses

    processes = RobotProcesses(robot, Address.parse(bind), quiet=False, insecure=insecure)
    limbs = _split_names(limb or [])
    with processes.start(
        sim=sim,
        physics=physics,
        terrain=terrain,
        ports=port or (),
        slaves=slaves,
        limbs=limbs,
        gaits=gaits,
    ) as client:
        stop, name = stop_requested(), processes.model.name
        in_physics = sim and client.sim.measure()["physics"]
        world = f", simulated in {WORLD_NAMES[in_physics]}" if sim else ""
        print_result(
            {"robot": name, "address": client.address, "physics": in_physics},
            f"{name} is up at {client.address}{world}. Ctrl-C ends it.",
            as_json=json,
        )
        running = list(processes.children)
        while not stop.wait(CHECK_PERIOD):
            for child in list(running):
                try:
                    child.check_running()
                except LimbcastError as error:
                    if child.command != "slave":
                        raise
                    # A dead slave does not end `up`. The master has stopped the robot, and the user
                    # can start that slave again with `limbcast slave`.
                    print(error, file=sys.stderr)
                    running.remove(child)


@app.command()
def master(
    robot: RobotName,
    bind: Bind = DEFAULT_ADDRESS,
    insecure: Insecure = False,
    gaits: _Gaits = Path(),
) -> None:
    """Run a master alone: it plans, supervises and broadcasts."""
    stop = _begin_serving("master")
    from limbcast_master.supervisor.server import serve
    from limbcast_shared.transport.sockets import Network

    model = load_model(robot)
    with Network(Address.parse(bind), insecure=insecure) as network:
        serve(model, network, gaits.resolve(), stop)


@app.command()
def slave(
    limb: Annotated[list[str], typer.Option(metavar="NAME...", help="The limbs to serve.")],
    # An option takes one value, so in `--limb a b c` the further names arrive as arguments.
    more_limbs: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="")] = None,
    port: _Ports = None,
    sensor_port: SensorPortOptions = None,
    master: Master = DEFAULT_ADDRESS,
) -> None:
    """Run a slave alone: it follows the master's frames with one limb or several."""
    stop = _begin_serving("slave")
    from limbcast_shared.transport.sockets import Network
    from limbcast_slave.drivers.factory import open_driver
    from limbcast_slave.process import serve
    from limbcast_slave.sensors.sensor_set import SensorPorts
    from limbcast_slave.slave import Slave

    if more_limbs and len(limb) > 1:
        raise BadInput("write --limb once with all names after it, or once for each name")
    names = _split_names([*limb, *(more_limbs or [])])
    sensor_ports = SensorPorts.parse(sensor_port or [])
    limb_slave = Slave(
        names, port or [], open_driver, open_in_background=True, sensor_ports=sensor_ports
    )
    with Network(Address.parse(master)) as network:
        serve(limb_slave, network, stop)


@app.command()
def sim(
    robot: RobotName,
    physics: Physics = None,
    terrain: TerrainName = None,
    one_bus: Annotated[bool, typer.Option("--one-bus", help="Wire all limbs to one line.")] = False,
    tcp: Annotated[
        int | None,
        typer.Option(metavar="PORT", help="Offer socket:// ports from this one on, not terminals."),
    ] = None,
    bind: Bind = DEFAULT_ADDRESS,
    insecure: Insecure = False,
    json: Json = False,
) -> None:
    """Run the simulator alone, and print the ports on which slaves find their devices."""
    stop = _begin_serving("sim")
    from limbcast_shared.files.terrain_file import load_terrain
    from limbcast_shared.transport.sockets import Network
    from limbcast_sim.server import serve
    from limbcast_sim.simulator import Simulator, has_physics

    def announce(offer: dict[str, Any]) -> None:
        table = format_table(["limb", "port"], offer["ports"].items())
        if "sensor_ports" in offer:
            table += "\n" + format_table(["sensor", "port"], offer["sensor_ports"].items())
        text = f"simulating {model.name} in {WORLD_NAMES[offer['physics']]}\n{table}"
        print_result(offer, text, as_json=json)

    model = load_model(robot)
    if physics is None:
        physics = terrain is not None or has_physics()
    simulator = Simulator(model, physics=physics, one_bus=one_bus, terrain=load_terrain(terrain))
    with Network(Address.parse(bind), insecure=insecure) as network:
        serve(simulator, network, tcp, announce, stop)


@app.command()
def inject(
    fault: Annotated[
        str,
        typer.Argument(
            help="Of a servo: silent, overload, overheat, brown-out, reset-id, jam. "
            "Of a line: noise, lost, short, late, slow-adapter, low-battery, power-cycle, unplug. "
            "Of a sensor: silent, frozen, brown-out, stuck-open, stuck-closed. "
            "Of a tool: drop, miss, slip. Or clear."
        ),
    ],
    limb: Annotated[
        str | None, typer.Argument(help="Or a sensor. By default, every limb's line.")
    ] = None,
    joint: Annotated[str | None, typer.Argument(help="For a servo's fault.")] = None,
    chance: Annotated[
        float | None,
        typer.Option(min=0, max=1, help="That a reply or grip is hit; 0.05 if unsaid."),
    ] = None,
    master: Master = DEFAULT_ADDRESS,
) -> None:
    """Give the simulator that runs beside a master a fault, to try your program against it."""
    from limbcast.client.simulation import Simulation, simulator_channel

    with closing(simulator_channel(Address.parse(master))) as channel:
        Simulation(channel.request).inject(fault, limb, joint, chance=chance)


def _split_names(arguments: list[str]) -> list[str]:
    """Give the names in some arguments, each of which may list several with commas or spaces."""
    return " ".join(arguments).replace(",", " ").split()


def _begin_serving(command: str) -> threading.Event:
    """Set up a server's log, and give the event that asks it to end.

    Call this before the slow imports, so that a signal during them already ends the server cleanly.
    """
    logging.basicConfig(level=logging.INFO, format=f"{command}: %(message)s", force=True)
    return stop_requested()
