"""A whole robot in one process, on a virtual clock.

The real supervisor, slaves and drivers exchange the real bytes with each other and with the
emulated devices. Only sockets and sleeping are left out, so a run is fast and repeats exactly.
"""

import heapq
import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from limbcast.client.channel import HEARTBEAT, Result, result_of
from limbcast.client.robot import Robot
from limbcast.client.simulation import Simulation
from limbcast_master.planning.worker import InlineWorker
from limbcast_master.supervisor.gateway import Gateway
from limbcast_master.supervisor.supervisor import Supervisor
from limbcast_shared.errors import Fault, NoConnection
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.protocol import wire
from limbcast_shared.protocol.messages import Command, Reply
from limbcast_shared.transport.sockets import Incoming
from limbcast_sim.devices.emulator import Emulator
from limbcast_sim.fault_injection import Injector
from limbcast_sim.simulator import Simulator
from limbcast_slave.drivers.factory import open_driver
from limbcast_slave.process import deliver
from limbcast_slave.slave import Slave

_MASTER_TURN = 0.01
_WORLD_STEP = 0.002
_LATENCY = 0.0005


class VirtualLine:
    """A serial line to an emulated device. Waiting on it moves its own clock on."""

    def __init__(self, rig: "Rig", name: str, device: Emulator) -> None:
        self.name = name
        self.plugged = True
        self.tap: Callable[[float, bytes], None] | None = None
        """Is shown everything that the host sends."""
        self._rig, self._device = rig, device
        self._time = 0.0
        self._replies: list[tuple[float, bytes]] = []

    def now(self) -> float:
        return max(self._time, self._rig.time)

    def write(self, data: bytes) -> None:
        self.check()
        if self.tap is not None:
            self.tap(self.now(), data)
        self._replies += self._device.feed(data, self.now())
        self._replies.sort(key=lambda reply: reply[0])

    def read(self, size: int, timeout: float) -> bytes:
        self.check()
        deadline = self.now() + timeout
        if not self._replies or self._replies[0][0] > deadline:
            self._time = deadline
            return b""
        arrival, data = self._replies.pop(0)
        self._time = max(self.now(), arrival)
        if data[size:]:
            self._replies.insert(0, (arrival, data[size:]))
        return data[:size]

    def close(self) -> None:
        self._replies.clear()

    def check(self) -> None:
        if not self.plugged:
            raise Fault(f"{self.name} is gone: plug the adapter in again")


class Node:
    """A slave, with what can go wrong around it."""

    def __init__(self, rig: "Rig", limbs: Sequence[str]) -> None:
        self.limbs = list(limbs)
        self.running = True
        """False freezes it, and its messages queue up."""
        self.delay: Callable[[bool], float | None] = lambda to_master: _LATENCY
        """Each message's time on the network; None loses it."""
        self.clock: Callable[[float], float] = lambda time: time
        """Its own clock, as a function of the master's."""
        self.filter_frame: Callable[[bytes], bytes | None] = lambda data: data
        """What arrives of each frame that the master broadcasts; None loses it."""
        self._rig = rig
        self.restart()

    def restart(self) -> None:
        """Replace the process with a new one."""
        lines = self._rig.lines
        ports = [lines[limb].name if limb in lines else "virtual" for limb in self.limbs]
        self.slave = Slave(self.limbs, ports, partial(open_driver, connect=self._rig.open_line))
        self.inbox: list[bytes] = []
        self.running = True

    def receive(self, data: bytes) -> None:
        self.inbox.append(data)
        if self.running:
            self._take_in()

    def turn(self) -> None:
        rig = self._rig
        if self.running:
            self._take_in()
            now = self.clock(rig.time)
            self.slave.prepare_goals(now)
            self.slave.write_goals()
            messages = self.slave.read_buses(now)
            if self.slave.is_ping_due(now):
                messages.append(self.slave.ping_or_hello(now))
            for message in messages:
                data = wire.encode(message, version=self.slave.protocol_version)
                rig.post(self, True, partial(rig.to_master, self, data))
        busy = max([rig.time, *(rig.lines[n].now() for n in self.limbs if n in rig.lines)])
        wait = self.slave.next_tick(self.clock(busy)) - self.clock(busy)
        rig.at(busy + (max(wait, 1e-4) if self.running else _MASTER_TURN), self.turn)

    def _take_in(self) -> None:
        inbox, self.inbox = self.inbox, []
        for data in inbox:
            deliver(self.slave, data, self.clock(self._rig.time))


