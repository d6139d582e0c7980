"""Estimates a walker's state as a whole: its attitude, the ground under it, and where it is.

Its inputs are the measured joints, the IMU if there is one, and which feet the legs' planner has
on the ground. It never asks the simulator. There are three coordinate frames, each with z up:

- The *body frame* is fixed to the chassis. It is the global frame of the slaves' targets.
- The *level frame* has the body's centre and heading, but neither its roll nor its pitch.
- The *world frame* is fixed to the ground, under the place where the robot was when the master
  started. The robot faced along x then.

Without an IMU, the ground is taken to be level. Times are in seconds on the master's clock.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from limbcast_master.estimation.attitude import MAX_SAMPLE_GAP, Attitude, AttitudeFilter, tilt_of
from limbcast_master.estimation.ground_plane import GroundPlane, fit_ground_plane
from limbcast_master.estimation.leg_odometry import LegOdometry
from limbcast_master.estimation.limb_registry import LimbRegistry
from limbcast_shared import transforms as tf
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.model.planar_pose import PlanarPose
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.transforms import Array

LANDING_DELAY = 0.059
"""A foot is measured on the ground this long (s) after the plan has set it down, since its servos
lag and their readings take time. It was chosen in simulation, with AX-12 servos."""


class LegActivity(NamedTuple):
    """What the planner has the legs do at one moment.

    Attributes:
        feet_down: For each leg that walks, whether its foot is meant to be on the ground.
        tilt: The roll and the pitch (rad) that the body is meant to have.
        is_at_rest: Whether the legs are neither stepping nor turning the body.
    """

    feet_down: Mapping[str, bool]
    tilt: tuple[float, float] = (0.0, 0.0)
    is_at_rest: bool = True


@dataclass
class _Stance:
    """The time from which a foot has stood on the ground, and the time at which it was lifted."""

    start: float
    end: float = math.inf


class StateEstimator:
    """What the master believes about the body. The legs' planner updates it at each step.

    Attributes:
        feet: Each walking leg's measured foot (m) in the body frame, by the leg's name.
        planted_legs: The legs whose feet stood on the ground when they were last measured.
        ground_plane: The plane through each leg's latest foothold, or None until the robot has been
            on its feet.
    """

    def __init__(self, robot: RobotModel, registry: LimbRegistry) -> None:
        self._registry = registry
        self._chains = {leg.name: Chain(leg) for leg in robot.legs}
        self.feet: dict[str, Array] = {}
        self.planted_legs: list[str] = []
        self.ground_plane: GroundPlane | None = None
        self._attitude_filter = AttitudeFilter()
        self._odometry = LegOdometry()
        self._stances: dict[str, _Stance] = {}  # Each leg's last one.
        self._joints: dict[str, tuple[float, ...]] = {}  # Those from which `feet` was worked out.
        self._measured_at = -math.inf
        self._footholds: dict[str, Array] = {}  # Each leg's latest one, in the body frame.

    @property
    def pose(self) -> PlanarPose:
        """Where the body is in the world frame."""
        return self._odometry.pose

    def attitude(self, now: float) -> Attitude | None:
        """Give the attitude that the IMU shows, or None if there is no IMU or it is silent."""
        attitude = self._attitude_filter.attitude
        return attitude if attitude and now - attitude.time < MAX_SAMPLE_GAP else None

    def tilt(self, now: float) -> tuple[float, float]:
        """Give the body's roll and pitch (rad): by the IMU, or else against the ground."""
        if attitude := self.attitude(now):
            return attitude.roll, attitude.pitch
        return tilt_of(self.ground_plane.normal) if self.ground_plane else (0.0, 0.0)

    def world_from_body(self, now: float) -> Array:
        """Give the body's pose as a transform. Its z is the height above the ground under it."""
        x, y, heading = self.pose
        height = self.ground_plane.height if self.ground_plane else 0.0
        return tf.from_xyz_rpy((x, y, height), (*self.tilt(now), heading))

    def update(self, now: float, activity: LegActivity) -> None:
        """Take in whatever the slaves have reported since the last call."""
        newest = self._attitude_filter.attitude
        for sample in self._registry.sensors.imu_samples(newest.time if newest else -math.inf):
            self._attitude_filter.update(sample, legs_at_rest=activity.is_at_rest)
        self._note_stances(now, activity.feet_down)
        times = {leg: self._registry.measured_at(leg) for leg in activity.feet_down}
        # Wait until every leg has reported anew. Each may have a slave of its own.
        if min(times.values()) <= self._measured_at:
            return
        self._measured_at, planted_before = min(times.values()), self.planted_legs
        have_moved = self._measure_feet(list(times))
        self.planted_legs = [leg for leg in self.feet if self._was_planted(leg, times[leg])]
        if self.planted_legs and (have_moved or self.planted_legs != planted_before):
            self._update_ground_plane(planted_before)
        if activity.is_at_rest:
            self._odometry.stop_coasting()
        self._update_odometry(self.attitude(now), activity.tilt)

    def _note_stances(self, now: float, feet_down: Mapping[str, bool]) -> None:
        for leg, is_down in feet_down.items():
            stance = self._stances.get(leg)
            was_down = stance is not None and stance.end == math.inf
            if is_down and not was_down:
                self._stances[leg] = _Stance(now + LANDING_DELAY)
            elif was_down and not is_down:
                self._stances[leg].end = now

    def _was_planted(self, leg: str, time: float) -> bool:
        stance = self._stances.get(leg)
        return stance is not None and stance.start <= time <= stance.end

    def _measure_feet(self, legs: list[str]) -> bool:
        """Work out `feet` by forward kinematics, and tell whether any has moved."""
        joints = {leg: reading for leg in legs if (reading := self._registry.joints(leg))}
        if joints == self._joints:
            return False
        self._joints = joints
        self.feet = {leg: self._chains[leg].global_tip_pose(joints[leg])[:3, 3] for leg in joints}
        return True

    def _update_ground_plane(self, planted_before: list[str]) -> None:
        """Fit the plane anew. The foothold that a lifted foot has left moves with the others."""
        planted = {leg: self.feet[leg] for leg in self.planted_legs}
        shifts = [planted[leg] - self._footholds[leg] for leg in planted if leg in planted_before]
        shift = sum(shifts) / len(shifts) if shifts else 0.0
        left = {leg: place + shift for leg, place in self._footholds.items() if leg in self.feet}
        self._footholds = left | planted
        footholds = np.array(list(self._footholds.values()))
        self.ground_plane = fit_ground_plane(footholds) or self.ground_plane

    def _update_odometry(
        self, attitude: Attitude | None, planned_tilt: tuple[float, float]
    ) -> None:
        # The ground plane would not do in place of an IMU, as it jumps with each new foothold.
        roll, pitch = (attitude.roll, attitude.pitch) if attitude else planned_tilt
        level_from_body = tf.to_rows(tf.from_xyz_rpy((0, 0, 0), (roll, pitch, 0)))
        level_feet = {
            leg: complex(*tf.transform_by_rows(level_from_body, self.feet[leg].tolist())[:2])
            for leg in self.planted_legs
        }
        self._odometry.update(self._measured_at, level_feet, attitude.yaw if attitude else None)
