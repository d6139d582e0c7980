"""Makes ZeroMQ sockets with the options that every process needs, and sends and reads on them.

ZeroMQ is a messaging library. Its sockets carry whole messages, each of one or more parts, and
reconnect by themselves. limbcast uses two pairs of its socket types:

- Clients and slaves send requests from a DEALER to a server's ROUTER. The ROUTER puts a routing id
  before each message as an extra part, and a reply with that id goes back to the same peer.
- The master publishes frame messages on a PUB socket, and each slave reads them from a SUB.

No function here waits for a peer, so a slow or flooding one cannot hold up a control loop.
"""

import copy
import math
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Self, cast

import zmq

from limbcast_shared.errors import BadInput, Fault
from limbcast_shared.protocol.wire import MAX_BYTES
from limbcast_shared.transport.address import Address
from limbcast_shared.transport.authenticator import Authenticator
from limbcast_shared.transport.handshake_log import log_failed_handshakes
from limbcast_shared.transport.keys import KEY_VARIABLE, MASTER_KEY_NAME, Access, Keys

Socket = zmq.Socket[bytes]
_MAX_QUEUED_MESSAGES = 500  # This many are kept for one slow peer, and further ones are dropped.
_KEEPALIVE_SECONDS = 3  # A server's TCP probes a silent connection after this long, and this often.
# These are in milliseconds, as ZeroMQ takes them.
_RECONNECT_INTERVAL = 50
_CONNECT_TIMEOUT = 2000
_HANDSHAKE_TIMEOUT = 3000
_HEARTBEAT_INTERVAL = 1000
_HEARTBEAT_TIMEOUT = 3000  # The connecting side hangs up after this much silence.
_HEARTBEAT_TTL = 4000  # Its heartbeats ask the server to hang up after this much silence.
# For speed, ZeroMQ's flags are kept as plain integers, and parts are sent and read one by one. The
# enums and multipart helpers of its Python binding take longer than sending a small message does.
_NOBLOCK, _SNDMORE, _RCVMORE = int(zmq.NOBLOCK), int(zmq.SNDMORE), int(zmq.RCVMORE)
_EVENTS, _POLLOUT = int(zmq.EVENTS), int(zmq.POLLOUT)

MAX_PARTS = 4
"""The most ZeroMQ parts that a peer may send as one message. Only the last one is read."""
TOO_MANY_PARTS = f"it has more than {MAX_PARTS} ZeroMQ parts"
_DISCARD_SECONDS = 0.002  # The time that one `drain` may spend discarding surplus parts.
UNKNOWN_ADDRESS = "an unknown address"


@dataclass(frozen=True, slots=True)
class Incoming:
    """One message that a server received, and who sent it."""

    peer: bytes
    """The connection's routing id, to which a reply is sent."""
    data: bytes
    address: str = UNKNOWN_ADDRESS
    """The sender's IP address."""
    access: Access = Access.CONTROL
    """What the sender's key allows. Without keys, every sender may control the robot."""


