"""The slave's process: sockets and sleeping around a `Slave`."""

import gc
import logging
import random
import threading
import time
from contextlib import closing

import zmq

from limbcast_shared import wire
from limbcast_shared.errors import BadInput
from limbcast_shared.messages import Frame
from limbcast_shared.robot import Limb
from limbcast_shared.sockets import Network, Socket, drain, send
from limbcast_slave.slave import Slave

log = logging.getLogger(__name__)

_MOST_AT_ONCE = 2000
_LONGEST_GOODBYE = 2.0
_FORESIGHT = 0.02  # Goals are worked out up to this long before their instant.
_LEAD = 0.003  # By then at the latest, so that at the instant they need only be written.
_LEAST_WAIT = 0.0025  # For an answer, even if a full bus has left no time.


def serve(slave: Slave, network: Network, stop: threading.Event) -> None:
    """Run the slave until `stop` is set and its limbs have come to rest."""
    requests = network.connect(zmq.DEALER, network.address.requests)
    frames = network.connect(zmq.SUB, network.address.frames)
    gc.freeze()  # Or a full collection would visit every module, which takes over a tick.
    log.info("looking for the master at %s", network.address)
    subscribed: tuple[Limb, ...] = ()
    give_up: float | None = None
    with closing(slave):
        while True:
            if slave.limbs is not subscribed:
                subscribed = slave.limbs
                for limb in subscribed:
                    frames.subscribe(wire.topic(limb.name))
            now = time.monotonic()
            due = slave.next_tick(now)
            listen_until = due - _LEAD
            if slave.call_due(now):
                # Slaves that all asked at one moment would wait their turn, and misjudge the clock.
                _sleep_until(random.uniform(now, due - 2 * _LEAD))
                send(requests, wire.encode(slave.call(time.monotonic())))
                listen_until = max(listen_until, time.monotonic() + _LEAST_WAIT)
            _await_answer(slave, requests, listen_until)
            _sleep_until(due - _FORESIGHT)
            _take_frames(slave, frames)
            now = max(time.monotonic(), due)
            slave.aim(now)
            _sleep_until(due)
            slave.write(time.monotonic() - now)
            _sleep_until(due + slave.courtesy)
            for message in slave.read(now):
                send(requests, wire.encode(message))
            if stop.is_set():
                give_up = give_up or time.monotonic() + _LONGEST_GOODBYE
                if slave.leave() or time.monotonic() > give_up:
                    return


def deliver(slave: Slave, data: bytes, now: float) -> None:
    """Hand the master's bytes to the slave. A bad message is dropped."""
    try:
        message = wire.decode(data)
    except BadInput as error:
        log.debug("dropped a message: %s", error)
        return
    try:
        slave.receive(message, now)
    except BadInput:
        if not isinstance(message, Frame):
            raise


def _take_frames(slave: Slave, frames: Socket) -> None:
    """Of a backlog only the newest frames matter, so the rest is not even decoded."""
    newest = {}
    for *_, data in drain(frames, _MOST_AT_ONCE):
        newest[data.partition(b"\0")[0]] = data
    for data in newest.values():
        deliver(slave, data, time.monotonic())


def _sleep_until(moment: float) -> None:
    if (left := moment - time.monotonic()) > 0:
        time.sleep(left)


def _await_answer(slave: Slave, requests: Socket, until: float) -> None:
    """Take an answer the moment that it comes, since that times the clock."""
    while slave.awaiting:
        # ZeroMQ waits in whole milliseconds.
        left = max(int((until - time.monotonic()) * 1000), 0)
        if requests.poll(left):
            for *_, data in drain(requests, 50):
                deliver(slave, data, time.monotonic())
        if left == 0:
            return
