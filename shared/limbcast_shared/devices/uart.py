"""Facts about serial lines that drivers and emulators both need."""

import fcntl
import sys
from contextlib import suppress

BITS_PER_BYTE = 10
"""The bits that a byte takes on the wire, with its start bit and its stop bit."""
BAUD_TOLERANCE = 0.03
"""The share by which two baud rates may differ. Beyond it, a UART misreads the last bits."""

_TCGETS2 = 0x802C542A
"""Reads Linux's termios2, of 44 bytes. Its last four hold the output rate in baud."""


def terminal_baud(descriptor: int) -> int | None:
    """Give the baud rate of an open serial port, or None if the system does not tell it."""
    if sys.platform == "linux":
        with suppress(OSError):
            return int.from_bytes(fcntl.ioctl(descriptor, _TCGETS2, bytes(44))[40:], sys.byteorder)
    return None
