"""The two packet formats, sent and received by the SDK's handlers, with their faults mended."""

from typing import NamedTuple

import dynamixel_sdk as sdk

from limbcast_shared.devices.dynamixel import Status
from limbcast_slave.drivers.dynamixel.port import LinePort

_PATTERN, _STUFFED = b"\xff\xff\xfd", b"\xff\xff\xfd\xfd"
_REFUSALS = {3: Status.CHECKSUM, 4: Status.RANGE, 5: Status.RANGE, 6: Status.ANGLE_LIMIT}


class Reply(NamedTuple):
    id: int
    status: Status
    data: bytes


class Protocol1:
    field_size = 1
    """Bytes in an address or a count."""
    request_overhead = reply_overhead = 6
    ping_size = 0
    max_params = 244
    """The SDK sends no packet over 250 bytes."""

    _statuses = tuple(map(Status, range(0x80)))

    def __init__(self) -> None:
        self._handler = sdk.Protocol1PacketHandler()

    def send(self, port: LinePort, servo_id: int, instruction: int, params: bytes) -> bool:
        packet = [0, 0, servo_id, len(params) + 2, instruction, *params, 0]
        return bool(self._handler.txPacket(port, packet) == sdk.COMM_SUCCESS)

    def receive(self, port: LinePort) -> Reply | None:
        """The next sound packet. The SDK takes an echoed request for one."""
        packet, result = self._handler.rxPacket(port)
        if result != sdk.COMM_SUCCESS or packet[3] < 2:
            return None
        return Reply(packet[2], self._statuses[packet[4]], bytes(packet[5 : packet[3] + 3]))

    def packet_size(self, data: bytes, start: int) -> int | None:
        """Give the size of the packet at `start`, or None if it is too early to tell."""
        return 4 + data[start + 3] if start + 3 < len(data) else None

    def parse(self, packet: bytes) -> Reply | None:
        """Give the contents of a whole packet, or None if it is damaged."""
        if len(packet) < self.reply_overhead or sum(packet[2:]) & 0xFF != 0xFF:
            return None
        if packet[4] >= len(self._statuses):
            return None
        return Reply(packet[2], self._statuses[packet[4]], packet[5:-1])

    def is_echo(self, reply: Reply, request: bytes) -> bool:
        return reply.status == request[4] and (reply.id, reply.data) == (request[2], request[5:-1])


class _StuffingHandler(sdk.Protocol2PacketHandler):  # type: ignore[misc]
    """The SDK throws its stuffed copy away, and after one stuffed byte it can drop real ones."""

    def addStuffing(self, packet: list[int]) -> list[int]:
        return _replaced(packet, _PATTERN, _STUFFED)

    def removeStuffing(self, packet: list[int]) -> list[int]:
        return _replaced(packet, _STUFFED, _PATTERN)


def _replaced(packet: list[int], old: bytes, new: bytes) -> list[int]:
    body = bytes(packet[7:-2])
    if old in body:
        packet[7:-2] = body.replace(old, new)
        packet[5:7] = (len(packet) - 7).to_bytes(2, "little")
    return packet


def _status_2(error: int) -> Status:
    number = error & ~Status.ALERT.value
    refusal = _REFUSALS.get(number, Status.INSTRUCTION) if number else Status(0)
    return refusal | Status(error - number)


class Protocol2:
    field_size = 2
    request_overhead, reply_overhead = 10, 11
    ping_size = 3
    max_params = 750
    """The SDK sends no packet over 1024 bytes, and stuffing can add a third."""

    _statuses = tuple(map(_status_2, range(0x100)))

    def __init__(self) -> None:
        self._handler = _StuffingHandler()

    def send(self, port: LinePort, servo_id: int, instruction: int, params: bytes) -> bool:
        length = (len(params) + 3).to_bytes(2, "little")
        packet = [0, 0, 0, 0, servo_id, *length, instruction, *params, 0, 0]
        return bool(self._handler.txPacket(port, packet) == sdk.COMM_SUCCESS)

    def receive(self, port: LinePort) -> Reply | None:
        packet, result = self._handler.rxPacket(port, False)
        if result != sdk.COMM_SUCCESS or packet[5] + 256 * packet[6] < 4:
            return None
        return Reply(packet[4], self._statuses[packet[8]], bytes(packet[9:-2]))

    def packet_size(self, data: bytes, start: int) -> int | None:
        """Give the size of the packet at `start`, or None if it is too early to tell."""
        length = data[start + 5 : start + 7]
        return 7 + int.from_bytes(length, "little") if len(length) == 2 else None

    def parse(self, packet: bytes) -> Reply | None:
        """Give the contents of a whole packet, or None if it is damaged or no reply."""
        if len(packet) < self.reply_overhead or packet[7] != sdk.INST_STATUS:
            return None
        crc = self._handler.updateCRC(0, packet, len(packet) - 2)
        if crc != int.from_bytes(packet[-2:], "little"):
            return None
        body = packet[7:-2].replace(_STUFFED, _PATTERN)
        return Reply(packet[4], self._statuses[body[1]], body[2:])

    def is_echo(self, reply: Reply, request: bytes) -> bool:
        return False  # Replies have an instruction of their own, and the SDK skips all others.


Protocol = Protocol1 | Protocol2
PROTOCOLS: dict[int, Protocol] = {1: Protocol1(), 2: Protocol2()}
