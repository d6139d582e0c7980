"""Sends instructions to the servos on one line, in either protocol, with registers by name.

A request here waits for its reply, which suits bring-up. The driver reads through `poller.py`,
which does not wait.

The protocols are Dynamixel Protocol 1.0 and 2.0, called 1 and 2 here. `dynamixel_sdk` is the
maker's library, of which this file takes only the instruction codes. A sync write is one broadcast
packet with values for many servos. Some adapters echo: they receive every byte that they send.
"""

import struct
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial

import dynamixel_sdk as sdk

from limbcast_shared.devices.baud_rate import BITS_PER_BYTE
from limbcast_shared.devices.dynamixel import AX_12, BROADCAST_ID, DELAY_UNIT, MAX_ID, ServoModel
from limbcast_shared.errors import BadInput
from limbcast_slave.drivers.dynamixel.packets import FORMATS, StatusPacket
from limbcast_slave.drivers.dynamixel.register_block import RegisterValues, register_block
from limbcast_slave.drivers.dynamixel.reply_stream import ReplyStream
from limbcast_slave.drivers.interface import Line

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

    Attributes:
        line: The line, whose clock times everything here.
        byte_time: The seconds that one byte takes on the wire.
        latency: The seconds for which a reply may be held up on its way to this process.
        sent_by: The time at which the last packet will have crossed the wire.
    """

    def __init__(self, line: Line, baud: int) -> None:
        self.line = line
        self.byte_time = BITS_PER_BYTE / baud
        self.latency = NETWORK_LATENCY if "://" in line.name else LATENCY
        self.sent_by = 0.0
        self._overdue: set[int] = set()  # The ids of servos that may still owe a reply.
        # Whether the adapter echoes, or None while that is not known yet.
        self._adapter_echoes: bool | None = None

    def wire_free(self) -> float:
        """Give the time at which all that was written so far will have been sent."""
        return max(self.sent_by, self.line.now())

    def send(self, protocol: int, servo_id: int, instruction: int, params: bytes = b"") -> bytes:
        """Send one instruction, and leave its reply to the caller. Gives the packet."""
        packet = FORMATS[protocol].encode(servo_id, instruction, params)
        self._transmit([packet])
        return packet

    def request(
        self, protocol: int, servo_id: int, instruction: int, params: bytes, reply_size: int
    ) -> StatusPacket | None:
        """Send one instruction to one servo, and await a reply with `reply_size` data bytes."""
        _check_id(servo_id, protocol)
        reply = None
        try:
            self._discard_input()
            packet = self.send(protocol, servo_id, instruction, params)
            reply = self._await_reply(protocol, servo_id, packet, reply_size)
        finally:
            if reply is None:
                self._overdue.add(servo_id)
        return reply

    def ping(self, servo_id: int, protocol: int = 1) -> RegisterValues | None:
        """Ask for a sign of life. A Protocol 2.0 reply holds `model_number` and `firmware`."""
        reply = self.request(protocol, servo_id, sdk.INST_PING, b"", FORMATS[protocol].ping_size)
        if reply is None:
            return None
        values = struct.unpack("<HB", reply.data) if reply.data else ()
        names = ("model_number", "firmware")
        return RegisterValues(reply.status, dict(zip(names, values, strict=False)))

    def read(self, servo_id: int, model: ServoModel, names: Iterable[str]) -> RegisterValues | None:
        """Read the named registers in one request."""
        block, protocol = register_block(model, tuple(names)), model.protocol
        if servo_id in self._overdue and not self._catch_up(servo_id, protocol):
            return None
        reply = self.request(protocol, servo_id, sdk.INST_READ, block.address_and_size, block.size)
        return None if reply is None else block.decode(reply)

    def reboot(self, servo_id: int) -> StatusPacket | None:
        """Restart a Protocol 2.0 servo. It goes limp, and forgets its alarms and all its RAM."""
        return self.request(2, servo_id, sdk.INST_REBOOT, b"", 0)

    def sync_write(self, model: ServoModel, names: Iterable[str], rows: RowsById) -> None:
        """Write the same adjacent registers of many servos. Nobody acknowledges this."""
        self.prepare_sync_writes(tuple(names), {model: rows})()

    def prepare_sync_writes(
        self, names: tuple[str, ...], rows_by_model: Mapping[ServoModel, RowsById]
    ) -> Callable[[], None]:
        """Build each model's `sync_write` now, and give the function that sends them.

        Raises:
            BadInput: An id or a value is out of range.
        """
        packets = []
        for model, rows in rows_by_model.items():
            block, packet_format = register_block(model, names), FORMATS[model.protocol]
            entries = []
            for servo_id, values in rows.items():
                _check_id(servo_id, model.protocol)
                entries.append(bytes((servo_id,)) + block.encode(values))
            per_packet = (packet_format.max_params - len(block.address_and_size)) // (
                1 + block.size
            )
            for first in range(0, len(entries), per_packet):
                params = block.address_and_size + b"".join(entries[first : first + per_packet])
                packets.append(packet_format.encode(BROADCAST_ID, sdk.INST_SYNC_WRITE, params))
        return partial(self._transmit, packets)

    def any_response(self, ids: Iterable[int], protocol: int) -> bool:
        """Tell whether pinging these ids brings anything back, even garbage.

        It waits out the adapter's latency only once, so it is far quicker than a `ping` for each.
        """
        packet_format = FORMATS[protocol]
        if self._adapter_echoes is None:
            self._discard_input()
            self._transmit([_NO_PACKET])
            self._adapter_echoes = self.listen(self.latency) == len(_NO_PACKET)
        self._discard_input()
        reply_time = (packet_format.reply_overhead + packet_format.ping_size) * self.byte_time
        sent = received = 0
        for servo_id in ids:
            _check_id(servo_id, protocol)
            sent += len(self.send(protocol, servo_id, sdk.INST_PING))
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
        self, protocol: int, servo_id: int, request: bytes, size: int
    ) -> StatusPacket | None:
        """Skip noise, echoes and stray replies, until the right one or the deadline comes."""
        reply_length = size + FORMATS[protocol].reply_overhead
        # A Protocol 1.0 ping or two-byte read can equal its own reply, byte for byte. Only other
        # requests show whether the adapter echoes. In Protocol 2.0 no echo passes for a reply.
        echo_is_distinct = protocol == 1 and len(request) != reply_length
        expects_echo = echo_is_distinct or self._adapter_echoes is not False
        stream = ReplyStream(pipelined=False)
        for data in self._incoming(reply_length * self.byte_time + self.latency):
            for _, packet, reply in stream.feed(data, {(protocol, servo_id)}):
                if expects_echo and packet == request:
                    expects_echo = False
                    if echo_is_distinct:
                        self._adapter_echoes = True
                elif len(reply.data) == size:
                    if echo_is_distinct and self._adapter_echoes is None:
                        self._adapter_echoes = False
                    return reply
        return None

    def _catch_up(self, servo_id: int, protocol: int) -> bool:
        """Get past a reply that the servo may still owe, so that it cannot pass for the next one.

        Replies do not say what they answer, but they come in order. So once the servo has told
        its own id, or has answered a Protocol 2.0 ping, nothing older can follow.
        """
        if protocol == 2:
            caught_up = self.ping(servo_id, 2) is not None
        else:
            # Every Protocol 1.0 model has its id at the same address as the AX-12.
            id_register = register_block(AX_12, ("id",)).address_and_size
            reply = self.request(1, servo_id, sdk.INST_READ, id_register, 1)
            caught_up = reply is not None and reply.data[0] == servo_id
        if caught_up:
            self._overdue.remove(servo_id)
        return caught_up


def _check_id(servo_id: int, protocol: int) -> None:
    if not 0 <= servo_id <= MAX_ID[protocol]:
        raise BadInput(f"no servo can have id {servo_id}: ids run from 0 to {MAX_ID[protocol]}")
