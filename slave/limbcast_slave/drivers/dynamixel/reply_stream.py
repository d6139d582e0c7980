"""Finding replies in bytes that arrive in any pieces, among noise and echoes.

The SDK's receiver cannot do this job. It waits for one whole reply, and drops a part of one.
"""

from collections.abc import Set

from limbcast_shared.devices.dynamixel import BROADCAST_ID
from limbcast_slave.drivers.dynamixel.protocols import PROTOCOLS, Reply

_START = b"\xff\xff"
_HEADER_2 = b"\xff\xff\xfd\x00"
_LONGEST_REPLY = 260
"""Bytes. A length field that announces more was damaged."""


class ReplyStream:
    """Keeps the start of an unfinished reply from one call to the next."""

    def __init__(self) -> None:
        self._rest = b""
        self._doubted: dict[int, bytes] = {}  # The last reply of each servo that was dropped.

    def feed(self, data: bytes, expected: Set[tuple[int, int]]) -> list[tuple[int, bytes, Reply]]:
        """Give the protocol, the bytes and the contents of each sound reply that is complete.

        A reply that was cut off does not hold up the ones behind it.

        Args:
            data: The bytes that have arrived since the last call.
            expected: The protocol and id of each servo that has been asked something.
        """
        data = self._rest + data
        replies = []
        keep_from = None
        start = data.find(_START)
        end_of_last = 0
        while start >= 0:
            protocol = 2 if data.startswith(_HEADER_2, start) else 1
            form = PROTOCOLS[protocol]
            size = form.packet_size(data, start)
            resume = start + 1
            if size is None or start + size > len(data):
                if keep_from is None and (size or 0) <= _LONGEST_REPLY:
                    keep_from = start
            else:
                packet = data[start : start + size]
                reply = form.parse(packet)
                wanted = reply is not None and (protocol, reply.id) in expected
                if reply and wanted and self._is_whole(protocol, packet, reply, expected):
                    replies.append((protocol, packet, reply))
                    resume = end_of_last = start + size
                    keep_from = None
            start = data.find(_START, resume)
        if keep_from is None:  # The last byte may be the first of a header.
            keep_from = max(end_of_last, len(data) - 1)
        self._rest = data[keep_from:]
        return replies

    def _is_whole(
        self, protocol: int, packet: bytes, reply: Reply, expected: Set[tuple[int, int]]
    ) -> bool:
        """Registers may hold what looks like a header. Such a reply is believed when it repeats."""
        if not _runs_into_next(protocol, packet, expected):
            return True
        repeats = self._doubted.get(reply.id) == packet
        self._doubted[reply.id] = packet
        return repeats


def _runs_into_next(protocol: int, packet: bytes, expected: Set[tuple[int, int]]) -> bool:
    """Tell whether a reply was cut off, and the start of another packet has filled it up.

    The one-byte checksum of Protocol 1.0 would let one in 256 of those pass.
    """
    if protocol == 2 or packet.find(_START, len(_START)) < 0:
        return False
    ids = {BROADCAST_ID, *(servo_id for _, servo_id in expected)}
    return any(_START + bytes((servo_id,)) in packet[len(_START) :] for servo_id in ids)
