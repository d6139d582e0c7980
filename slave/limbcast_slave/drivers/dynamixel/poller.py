"""Reading servos without waiting for the adapter or for a timeout.

A line is half-duplex, so after a request the host must keep quiet until the reply has crossed the
wire. That takes about a millisecond. It need not also wait the 16 ms for which a USB adapter may
hold the reply back, nor for a reply that was lost. So the poller sends the next request once the
wire is free, and takes the replies as they come, in this tick or a later one.

A reply does not say what it answers. But replies come in the order of their requests, so each
belongs to the oldest open request with its id and size, and all requests before that one are lost.
"""

import math
from collections import deque
from collections.abc import Callable, Mapping
from typing import NamedTuple

import dynamixel_sdk as sdk

from limbcast_shared.devices.dynamixel import BROADCAST_ID, ServoModel
from limbcast_slave.drivers.dynamixel.bus import Answer, ServoBus, Span, span_of
from limbcast_slave.drivers.dynamixel.port import MAX_INPUT
from limbcast_slave.drivers.dynamixel.protocols import PROTOCOLS, Reply
from limbcast_slave.drivers.dynamixel.reply_stream import ReplyStream
from limbcast_slave.drivers.interface import Line

POSITION = ("present_position",)
PING = ()
"""In place of the names of registers, this asks only for a sign of life."""

MAX_IN_FLIGHT = 4
"""Requests that may await their replies at once, so that a slow bridge builds up no backlog."""
TURNAROUND = 0.002
"""Seconds for which the wire is left free beyond a reply's due time: a USB frame, and as much
again for the servo's firmware."""
REPLY_LIFETIME = 0.5
"""Seconds after which a request is forgotten, and a reply to it is ignored."""

Receiver = Callable[[Answer, float], None]
"""Takes an answer, and the line's time at which its request reached the servo."""


class _Request(NamedTuple):
    """What one servo was asked. A sync read makes several, all with the same `packet`."""

    servo_id: int
    protocol: int
    span: Span | None
    size: int
    receiver: Receiver
    packet: bytes
    asked: float
    reply_due: float


class Poller:
    """Sends reads and pings, and hands each reply to the receiver that was named for it.

    Receivers are only called while the wire is free, so they may write to their servos. The
    different reads of one servo must differ in size, as that is what tells their replies apart.
    """

    def __init__(self, bus: ServoBus, line: Line) -> None:
        self._bus, self._line = bus, line
        self._stream = ReplyStream()
        self._open: deque[_Request] = deque()
        self._arrived: list[tuple[_Request, Reply]] = []
        self._last_reply = -math.inf

    def in_flight(self) -> set[int]:
        """Give the ids of the servos whose replies can still come in the usual time."""
        return {request.servo_id for request in self._in_flight()}

    def has_room(self) -> bool:
        """Tell whether another request may be sent."""
        if len(self._open) < MAX_IN_FLIGHT:
            return True
        return len({request.asked for request in self._in_flight()}) < MAX_IN_FLIGHT

    def duration(self, model: ServoModel, names: tuple[str, ...], return_delay: float) -> float:
        """Give the seconds for which one read and its reply take up the wire."""
        form = PROTOCOLS[model.protocol]
        size = span_of(model, names).size if names else form.ping_size
        count = form.request_overhead + 2 * form.field_size + form.reply_overhead + size
        return count * self._bus.port.byte_time + return_delay

    def sync_read_capacity(self, model: ServoModel, return_delay: float, deadline: float) -> int:
        """Give how many servos' positions one sync read can bring by the time `deadline`."""
        form, byte_time = PROTOCOLS[2], self._bus.port.byte_time
        request = (form.request_overhead + 2 * form.field_size) * byte_time
        each = (1 + form.reply_overhead + span_of(model, POSITION).size) * byte_time + return_delay
        return max(math.floor((deadline - self.wire_free() - request) / each), 0)

    def wire_free(self) -> float:
        """Give the time at which all that was written so far will have been sent."""
        return max(self._bus.port.sent_by, self._line.now())

    def ask(
        self,
        model: ServoModel,
        names: tuple[str, ...],
        receivers: Mapping[int, Receiver],
        return_delay: float,
    ) -> None:
        """Send one request, and return as soon as the wire is free again.

        Args:
            model: The model of the servos.
            names: The registers to read, or `PING`.
            receivers: By servo id. More than one make it a sync read, which needs Protocol 2.0.
            return_delay: The longest return delay among the servos, in seconds.
        """
        protocol, port = model.protocol, self._bus.port
        span = span_of(model, names) if names else None
        if span is None:
            self._bus.send(protocol, next(iter(receivers)), sdk.INST_PING, b"")
        elif len(receivers) == 1:
            self._bus.send(protocol, next(iter(receivers)), sdk.INST_READ, span.extent)
        else:
            params = span.extent + bytes(receivers.keys())
            self._bus.send(protocol, BROADCAST_ID, sdk.INST_SYNC_READ, params)
        size = PROTOCOLS[protocol].ping_size if span is None else span.size
        each = return_delay + (size + PROTOCOLS[protocol].reply_overhead) * port.byte_time
        asked, due = port.sent_by, port.sent_by + each * len(receivers)
        for servo_id, receiver in receivers.items():
            self._open.append(
                _Request(servo_id, protocol, span, size, receiver, port.sent, asked, due)
            )
        while self._open and self._receive(due + TURNAROUND):
            pass
        self._hand_over()

    def wait(self, deadline: float) -> None:
        """Sleep until something arrives, a request is overdue, or the time is `deadline`."""
        expiries = [self._expiry(request) for request in self._in_flight()]
        self._receive(min([deadline, *expiries]))
        self._hand_over()

    def collect(self) -> None:
        """Take the replies that have arrived since the last tick."""
        oldest = self._line.now() - REPLY_LIFETIME
        room = MAX_INPUT
        while room > 0 and (data := self._line.read(room, 0.0)):
            room -= len(data)
            self._match(data)
        while self._open and self._open[0].asked < oldest:
            self._open.popleft()
        self._hand_over()

    def _in_flight(self) -> list[_Request]:
        now = self._line.now()
        return [request for request in self._open if now < self._expiry(request)]

    def _expiry(self, request: _Request) -> float:
        """While replies keep coming, those behind them may only be waiting their turn."""
        return max(request.reply_due, self._last_reply) + self._bus.port.latency

    def _receive(self, deadline: float) -> bool:
        """Wait for some bytes. Tell whether there is time left to wait for more."""
        data = self._line.read(MAX_INPUT, max(deadline - self._line.now(), 0.0))
        if data:
            self._match(data)
        return bool(data) and self._line.now() < deadline

    def _match(self, data: bytes) -> None:
        expected = {(request.protocol, request.servo_id) for request in self._open}
        for protocol, packet, reply in self._stream.feed(data, expected):
            # In Protocol 1.0 the echo of a request looks like a reply.
            if any(packet == request.packet for request in self._open):
                continue
            key = (protocol, reply.id, len(reply.data))
            for index, request in enumerate(self._open):
                if (request.protocol, request.servo_id, request.size) == key:
                    self._arrived.append((request, reply))
                    self._last_reply = self._line.now()
                    for _ in range(index + 1):
                        self._open.popleft()
                    break

    def _hand_over(self) -> None:
        arrived, self._arrived = self._arrived, []
        for request, reply in arrived:
            answer = request.span.decode(reply) if request.span else Answer(reply.status, {})
            request.receiver(answer, request.asked)
