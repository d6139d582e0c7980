"""The driver for the limbs on one line of Dynamixel servos.

It adds three features of the newer servos to the driver that all bus servos share:

- A bus watchdog stops its servo when the bus falls silent.
- A Secondary ID is a second id whose commands a servo also obeys, so it must not be the id of
  another servo.
- A hardware alert lasts until the servo is restarted (see `alert_recovery.py`).
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

from limbcast_shared.devices.bus_servo import BusServoModel
from limbcast_shared.devices.dynamixel import model_of
from limbcast_shared.model.robot import Limb
from limbcast_slave.drivers.dynamixel.alert_recovery import RESTART_TIME, HardwareAlert
from limbcast_slave.drivers.dynamixel.rules import RULES, shadows
from limbcast_slave.drivers.interface import Line, Reading
from limbcast_slave.drivers.joint_servo import JointServo
from limbcast_slave.drivers.servo_bus import diagnostics
from limbcast_slave.drivers.servo_bus.actuator import Actuator
from limbcast_slave.drivers.servo_bus.bus import ServoBus
from limbcast_slave.drivers.servo_bus.driver import GOAL, ServoBusDriver
from limbcast_slave.drivers.servo_bus.rules import AnyRules
from limbcast_slave.drivers.servo_bus.torque_switch import TorqueState

KEEP_ALIVE_PERIOD = 0.2
"""Seconds between two repeats of the goal of a servo that waits for the rest of its limb."""


class DynamixelActuator(Actuator):
    """Keeps track of one Dynamixel, and restarts it when that clears an alert without harm."""

    def __init__(self, place: JointServo, bus: ServoBus, rules: AnyRules) -> None:
        super().__init__(place, bus, rules)
        self._alert = HardwareAlert(model_of(place.servo))
        # A Protocol 2.0 reply only flags an alert, and its cause is in a state register.
        self._alarm_prompts_state_read = self.model.protocol == 2

    def _alarms(self) -> list[str]:
        return self._rules.alarms(self.model, self._alert.alarms or self._status, {})

    def _note_state(self, state: Mapping[str, int], asked_at: float, now: float) -> None:
        super()._note_state(state, asked_at, now)
        if self._alert.review(state, self.settings, now):
            self.torque.give_up(None)
            self._restarts_until = now + RESTART_TIME
            self._bus.reboot(self.id, self.model.protocol)


class DynamixelDriver(ServoBusDriver):
    """The `Driver` of the family `dynamixel`."""

    rules = RULES
    actuator_class = DynamixelActuator

    def __init__(self, limbs: Sequence[Limb], line: Line) -> None:
        super().__init__(limbs, line)
        self._keep_alive_due = -math.inf

    def read(self, budget: float) -> Mapping[str, Reading]:
        """Read the servos for about `budget` seconds, and report on every limb."""
        if self._pending and (now := self._line.now()) >= self._keep_alive_due:
            self._keep_alive_due = now + KEEP_ALIVE_PERIOD
            self._feed_watchdogs()
        return super().read(budget)

    def _feed_watchdogs(self) -> None:
        """Repeat the goals of pending limbs.

        On a slow line, a servo's turn to be read may not come before its watchdog trips.
        """
        rows: dict[BusServoModel, dict[int, tuple[int]]] = defaultdict(dict)
        for limb in self._pending:
            for servo in self._limbs[limb]:
                armed = servo.torque.state in (TorqueState.ENABLING, TorqueState.HOLDING)
                if armed and "bus_watchdog" in servo.model.registers:
                    rows[servo.model][servo.id] = (servo.torque.goal,)
        self._bus.prepare_sync_writes(GOAL, rows)()

    def _conflicts_known(self) -> bool:
        """Tell whether every servo that could have a Secondary ID has been asked for it."""
        return all(
            "secondary_id" in servo.settings or servo.liveness.silent or servo.problems()
            for servo in self._servos
            if "secondary_id" in servo.model.registers
        )

    def _id_conflicts(self) -> dict[Actuator, str]:
        """Give a fault for each servo whose Secondary ID is another's id, and for that other."""
        conflicts = {}
        for servo in self._servos:
            secondary_id = servo.settings.get("secondary_id")
            if secondary_id is None or secondary_id == servo.id or servo.liveness.silent:
                continue
            for other in self._servos:
                if other.id == secondary_id and other.model.protocol == servo.model.protocol:
                    cause = shadows(other.id, other.label)
                    conflicts[servo] = f"{cause}: {diagnostics.RUN_CHECK}"
                    conflicts[other] = f"is held back, as {servo.label} {conflicts[servo]}"
        return conflicts
