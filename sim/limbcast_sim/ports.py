"""The ports on which slaves reach emulated devices: pseudo-terminals, or TCP for containers.

A pseudo-terminal is a pair of connected file descriptors, of which one behaves like a serial port.
The slave opens that one, the host's end, and the simulator reads and writes the device's end.
"""

import fcntl
import os
import socket
import sys
import tempfile
import termios
import time
import tty
from contextlib import suppress
from pathlib import Path

from limbcast_shared.devices.baud_rate import terminal_baud
from limbcast_shared.errors import Fault

_READ_SIZE = 4096  # The most bytes that are taken from a port at once.
_TIOCGEXCL = 0x80045440  # Linux's ioctl that reads whether a terminal is in exclusive mode.
_LOCK_CHECK_PERIOD = 0.1  # Seconds between two checks for a lock that a dead slave has left.


class TerminalPort:
    """A pseudo-terminal, which a slave opens like a real serial port.

    Slaves open it through a symbolic link, as in /dev/serial/by-id. So its name stays the same
    when it is unplugged and plugged in again.

    Attributes:
        name: What to give a slave as `--port`.
    """

    def __init__(self, link: Path) -> None:
        # We keep the slave's end open too, or the terminal would hang up between two slaves.
        self._device_end, self._host_end = os.openpty()
        tty.setraw(self._host_end)
        os.set_blocking(self._device_end, False)
        link.symlink_to(os.ttyname(self._host_end))
        self.name = str(link)
        self._lock_check_due = 0.0

    def descriptors(self) -> list[int]:
        """Give the file descriptors to wait on until `read` has something to do."""
        if sys.platform == "linux" and time.monotonic() >= self._lock_check_due:
            self._lock_check_due = time.monotonic() + _LOCK_CHECK_PERIOD
            self._end_abandoned_lock()
        return [self._device_end]

    def _end_abandoned_lock(self) -> None:
        """Leave exclusive mode if the slave that set it was killed, as a real port does.

        In exclusive mode nobody else can open the port, and a pseudo-terminal would stay in that
        mode. A living slave also holds an `flock` on the port. So if we get that lock, the slave
        is gone. If we do not, `flock` raises, and the mode stays.
        """
        with suppress(OSError):
            if any(fcntl.ioctl(self._host_end, _TIOCGEXCL, bytes(4))):
                fcntl.flock(self._host_end, fcntl.LOCK_EX | fcntl.LOCK_NB)
                fcntl.ioctl(self._host_end, termios.TIOCNXCL)
                fcntl.flock(self._host_end, fcntl.LOCK_UN)

    def read(self) -> bytes:
        """Give what the slave has sent, without waiting."""
        with suppress(BlockingIOError):
            return os.read(self._device_end, _READ_SIZE)
        return b""

    def baud(self) -> int | None:
        """Give the baud rate that the slave has set, or None if the system does not tell it."""
        return terminal_baud(self._device_end)

    def write(self, data: bytes) -> None:
        """Send bytes to the slave. If its buffer is full they are lost, as on a real wire."""
        with suppress(BlockingIOError):
            os.write(self._device_end, data)

    def close(self) -> None:
        """Remove the port, as if its adapter were unplugged."""
        Path(self.name).unlink(missing_ok=True)
        os.close(self._device_end)
        os.close(self._host_end)


class SocketPort:
    """A TCP port with the methods of `TerminalPort`. It hangs up on a second slave."""

    def __init__(self, host: str, port: int) -> None:
        try:
            self._listener = socket.create_server((host, port))
        except (OSError, OverflowError) as error:
            raise Fault(f"cannot listen on {host}:{port}: {error}") from None
        self._listener.setblocking(False)
        self._peer: socket.socket | None = None
        self.name = f"socket://{host}:{port}"

    def descriptors(self) -> list[int]:
        """Give the file descriptors to wait on until `read` has something to do."""
        return [each.fileno() for each in (self._listener, self._peer) if each is not None]

    def read(self) -> bytes:
        """Give what the slave has sent, and take a new connection if one is waiting."""
        data = b""
        if self._peer is not None:
            with suppress(BlockingIOError):
                with suppress(ConnectionError, TimeoutError):
                    data = self._peer.recv(_READ_SIZE)
                if not data:  # The slave has hung up, or the connection has failed.
                    self._peer.close()
                    self._peer = None
        with suppress(BlockingIOError, ConnectionError):
            newcomer, _ = self._listener.accept()
            if self._peer is None:
                newcomer.setblocking(False)
                newcomer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._peer = newcomer
            else:
                newcomer.close()
        return data

    def baud(self) -> int | None:
        """Give None, as a socket has no baud rate."""
        return None

    def write(self, data: bytes) -> None:
        """Send bytes to the slave, if one is connected."""
        if self._peer is not None:
            with suppress(OSError):
                self._peer.send(data)

    def close(self) -> None:
        """Hang up, and stop listening."""
        self._listener.close()
        if self._peer is not None:
            self._peer.close()


class EmulatorPorts:
    """One port for each serial line.

    The port of an unplugged line is really closed. It reopens under the same name once the line is
    plugged in again.

    Attributes:
        plugged: The ports that exist now, by the index of their line.
    """

    def __init__(self, count: int, host: str, first_tcp_port: int | None) -> None:
        """Store the settings. The ports are opened by the first `update`.

        Args:
            count: The number of lines.
            host: The address on which TCP ports listen.
            first_tcp_port: The TCP port of line 0, or None for pseudo-terminals.
        """
        self._count, self._host, self._first_tcp_port = count, host, first_tcp_port
        self._folder = tempfile.TemporaryDirectory(prefix="limbcast-")
        self.plugged: dict[int, TerminalPort | SocketPort] = {}

    def update(self, unplugged: set[int]) -> None:
        """Close the ports of the unplugged lines, and open those of all others."""
        for index in range(self._count):
            if index in unplugged and index in self.plugged:
                self.plugged.pop(index).close()
            elif index not in unplugged and index not in self.plugged:
                self.plugged[index] = (
                    TerminalPort(Path(self._folder.name, f"tty{index}"))
                    if self._first_tcp_port is None
                    else SocketPort(self._host, self._first_tcp_port + index)
                )

    def close(self) -> None:
        """Close every port."""
        self.update(unplugged=set(range(self._count)))
        self._folder.cleanup()
