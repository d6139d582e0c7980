"""The simulator's process: ports, a control socket and real time around a `Simulator`."""

import heapq
import select
import threading
import time
from collections.abc import Callable
from contextlib import closing
from itertools import count
from typing import Any

import zmq

from limbcast_shared import wire
from limbcast_shared.errors import BadInput, LimbcastError
from limbcast_shared.messages import Command, Reply
from limbcast_shared.sockets import Network, Socket, drain, send
from limbcast_sim.dynamixel import DynamixelBus
from limbcast_sim.injection import Injector
from limbcast_sim.ports import Ports
from limbcast_sim.simulator import Simulator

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
    injector = Injector(simulator)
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
                _obey(controls, control, now)
            for index in {waiting[number] for number in readable} & ports.plugged.keys():
                port, device = ports.plugged[index], simulator.devices[index]
                if isinstance(device, DynamixelBus):
                    device.baud = port.baud() or device.baud
                for arrival, data in device.feed(port.read(), now):
                    heapq.heappush(replies, (arrival, next(order), index, data))
            while replies and replies[0][0] <= now:
                _, _, index, data = heapq.heappop(replies)
                if index in ports.plugged:
                    ports.plugged[index].write(data)


def _obey(controls: Socket, control: Callable[[Command], dict[str, Any]], now: float) -> None:
    for peer, *parts in drain(controls, 10):
        try:
            command = wire.decode(parts[-1])
        except BadInput:
            continue
        if isinstance(command, Command):
            try:
                reply = Reply(id=command.id, run=_RUN, time=now, result=control(command))
            except LimbcastError as error:
                reason = str(error)[:2000]
                reply = Reply(id=command.id, run=_RUN, time=now, error=error.kind, reason=reason)
            send(controls, peer, wire.encode(reply))