class Network(AbstractContextManager["Network"]):
    """Makes one process's sockets, and closes them all at the end of a `with`.

    With a key in `LIMBCAST_KEY`, every one of them is authenticated and encrypted.

    Attributes:
        address: The master's address.
        insecure: Whether it may listen beyond loopback without keys.
        keys: This machine's keys, or None if it has none.
    """

    def __init__(self, address: Address, *, insecure: bool = False) -> None:
        """Load this machine's keys, if it has any.

        Args:
            address: The master's address, to listen on or to connect to.
            insecure: Allow listening beyond loopback without keys.
        """
        self.address = address
        self.insecure = insecure
        self.keys = Keys.from_environment()
        self._open()

    def _open(self) -> None:
        self._context: zmq.Context[Socket] = zmq.Context()
        self._sockets: list[Socket] = []
        self._authenticator: Authenticator | None = None

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close every socket. Messages that have not been sent yet are dropped."""
        for socket in self._sockets:
            socket.close()
        self._context.term()

    def duplicate(self) -> Self:
        """Make a network with the same address and keys, which is closed separately."""
        network = copy.copy(self)
        network._open()
        return network

    def bind(self, kind: int, endpoint: str) -> Socket:
        """Make a listening socket of a ZeroMQ type, such as `zmq.ROUTER`.

        Raises:
            BadInput: It would listen beyond loopback with neither keys nor `insecure`, or our key
                is not the master's.
            Fault: The endpoint is in use, or is none of this machine's.
        """
        if not (self.address.is_loopback or self.keys or self.insecure):
            raise BadInput(
                f"anyone who reaches {self.address} could drive the robot: "
                "pass --key (see `limbcast keygen`), or --insecure if you trust that network"
            )
        socket = self._socket(kind)
        if self.keys:
            if self.keys.public != self.keys.master_key():
                raise BadInput(
                    f"peers expect the key in {self.keys.folder / MASTER_KEY_NAME}.pub here: pass "
                    f"--key with its {MASTER_KEY_NAME}.secret, "
                    f"or unset {KEY_VARIABLE} to go without keys"
                )
            self._authenticator = self._authenticator or Authenticator(self._context, self.keys)
            socket.curve_secretkey, socket.curve_server = self.keys.secret, True
        # A server sends no ZeroMQ heartbeats: libzmq 4.3.5 aborts the process if one falls due for
        # a peer that has filled its queue and then vanished. TCP finds dead peers instead.
        socket.tcp_keepalive = 1
        socket.tcp_keepalive_idle = socket.tcp_keepalive_intvl = _KEEPALIVE_SECONDS
        log_failed_handshakes(socket, has_keys=self.keys is not None)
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
        """Make a socket of a ZeroMQ type, such as `zmq.DEALER`, that keeps trying to connect."""
        socket = self._socket(kind)
        socket.immediate = True  # Queue nothing for a peer that is not there.
        # A pulled cable closes no connection. Heartbeats make both sides drop it, and reconnect.
        socket.heartbeat_ivl = _HEARTBEAT_INTERVAL
        socket.heartbeat_timeout = _HEARTBEAT_TIMEOUT
        socket.heartbeat_ttl = _HEARTBEAT_TTL
        if self.keys:
            self.keys.apply_to_client(socket)
        socket.connect(endpoint)
        return socket

    def _socket(self, kind: int) -> Socket:
        socket = self._context.socket(kind)
        self._sockets.append(socket)
        socket.linger = 0  # Closing does not wait for unsent messages.
        socket.maxmsgsize = MAX_BYTES
        socket.sndhwm = socket.rcvhwm = _MAX_QUEUED_MESSAGES  # The queues' "high-water marks".
        socket.reconnect_ivl = _RECONNECT_INTERVAL
        socket.connect_timeout = _CONNECT_TIMEOUT
        socket.handshake_ivl = _HANDSHAKE_TIMEOUT
        return socket


def send(socket: Socket, *parts: bytes) -> None:
    """Send the parts of one message, or drop it if there is no connection or its queue is full.

    Dropping is safe, because whatever matters is repeated until it is answered.
    """
    try:
        for part in parts[:-1]:
            socket.send(part, _NOBLOCK | _SNDMORE)
        socket.send(parts[-1], _NOBLOCK)
    except zmq.Again:
        return


def is_writable(socket: Socket) -> bool:
    """Tell whether a DEALER has a connection, with room for another message."""
    return bool(cast(int, socket.get(_EVENTS)) & _POLLOUT)


def drain(
    socket: Socket, max_messages: int, on_too_many_parts: Callable[[str], None] | None = None
) -> Iterator[list[bytes]]:
    """Yield the parts of each waiting message, up to a limit, so that no flood holds up a loop.

    Args:
        socket: The socket to read, without blocking.
        max_messages: How many messages to read at most.
        on_too_many_parts: Called with the sender's IP address for each message that is dropped
            because it has more than `MAX_PARTS` parts.
    """
    for parts in _receive(socket, max_messages, MAX_PARTS, on_too_many_parts):
        yield [part.bytes for part in parts]


def drain_requests(
    router: Socket, max_messages: int, on_too_many_parts: Callable[[str], None]
) -> Iterator[Incoming]:
    """Like `drain`, for a server's ROUTER: each message comes with its sender's rights."""
    has_keys = router.mechanism == zmq.CURVE
    for routing_id, *_, payload in _receive(router, max_messages, 1 + MAX_PARTS, on_too_many_parts):
        # The `Authenticator` has stored the key's access as the connection's "User-Id".
        may_control = not has_keys or _metadata(payload, "User-Id") == Access.CONTROL.name
        access = Access.CONTROL if may_control else Access.WATCH
        yield Incoming(routing_id.bytes, payload.bytes, _address_of(payload), access)


def _receive(
    socket: Socket,
    max_messages: int,
    max_parts: int,
    on_too_many_parts: Callable[[str], None] | None,
) -> Iterator[list[zmq.Frame]]:
    """Yield the parts of each waiting message, and discard any that has over `max_parts` parts.

    ZeroMQ limits the size of a part but not their number, and each part must be read to get past
    it. So discarding stops after `_DISCARD_SECONDS`, and the next call goes on with it.
    """
    discard_until = math.inf
    for _ in range(max_messages):
        if not socket.get(_RCVMORE):  # Otherwise an earlier call left a message half discarded.
            try:
                parts = [socket.recv(_NOBLOCK, copy=False)]
            except zmq.Again:
                return
            while parts[-1].more and len(parts) < max_parts:
                parts.append(socket.recv(_NOBLOCK, copy=False))
            if not parts[-1].more:
                yield parts
                continue
            if on_too_many_parts is not None:
                on_too_many_parts(_address_of(parts[-1]))
        discard_until = min(discard_until, time.monotonic() + _DISCARD_SECONDS)
        _discard_rest(socket, discard_until)
        if time.monotonic() >= discard_until:
            return


def _discard_rest(socket: Socket, until: float) -> None:
    """Read and forget parts, to the end of the message or until the monotonic time `until`."""
    while socket.recv(_NOBLOCK, copy=False).more:
        if time.monotonic() >= until:
            return


def _address_of(part: zmq.Frame) -> str:
    return _metadata(part, "Peer-Address") or UNKNOWN_ADDRESS


def _metadata(part: zmq.Frame, name: str) -> str | None:
    """Give a property of the connection over which a part came, if it has that property."""
    try:
        return str(part.get(name))
    except (zmq.ZMQError, UnicodeError):
        return None
