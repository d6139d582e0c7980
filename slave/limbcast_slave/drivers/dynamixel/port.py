"""The SDK's port, on top of a `Line` and its clock."""

from collections.abc import Sequence

from dynamixel_sdk import PortHandler

from limbcast_shared.devices.uart import BITS_PER_BYTE
from limbcast_slave.drivers.interface import Line

LATENCY = 0.025
"""Seconds that a reply may take beyond its wire time. FTDI adapters need up to 16 ms."""
NETWORK_LATENCY = 0.06
"""The same for a socket, which crosses a network to a program that may be busy."""

MAX_INPUT = 4096
"""Bytes taken in for one request. Any more can only be noise."""


class LinePort(PortHandler):  # type: ignore[misc]
    """Sleeps where the SDK's own port spins, and keeps its deadline whatever arrives."""

    def __init__(self, line: Line, baud: int) -> None:
        super().__init__(line.name)
        self.is_open = True
        self.baudrate = baud
        self.sent = b""
        self.heard = 0
        """How many bytes `discard_input` and `listen` have thrown away."""
        self.withheld: list[bytes] | None = None
        """While it is a list, packets go there instead of to the line."""
        self._line = line
        self.latency = NETWORK_LATENCY if "://" in line.name else LATENCY
        self.byte_time = BITS_PER_BYTE / baud
        self._input = bytearray()
        self._room = 0
        self.sent_by = 0.0
        """The line's time at which the last packet will have crossed the wire."""
        self._deadline = 0.0

    def closePort(self) -> None:
        self.is_open = False
        self._line.close()

    def clearPort(self) -> None:
        """Keep the input. The SDK calls this before each packet, while replies may be due."""

    def discard_input(self) -> None:
        """Throw away what has arrived so far."""
        self._input.clear()
        self.heard += len(self._line.read(MAX_INPUT, 0.0))

    def writePort(self, packet: Sequence[int]) -> int:
        self.sent = bytes(packet)
        if self.withheld is None:
            self.transmit([self.sent])
        else:
            self.withheld.append(self.sent)
        return len(packet)

    def transmit(self, packets: Sequence[bytes]) -> None:
        for packet in packets:
            # A request queues behind a sync write that is still on the wire.
            self.sent_by = max(self.sent_by, self._line.now()) + len(packet) * self.byte_time
            self._line.write(packet)

    def setPacketTimeout(self, packet_length: int, delay: float = 0.0) -> None:
        start = max(self.sent_by, self._line.now())
        self._deadline = start + packet_length * self.byte_time + delay + self.latency
        self._room = MAX_INPUT

    def listen(self, size: int, delay: float) -> None:
        """Count what comes in the time of `size` bytes and `delay` seconds."""
        self.setPacketTimeout(size, delay - self.latency)
        while not self.isPacketTimeout():
            self.heard += len(self.readPort(MAX_INPUT))

    def readPort(self, length: int) -> bytes:
        if length <= 0:  # The SDK asks for that after a header with an impossible length.
            return b""
        if not self._input and self._room:
            self._receive()
        data = bytes(self._input[:length])
        del self._input[:length]
        return data

    def isPacketTimeout(self) -> bool:
        return not self._room and not self._input

    def _receive(self) -> None:
        left = self._deadline - self._line.now()
        data = self._line.read(self._room, left) if left > 0 else b""
        if data:
            self._room -= len(data)
        else:
            # If it was this process that stalled, the reply is here by now.
            data = self._line.read(self._room, 0.0)
            self._room = 0
        self._input += data
