"""Where a walker has got to, from its feet's targets alone, as a recording holds them.

The master itself uses `leg_odometry.py`, which goes by the measured joints and the IMU.

Seen from the body, the planted feet move with the ground. So at each step:

1. Convert the feet to the level frame, in which the lowest feet are those on the ground.
2. Find the turn and shift that best take the planted feet from their last places to their new ones.
   `BodyPath` does that by least squares.
3. The body has made the opposite motion. Add it to the position and the heading.

There are three coordinate frames, each with x ahead and z up:

- The *body frame* is fixed to the chassis. Foot targets are given in it.
- The *level frame* is where the body frame would be without its posture, which is the shift and
  tilt that `pose` asks for. The gaits call it the walking frame.
- The *floor frame* is fixed to the floor, under the place where the body started.
"""

import cmath
from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np

from limbcast_gaits.body_path import BodyPath, on_ground
from limbcast_gaits.cycle import STEP
from limbcast_shared import transforms as tf
from limbcast_shared.transforms import Array

MAX_TARGET_GAP = 1.5 * STEP
"""Seconds. Foot targets that are farther apart in time do not belong to one motion."""


class TargetOdometry:
    """Adds up the body's motion from the feet's targets. It knows nothing of feet that slip.

    Attributes:
        position: The body's place on the floor, as x + iy (m).
        heading: How far the body has turned to the left (rad).
        planted_legs: The legs whose feet are on the ground.
    """

    def __init__(self) -> None:
        self.position, self.heading = 0j, 0.0
        self.planted_legs: list[str] = []
        self._level_from_body = np.eye(4)
        self._last_time, self._last_feet = -np.inf, np.zeros((0, 3))
        self._last_legs: list[str] = []

    def update(
        self, time: float, posture: Sequence[float], feet: Mapping[str, Sequence[float]]
    ) -> None:
        """Take in the targets of the next step.

        Args:
            time: When they were due (s).
            posture: The body's shift x, y, z (m) and its roll, pitch and yaw (rad).
            feet: Each walking leg's foot, in the body's coordinate frame (m).
        """
        if not feet:
            return
        self._level_from_body = tf.from_xyz_rpy(posture[:3], posture[3:])
        legs, level_feet = list(feet), tf.transform_points(self._level_from_body, [*feet.values()])
        self.planted_legs = list(compress(legs, on_ground(level_feet)))
        if time - self._last_time < MAX_TARGET_GAP and legs == self._last_legs:
            # Fit the ground's motion to these two steps, which gives one turn (rad) and one shift
            # (x + iy, m). The body's motion is the opposite. The shift is in the level frame, so
            # it is turned by the heading into the floor frame.
            ground_motion = BodyPath(np.array([self._last_feet, level_feet])).ground
            self.heading -= float(ground_motion.turns[0])
            self.position -= complex(ground_motion.shifts[0]) * cmath.exp(1j * self.heading)
        self._last_time, self._last_legs, self._last_feet = time, legs, level_feet

    def floor_from_body(self, supports: Array) -> Array:
        """Give the body's pose in the floor frame, as a 4×4 transform.

        Args:
            supports: The points that may touch the floor, such as the feet and the corners of the
                chassis (m, in the body frame). The body's height puts the lowest of them on the
                floor.
        """
        height = -tf.transform_points(self._level_from_body, supports)[:, 2].min()
        position = (self.position.real, self.position.imag, height)
        return tf.from_xyz_rpy(position, (0, 0, self.heading)) @ self._level_from_body
