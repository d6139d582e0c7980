"""ZeroMQ sockets with the options that every process needs."""

from collections.abc import Iterator
from types import TracebackType
from typing import Self

import zmq

from limbcast_shared.address import Address
from limbcast_shared.doorkeeper import Doorkeeper
from limbcast_shared.errors import BadInput, Fault
from limbcast_shared.keys import MASTER, VARIABLE, Keys
from limbcast_shared.wire import MAX_BYTES

Socket = zmq.Socket[bytes]
_QUEUE = 500  # Messages kept for one slow peer; beyond it they are dropped.
# Plain numbers, as enums and pyzmq's multipart helpers cost more than a small message does.
_NOBLOCK, _SNDMORE, _RCVMORE = int(zmq.NOBLOCK), int(zmq.SNDMORE), int(zmq.RCVMORE)


class Network:
    """Makes one process's sockets, and closes them all at the end of a `with`.

    With a key in `LIMBCAST_KEY`, every one of them is authenticated and encrypted.
    """

    def __init__(self, address: Address, *, insecure: bool = False) -> None:
        self.address = address
        self.insecure = insecure
        self._keys = Keys.from_environment()
        self._context: zmq.Context[Socket] = zmq.Context()
        self._sockets: list[Socket] = []
        self._doorkeeper: Doorkeeper | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self.close()

    def close(self) -> None:
        for socket in self._sockets:
            socket.close()
        self._context.term()

    def bind(self, kind: int, endpoint: str) -> Socket:
        if not (self.address.is_loopback or self._keys or self.insecure):
            raise BadInput(
                f"anyone who reaches {self.address} could drive the robot: "
                "pass --key (see `limbcast keygen`), or --insecure if you trust that network"
            )
        socket = self._socket(kind)
        if self._keys:
            if self._keys.public != self._keys.master():
                raise BadInput(
                    f"peers expect the key in {self._keys.folder / MASTER}.pub here: pass "
                    f"--key with its {MASTER}.secret, or unset {VARIABLE} to go without keys"
                )
            self._doorkeeper = self._doorkeeper or Doorkeeper(self._context, self._keys)
            socket.curve_secretkey, socket.curve_server = self._keys.secret, True
        try:
            socket.bind(endpoint)
        except zmq.ZMQError as error:
            remedy = "is limbcast running there already? Stop it, or choose another port"
            if error.errno != zmq.EADDRINUSE:
                remedy = "give an IP address of this machine, or 0.0.0.0 for all of them"
            raise Fault(
                f"cannot listen on {endpoint} ({zmq.strerror(error.errno or 0)}): {remedy}"
            ) from None
        return socket

    def connect(self, kind: int, endpoint: str) -> Socket:
        socket = self._socket(kind)
        socket.immediate = True  # Queue nothing for a peer that is not there.
        if self._keys:
            socket.curve_publickey, socket.curve_secretkey = self._keys.public, self._keys.secret
            socket.curve_serverkey = self._keys.master()
        socket.connect(endpoint)
        return socket

    def _socket(self, kind: int) -> Socket:
        socket = self._context.socket(kind)
        self._sockets.append(socket)
        socket.linger = 0
        socket.maxmsgsize = MAX_BYTES
        socket.sndhwm = socket.rcvhwm = _QUEUE
        socket.reconnect_ivl = 50
        # A pulled cable closes no connection; these make ZeroMQ dial again.
        socket.heartbeat_ivl = 1000
        socket.heartbeat_timeout = 3000
        socket.connect_timeout = 2000
        socket.handshake_ivl = 3000
        return socket


def send(socket: Socket, *parts: bytes) -> None:
    """Send without ever blocking. Whatever matters is repeated until it is answered."""
    try:
        for part in parts[:-1]:
            socket.send(part, _NOBLOCK | _SNDMORE)
        socket.send(parts[-1], _NOBLOCK)
    except zmq.Again:
        return


def drain(socket: Socket, most: int) -> Iterator[list[bytes]]:
    """The waiting messages, but no more than `most`, so that a flood cannot hold up a loop."""
    for _ in range(most):
        try:
            parts = [socket.recv(_NOBLOCK)]
        except zmq.Again:
            return
        while socket.get(_RCVMORE):
            parts.append(socket.recv())
        yield parts
