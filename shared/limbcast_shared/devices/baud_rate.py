"""Facts about serial lines (UARTs) that drivers and emulators both need."""

import fcntl
import sys
from contextlib import suppress

BITS_PER_BYTE = 10
"""The bits that a byte takes on the wire, with its start bit and its stop bit."""
BAUD_TOLERANCE = 0.03
"""The share by which two baud rates may differ. Beyond it, a UART misreads the last bits."""

_TCGETS2 = 0x802C542A
"""Linux's ioctl that reads a port's `termios2` struct. Of its 44 bytes, the last four hold the
output rate in baud."""


def terminal_baud(descriptor: int) -> int | None:
    """Give the baud rate of the serial port with this file descriptor, or None if it is unknown."""
    if sys.platform == "linux":
        with suppress(OSError):
            return int.from_bytes(fcntl.ioctl(descriptor, _TCGETS2, bytes(44))[40:], sys.byteorder)
    return None
