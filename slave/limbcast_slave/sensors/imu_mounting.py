"""Converts an IMU's readings from the chip's axes to the body frame, and removes its biases."""

from limbcast_shared import quaternions
from limbcast_shared.model.sensor import GRAVITY, ImuCalibration, Sensor
from limbcast_shared.protocol.messages import ImuSample
from limbcast_shared.validation import Vector
from limbcast_slave.sensors.interface import ImuReading

_NO_BIASES = ImuCalibration(accelerometer_bias=(0, 0, 0), gyro_bias=(0, 0, 0))


class ImuMounting:
    """The mounting and the calibration of one IMU, as the robot file gives them."""

    def __init__(self, imu: Sensor) -> None:
        self._calibration = imu.calibration or _NO_BIASES
        self._body_from_chip = quaternions.from_rpy(*imu.rpy)
        chip_from_body = quaternions.inverse(self._body_from_chip)
        # A chip takes what its accelerometer feels for "up", so the bias tilts its orientation too.
        up = quaternions.rotate(chip_from_body, (0, 0, GRAVITY))
        felt_up = [a + b for a, b in zip(up, self._calibration.accelerometer_bias, strict=True)]
        self._estimate_from_body = quaternions.multiply(
            quaternions.between(up, felt_up), chip_from_body
        )

    def to_sample(self, reading: ImuReading, time: float) -> ImuSample:
        """Convert a reading that was taken at `time` (s).

        Raises:
            ValueError: The reading holds something that is no finite number.
        """
        calibration, orientation = self._calibration, reading.orientation
        return ImuSample(
            time=time,
            acceleration=self._corrected(reading.acceleration, calibration.accelerometer_bias),
            angular_velocity=self._corrected(reading.angular_velocity, calibration.gyro_bias),
            orientation=orientation and quaternions.multiply(orientation, self._estimate_from_body),
        )

    def _corrected(self, measured: Vector, bias: Vector) -> Vector:
        unbiased = [value - error for value, error in zip(measured, bias, strict=True)]
        return quaternions.rotate(self._body_from_chip, unbiased)
