"""Estimates the body's roll, pitch and yaw from an IMU's samples.

Some IMUs fuse their own readings into an orientation, which is then taken as it is. For the others
this is a complementary filter, after Mahony, Hamel and Pflimlin (2008):

1. Turn the estimate by what the gyro has measured. That is right in the short run, but drifts.
2. Nudge its vertical towards the accelerometer's. That one shakes with each footfall, but is right
   in the long run.

Nothing corrects the yaw, so the gyro's bias has to be known. It is the mean reading at rest.

The world's coordinate frame has z up. Its yaw is zero where the body faced at the first sample.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from limbcast_shared import transforms as tf
from limbcast_shared.model.sensor import GRAVITY
from limbcast_shared.protocol.messages import ImuSample
from limbcast_shared.transforms import Array
from limbcast_shared.validation import Vector

MAX_SAMPLE_GAP = 0.25
"""An estimate is stale this long (s) after its last sample, and the next one starts it anew."""
TILT_TIME_CONSTANT = 1.5
"""In this time (s), the accelerometer corrects 63 % of a tilt error. It is a few steps long."""
MAX_GRAVITY_ERROR = 0.3
"""The accelerometer is ignored while its reading's size is off gravity by more than this share."""
REST_WINDOW = 0.5
"""The gyro must read steadily for this long (s) before the body counts as being at rest."""
REST_RATE_SPREAD = math.radians(1.0)
"""A steady gyro varies by less than this (rad/s). The noise of a BNO055 is a tenth of it, RMS."""
BIAS_MEMORY = 10.0
"""The bias is averaged over this many seconds of rest. It wanders as the chip warms up."""


class Attitude(NamedTuple):
    """The body's orientation (rad), as `transforms.from_xyz_rpy` takes it.

    Attributes:
        roll: Positive if the left side is up.
        pitch: Positive if the nose is down.
        yaw: The turn to the left since the first sample. It counts on past a whole turn.
        time: When the newest sample was read (s, on the master's clock).
    """

    roll: float
    pitch: float
    yaw: float
    time: float


class _RestSample(NamedTuple):
    """A reading of the gyro while the legs rest, and the estimated yaw before it."""

    time: float
    angular_velocity: Vector
    yaw: float


def tilt_of(up: Array) -> tuple[float, float]:
    """Give the roll and the pitch (rad) of a body that sees the vertical in the direction `up`."""
    x, y, z = up.tolist()
    return math.atan2(y, z), math.atan2(-x, math.hypot(y, z))


class AttitudeFilter:
    """Turns a stream of samples into an attitude.

    Attributes:
        attitude: The newest estimate, or None before the first sample.
        gyro_bias: What the gyro reads at rest (rad/s, about the body's axes).
    """

    def __init__(self) -> None:
        self.attitude: Attitude | None = None
        self.gyro_bias = np.zeros(3)
        self._previous: ImuSample | None = None
        self._rest_window: deque[_RestSample] = deque()
        self._rest_seconds = 0.0  # Over how long a time the bias has been averaged.

    def update(self, sample: ImuSample, *, legs_at_rest: bool) -> None:
        """Take in the next sample.

        Args:
            sample: Its readings are about the body's axes.
            legs_at_rest: Whether the legs are not turning the body. A steady reading is then a
                bias, and not a steady turn.
        """
        previous, self._previous = self._previous, sample
        yaw = self.attitude.yaw if self.attitude else 0.0
        if (
            previous is None
            or self.attitude is None
            or sample.time - previous.time > MAX_SAMPLE_GAP
        ):
            self._rest_window.clear()
            self.attitude = Attitude(*tilt_of(_measured_up(sample)), yaw, sample.time)
            return
        is_at_rest = self._watch_for_rest(
            _RestSample(sample.time, sample.angular_velocity, yaw), legs_at_rest
        )
        if is_at_rest:
            self._learn_bias(sample.time - previous.time)
            # Any turn during the rest was drift, from its very beginning.
            yaw = self._rest_window[0].yaw
            self._rest_window = deque(each._replace(yaw=yaw) for each in self._rest_window)
        if sample.orientation is not None and previous.orientation is not None:
            roll, pitch, new_yaw = tf.to_rpy(_fused_orientation(sample))
            turn = new_yaw - tf.to_rpy(_fused_orientation(previous))[2]
        else:
            roll, pitch, turn = self._filter(self.attitude, previous, sample)
        if not is_at_rest:
            yaw += math.remainder(turn, math.tau)
        self.attitude = Attitude(roll, pitch, yaw, sample.time)

    def _filter(
        self, before: Attitude, previous: ImuSample, sample: ImuSample
    ) -> tuple[float, float, float]:
        """Make one step of the complementary filter. Give the roll, the pitch and the turn made."""
        world_from_body = tf.from_xyz_rpy((0, 0, 0), (before.roll, before.pitch, 0))
        rate = np.add(previous.angular_velocity, sample.angular_velocity) / 2 - self.gyro_bias
        force = math.hypot(*sample.acceleration)
        if abs(force / GRAVITY - 1) < MAX_GRAVITY_ERROR:
            estimated_up = world_from_body[2, :3]
            error = tf.cross_columns(np.divide(sample.acceleration, force), estimated_up)
            rate += error / TILT_TIME_CONSTANT
        rotation = tf.from_rotation_vector(rate * (sample.time - previous.time))
        return tf.to_rpy(world_from_body @ rotation)

    def _watch_for_rest(self, sample: _RestSample, legs_at_rest: bool) -> bool:
        """Tell whether the legs have rested, and the gyro has read steadily, for `REST_WINDOW`."""
        window = self._rest_window
        if not legs_at_rest:
            window.clear()
            return False
        window.append(sample)
        if sample.time - window[0].time < REST_WINDOW:
            return False
        while sample.time - window[1].time >= REST_WINDOW:
            window.popleft()
        rates_by_axis = zip(*(each.angular_velocity for each in window), strict=True)
        return all(max(rates) - min(rates) < REST_RATE_SPREAD for rates in rates_by_axis)

    def _learn_bias(self, seconds: float) -> None:
        """Move the bias towards the mean reading of the rest, for `seconds` more of it."""
        self._rest_seconds = min(self._rest_seconds + seconds, BIAS_MEMORY)
        mean_rate = np.mean([each.angular_velocity for each in self._rest_window], axis=0)
        self.gyro_bias += (mean_rate - self.gyro_bias) * seconds / self._rest_seconds


def _fused_orientation(sample: ImuSample) -> Array:
    assert sample.orientation is not None
    return tf.from_xyz_quaternion((0, 0, 0, *sample.orientation))


def _measured_up(sample: ImuSample) -> Array:
    """Give the direction against gravity in the body's frame, from one sample alone."""
    if sample.orientation is None:
        return np.array(sample.acceleration)
    return _fused_orientation(sample)[2, :3]
