"""The network address of a robot's master, such as `tcp://robot.local:7460`.

A robot needs three consecutive TCP ports: for requests, for frame messages, and for the simulator's
controls. Users type only the first. An endpoint is the `tcp://host:port` of one of the three, as
the messaging library ZeroMQ takes it.
"""

import ipaddress
import random
import re
import socket
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Self

from limbcast_shared.errors import BadInput, Fault

_DEFAULT_PORT = 7460
DEFAULT_ADDRESS = f"tcp://127.0.0.1:{_DEFAULT_PORT}"
"""Where a master listens unless it is told otherwise. No other machine reaches it there."""
_URL = re.compile(r"(?:tcp://)?([A-Za-z0-9][\w.-]*|\*)(?::(\d{1,5}))?/?", re.ASCII)
PORTS_PER_ADDRESS = 3
"""How many ports an address takes: requests, frames, and the simulator's controls."""
# Free ports are sought below the ephemeral range, from which the kernel gives ports to outgoing
# connections. Otherwise such a connection could take a port before the master listens on it.
_FREE_PORT_RANGE = (20_000, 32_000)


@dataclass(frozen=True)
class Address:
    """A master's host, and the first of its three TCP ports."""

    host: str
    port: int

    @classmethod
    def parse(cls, url: str) -> Self:
        """Read `tcp://host:port`, of which the scheme and the port may be left out.

        Raises:
            BadInput: It is no such address.
        """
        match = _URL.fullmatch(url.strip())
        port = int(match[2] or _DEFAULT_PORT) if match else 0
        if match is None or not 0 < port <= 65536 - PORTS_PER_ADDRESS:
            raise BadInput(f"{url!r} is no address: write it like {DEFAULT_ADDRESS}")
        host = {"localhost": "127.0.0.1", "*": "0.0.0.0"}.get(match[1].lower(), match[1])
        return cls(host, port)

    def __str__(self) -> str:
        return self.requests

    @property
    def requests(self) -> str:
        """The endpoint for commands, hellos, pings and telemetry."""
        return f"tcp://{self.host}:{self.port}"

    @property
    def frames(self) -> str:
        """The endpoint on which the master publishes its frame messages."""
        return f"tcp://{self.host}:{self.port + 1}"

    @property
    def simulator(self) -> str:
        """The endpoint for the simulator's controls."""
        return f"tcp://{self.host}:{self.port + 2}"

    @property
    def is_loopback(self) -> bool:
        """Whether the host is a loopback IP address, which only this machine reaches.

        A host name could resolve to any address, so it never counts as loopback.
        """
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return False


def free_address() -> Address:
    """Give a random loopback address whose three ports are all free at this moment.

    Raises:
        Fault: 200 tries found no free ports.
    """
    for _ in range(200):
        first_port = random.SystemRandom().randrange(*_FREE_PORT_RANGE, PORTS_PER_ADDRESS)
        with suppress(OSError), ExitStack() as probes:
            for port in range(first_port, first_port + PORTS_PER_ADDRESS):
                probes.enter_context(socket.create_server(("127.0.0.1", port)))
            return Address("127.0.0.1", first_port)
    raise Fault("found no free ports on loopback")
