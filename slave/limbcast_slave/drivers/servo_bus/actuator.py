"""Keeps track of one servo for the driver: what it last said, and what to ask it next.

The driver asks a servo for three sets of registers: its position (often), its state (torque, goal
and health, less often), and its settings (at the start, and before each torque-on). Every answer
comes to `Actuator.receive`. A count is one step of the servo's position sensor.
"""

import math
from collections.abc import Mapping

from limbcast_shared.devices.bus_servo import DELAY_UNIT, BusServoModel
from limbcast_shared.protocol.messages import ServoHealth
from limbcast_slave.drivers.joint_servo import JointServo
from limbcast_slave.drivers.servo_bus import diagnostics
from limbcast_slave.drivers.servo_bus.bus import MAX_RETURN_DELAY, ServoBus
from limbcast_slave.drivers.servo_bus.liveness import Liveness
from limbcast_slave.drivers.servo_bus.poller import POSITION
from limbcast_slave.drivers.servo_bus.position_filter import PositionFilter, ReadingVerdict
from limbcast_slave.drivers.servo_bus.register_block import RegisterValues
from limbcast_slave.drivers.servo_bus.rules import AnyRules
from limbcast_slave.drivers.servo_bus.safe_range import SafeRange, is_holding
from limbcast_slave.drivers.servo_bus.torque_switch import TorqueState, TorqueSwitch

POSITION_PERIOD = 0.028
"""The fewest seconds between two reads of a position. Those reads cost most of a slave's time,
and 25 Hz will do."""
STATE_PERIOD = 0.2
"""Seconds between two reads of its state registers."""
SETTINGS_PERIOD = 0.5
"""Seconds between looks at a servo that is set up wrongly."""
SILENT_PERIOD = 0.15
"""Seconds between requests to a servo that has fallen silent."""
BRIEF_FAULT_TIME = 1.0
"""Seconds for which a fault is reported when its cause is over by the time that it is seen."""

LOW_VOLTAGE_READINGS = 3
"""This many low readings in a row make a fault. One does not, as a good battery sags under load."""
RECOVERY_VOLTS = 0.3
"""How far above its minimum the supply must rise to end that fault."""


