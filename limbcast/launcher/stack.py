"""Starting a whole robot on this machine: master, slaves and, if wanted, the simulator."""

import random
import socket
import time
from collections.abc import Sequence
from contextlib import ExitStack
from os import PathLike, fspath
from pathlib import Path

import zmq

from limbcast.client.channel import Result, SocketChannel
from limbcast.client.robot import Robot, master_channel
from limbcast.client.simulation import Simulation
from limbcast.launcher.child_process import Child, end
from limbcast_shared.errors import BadInput, Fault, NoConnection, require
from limbcast_shared.files.robot.loader import load_robot, robot_path
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.transport.address import PORTS, Address
from limbcast_shared.transport.sockets import Network

_START_SECONDS = 60.0
_FAULT_SECONDS = 2.0  # How long a limb's fault must last at start-up to be believed.
_QUIET_PORTS = (20_000, 32_000)  # Below the range that the kernel hands to outgoing connections.


def launch(
    robot: str | PathLike[str],
    *,
    sim: bool = True,
    physics: bool | None = None,
    ports: Sequence[str] = (),
    slaves: int | None = None,
    bind: str | None = None,
    gaits: str | PathLike[str] = ".",
) -> Robot:
    """Start a robot in processes of its own, which end when the result is closed.

    Args:
        robot: A built-in name, or the path of a robot file.
        sim: False drives real hardware.
        physics: Whether MuJoCo moves the simulated robot; by default, if it is installed.
        ports: For hardware: one for all limbs, one for each, or none to follow the robot file.
        slaves: How many slave processes share the ports; by default, one for each.
        bind: The master's address; by default, free ports on loopback.
        gaits: The folder from which the master may load gait files.
    """
    stack = Stack(robot, free_address() if bind is None else Address.parse(bind), quiet=True)
    return stack.start(sim=sim, physics=physics, ports=ports, slaves=slaves, gaits=gaits)


class Stack:
    """One robot's processes."""

    def __init__(
        self, robot: str | PathLike[str], address: Address, *, quiet: bool, insecure: bool = False
    ) -> None:
        self.model = load_robot(robot)
        self.children: list[Child] = []
        self._file = str(robot_path(robot).resolve())
        self._quiet = quiet
        self._bind, self._insecure = address, insecure
        host = "127.0.0.1" if address.host == "0.0.0.0" else address.host
        self._address = Address(host, address.port)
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
    ) -> Robot:
        """Returns once the limbs served here, by default all, are ready or show their faults."""
        names = [self.model.limb(name).name for name in limbs] or self.model.limb_names
        if sim and ports:
            raise BadInput("the simulator makes its own ports: name ports only for hardware")
        if physics and not sim:
            raise BadInput("physics is the simulator's: pass --sim too")
        if not Path(gaits).is_dir():
            raise BadInput(f"the gaits folder {fspath(gaits)} does not exist")
        if physics:
            require("mujoco", "sim")
        wiring = {} if sim else _wiring(self.model, names, ports)
        self._try_ports(sim=sim)
        bind = [f"--bind={self._bind}", *["--insecure"] * self._insecure]
        try:
            self._spawn("master", self._file, *bind, f"--gaits={fspath(gaits)}")
            simulation = None
            if sim:
                flag = {True: ["--physics"], False: ["--no-physics"], None: []}[physics]
                self._spawn("sim", self._file, *bind, *flag)
                controls = self._open(simulator_channel(self._address))
                simulation = Simulation(controls.request)
                offered = self._ask(controls, "ports")["ports"]
                wiring = {name: offered.get(name) or _no_port(name) for name in names}
            for share in _shares(wiring, slaves):
                flags = [f for name in share for f in (f"--limb={name}", f"--port={wiring[name]}")]
                self._spawn("slave", f"--master={self._address}", *flags)
            channel = self._open(master_channel(self._address))
            self._await_limbs(channel, names)
        except BaseException:
            self.close()
            raise
        return Robot(channel, str(self._address), simulation, self.close)

    def check(self) -> None:
        for child in self.children:
            child.check()

    def close(self) -> None:
        self._channels.close()
        end(self.children)

    def _try_ports(self, *, sim: bool) -> None:
        """Fail once and here, before our slaves could join another master on the address."""
        with Network(self._bind, insecure=self._insecure) as network:
            for endpoint in (self._bind.requests, self._bind.frames, *[self._bind.simulator] * sim):
                network.bind(zmq.ROUTER, endpoint)

    def _spawn(self, *arguments: str) -> None:
        self.children.append(Child(*arguments, quiet=self._quiet))

    def _open(self, channel: SocketChannel) -> SocketChannel:
        self._channels.callback(channel.close)
        return channel

    def _ask(self, channel: SocketChannel, name: str) -> Result:
        """A request to a process that may still be starting."""
        deadline = time.monotonic() + _START_SECONDS
        while True:
            self.check()
            try:
                channel.request("ping")
                return channel.request(name)
            except NoConnection:
                if time.monotonic() > deadline:
                    raise

    def _await_limbs(self, channel: SocketChannel, names: list[str]) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while time.monotonic() < deadline:
            limbs = self._ask(channel, "status")["limbs"]
            waiting = [
                limbs[n] for n in names if not (limbs[n]["ready"] or limbs[n]["needs_homing"])
            ]
            if not waiting:
                break
            if all(limb["fault"] for limb in waiting):
                deadline = min(deadline, time.monotonic() + _FAULT_SECONDS)
            time.sleep(0.05)
        self.check()  # Those answers may have come from another master on our address.


def simulator_channel(address: Address) -> SocketChannel:
    unanswered = f"no simulator answers beside {address}: start `limbcast up ROBOT --sim`"
    return SocketChannel(Network(address), address.simulator, unanswered)


def free_address() -> Address:
    """Loopback ports that nobody listens on at this moment."""
    for _ in range(200):
        first = random.SystemRandom().randrange(*_QUIET_PORTS, PORTS)
        with ExitStack() as probes:
            try:
                for port in range(first, first + PORTS):
                    probes.enter_context(socket.create_server(("127.0.0.1", port)))
            except OSError:
                continue
        return Address("127.0.0.1", first)
    raise Fault("found no free ports on loopback")


def _wiring(model: RobotModel, names: list[str], ports: Sequence[str]) -> dict[str, str]:
    if isinstance(ports, str):
        ports = [ports]
    if len(ports) not in (0, 1, len(names)):
        raise BadInput(f"give one port for all {len(names)} limbs, or one for each")
    wiring = {}
    for index, name in enumerate(names):
        bus = model.limb(name).bus
        port = _no_port(name) if bus.virtual else ports[index % len(ports)] if ports else bus.port
        if port is None:
            raise BadInput(
                f"{name} has no port: pass --sim or --port, or set one in the robot file"
            )
        wiring[name] = port
    return wiring


def _no_port(limb: str) -> str:
    """Stands in for a virtual limb's port, so that it gets a slave of its own."""
    return f"virtual:{limb}"


def _shares(wiring: dict[str, str], slaves: int | None) -> list[list[str]]:
    """Each slave's limbs. Dealt out in turn, six legs make front, middle and rear pairs."""
    ports = list(dict.fromkeys(wiring.values()))
    count = len(ports) if slaves is None else slaves
    if not 1 <= count <= len(ports):
        raise BadInput(f"one slave owns a port, so there can be 1 to {len(ports)}, not {count}")
    return [
        [name for name, port in wiring.items() if port in ports[i::count]] for i in range(count)
    ]
