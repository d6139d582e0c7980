"""Decides from which positions a servo may be given torque without turning its joint.

A servo that is switched on outside the goals that it accepts jumps to the nearest one, and near its
encoder's seam it may go a whole turn. The terms are:

- Count: one step of the servo's position sensor.
- Seam: the angle at which the count of a full-turn encoder wraps around.
- Position Limits: the servo's settings for the lowest and highest goal that it accepts.
- Homing Offset: a setting that a Dynamixel adds to its encoder's count, which moves the seam.
"""

import math
from collections.abc import Mapping

from limbcast_shared.devices.bus_servo import BusServoModel
from limbcast_slave.drivers.joint_servo import JointServo

LIMP_SLACK = math.radians(2)
"""How far outside its Position Limits a limp servo may stand. Torque-on pulls it in that far."""
HOLDING_SLACK = math.radians(10)
"""How far outside them a holding servo may stand, as its load pulls it away from its goal."""
OFFSET_SLACK = math.radians(30)
"""How far outside its joint's limits a servo may read before its Homing Offset is blamed."""


def is_holding(state: Mapping[str, int]) -> bool:
    """Tell from a servo's registers whether it is driving its shaft.

    Some models shut down after an alarm by setting their Torque Limit to 0.
    """
    return bool(state["torque_enable"]) and state.get("torque_limit") != 0


class SafeRange:
    """The positions from which one servo can be switched on without turning its joint.

    A servo never drives across the seam, even if that is the short way. A limp Dynamixel of the X
    series counts on past the seam, and wraps its count back into one turn when its torque comes on.
    """

    def __init__(
        self, model: BusServoModel, place: JointServo, settings: Mapping[str, int], offset: int
    ) -> None:
        """Take the servo's model, its joint, its settings registers, and the count at its seam."""
        _, joint, servo = place
        self._model = model
        self._offset = offset
        self._lowest_goal, self._highest_goal = settings["min_position"], settings["max_position"]
        ends = (model.joint_count(servo, end) for end in (joint.lower, joint.upper))
        self._joint_low, self._joint_high = sorted(ends)

    def joint_crosses_seam(self) -> bool:
        """Tell whether the Homing Offset has moved the seam to within the joint's limits."""
        return self._past_seam(self._joint_low) > 0 or self._past_seam(self._joint_high) > 0

    def problem(self, count: int, holding: bool) -> str | None:
        """Give the cause and the remedy if a servo at this count must not be driven.

        Args:
            count: Its position.
            holding: Whether its torque is on already.
        """
        model = self._model
        # A sensor that covers only 300° has no `counts_per_turn`.
        has_blind_ends = model.counts_per_turn is None and not model.overtravel
        if has_blind_ends and not holding and not 0 < count < model.max_count:
            return (
                "is at the end of its travel or in the 60° beyond it, where it has no valid "
                "reading: turn the joint back by hand"
            )
        if model.counts_per_turn and not holding and self._past_seam(count):
            return self._seam_problem(self._past_seam(count))
        outside_goals = max(self._lowest_goal - count, count - self._highest_goal)
        if outside_goals * model.count_angle > (HOLDING_SLACK if holding else LIMP_SLACK):
            return self._outside(outside_goals, "the goals that it takes")
        outside_joint = max(self._joint_low - count, count - self._joint_high)
        if outside_joint <= 0:
            return None
        if model.counts_per_turn is not None:
            # If the joint's range is nearer across the seam, the servo would go to it the long way,
            # through the mechanism.
            counts_across_seam = (
                model.counts_per_turn - (self._joint_high - self._joint_low) - outside_joint
            )
            if counts_across_seam < outside_joint:
                return (
                    "stands beyond the joint's limits and past its encoder's seam, from where it "
                    "would go the long way round: turn the joint back by hand"
                )
        if self._offset and outside_joint * model.count_angle > OFFSET_SLACK:
            return self._outside(outside_joint, "the joint's limits")
        return None

    def _past_seam(self, count: int) -> int:
        """Give the counts by which a position lies beyond the seam, or 0."""
        encoder = count - self._offset
        return max(-encoder, encoder - self._model.max_count, 0)

    def _seam_problem(self, counts: int) -> str:
        cause = f"was turned {self._degrees(counts)} past its encoder's seam"
        if self._offset:
            cause += f", which its Homing Offset of {self._offset} has moved"
        return (
            f"{cause}, and could go a full turn under torque: turn the joint back by hand, "
            "or cycle the servo's power if the joint may turn without end"
        )

    def _outside(self, counts: int, what: str) -> str:
        """Word the problem of a servo that is `counts` outside the range that `what` names."""
        if self._offset:
            return (
                f"reads {self._degrees(counts)} outside {what}, with a Homing Offset of "
                f"{self._offset}: turn the joint toward its middle by hand, or clear the offset "
                "with `limbcast set-servo --clear-offset` and calibrate"
            )
        return (
            f"stands {self._degrees(counts)} outside its Position Limits of {self._lowest_goal} to "
            f"{self._highest_goal} counts, and would jump: turn the joint back by hand"
        )

    def _degrees(self, counts: int) -> str:
        return f"{max(math.degrees(counts * self._model.count_angle), 1):.0f}°"
