"""A whole robot in one process, on a virtual clock.

The real supervisor, slaves and drivers exchange the real bytes with each other and with the
emulated devices. Only sockets and sleeping are left out, so a run is fast and repeats exactly.

Each participant's next turn, and each message's arrival, is an action in the schedule of
`VirtualHardware`. Time passes only while somebody waits, by jumping from one action to the next.
Trials and most tests run on this rig, and tests use its attributes to freeze a process or to delay
and lose messages.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import count
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from limbcast.client.channel import HEARTBEAT, Result, result_of
from limbcast.client.robot import Robot
from limbcast.client.simulation import Simulation
from limbcast_master.planning.worker import InlineWorker, Worker
from limbcast_master.supervisor.gateway import Gateway
from limbcast_master.supervisor.supervisor import Supervisor
from limbcast_shared.errors import NoConnection
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.protocol import wire
from limbcast_shared.protocol.messages import Command, Reply, StateUpdate
from limbcast_shared.transport.sockets import Incoming
from limbcast_sim.commands import run_command
from limbcast_sim.simulator import Simulator
from limbcast_sim.virtual_hardware import VirtualHardware
from limbcast_slave.drivers.factory import open_driver
from limbcast_slave.process import deliver
from limbcast_slave.sensors.sensor_set import SensorPorts
from limbcast_slave.slave import Slave

MASTER_PERIOD = 0.01
"""How often (s) the master takes a turn, and a frozen slave is looked at again."""
NETWORK_LATENCY = 0.0005
"""How long (s) a message takes between the master and a slave."""
SHORTEST_SLEEP = 1e-4
"""A slave sleeps at least this long (s), so that time passes even if it is behind."""


class Rig(VirtualHardware):
    """A master and its slaves, joined to simulated hardware.

    Attributes:
        model: The robot as the master knows it, which may differ from the simulated one.
        nodes: The slaves.
        gateway: Where the master takes in and gives out bytes.
        master_running: False freezes the master. Messages to it are then lost.
    """

    def __init__(
        self,
        model: RobotModel,
        simulator: Simulator,
        shares: Sequence[Sequence[str]] | None = None,
        gaits: Path = Path(),
    ) -> None:
        """Schedule the master and the slaves. Nothing happens until time passes.

        Args:
            model: The robot as the master knows it.
            simulator: Its hardware.
            shares: The names of each slave's limbs. By default, there is a slave for each serial
                line, and one for each virtual limb (a limb without hardware).
            gaits: The folder from which the master may load gait files.
        """
        super().__init__(simulator)
        self.model, self._gaits = model, gaits
        shares = shares or [
            *([limb.name for limb in line] for line in simulator.lines),
            *([name] for name in model.limb_names if name not in self.lines),
        ]
        self.nodes = [Node(self, limbs) for limbs in shares]
        self.inboxes: dict[str, SimpleQueue[StateUpdate]] = {}
        """The queue of pushed states for each client's stream, by its subscription's name."""
        self.restart_master()
        self.every(MASTER_PERIOD, self._step_master)
        for node in self.nodes:
            self.at(0, node.turn)

    @property
    def master(self) -> Supervisor:
        """The master's supervisor."""
        return self.gateway.supervisor

    def restart_master(self, worker: Worker | None = None) -> None:
        """Replace the master with a new one. By default, it plans in this process."""
        self.gateway = Gateway(Supervisor(self.model, worker or InlineWorker(), self._gaits))
        self.master_running = True

    def client(self) -> Robot:
        """Give a new client with the public API. Its waiting is what makes time pass."""
        channel = _VirtualChannel(self, f"client{next(self._sequence)}")
        return Robot(channel, "", Simulation(partial(run_command, self.simulator), channel))

    def to_master(self, node: "Node", data: bytes) -> None:
        """Hand the master a message that has arrived from a slave, and send its answer back."""
        # The empty bytes stand for the sender's socket identity, which the rig has no use for.
        if self.master_running and (answer := self.gateway.answer(Incoming(b"", data), self.time)):
            node.send_over_network(partial(node.receive, answer), to_master=False)

    def _step_master(self) -> None:
        """Give the master one turn, and deliver its frame messages and its pushed states."""
        frames = self.gateway.step(self.time) if self.master_running else {}
        for limb, frame in frames.items():
            for node in self.nodes:
                if limb in node.limbs and (arriving := node.filter_frame(frame)) is not None:
                    node.send_over_network(partial(node.receive, arriving), to_master=False)
        while self.master_running and (pushed := self.gateway.next_state_update(self.time)):
            update = wire.decode(pushed[1])
            if isinstance(update, StateUpdate) and update.subscription in self.inboxes:
                self.inboxes[update.subscription].put(update)


def tracking_rig(model: RobotModel, sag: float = 0.0) -> Rig:
    """Give a rig for trying a path. Its joints are virtual, and end `sag` rad past their goals."""
    virtual = {"driver": "virtual", "settings": {"sag": sag}}
    limbs = tuple(
        limb.model_copy(update={"bus": limb.bus.model_copy(update=virtual)}) for limb in model.limbs
    )
    model = model.model_copy(update={"limbs": limbs})
    return Rig(model, Simulator(model, physics=False))


