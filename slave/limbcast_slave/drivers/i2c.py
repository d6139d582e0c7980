"""Reads and writes the registers of a chip on an I2C bus, whether the bus is real or emulated."""

from itertools import cycle

from limbcast_shared.devices.i2c_frames import HEADER_SIZE, NO_REPLY, Transfer
from limbcast_shared.errors import Fault
from limbcast_slave.drivers.interface import Line

REPLY_TIMEOUT = 0.1
"""The seconds that a transfer may take, unless the driver says otherwise."""


class NoAnswer(Fault):
    """One transfer has failed. The line itself still works."""


class I2CDevice:
    """One chip on a line. Several may share the line. A transfer has at most 255 bytes each way.

    Every method raises `Fault` if the line is lost.
    """

    def __init__(self, line: Line, address: int, timeout: float = REPLY_TIMEOUT) -> None:
        """Send nothing yet. `address` has seven bits, and `timeout` is in seconds."""
        self._line, self._address, self._timeout = line, address, timeout
        self._tags = cycle(range(NO_REPLY + 1, 256))

    def read(self, register: int, count: int) -> bytes:
        """Give `count` bytes from a register on, or raise `NoAnswer`."""
        return self.transfer(bytes([register]), count)

    def write(self, register: int, data: bytes) -> None:
        """Write from a register on, or raise `NoAnswer`."""
        self.transfer(bytes([register]) + data, 0)

    def send(self, register: int, data: bytes) -> None:
        """Write from a register on, without learning whether the chip has heard it."""
        self._line.write(Transfer(NO_REPLY, self._address, bytes([register]) + data, 0).request())

    def transfer(self, data: bytes, read_count: int) -> bytes:
        """Write `data` and then read `read_count` bytes, or raise `NoAnswer`."""
        request = Transfer(next(self._tags), self._address, data, read_count)
        self._line.write(request.request())
        deadline = self._line.now() + self._timeout
        while True:  # Late replies to earlier requests are skipped.
            tag, address, acknowledged, count = self._receive(HEADER_SIZE, deadline)
            received = self._receive(count, deadline)
            if (tag, address) == (request.tag, request.address):
                if not acknowledged or count != read_count:
                    raise self._no_answer()
                return received

    def _receive(self, count: int, deadline: float) -> bytes:
        received = b""
        while len(received) < count:
            more = self._line.read(count - len(received), max(deadline - self._line.now(), 0.0))
            if not more and self._line.now() >= deadline:
                raise self._no_answer()
            received += more
        return received

    def _no_answer(self) -> NoAnswer:
        return NoAnswer(
            f"nothing answers at address {self._address:#04x} on {self._line.name}: "
            "check the power, the wires SDA and SCL, and the address"
        )
