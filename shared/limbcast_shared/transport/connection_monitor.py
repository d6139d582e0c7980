"""Watches a client's or a slave's connection, and tells when a key keeps it from coming up.

The messaging library ZeroMQ retries a failed connection in silence, so a wrong key would look like
a missing master. While there is no connection, this module makes a diagnosis about once a second: a
trial handshake with the server (see `handshake_diagnosis.py`), whose outcome shows the cause.
"""

import math
import threading
from contextlib import suppress
from queue import SimpleQueue

import zmq

from limbcast_shared.transport.handshake_diagnosis import Handshake, explain, try_handshake
from limbcast_shared.transport.sockets import Network, Socket, is_writable

_DIAGNOSIS_DELAY = 0.25  # Seconds without a connection before the cause is looked for.
_RETRY_PERIOD = 1.0  # Seconds between two diagnoses.


class ConnectionMonitor:
    """Diagnoses a missing connection in a thread of its own, so that `check` never blocks.

    It also reconnects the sockets, which ZeroMQ does not do after some failed handshakes.
    """

    def __init__(self, network: Network, server: str, sockets: dict[Socket, str]) -> None:
        """Start the thread, which lasts until `close`.

        Args:
            network: The network that connected the sockets.
            server: The other side's name in error messages, such as "the master at ...".
            sockets: The endpoint of each socket. The first socket is the one that is watched. It
                must be a DEALER (ZeroMQ's request socket), which is writable only when connected.
        """
        self._network, self._server, self._sockets = network, server, sockets
        self._watched = next(iter(sockets))
        # When the next diagnosis is to start (s). It is infinite while the connection is up.
        self._diagnosis_due = math.inf
        self._diagnosing = False
        # Whether a diagnosis has reached a server since the connection was last up.
        self._server_was_found = False
        # The thread makes one diagnosis for each True, and ends at a False.
        self._diagnosis_requests: SimpleQueue[bool] = SimpleQueue()
        self._diagnosis_results: SimpleQueue[Handshake] = SimpleQueue()
        threading.Thread(target=self._diagnose, name="limbcast-handshake", daemon=True).start()

    def check(self, now: float) -> str | None:
        """Give the cause and the remedy if a new diagnosis blames a key, and otherwise None.

        Call it often, from the thread that owns the sockets. `now` is in monotonic seconds.
        """
        handshake = None
        if not self._diagnosis_results.empty():
            handshake, self._diagnosing = self._diagnosis_results.get(), False

        if is_writable(self._watched):
            if self._server_was_found:  # The other sockets may have given up meanwhile.
                self._reconnect()
            self._diagnosis_due, self._server_was_found = math.inf, False
            return None

        if handshake is not None:
            self._diagnosis_due = now + _RETRY_PERIOD
            if handshake is not Handshake.NO_SERVER:
                self._server_was_found = True
                self._reconnect()
            return explain(handshake, self._server, self._network.keys)

        if self._diagnosis_due == math.inf:
            self._diagnosis_due = now + _DIAGNOSIS_DELAY
        if not self._diagnosing and now >= self._diagnosis_due:
            self._diagnosing = True
            self._diagnosis_requests.put(True)
        return None

    def close(self) -> None:
        """Let the thread end."""
        self._diagnosis_requests.put(False)

    def _reconnect(self) -> None:
        """Give up the attempt of each socket that has no connection, and begin another."""
        for socket, endpoint in self._sockets.items():
            if not is_writable(socket):
                with suppress(zmq.ZMQError):  # ZeroMQ may have given it up already.
                    socket.disconnect(endpoint)
                socket.connect(endpoint)

    def _diagnose(self) -> None:
        while self._diagnosis_requests.get():
            self._diagnosis_results.put(
                try_handshake(self._sockets[self._watched], self._network.keys)
            )
