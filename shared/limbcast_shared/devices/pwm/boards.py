"""Declares the families `maestro`, `pca9685` and `servo2040`. See docs/pwm.md."""

from collections.abc import Collection
from functools import partial
from pathlib import Path

from limbcast_shared.devices.pwm.family import PwmFamily
from limbcast_shared.validation import Positive, Value

# Each is the id of a USB vendor, and that of one of its products.
_MAESTRO_USB_IDS = [(0x1FFB, product) for product in (0x89, 0x8A, 0x8B, 0x8C)]
_RP2040_USB_IDS = [(0x2E8A, 0x0A)]  # Any program that was built with the Pico SDK has this one.


class SupplyLimits(Value):
    """The keys of `board` for a Servo 2040. The defaults are the cut-offs of the Chica app.

    Attributes:
        min_volts: The lowest supply for the servos. The default suits a two-cell LiPo battery.
        max_amps: The highest current of all servos together.
    """

    min_volts: Positive = 6.0
    max_amps: Positive = 10.0


def _has_usb_id(usb_ids: Collection[tuple[int, int]], port: str) -> bool:
    """Tell whether a port, or a link to it, belongs to one of these USB devices."""
    from serial.tools import list_ports

    device = str(Path(port).resolve())
    return any(
        each.device == device and (each.vid, each.pid) in usb_ids for each in list_ports.comports()
    )


MAESTRO = PwmFamily(
    board="limbcast_slave.drivers.pwm.maestro:Maestro",
    emulator="limbcast_sim.devices.pwm.maestro:MaestroEmulator",
    scan="limbcast_slave.drivers.pwm.maestro:Maestro.scan",
    owns_port=partial(_has_usb_id, _MAESTRO_USB_IDS),
    ids=range(24),
)

PCA9685 = PwmFamily(
    board="limbcast_slave.drivers.pwm.pca9685:Pca9685",
    emulator="limbcast_sim.devices.pwm.pca9685:Pca9685Emulator",
    scan="limbcast_slave.drivers.pwm.pca9685:Pca9685.scan",
    owns_port=lambda port: port.startswith("/dev/i2c-"),
    ids=range(8 * 16),  # Up to eight boards, each with 16 channels.
)

SERVO_2040 = PwmFamily(
    board="limbcast_slave.drivers.pwm.servo2040:Servo2040",
    emulator="limbcast_sim.devices.pwm.servo2040:Servo2040Emulator",
    scan="limbcast_slave.drivers.pwm.servo2040:Servo2040.scan",
    owns_port=partial(_has_usb_id, _RP2040_USB_IDS),
    ids=range(18),
    board_settings=SupplyLimits,
    switch_pins=range(6),
)
