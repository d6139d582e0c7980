"""The simulator's process: ports, a control socket and real time around a `Simulator`."""

import heapq
import select
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from itertools import count
from typing import Any

import zmq

from limbcast_shared import wire
from limbcast_shared.errors import BadInput, LimbcastError
from limbcast_shared.messages import Command, Reply
from limbcast_shared.sockets import Network, Socket, drain, send
from limbcast_sim.ports import Port, SocketPort, TerminalPort
from limbcast_sim.simulator import Simulator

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
    with ExitStack() as stack:
        ports: list[Port] = []
        for index in range(len(simulator.lines)):
            port: Port = (
                TerminalPort()
                if first_tcp_port is None
                else SocketPort(network.address.host, first_tcp_port + index)
            )
            ports.append(stack.enter_context(closing(port)))
        wiring = zip(simulator.lines, ports, strict=True)
        offer = {
            "physics": simulator.physics,
            "ports": {limb.name: port.name for line, port in wiring for limb in line},
        }
        ready(offer)

        started, order = time.monotonic(), count()
        replies: list[tuple[float, int, Port, bytes]] = []
        while not stop.is_set():
            due = min(simulator.time + _IDLE_STEP, replies[0][0] if replies else float("inf"))
            waiting = {number: i for i, port in enumerate(ports) for number in port.descriptors()}
            readable, _, _ = select.select(
                waiting, [], [], max(started + due - time.monotonic(), 0)
            )
            now = time.monotonic() - started
            if now >= simulator.time + _STEP:
                simulator.advance_to(now)
                _obey(controls, simulator, offer)
            for index in {waiting[number] for number in readable}:
                for arrival, data in simulator.devices[index].feed(ports[index].read(), now):
                    heapq.heappush(replies, (arrival, next(order), ports[index], data))
            while replies and replies[0][0] <= now:
                _, _, port, data = heapq.heappop(replies)
                port.write(data)


def _obey(controls: Socket, simulator: Simulator, offer: dict[str, Any]) -> None:
    for peer, *parts in drain(controls, 10):
        try:
            command = wire.decode(parts[-1])
        except BadInput:
            continue
        if isinstance(command, Command):
            reply = Reply(id=command.id, run="simulator", time=simulator.time)
            try:
                asks_ports = command.name in ("ping", "ports")
                result = offer if asks_ports else simulator.control(command.name, command.args)
                reply = reply.model_copy(update={"result": result})
            except LimbcastError as error:
                reply = reply.model_copy(update={"error": error.kind, "reason": str(error)[:2000]})
            send(controls, peer, wire.encode(reply))
