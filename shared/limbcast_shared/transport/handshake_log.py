"""Logs the peers whose handshake with a server fails before their key is even looked up.

That happens if only one side has keys, or if the peer has the wrong key for the master. The
messaging library ZeroMQ drops such a connection silently, but reports it to a socket monitor: an
in-process socket that receives an event for each change in a connection. A key that is merely not
listed is logged by `authenticator.py`.
"""

import logging
import socket
import struct
import threading
from contextlib import suppress

import zmq

from limbcast_shared.transport.drop_log import DropLog

log = logging.getLogger(__name__)

_EVENT = struct.Struct("=HI")  # A socket monitor's event: its kind, and a value.
_EVENTS = zmq.EVENT_ACCEPTED | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_DISCONNECTED
_UNKNOWN_PEER = "a peer that hung up at once"


def log_failed_handshakes(server: "zmq.Socket[bytes]", *, has_keys: bool) -> None:
    """Follow a listening socket's events in a thread, until its context is terminated.

    Args:
        server: The socket, before it is bound.
        has_keys: Whether it requires keys. The advice in the log depends on that.
    """
    endpoint = f"inproc://handshakes-{server.underlying}"
    server.monitor(endpoint, _EVENTS)
    events = server.context.socket(zmq.PAIR)
    # Set no limit (high-water mark) on the queue: ZeroMQ holds up all traffic while it is full.
    events.rcvhwm = 0
    events.linger = 0
    events.connect(endpoint)
    threading.Thread(target=_log_events, args=(events, has_keys), daemon=True).start()


def _log_events(events: "zmq.Socket[bytes]", has_keys: bool) -> None:
    refusals = DropLog(log)
    addresses: dict[int, str] = {}  # The IP address of each connection, by its file descriptor.
    cause = None  # Why the last handshake failed, until that has been logged.
    with events, suppress(zmq.ContextTerminated):
        while True:
            kind, value = _EVENT.unpack(events.recv_multipart()[0])
            # The value is a failure's error code, and otherwise the connection's file descriptor.
            if kind == zmq.EVENT_ACCEPTED:
                addresses[value] = _peer_address(value)
            elif kind == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
                cause = _cause_of(value, has_keys)
            else:
                # A disconnection. The event of a failure does not name its connection, so the
                # failure is logged with the address of the disconnection that follows it.
                address = addresses.pop(value, _UNKNOWN_PEER)
                if cause is not None:
                    refusals.refused(address, cause)
                cause = None


def _cause_of(protocol_error: int, has_keys: bool) -> str:
    if protocol_error == zmq.PROTOCOL_ERROR_ZMTP_MECHANISM_MISMATCH:
        if has_keys:
            return "it has no key: give it one with --key"
        return "it offers a key, but this process was started without --key"
    if protocol_error == zmq.PROTOCOL_ERROR_ZMTP_CRYPTOGRAPHIC:
        return "it expects another master key, or its own is damaged: copy master.pub to it"
    return f"its ZeroMQ handshake is malformed (error {protocol_error:#x})"


def _peer_address(descriptor: int) -> str:
    """Give the peer's IP address on a connection that ZeroMQ owns, and may have closed."""
    with suppress(OSError), socket.fromfd(descriptor, socket.AF_INET, socket.SOCK_STREAM) as copy:
        match copy.getpeername():
            case (str(address), int()):
                return address
    return _UNKNOWN_PEER
