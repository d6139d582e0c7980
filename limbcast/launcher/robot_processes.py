"""Starts a whole robot on this machine: the master, the slaves and, if wanted, the simulator."""

import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from os import PathLike, fspath
from pathlib import Path

import zmq

from limbcast.client.channel import Result, SocketChannel
from limbcast.client.robot import Robot, master_channel
from limbcast.client.simulation import Simulation, simulator_channel
from limbcast.launcher.child_process import ChildProcess, end_in_order
from limbcast_shared.devices.registry import family_of
from limbcast_shared.devices.simulated_port import SIMULATED_PORT_PREFIX
from limbcast_shared.errors import BadInput, NoConnection, require
from limbcast_shared.files.robot.loader import load_robot, robot_path
from limbcast_shared.files.terrain_file import load_terrain
from limbcast_shared.model.robot import Limb
from limbcast_shared.transport.address import Address, free_address
from limbcast_shared.transport.sockets import Network

START_TIMEOUT = 60.0
"""How long (s) a process may take to answer, and the limbs to become ready."""
FAULT_TIMEOUT = 2.0
"""How long (s) start-up waits for a limb's fault to clear. A new slave may report one briefly."""

_PHYSICS_FLAGS = {True: ["--physics"], False: ["--no-physics"], None: []}


def launch(
    robot: str | PathLike[str],
    *,
    sim: bool = True,
    physics: bool | None = None,
    ports: Sequence[str] = (),
    slaves: int | None = None,
    bind: str | None = None,
    gaits: str | PathLike[str] = ".",
    terrain: str | PathLike[str] | None = None,
) -> Robot:
    """Start a robot in processes of its own.

    Args:
        robot: A built-in name, or the path of a robot file.
        sim: False drives real hardware.
        physics: Whether MuJoCo moves the simulated robot. By default it does if it is installed.
        ports: The hardware's serial ports: one for all limbs, or one for each. By default, they
            are those in the robot file.
        slaves: How many slave processes share the ports. By default there is one for each.
        bind: The master's address. By default it takes free ports on loopback.
        gaits: The folder from which the master may load gait files.
        terrain: The simulated ground: a built-in terrain's name, or the path of a terrain file.

    Returns:
        The robot, once its limbs are ready or show their faults. Closing it ends the processes.

    Raises:
        BadInput: The robot file or an argument is wrong.
        Fault: The address is in use, or a process has ended.
    """
    address = free_address() if bind is None else Address.parse(bind)
    processes = RobotProcesses(robot, address, quiet=True)
    return processes.start(
        sim=sim, physics=physics, ports=ports, slaves=slaves, gaits=gaits, terrain=terrain
    )


