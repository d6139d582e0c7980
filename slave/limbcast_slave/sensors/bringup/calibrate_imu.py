"""Finds which way round an IMU is mounted, and measures its biases, together with the user.

On a level robot the accelerometer shows which way is up, and the gyro shows its bias. With the
front lifted, the accelerometer shows which way is forward. Vectors are along the chip's axes.
"""

import math
from itertools import product

import numpy as np

from limbcast_shared import transforms as tf
from limbcast_shared.errors import Refused
from limbcast_shared.files.robot.writer import Table, rounded
from limbcast_shared.model.sensor import GRAVITY, Sensor
from limbcast_shared.transforms import Array
from limbcast_shared.validation import Vector
from limbcast_slave.drivers.bringup.interface import Ask
from limbcast_slave.sensors.bringup.check import MAX_GRAVITY_ERROR
from limbcast_slave.sensors.bringup.sampling import SAMPLE_PERIOD, take_readings
from limbcast_slave.sensors.sensor_reader import Connect

# How long (s) each step is measured.
LEVEL_TIME, LIFTED_TIME, TURN_TIME = 3.0, 0.5, 4.0
MAX_RATE_NOISE = math.radians(1.5)
"""A gyro whose readings (rad/s) scatter more than this is being moved."""
LIFT_ANGLES = (math.radians(10), math.radians(80))
"""The least and the most (rad) by which the front may be lifted."""
LEAST_TURN = math.radians(20)
MOUNTING_TOLERANCE = math.radians(12)
"""A measured mounting within this (rad) of the file's, or of right angles, is taken for that."""


def calibrate_imu(imu: Sensor, connect: Connect, ask: Ask) -> Table:
    """Give the new values for the IMU's table in the robot file.

    Raises:
        Refused: The robot was not held as it was asked for.
        Fault: The sensor cannot be read.
    """
    ask(f"{imu.name}: lay the body on a level surface, let go of it, and press Enter.")
    level = take_readings([imu], connect, LEVEL_TIME)
    rates = np.array([reading.angular_velocity for reading in level])
    up = np.mean([reading.acceleration for reading in level], axis=0)
    if rates.std(axis=0).max() > MAX_RATE_NOISE:
        raise Refused(f"{imu.name} was moving: let the robot lie still, and calibrate again")
    if abs((gravity := float(np.linalg.norm(up))) / GRAVITY - 1) > MAX_GRAVITY_ERROR:
        raise Refused(f"{imu.name} feels {gravity:.1f} m/s² at rest: replace the sensor")

    ask("Lift the front of the body by about 30°, hold it there, and press Enter.")
    lifted = take_readings([imu], connect, LIFTED_TIME)
    lifted_up = np.mean([reading.acceleration for reading in lifted], axis=0)
    rpy = _tidy_mounting(_measured_mounting(up, lifted_up), imu.rpy)
    # The last row of `body_from_chip` is the body's z axis, along the chip's axes.
    true_up = tf.from_xyz_rpy((0, 0, 0), rpy)[2, :3]
    values: Table = {
        "mount_rpy_deg": rounded(np.degrees(rpy), 1),
        "accelerometer_bias_m_s2": rounded(up - GRAVITY * true_up, 3),
        "gyro_bias_deg_s": rounded(np.degrees(rates.mean(axis=0)), 3),
    }
    # A family has this setting if its rates are worked out from angles, and the direction of its
    # yaw is not known in advance. Such rates have no bias.
    if "clockwise_yaw" in imu.settings:
        values["gyro_bias_deg_s"] = [0, 0, 0]
        if _turns_backwards(imu, true_up, connect, ask):
            values["clockwise_yaw"] = not imu.settings["clockwise_yaw"]
    return values


def _measured_mounting(up: Array, lifted_up: Array) -> Array:
    """Give the rotation matrix `body_from_chip`, from what the accelerometer felt in both poses."""
    z_axis = up / np.linalg.norm(up)
    # With the front lifted, a part of "up" lies along the body's x axis.
    forward = lifted_up - (lifted_up @ z_axis) * z_axis
    angle = math.atan2(np.linalg.norm(forward), lifted_up @ z_axis)
    if not LIFT_ANGLES[0] <= angle <= LIFT_ANGLES[1]:
        raise Refused(f"the front was lifted by {math.degrees(angle):.0f}°: calibrate again")
    x_axis = forward / np.linalg.norm(forward)
    return np.array([x_axis, np.cross(z_axis, x_axis), z_axis])


def _tidy_mounting(body_from_chip: Array, rpy_in_file: Vector) -> Vector:
    """Give a mounting's roll, pitch and yaw (rad). Hands are less exact than screw holes."""
    right_angles = [0.0, math.pi / 2, math.pi, -math.pi / 2]
    for pitch, roll, yaw in [
        (rpy_in_file[1], rpy_in_file[0], rpy_in_file[2]),
        *product([0.0, math.pi / 2, -math.pi / 2], right_angles, right_angles),
    ]:
        difference = tf.from_xyz_rpy((0, 0, 0), (roll, pitch, yaw))[:3, :3].T @ body_from_chip
        if np.linalg.norm(tf.to_rotation_vector(difference)) < MOUNTING_TOLERANCE:
            return roll, pitch, yaw
    return tf.to_rpy(body_from_chip)


def _turns_backwards(imu: Sensor, up: Array, connect: Connect, ask: Ask) -> bool:
    """Tell whether the sensor reads a turn to the left as one to the right."""
    ask(f"Lay it down. Press Enter, and within {TURN_TIME:g} s turn it left by a quarter turn.")
    readings = take_readings([imu], connect, TURN_TIME)
    turn = float(sum(up @ reading.angular_velocity for reading in readings)) * SAMPLE_PERIOD
    if abs(turn) < LEAST_TURN:
        raise Refused(f"the robot turned by only {abs(math.degrees(turn)):.0f}°: calibrate again")
    return turn < 0
