"""Protocol 1.0 framing from the servo's side. It shares no code with the SDK, so as to check it."""

from enum import IntEnum
from typing import NamedTuple

HEADER = b"\xff\xff"
MAX_GAP = 0.1
"""Seconds between two bytes after which a servo drops an unfinished packet."""


class Instruction(IntEnum):
    PING = 0x01
    READ = 0x02
    WRITE = 0x03
    REG_WRITE = 0x04
    ACTION = 0x05
    FACTORY_RESET = 0x06
    SYNC_WRITE = 0x83


class Request(NamedTuple):
    id: int
    instruction: int
    params: bytes
    intact: bool
    to_come: int
    """How many of the bytes received so far lie behind this packet."""


def checksum(body: bytes) -> int:
    return ~sum(body) & 0xFF


def reply_packet(servo_id: int, status: int, data: bytes) -> bytes:
    body = bytes((servo_id, len(data) + 2, status)) + data
    return HEADER + body + bytes((checksum(body),))


class RequestReader:
    """Finds the packets in a stream that may be cut anywhere."""

    def __init__(self) -> None:
        self._rest = b""
        self._heard = 0.0

    def feed(self, data: bytes, now: float) -> list[Request]:
        if now - self._heard <= MAX_GAP:
            data = self._rest + data
        self._heard = now
        requests = []
        at = 0
        while (start := data.find(HEADER, at)) >= 0 and start + 4 <= len(data):
            servo_id, length = data[start + 2 : start + 4]
            if servo_id == 0xFF or length < 2:
                at = start + 1
                continue
            end = start + 4 + length
            if end > len(data):
                break
            body = data[start + 2 : end - 1]
            intact = checksum(body) == data[end - 1]
            requests.append(Request(servo_id, body[2], body[3:], intact, len(data) - end))
            at = end
        # The last byte may be the first half of a header.
        self._rest = data[start if start >= 0 else max(at, len(data) - 1) :]
        return requests
