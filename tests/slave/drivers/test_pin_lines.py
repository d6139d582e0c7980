"""I2C buses and GPIO chips, through the real smbus2 and gpiod with stand-ins for the kernel."""

import ctypes
import errno
import os
import sys
from contextlib import closing
from types import SimpleNamespace

import pytest

from limbcast import Fault
from limbcast_shared.files.robot.loader import load_robot
from limbcast_slave.drivers.i2c import I2CDevice, NoAnswer
from limbcast_slave.drivers.serial_line import open_line
from limbcast_slave.sensors.gpio_switches import GpioSwitchDriver

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has these devices")

I2C, GPIO = "/dev/i2c-1", "/dev/gpiochip0"
# From the kernel's headers i2c-dev.h and i2c.h.
I2C_RDWR, I2C_M_RD = 0x0707, 0x0001


def os_error(number):
    return OSError(number, os.strerror(number))


def switch(pin, active="low"):
    settings = {"pin": pin, "active": active, "debounce_ms": 0}
    return load_robot("scout").legs[0].foot_switch.model_copy(update={"settings": settings})


class I2CKernel:
    """Notes the messages of each transaction. A read gives the bytes 1, 2, 3 and so on."""

    def __init__(self):
        self.transactions, self.open_files, self.error = [], [], None

    def open(self, path, _flags):
        if self.error:
            raise os_error(self.error)
        self.open_files.append(path)
        return 1000

    def close(self, _descriptor):
        self.open_files.pop()

    def ioctl(self, _descriptor, request, argument):
        if request != I2C_RDWR:
            return
        if self.error:
            raise os_error(self.error)
        messages = argument.msgs[: argument.nmsgs]
        for message in messages:
            if message.flags == I2C_M_RD:
                ctypes.memmove(message.buf, bytes(range(1, message.len + 1)), message.len)
        self.transactions.append([(each.addr, each.flags, bytes(each)) for each in messages])


class GpioKernel:
    """Stands in for gpiod's compiled part: a chip with 28 pins, and its one claim on some."""

    def __init__(self):
        self.biases, self.driven = {}, {}  # By pin. `driven` has the levels that switches force.
        self.claims, self.error, self.is_open = 0, None, False

    def open(self, _path):
        if self.error:
            raise os_error(self.error)
        self.is_open = True
        return self

    def close(self):
        self.is_open = False

    def get_info(self):
        return SimpleNamespace(num_lines=28)

    def get_line_name(self, _pin):
        return None

    def add_line_settings(self, pins, settings):
        assert settings.direction.name == "INPUT"
        self.biases |= dict.fromkeys(pins, settings.bias.name)

    def request_lines(self, *_):
        if self.error:
            raise os_error(self.error)
        self.claims += 1
        return SimpleNamespace(
            chip_name="gpiochip0",
            offsets=list(self.biases),
            get_values=self._get_values,
            release=self.biases.clear,
        )

    def _get_values(self, pins, values):
        from gpiod.line import Value

        levels = [self.driven.get(pin, self.biases[pin] == "PULL_UP") for pin in pins]
        values[:] = [Value(int(level)) for level in levels]


@pytest.fixture
def i2c(monkeypatch):
    kernel = I2CKernel()
    files = SimpleNamespace(open=kernel.open, close=kernel.close, O_RDWR=os.O_RDWR)
    monkeypatch.setattr("smbus2.smbus2.os", files)
    monkeypatch.setattr("smbus2.smbus2.ioctl", kernel.ioctl)
    return kernel


@pytest.fixture
def gpio(monkeypatch):
    kernel = GpioKernel()
    compiled = SimpleNamespace(Chip=kernel.open, LineConfig=lambda: kernel)
    monkeypatch.setattr("gpiod.chip._ext", compiled)
    monkeypatch.setattr("gpiod.chip._line_settings_to_ext", lambda settings: settings)
    return kernel


