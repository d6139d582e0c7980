"""Finds an address on this machine for a robot that was given none."""

import random
import socket
from contextlib import ExitStack, suppress

from limbcast_shared.errors import Fault
from limbcast_shared.transport.address import PORTS_PER_ADDRESS, Address

PORT_RANGE = (20_000, 32_000)
"""These ports lie below those that the kernel hands to outgoing connections."""
MAX_TRIES = 200


def free_address() -> Address:
    """Give an address on loopback on whose ports nobody listens at this moment."""
    for _ in range(MAX_TRIES):
        first_port = random.SystemRandom().randrange(*PORT_RANGE, PORTS_PER_ADDRESS)
        with suppress(OSError), ExitStack() as probes:
            for port in range(first_port, first_port + PORTS_PER_ADDRESS):
                probes.enter_context(socket.create_server(("127.0.0.1", port)))
            return Address("127.0.0.1", first_port)
    raise Fault("found no free ports on loopback")
