"""Leg odometry: where a walker has got to, from the fact that its planted feet do not move.

Seen from the body, the planted feet move with the ground. So for each new reading of the joints:

1. Take the feet that were planted both then and at the reading before.
2. Find how the body has turned: from the IMU if there is one, and else as the turn that best takes
   these feet from their new places to their old ones.
3. Find the shift that, after that turn, takes their centroid back to its old place.

Feet are seen from above, as complex numbers x + iy (m) from the body's centre, with x ahead.
Multiplying by exp(iθ) turns them by θ. Feet that all slip together go unnoticed.
"""

import cmath
from collections.abc import Mapping

from limbcast_shared.model.planar_pose import PlanarPose, pose_after

MAX_COASTING_TIME = 0.2
"""For this long (s) without planted feet, the body is taken to move on as it did. Such a gap comes
when one tripod lands just as the other lifts."""


class LegOdometry:
    """Adds up the body's motion.

    Attributes:
        pose: Where the body is, as seen from where it started.
    """

    def __init__(self) -> None:
        self.pose = PlanarPose()
        self._time: float | None = None
        self._feet: Mapping[str, complex] = {}
        self._yaw: float | None = None
        self._velocity, self._turn_rate = 0j, 0.0  # In m/s and rad/s, when last measured.
        self._measured_at = 0.0

    def stop_coasting(self) -> None:
        """Take the body to stand still until planted feet show otherwise."""
        self._velocity, self._turn_rate = 0j, 0.0

    def update(self, time: float, feet: Mapping[str, complex], yaw: float | None) -> None:
        """Take in the next reading.

        Args:
            time: When it was made (s). It is later than the one before.
            feet: The planted feet, by their legs' names.
            yaw: The IMU's yaw (rad) at that time, if it has one. Only its changes count.
        """
        if self._time is not None:
            seconds = time - self._time
            imu_turn = None if yaw is None or self._yaw is None else yaw - self._yaw
            legs = [leg for leg in feet if leg in self._feet]
            if len(legs) >= 2:
                before, after = [self._feet[leg] for leg in legs], [feet[leg] for leg in legs]
                turn = _best_turn(before, after) if imu_turn is None else imu_turn
                shift = _centroid(before) - _centroid(after) * cmath.exp(1j * turn)
                self._velocity, self._turn_rate = shift / seconds, turn / seconds
                self._measured_at = time
            else:
                coasted = seconds if time - self._measured_at < MAX_COASTING_TIME else 0.0
                turn = self._turn_rate * coasted if imu_turn is None else imu_turn
                shift = self._velocity * coasted
            self.pose = pose_after(self.pose, PlanarPose(shift.real, shift.imag, turn))
        self._time, self._feet, self._yaw = time, feet, yaw


def _centroid(points: list[complex]) -> complex:
    return sum(points) / len(points)


def _best_turn(before: list[complex], after: list[complex]) -> float:
    """Give the turn (rad) that best takes the points `after` to `before`, by least squares."""
    old_centre, new_centre = _centroid(before), _centroid(after)
    pairs = zip(before, after, strict=True)
    return cmath.phase(
        sum((old - old_centre) * (new - new_centre).conjugate() for old, new in pairs)
    )
