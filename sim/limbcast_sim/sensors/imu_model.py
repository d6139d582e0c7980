"""What an inertial measurement unit (IMU) measures of the true motion, with all its errors.

This is the same for every chip. An emulator only adds the chip's registers or packets.
"""

import math
import random
from dataclasses import dataclass
from typing import NamedTuple

from limbcast_shared import quaternions
from limbcast_shared.model.sensor import GRAVITY, Sensor
from limbcast_shared.quaternions import Quaternion
from limbcast_shared.validation import Vector
from limbcast_sim.sensors.sensed_world import SensedWorld

# These two are chosen. They are the most by which a chip's biases differ from a calibration, as
# they do when the chip has warmed up.
RESIDUAL_ACCELEROMETER_BIAS = 0.005 * GRAVITY  # In m/s², which is 0.3° of tilt.
RESIDUAL_GYRO_BIAS = math.radians(0.05)  # In rad/s.
WANDER_PERIOD = 20.0
"""The error in a chip's own estimate of its tilt swings with this period (s). It is chosen."""


@dataclass(frozen=True, kw_only=True)
class ImuErrors:
    """The errors of one type of chip, in SI units. Each chip draws its own within these limits.

    Attributes:
        accelerometer_noise, gyro_noise: The standard deviation of one sample.
        accelerometer_bias, gyro_bias: The largest constant error along an axis.
        scale: The largest share by which an axis reads too much or too little.
        tilt_wander: The amplitude of the slowly changing error in the chip's own tilt.
        yaw_drift: The highest rate at which the chip's own yaw drifts.
        delay: How old a sample is, not counting the filter.
    """

    accelerometer_noise: float = 0.0
    gyro_noise: float = 0.0
    accelerometer_bias: float = 0.0
    gyro_bias: float = 0.0
    scale: float = 0.0
    tilt_wander: float = 0.0
    yaw_drift: float = 0.0
    delay: float = 0.0


class ImuMeasurement(NamedTuple):
    """One sample along the chip's own axes, in SI units.

    Attributes:
        acceleration: What the accelerometer feels. At rest that is 1 g, upwards.
        angular_velocity: What the gyro feels.
        orientation: The chip's own estimate of `world_from_chip`.
    """

    acceleration: Vector
    angular_velocity: Vector
    orientation: Quaternion


class ImuModel:
    """One chip on the body.

    If the robot file holds a calibration, the chip has nearly those biases, just as an emulated
    servo has the file's offset. Otherwise it has any that its data sheet allows.

    Attributes:
        filter_time: The chip's low-pass filter is taken to average over this time (s).
    """

    def __init__(self, sensor: Sensor, errors: ImuErrors, world: SensedWorld) -> None:
        self.filter_time = 0.02
        self._errors, self._world = errors, world
        self._random = random.Random(f"{world.seed} {sensor.name}")
        self._body_from_chip = quaternions.from_rpy(*sensor.rpy)
        if (known := sensor.calibration) is None:
            self._accelerometer_bias = self._draw((0, 0, 0), errors.accelerometer_bias)
            self._gyro_bias = self._draw((0, 0, 0), errors.gyro_bias)
        else:
            self._accelerometer_bias = self._draw(
                known.accelerometer_bias, RESIDUAL_ACCELEROMETER_BIAS
            )
            self._gyro_bias = self._draw(known.gyro_bias, RESIDUAL_GYRO_BIAS)
        self._accelerometer_gain = self._draw((1, 1, 1), errors.scale)
        self._gyro_gain = self._draw((1, 1, 1), errors.scale)
        self._yaw_drift = self._random.uniform(-errors.yaw_drift, errors.yaw_drift)
        # The chip takes what its accelerometer feels for "up", so a bias tilts its estimate.
        up = quaternions.rotate(quaternions.inverse(self._body_from_chip), (0, 0, GRAVITY))
        felt_up = [a + bias for a, bias in zip(up, self._accelerometer_bias, strict=True)]
        self._tilt_from_bias = quaternions.between(felt_up, up)
        self._wander_phases = [self._random.uniform(0, math.tau) for _ in "xy"]
        self._first_yaw = self._started_at = 0.0

    def restart(self, now: float) -> None:
        """Count the yaw from where the body points at the time `now` (s)."""
        x, y, _ = quaternions.rotate(self._world.state_at(now)[1].orientation, (1, 0, 0))
        self._first_yaw, self._started_at = math.atan2(y, x), now

    def measure(self, now: float) -> ImuMeasurement:
        """Give the sample that the chip has ready at the time `now` (s)."""
        errors = self._errors
        end, state = self._world.state_at(now - errors.delay)
        start, earlier = self._world.state_at(end - self.filter_time)
        seconds = (end - start) or self.filter_time  # The two are one state at the very beginning.
        world_from_chip = quaternions.multiply(state.orientation, self._body_from_chip)
        x, y, z = (
            (v - v0) / seconds for v, v0 in zip(state.velocity, earlier.velocity, strict=True)
        )
        acceleration = quaternions.rotate(quaternions.inverse(world_from_chip), (x, y, z + GRAVITY))
        rate = quaternions.angular_velocity(
            quaternions.multiply(earlier.orientation, self._body_from_chip),
            world_from_chip,
            seconds,
        )
        return ImuMeasurement(
            self._distort(
                acceleration,
                self._accelerometer_gain,
                self._accelerometer_bias,
                errors.accelerometer_noise,
            ),
            self._distort(rate, self._gyro_gain, self._gyro_bias, errors.gyro_noise),
            quaternions.multiply(self._estimate_error(now), world_from_chip, self._tilt_from_bias),
        )

    def _estimate_error(self, now: float) -> Quaternion:
        """Give the rotation, about the world's axes, by which the chip's own estimate is off."""
        phase = math.tau * now / WANDER_PERIOD
        x, y = (self._errors.tilt_wander * math.sin(phase + each) for each in self._wander_phases)
        yaw = self._yaw_drift * (now - self._started_at) - self._first_yaw
        return quaternions.multiply(
            quaternions.from_rotation_vector((0, 0, yaw)),
            quaternions.from_rotation_vector((x, y, 0)),
        )

    def _distort(self, true: Vector, gains: Vector, biases: Vector, noise: float) -> Vector:
        x, y, z = (
            value * gain + self._random.gauss(bias, noise)
            for value, gain, bias in zip(true, gains, biases, strict=True)
        )
        return x, y, z

    def _draw(self, middle: Vector, limit: float) -> Vector:
        x, y, z = (value + self._random.uniform(-limit, limit) for value in middle)
        return x, y, z
