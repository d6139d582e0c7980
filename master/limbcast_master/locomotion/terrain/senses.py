"""What the feet feel, from their slaves' reports.

A foot's *load* is the upward force on it, as its servos feel it. Their true stiffness may differ
from the data sheet's, so loads are judged against the robot's weight as the same servos feel it.
"""

import math
from typing import NamedTuple

import numpy as np

from limbcast_gaits.walker import Mask
from limbcast_master.planning.interface import PlanningContext
from limbcast_shared.model.sensor import GRAVITY
from limbcast_shared.protocol.capabilities import Capability
from limbcast_shared.protocol.messages import FootReport, LimbReport

# Servos that feel less than this share of the robot file's weight are of no use. They report no
# positions, or the robot is on a stand.
_LEAST_FELT_WEIGHT = 0.3
_WEIGHT_SMOOTHING = 0.1  # The share of each new report in the running mean of the felt weight.
_WEIGHINGS_TO_SETTLE = 15  # The mean has then come 80 % of the way.
# These are shares of the felt weight, divided by the number of legs.
_CONTACT_SHARE = 0.5  # A foot with this much load has met the ground.
_UNLOADED_SHARE = 0.1  # A foot with less carries nothing.


class FootSense(NamedTuple):
    """One new report from a leg.

    Attributes:
        report: The foot's own part of it.
        switch: Whether its switch is pressed, or None if it has no working one.
        joints: The measured joint angles (rad).
    """

    report: FootReport
    switch: bool | None
    joints: tuple[float, ...]


class FootSenses:
    """Hands out each leg's reports once, and learns what the robot's weight feels like."""

    def __init__(self, context: PlanningContext) -> None:
        self._registry = context.registry
        self._last_reports: dict[str, LimbReport] = {}
        self._leg_count = len(context.robot.legs)
        self._least_weight = _LEAST_FELT_WEIGHT * context.robot.mass * GRAVITY
        self._felt_weight = 0.0  # In newtons.
        self._weighings = 0
        # On a busy computer, a late reading can pass for a bump. So a robot that has nothing but
        # its servos feels the ground only if its file asks for that.
        body = context.robot.body
        self._is_enabled = bool(context.robot.sensors or (body and body.feels_with_servos))

    @property
    def feels_weight(self) -> bool:
        """Whether the servos can tell a loaded foot from a free one."""
        return self._felt_weight > self._least_weight

    @property
    def is_learning_weight(self) -> bool:
        """Whether too few reports have come in for the felt weight to have settled."""
        return self._weighings < _WEIGHINGS_TO_SETTLE

    @property
    def contact_threshold(self) -> float | None:
        """The load (N) that counts as ground, if the servos can feel any."""
        return _CONTACT_SHARE * self._felt_weight / self._leg_count if self.feels_weight else None

    def has_switch(self, leg: str) -> bool:
        """Tell whether a leg has a foot switch that works."""
        return self._registry.sensors.foot_switch(leg) is not None

    def pressed_switches(self, legs: list[str]) -> list[bool]:
        """Tell for each leg whether its foot switch is known to be pressed."""
        return [self._registry.sensors.foot_switch(leg) is True for leg in legs]

    def can_find_ground(self, legs: list[str]) -> bool:
        """Tell whether all these legs can lower their feet until they feel the ground."""
        if not self._is_enabled:
            return False
        if not all(self._registry.can(leg, Capability.TOUCHDOWN) for leg in legs):
            return False
        return self.feels_weight or all(map(self.has_switch, legs))

    def new_reports(self, legs: list[str]) -> dict[int, FootSense]:
        """Give what has arrived since the last call, by the leg's index."""
        senses = {}
        for index, leg in enumerate(legs):
            report = self._registry.report(leg)
            if report is None or report is self._last_reports.get(leg):
                continue
            self._last_reports[leg] = report
            if sense := self._sense(leg):
                senses[index] = sense
        return senses

    def learn_weight(self, legs: list[str]) -> None:
        """Refine the felt weight. Call this after new reports, while the legs carry the robot."""
        feet = [self._last_reports[leg].foot if leg in self._last_reports else None for leg in legs]
        loads = [max(foot.load, 0.0) for foot in feet if foot and foot.load is not None]
        if len(loads) == len(legs):
            self._weighings += 1
            self._felt_weight += _WEIGHT_SMOOTHING * (math.fsum(loads) - self._felt_weight)

    def free_feet(self, legs: list[str]) -> Mask:
        """Tell for each leg whether its foot touched nothing at its last report."""
        senses = [self._sense(leg) for leg in legs]
        return np.array([sense is not None and self.is_unloaded(sense) for sense in senses])

    def is_unloaded(self, sense: FootSense) -> bool:
        """Tell whether a foot is known to touch nothing."""
        if sense.switch or sense.report.load is None or not self.feels_weight:
            return sense.switch is False
        return sense.report.load < _UNLOADED_SHARE * self._felt_weight / self._leg_count

    def _sense(self, leg: str) -> FootSense | None:
        report = self._registry.report(leg)
        if report is None or report.foot is None or report.joints is None:
            return None
        return FootSense(report.foot, self._registry.sensors.foot_switch(leg), report.joints)
