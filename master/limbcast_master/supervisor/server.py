"""The master's process: sockets and sleeping around a `Supervisor`."""

import gc
import logging
import math
import threading
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

import zmq

from limbcast_master.planning.worker import ProcessWorker
from limbcast_master.supervisor.inbox import Inbox
from limbcast_master.supervisor.supervisor import Supervisor
from limbcast_shared.errors import BadInput, Refused
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.protocol import wire
from limbcast_shared.protocol.commands import READ_COMMANDS
from limbcast_shared.protocol.messages import Command, Rejection, Reply
from limbcast_shared.transport.drop_log import DropLog
from limbcast_shared.transport.keys import Access, watch_only_reason
from limbcast_shared.transport.sockets import (
    TOO_MANY_PARTS,
    Incoming,
    Network,
    Socket,
    drain_requests,
    send,
)
from limbcast_shared.values import Value

log = logging.getLogger(__name__)

# In one turn of the loop, the seconds for each of: reading the socket, stops, and other messages.
# With a share for each, a flood of one kind starves neither the other kind nor the frames.
_TIME_SLICE = 0.002
_MAX_MESSAGES_PER_TURN = 10_000
# A watcher owns no motion, so its heartbeat does nothing. A client sends one before it asks to
# move, and the refusal should name the move.
_WATCH_COMMANDS = READ_COMMANDS | {"heartbeat"}


def serve(robot: RobotModel, network: Network, gaits_folder: Path, stop: threading.Event) -> None:
    """Run the master until `stop` is set and the robot has come to rest."""
    requests = network.bind(zmq.ROUTER, network.address.requests)
    frames = network.bind(zmq.PUB, network.address.frames)
    with closing(ProcessWorker()) as worker:
        supervisor = Supervisor(robot, worker, gaits_folder)
        server = _RequestServer(requests, supervisor)
        gc.freeze()  # Or a full collection would visit every module, which takes over a tick.
        log.info("master of %s listens on %s", robot.name, network.address)
        while not (stop.is_set() and supervisor.close(time.monotonic())):
            server.wait(_TIME_SLICE if worker.busy else supervisor.frame_due - time.monotonic())
            server.take_turn()
            worker.watch_start()
            for frame in supervisor.step(time.monotonic()):
                send(frames, wire.encode(frame, frame.limb))


class _RequestServer:
    """Reads ahead on the request socket, so that a stop is found behind other messages."""

    def __init__(self, socket: Socket, supervisor: Supervisor) -> None:
        self._socket, self._supervisor = socket, supervisor
        self._drops = DropLog(log)
        self._inbox = Inbox(on_drop=self._drop)

    def wait(self, seconds: float) -> None:
        """Sleep for up to `seconds`, until there is a message to answer."""
        seconds = min(seconds, self._inbox.seconds_until_due(time.monotonic()))
        self._socket.poll(math.ceil(max(seconds, 0) * 1000))

    def take_turn(self) -> None:
        """Read what has arrived, answer the stops, and then answer other messages."""
        self._read()
        self._answer_from(lambda: self._inbox.next_stop(time.monotonic()))
        self._answer_from(self._inbox.next_message)
        self._drops.flush()

    def _read(self) -> None:
        deadline = time.monotonic() + _TIME_SLICE
        on_too_many_parts = partial(self._drop, reason=TOO_MANY_PARTS)
        for incoming in drain_requests(self._socket, _MAX_MESSAGES_PER_TURN, on_too_many_parts):
            now = time.monotonic()
            self._inbox.add(incoming, now)
            if now > deadline:
                return

    def _answer_from(self, take: Callable[[], Incoming | None]) -> None:
        deadline = time.monotonic() + _TIME_SLICE
        while (incoming := take()) is not None:
            reply = _answer(self._supervisor, incoming, time.monotonic(), self._drops)
            if reply is not None:
                send(self._socket, incoming.peer, wire.encode(reply))
            if time.monotonic() > deadline:
                return

    def _drop(self, address: str, reason: str) -> None:
        self._supervisor.bad_messages += 1
        self._drops.dropped(address, reason)


def answer(supervisor: Supervisor, data: bytes, peer: bytes, now: float) -> Value | None:
    """The reply to a trusted peer's bytes, for a master that has no sockets.

    A bad message is counted, logged and dropped.
    """
    return _answer(supervisor, Incoming(peer, data), now, DropLog(log))


def _answer(supervisor: Supervisor, incoming: Incoming, now: float, drops: DropLog) -> Value | None:
    try:
        message = wire.decode(incoming.data)
        if incoming.access is not Access.CONTROL:
            if not (isinstance(message, Command) and message.name in _WATCH_COMMANDS):
                drops.refused(incoming.address, _watcher_refusal(message))
                return _refuse_watcher(supervisor, message, now)
            # Under another client's name, it would pass for a sign of that client's life.
            message = message.model_copy(update={"client": "watcher"})
        return supervisor.receive(message, incoming.peer, now)
    except BadInput as error:
        supervisor.bad_messages += 1
        drops.dropped(incoming.address, str(error))
        if isinstance(error, wire.WrongVersion):
            return Rejection(kind="version", reason=str(error))
        return None


def _watcher_refusal(message: Value) -> str:
    attempt = f"send `{message.name}`" if isinstance(message, Command) else "serve a limb"
    return watch_only_reason(attempt)


def _refuse_watcher(supervisor: Supervisor, message: Value, now: float) -> Value:
    reason = _watcher_refusal(message)
    if isinstance(message, Command):
        return Reply(
            id=message.id,
            master_session=supervisor.run,
            time=now,
            error=Refused.kind,
            reason=reason,
        )
    return Rejection(kind=Refused.kind, reason=reason)
