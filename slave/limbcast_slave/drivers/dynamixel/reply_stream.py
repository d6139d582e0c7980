"""Finds the servos' replies in bytes that arrive in any pieces, among noise and echoes.

The stream is searched for FF FF, with which every packet starts. A candidate counts as a reply if
its checksum is right and its servo has been asked something. Otherwise the search goes on from the
next byte. An echo is the host's own request, which some adapters receive as they send it.
"""

from collections.abc import Set

from limbcast_shared.devices.dynamixel import BROADCAST_ID
from limbcast_slave.drivers.dynamixel.packets import FORMATS, StatusPacket

_START = b"\xff\xff"
"""What a packet begins with in both protocols."""
_PROTOCOL_2_HEADER = b"\xff\xff\xfd\x00"
_MAX_REPLY_SIZE = 260
"""Bytes. A length field that announces more was damaged."""


class ReplyStream:
    """Keeps the start of an unfinished reply from one call to the next."""

    def __init__(self, *, pipelined: bool = True) -> None:
        """`pipelined` says that other packets may follow a reply closely."""
        self._pipelined = pipelined
        self._unfinished = b""
        # By servo id: its last reply that seemed to hold a second header (see `_is_whole`).
        self._doubted: dict[int, bytes] = {}

    def feed(
        self, data: bytes, expected: Set[tuple[int, int]]
    ) -> list[tuple[int, bytes, StatusPacket]]:
        """Give the protocol, the bytes and the contents of each valid reply that is complete.

        A reply that was cut off does not hold up the ones behind it.

        Args:
            data: The bytes that have arrived since the last call.
            expected: The protocol and the id of each servo that has been asked something.
        """
        data = self._unfinished + data
        replies = []
        keep_from = None  # The start of the first packet that more bytes may complete.
        start = data.find(_START)
        end_of_last = 0
        while start >= 0:
            protocol = 2 if data.startswith(_PROTOCOL_2_HEADER, start) else 1
            size = FORMATS[protocol].packet_size(data, start)
            search_from = start + 1
            if size is None or start + size > len(data):
                if keep_from is None and (size or 0) <= _MAX_REPLY_SIZE:
                    keep_from = start
            else:
                packet = data[start : start + size]
                reply = FORMATS[protocol].parse(packet)
                if (
                    reply is not None
                    and (protocol, reply.id) in expected
                    and (protocol == 2 or self._is_whole(packet, reply.id, expected))
                ):
                    replies.append((protocol, packet, reply))
                    search_from = end_of_last = start + size
                    keep_from = None
            start = data.find(_START, search_from)
        if keep_from is None:  # The last byte may be the first of a header.
            keep_from = max(end_of_last, len(data) - 1)
        self._unfinished = data[keep_from:]
        return replies

    def _is_whole(self, packet: bytes, servo_id: int, expected: Set[tuple[int, int]]) -> bool:
        """Tell a Protocol 1.0 reply from one that was cut off and filled up by the next packet.

        The one-byte checksum would let one in 256 of such spliced packets pass. What gives them
        away is the next packet's header (FF FF and an id) inside them. But register values can look
        like a header too, so a packet is believed after all if the same bytes come a second time.
        """
        if not self._pipelined or packet.find(_START, len(_START)) < 0:
            return True
        ids = {BROADCAST_ID, *(expected_id for _, expected_id in expected)}
        if not any(_START + bytes((each,)) in packet[len(_START) :] for each in ids):
            return True
        repeats = self._doubted.get(servo_id) == packet
        self._doubted[servo_id] = packet
        return repeats
