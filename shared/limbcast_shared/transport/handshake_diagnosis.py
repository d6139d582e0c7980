"""Finds out why a server does not let us in, by going through one handshake step by step.

The messaging library ZeroMQ does not tell a client the cause. Its socket monitor reports a missing
key, an unwanted key and a wrong server key all as "failed, no detail" whenever the server hangs up
first, and an unlisted key often not at all. So this module speaks ZeroMQ's wire protocol over a
plain TCP socket. The step at which the handshake ends tells the causes apart:

1. Both sides send a greeting, which names their security mechanism: NULL without keys, or CURVE
   (public-key encryption) with keys. See ZeroMQ RFC 23.
2. The client sends the command HELLO. The server answers WELCOME only if HELLO was encrypted for
   the server's own key. See RFC 26.
3. The client sends INITIATE, with its public key. The server answers READY only if it admits it.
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
# Seconds to wait after connecting. The server can look up our IP address for its log only while the
# connection is open, and a failed handshake closes it.
_ADDRESS_LOOKUP_TIME = 0.05
# A greeting is a signature of 10 bytes, the major (3) and the minor version, the mechanism's name
# in 20 bytes, and zeros up to its full length.
_SIGNATURE_AND_MAJOR_VERSION = b"\xff" + bytes(8) + b"\x7f\x03"
_GREETING_BYTES = 64
_MECHANISM_FIELD = slice(12, 32)
_NULL, _CURVE = b"NULL", b"CURVE"
_LONG_SIZE_FLAG = 0x02  # In a command's first byte: its size takes eight bytes instead of one.
_MAX_COMMAND_BYTES = 4096  # The commands of a real handshake are far shorter.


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
    """Go through steps 2 and 3 of the handshake, after the greetings.

    To avoid doing the cryptography here, a real ZeroMQ client connects to a temporary local port.
    This function relays its commands to the server, and sees which of them gets no answer.
    """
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
        except (ConnectionError, TimeoutError):
            # Our servers answer an unlisted key with the status "temporary error", so that its
            # owner keeps trying until the key is listed. ZeroMQ then hangs up without a reply.
            return Handshake.KEY_UNLISTED
        # A command's name is preceded by its length, here 5.
        return Handshake.ACCEPTED if b"\x05READY" in verdict else Handshake.KEY_UNLISTED


def _exchange_greetings(peer: socket.socket, mechanism: bytes) -> bytes:
    """Send a greeting that names our `mechanism`, and give the one that the peer names.

    Our mechanism is sent only after the peer's whole greeting has come. A peer that saw a mismatch
    earlier might hang up before it had named its own.
    """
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
