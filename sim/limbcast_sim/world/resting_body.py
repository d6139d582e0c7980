"""Works out what a walker's sensors would feel, in the world without physics.

The robot is taken to rest on a flat floor: on the three feet that hold its centre highest, or on
its belly. It turns as the feet on the floor turn against it, and it feels no jolts.
"""

import cmath
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from limbcast_shared import quaternions
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.model.sensor import GRAVITY
from limbcast_shared.transforms import Array
from limbcast_sim.devices.motor import Motor
from limbcast_sim.sensors.sensed_world import BodyState

TOUCH_DISTANCE = 0.0015
"""A foot this close (m) to the floor stands on it, since nothing here gives way under a load."""
_SMALLEST_TRIANGLE = 1e-6  # Feet that span less than this area (m²) stand in a line.


class RestingBody:
    """Follows the body's orientation from the joints alone."""

    def __init__(self, robot: RobotModel, motors: Mapping[str, Sequence[Motor]]) -> None:
        assert robot.body is not None
        self._legs = [(leg.name, Chain(leg), motors[leg.name]) for leg in robot.legs]
        self._belly_depth, self._weight = robot.body.size[2] / 2, robot.mass * GRAVITY
        triangles = list(combinations(range(len(self._legs)), 3))
        self._triangles = np.array(triangles, int).reshape(-1, 3)
        self._heading = 0.0
        self._last_planted: dict[str, complex] = {}

    def measure(self) -> BodyState:
        """Give the present state. Call this often enough to see every step."""
        feet = np.array(
            [
                chain.global_tip_pose([motor.position for motor in motors])[:3, 3]
                for _, chain, motors in self._legs
            ]
        )
        x_slope, y_slope, height = self._floor_under(feet)
        level_from_body = quaternions.between((-x_slope, -y_slope, 1), (0, 0, 1))
        # The feet on the floor, each as x + iy as it is seen from above.
        planted = {
            name: complex(*quaternions.rotate(level_from_body, (x, y, z))[:2])
            for (name, _, _), (x, y, z) in zip(self._legs, feet.tolist(), strict=True)
            if z - (x_slope * x + y_slope * y + height) < TOUCH_DISTANCE
        }
        self._heading -= _turn_between(self._last_planted, planted)
        self._last_planted = planted
        return BodyState(
            quaternions.multiply(quaternions.from_rpy(0, 0, self._heading), level_from_body),
            foot_forces={name: self._weight / len(planted) for name in planted},
        )

    def _floor_under(self, feet: Array) -> list[float]:
        """Give a, b and c of the floor's plane z = a·x + b·y + c, in the body frame."""
        corners = feet[self._triangles]
        x_y_1 = np.concatenate([corners[..., :2], np.ones_like(corners[..., :1])], axis=2)
        spans_area = np.abs(np.linalg.det(x_y_1)) > _SMALLEST_TRIANGLE
        inverses = np.linalg.inv(x_y_1[spans_area])
        planes = np.einsum("tij,tj->ti", inverses, corners[spans_area, :, 2])
        # The last row of an inverse holds the share of the weight that each corner carries.
        holds_centre = (inverses[:, 2] > -1e-9).all(axis=1)
        candidates: list[list[float]] = [[0, 0, -self._belly_depth], *planes[holds_centre].tolist()]
        return min(candidates, key=lambda plane: plane[2])


def _turn_between(before: dict[str, complex], after: dict[str, complex]) -> float:
    """Give the angle (rad) by which the feet that stayed on the floor have turned together."""
    stayed = [leg for leg in after if leg in before]
    products = (
        (after[one] - after[other]) * (before[one] - before[other]).conjugate()
        for one, other in combinations(stayed, 2)
    )
    return cmath.phase(sum(products))
