"""An emulated servo's position sensor: how the angle of its shaft becomes a count, and back."""

import math
import random

from limbcast_shared.devices.dynamixel import (
    MAX_HOMING_OFFSET,
    DriveMode,
    OperatingMode,
    ServoModel,
)
from limbcast_shared.model.robot import Servo
from limbcast_sim.devices.dynamixel.control_table import ControlTable

SATURATED_ANGLE = math.radians(10)
"""How far into its dead zone a potentiometer still reads as the end of its travel.

The dead zone is the part of a turn that the potentiometer of an AX or XL-320 does not cover.
Further in, its wiper floats and the reading is random. The angle is our choice, since the maker's
manual only calls the zone "invalid".
"""


class Encoder:
    """Converts between joint angles, in radians, and the counts of the position registers.

    The shaft's angle differs from the joint's by the `direction` and `offset` of the robot file.
    The sensor itself knows the shaft's angle only within one turn. Some firmware counts whole turns
    on top of that. To fold the count is to drop those turns, so that it lies within one turn again.
    """

    def __init__(self, model: ServoModel, servo: Servo, table: ControlTable) -> None:
        self._model, self._servo, self._table = model, servo, table
        self._counts_per_turn = model.counts_per_turn
        self._random = random.Random(servo.id)
        self._folded_turns = 0  # The whole turns that the shaft had made at the last `fold`.
        self.direction: int = servo.direction
        """1 if the counts rise with the joint angle, or else -1."""
        self.configure()

    def configure(self) -> None:
        """Read the direction, the offset (counts) and the resolution from the control table."""
        table = self._table
        single_turn = table.operating_mode() is OperatingMode.POSITION
        self._reverse_sign = -1 if DriveMode.REVERSE in table.drive_mode() else 1
        self.direction = self._reverse_sign * self._servo.direction
        self._offset, self._divider = table.get("homing_offset") or 0, 1
        if single_turn and abs(self._offset) > MAX_HOMING_OFFSET:
            self._offset = 0
        multi_turn = table.operating_mode() is OperatingMode.EXTENDED_POSITION
        if multi_turn and "multi_turn_offset" in self._model.registers:
            self._offset = table["multi_turn_offset"]
            self._divider = table["resolution_divider"] or 1
        self._counts_turns = multi_turn or self._model.counts_turns

    def fold(self, joint_angle: float) -> None:
        """Forget the turns that were counted, as at power-on."""
        if self._counts_per_turn is not None:
            self._folded_turns = self._shaft_count(joint_angle) // self._counts_per_turn
        else:
            self._folded_turns = round(self._shaft_angle(joint_angle) / math.tau)

    def count(self, joint_angle: float) -> int:
        """Give what Present Position reads while the joint is at this angle."""
        if self._counts_per_turn is None:
            return self._potentiometer_count(joint_angle)
        count = self._shaft_count(joint_angle)
        if not self._counts_turns:
            return count % self._counts_per_turn
        return (count - self._folded_turns * self._counts_per_turn) // self._divider + self._offset

    def joint_angle(self, count: int) -> float:
        """Give the joint angle to which this Goal Position drives the shaft."""
        angle = (
            self._model.angle((count - self._offset) * self._divider)
            + self._folded_turns * math.tau
        )
        return self._servo.direction * (self._reverse_sign * angle - self._servo.offset)

    def _shaft_angle(self, joint_angle: float) -> float:
        return self._reverse_sign * (self._servo.direction * joint_angle + self._servo.offset)

    def _shaft_count(self, joint_angle: float) -> int:
        return round(self._model.middle + self._shaft_angle(joint_angle) / self._model.count_angle)

    def _potentiometer_count(self, joint_angle: float) -> int:
        angle = math.remainder(self._shaft_angle(joint_angle), math.tau)
        if abs(angle) > self._model.travel[1] + SATURATED_ANGLE:
            return self._random.randint(0, self._model.max_count)
        return self._model.count(angle)
