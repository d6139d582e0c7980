"""The master's process: the sockets and the sleeping around a `Supervisor`.

There are two sockets of ZeroMQ, the messaging library. A ROUTER socket takes the messages of all
clients and slaves, and answers each on its own connection. A PUB socket broadcasts the frame
messages. Each turn of the loop sleeps until there is work, answers messages, steps the supervisor,
and sends what is due.
"""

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
from limbcast_master.supervisor.gateway import Gateway
from limbcast_master.supervisor.priority_inbox import Inbox
from limbcast_master.supervisor.supervisor import Supervisor
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.transport.sockets import (
    TOO_MANY_PARTS,
    Incoming,
    Network,
    Socket,
    drain_requests,
    send,
)

log = logging.getLogger(__name__)

# In one turn of the loop, the seconds for each of: reading the socket, stops, and other messages.
# With a share for each, a flood of one kind starves neither the other kind nor the frames.
_TIME_SLICE = 0.002
_MAX_MESSAGES_PER_TURN = 10_000


def serve(robot: RobotModel, network: Network, gaits_folder: Path, stop: threading.Event) -> None:
    """Run the master until `stop` is set and the robot has come to rest.

    Args:
        robot: The robot to control.
        network: Makes the sockets, and holds the address to listen on.
        gaits_folder: The folder from which clients may have gait files loaded.
        stop: Set it to ask for an orderly end.
    """
    request_socket = network.bind(zmq.ROUTER, network.address.requests)
    frame_socket = network.bind(zmq.PUB, network.address.frames)
    with closing(ProcessWorker()) as worker:
        supervisor = Supervisor(robot, worker, gaits_folder)
        gateway = Gateway(supervisor)
        server = _RequestServer(request_socket, gateway)
        # Otherwise a full garbage collection visits every imported module, which takes longer than
        # a slave's tick.
        gc.freeze()
        log.info("master of %s listens on %s", robot.name, network.address)
        while not (stop.is_set() and supervisor.close(time.monotonic())):
            due = min(supervisor.frame_due, supervisor.subscriptions.update_due)
            # A result from the worker does not wake the socket, so poll often while one is awaited.
            server.wait(_TIME_SLICE if worker.busy else due - time.monotonic())
            server.take_turn()
            worker.watch_start()
            for frame in gateway.step(time.monotonic()).values():
                send(frame_socket, frame)
            if update := gateway.next_state_update(time.monotonic()):
                send(request_socket, *update)


class _RequestServer:
    """Reads ahead on the request socket, so that a stop is found behind other messages."""

    def __init__(self, socket: Socket, gateway: Gateway) -> None:
        self._socket, self._gateway = socket, gateway
        self._inbox = Inbox(on_drop=gateway.note_dropped)

    def wait(self, seconds: float) -> None:
        """Sleep for up to `seconds`, until there is a message to answer."""
        seconds = min(seconds, self._inbox.seconds_until_due(time.monotonic()))
        self._socket.poll(math.ceil(max(seconds, 0) * 1000))

    def take_turn(self) -> None:
        """Read what has arrived, answer the stops, and then answer other messages."""
        self._read()
        self._answer_from(lambda: self._inbox.next_stop(time.monotonic()))
        self._answer_from(self._inbox.next_message)
        self._gateway.drop_log.flush()

    def _read(self) -> None:
        """Move messages from the socket to the inbox, for one time slice at most."""
        deadline = time.monotonic() + _TIME_SLICE
        on_too_many_parts = partial(self._gateway.note_dropped, reason=TOO_MANY_PARTS)
        for incoming in drain_requests(self._socket, _MAX_MESSAGES_PER_TURN, on_too_many_parts):
            now = time.monotonic()
            self._inbox.add(incoming, now)
            if now > deadline:
                return

    def _answer_from(self, take_next: Callable[[], Incoming | None]) -> None:
        """Answer the messages that `take_next` gives, until it has none or a time slice is over."""
        deadline = time.monotonic() + _TIME_SLICE
        while (incoming := take_next()) is not None:
            if (answer := self._gateway.answer(incoming, time.monotonic())) is not None:
                send(self._socket, incoming.peer, answer)
            if time.monotonic() > deadline:
                return
