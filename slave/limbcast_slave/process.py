"""The slave's process: sockets and sleeping around a `Slave`."""

import gc
import logging
import random
import threading
import time
from contextlib import closing
from functools import partial

import zmq

from limbcast_shared.errors import BadInput
from limbcast_shared.model.robot import Limb
from limbcast_shared.protocol import wire
from limbcast_shared.protocol.messages import Frame, Rejection
from limbcast_shared.transport.connection_monitor import ConnectionMonitor
from limbcast_shared.transport.drop_log import DropLog
from limbcast_shared.transport.sockets import (
    TOO_MANY_PARTS,
    Network,
    Socket,
    drain,
    is_writable,
    send,
)
from limbcast_slave.slave import Slave

log = logging.getLogger(__name__)

_MOST_AT_ONCE = 2000
_LONGEST_REASON = 300  # Characters. It may quote a bad message, and must fit into a report.
_LONGEST_GOODBYE = 2.0
_FORESIGHT = 0.02  # Goals are worked out up to this long before their instant.
_LEAD = 0.003  # By then at the latest, so that at the instant they need only be written.
_LEAST_WAIT = 0.0025  # For an answer, even if a full bus has left no time.


def serve(slave: Slave, network: Network, stop: threading.Event) -> None:
    """Run the slave until `stop` is set and its limbs have come to rest."""
    requests = network.connect(zmq.DEALER, network.address.requests)
    frames = network.connect(zmq.SUB, network.address.frames)
    endpoints = {requests: network.address.requests, frames: network.address.frames}
    monitor = ConnectionMonitor(network, f"the master at {network.address}", endpoints)
    drops = DropLog(log)
    gc.freeze()  # Or a full collection would visit every module, which takes over a tick.
    log.info("looking for the master at %s", network.address)
    subscribed: tuple[Limb, ...] = ()
    give_up: float | None = None
    logged_key_trouble: str | None = None
    with closing(slave), closing(monitor):
        while True:
            drops.flush()
            key_trouble = monitor.check(time.monotonic())
            if key_trouble is not None and key_trouble != logged_key_trouble:
                log.error("%s", key_trouble)
                logged_key_trouble = key_trouble
            elif logged_key_trouble is not None and is_writable(requests):
                logged_key_trouble = None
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
            _await_answer(slave, requests, listen_until, drops)
            _sleep_until(due - _FORESIGHT)
            _take_frames(slave, frames, drops)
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


def deliver(slave: Slave, data: bytes, now: float, drops: DropLog | None = None) -> None:
    """Hand the master's bytes to the slave. A bad message is logged and dropped.

    Args:
        slave: The slave that they are for.
        data: One message.
        now: The slave's clock, in seconds.
        drops: Limits the rate of warnings. Without it, each bad message is logged.
    """
    drops = drops or DropLog(log)
    try:
        message = wire.decode(data)
    except BadInput as error:
        reason = str(error)[:_LONGEST_REASON]
        if not isinstance(error, wire.WrongVersion):
            reason += " (is the same limbcast installed on every machine?)"
        drops.dropped("the master", reason)
        slave.note_bad_frame(wire.topic_of(data), reason)
        return
    if isinstance(message, Rejection) and message.kind == "version":
        drops.warn(f"the master drops this slave's messages: {message.reason}")
    try:
        slave.receive(message, now)
    except BadInput as error:
        if not isinstance(message, Frame):
            raise
        drops.dropped("the master", str(error))
        slave.note_bad_frame(message.limb, str(error))


def _take_frames(slave: Slave, frames: Socket, drops: DropLog) -> None:
    """Of a backlog only the newest frames matter, so the rest is not even decoded."""
    newest = {}
    for *_, data in drain(frames, _MOST_AT_ONCE, partial(drops.dropped, reason=TOO_MANY_PARTS)):
        newest[data.partition(b"\0")[0]] = data
    for data in newest.values():
        deliver(slave, data, time.monotonic(), drops)


def _sleep_until(moment: float) -> None:
    if (left := moment - time.monotonic()) > 0:
        time.sleep(left)


def _await_answer(slave: Slave, requests: Socket, until: float, drops: DropLog) -> None:
    """Take an answer the moment that it comes, since that times the clock."""
    while slave.awaiting:
        # ZeroMQ waits in whole milliseconds.
        left = max(int((until - time.monotonic()) * 1000), 0)
        if requests.poll(left):
            for *_, data in drain(requests, 50, partial(drops.dropped, reason=TOO_MANY_PARTS)):
                deliver(slave, data, time.monotonic(), drops)
        if left == 0:
            return
