"""Finds out why a server does not let us in, by going through one handshake step by step.

ZeroMQ's socket monitor cannot tell a client. It reports a missing key, an unwanted key and a wrong
server key all as "failed, no detail" whenever the server hangs up first, and an unlisted key
often not at all. The step at which the handshake ends does tell them apart:

1. The greeting names the server's security mechanism, NULL or CURVE (ZeroMQ RFC 23).
2. A server answers HELLO with WELCOME only if we encrypted it for its key (RFC 26).
3. It answers INITIATE with READY only if it admits our key.
"""

import socket
import time
from contextlib import ExitStack
from enum import Enum, auto

import zmq

from limbcast_shared.errors import BadInput
from limbcast_shared.transport.address import Address
from limbcast_shared.transport.keys import KEY_VARIABLE, MASTER_KEY_NAME, Keys

_STEP_TIMEOUT = 1.0  # Seconds for the server to answer each step.
_ADDRESS_LOOKUP_TIME = 0.05  # Seconds in which the server can look up our address for its log.
_SIGNATURE_AND_MAJOR_VERSION = b"\xff" + bytes(8) + b"\x7f\x03"
_GREETING_BYTES = 64
_MECHANISM_FIELD = slice(12, 32)
_NULL, _CURVE = b"NULL", b"CURVE"
_LONG_SIZE_FLAG = 0x02
_MAX_COMMAND_BYTES = 4096


class Handshake(Enum):
    """How an attempt to connect ended."""

    ACCEPTED = auto()
    NO_SERVER = auto()
    """Nothing answers there, or what answers does not speak ZeroMQ."""
    KEY_MISSING = auto()
    """The server has keys, and we have none."""
    KEY_UNWANTED = auto()
    """We have keys, and the server has none."""
    WRONG_SERVER_KEY = auto()
    """Our copy of the master's public key is not that of this server."""
    KEY_UNLISTED = auto()
    """The server has no copy of our public key."""


_EXPLANATIONS = {
    Handshake.KEY_MISSING: "{server} requires a key, and none was given: "
    "pass --key or set {variable} (see `limbcast keygen`)",
    Handshake.KEY_UNWANTED: "{server} runs without keys, but a key was given: "
    "start it with --key, or leave out --key and unset {variable} here",
    Handshake.WRONG_SERVER_KEY: "{keys.folder}/{master}.pub is not the key of {server}: "
    "copy {master}.pub from its folder of keys, and start again",
    Handshake.KEY_UNLISTED: "{server} does not list this key: "
    "copy the key's .pub or .watch file into its folder of keys",
}


def explain(handshake: Handshake, server: str, keys: Keys | None) -> str | None:
    """Give the cause and the remedy if keys are the trouble, and otherwise None.

    Args:
        handshake: How the attempt ended.
        server: What to call the server, such as "the master at tcp://robot.local:7460".
        keys: The keys that were offered.
    """
    if handshake not in _EXPLANATIONS:
        return None
    return _EXPLANATIONS[handshake].format(
        server=server, keys=keys, variable=KEY_VARIABLE, master=MASTER_KEY_NAME
    )


def try_handshake(endpoint: str, keys: Keys | None) -> Handshake:
    """Shake hands with the server at a `tcp://` endpoint, and hang up.

    This blocks, for up to a second at each step. `keys` are the ones to offer, if we have any.
    """
    host, _, port = endpoint.removeprefix("tcp://").rpartition(":")
    our_mechanism = _NULL if keys is None else _CURVE
    try:
        with socket.socket() as server:
            server.settimeout(_STEP_TIMEOUT)
            server.connect((host, int(port)))
            time.sleep(_ADDRESS_LOOKUP_TIME)
            their_mechanism = _exchange_greetings(server, our_mechanism)
            if their_mechanism not in (_NULL, _CURVE):
                return Handshake.NO_SERVER
            if their_mechanism != our_mechanism:
                return Handshake.KEY_MISSING if keys is None else Handshake.KEY_UNWANTED
            return Handshake.ACCEPTED if keys is None else _try_curve(server, keys)
    except (OSError, UnicodeError, zmq.ZMQError, BadInput):
        return Handshake.NO_SERVER


def _try_curve(server: socket.socket, keys: Keys) -> Handshake:
    """Carry the commands of a local ZeroMQ client, which does the cryptography, to the server."""
    with ExitStack() as stack:
        listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        listener.settimeout(_STEP_TIMEOUT)
        dealer = stack.enter_context(stack.enter_context(zmq.Context()).socket(zmq.DEALER))
        dealer.linger = 0
        keys.apply_to_client(dealer)
        dealer.connect(Address(*listener.getsockname()).requests)
        client = stack.enter_context(listener.accept()[0])
        client.settimeout(_STEP_TIMEOUT)
        _exchange_greetings(client, _CURVE)

        server.sendall(_read_command(client))  # HELLO
        try:
            welcome = _read_command(server)
        except ConnectionError:
            return Handshake.WRONG_SERVER_KEY
        client.sendall(welcome)

        server.sendall(_read_command(client))  # INITIATE
        try:
            verdict = _read_command(server)
        except (ConnectionError, TimeoutError):  # A key that may try again is told nothing.
            return Handshake.KEY_UNLISTED
        return Handshake.ACCEPTED if b"\x05READY" in verdict else Handshake.KEY_UNLISTED


def _exchange_greetings(peer: socket.socket, mechanism: bytes) -> bytes:
    """Give the peer's mechanism. It learns ours last, or it might hang up before it has told."""
    peer.sendall(_SIGNATURE_AND_MAJOR_VERSION)
    theirs = _read_exactly(peer, _GREETING_BYTES)
    minor_version = b"\0"
    remaining_bytes = _GREETING_BYTES - len(_SIGNATURE_AND_MAJOR_VERSION)
    peer.sendall((minor_version + mechanism).ljust(remaining_bytes, b"\0"))
    return theirs[_MECHANISM_FIELD].rstrip(b"\0")


def _read_command(peer: socket.socket) -> bytes:
    """Read one whole command: its flags, its size and its body."""
    flags = _read_exactly(peer, 1)
    size_field = _read_exactly(peer, 8 if flags[0] & _LONG_SIZE_FLAG else 1)
    size = int.from_bytes(size_field, "big")
    if size > _MAX_COMMAND_BYTES:
        raise OSError("this is no ZeroMQ handshake")
    return flags + size_field + _read_exactly(peer, size)


def _read_exactly(peer: socket.socket, size: int) -> bytes:
    data = b""
    while len(data) < size:
        piece = peer.recv(size - len(data))
        if not piece:
            raise ConnectionResetError("the peer hung up")
        data += piece
    return data
