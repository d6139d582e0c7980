"""Sends instructions to the servos on one line, with registers by name.

A request here waits for its reply, which suits bring-up. The driver reads through `poller.py`,
which does not wait.

A protocol is one of a family's packet formats, by its number. A sync write is one broadcast packet
with values for many servos. Some adapters echo: they receive every byte that they send.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial

from limbcast_shared.devices.baud_rate import BITS_PER_BYTE
from limbcast_shared.devices.bus_servo import BROADCAST_ID, DELAY_UNIT, BusServoModel
from limbcast_shared.errors import BadInput
from limbcast_slave.drivers.interface import Line
from limbcast_slave.drivers.servo_bus.packets import Instruction, PacketFormat, StatusPacket
from limbcast_slave.drivers.servo_bus.register_block import Readable, RegisterValues, register_block
from limbcast_slave.drivers.servo_bus.reply_stream import ReplyStream

LATENCY = 0.025
"""Seconds that a reply may take beyond its time on the wire. FTDI adapters need up to 16 ms."""
NETWORK_LATENCY = 0.06
"""The same for a socket, which crosses a network to a program that may be busy."""
MAX_RETURN_DELAY = 254 * DELAY_UNIT
"""The most seconds that a servo can be set to wait before it replies."""
MAX_INPUT = 4096
"""The most bytes that are taken in for one request. Any more can only be noise."""

_USB_FRAME = 0.001
"""Seconds by which an adapter may put off sending."""
_NO_PACKET = bytes(4)
"""Bytes that every servo ignores. If they come back, the adapter echoes."""

RowsById = Mapping[int, Sequence[int]]
"""For each servo's id, one value per register."""


