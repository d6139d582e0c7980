"""Where a walker has got to. No sensor says so, but the feet on the ground do not move."""

import cmath

import numpy as np

from limbcast.apps.recording.records import Record
from limbcast_gaits.body_path import Course, on_ground
from limbcast_gaits.cycle import STEP
from limbcast_shared import transforms as tf
from limbcast_shared.transforms import Array


class Odometry:
    """Follows the master's targets, so it knows nothing of feet that slip."""

    def __init__(self) -> None:
        self.place, self.heading = 0j, 0.0
        self.planted: list[str] = []
        self._level_from_body = np.eye(4)
        self._before: tuple[float, list[str], Array] | None = None

    def add(self, targets: Record) -> None:
        limbs = targets.data["limbs"]
        names = [name for name, target in limbs.items() if target["space"] == "point"]
        if not names:
            return
        posture = targets.data.get("posture", [0.0] * 6)
        self._level_from_body = tf.from_xyz_rpy(posture[:3], posture[3:])
        feet = tf.transform_points(self._level_from_body, [limbs[name]["xyz"] for name in names])
        self.planted = [name for name, down in zip(names, on_ground(feet), strict=True) if down]
        before, self._before = self._before, (targets.time, names, feet)
        if before and targets.time - before[0] < 1.5 * STEP and before[1] == names:
            ground = Course(np.array([before[2], feet])).ground
            self.heading -= float(ground.turns[0])
            self.place -= complex(ground.shifts[0]) * cmath.exp(1j * self.heading)

    def floor_from_body(self, lowest_points: Array) -> Array:
        """The body's pose if it rests on the lowest of these points of its own."""
        height = -tf.transform_points(self._level_from_body, lowest_points)[:, 2].min()
        place = (self.place.real, self.place.imag, height)
        return tf.from_xyz_rpy(place, (0, 0, self.heading)) @ self._level_from_body
