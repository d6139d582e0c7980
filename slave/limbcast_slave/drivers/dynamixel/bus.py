"""Requests and their replies in either protocol, with registers by name."""

import struct
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple

import dynamixel_sdk as sdk

from limbcast_shared.devices.dynamixel import (
    AX_12,
    BROADCAST_ID,
    DELAY_UNIT,
    MAX_ID,
    ServoModel,
    Status,
)
from limbcast_shared.errors import BadInput, Fault
from limbcast_slave.drivers.dynamixel.port import LinePort
from limbcast_slave.drivers.dynamixel.protocols import PROTOCOLS, Reply
from limbcast_slave.drivers.interface import Line

LONGEST_DELAY = 254 * DELAY_UNIT
_USB_FRAME = 0.001
"""Seconds by which an adapter may put off sending."""
_NO_PACKET = bytes(4)


class Answer(NamedTuple):
    status: Status
    values: Mapping[str, int]


class Span:
    """Some registers of a model, and the stretch of its table that holds them all."""

    def __init__(self, model: ServoModel, names: tuple[str, ...]) -> None:
        registers = [model.registers[name] for name in names]
        self._limits = [(name, model.registers[name].limits) for name in names]
        self._names = sorted(names, key=lambda name: model.registers[name].address)
        self.adjacent = all(a.end == b.address for a, b in pairwise(registers))
        start = end = model.registers[self._names[0]].address
        layout = "<"
        for register in map(model.registers.__getitem__, self._names):
            code = {1: "B", 2: "H", 4: "I"}[register.size]
            layout += f"{register.address - end}x{code.lower() if register.signed else code}"
            end = register.end
        self._struct = struct.Struct(layout)
        self.size = end - start
        width = PROTOCOLS[model.protocol].field_size
        self.address = start.to_bytes(width, "little")
        self.extent = self.address + self.size.to_bytes(width, "little")

    def decode(self, reply: Reply) -> Answer:
        values = self._struct.unpack(reply.data)
        return Answer(reply.status, dict(zip(self._names, values, strict=True)))

    def encode(self, values: Sequence[int]) -> bytes:
        """The SDK would wrap what does not fit: a goal of -1 is the far end of the travel."""
        if not self.adjacent:
            raise BadInput(f"{', '.join(self._names)} are not adjacent: write them one by one")
        for (name, limits), value in zip(self._limits, values, strict=True):
            if limits is None:
                raise BadInput(f"{name} is read-only")
            low, high = limits
            if not low <= value <= high or value != int(value):
                cause = f"give a whole number from {low} to {high}"
                raise BadInput(f"{name} cannot be {value}: {cause}")
        return self._struct.pack(*map(int, values))


span_of = cache(Span)


