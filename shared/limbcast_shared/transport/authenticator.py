"""Admits to a server only those peers whose public key is in its folder of keys.

ZeroMQ checks that a peer owns the key that it shows, but leaves it to us whether that key is
welcome. It asks about each new connection over an internal socket (the ZAP protocol, RFC 27).
"""

import logging
import threading
from contextlib import suppress

import zmq
from zmq.utils import z85

from limbcast_shared.transport.drop_log import DropLog
from limbcast_shared.transport.keys import Access, Keys

log = logging.getLogger(__name__)

# These are ZAP's status codes.
_ADMIT = b"200"
# After the usual refusal, "400", a peer never dials again. After this one it does, and its key may
# be on the list by then.
_NOT_NOW = b"300"


class Authenticator:
    """Answers ZeroMQ's questions in a thread, until its context is terminated."""

    def __init__(self, context: "zmq.Context[zmq.Socket[bytes]]", keys: Keys) -> None:
        # It is bound before any listening socket exists. Otherwise ZeroMQ would admit every key.
        self._socket = context.socket(zmq.REP)
        self._socket.linger = 0
        self._socket.bind("inproc://zeromq.zap.01")
        self._keys = keys
        self._refusals = DropLog(log)
        threading.Thread(target=self._answer, daemon=True).start()

    def _answer(self) -> None:
        with self._socket, suppress(zmq.ContextTerminated):
            while True:
                parts = self._socket.recv_multipart()
                version, request, _domain, peer, _routing_id, mechanism, *credentials = parts
                access = self._access_of(peer, credentials[0]) if mechanism == b"CURVE" else None
                verdict = _NOT_NOW if access is None else _ADMIT
                # ZeroMQ attaches the user id to every message of this connection.
                user_id = b"" if access is None else access.name.encode()
                self._socket.send_multipart([version, request, verdict, b"", user_id, b""])

    def _access_of(self, peer: bytes, public: bytes) -> Access | None:
        """Tell what the holder of a key may do, or log why it is refused. `peer` is its address."""
        try:
            if (access := self._keys.access_of(z85.encode(public))) is not None:
                return access
            cause = f"its key is not in {self._keys.folder}: copy its .pub or .watch file there"
        except Exception as error:  # If this thread ended, ZeroMQ would admit every key.
            cause = f"cannot read {self._keys.folder}: {error}"
        self._refusals.refused(peer.decode(errors="replace"), cause)
        return None