class Actuator:
    """Takes one servo's answers, and finds out what is wrong with it.

    A servo that fell silent, restarted or shut down gets no goals until its torque is switched on
    anew. Its joint may be anywhere by then, and a goal would switch it on and throw it back.
    Times are seconds on the serial line's clock.

    Attributes:
        id: Its id on the bus.
        label: What messages call it.
        model: The model that the robot file says it is.
        health: Its load, voltage and temperature, as last read.
        liveness: Counts its missed requests.
        settings: The values of its settings registers, as last read.
        return_delay: How long it waits before each reply (s).
        torque: Switches its torque on and off.
        is_read_in_parts: Whether its state takes several requests.
        state_period: The seconds between two reads of its state.
    """

    is_read_in_parts = False
    state_period = STATE_PERIOD
    _alarm_prompts_state_read = True

    def __init__(self, place: JointServo, bus: ServoBus, rules: AnyRules) -> None:
        """Raises `BadInput` if the servo's model cannot drive its joint."""
        _, joint, servo = place
        self.id, self.label, self.joint_name = servo.id, place.label, joint.name
        model: BusServoModel = rules.validated_model(place)
        self.model = model
        self.health = ServoHealth(id=servo.id)
        self.liveness = Liveness()
        self.settings: Mapping[str, int] = {}
        self.return_delay = MAX_RETURN_DELAY
        self._writer = rules.writer_class(model, place, bus)
        self.torque = TorqueSwitch(model, self._writer, bus.line.now, self.report_briefly)

        self._place, self._servo, self._bus, self._now = place, servo, bus, bus.line.now
        self._rules = rules
        self._filter = PositionFilter(model)
        self._state_registers = tuple(
            name for name in rules.state_registers if name in model.registers
        )
        settings = [name for name in rules.settings_registers if name in model.registers]
        self._all_registers = (*settings, *self._state_registers)
        # Whether it has reported the expected model: when it last did so, and since it was silent.
        self._is_right_model = self._identified = False
        self._restarts_until = -math.inf  # While it restarts, it is left alone.
        self._safe_range: SafeRange | None = None
        self._settings_problem: str | None = None
        self._position_problem: str | None = None
        self._held_goal: int | None = None  # Its Goal Position as last read, if it had torque.
        self._goal_set_at = self._state_asked_at = -math.inf
        self._state_due = self._brief_fault_until = -math.inf
        self._brief_fault = ""
        self._status = 0  # The error bits of its last reply.
        self._state: Mapping[str, int] = {}  # Its state registers, as last read.
        self._low_voltage_count = 0

    @property
    def is_configured(self) -> bool:
        """Whether it is known to be the right servo, with the right settings."""
        return self._safe_range is not None

    @property
    def ready(self) -> bool:
        """Whether it may be given torque."""
        return self.position is not None and self._now() >= self._restarts_until

    @property
    def position(self) -> float | None:
        """The joint's angle in radians, or None while there is no reading to be trusted."""
        count = self._filter.count
        if count is None or not self.is_configured or self._position_problem:
            return None
        return self.model.joint_angle(self._servo, count)

    @property
    def measured_at(self) -> float:
        """The time at which `position` was read."""
        return self._filter.measured_at

    @property
    def held_goal(self) -> float | None:
        """The joint angle that the servo is holding under torque, whoever sent that goal."""
        # A goal that was sent may have got lost, so a later reading of the register counts more.
        goal_is_newer = (
            self.torque.state is TorqueState.HOLDING and self._goal_set_at >= self._state_asked_at
        )
        count = self.torque.goal if goal_is_newer else self._held_goal
        if count is None or self.torque.state is TorqueState.DISABLING:
            return None
        return self.model.joint_angle(self._servo, count)

    @property
    def state_due(self) -> float:
        """The time from which it should be asked for `state_request`."""
        return min(self._state_due, self.torque.check_due)

    def wants_state_read(self, now: float) -> bool:
        """Tell whether `state_due` has come, and it can be expected to answer."""
        if now < self._state_due and now < self.torque.check_due:
            return False
        return not self.liveness.unanswered and now >= self._restarts_until

    def wants_position_read(self, now: float) -> bool:
        """Tell whether it should be asked for `short_request`."""
        liveness = self.liveness
        if now < liveness.last_asked + (SILENT_PERIOD if liveness.silent else POSITION_PERIOD):
            return False
        return (self.is_configured or liveness.unanswered > 0) and now >= self._restarts_until

    def short_request(self) -> tuple[str, ...]:
        """Give the registers of its quickest useful read: its position, or else its identity."""
        return POSITION if self.is_configured else self._rules.identity

    def state_request(self) -> tuple[str, ...]:
        """Give the registers of its next state read.

        They include its settings while those are in doubt, and before each torque-on.
        """
        if not self._identified:
            return self._rules.identity
        if (
            not self.is_configured
            or self._position_problem
            or self.torque.state is TorqueState.CHECKING
        ):
            return self._all_registers
        return self._state_registers

    def set_goal(self, angle: float) -> int:
        """Take a joint angle as the goal, and give the count to send for it."""
        self._goal_set_at = self._now()
        self.torque.goal = self._nearest_goal(self.model.joint_count(self._servo, angle))
        return self.torque.goal

    def enable_torque(self, angle: float) -> None:
        """Begin to switch the torque on, at this joint angle or, if limp, where the shaft is."""
        self.set_goal(angle)
        self._brief_fault_until = -math.inf
        self.torque.begin_torque_on()

    def disable_torque(self) -> None:
        """Switch the torque off, or do so as soon as the servo is known to be of its model."""
        self.torque.begin_torque_off()
        self.repeat_torque_off()

    def repeat_torque_off(self) -> None:
        """Send a torque-off that is still unconfirmed. A servo that is not heard may still hear."""
        # Write only to the right model: in another, Torque Enable's address can mean anything.
        if self._is_right_model and self.torque.state is TorqueState.DISABLING:
            self._writer.disable_torque()

    def disarm_watchdog(self) -> None:
        """Switch any bus watchdog off. A trip would make it refuse the next program's goals."""
        if self.torque.driven:
            self._writer.disarm_watchdog()

    def report_briefly(self, fault: str) -> None:
        """Report a fault for a while, although its cause may be over."""
        self._brief_fault, self._brief_fault_until = fault, self._now() + BRIEF_FAULT_TIME

    def problems(self) -> list[str]:
        """List what is wrong with a servo that answers. Each text is to follow its label."""
        if self._settings_problem:
            return [self._settings_problem]
        found = self._alarms()
        if self._low_voltage_count >= LOW_VOLTAGE_READINGS and self.health.voltage is not None:
            found.append(
                f"gets {self.health.voltage:.1f} V and needs {self.model.supply[0]:g} V or more: "
                "charge the battery"
            )
        if self.torque.stuck_on:
            found.append(diagnostics.TORQUE_STAYS_ON)
        if self._position_problem:
            found.append(self._position_problem)
        if not found and self._now() < self._brief_fault_until:
            found.append(self._brief_fault)
        return found

    def check_silence(self, now: float) -> None:
        """Forget a servo that has fallen silent: what answers to its id next may be another."""
        if not self.liveness.falls_silent(now):
            return
        # It gets no more goals, even if it answers before the next report.
        self.torque.give_up("gave no answer for a moment: check the power and the cable")
        self._identified, self._safe_range, self._held_goal = False, None, None
        self._filter, self._position_problem = PositionFilter(self.model), None
        self.health = ServoHealth(id=self.id)
        self._low_voltage_count = 0

    def receive(self, answer: RegisterValues, asked_at: float) -> None:
        """Take the answer to any request that reached the servo at the time `asked_at`."""
        values, now = answer.values, self._now()
        if self.liveness.suspect:
            self._state_due = -math.inf  # It may have restarted meanwhile.
        self.liveness.note_reply()
        if self._rules.identity[0] in values:
            self._note_settings(values, now)
        # Even a servo that is set up wrongly must be able to confirm a torque-off.
        if "present_position" not in values or not self.is_configured:
            if "torque_enable" in values and self.torque.state is TorqueState.DISABLING:
                self.torque.review(values, asked_at, None)
            return
        if answer.status != self._status and self._alarm_prompts_state_read:
            self._state_due = -math.inf
        self._status = answer.status
        if "torque_enable" in values:
            self._note_state(values, asked_at, now)
        else:
            self._note_position(values["present_position"], asked_at, now)

    def _alarms(self) -> list[str]:
        return self._rules.alarms(self.model, self._status, self._state)

    def _note_settings(self, values: Mapping[str, int], now: float) -> None:
        """Take its model number, or all of its settings."""
        problem = self._rules.wrong_model(self.model, values)
        self._is_right_model = self._identified = problem is None
        if problem is None and "max_position" not in values:
            # This was only its identity. Its settings are read next.
            self.settings = {**self.settings, **values}
            self._state_due = -math.inf
            self.repeat_torque_off()
            return
        self.settings = values
        if problem is None:
            self._writer.adapt(values)
            if "return_delay" in values:
                self.return_delay = values["return_delay"] * DELAY_UNIT
            if cause := self._rules.settings_problem(self.model, self._place, values):
                problem = f"{cause}: {diagnostics.RUN_CHECK}"
        self._settings_problem = problem
        if problem is None:
            self._safe_range = self._rules.safe_range(self.model, self._place, values)
        else:
            self._safe_range, self._state_due = None, now + SETTINGS_PERIOD
            self.torque.give_up(problem)

    def _note_state(self, state: Mapping[str, int], asked_at: float, now: float) -> None:
        """Take a reading of its state registers."""
        self._state_due, self._state_asked_at = now + self.state_period, asked_at
        self._state = state
        self._held_goal = state["goal_position"] if is_holding(state) else None
        self._note_health(state)
        believed = self._note_position(state["present_position"], asked_at, now)
        self.torque.review(state, asked_at, self._filter.count if believed else None)

    def _note_position(self, reading: int, asked_at: float, now: float) -> bool:
        """Take a value of Present Position, and tell whether it is believed."""
        assert self._safe_range is not None
        driving = self.torque.state is TorqueState.HOLDING
        verdict = self._filter.update(reading, asked_at, now, self.torque.goal if driving else None)
        if verdict is ReadingVerdict.JUMPED and driving:
            self.torque.give_up(diagnostics.JUMPED)
        if self._filter.erratic:
            self._position_problem = diagnostics.ERRATIC
        elif self._filter.count is not None:
            holding = self._held_goal is not None
            self._position_problem = self._safe_range.problem(self._filter.count, holding)
        if self._position_problem:
            self.torque.abort(self._position_problem)
        if self.torque.pending and self._filter.count is not None:
            self.torque.note_shaft(self._nearest_goal(self._filter.count), self._filter.measured_at)
        return verdict is not ReadingVerdict.REJECTED

    def _nearest_goal(self, count: int) -> int:
        """Give the nearest count that the servo's Position Limits allow as a goal."""
        return min(max(count, self.settings["min_position"]), self.settings["max_position"])

    def _note_health(self, state: Mapping[str, int]) -> None:
        voltage = self.model.volts(state["present_voltage"])
        load = state.get("present_load")
        self.health = ServoHealth(
            id=self.id,
            load=None if load is None else self._servo.direction * self.model.load(load),
            voltage=voltage,
            temperature=state["present_temperature"],
        )
        # The margin is a hysteresis, which keeps the fault from flickering.
        margin = RECOVERY_VOLTS if self._low_voltage_count >= LOW_VOLTAGE_READINGS else 0.0
        self._low_voltage_count = (
            self._low_voltage_count + 1 if voltage < self.model.supply[0] + margin else 0
        )