class Rig:
    """`shares` lists each slave's limbs; by default every line has a slave."""

    def __init__(
        self,
        model: RobotModel,
        simulator: Simulator,
        shares: Sequence[Sequence[str]] | None = None,
        gaits: Path = Path(),
    ) -> None:
        self.model, self.simulator, self._gaits = model, simulator, gaits
        self.time = 0.0
        self._injector = Injector(simulator)
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._order = count()
        self.lines: dict[str, VirtualLine] = {}
        """By limb name. A virtual limb has none."""
        for limbs, device in zip(simulator.lines, simulator.devices, strict=True):
            line = VirtualLine(self, f"the line of {limbs[0].name}", device)
            self.lines |= {limb.name: line for limb in limbs}
        virtual = [[limb] for limb in model.limbs if limb.bus.virtual]
        shares = shares or [[limb.name for limb in limbs] for limbs in simulator.lines + virtual]
        self.nodes = [Node(self, share) for share in shares]
        self.restart_master()
        self.every(_MASTER_TURN, self._master_turn)
        for node in self.nodes:
            self.at(0, node.turn)

    @property
    def master(self) -> Supervisor:
        """The master's supervisor. Setting it replaces the master."""
        return self.gateway.supervisor

    @master.setter
    def master(self, supervisor: Supervisor) -> None:
        self.gateway = Gateway(supervisor)

    def restart_master(self) -> None:
        self.master = Supervisor(self.model, InlineWorker(), self._gaits)
        self.master_running = True

    def client(self) -> Robot:
        """The public API on this rig. Its waiting is what moves the rig's time."""

        def control(name: str, /, **args: Any) -> Result:
            if name != "inject":
                return self.simulator.control(name, args)
            self._injector.inject(args)
            for index, limbs in enumerate(self.simulator.lines):
                self.lines[limbs[0].name].plugged = index not in self._injector.unplugged
            return {}

        return Robot(_VirtualChannel(self, f"client{next(self._order)}"), "", Simulation(control))

    def run(self, seconds: float) -> None:
        """Let time pass.

        An action given to `at` is like a signal handler: it may raise into whoever is waiting
        here, and it may itself wait, which can make this call return late.
        """
        end = self.time + seconds
        while self._events[0][0] <= end:
            self.time, _, action = heapq.heappop(self._events)
            if self.time >= self.simulator.time + _WORLD_STEP:
                self.simulator.advance_to(self.time)
            action()
        self.time = max(self.time, end)
        self.simulator.advance_to(self.time)

    def at(self, time: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._events, (max(time, self.time), next(self._order), action))

    def every(self, period: float, action: Callable[[], None]) -> None:
        def again() -> None:
            action()
            self.at(period * (math.floor(self.time / period + 0.5) + 1), again)

        self.at(self.time, again)

    def open_line(self, port: str, baud: int) -> VirtualLine:
        line = next(line for line in self.lines.values() if line.name == port)
        line.check()
        return line

    def post(self, node: Node, to_master: bool, arrive: Callable[[], None]) -> None:
        if (delay := node.delay(to_master)) is not None:
            self.at(self.time + delay, arrive)

    def to_master(self, node: Node, data: bytes) -> None:
        if self.master_running and (reply := self.gateway.answer(Incoming(b"", data), self.time)):
            self.post(node, False, partial(node.receive, reply))

    def _master_turn(self) -> None:
        for limb, data in self.gateway.step(self.time).items() if self.master_running else ():
            for node in self.nodes:
                if limb in node.limbs and (arriving := node.filter_frame(data)) is not None:
                    self.post(node, False, partial(node.receive, arriving))


class _VirtualChannel:
    def __init__(self, rig: Rig, client: str) -> None:
        self._rig, self._client, self._closed = rig, client, False
        self._ids = count()

    def request(self, name: str, /, **args: Any) -> Result:
        rig = self._rig
        if self._closed or not rig.master_running:
            raise NoConnection("no master answers")
        command = Command(
            client=self._client,
            id=next(self._ids),
            name=name,
            args=args,
            master_session=rig.master.run,
            master_time=rig.time,
        )
        reply = rig.gateway.answer(Incoming(b"", wire.encode(command)), rig.time)
        received = reply and wire.decode(reply)
        assert isinstance(received, Reply)
        return result_of(received)

    def now(self) -> float:
        return self._rig.time

    def sleep(self, seconds: float) -> None:
        self._rig.run(seconds)

    def repeat(self, beat: Callable[[], None]) -> None:
        self._rig.every(HEARTBEAT, lambda: None if self._closed else beat())

    def close(self) -> None:
        self._closed = True