def test_a_register_is_read_in_one_transaction_and_written_in_one_message(i2c):
    with closing(open_line(I2C, 0)) as line:
        assert i2c.open_files == [I2C]
        chip = I2CDevice(line, 0x28)
        assert chip.read(0x08, 3) == b"\x01\x02\x03"
        chip.write(0x3D, b"\x00")
        chip.send(0x06, bytes(64))  # That is more than SMBus's block calls carry.
        assert line.read(1, 0) == b""
    assert i2c.transactions == [
        [(0x28, 0, b"\x08"), (0x28, I2C_M_RD, b"\x01\x02\x03")],
        [(0x28, 0, b"\x3d\x00")],
        [(0x28, 0, b"\x06" + bytes(64))],
    ]
    assert i2c.open_files == []
    with pytest.raises(Fault, match="is closed"):
        chip.read(0x08, 1)


@pytest.mark.parametrize("error", ["EREMOTEIO", "ENXIO", "ETIMEDOUT", "EBUSY"])
def test_a_failed_transfer_leaves_the_bus_usable(i2c, error):
    chip = I2CDevice(open_line(I2C, 0), 0x68)
    i2c.error = getattr(errno, error)
    with pytest.raises(NoAnswer, match="nothing answers at address 0x68 on /dev/i2c-1"):
        chip.read(0x75, 1)
    i2c.error = None
    assert chip.read(0x75, 1) == b"\x01"


def test_an_unplugged_i2c_adapter_is_a_lost_line(i2c):
    chip = I2CDevice(open_line(I2C, 0), 0x68)
    i2c.error = errno.ENODEV
    with pytest.raises(Fault, match="lost /dev/i2c-1"):
        chip.read(0x75, 1)


def test_a_switch_on_an_i2c_port_sends_nothing_to_the_chips(i2c):
    """Pin 6 would otherwise go out as the bytes 00 06, which tell every chip to reset."""
    with pytest.raises(Fault, match="name a GPIO chip"):
        GpioSwitchDriver([switch(6)], open_line(I2C, 0)).read()
    assert i2c.transactions == []


def test_switches_get_their_pull_resistors_and_are_read_through_one_claim(gpio):
    with closing(open_line(GPIO, 0)) as line:
        driver = GpioSwitchDriver([switch(21), switch(5, "high"), switch(6)], line)
        assert driver.read() == [False, False, False]
        assert gpio.biases == {21: "PULL_UP", 5: "PULL_DOWN", 6: "PULL_UP"}
        gpio.driven = {21: False, 5: True}
        assert driver.read() == [True, True, False]
    assert (gpio.claims, gpio.biases, gpio.is_open) == (1, {}, False)
    with pytest.raises(Fault, match="is closed"):
        driver.read()


@pytest.mark.parametrize(("pin", "error"), [(28, None), (5, errno.EBUSY)])
def test_a_pin_that_is_missing_or_in_use_is_named(gpio, pin, error):
    driver = GpioSwitchDriver([switch(pin)], open_line(GPIO, 0))
    gpio.error = error
    with pytest.raises(Fault, match=f"cannot read the pins {pin} of /dev/gpiochip0 .*gpioinfo"):
        driver.read()


def test_two_switches_cannot_share_a_pin(gpio):
    with pytest.raises(Fault, match="both have pin 5 of /dev/gpiochip0"):
        GpioSwitchDriver([switch(5), switch(6), switch(5)], open_line(GPIO, 0))


def test_an_imu_on_a_gpio_port_claims_no_pin(gpio):
    with pytest.raises(NoAnswer):
        I2CDevice(open_line(GPIO, 0), 0x28).write(0x07, b"\x00")
    assert gpio.biases == {}


@pytest.mark.parametrize(
    ("port", "error", "remedy"),
    [
        (I2C, errno.ENOENT, "switch I2C on"),
        (I2C, errno.EACCES, "join the i2c group"),
        (GPIO, errno.ENOENT, "gpiodetect"),
        (GPIO, errno.EACCES, "join the gpio group"),
    ],
)
def test_a_device_that_does_not_open_comes_with_a_remedy(i2c, gpio, port, error, remedy):
    i2c.error = gpio.error = error
    with pytest.raises(Fault, match=f"cannot open {port} .*{remedy}"):
        open_line(port, 0)


@pytest.mark.parametrize(("port", "library"), [(I2C, "smbus2"), (GPIO, "gpiod")])
def test_a_missing_library_is_named(monkeypatch, port, library):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(Fault, match=f"cannot open {port}, as this needs {library}"):
        open_line(port, 0)
