"""A client's way to a master or a simulator."""

import secrets
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from typing import Any, Protocol

import zmq

from limbcast_shared import wire
from limbcast_shared.errors import BadInput, LimbcastError, NoConnection, error_of
from limbcast_shared.messages import Command, Rejection, Reply
from limbcast_shared.sockets import Network, drain, send

Result = dict[str, Any]

HEARTBEAT = 0.1
_TIMEOUT = 3.0
_RESEND = 0.2
_TOKEN_LIFE = 0.3
# Twice does no harm.
_REPEATABLE = {"ping", "status", "describe", "job", "journal", "estop", "stop"}


class Channel(Protocol):
    """Requests, and the time in which they happen: real, or that of a virtual rig."""

    def request(self, name: str, /, **args: Any) -> Result: ...

    def now(self) -> float: ...

    def sleep(self, seconds: float) -> None: ...

    def repeat(self, beat: Callable[[], None]) -> None:
        """Call `beat` every `HEARTBEAT` seconds until the channel is closed."""

    def close(self) -> None: ...


class SocketChannel:
    """Safe to share between threads."""

    def __init__(self, network: Network, endpoint: str, unanswered: str) -> None:
        """`unanswered` is the message for when nobody answers. The network becomes ours."""
        self._network, self._unanswered = network, unanswered
        self._socket = network.connect(zmq.DEALER, endpoint)
        self._client, self._ids = secrets.token_hex(6), count()
        self._token: tuple[str, float] = ("", 0.0)
        self._token_time = -float("inf")
        self._lock = threading.Lock()
        self._closed = threading.Event()

    def request(self, name: str, /, **args: Any) -> Result:
        with self._lock:
            if self._closed.is_set():
                raise NoConnection("this connection has been closed")
            if name not in _REPEATABLE and time.monotonic() > self._token_time + _TOKEN_LIFE:
                self._exchange("ping", {})
            return self._exchange(name, args)

    now = staticmethod(time.monotonic)
    sleep = staticmethod(time.sleep)

    def repeat(self, beat: Callable[[], None]) -> None:
        def run() -> None:
            while not self._closed.wait(HEARTBEAT):
                beat()

        threading.Thread(target=run, daemon=True).start()

    def close(self) -> None:
        with self._lock:
            self._closed.set()
            self._network.close()

    def _exchange(self, name: str, args: Result) -> Result:
        run, seen = self._token
        number = next(self._ids)
        data = wire.encode(
            Command(client=self._client, id=number, name=name, args=args, run=run, seen=seen)
        )
        deadline, sent = time.monotonic() + _TIMEOUT, False
        while time.monotonic() < deadline:
            if not sent or name in _REPEATABLE:
                if not self._socket.poll(round(_RESEND * 1000), zmq.POLLOUT):
                    continue
                send(self._socket, data)
                sent = True
            if (reply := self._await(number)) is not None:
                self._token, self._token_time = (reply.run, reply.time), time.monotonic()
                return result_of(reply)
        raise NoConnection(self._unanswered)

    def _await(self, number: int) -> Reply | None:
        while self._socket.poll(round(_RESEND * 1000)):
            for parts in drain(self._socket, 1):
                with suppress(BadInput):
                    match wire.decode(parts[-1]):
                        case Reply() as reply if reply.id == number:
                            return reply
                        case Rejection(reason=reason):
                            raise LimbcastError(reason)
        return None


def result_of(reply: Reply) -> Result:
    if reply.error is not None:
        raise error_of(reply.error, reply.reason)
    return reply.result
