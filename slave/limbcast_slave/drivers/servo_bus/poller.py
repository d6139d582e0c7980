"""Reads servos without waiting for the adapter or for a timeout.

A line is half-duplex, so after a request the host must keep quiet until the reply has crossed the
wire. That takes about a millisecond. It need not also wait the 16 ms for which a USB adapter may
hold the reply back, nor for a reply that was lost. So the poller sends the next request once the
wire is free, and takes the replies as they come, in this tick or a later one.

Few replies say what they answer. But replies come in the order of their requests, so each
belongs to the oldest open request with its id and size, and all requests before that one are lost.

A sync read, which only some models have, is one request that several servos answer in turn. Times
are seconds on the serial line's clock.
"""

import math
from collections import deque
from collections.abc import Callable, Mapping
from typing import NamedTuple

from limbcast_shared.devices.bus_servo import BROADCAST_ID, BusServoModel
from limbcast_slave.drivers.servo_bus.bus import MAX_INPUT, ServoBus
from limbcast_slave.drivers.servo_bus.packets import Instruction, StatusPacket
from limbcast_slave.drivers.servo_bus.register_block import Readable, RegisterValues
from limbcast_slave.drivers.servo_bus.reply_stream import ReplyStream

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

Receiver = Callable[[RegisterValues, float], None]
"""Takes an answer, and the time at which its request reached the servo."""


class _OpenRequest(NamedTuple):
    """What one servo was asked. A sync read makes several, all with the same `packet`."""

    servo_id: int
    protocol: int
    instruction: int
    block: Readable | None
    """None for a ping."""
    size: int
    """The size of the reply's data, in bytes."""
    receiver: Receiver
    packet: bytes
    asked_at: float
    """When the request had crossed the wire."""
    reply_due: float
    """When all replies to the request should have crossed it."""


class Poller:
    """Sends reads and pings, and hands each reply to the receiver that was named for it.

    Receivers are only called while the wire is free, so they may write to their servos. The
    different reads of one servo must differ in size, unless their replies name the instruction.
    """

    def __init__(self, bus: ServoBus) -> None:
        self._bus, self._line = bus, bus.line
        self._stream = ReplyStream(bus.formats)
        self._open: deque[_OpenRequest] = deque()  # Unanswered requests, the oldest first.
        # Replies that have been matched, and wait to be handed to their receivers.
        self._arrived: list[tuple[_OpenRequest, StatusPacket]] = []
        self._last_reply_at = -math.inf

    def in_flight(self) -> set[int]:
        """Give the ids of the servos whose replies can still come in the usual time."""
        return {request.servo_id for request in self._in_flight()}

    def has_room(self) -> bool:
        """Tell whether another request may be sent."""
        if len(self._open) < MAX_IN_FLIGHT:
            return True
        # The entries of one sync read have the same time, and count as one request.
        return len({request.asked_at for request in self._in_flight()}) < MAX_IN_FLIGHT

    def duration(self, model: BusServoModel, names: tuple[str, ...], return_delay: float) -> float:
        """Give the seconds for which one read and its reply take up the wire."""
        return sum(self._bus.read_sizes(model, names)) * self._bus.byte_time + return_delay

    def sync_read_capacity(self, model: BusServoModel, return_delay: float, deadline: float) -> int:
        """Give how many servos' positions one sync read can bring by the time `deadline`."""
        request_size, reply_size = self._bus.read_sizes(model, POSITION)
        time_left = deadline - self._bus.wire_free() - request_size * self._bus.byte_time
        # Each servo adds its id to the request.
        per_servo = (1 + reply_size) * self._bus.byte_time + return_delay
        return max(math.floor(time_left / per_servo), 0)

    def ask(
        self,
        model: BusServoModel,
        names: tuple[str, ...],
        receivers: Mapping[int, Receiver],
        return_delay: float,
    ) -> None:
        """Send one request, and return as soon as the wire is free again.

        Args:
            model: The model of the servos.
            names: The registers to read, or `PING`.
            receivers: By servo id. More than one make it a sync read, if the model has that.
            return_delay: The longest return delay among the servos (s).
        """
        bus, protocol = self._bus, model.protocol
        packet_format = bus.formats[protocol]
        block = bus.readable(model, names) if names else None
        if block is None:
            instruction, params, size = packet_format.ping_instruction, b"", packet_format.ping_size
        else:
            instruction, params, size = block.read_instruction, block.read_params, block.size
        if len(receivers) == 1:
            packet = bus.send(protocol, next(iter(receivers)), instruction, params)
        else:
            ids = bytes(receivers.keys())
            packet = bus.send(protocol, BROADCAST_ID, Instruction.SYNC_READ, params + ids)
        per_servo = return_delay + (size + packet_format.reply_overhead) * bus.byte_time
        due = bus.sent_by + per_servo * len(receivers)
        for servo_id, receiver in receivers.items():
            self._open.append(
                _OpenRequest(
                    servo_id, protocol, instruction, block, size, receiver, packet, bus.sent_by, due
                )
            )
        # Keep quiet until every open request is answered, or the replies' time on the wire is over.
        while self._open and self._receive(due + TURNAROUND):
            pass
        self._deliver()

    def wait(self, deadline: float) -> None:
        """Sleep until something arrives, a request is overdue, or the time is `deadline`."""
        self._receive(min([deadline, *map(self._expiry, self._in_flight())]))
        self._deliver()

    def collect(self) -> None:
        """Take the replies that have arrived since the last tick."""
        oldest = self._line.now() - REPLY_LIFETIME
        room = MAX_INPUT
        while room > 0 and (data := self._line.read(room, 0.0)):
            room -= len(data)
            self._match(data)
        while self._open and self._open[0].asked_at < oldest:
            self._open.popleft()
        self._deliver()

    def _in_flight(self) -> list[_OpenRequest]:
        now = self._line.now()
        return [request for request in self._open if now < self._expiry(request)]

    def _expiry(self, request: _OpenRequest) -> float:
        """Give the time from which a request no longer counts as in flight."""
        # While replies keep coming, those behind them may only be waiting their turn.
        return max(request.reply_due, self._last_reply_at) + self._bus.latency

    def _receive(self, deadline: float) -> bool:
        """Wait for some bytes. Tell whether there is time left to wait for more."""
        data = self._line.read(MAX_INPUT, max(deadline - self._line.now(), 0.0))
        if data:
            self._match(data)
        return bool(data) and self._line.now() < deadline

    def _match(self, data: bytes) -> None:
        """Pair each reply in some bytes with its request."""
        expected = {(request.protocol, request.servo_id) for request in self._open}
        for protocol, packet, reply in self._stream.feed(data, expected):
            # In some formats the echo of a request looks like a reply.
            if any(packet == request.packet for request in self._open):
                continue
            key = (protocol, reply.id, len(reply.data))
            for index, request in enumerate(self._open):
                fits = (request.protocol, request.servo_id, request.size) == key
                if fits and reply.instruction in (None, request.instruction):
                    self._arrived.append((request, reply))
                    self._last_reply_at = self._line.now()
                    for _ in range(index + 1):
                        self._open.popleft()
                    break

    def _deliver(self) -> None:
        """Hand the replies that have been matched to their receivers."""
        arrived, self._arrived = self._arrived, []
        for request, reply in arrived:
            block = request.block
            answer = block.decode(reply) if block else RegisterValues(reply.status, {})
            request.receiver(answer, request.asked_at)