class Node:
    """One slave on the rig's network, with the things that can go wrong around it.

    Attributes:
        limbs: The names of the limbs that it serves.
        slave: The slave itself.
        running: False freezes it. Its messages then queue up.
        delay: A function that gives a message's time on the network (s), or None to lose the
            message. Its argument is True for a message to the master.
        clock: A function from the rig's time to the slave's own, for a clock that is off or drifts.
        filter_frame: A function from a frame message's bytes to the bytes that arrive, or to None
            to lose the message.
    """

    def __init__(self, rig: Rig, limbs: Sequence[str]) -> None:
        self._rig, self.limbs = rig, list(limbs)
        self.delay: Callable[[bool], float | None] = lambda to_master: NETWORK_LATENCY
        self.clock: Callable[[float], float] = lambda time: time
        self.filter_frame: Callable[[bytes], bytes | None] = lambda data: data
        self.restart()

    def restart(self) -> None:
        """Replace the slave with a new one, as if its process had been started again."""
        lines, simulator = self._rig.lines, self._rig.simulator
        offered = {
            limb: simulator.port_for_slave(index, lines[limb].name)
            for limb, index in simulator.line_of.items()
        }
        ports = [offered.get(limb, "virtual") for limb in self.limbs]
        connect = self._rig.open_line
        sensor_ports = {
            sensor.name: self._rig.sensor_lines[sensor.name].name
            for limb in self._rig.model.limbs
            for sensor in limb.sensors
            if limb.name in self.limbs and sensor.name in self._rig.sensor_lines
        }
        self.slave = Slave(
            self.limbs,
            ports,
            partial(open_driver, connect=connect),
            sensor_ports=SensorPorts(sensor_ports, connect),
        )
        self._inbox: list[bytes] = []
        self.running = True

    def send_over_network(self, on_arrival: Callable[[], None], *, to_master: bool) -> None:
        """Schedule the arrival of a message to or from this slave, unless it gets lost."""
        if (delay := self.delay(to_master)) is not None:
            self._rig.at(self._rig.time + delay, on_arrival)

    def receive(self, data: bytes) -> None:
        """Take a message that has arrived from the master."""
        self._inbox.append(data)
        if self.running:
            self._read_inbox()

    def turn(self) -> None:
        """Run one tick of the slave, as its process would, and schedule the next."""
        rig, slave = self._rig, self.slave
        if self.running:
            self._read_inbox()
            now = self.clock(rig.time)
            slave.prepare_goals(now)
            slave.write_goals()
            messages = slave.read_buses(now, line_time=rig.time)
            if slave.is_ping_due(now):
                messages.append(slave.ping_or_hello(now))
            for message in messages:
                data = wire.encode(message, version=slave.protocol_version)
                self.send_over_network(partial(rig.to_master, self, data), to_master=True)
        # Each serial line has a clock of its own, which has run ahead by the time that the slave
        # spent waiting for replies. The tick ends at the latest of these.
        end = max((rig.lines[n].now() for n in self.limbs if n in rig.lines), default=rig.time)
        sleep = max(slave.next_tick(self.clock(end)) - self.clock(end), SHORTEST_SLEEP)
        rig.at(end + (sleep if self.running else MASTER_PERIOD), self.turn)

    def _read_inbox(self) -> None:
        inbox, self._inbox = self._inbox, []
        for data in inbox:
            deliver(self.slave, data, self.clock(self._rig.time))


class _VirtualChannel:
    """A client's `Channel` to the rig's master. Its requests take no time."""

    def __init__(self, rig: Rig, client: str) -> None:
        self._rig, self._client, self._closed = rig, client, False
        self._ids = count()
        self.inboxes = rig.inboxes

    def request(self, name: str, /, **args: Any) -> Result:
        rig = self._rig
        if self._closed or not rig.master_running:
            raise NoConnection("no master answers")
        command = Command(
            client=self._client,
            id=next(self._ids),
            name=name,
            args=args,
            master_session=rig.master.session,
            master_time=rig.time,
        )
        answer = rig.gateway.answer(Incoming(b"", wire.encode(command)), rig.time)
        reply = answer and wire.decode(answer)
        assert isinstance(reply, Reply)
        return result_of(reply)

    def receive(self, inbox: SimpleQueue[StateUpdate], timeout: float) -> StateUpdate | None:
        if inbox.empty():
            self._rig.run(MASTER_PERIOD)
        return None if inbox.empty() else inbox.get()

    def now(self) -> float:
        return self._rig.time

    def sleep(self, seconds: float) -> None:
        self._rig.run(seconds)

    def repeat(self, beat: Callable[[], None]) -> None:
        self._rig.every(HEARTBEAT, lambda: None if self._closed else beat())

    def close(self) -> None:
        self._closed = True
