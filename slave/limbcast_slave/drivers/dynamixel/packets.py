"""The packet formats of Protocol 1.0 and 2.0, from the host's side.

`dynamixel_sdk`, the library of the servos' maker ROBOTIS, adds the header and the checksum or CRC
to each request. Its code for receiving is not used. That blocks until a whole reply has come,
mistakes the adapter's echo of a request for the reply, and does not check a reply's length.
"""

import dynamixel_sdk as sdk

from limbcast_shared.devices.dynamixel import Status
from limbcast_shared.errors import Fault
from limbcast_slave.drivers.servo_bus.packets import ChecksumFormat, PacketFormat, StatusPacket

# Byte stuffing: Protocol 2.0 inserts an FD wherever its header's start occurs within a packet.
_HEADER_PATTERN = b"\xff\xff\xfd"
_STUFFED_PATTERN = b"\xff\xff\xfd\xfd"
# Protocol 2.0 numbers its errors. These are the matching error bits of Protocol 1.0.
_STATUS_BY_ERROR_NUMBER = {
    0: Status(0),
    3: Status.CHECKSUM,
    4: Status.RANGE,
    5: Status.RANGE,
    6: Status.ANGLE_LIMIT,
}


class Protocol1Format(ChecksumFormat):
    """A packet is `FF FF id length instruction parameters checksum`."""

    max_params = 244
    """The SDK sends no packet of over 250 bytes."""

    _handler = sdk.Protocol1PacketHandler()
    _statuses = tuple(map(Status, range(0x80)))  # Looking one up is quicker than building it.

    def encode(self, servo_id: int, instruction: int, params: bytes) -> bytes:
        """Build a request's packet. The zeros leave room for the header and the checksum."""
        return _framed(self._handler, [0, 0, servo_id, len(params) + 2, instruction, *params, 0])


class _HandlerWithoutStuffing(sdk.Protocol2PacketHandler):  # type: ignore[misc]
    """The SDK's packet handler, with its byte stuffing switched off.

    The SDK has a bug: it stuffs a copy of the packet and sends the original. So `encode` does the
    stuffing itself.
    """

    def addStuffing(self, packet: list[int]) -> list[int]:
        return packet


def _protocol_2_status(error_byte: int) -> Status:
    """Decode an error byte, whose top bit is the hardware alert and whose rest is a number."""
    number = error_byte & ~Status.ALERT.value
    return _STATUS_BY_ERROR_NUMBER.get(number, Status.INSTRUCTION) | Status(error_byte - number)


class Protocol2Format(PacketFormat):
    """A packet is `FF FF FD 00 id length instruction parameters CRC`."""

    header = b"\xff\xff\xfd\x00"
    has_crc = True
    echo_looks_like_reply = False
    request_overhead = 10
    reply_overhead = 11
    ping_size = 3
    max_params = 750
    """The SDK sends no packet of over 1024 bytes, and stuffing can add a third."""

    _handler = _HandlerWithoutStuffing()
    _statuses = tuple(map(_protocol_2_status, range(0x100)))

    def encode(self, servo_id: int, instruction: int, params: bytes) -> bytes:
        """Build a request's packet. The zeros leave room for the header and the CRC."""
        body = bytes((instruction, *params)).replace(_HEADER_PATTERN, _STUFFED_PATTERN)
        length = (len(body) + 2).to_bytes(2, "little")
        return _framed(self._handler, [0, 0, 0, 0, servo_id, *length, *body, 0, 0])

    def packet_size(self, data: bytes, start: int) -> int | None:
        """Give the size of the packet at `start`, or None if it is too early to tell."""
        length = data[start + 5 : start + 7]
        return 7 + int.from_bytes(length, "little") if len(length) == 2 else None

    def parse(self, packet: bytes) -> StatusPacket | None:
        """Give the contents of a whole packet, or None if it is damaged or no reply."""
        if len(packet) < self.reply_overhead or packet[7] != sdk.INST_STATUS:
            return None
        crc = self._handler.updateCRC(0, packet, len(packet) - 2)
        if crc != int.from_bytes(packet[-2:], "little"):
            return None
        body = packet[7:-2].replace(_STUFFED_PATTERN, _HEADER_PATTERN)
        return StatusPacket(packet[4], self._statuses[body[1]], body[2:])


FORMATS: dict[int, PacketFormat] = {1: Protocol1Format(), 2: Protocol2Format()}
"""The packet format of each protocol."""


class _RecordingPort:
    """Takes the place of the SDK's port, and keeps the packet instead of sending it.

    Each packet gets a new port object. After an exception the SDK leaves `is_using` set, and would
    refuse that object for good, even for switching the torque off.
    """

    is_using = False

    def clearPort(self) -> None:
        """There is no input to clear."""

    def writePort(self, packet: list[int]) -> int:
        self.packet = bytes(packet)
        return len(packet)


def _framed(handler: sdk.Protocol1PacketHandler, packet: list[int]) -> bytes:
    """Have the SDK fill in a packet's header and its checksum."""
    port = _RecordingPort()
    if handler.txPacket(port, packet) != sdk.COMM_SUCCESS:
        raise Fault(f"the SDK refused a packet of {len(packet)} bytes: restart the slave")
    return port.packet
