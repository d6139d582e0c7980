"""Watches a client's or a slave's connection, and tells when a key keeps it from coming up.

ZeroMQ keeps dialling in silence, so a wrong key would otherwise look like a missing master.
"""

import math
import threading
from contextlib import suppress
from queue import SimpleQueue

import zmq

from limbcast_shared.transport.handshake import Handshake, explain, try_handshake
from limbcast_shared.transport.sockets import Network, Socket, is_writable

_DIAGNOSIS_DELAY = 0.25  # Seconds without a connection before the cause is looked for.
_RETRY_PERIOD = 1.0  # Seconds between two diagnoses.


class ConnectionMonitor:
    """Diagnoses a missing connection in a thread of its own, so that `check` never blocks.

    It also dials again, which ZeroMQ does not do after some failed handshakes.
    """

    def __init__(self, network: Network, server: str, sockets: dict[Socket, str]) -> None:
        """Start the thread, which lasts until `close`.

        Args:
            network: The network that connected the sockets.
            server: What messages call the other side, such as "the master at ...".
            sockets: The endpoint of each socket. The first socket is watched, and is a DEALER.
        """
        self._network, self._server, self._sockets = network, server, sockets
        self._watched = next(iter(sockets))
        self._diagnosis_due = math.inf  # It is infinite while the connection is up.
        self._diagnosing = False
        self._was_refused = False  # A server has been found since we last had a connection.
        # The thread makes one diagnosis for each True, and ends at a False.
        self._keep_going: SimpleQueue[bool] = SimpleQueue()
        self._handshakes: SimpleQueue[Handshake] = SimpleQueue()
        threading.Thread(target=self._diagnose, name="limbcast-handshake", daemon=True).start()

    def check(self, now: float) -> str | None:
        """Give the cause and the remedy each time that a key is found to prevent the connection.

        Call it often, from the thread that owns the sockets. `now` is in monotonic seconds.
        """
        handshake = None
        if not self._handshakes.empty():
            handshake, self._diagnosing = self._handshakes.get(), False

        if is_writable(self._watched):
            if self._was_refused:  # The other sockets may have given up meanwhile.
                self._redial()
            self._diagnosis_due, self._was_refused = math.inf, False
            return None

        if handshake is not None:
            self._diagnosis_due = now + _RETRY_PERIOD
            if handshake is not Handshake.NO_SERVER:
                self._was_refused = True
                self._redial()
            return explain(handshake, self._server, self._network.keys)

        if self._diagnosis_due == math.inf:
            self._diagnosis_due = now + _DIAGNOSIS_DELAY
        if not self._diagnosing and now >= self._diagnosis_due:
            self._diagnosing = True
            self._keep_going.put(True)
        return None

    def close(self) -> None:
        """Let the thread end."""
        self._keep_going.put(False)

    def _redial(self) -> None:
        """Give up the attempt of each socket that has no connection, and begin another."""
        for socket, endpoint in self._sockets.items():
            if not is_writable(socket):
                with suppress(zmq.ZMQError):  # ZeroMQ may have given it up already.
                    socket.disconnect(endpoint)
                socket.connect(endpoint)

    def _diagnose(self) -> None:
        while self._keep_going.get():
            self._handshakes.put(try_handshake(self._sockets[self._watched], self._network.keys))
