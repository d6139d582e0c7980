"""Protocol 1.0 requests and their replies, with registers by name."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from dynamixel_sdk import COMM_SUCCESS, INST_PING, Protocol1PacketHandler

from limbcast_shared.dynamixel import AX_REGISTERS, MAX_ID, Register, ServoModel, Status
from limbcast_shared.errors import BadInput, Fault
from limbcast_slave.drivers.dynamixel.port import LATENCY, LinePort
from limbcast_slave.drivers.interface import Line

_ID, _LENGTH, _ERROR, _DATA = 2, 3, 4, 5
_REPLY_OVERHEAD = 6
_MAX_SYNC_DATA = 242
"""The SDK sends no packet over 250 bytes, and a sync write needs 8 for itself."""


@dataclass(frozen=True)
class Answer:
    status: Status
    values: Mapping[str, int]


class ServoBus:
    """One line of servos, for one thread. A request without a sound reply gives None.

    Only the loss of the line raises `Fault`.
    """

    def __init__(self, line: Line, baud: int, latency: float = LATENCY) -> None:
        self._port = LinePort(line, baud, latency)
        self._packets = Protocol1PacketHandler()
        self._overdue: set[int] = set()
        self._echoes: bool | None = None

    def ping(self, servo_id: int) -> Answer | None:
        # The SDK's ping goes on to read the model, which not every servo will answer.
        packet = [0, 0, servo_id, 2, INST_PING, 0]
        reply = self._exchange(servo_id, 0, self._packets.txPacket, packet)
        return None if reply is None else Answer(reply[0], {})

    def read(self, servo_id: int, model: ServoModel, names: Sequence[str]) -> Answer | None:
        """Read the named registers in one request."""
        registers = [model.registers[name] for name in names]
        start = min(register.address for register in registers)
        size = max(register.end for register in registers) - start
        if not self._catch_up(servo_id):
            return None
        reply = self._exchange(servo_id, size, self._packets.readTx, servo_id, start, size)
        if reply is None:
            return None
        status, data = reply
        values = {
            name: int.from_bytes(data[register.address - start : register.end - start], "little")
            for name, register in zip(names, registers, strict=True)
        }
        return Answer(status, values)

    def write(self, servo_id: int, model: ServoModel, values: Mapping[str, int]) -> Answer | None:
        """Write adjacent registers of one servo, and wait for it to acknowledge."""
        registers = _adjacent(model, list(values))
        data = _encode(list(values), registers, list(values.values()))
        if not self._catch_up(servo_id):
            return None
        request = (servo_id, registers[0].address, len(data), data)
        reply = self._exchange(servo_id, 0, self._packets.writeTxOnly, *request)
        return None if reply is None else Answer(reply[0], {})

    def sync_write(
        self, model: ServoModel, names: Sequence[str], rows: Mapping[int, Sequence[int]]
    ) -> None:
        """Write the same adjacent registers of many servos, by id. Nobody acknowledges this."""
        registers = _adjacent(model, names)
        start, size = registers[0].address, registers[-1].end - registers[0].address
        data: list[int] = []
        for servo_id, values in rows.items():
            data += [_checked_id(servo_id), *_encode(names, registers, values)]
        step = _MAX_SYNC_DATA - _MAX_SYNC_DATA % (size + 1)
        for first in range(0, len(data), step):
            part = data[first : first + step]
            self._send(self._packets.syncWriteTxOnly, start, size, part, len(part))

    def close(self) -> None:
        self._port.closePort()

    def _catch_up(self, servo_id: int) -> bool:
        """Get past a reply that the servo may still owe, lest it pass for the next one.

        Replies do not say what they answer, but they come in order. So once the servo has told
        its own id, nothing older can follow.
        """
        if servo_id not in self._overdue:
            return True
        request = (servo_id, AX_REGISTERS["id"].address, 1)
        reply = self._exchange(servo_id, 1, self._packets.readTx, *request)
        if reply is None or reply[1][0] != servo_id:
            return False
        self._overdue.remove(servo_id)
        return True

    def _exchange(
        self, servo_id: int, size: int, send: Callable[..., int], *request: object
    ) -> tuple[Status, bytes] | None:
        _checked_id(servo_id)
        reply = None
        try:
            self._send(send, *request)
            reply = self._receive(servo_id, size)
        finally:
            if reply is None:
                self._overdue.add(servo_id)
        return reply

    def _send(self, send: Callable[..., int], *request: object) -> None:
        try:
            result = send(self._port, *request)
        finally:
            # After an exception the SDK would refuse everything from then on, torque-off included.
            self._port.is_using = False
        if result != COMM_SUCCESS:
            cause = self._packets.getTxRxResult(result)
            raise Fault(f"cannot send on {self._port.port_name} ({cause}): restart the slave")

    def _receive(self, servo_id: int, size: int) -> tuple[Status, bytes] | None:
        """Skip noise, echoes and stray replies until the right one or the deadline comes."""
        request = self._port.sent
        # A ping or a two-byte read can equal its own reply, byte for byte.
        ambiguous = len(request) == size + _REPLY_OVERHEAD
        echo_due = self._echoes is not False or not ambiguous
        self._port.setPacketTimeout(size + _REPLY_OVERHEAD)
        while not self._port.isPacketTimeout():
            packet, result = self._packets.rxPacket(self._port)
            if result != COMM_SUCCESS:
                continue
            if echo_due and bytes(packet) == request:
                echo_due = False
                if not ambiguous:
                    self._echoes = True
            # The SDK does not compare lengths, and would hand out a checksum as data.
            elif packet[_ID] == servo_id and packet[_LENGTH] == size + 2:
                if self._echoes is None and not ambiguous:
                    self._echoes = False
                return Status(packet[_ERROR]), bytes(packet[_DATA : _DATA + size])
        return None


def _checked_id(servo_id: int) -> int:
    if not 0 <= servo_id <= MAX_ID:
        raise BadInput(f"no servo can have id {servo_id}: ids run from 0 to {MAX_ID}")
    return servo_id


def _adjacent(model: ServoModel, names: Sequence[str]) -> list[Register]:
    registers = [model.registers[name] for name in names]
    if any(first.end != second.address for first, second in pairwise(registers)):
        raise BadInput(f"{', '.join(names)} are not adjacent: write them one by one")
    return registers


def _encode(
    names: Sequence[str], registers: Sequence[Register], values: Sequence[int]
) -> list[int]:
    """The SDK wraps what does not fit, which turns a goal of -1 into the far end of the travel."""
    data: list[int] = []
    for name, register, value in zip(names, registers, values, strict=True):
        if register.limits is None:
            raise BadInput(f"{name} is read-only")
        low, high = register.limits
        if not low <= value <= high or value != int(value):
            raise BadInput(f"{name} cannot be {value}: give a whole number from {low} to {high}")
        data += int(value).to_bytes(register.size, "little")
    return data
