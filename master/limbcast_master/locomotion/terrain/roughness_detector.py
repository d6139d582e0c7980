"""Notices that the ground is not the flat floor for which a plan was made.

There are three signs: a foot meets something in mid-swing, a foot that should carry weight touches
nothing, or the body tilts. A false alarm slows the robot down for some steps, so each threshold
grows with the speed, which shakes the robot and blurs what the feet feel.
"""

import math
from collections.abc import Mapping

import numpy as np

from limbcast_gaits.body_path import on_ground
from limbcast_gaits.cycle import STEP
from limbcast_master.locomotion.plan import WalkPlan
from limbcast_master.locomotion.terrain.senses import FootSense, FootSenses

_REPORT_STEPS = 6  # A report shows what a foot was sent up to this many steps ago.
_AIRBORNE_HEIGHT = 0.012  # Metres. A foot that is planned this high touches no flat floor.
_BUMP_DEFLECTION = 0.005  # Metres by which such a foot must be pushed, if it moves slowly.
_TIMING_ERROR = 0.015  # Seconds. A fast foot seems deflected by its travel in this time.
_TILT = math.tan(math.radians(1.5))  # Of a slow robot, away from the tilt that it had at rest.
_TILT_PER_SPEED = math.tan(math.radians(1)) / 0.1  # For each m/s of the planted feet.
_STEEP_FLOOR = math.tan(math.radians(4))  # More than an uncalibrated IMU is likely to be off by.


class RoughnessDetector:
    """Compares the reports of a walking robot with its plan."""

    def __init__(self, senses: FootSenses) -> None:
        self._senses = senses
        self._level_at_rest = 0j
        self._pressed_legs: set[int] = set()

    def note_rest(self, level: complex | None) -> None:
        """Remember the slope that level ground seems to have while the robot stands still."""
        self._level_at_rest = level if level is not None and abs(level) < _STEEP_FLOOR else 0j

    def is_rough(
        self, plan: WalkPlan, step: int, reports: Mapping[int, FootSense], level: complex | None
    ) -> bool:
        """Tell whether new reports show rough ground.

        Args:
            plan: The plan that the legs follow.
            step: The master's present step.
            reports: The new reports, by the leg's index.
            level: The slope that level ground has in the walking frame, or None without an IMU.
        """
        feet = plan.feet.window(step - _REPORT_STEPS, _REPORT_STEPS)
        heights = feet[..., 2] - feet[..., 2].min(axis=1, keepdims=True)
        speeds = np.linalg.norm(np.diff(feet, axis=0), axis=2).max(axis=0) / STEP
        is_airborne = heights[1:].min(axis=0) > _AIRBORNE_HEIGHT
        # With more than three feet on the ground, one of them may well carry nothing.
        down = on_ground(feet[1:])
        must_carry = np.asarray(down.all(axis=0) & (down[-1].sum() <= 3))
        for leg, sense in reports.items():
            if is_airborne[leg] and self._is_bumped(sense, speeds[leg]):
                return True
            if self._has_missed_ground(leg, sense, must_carry=bool(must_carry[leg])):
                return True
        allowed_tilt = _TILT + _TILT_PER_SPEED * float(speeds.min())
        return level is not None and abs(level - self._level_at_rest) > allowed_tilt

    def _is_bumped(self, sense: FootSense, speed: float) -> bool:
        deflection = sense.report.deflection
        if deflection is None or not self._senses.feels_weight:
            return False
        return math.hypot(*deflection) > _BUMP_DEFLECTION + _TIMING_ERROR * speed

    def _has_missed_ground(self, leg: int, sense: FootSense, *, must_carry: bool) -> bool:
        """Only a switch is trusted with this, and only while others show that the robot stands."""
        if sense.switch:
            self._pressed_legs.add(leg)
        else:
            self._pressed_legs.discard(leg)
        is_free = sense.switch is False and self._senses.is_unloaded(sense)
        return must_carry and is_free and len(self._pressed_legs) >= 2
