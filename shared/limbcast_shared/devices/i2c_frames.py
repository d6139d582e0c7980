"""How the transfers of an I2C bus travel as bytes, so that such a bus is a `Line` like any other.

On I2C, the host writes some bytes to the chip with a certain address, and may then read some. A
real bus and an emulated one both take these requests and give these replies:

    request:  "I2C", tag, address, count to write, count to read, the bytes to write
    reply:    tag, address, acknowledged (1 or 0), count read, the bytes read

Bytes that do not begin with "I2C" are dropped, so that a serial driver on the wrong port writes to
no chip. The tag tells a reply from a late one to an earlier request. The tag 0 asks for no reply.

The pins of a GPIO chip travel in the same way, as if they were one chip with `GPIO_ADDRESS`. For
each pin, the host writes its number and then 1 for a pull-up resistor or 0 for a pull-down. It
reads one byte for each pin, which is its level.
"""

from typing import NamedTuple

_MARKER = b"I2C"
HEADER_SIZE = 4
"""The bytes from the tag to the data, in a request and in a reply."""
NO_REPLY = 0
"""The tag of a request that gets no reply."""
GPIO_ADDRESS = 0


class Transfer(NamedTuple):
    """One request."""

    tag: int
    address: int
    data: bytes
    read_count: int

    def request(self) -> bytes:
        """Give the bytes that ask for this transfer."""
        header = bytes([self.tag, self.address, len(self.data), self.read_count])
        return _MARKER + header + self.data

    def reply(self, data: bytes | None) -> bytes:
        """Give the bytes that answer it. `data` is what was read, or None if no chip answered."""
        if self.tag == NO_REPLY:
            return b""
        if data is None:
            return bytes([self.tag, self.address, 0, 0])
        return bytes([self.tag, self.address, 1, len(data)]) + data


def take_transfers(received: bytearray) -> list[Transfer]:
    """Remove the complete requests from the start of `received`, and give them."""
    transfers = []
    data_start = len(_MARKER) + HEADER_SIZE
    while len(received) >= data_start:
        if not received.startswith(_MARKER):
            del received[0]
            continue
        tag, address, write_count, read_count = received[len(_MARKER) : data_start]
        end = data_start + write_count
        if len(received) < end:
            break
        transfers.append(Transfer(tag, address, bytes(received[data_start:end]), read_count))
        del received[:end]
    return transfers