class RobotProcesses:
    """The processes of one robot on this machine.

    Attributes:
        model: The robot.
        children: The processes that have been started.
    """

    def __init__(
        self, robot: str | PathLike[str], address: Address, *, quiet: bool, insecure: bool = False
    ) -> None:
        """Read the robot file. Nothing runs until `start`.

        Args:
            robot: A built-in name, or the path of a robot file.
            address: Where the master and the simulator are to listen.
            quiet: Whether to hide the processes' logs.
            insecure: Whether they may listen beyond loopback without keys.
        """
        self.model = load_robot(robot)
        self.children: list[ChildProcess] = []
        self._file = str(robot_path(robot).resolve())
        self._bind, self._quiet, self._insecure = address, quiet, insecure
        self._channels = ExitStack()

    def start(
        self,
        *,
        sim: bool = True,
        physics: bool | None = None,
        ports: Sequence[str] = (),
        slaves: int | None = None,
        limbs: Sequence[str] = (),
        gaits: str | PathLike[str] = ".",
        terrain: str | PathLike[str] | None = None,
    ) -> Robot:
        """Do what `launch` does. `limbs` names those that get a slave here, by default all."""
        served = [self.model.limb(name) for name in limbs or self.model.limb_names]
        if sim and ports:
            raise BadInput("the simulator makes its own ports: name ports only for hardware")
        if physics and not sim:
            raise BadInput("physics is the simulator's: pass --sim too")
        if not Path(gaits).is_dir():
            raise BadInput(f"the gaits folder {fspath(gaits)} does not exist")
        terrain_flags = []
        if terrain is not None:
            load_terrain(terrain)  # A mistake in it is raised here, before anything has started.
            if not sim or physics is False or not self.model.legs:
                raise BadInput("a terrain needs a robot with legs, simulated (--sim) in physics")
            physics, terrain_flags = True, [f"--terrain={fspath(terrain)}"]
        if physics:
            require("mujoco", "sim")
        port_of_limb = {} if sim else _assign_ports(served, ports)
        sensor_ports: dict[str, str] = {}  # Real sensors are on the robot file's ports.
        self._check_address_is_free(sim=sim)
        # 0.0.0.0 means listening on every interface, and is no address to connect to.
        host = "127.0.0.1" if self._bind.host == "0.0.0.0" else self._bind.host
        address, simulator = Address(host, self._bind.port), None
        listen = [f"--bind={self._bind}", *(["--insecure"] if self._insecure else [])]
        try:
            self._spawn("master", self._file, *listen, f"--gaits={fspath(gaits)}")
            if sim:
                self._spawn("sim", self._file, *listen, *_PHYSICS_FLAGS[physics], *terrain_flags)
                simulator = self._channels.enter_context(closing(simulator_channel(address)))
                offer = self._request_when_up(simulator, "ports")
                offered, sensor_ports = offer["ports"], offer.get("sensor_ports", {})
                port_of_limb = _assign_ports(served, [offered.get(limb.name) for limb in served])
            for flags in _slave_flags(served, port_of_limb, sensor_ports, slaves):
                self._spawn("slave", f"--master={address}", *flags)
            master = self._channels.enter_context(closing(master_channel(address)))
            self._await_limbs(master, list(port_of_limb))
        except BaseException:
            self.close()
            raise
        simulation = Simulation(simulator.request, master) if simulator else None
        return Robot(master, str(address), simulation, self.close)

    def check_running(self) -> None:
        """Raise `BadInput` or `Fault` if any of the processes has ended."""
        for child in self.children:
            child.check_running()

    def close(self) -> None:
        """Disconnect, and end the processes."""
        self._channels.close()
        end_in_order(self.children)

    def _check_address_is_free(self, *, sim: bool) -> None:
        """Raise if the address is in use, by binding its ZeroMQ sockets for a moment.

        This gives one clear error, before our slaves could join another master that listens there.
        """
        bind = self._bind
        with Network(bind, insecure=self._insecure) as network:
            for endpoint in (bind.requests, bind.frames, *([bind.simulator] if sim else [])):
                network.bind(zmq.ROUTER, endpoint)

    def _spawn(self, *arguments: str) -> None:
        self.children.append(ChildProcess(*arguments, quiet=self._quiet))

    def _request_when_up(self, channel: SocketChannel, command: str) -> Result:
        """Send a command to a process that may still be starting."""
        deadline = time.monotonic() + START_TIMEOUT
        while True:
            self.check_running()
            try:
                channel.request("ping")
                return channel.request(command)
            except NoConnection:
                if time.monotonic() > deadline:
                    raise

    def _await_limbs(self, master: SocketChannel, names: list[str]) -> None:
        """Wait until each named limb is ready or only needs homing, or until the time is up.

        If all the limbs that are still awaited report faults, the wait is cut to `FAULT_TIMEOUT`.
        """
        deadline = time.monotonic() + START_TIMEOUT
        while time.monotonic() < deadline:
            limbs = self._request_when_up(master, "status")["limbs"]
            awaited = [n for n in names if not (limbs[n]["ready"] or limbs[n]["needs_homing"])]
            if not awaited:
                break
            if all(limbs[name]["fault"] for name in awaited):
                deadline = min(deadline, time.monotonic() + FAULT_TIMEOUT)
            time.sleep(0.05)
        # If our master has died, those answers came from another master on its address.
        self.check_running()


def _assign_ports(limbs: list[Limb], ports: Sequence[str | None]) -> dict[str, str]:
    """Give each limb's port by its name, from one for all, one for each, or the robot file."""
    ports = [ports] if isinstance(ports, str) else ports or [limb.bus.port for limb in limbs]
    if len(ports) not in (1, len(limbs)):
        raise BadInput(f"give one port for all {len(limbs)} limbs, or one for each")
    port_of_limb = {}
    for index, limb in enumerate(limbs):
        port = ports[index % len(ports)]
        if not (family_of(limb).has_port or str(port).startswith(SIMULATED_PORT_PREFIX)):
            # A limb without hardware gets a made-up port, so that it has a slave of its own.
            port = f"virtual:{limb.name}"
        if port is None:
            remedy = "pass --sim or --port, or set one in the robot file"
            raise BadInput(f"{limb.name} has no port: {remedy}", limb=limb.name)
        port_of_limb[limb.name] = port
    return port_of_limb


def _slave_flags(
    limbs: list[Limb],
    port_of_limb: dict[str, str],
    sensor_ports: dict[str, str],
    slaves: int | None,
) -> list[list[str]]:
    """Share the ports among the slaves, and give the flags that name each slave's limbs and ports.

    The ports are dealt out in turn, so three slaves get the front, middle and rear pair of legs.
    """
    ports = list(dict.fromkeys(port_of_limb.values()))
    count = len(ports) if slaves is None else slaves
    if not 1 <= count <= len(ports):
        raise BadInput(f"one slave owns a port, so there can be 1 to {len(ports)}, not {count}")
    flags: list[list[str]] = [[] for _ in range(count)]
    for limb in limbs:
        port = port_of_limb[limb.name]
        sensors = [sensor.name for sensor in limb.sensors if sensor.name in sensor_ports]
        flags[ports.index(port) % count] += [
            f"--limb={limb.name}",
            f"--port={port}",
            *(f"--sensor-port={name}={sensor_ports[name]}" for name in sensors),
        ]
    return flags
