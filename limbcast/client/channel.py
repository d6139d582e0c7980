"""A client's connection to a master or a simulator: it sends commands and gives their results.

`Channel` is the interface. `SocketChannel` implements it with the messaging library ZeroMQ, and
`launcher/virtual_rig.py` implements it without sockets, on a virtual clock.
"""

import secrets
import threading
import time
from collections.abc import Callable
from contextlib import closing
from itertools import count
from queue import Empty, SimpleQueue
from typing import Any, Protocol

from limbcast.client.dispatcher import ConnectionClosed, Dispatcher
from limbcast_shared.errors import error_of
from limbcast_shared.protocol.command_kinds import STOP_COMMANDS
from limbcast_shared.protocol.messages import Command, Reply, StateUpdate
from limbcast_shared.transport.sockets import Network

Result = dict[str, Any]
"""What a command returns, as plain data."""

HEARTBEAT = 0.1
"""Seconds between two signs of life from a client that owns a motion."""
_TIMEOUT = 3.0  # Seconds for a reply.
# The commands that are still sent if another thread closes the channel while they wait: a stop, and
# `job`, which asks whether the stop is complete.
_SENT_DESPITE_CLOSE = STOP_COMMANDS | {"job"}


class Channel(Protocol):
    """Requests, and the clock that they happen on: the real one, or that of a virtual rig.

    Attributes:
        inboxes: A queue for each subscription of this client, by its name. The channel puts the
            states that the master pushes there.
    """

    inboxes: dict[str, SimpleQueue[StateUpdate]]

    def request(self, name: str, /, **args: Any) -> Result:
        """Send a command, and give its result or raise its error."""

    def receive(self, inbox: SimpleQueue[StateUpdate], timeout: float) -> StateUpdate | None:
        """Take the next update from an inbox, or give None if none comes within `timeout` (s)."""

    def now(self) -> float:
        """Give the time in seconds."""

    def sleep(self, seconds: float) -> None:
        """Let time pass."""

    def repeat(self, beat: Callable[[], None]) -> None:
        """Call `beat` every `HEARTBEAT` seconds until the channel is closed."""

    def close(self) -> None:
        """Disconnect. Later requests raise `NoConnection`."""


class SocketChannel:
    """A `Channel` over ZeroMQ, on the real clock.

    It is safe to share between threads and to use in a signal handler, and no request waits for
    another. It takes no lock, because a signal handler may run while its own thread would hold it.
    """

    def __init__(self, network: Network, endpoint: str, unanswered: str) -> None:
        """Connect, without waiting for the other side.

        Args:
            network: Makes the sockets, and is closed with the channel.
            endpoint: Where the master or the simulator listens.
            unanswered: The error message for when nobody answers.
        """
        self.inboxes: dict[str, SimpleQueue[StateUpdate]] = {}
        self._network, self._endpoint, self._no_answer_message = network, endpoint, unanswered
        self._client, self._ids = secrets.token_hex(6), count()
        self._dispatcher: Dispatcher | None = self._connect(network)  # None once it is closed.

    def request(self, name: str, /, **args: Any) -> Result:
        """Send a command, and give its result or raise its error.

        A moving command that has not been sent when `stop` or `estop` is requested is never sent,
        and raises `Refused`.
        """
        # Take the id first. The dispatcher compares ids to tell which commands came before a stop.
        command = self._new_command(name, args)
        dispatcher = self._dispatcher
        if dispatcher is None:
            raise ConnectionClosed
        try:
            return result_of(dispatcher.call(command, _TIMEOUT))
        except ConnectionClosed:
            if name not in _SENT_DESPITE_CLOSE:
                raise
        # The stop was requested before `close` had returned, so it still has to go out. The old
        # connection is gone, so a new one is opened for it.
        with closing(self._connect(self._network.duplicate())) as dispatcher:
            return result_of(dispatcher.call(command, _TIMEOUT))

    def receive(self, inbox: SimpleQueue[StateUpdate], timeout: float) -> StateUpdate | None:
        """Take the next update from an inbox, or give None after `timeout` seconds."""
        try:
            return inbox.get(timeout=timeout)
        except Empty:
            return None

    now = staticmethod(time.monotonic)
    sleep = staticmethod(time.sleep)

    def repeat(self, beat: Callable[[], None]) -> None:
        """Call `beat` every `HEARTBEAT` seconds, in a thread, until the channel is closed."""

        def run() -> None:
            time.sleep(HEARTBEAT)
            while self._dispatcher is not None:
                beat()
                time.sleep(HEARTBEAT)

        threading.Thread(target=run, daemon=True).start()

    def close(self) -> None:
        """Disconnect, once any stop that is under way has been answered or has timed out."""
        try:
            if (dispatcher := self._dispatcher) is not None:
                dispatcher.close()
        finally:
            self._dispatcher = None

    def _new_command(self, name: str, args: dict[str, Any]) -> Command:
        return Command(id=next(self._ids), client=self._client, name=name, args=args)

    def _connect(self, network: Network) -> Dispatcher:
        return Dispatcher(
            network, self._endpoint, self._no_answer_message, self._new_command, self.inboxes
        )


def result_of(reply: Reply) -> Result:
    """Give the result that a reply carries, or raise its error with all its details."""
    if reply.error is not None:
        raise error_of(reply.error, reply.reason, **reply.details)
    return reply.result
