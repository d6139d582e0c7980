"""The slave's process: the sockets and the sleeping around a `Slave`.

The sockets are those of ZeroMQ (`zmq`), a messaging library. A slave has two: `requests` carries
its pings and reports and the master's answers, and `frames` subscribes to the frame messages that
the master broadcasts. Begin at `serve` and `_run_tick`.
"""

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

# The most messages that are taken from a socket in one go, so that a flood cannot stall the loop.
_MAX_FRAMES_AT_ONCE = 2000
_MAX_ANSWERS_AT_ONCE = 50
_MAX_REASON_LENGTH = 300  # Characters. It may quote a bad message, and must fit into a report.

# These are in seconds.
_SHUTDOWN_TIMEOUT = 2.0
_EARLIEST_PREPARATION = 0.02  # Goals are worked out at most this long before they are sent.
# Work on the goals begins at least this long before they are sent, so that they are ready in time.
_LATEST_PREPARATION = 0.003
_MIN_ANSWER_WAIT = 0.0025  # An answer is awaited this long, even if a full bus has left no time.


def serve(slave: Slave, network: Network, stop: threading.Event) -> None:
    """Run the slave until `stop` is set and its limbs have come to rest.

    Raises:
        LimbcastError: The master has turned the slave away.
    """
    requests = network.connect(zmq.DEALER, network.address.requests)
    frames = network.connect(zmq.SUB, network.address.frames)
    endpoints = {requests: network.address.requests, frames: network.address.frames}
    monitor = ConnectionMonitor(network, f"the master at {network.address}", endpoints)
    drop_log = DropLog(log)
    # Exempt all existing objects from garbage collection. Otherwise a full collection visits every
    # module, which takes longer than a tick.
    gc.freeze()
    log.info("looking for the master at %s", network.address)
    subscribed: tuple[Limb, ...] = ()
    shutdown_deadline: float | None = None
    logged_key_error: str | None = None
    with closing(slave), closing(monitor):
        while True:
            drop_log.flush()
            # A problem with the encryption keys is logged once, until the connection works again.
            key_error = monitor.check(time.monotonic())
            if key_error is not None and key_error != logged_key_error:
                log.error("%s", key_error)
                logged_key_error = key_error
            elif logged_key_error is not None and is_writable(requests):
                logged_key_error = None
            if slave.limbs is not subscribed:
                subscribed = slave.limbs
                for limb in subscribed:
                    frames.subscribe(wire.topic(limb.name))
            _run_tick(slave, requests, frames, drop_log)
            if stop.is_set():
                shutdown_deadline = shutdown_deadline or time.monotonic() + _SHUTDOWN_TIMEOUT
                if slave.leave() or time.monotonic() > shutdown_deadline:
                    return


def deliver(slave: Slave, data: bytes, now: float, drop_log: DropLog | None = None) -> None:
    """Hand the master's bytes to the slave. A bad message is logged and dropped.

    Args:
        slave: The slave that they are for.
        data: One message.
        now: The slave's clock, in seconds.
        drop_log: Limits the rate of warnings. Without it, each bad message is logged.
    """
    drop_log = drop_log or DropLog(log)
    try:
        message, version = wire.decode_with_version(data)
    except BadInput as error:
        reason = str(error)[:_MAX_REASON_LENGTH]
        if not isinstance(error, wire.WrongVersion):
            reason += " (is the same limbcast installed on every machine?)"
        drop_log.dropped("the master", reason)
        slave.note_bad_frame(wire.topic_of(data), reason)
        return
    if isinstance(message, Rejection) and message.kind == "version":
        if version in wire.VERSIONS:  # The master is older, so speak its version from now on.
            slave.protocol_version = version
            return
        drop_log.warn(f"the master drops this slave's messages: {message.reason}")
    try:
        slave.receive(message, now)
    except BadInput as error:
        if not isinstance(message, Frame):
            raise
        drop_log.dropped("the master", str(error))
        slave.note_bad_frame(message.limb, str(error))


def _run_tick(slave: Slave, requests: Socket, frames: Socket, drop_log: DropLog) -> None:
    """Ping the master if that is due, and then prepare, write and read for one tick."""
    now = time.monotonic()
    due = slave.next_tick(now)
    listen_until = due - _LATEST_PREPARATION
    if slave.is_ping_due(now):
        # Slaves that all pinged at one moment would wait their turn, and so misjudge the clock.
        _sleep_until(random.uniform(now, due - 2 * _LATEST_PREPARATION))
        ping = slave.ping_or_hello(time.monotonic())
        send(requests, wire.encode(ping, version=slave.protocol_version))
        listen_until = max(listen_until, time.monotonic() + _MIN_ANSWER_WAIT)
    _await_answer(slave, requests, listen_until, drop_log)

    _sleep_until(due - _EARLIEST_PREPARATION)
    _take_frames(slave, frames, drop_log)
    tick_time = max(time.monotonic(), due)
    slave.prepare_goals(tick_time)

    _sleep_until(due)
    slave.write_goals(late=time.monotonic() - tick_time)

    _sleep_until(due + slave.read_delay)
    for message in slave.read_buses(tick_time):
        send(requests, wire.encode(message, version=slave.protocol_version))


def _await_answer(slave: Slave, requests: Socket, until: float, drop_log: DropLog) -> None:
    """Wait for the master's answer, at most until the time `until` (s).

    The answer is taken the moment that it comes, because the offset between the two clocks is
    estimated from its time of arrival.
    """
    while slave.awaits_answer:
        milliseconds_left = max(int((until - time.monotonic()) * 1000), 0)
        if requests.poll(milliseconds_left):
            on_too_many_parts = partial(drop_log.dropped, reason=TOO_MANY_PARTS)
            for *_, data in drain(requests, _MAX_ANSWERS_AT_ONCE, on_too_many_parts):
                deliver(slave, data, time.monotonic(), drop_log)
        if milliseconds_left == 0:
            return


def _take_frames(slave: Slave, frames: Socket, drop_log: DropLog) -> None:
    """Deliver each limb's newest frame. The rest of a backlog is not even decoded."""
    on_too_many_parts = partial(drop_log.dropped, reason=TOO_MANY_PARTS)
    waiting = drain(frames, _MAX_FRAMES_AT_ONCE, on_too_many_parts)
    # A message begins with its topic, which is the limb's name, and a zero byte.
    newest_by_topic = {data.partition(b"\0")[0]: data for *_, data in waiting}
    for data in newest_by_topic.values():
        deliver(slave, data, time.monotonic(), drop_log)


def _sleep_until(moment: float) -> None:
    if (seconds := moment - time.monotonic()) > 0:
        time.sleep(seconds)
