"""Notices a foot switch that no longer changes while the robot walks.

A switch is stuck if its foot has made two steps without any change, while the switches of about
half of the other legs have followed two steps each. The second condition tells a stuck switch from
a body that only bobs on its legs, and from a robot that walks in the air. No gait is needed: a
*step* is any rise and fall of a foot.
"""

import math
from collections import Counter
from collections.abc import Sequence

from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.model.robot import Limb

STEP_HEIGHT = 0.01
"""A foot has made a step once it has risen and then fallen by this much (m), in the body frame."""
STEPS_TO_BE_SURE = 2


class _Foot:
    """Counts the steps of one foot.

    Attributes:
        is_pressed: The last state of its switch.
        felt_steps: How many of all its steps its switch has followed.
        steps_since_change: How many steps it has made since its switch last changed.
        felt_steps_at_change: The `felt_steps` of each leg at that moment.
    """

    def __init__(self, leg: Limb) -> None:
        self.is_pressed: bool | None = None
        self.felt_steps = self.steps_since_change = 0
        self.felt_steps_at_change: Counter[str] = Counter()
        self._chain = Chain(leg)
        self._is_up, self._has_changed_in_step = False, False
        self._turning_height = math.inf  # The lowest height while down, the highest while up.

    def note_change(self, is_pressed: bool, felt_steps: Counter[str]) -> None:
        self._has_changed_in_step = self.is_pressed is not None
        self.is_pressed, self.felt_steps_at_change = is_pressed, felt_steps
        self.steps_since_change = 0

    def note_joints(self, joints: Sequence[float]) -> None:
        height = float(self._chain.global_tip_pose(joints)[2, 3])
        extreme = max if self._is_up else min
        self._turning_height = extreme(self._turning_height, height)
        if abs(height - self._turning_height) < STEP_HEIGHT:
            return
        if self._is_up and self._has_changed_in_step:
            self.felt_steps += 1
            self._has_changed_in_step = False
        elif self._is_up:
            self.steps_since_change += 1
        self._is_up, self._turning_height = not self._is_up, height


class StuckSwitches:
    """Watches the switches of all legs together."""

    def __init__(self, legs: Sequence[Limb]) -> None:
        self._feet = {leg.name: _Foot(leg) for leg in legs if leg.foot_switch}
        self._stuck: set[str] = set()

    def record(self, leg: str, joints: Sequence[float], is_pressed: bool) -> None:
        """Take a leg's measured joints (rad), and the state of its switch."""
        if (foot := self._feet.get(leg)) is None:
            return
        if is_pressed != foot.is_pressed:
            foot.note_change(is_pressed, self._felt_steps())
            self._stuck.discard(leg)
        foot.note_joints(joints)
        if foot.steps_since_change >= STEPS_TO_BE_SURE and leg not in self._stuck:
            since_change = self._felt_steps() - foot.felt_steps_at_change
            witnesses = sum(steps >= STEPS_TO_BE_SURE for steps in since_change.values())
            if witnesses >= max((len(self._feet) - 1) // 2, 1):
                self._stuck.add(leg)

    def is_stuck(self, leg: str) -> bool:
        """Tell whether a leg's switch is stuck. It counts as free again once it has changed."""
        return leg in self._stuck

    def _felt_steps(self) -> Counter[str]:
        return Counter({leg: foot.felt_steps for leg, foot in self._feet.items()})
