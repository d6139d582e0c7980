"""Admitting only peers whose public key is on the list (ZeroMQ's ZAP protocol, RFC 27)."""

import logging
import threading

import zmq
from zmq.utils import z85

from limbcast_shared.keys import Keys

log = logging.getLogger(__name__)


class Doorkeeper:
    """Answers ZeroMQ's questions in a thread, until its context is terminated."""

    def __init__(self, context: "zmq.Context[zmq.Socket[bytes]]", keys: Keys) -> None:
        # Bound before any listening socket exists: without a handler, ZeroMQ admits every key.
        self._socket = context.socket(zmq.REP)
        self._socket.bind("inproc://zeromq.zap.01")
        self._keys = keys
        threading.Thread(target=self._answer, daemon=True).start()

    def _answer(self) -> None:
        last_refused = b""
        try:
            while True:
                version, request, _, peer, _, mechanism, *credentials = (
                    self._socket.recv_multipart()
                )
                allowed = mechanism == b"CURVE" and self._keys.allows(z85.encode(credentials[0]))
                if not allowed and peer != last_refused:
                    last_refused = peer
                    log.warning(
                        "refused %s: its key is not in %s", peer.decode(), self._keys.folder
                    )
                verdict = b"200" if allowed else b"400"
                self._socket.send_multipart([version, request, verdict, b"", b"", b""])
        except zmq.ContextTerminated:
            return
        finally:
            self._socket.close(linger=0)
