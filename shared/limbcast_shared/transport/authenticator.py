"""Admits to a server only those peers whose public key is in its folder of keys.

CURVE, the security mechanism of the messaging library ZeroMQ, checks that a peer owns the key that
it shows. Whether that key is welcome is left to the application. ZeroMQ asks about each new
connection over an in-process socket with a fixed name, in the ZeroMQ Authentication Protocol (ZAP,
ZeroMQ RFC 27). This module answers those requests.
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
# "Temporary error". After the usual refusal, "400", a peer never reconnects. After "300" it does,
# and its key may have been copied into the folder by then.
_REFUSE_FOR_NOW = b"300"


class Authenticator:
    """Answers ZAP requests in a thread, until the ZeroMQ context is terminated."""

    def __init__(self, context: "zmq.Context[zmq.Socket[bytes]]", keys: Keys) -> None:
        # This socket must be bound before the server listens. While nothing answers ZAP requests,
        # ZeroMQ admits every key.
        self._socket = context.socket(zmq.REP)
        self._socket.linger = 0
        self._socket.bind("inproc://zeromq.zap.01")
        self._keys = keys
        self._refusals = DropLog(log)
        threading.Thread(target=self._answer_requests, daemon=True).start()

    def _answer_requests(self) -> None:
        with self._socket, suppress(zmq.ContextTerminated):
            while True:
                parts = self._socket.recv_multipart()
                version, request_id, _domain, peer, _routing_id, mechanism, *credentials = parts
                access = self._access_of(peer, credentials[0]) if mechanism == b"CURVE" else None
                verdict = _REFUSE_FOR_NOW if access is None else _ADMIT
                # ZeroMQ attaches the user id to every message of this connection. That is how
                # `sockets.drain_requests` learns what the sender may do.
                user_id = b"" if access is None else access.name.encode()
                # The empty parts are the status text and the metadata.
                self._socket.send_multipart([version, request_id, verdict, b"", user_id, b""])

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
