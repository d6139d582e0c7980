"""Finds the servos' replies in bytes that arrive in any pieces, among noise and echoes.

The stream is searched for the header with which every packet starts. A candidate is a reply if
its checksum is right and its servo has been asked something. Otherwise the search goes on from the
next byte. An echo is the host's own request, which some adapters receive as they send it.
"""

from collections.abc import Mapping, Set

from limbcast_shared.devices.bus_servo import BROADCAST_ID
from limbcast_slave.drivers.servo_bus.packets import PacketFormat, StatusPacket

_MAX_REPLY_SIZE = 260
"""Bytes. A length field that announces more was damaged."""


class ReplyStream:
    """Keeps the start of an unfinished reply from one call to the next."""

    def __init__(self, formats: Mapping[int, PacketFormat], *, pipelined: bool = True) -> None:
        """Begin with an empty stream.

        Args:
            formats: The line's packet formats, by protocol. All headers begin with the shortest.
            pipelined: Whether other packets may follow a reply closely.
        """
        self._longest_header_first = sorted(formats.items(), key=lambda item: -len(item[1].header))
        self._start = self._longest_header_first[-1][1].header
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
        start = data.find(self._start)
        end_of_last = 0
        while start >= 0:
            protocol, packet_format = self._format_at(data, start)
            size = packet_format.packet_size(data, start)
            search_from = start + 1
            if size is None or start + size > len(data):
                if keep_from is None and (size or 0) <= _MAX_REPLY_SIZE:
                    keep_from = start
            else:
                packet = data[start : start + size]
                reply = packet_format.parse(packet)
                if (
                    reply is not None
                    and (protocol, reply.id) in expected
                    and (packet_format.has_crc or self._is_whole(packet, reply.id, expected))
                ):
                    replies.append((protocol, packet, reply))
                    search_from = end_of_last = start + size
                    keep_from = None
            start = data.find(self._start, search_from)
        if keep_from is None:  # The last byte may be the first of a header.
            keep_from = max(end_of_last, len(data) - 1)
        self._unfinished = data[keep_from:]
        return replies

    def _format_at(self, data: bytes, start: int) -> tuple[int, PacketFormat]:
        """Give the protocol and the format of the packet that begins at `start`."""
        for protocol, packet_format in self._longest_header_first:
            if data.startswith(packet_format.header, start):
                return protocol, packet_format
        raise AssertionError("every packet begins with the shortest header")

    def _is_whole(self, packet: bytes, servo_id: int, expected: Set[tuple[int, int]]) -> bool:
        """Tell a whole reply from one that was cut off and filled up by the next packet.

        The one-byte checksum would let one in 256 of such spliced packets pass. What gives them
        away is the next packet's header and id inside them. But register values can look
        like a header too, so a packet is believed after all if the same bytes come a second time.
        """
        if not self._pipelined or packet.find(self._start, len(self._start)) < 0:
            return True
        ids = {BROADCAST_ID, *(expected_id for _, expected_id in expected)}
        if not any(self._start + bytes((each,)) in packet[len(self._start) :] for each in ids):
            return True
        repeats = self._doubted.get(servo_id) == packet
        self._doubted[servo_id] = packet
        return repeats
