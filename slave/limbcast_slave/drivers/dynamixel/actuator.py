"""One servo as the driver knows it: what it last said, and what it should be asked next."""

import math
from collections.abc import Callable, Mapping

from limbcast_shared.devices.dynamixel import DELAY_UNIT, VOLTS_PER_UNIT, Status
from limbcast_shared.model.robot import Joint, Limb, Servo
from limbcast_shared.protocol.messages import ServoHealth
from limbcast_slave.drivers.dynamixel import diagnostics
from limbcast_slave.drivers.dynamixel.alert import Alert
from limbcast_slave.drivers.dynamixel.bus import LONGEST_DELAY, Answer, ServoBus
from limbcast_slave.drivers.dynamixel.liveness import SUSPECT_MISSES, Liveness
from limbcast_slave.drivers.dynamixel.poller import POSITION
from limbcast_slave.drivers.dynamixel.position import PositionFilter, SafeRange, Verdict, is_holding
from limbcast_slave.drivers.dynamixel.register_writes import RegisterWriter, state_registers
from limbcast_slave.drivers.dynamixel.torque import Torque, TorqueSwitch

IDENTITY = ("model_number", "baud")
"""What every model of a protocol can be asked. The baud rate makes the size differ from a
position's. Another model may refuse to read this one's other addresses."""

POSITION_PERIOD = 0.028
"""A servo is asked no more often. Reads cost most of a slave's time, and 25 a second will do."""
STATE_PERIOD = 0.2
SETUP_PERIOD = 0.5
"""Seconds between looks at a servo that is set up wrongly."""
SILENT_PERIOD = 0.15
"""Seconds between requests to a servo that has fallen silent."""
NOTICE_TIME = 1.0
"""Seconds for which a fault is reported when its cause is over by the time that it is seen."""

LOW_READINGS = 3
"""In a row, since a healthy battery sags for a moment under load."""
RECOVERY_VOLTS = 0.3


