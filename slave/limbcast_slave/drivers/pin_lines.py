"""The `Line`s to a Linux computer's own pins: an I2C bus, or the inputs of a GPIO chip.

Both take the requests of `limbcast_shared/devices/i2c_frames.py`, and carry them out within
`write`. The libraries smbus2 and gpiod talk to the kernel. Each is imported only if it is needed.
"""

import errno
import os
import re
import time
from typing import TYPE_CHECKING

from limbcast_shared.devices.i2c_frames import GPIO_ADDRESS, Transfer, take_transfers
from limbcast_shared.errors import BadInput, Fault, require
from limbcast_slave.drivers.interface import Line

if TYPE_CHECKING:
    from gpiod import LineRequest

# With these errors, the kernel says that a chip did not acknowledge or that a transfer broke off.
# They are given by name, because only Linux has EREMOTEIO.
_TRANSFER_ERRORS = ("EREMOTEIO", "ENXIO", "EIO", "ETIMEDOUT", "EAGAIN", "EBUSY")


def is_i2c_port(port: str) -> bool:
    """Tell whether a port is an I2C bus of this computer, such as /dev/i2c-1."""
    return re.fullmatch(r"/dev/i2c-\d+", os.path.realpath(port)) is not None


def is_gpio_port(port: str) -> bool:
    """Tell whether a port is a GPIO chip of this computer, such as /dev/gpiochip0."""
    return re.fullmatch(r"/dev/gpiochip\d+", os.path.realpath(port)) is not None


def open_pin_line(port: str) -> Line:
    """Open an I2C bus or a GPIO chip. Unlike a serial port, it may have several users.

    Raises:
        Fault: The device is missing or forbidden, or its library is not installed.
    """
    try:
        return _I2CLine(port) if is_i2c_port(port) else _GpioLine(port)
    except BadInput as error:
        raise Fault(f"cannot open {port}, as {error}") from None


class _TransferLine:
    """Turns requests into calls of `_carry_out`, and keeps the replies until they are read."""

    now = staticmethod(time.monotonic)

    def __init__(self, name: str) -> None:
        self.name = name
        self._requests, self._replies = bytearray(), bytearray()

    def write(self, data: bytes) -> None:
        self._requests += data
        for transfer in take_transfers(self._requests):
            self._replies += transfer.reply(self._carry_out(transfer))

    def read(self, size: int, timeout: float) -> bytes:
        if not self._replies:
            time.sleep(max(timeout, 0.0))
        data = bytes(self._replies[:size])
        del self._replies[:size]
        return data

    def _carry_out(self, transfer: Transfer) -> bytes | None:
        """Give the bytes that were read, or None if the transfer has failed."""
        raise NotImplementedError


class _I2CLine(_TransferLine):
    def __init__(self, port: str) -> None:
        require("smbus2", "i2c")
        from smbus2 import SMBus

        super().__init__(port)
        try:
            self._bus = SMBus(port)
        except OSError as error:
            remedy = "switch I2C on (sudo raspi-config, on a Raspberry Pi)"
            raise _cannot_open(port, error, "i2c", remedy) from None

    def close(self) -> None:
        self._bus.close()

    def _carry_out(self, transfer: Transfer) -> bytes | None:
        from smbus2 import i2c_msg

        if self._bus.fd is None:
            raise Fault(f"{self.name} is closed: open it again")
        # On a real bus, the address that stands for GPIO pins is the general call, which resets
        # chips if it is followed by the byte 6. A foot switch on the wrong port would send that.
        if transfer.address == GPIO_ADDRESS:
            return None
        messages = [i2c_msg.write(transfer.address, transfer.data)] if transfer.data else []
        if transfer.read_count:
            messages.append(i2c_msg.read(transfer.address, transfer.read_count))
        try:
            self._bus.i2c_rdwr(*messages)
        except OSError as error:
            if errno.errorcode.get(error.errno or 0) in _TRANSFER_ERRORS:
                return None
            raise Fault(f"lost {self.name} ({error.strerror}): check its adapter") from None
        return bytes(messages[-1]) if transfer.read_count else b""


class _GpioLine(_TransferLine):
    """It claims the pins that the first request names, and keeps them until they change."""

    def __init__(self, port: str) -> None:
        require("gpiod", "gpio")
        import gpiod

        super().__init__(port)
        try:
            self._chip = gpiod.Chip(port)
        except OSError as error:
            raise _cannot_open(port, error, "gpio", "see `gpiodetect` for the chips") from None
        self._claim: LineRequest | None = None
        self._claimed_for = b""

    def close(self) -> None:
        self._release_pins()
        if self._chip:  # A closed chip counts as false.
            self._chip.close()

    def _carry_out(self, transfer: Transfer) -> bytes | None:
        import gpiod
        from gpiod.line import Bias, Direction, Value

        if not self._chip:
            raise Fault(f"{self.name} is closed: open it again")
        if transfer.address != GPIO_ADDRESS:  # An I2C driver's bytes must not be taken for pins.
            return None
        pins, pull_ups = list(transfer.data[::2]), transfer.data[1::2]
        try:
            if self._claim is None or transfer.data != self._claimed_for:
                self._release_pins()
                biases = [Bias.PULL_UP if pull_up else Bias.PULL_DOWN for pull_up in pull_ups]
                self._claim = self._chip.request_lines(
                    {
                        pin: gpiod.LineSettings(direction=Direction.INPUT, bias=bias)
                        for pin, bias in zip(pins, biases, strict=True)
                    },
                    consumer="limbcast",
                )
                self._claimed_for = transfer.data
            return bytes(value is Value.ACTIVE for value in self._claim.get_values(pins))
        except (OSError, ValueError) as error:
            raise Fault(
                f"cannot read the pins {', '.join(map(str, pins))} of {self.name} ({error}): "
                "see `gpioinfo` for which pins exist and are free"
            ) from None

    def _release_pins(self) -> None:
        if self._claim is not None:
            self._claim.release()
            self._claim = None


def _cannot_open(port: str, error: OSError, group: str, remedy: str) -> Fault:
    """Make the error for a device that belongs to the user group `group`."""
    if error.errno in (errno.EACCES, errno.EPERM):
        remedy = f"join the {group} group (sudo usermod -aG {group} $USER) and log in again"
    return Fault(f"cannot open {port} ({error.strerror}): {remedy}")
