"""Opens the `Line` to a real device: a serial port, or a TCP socket that stands in for one.

pyserial (`serial`), the usual serial port library, only opens and configures a port. Reads and
writes then go straight to its file descriptor.
"""

import errno
import fcntl
import os
import select
import socket
import sys
import termios
import time
from contextlib import ExitStack, suppress
from urllib.parse import urlsplit

import serial

from limbcast_shared.devices.baud_rate import BAUD_TOLERANCE, terminal_baud
from limbcast_shared.errors import BadInput, Fault
from limbcast_slave.drivers.interface import Line
from limbcast_slave.drivers.pin_lines import is_gpio_port, is_i2c_port, open_pin_line
from limbcast_slave.drivers.port_users import port_user

CONNECT_TIMEOUT = 1.0
"""Seconds that a socket gets to connect."""
WRITE_TIMEOUT = 0.5
"""Seconds after which a line that takes no more data counts as lost."""

# termios.error is no OSError, and pyserial reports a refused setting as ValueError.
_PORT_ERRORS = (OSError, termios.error, ValueError)


def open_line(port: str, baud: int) -> Line:
    """Open a device such as /dev/ttyUSB0, or socket://HOST:PORT, for this process alone.

    The system refuses a device to every other program until the line is closed, unless that
    program runs as root. A device that is seen to be open already is refused here. An I2C bus or a
    GPIO chip is opened by `open_pin_line` instead, and is shared.

    Args:
        port: The device or the URL.
        baud: The rate. A socket's is set at its far end.

    Raises:
        BadInput: The URL is malformed.
        Fault: The port is missing, in use, forbidden, or unable to do the rate.
    """
    if is_i2c_port(port) or is_gpio_port(port):
        return open_pin_line(port)
    with ExitStack() as resources:
        if "://" in port:
            descriptor = _connect(port, resources)
            remedy = "check that the simulator or serial server runs and has no other client"
        else:
            descriptor = _open_device(port, baud, resources)
            remedy = "if the adapter was unplugged, plug it in again"
        return _DescriptorLine(port, descriptor, resources.pop_all(), remedy)


class _DescriptorLine:
    """A `Line` on a file descriptor.

    It does not read through pyserial, which would reconfigure the port for each new timeout.
    `resources` closes the descriptor, and `remedy` is the advice to give when the line is lost.
    """

    def __init__(self, name: str, descriptor: int, resources: ExitStack, remedy: str) -> None:
        self.name = name
        self._descriptor: int | None = descriptor
        self._resources = resources
        self._remedy = remedy

    now = staticmethod(time.monotonic)

    def write(self, data: bytes) -> None:
        descriptor = self._open_descriptor()
        deadline = self.now() + WRITE_TIMEOUT
        while data:
            try:
                data = data[os.write(descriptor, data) :]
            except BlockingIOError:
                left = deadline - self.now()
                if left <= 0:
                    raise self._lost("it takes no more data") from None
                select.select([], [descriptor], [], left)
            except _PORT_ERRORS as error:
                raise self._lost(_cause(error)) from None

    def read(self, size: int, timeout: float) -> bytes:
        descriptor = self._open_descriptor()
        try:
            if size <= 0 or not select.select([descriptor], [], [], max(timeout, 0.0))[0]:
                return b""
            data = os.read(descriptor, size)
        except BlockingIOError:
            return b""
        except _PORT_ERRORS as error:
            raise self._lost(_cause(error)) from None
        if not data:
            raise self._lost("the other end has gone")
        return data

    def close(self) -> None:
        # The system reuses a closed descriptor's number, and no packet must reach that other file.
        self._descriptor = None
        with suppress(*_PORT_ERRORS):
            self._resources.close()

    def _open_descriptor(self) -> int:
        if self._descriptor is None:
            raise Fault(f"{self.name} is closed: open it again")
        return self._descriptor

    def _lost(self, cause: str) -> Fault:
        return Fault(f"lost {self.name} ({cause}): {self._remedy}")


def _open_device(port: str, baud: int, resources: ExitStack) -> int:
    """Open and lock a serial port, and give its descriptor. `resources` undoes all that."""
    # Opening it would already change the other program's baud rate, and discard its input.
    if user := port_user(port):
        raise _in_use(port, user)
    try:
        device = resources.enter_context(serial.Serial(port, baud, timeout=0, exclusive=True))
        # pyserial's lock is only advisory: it stops no program that does not ask for it. TIOCEXCL
        # makes the system refuse further opens, and TIOCNXCL undoes that.
        fcntl.ioctl(device.fileno(), termios.TIOCEXCL)
        resources.callback(fcntl.ioctl, device.fileno(), termios.TIOCNXCL)
    except (*_PORT_ERRORS, OverflowError) as error:
        number = getattr(error, "errno", None)
        if number in (errno.EAGAIN, errno.EBUSY):
            raise _in_use(port) from None
        if number == errno.ENOENT:
            remedy = "plug the adapter in, or look for its name in /dev/serial/by-id"
        elif number in (errno.EACCES, errno.EPERM):
            remedy = "join the dialout group (sudo usermod -aG dialout $USER) and log in again"
        else:
            remedy = f"check that it is a serial port that can do {baud} baud"
        raise Fault(f"cannot open {port} ({_cause(error)}): {remedy}") from None
    # Some adapters silently fall back to another rate.
    rate = terminal_baud(device.fileno())
    if rate and abs(rate - baud) > BAUD_TOLERANCE * baud:
        raise Fault(
            f"{port} runs at {rate} baud when asked for {baud}: use another rate or adapter"
        )
    # FTDI adapters otherwise hold each reply back for 16 ms. Other ports lack the setting.
    with suppress(*_PORT_ERRORS, NotImplementedError):
        device.set_low_latency_mode(True)
    return device.fileno()


def _connect(url: str, resources: ExitStack) -> int:
    """Connect a socket, and give its descriptor.

    pyserial's own handler is not used, as it waits 5 s to connect and sleeps when it closes.
    """
    address = _address(url)
    try:
        connection = resources.enter_context(socket.create_connection(address, CONNECT_TIMEOUT))
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setblocking(False)
        host, port = connection.getpeername()[:2]
        if sys.platform == "linux":
            # Lock the address against other local processes, by binding a Unix socket in Linux's
            # abstract namespace (the leading zero byte). Unlike a file, it ends with its process.
            lock = resources.enter_context(socket.socket(socket.AF_UNIX))
            lock.bind(f"\0limbcast-line-{host}-{port}")
    except (OSError, UnicodeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise _in_use(url) from None
        raise Fault(
            f"cannot connect to {url} ({_cause(error)}): "
            "start the simulator or serial server, or correct the address"
        ) from None
    return connection.fileno()


def _address(url: str) -> tuple[str, int]:
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme == "socket" and parts.hostname and parts.port:
            return parts.hostname, parts.port
    raise BadInput(f"bad port {url!r}: give a device such as /dev/ttyUSB0, or socket://HOST:PORT")


def _in_use(port: str, user: str | None = None) -> Fault:
    who = f"another program ({user})" if user else "another program"
    return Fault(
        f"{port} is in use by {who}: stop that one, "
        "or let one slave serve all the limbs on this port"
    )


def _cause(error: Exception) -> str:
    number = getattr(error, "errno", None)
    return os.strerror(number) if isinstance(number, int) and number > 0 else str(error)
