"""What a sensor family's driver does. See docs/sensors.md.

A driver is built from its sensors and their open `Line`, and sets the device up. It runs apart from
the servos, so it may wait, but only on its line's clock. It raises `Fault` for whatever is wrong,
with the cause, a colon and the remedy. If that lasts, the slave builds a new driver.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from limbcast_shared.quaternions import Quaternion
from limbcast_shared.validation import Vector
from limbcast_slave.drivers.interface import Line


class ImuReading(NamedTuple):
    """One sample of an inertial measurement unit, along the chip's own axes.

    Attributes:
        acceleration: What the accelerometer feels (m/s²). At rest that is 9.81, upwards.
        angular_velocity: In rad/s.
        orientation: The rotation `world_from_chip` as a quaternion (w, x, y, z), if the chip works
            it out. The world's z axis is up.
    """

    acceleration: Vector
    angular_velocity: Vector
    orientation: Quaternion | None = None


class ImuDriver(Protocol):
    """Reads an inertial measurement unit. Its list of sensors has just that one."""

    def read(self) -> ImuReading | None:
        """Give the newest sample, or None if there is no new one."""


class SwitchDriver(Protocol):
    """Reads the foot switches on one line."""

    def read(self) -> Sequence[bool] | None:
        """Tell for each switch whether it is pressed, or give None if there is no news."""


def wait(line: Line, seconds: float) -> None:
    """Let time pass on a line's clock, and discard whatever arrives meanwhile."""
    deadline = line.now() + seconds
    while (left := deadline - line.now()) > 0:
        line.read(4096, left)


def scaled(counts: Sequence[int], unit: float) -> Vector:
    """Convert three raw numbers, each count of which is one `unit`."""
    x, y, z = counts
    return x * unit, y * unit, z * unit
