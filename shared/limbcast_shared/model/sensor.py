"""The sensors of the robot model: an inertial measurement unit (IMU), and switches in the feet.

A sensor hangs on a limb, which means that the slave of that limb reads it. Units are SI. The body
frame is the global coordinate frame of a walker: x forward, y left and z up.
"""

from collections.abc import Iterable
from enum import StrEnum

from pydantic import JsonValue

from limbcast_shared.validation import Name, Value, Vector

GRAVITY = 9.80665
"""Standard gravity (m/s²), which data sheets call 1 g."""


class SensorKind(StrEnum):
    """What a sensor measures."""

    IMU = "imu"
    """The acceleration and the rotation of the body."""
    FOOT_SWITCH = "foot-switch"
    """Whether the foot of its leg presses on something."""


class ImuCalibration(Value):
    """The constant errors of one IMU chip, along the chip's own axes."""

    accelerometer_bias: Vector
    """What the accelerometer reads too much (m/s²)."""
    gyro_bias: Vector
    """What the gyro reads at rest (rad/s)."""


class Sensor(Value):
    """One sensor, and how it is wired and mounted."""

    name: Name
    model: str
    """The name of its sensor family, such as "bno055"."""
    kind: SensorKind
    port: str | None
    """The device that it is wired to, such as "/dev/i2c-1". A foot switch with None is wired to
    the controller of its leg's servos, whose driver reads it."""
    position: Vector = (0.0, 0.0, 0.0)
    """Where an IMU is mounted, in the body frame (m)."""
    rpy: Vector = (0.0, 0.0, 0.0)
    """The roll, pitch and yaw of an IMU's axes in the body frame (rad)."""
    calibration: ImuCalibration | None = None
    """An IMU's errors, if they have been measured."""
    settings: dict[str, JsonValue] = {}
    """Values that only its family understands, such as an I2C address or a pin."""

    def __hash__(self) -> int:
        """Leave out the settings, which cannot be hashed. Limbs serve as the keys of caches."""
        return hash((self.name, self.model, self.port))


def sensors_by_line(sensors: Iterable[Sensor]) -> list[list[Sensor]]:
    """Group the sensors of one model on one port, which one driver reads together.

    Those without a port are left out.
    """
    groups: dict[tuple[str, str], list[Sensor]] = {}
    for sensor in sensors:
        if sensor.port is not None:
            groups.setdefault((sensor.model, sensor.port), []).append(sensor)
    return list(groups.values())