class ServoBus:
    """One line of servos, for one thread. A request without a sound reply gives None.

    Only the loss of the line raises `Fault`.
    """

    def __init__(self, line: Line, baud: int) -> None:
        self.port = LinePort(line, baud)
        self._overdue: set[int] = set()
        self._echoes: bool | None = None

    def ping(self, servo_id: int, protocol: int = 1) -> Answer | None:
        # The SDK's ping goes on to read the model, which not every servo will answer.
        reply = self._exchange(
            protocol, servo_id, sdk.INST_PING, b"", PROTOCOLS[protocol].ping_size
        )
        if reply is None:
            return None
        told = struct.unpack("<HB", reply.data) if reply.data else ()
        return Answer(reply.status, dict(zip(("model_number", "firmware"), told, strict=False)))

    def read(self, servo_id: int, model: ServoModel, names: Iterable[str]) -> Answer | None:
        """Read the named registers in one request."""
        span = span_of(model, tuple(names))
        if servo_id in self._overdue and not self._catch_up(servo_id, model.protocol):
            return None
        reply = self._exchange(model.protocol, servo_id, sdk.INST_READ, span.extent, span.size)
        return None if reply is None else span.decode(reply)

    def write(self, servo_id: int, model: ServoModel, values: Mapping[str, int]) -> Answer | None:
        """Write adjacent registers of one servo, and wait for it to acknowledge."""
        span = span_of(model, tuple(values))
        params = span.address + span.encode(list(values.values()))
        if servo_id in self._overdue and not self._catch_up(servo_id, model.protocol):
            return None
        reply = self._exchange(model.protocol, servo_id, sdk.INST_WRITE, params, 0)
        return None if reply is None else Answer(reply.status, {})

    def sync_write(
        self, model: ServoModel, names: Iterable[str], rows: Mapping[int, Sequence[int]]
    ) -> None:
        """Write the same adjacent registers of many servos, by id. Nobody acknowledges this."""
        span, protocol = span_of(model, tuple(names)), model.protocol
        parts = [
            bytes((_checked_id(servo_id, protocol),)) + span.encode(values)
            for servo_id, values in rows.items()
        ]
        step = (PROTOCOLS[protocol].max_params - len(span.extent)) // (span.size + 1)
        for first in range(0, len(parts), step):
            params = span.extent + b"".join(parts[first : first + step])
            self.send(protocol, BROADCAST_ID, sdk.INST_SYNC_WRITE, params)

    def prepare_sync_writes(
        self, names: Sequence[str], rows: Mapping[ServoModel, Mapping[int, Sequence[int]]]
    ) -> Callable[[], None]:
        """Build each model's `sync_write` now, and give what puts them on the line."""
        packets = self.port.withheld = []
        try:
            for model, own in rows.items():
                self.sync_write(model, names, own)
        finally:
            self.port.withheld = None
        return partial(self.port.transmit, packets)

    def reboot(self, servo_id: int) -> Answer | None:
        """Restart a Protocol 2.0 servo. It goes limp, and forgets its alarms and all its RAM."""
        reply = self._exchange(2, servo_id, sdk.INST_REBOOT, b"", 0)
        return None if reply is None else Answer(reply.status, {})

    def stirs(self, ids: Iterable[int], protocol: int) -> bool:
        """Whether pinging these ids brings anything back, even garbage.

        It waits out the adapter's latency only once, so it is far quicker than a `ping` for each.
        """
        port, form = self.port, PROTOCOLS[protocol]
        if self._echoes is None:
            port.discard_input()
            heard = port.heard
            port.writePort(_NO_PACKET)
            port.listen(0, port.latency)
            self._echoes = port.heard - heard == len(_NO_PACKET)
        port.discard_input()
        expected = port.heard
        for servo_id in ids:
            self.send(protocol, _checked_id(servo_id, protocol), sdk.INST_PING, b"")
            expected += len(port.sent) * self._echoes
            port.listen(form.reply_overhead + form.ping_size, LONGEST_DELAY + _USB_FRAME)
        port.listen(0, port.latency)
        return port.heard > expected

    def pause(self, seconds: float) -> None:
        """Keep the line quiet, as while a servo writes its EEPROM or restarts."""
        self.port.listen(0, seconds)

    def close(self) -> None:
        self.port.closePort()

    def _catch_up(self, servo_id: int, protocol: int) -> bool:
        """Get past a reply that the servo may still owe, lest it pass for the next one.

        Replies do not say what they answer, but they come in order. So once the servo has told
        its own id, or answered a Protocol 2.0 ping, nothing older can follow.
        """
        if protocol == 2:
            caught_up = self.ping(servo_id, 2) is not None
        else:
            reply = self._exchange(1, servo_id, sdk.INST_READ, span_of(AX_12, ("id",)).extent, 1)
            caught_up = reply is not None and reply.data[0] == servo_id
        if caught_up:
            self._overdue.remove(servo_id)
        return caught_up

    def _exchange(
        self, protocol: int, servo_id: int, instruction: int, params: bytes, size: int
    ) -> Reply | None:
        _checked_id(servo_id, protocol)
        reply = None
        try:
            self.port.discard_input()
            self.send(protocol, servo_id, instruction, params)
            reply = self._receive(protocol, servo_id, size)
        finally:
            if reply is None:
                self._overdue.add(servo_id)
        return reply

    def send(self, protocol: int, servo_id: int, instruction: int, params: bytes) -> None:
        """Send one instruction, and leave its reply to the caller."""
        try:
            sent = PROTOCOLS[protocol].send(self.port, servo_id, instruction, params)
        finally:
            # After an exception the SDK would refuse everything from then on, torque-off included.
            self.port.is_using = False
        if not sent:
            raise Fault(f"the SDK refused a packet for {self.port.port_name}: restart the slave")

    def _receive(self, protocol: int, servo_id: int, size: int) -> Reply | None:
        """Skip noise, echoes and stray replies until the right one or the deadline comes."""
        port, form = self.port, PROTOCOLS[protocol]
        request = port.sent
        # A Protocol 1.0 ping or two-byte read can equal its own reply, byte for byte.
        ambiguous = protocol == 2 or len(request) == size + form.reply_overhead
        echo_due = self._echoes is not False or not ambiguous
        port.setPacketTimeout(size + form.reply_overhead)
        while not port.isPacketTimeout():
            reply = form.receive(port)
            if reply is None:
                continue
            if echo_due and form.is_echo(reply, request):
                echo_due = False
                if not ambiguous:
                    self._echoes = True
            # The SDK does not compare lengths, and would hand out a checksum as data.
            elif reply.id == servo_id and len(reply.data) == size:
                if self._echoes is None and not ambiguous:
                    self._echoes = False
                return reply
        return None


def _checked_id(servo_id: int, protocol: int) -> int:
    if not 0 <= servo_id <= MAX_ID[protocol]:
        raise BadInput(f"no servo can have id {servo_id}: ids run from 0 to {MAX_ID[protocol]}")
    return servo_id
