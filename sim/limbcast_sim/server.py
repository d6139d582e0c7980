"""The simulator's process: it puts a `Simulator` behind real ports, and runs it in real time.

Slaves talk to its serial ports. Users send it commands, such as to inject a fault, on a socket of
the messaging library ZeroMQ. That socket's port number is two above the master's.
"""

import heapq
import logging
import math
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
from limbcast_sim.commands import run_command
from limbcast_sim.ports import EmulatorPorts
from limbcast_sim.simulator import Simulator

log = logging.getLogger(__name__)

SESSION = "simulator"
"""The `master_session` of the simulator's replies, which have the same fields as the master's."""
SHORTEST_STEP, LONGEST_STEP = 0.006, 0.02
"""The time (s) between two steps of the world while the lines are busy, and while they are idle."""
MAX_COMMANDS_PER_STEP = 10
"""Further commands wait for the next step, so that they cannot hold up the serial lines."""


def serve(
    simulator: Simulator,
    network: Network,
    first_tcp_port: int | None,
    on_ready: Callable[[dict[str, Any]], None],
    stop: threading.Event,
) -> None:
    """Run the simulator until `stop` is set.

    Args:
        simulator: What to run.
        network: Makes the sockets, and holds the master's address.
        first_tcp_port: Offer the lines as TCP ports from this one on, not as pseudo-terminals.
        on_ready: Is called once slaves can open the ports. Its argument has `physics` (whether
            MuJoCo is simulating) and `ports` (the name of each limb's port, by the limb's name).
            If the robot has sensors, `sensor_ports` gives theirs likewise.
        stop: Set it to ask for an orderly end.

    Raises:
        BadInput: TCP ports would be open to other machines, and the user has not allowed that.
    """
    if first_tcp_port is not None and not (network.address.is_loopback or network.insecure):
        raise BadInput(
            "socket:// ports take no keys: pass --insecure to offer them beyond loopback"
        )
    socket, drop_log = network.bind(zmq.ROUTER, network.address.simulator), DropLog(log)
    with closing(
        EmulatorPorts(simulator.line_count, network.address.host, first_tcp_port)
    ) as ports:
        ports.update(unplugged=set())
        port_names = {
            limb: simulator.port_for_slave(line, ports.plugged[line].name)
            for limb, line in simulator.line_of.items()
        }
        port_info: dict[str, Any] = {"physics": simulator.physics, "ports": port_names}
        if sensor_lines := simulator.sensor_lines.line_of:
            port_info["sensor_ports"] = {
                sensor: ports.plugged[line].name for sensor, line in sensor_lines.items()
            }
        on_ready(port_info)

        def execute(command: Command) -> dict[str, Any]:
            if command.name in ("ping", "ports"):
                return port_info
            result = run_command(simulator, command.name, **command.args)
            ports.update(simulator.unplugged)
            return result

        start_time, sequence = time.monotonic(), count()
        # A heap of the replies that are still on the wire: (arrival time, sequence, line, data).
        # The sequence number keeps replies with the same arrival time in order.
        replies: list[tuple[float, int, int, bytes]] = []
        while not stop.is_set():
            wake_time = min(simulator.time + LONGEST_STEP, replies[0][0] if replies else math.inf)
            readable = _wait_for_requests(ports, start_time + wake_time - time.monotonic())
            now = time.monotonic() - start_time
            if now >= simulator.time + SHORTEST_STEP:
                simulator.advance_to(now)
                _answer_commands(socket, execute, now, drop_log)
                readable.update(sensor_lines.values())  # A sensor may send without being asked.
            for line in readable & ports.plugged.keys():
                port, device = ports.plugged[line], simulator.device_on(line)
                device.baud = port.baud() or device.baud
                for arrival, data in device.feed(port.read(), now):
                    heapq.heappush(replies, (arrival, next(sequence), line, data))
            while replies and replies[0][0] <= now:
                _, _, line, data = heapq.heappop(replies)
                if line in ports.plugged:
                    ports.plugged[line].write(data)


def _wait_for_requests(ports: EmulatorPorts, timeout: float) -> set[int]:
    """Sleep for up to `timeout` seconds, and give the lines on which a slave has written."""
    line_of = {fd: line for line, port in ports.plugged.items() for fd in port.descriptors()}
    readable, _, _ = select.select(line_of, [], [], max(timeout, 0))
    return {line_of[fd] for fd in readable}


def _answer_commands(
    socket: Socket, execute: Callable[[Command], dict[str, Any]], now: float, drop_log: DropLog
) -> None:
    """Answer a few of the waiting commands, and log the messages that are no commands."""
    drop_log.flush()
    on_too_many_parts = partial(drop_log.dropped, reason=TOO_MANY_PARTS)
    for incoming in drain_requests(socket, MAX_COMMANDS_PER_STEP, on_too_many_parts):
        try:
            command, version = wire.decode_with_version(incoming.data)
            if not isinstance(command, Command):
                raise BadInput(f"a simulator takes no {type(command).__name__}")
        except BadInput as error:
            drop_log.dropped(incoming.address, str(error))
            if isinstance(error, wire.WrongVersion):
                send(socket, incoming.peer, error.rejection())
            continue
        try:
            if incoming.access is not Access.CONTROL and not _only_reads(command):
                reason = watch_only_reason("control the simulator")
                drop_log.refused(incoming.address, reason)
                raise Refused(reason)
            reply = Reply(id=command.id, master_session=SESSION, time=now, result=execute(command))
        except LimbcastError as error:
            reply = Reply.of_error(command, error, SESSION, now)
        send(socket, incoming.peer, wire.encode(reply, version=version))


def _only_reads(command: Command) -> bool:
    """Tell whether a command changes nothing, so that a watch-only key may send it."""
    return command.name == "ping" or (command.name == "measure" and not command.args.get("reset"))
