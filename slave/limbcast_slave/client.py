"""The slave's process: sockets and sleeping around a `Slave`."""

import gc
import logging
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
_LEAD = 0.003  # Goals are worked out this long before their instant, and then only written.
_COURTESY = 0.0005  # After it, so that slaves which share a core can write before any reads.


def serve(slave: Slave, network: Network, stop: threading.Event) -> None:
    """Run the slave until `stop` is set and its limbs have come to rest."""
    requests = network.connect(zmq.DEALER, network.address.requests)
    frames = network.connect(zmq.SUB, network.address.frames)
    gc.freeze()  # Or a full collection would visit every module, which takes over a tick.
    log.info("looking for the master at %s", network.address)
    subscribed: tuple[Limb, ...] = ()
    asked = False
    give_up: float | None = None
    with closing(slave):
        while True:
            if slave.limbs is not subscribed:
                subscribed = slave.limbs
                for limb in subscribed:
                    frames.subscribe(wire.topic(limb.name))
            due = slave.next_tick(time.monotonic())
            early = due - _LEAD * slave.wired
            # Waking up is most of a slave's cost, so it listens only when it has asked.
            asked = asked and not _await_answer(slave, requests, early)
            _sleep_until(early)
            _take_frames(slave, frames)
            now = max(time.monotonic(), due)
            slave.aim(now)
            _sleep_until(due)
            slave.write()
            if slave.wired:
                _sleep_until(due + _COURTESY)
            for message in slave.read(now):
                send(requests, wire.encode(message))
            for message in slave.call(time.monotonic()):
                send(requests, wire.encode(message))
                asked = True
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


def _await_answer(slave: Slave, requests: Socket, due: float) -> bool:
    """Take an answer the moment that it comes, since that times the clock. False if none did."""
    # ZeroMQ waits in whole milliseconds, and must not overrun the tick.
    if not requests.poll(max(int((due - time.monotonic()) * 1000) - 1, 0)):
        return False
    for parts in drain(requests, 50):
        deliver(slave, parts[-1], time.monotonic())
    return True