class Actuator:
    """Takes one servo's answers, and finds out what is wrong with it.

    A servo that fell silent, restarted or shut down gets no goals until it is stiffened anew.
    Its joint may be anywhere by then, and a goal would switch it on and throw it back.
    """

    def __init__(
        self, limb: Limb, joint: Joint, servo: Servo, bus: ServoBus, now: Callable[[], float]
    ) -> None:
        self.id = servo.id
        self.label = diagnostics.label(limb, joint, servo)
        self.model = diagnostics.fitting_model(limb, joint, servo)
        self.health = ServoHealth(id=servo.id)
        self.liveness = Liveness()
        self.setup: Mapping[str, int] = {}
        """Its settings, as last read."""
        self.return_delay = LONGEST_DELAY
        is_tool = limb.tool is not None and servo == limb.tool.servo
        # A tripped watchdog would end a tool's squeeze, and drop what it holds.
        self._orders = RegisterWriter(self.model, servo.id, joint.speed, bus, watchdog=not is_tool)
        self.torque = TorqueSwitch(self.model, self._orders, now, self.notify)

        self._joint, self._servo, self._bus, self._now = joint, servo, bus, now
        self._alert = Alert(self.model)
        self._filter = PositionFilter(self.model)
        self._state_registers = state_registers(self.model)
        self._all_registers = tuple(
            dict.fromkeys((*diagnostics.setup_registers(self.model), *self._state_registers))
        )
        self._identified = False
        self._safe_range: SafeRange | None = None
        self._setup_problem: str | None = None
        self._position_problem: str | None = None
        self._held_goal: int | None = None
        self._aimed_at = self._state_asked = -math.inf
        self._state_due = self._notice_until = -math.inf
        self._notice = ""
        self._status = Status(0)
        self._low_readings = 0

    @property
    def set_up(self) -> bool:
        """Whether it is known to be the right servo, with the right settings."""
        return self._safe_range is not None

    @property
    def ready(self) -> bool:
        """Whether it may be given torque."""
        return self.position is not None and not self._alert.restarting(self._now())

    @property
    def position(self) -> float | None:
        """The joint's angle in radians, or None while there is no reading to be trusted."""
        count = self._filter.count
        if count is None or not self.set_up or self._position_problem:
            return None
        return self.model.joint_angle(self._servo, count)

    @property
    def measured(self) -> float:
        """The line's time at which `position` was read."""
        return self._filter.taken

    @property
    def held_goal(self) -> float | None:
        """The joint angle that the servo is holding under torque, whoever sent that goal."""
        # A goal that was sent may have got lost, so a later reading of the register counts more.
        goal_is_newer = self.torque.state is Torque.HOLDING and self._aimed_at >= self._state_asked
        count = self.torque.goal if goal_is_newer else self._held_goal
        if count is None or self.torque.state is Torque.RELEASING:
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
        return not self.liveness.unanswered and not self._alert.restarting(now)

    def wants_position_read(self, now: float) -> bool:
        """Tell whether it should be asked for `short_request`."""
        liveness = self.liveness
        if now < liveness.last_asked + (SILENT_PERIOD if liveness.silent else POSITION_PERIOD):
            return False
        return (self.set_up or liveness.unanswered > 0) and not self._alert.restarting(now)

    def short_request(self) -> tuple[str, ...]:
        """Give the registers of the quickest read that is of use."""
        return POSITION if self.set_up else IDENTITY

    def state_request(self) -> tuple[str, ...]:
        """Give the registers that tell how it is. Its settings are read anew before torque-on."""
        if not self._identified:
            return IDENTITY
        if not self.set_up or self._position_problem or self.torque.state is Torque.CHECKING:
            return self._all_registers
        return self._state_registers

    def aim(self, angle: float) -> int:
        """Take a joint angle as the goal, and give the count to send for it."""
        self._aimed_at = self._now()
        self.torque.goal = self._nearest_goal(self.model.joint_count(self._servo, angle))
        return self.torque.goal

    def enable_torque(self, angle: float) -> None:
        """Begin to switch the torque on, at this joint angle or, if limp, where the shaft is."""
        self.aim(angle)
        self._notice_until = -math.inf
        self.torque.check()

    def disable_torque(self) -> None:
        """Switch the torque off, or do so as soon as the servo is known to be of its model."""
        self.torque.release()
        self.repeat_release()

    def repeat_release(self) -> None:
        """Send a torque-off that is still unconfirmed. A servo that is not heard may still hear."""
        # In another model's table, the same address can be anything.
        known = self.setup.get("model_number") == self.model.number
        if known and self.torque.state is Torque.RELEASING:
            self._orders.release()

    def leave(self) -> None:
        """A watchdog that trips later would make the servo refuse the next program's goals."""
        if self.torque.driven:
            self._orders.disarm()

    def notify(self, notice: str) -> None:
        """Report a fault for a while."""
        self._notice, self._notice_until = notice, self._now() + NOTICE_TIME

    def problems(self) -> list[str]:
        """What is wrong with a servo that answers."""
        if self._setup_problem:
            return [self._setup_problem]
        found = diagnostics.alarms(self.model, self._alert.alarms or self._status)
        if self._low_readings >= LOW_READINGS and self.health.voltage is not None:
            found.append(diagnostics.low_battery(self.model, self.health.voltage))
        if self.torque.stuck_on:
            found.append(diagnostics.STAYS_STIFF)
        if self._position_problem:
            found.append(self._position_problem)
        if not found and self._now() < self._notice_until:
            found.append(self._notice)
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
        self._low_readings = 0

    def receive(self, answer: Answer, asked: float) -> None:
        """Take the answer to any request that reached the servo at the time `asked`."""
        values, now = answer.values, self._now()
        if self.liveness.unanswered >= SUSPECT_MISSES:
            self._state_due = -math.inf  # It may have restarted meanwhile.
        self.liveness.note_reply()
        if "model_number" in values:
            self._note_setup(values, now)
        if "present_position" not in values or not self.set_up:
            if "torque_enable" in values and self.torque.state is Torque.RELEASING:
                self.torque.review(values, asked, None)
            return
        if answer.status is not self._status and self.model.protocol == 2:
            self._state_due = -math.inf  # An alert does not name its cause.
        self._status = answer.status
        if "torque_enable" in values:
            self._note_state(values, asked, now)
        else:
            self._note_position(values["present_position"], asked, now)

    def _note_setup(self, values: Mapping[str, int], now: float) -> None:
        problem = diagnostics.wrong_model(self.model, values["model_number"])
        self._identified = problem is None
        if problem is None and "max_position" not in values:  # Its settings are read next.
            self.setup = {**self.setup, **values}
            self._state_due = -math.inf
            self.repeat_release()
            return
        self.setup = values
        if problem is None:
            self._orders.adapt(values)
            self.return_delay = values["return_delay"] * DELAY_UNIT
            if cause := diagnostics.setup_problem(self.model, self._joint, self._servo, values):
                problem = f"{cause}: {diagnostics.RUN_CHECK}"
        self._setup_problem = problem
        if problem is None:
            self._safe_range = SafeRange(self.model, self._joint, self._servo, values)
        else:
            self._safe_range, self._state_due = None, now + SETUP_PERIOD
            self.torque.give_up(problem)

    def _note_state(self, state: Mapping[str, int], asked: float, now: float) -> None:
        self._state_due, self._state_asked = now + STATE_PERIOD, asked
        self._held_goal = state["goal_position"] if is_holding(state) else None
        self._note_health(state)
        believed = self._note_position(state["present_position"], asked, now)
        self.torque.review(state, asked, self._filter.count if believed else None)
        if self._alert.review(state, self.setup, now):
            self.torque.give_up(None)
            self._bus.reboot(self.id)

    def _note_position(self, reading: int, asked: float, now: float) -> bool:
        """Tell whether the reading is believed."""
        assert self._safe_range is not None
        driving = self.torque.state is Torque.HOLDING
        verdict = self._filter.update(reading, asked, now, self.torque.goal if driving else None)
        if verdict is Verdict.JUMPED and driving:
            self.torque.give_up(diagnostics.JUMPED)
        if self._filter.erratic:
            self._position_problem = diagnostics.ERRATIC
        elif self._filter.count is not None:
            holding = self._held_goal is not None
            self._position_problem = self._safe_range.problem(self._filter.count, holding)
        if self._position_problem:
            self.torque.refuse(self._position_problem)
        if self.torque.pending and self._filter.count is not None:
            self.torque.note_shaft(self._nearest_goal(self._filter.count), self._filter.taken)
        return verdict is not Verdict.REJECTED

    def _nearest_goal(self, count: int) -> int:
        return min(max(count, self.setup["min_position"]), self.setup["max_position"])

    def _note_health(self, state: Mapping[str, int]) -> None:
        voltage = round(state["present_voltage"] * VOLTS_PER_UNIT, 1)
        self.health = ServoHealth(
            id=self.id,
            load=self._servo.direction * self.model.load(state["present_load"]),
            voltage=voltage,
            temperature=state["present_temperature"],
        )
        margin = RECOVERY_VOLTS if self._low_readings >= LOW_READINGS else 0.0
        self._low_readings = (
            self._low_readings + 1 if voltage < self.model.supply[0] + margin else 0
        )
