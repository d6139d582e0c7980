"""Logging the peers that a server turns away before their key is even looked up."""

import logging
import socket
import struct
import threading

import zmq

from limbcast_shared.transport.drop_log import DropLog

log = logging.getLogger(__name__)

_EVENT = struct.Struct("=HI")  # A socket monitor's event: its kind, and a value.
_EVENTS = zmq.EVENT_ACCEPTED | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_DISCONNECTED
_UNKNOWN_PEER = "a peer that hung up at once"


def log_failed_handshakes(server: "zmq.Socket[bytes]", *, has_keys: bool) -> None:
    """Follow a listening socket's events in a thread, until its context is terminated."""
    endpoint = f"inproc://handshakes-{server.underlying}"
    server.monitor(endpoint, _EVENTS)
    events = server.context.socket(zmq.PAIR)
    events.rcvhwm = 0  # No limit: ZeroMQ would hold up all traffic while this queue is full.
    events.connect(endpoint)
    threading.Thread(target=_follow, args=(events, has_keys), daemon=True).start()


def _follow(events: "zmq.Socket[bytes]", has_keys: bool) -> None:
    refusals = DropLog(log)
    addresses: dict[int, str] = {}  # By file descriptor.
    cause = None
    try:
        while True:
            kind, value = _EVENT.unpack(events.recv_multipart()[0])
            if kind == zmq.EVENT_ACCEPTED:
                addresses[value] = _peer_address(value)
            elif kind == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
                cause = _cause_of(value, has_keys)
            else:  # A failure does not name its connection, but the disconnection after it does.
                address = addresses.pop(value, _UNKNOWN_PEER)
                if cause is not None:
                    refusals.refused(address, cause)
                cause = None
    except zmq.ContextTerminated:
        return
    finally:
        events.close(linger=0)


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
    try:
        with socket.fromfd(descriptor, socket.AF_INET, socket.SOCK_STREAM) as connection:
            match connection.getpeername():
                case (str(address), int()):
                    return address
    except OSError:
        pass
    return _UNKNOWN_PEER
