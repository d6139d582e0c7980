"""The simulator's process: ports, a control socket and real time around a `Simulator`."""

import heapq
import logging
import select
import threading
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from itertools import count
from typing import Any

import zmq

from limbcast_shared.errors import BadInput, LimbcastError, Refused
from limbcast_shared.protocol import wire
from limbcast_shared.protocol.messages import Command, Reply
from limbcast_shared.transport.drop_log import DropLog
from limbcast_shared.transport.keys import Access, watch_only_reason
from limbcast_shared.transport.sockets import TOO_MANY_PARTS, Network, Socket, drain_requests, send
from limbcast_sim.fault_injection import Injector
from limbcast_sim.ports import Ports
from limbcast_sim.simulator import Simulator

log = logging.getLogger(__name__)

_RUN = "simulator"
_STEP = 0.006
_IDLE_STEP = 0.02


def serve(
    simulator: Simulator,
    network: Network,
    first_tcp_port: int | None,
    ready: Callable[[dict[str, Any]], None],
    stop: threading.Event,
) -> None:
    """Run until `stop` is set. `ready` is told each limb's port once slaves can open it."""
    if first_tcp_port is not None and not (network.address.is_loopback or network.insecure):
        raise BadInput(
            "socket:// ports take no keys: pass --insecure to offer them beyond loopback"
        )
    controls = network.bind(zmq.ROUTER, network.address.simulator)
    injector, drops = Injector(simulator), DropLog(log)
    with closing(Ports(len(simulator.lines), network.address.host, first_tcp_port)) as ports:
        ports.plug(but=set())
        names = {
            limb.name: ports.plugged[index].name
            for index, line in enumerate(simulator.lines)
            for limb in line
        }
        offer = {"physics": simulator.physics, "ports": names}
        ready(offer)

        def control(command: Command) -> dict[str, Any]:
            if command.name in ("ping", "ports"):
                return offer
            if command.name != "inject":
                return simulator.control(command.name, command.args)
            injector.inject(command.args)
            ports.plug(but=injector.unplugged)
            return {}

        started, order = time.monotonic(), count()
        replies: list[tuple[float, int, int, bytes]] = []
        while not stop.is_set():
            due = min(simulator.time + _IDLE_STEP, replies[0][0] if replies else float("inf"))
            waiting = {n: i for i, port in ports.plugged.items() for n in port.descriptors()}
            pause = max(started + due - time.monotonic(), 0)
            readable, _, _ = select.select(waiting, [], [], pause)
            now = time.monotonic() - started
            if now >= simulator.time + _STEP:
                simulator.advance_to(now)
                _obey(controls, control, now, drops)
            for index in {waiting[number] for number in readable} & ports.plugged.keys():
                port, device = ports.plugged[index], simulator.devices[index]
                device.baud = port.baud() or device.baud
                for arrival, data in device.feed(port.read(), now):
                    heapq.heappush(replies, (arrival, next(order), index, data))
            while replies and replies[0][0] <= now:
                _, _, index, data = heapq.heappop(replies)
                if index in ports.plugged:
                    ports.plugged[index].write(data)


def _obey(
    controls: Socket, control: Callable[[Command], dict[str, Any]], now: float, drops: DropLog
) -> None:
    """Answer a few of the waiting commands, and log the messages that are none."""
    drops.flush()
    for incoming in drain_requests(controls, 10, partial(drops.dropped, reason=TOO_MANY_PARTS)):
        try:
            command, version = wire.decode_with_version(incoming.data)
            if not isinstance(command, Command):
                raise BadInput(f"a simulator takes no {type(command).__name__}")
        except BadInput as error:
            drops.dropped(incoming.address, str(error))
            if isinstance(error, wire.WrongVersion):
                send(controls, incoming.peer, error.rejection())
            continue
        try:
            if incoming.access is not Access.CONTROL and not _only_reads(command):
                reason = watch_only_reason("control the simulator")
                drops.refused(incoming.address, reason)
                raise Refused(reason)
            reply = Reply(id=command.id, master_session=_RUN, time=now, result=control(command))
        except LimbcastError as error:
            reply = Reply.of_error(command, error, _RUN, now)
        send(controls, incoming.peer, wire.encode(reply, version=version))


def _only_reads(command: Command) -> bool:
    return command.name == "ping" or (command.name == "measure" and not command.args.get("reset"))