class ServoBus:
    """One line of servos, for use by one thread.

    A request that gets no valid reply gives None. Only the loss of the line raises `Fault`.

    A family's subclass names its `formats`. If its servos are not read and written by address,
    it also overrides `readable` and `write_packets`.

    Attributes:
        formats: The packet format of each protocol.
        line: The line, whose clock times everything here.
        byte_time: The seconds that one byte takes on the wire.
        latency: The seconds for which a reply may be held up on its way to this process.
        sent_by: The time at which the last packet will have crossed the wire.
    """

    formats: Mapping[int, PacketFormat]

    def __init__(self, line: Line, baud: int) -> None:
        self.line = line
        self.byte_time = BITS_PER_BYTE / baud
        self.latency = NETWORK_LATENCY if "://" in line.name else LATENCY
        self.sent_by = 0.0
        self._overdue: set[int] = set()  # The ids of servos that may still owe a reply.
        # Whether the adapter echoes, or None while that is not known yet.
        self._adapter_echoes: bool | None = None

    def readable(self, model: BusServoModel, names: tuple[str, ...]) -> Readable:
        """Give the request that reads some registers, and the way to decode its reply."""
        return register_block(model, names)

    def written_with(self, model: BusServoModel, name: str) -> tuple[str, ...]:
        """Give the registers of the smallest write that changes the register `name`."""
        return (name,)

    def read_sizes(self, model: BusServoModel, names: tuple[str, ...]) -> tuple[int, int]:
        """Give the bytes in a request for some registers or else a ping, and those in its reply."""
        packet_format = self.formats[model.protocol]
        request, reply = packet_format.request_overhead, packet_format.reply_overhead
        if not names:
            return request, reply + packet_format.ping_size
        block = self.readable(model, names)
        return request + len(block.read_params), reply + block.size

    def max_id(self, protocol: int) -> int:
        """Give the highest id that a servo can have."""
        return BROADCAST_ID - 1

    def wire_free(self) -> float:
        """Give the time at which all that was written so far will have been sent."""
        return max(self.sent_by, self.line.now())

    def send(self, protocol: int, servo_id: int, instruction: int, params: bytes = b"") -> bytes:
        """Send one instruction, and leave its reply to the caller. Gives the packet."""
        packet = self.formats[protocol].encode(servo_id, instruction, params)
        self._transmit([packet])
        return packet

    def request(
        self, protocol: int, servo_id: int, instruction: int, params: bytes, reply_size: int
    ) -> StatusPacket | None:
        """Send one instruction to one servo, and await a reply with `reply_size` data bytes."""
        self._check_id(servo_id, protocol)
        reply = None
        try:
            self._discard_input()
            packet = self.send(protocol, servo_id, instruction, params)
            reply = self._await_reply(protocol, servo_id, instruction, packet, reply_size)
        finally:
            if reply is None:
                self._overdue.add(servo_id)
        return reply

    def ping(self, servo_id: int, protocol: int = 1) -> RegisterValues | None:
        """Ask for a sign of life."""
        packet_format = self.formats[protocol]
        instruction, size = packet_format.ping_instruction, packet_format.ping_size
        reply = self.request(protocol, servo_id, instruction, b"", size)
        return None if reply is None else RegisterValues(reply.status, self._ping_values(reply))

    def read(
        self, servo_id: int, model: BusServoModel, names: Iterable[str]
    ) -> RegisterValues | None:
        """Read the named registers in one request."""
        block = self.readable(model, tuple(names))
        if servo_id in self._overdue:
            if not self._catch_up(servo_id, model):
                return None
            self._overdue.remove(servo_id)
        instruction, params = block.read_instruction, block.read_params
        reply = self.request(model.protocol, servo_id, instruction, params, block.size)
        return None if reply is None else block.decode(reply)

    def reboot(self, servo_id: int, protocol: int) -> StatusPacket | None:
        """Restart a servo that `can_reboot`. It goes limp, and forgets its alarms and its RAM."""
        return self.request(protocol, servo_id, Instruction.REBOOT, b"", 0)

    def sync_write(self, model: BusServoModel, names: Iterable[str], rows: RowsById) -> None:
        """Write the same adjacent registers of many servos. Nobody acknowledges this."""
        self.prepare_sync_writes(tuple(names), {model: rows})()

    def prepare_sync_writes(
        self, names: tuple[str, ...], rows_by_model: Mapping[BusServoModel, RowsById]
    ) -> Callable[[], None]:
        """Build each model's `sync_write` now, and give the function that sends them.

        Raises:
            BadInput: An id or a value is out of range.
        """
        packets = []
        for model, rows in rows_by_model.items():
            for servo_id in rows:
                self._check_id(servo_id, model.protocol)
            packets += self.write_packets(model, names, rows)
        return partial(self._transmit, packets)

    def write_packets(
        self, model: BusServoModel, names: tuple[str, ...], rows: RowsById
    ) -> list[bytes]:
        """Build the packets of a `sync_write`, as few as can hold it."""
        block, packet_format = register_block(model, names), self.formats[model.protocol]
        entries = [bytes((servo_id,)) + block.encode(values) for servo_id, values in rows.items()]
        per_packet = (packet_format.max_params - len(block.read_params)) // (1 + block.size)
        packets = []
        for first in range(0, len(entries), per_packet):
            params = block.read_params + b"".join(entries[first : first + per_packet])
            packets.append(packet_format.encode(BROADCAST_ID, Instruction.SYNC_WRITE, params))
        return packets

    def any_response(self, ids: Iterable[int], protocol: int) -> bool:
        """Tell whether pinging these ids brings anything back, even garbage.

        It waits out the adapter's latency only once, so it is far quicker than a `ping` for each.
        """
        packet_format = self.formats[protocol]
        if self._adapter_echoes is None:
            self._discard_input()
            self._transmit([_NO_PACKET])
            self._adapter_echoes = self.listen(self.latency) == len(_NO_PACKET)
        self._discard_input()
        reply_time = (packet_format.reply_overhead + packet_format.ping_size) * self.byte_time
        sent = received = 0
        for servo_id in ids:
            self._check_id(servo_id, protocol)
            sent += len(self.send(protocol, servo_id, packet_format.ping_instruction))
            received += self.listen(reply_time + MAX_RETURN_DELAY + _USB_FRAME)
        received += self.listen(self.latency)
        return received > (sent if self._adapter_echoes else 0)

    def listen(self, seconds: float) -> int:
        """Send nothing for a while. Gives the number of bytes that came, which are thrown away."""
        return sum(map(len, self._incoming(seconds)))

    def _transmit(self, packets: Sequence[bytes]) -> None:
        for packet in packets:
            # A request queues behind a sync write that is still on the wire.
            self.sent_by = self.wire_free() + len(packet) * self.byte_time
            self.line.write(packet)

    def _discard_input(self) -> None:
        self.line.read(MAX_INPUT, 0.0)

    def _incoming(self, seconds: float) -> Iterator[bytes]:
        """Yield what arrives within `seconds` of the last packet. Noise cannot prolong that."""
        deadline, room = self.wire_free() + seconds, MAX_INPUT
        while room > 0:
            left = deadline - self.line.now()
            if left <= 0 or not (data := self.line.read(room, left)):
                # If it was this process that stalled, the reply is here by now.
                yield self.line.read(room, 0.0)
                return
            room -= len(data)
            yield data

    def _await_reply(
        self, protocol: int, servo_id: int, instruction: int, request: bytes, size: int
    ) -> StatusPacket | None:
        """Skip noise, echoes and stray replies, until the right one or the deadline comes."""
        packet_format = self.formats[protocol]
        reply_length = size + packet_format.reply_overhead
        # In some formats a ping or a two-byte read can equal its own reply, byte for byte. Only
        # other requests show whether the adapter echoes.
        echo_is_distinct = packet_format.echo_looks_like_reply and len(request) != reply_length
        expects_echo = echo_is_distinct or self._adapter_echoes is not False
        stream = ReplyStream(self.formats, pipelined=False)
        for data in self._incoming(reply_length * self.byte_time + self.latency):
            for _, packet, reply in stream.feed(data, {(protocol, servo_id)}):
                if expects_echo and packet == request:
                    expects_echo = False
                    if echo_is_distinct:
                        self._adapter_echoes = True
                elif len(reply.data) == size and reply.instruction in (None, instruction):
                    if echo_is_distinct and self._adapter_echoes is None:
                        self._adapter_echoes = False
                    return reply
        return None

    def _ping_values(self, reply: StatusPacket) -> Mapping[str, int]:
        """Give the registers whose values come with the reply to a ping."""
        return {}

    def _catch_up(self, servo_id: int, model: BusServoModel) -> bool:
        """Get past a reply that the servo may still owe, and tell whether that worked.

        Most replies do not say what they answer, so a late one could pass for the next. But they
        come in order. Once the servo has told its own id, nothing older can follow.
        """
        block = self.readable(model, ("id",))
        reply = self.request(model.protocol, servo_id, block.read_instruction, block.read_params, 1)
        return reply is not None and reply.data[0] == servo_id

    def _check_id(self, servo_id: int, protocol: int) -> None:
        if not 0 <= servo_id <= (highest := self.max_id(protocol)):
            raise BadInput(f"no servo can have id {servo_id}: ids run from 0 to {highest}")
