"""A client's way to a master or a simulator."""

import secrets
import threading
import time
from collections.abc import Callable
from contextlib import closing
from itertools import count
from typing import Any, Protocol

from limbcast.client.dispatcher import ConnectionClosed, Dispatcher
from limbcast_shared.errors import error_of
from limbcast_shared.protocol.commands import STOP_COMMANDS
from limbcast_shared.protocol.messages import Command, Reply
from limbcast_shared.transport.sockets import Network

Result = dict[str, Any]

HEARTBEAT = 0.1
_TIMEOUT = 3.0  # Seconds for a reply.
_OUTLAST_CLOSE = STOP_COMMANDS | {"job"}  # A stop, and asking whether it is complete.


class Channel(Protocol):
    """Requests, and the time in which they happen: real, or that of a virtual rig."""

    def request(self, name: str, /, **args: Any) -> Result: ...

    def now(self) -> float: ...

    def sleep(self, seconds: float) -> None: ...

    def repeat(self, beat: Callable[[], None]) -> None:
        """Call `beat` every `HEARTBEAT` seconds until the channel is closed."""

    def close(self) -> None: ...


class SocketChannel:
    """Safe to share between threads and to use in a signal handler. No request waits for another.

    It takes no lock, because a signal handler may run while its own thread would hold it.
    """

    def __init__(self, network: Network, endpoint: str, unanswered: str) -> None:
        """`unanswered` is the message for when nobody answers. The network becomes ours."""
        self._network, self._endpoint, self._unanswered = network, endpoint, unanswered
        self._client, self._ids = secrets.token_hex(6), count()
        self._dispatcher: Dispatcher | None = self._connect(network)  # None once it is closed.

    def request(self, name: str, /, **args: Any) -> Result:
        """Send a command, and give its result or raise its error.

        A moving command that has not been sent when `stop` or `estop` is requested is never sent,
        and raises `Refused`.
        """
        number = next(self._ids)  # First of all: ids tell which commands a stop came after.
        dispatcher = self._dispatcher
        if dispatcher is None:
            raise ConnectionClosed
        command = Command(client=self._client, id=number, name=name, args=args)
        try:
            return result_of(dispatcher.call(command, _TIMEOUT))
        except ConnectionClosed:
            if name not in _OUTLAST_CLOSE:
                raise
        # The stop was requested before `close` had returned, so it still has to go out.
        with closing(self._connect(self._network.duplicate())) as dispatcher:
            return result_of(dispatcher.call(command, _TIMEOUT))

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

    def _connect(self, network: Network) -> Dispatcher:
        return Dispatcher(network, self._endpoint, self._unanswered, self._ids)


def result_of(reply: Reply) -> Result:
    if reply.error is not None:
        raise error_of(reply.error, reply.reason, **reply.details)
    return reply.result
