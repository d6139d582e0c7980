"""The attitude filter on made-up samples, against their truth and against the package imufusion."""

import math

import imufusion
import numpy as np

from limbcast_master.estimation.attitude import AttitudeFilter
from limbcast_shared import transforms as tf
from limbcast_shared.protocol.messages import ImuSample

PERIOD = 0.02
GYRO_NOISE = math.radians(0.1)


def swaying(time):
    """The roll, pitch and yaw of a body that sways and turns, from rest at time 2."""
    moving = max(time - 2, 0)
    sway = 0.1 * (1 - math.cos(3 * moving)), 0.08 * (1 - math.cos(1.3 * moving))
    return 0.1 - sway[0], -0.2 + sway[1], 1 + 0.4 * moving


def rotation_at(time):
    return tf.from_xyz_rpy((0, 0, 0), swaying(time))


def samples(seconds, *, bias=(0, 0, 0), footfalls=0.0, fused=False):
    random = np.random.default_rng(0)
    for time in np.arange(0, seconds, PERIOD).tolist():
        rotation = rotation_at(time)
        # The gyro's reading, by a central difference.
        turn = rotation_at(time - 1e-4).T @ rotation_at(time + 1e-4)
        rate = tf.to_rotation_vector(turn) / 2e-4 + bias + random.normal(0, GYRO_NOISE, 3)
        shaking = random.normal(0, footfalls if time > 2 else 0.02, 3)
        yield ImuSample(
            time=time,
            acceleration=(9.81 * rotation[2, :3] + shaking).tolist(),
            angular_velocity=rate.tolist(),
            orientation=tf.to_quaternions(rotation).tolist() if fused else None,
        )


def filtered(stream, rest_until=2):
    attitude_filter, attitudes = AttitudeFilter(), []
    for sample in stream:
        attitude_filter.update(sample, legs_at_rest=sample.time < rest_until)
        attitudes.append(attitude_filter.attitude)
    return attitudes


def errors_in_degrees(attitudes):
    """Roll, pitch and yaw, less the true ones. The filter's yaw begins at zero."""
    return np.degrees(
        [np.subtract(each[:3], swaying(each.time)) for each in attitudes]
    ) + np.degrees([0, 0, 1])


def test_raw_readings_give_the_tilt_as_well_as_imufusion_does():
    stream = list(samples(12, footfalls=1.0))
    peer, peer_tilts = imufusion.Ahrs(), []
    peer.set_sample_period(PERIOD)
    for sample in stream:
        rate, force = np.degrees(sample.angular_velocity), np.divide(sample.acceleration, 9.81)
        peer.update_no_magnetometer(rate, force)
        peer_tilts.append(imufusion.quaternion_to_euler(peer.get_quaternion())[:2])
    settled = slice(250, None)  # imufusion takes three seconds to start.
    ours = np.degrees([each[:2] for each in filtered(stream)])[settled]
    theirs = np.array(peer_tilts)[settled]
    truth = np.degrees([swaying(sample.time)[:2] for sample in stream])[settled]
    assert np.abs(ours - theirs).max() < 1
    assert np.std(ours - truth) < min(0.6, 1.2 * np.std(theirs - truth))


def test_a_large_gyro_bias_is_learned_at_rest():
    errors = errors_in_degrees(filtered(samples(20, bias=np.radians([4, -6, 15]))))
    assert np.abs(errors[-100:, :2]).max() < 0.3
    # The yaw has drifted until the bias was known, and must not drift from then on.
    assert abs(errors[-1, 2] - errors[100, 2]) < 1


def test_a_bias_that_is_learned_late_leaves_no_turn_behind():
    errors = errors_in_degrees(filtered(samples(2, bias=np.radians([0, 0, 15]))))
    assert abs(errors[-1, 2]) < 0.3


def test_a_fused_orientation_is_taken_as_it_is_and_its_yaw_counts_past_a_whole_turn():
    attitudes = filtered(samples(20, footfalls=3.0, fused=True))
    assert attitudes[-1].yaw > math.tau
    assert np.abs(errors_in_degrees(attitudes)).max() < 0.01


def test_a_robot_that_is_turned_by_hand_learns_no_bias_from_it():
    attitudes = filtered(samples(8), rest_until=math.inf)
    assert np.abs(errors_in_degrees(attitudes)).max() < 1


def test_after_a_gap_the_tilt_is_measured_anew():
    stream = [sample for sample in samples(4) if not 1.9 < sample.time < 3]
    assert np.abs(errors_in_degrees(filtered(stream))[:, :2]).max() < 0.5
