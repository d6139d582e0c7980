"""One servo as the driver knows it: what it last said, and what it has yet to confirm."""

import math
from collections.abc import Callable, Mapping
from enum import Enum, auto

from limbcast_shared.dynamixel import VOLTS_PER_UNIT, WATCHDOG_TRIPPED, Status
from limbcast_shared.messages import Health
from limbcast_shared.robot import Joint, Limb, Servo
from limbcast_slave.drivers.dynamixel import findings
from limbcast_slave.drivers.dynamixel.alert import Alert
from limbcast_slave.drivers.dynamixel.bus import Answer, ServoBus
from limbcast_slave.drivers.dynamixel.orders import Orders, state_registers

PATIENCE = 0.5
"""Seconds of failure before a fault, so that a stall of the host or the adapter is none."""
SILENT_MISSES = 3
ORDER_TRIES = 5
POSITION_PERIOD = 0.028
"""A servo is asked no more often. Reads cost most of a slave's time, and 25 a second will do."""
STATE_PERIOD = 0.2
SETUP_PERIOD = 0.5
"""Seconds between looks at a servo that is set up wrongly."""
NOTICE_TIME = 1.0
"""Seconds for which a fault is reported when its cause is over by the time that it is seen."""

LOW_READINGS = 3
"""In a row, since a healthy battery sags for a moment under load."""
RECOVERY_VOLTS = 0.3

_POSITION = ("present_position",)


class Torque(Enum):
    UNTOUCHED = auto()
    """Confirmed off, or left as it was found."""
    AIMING = auto()
    ENGAGING = auto()
    HOLDING = auto()
    RELEASING = auto()


_DRIVEN = (Torque.AIMING, Torque.ENGAGING, Torque.HOLDING)
_UNCONFIRMED = (Torque.AIMING, Torque.ENGAGING, Torque.RELEASING)


class Actuator:
    """Orders are sent without waiting; each `visit` reads back, and repeats what did not take.

    A servo that fell silent, restarted or shut down gets no goals until it is stiffened anew.
    Its joint may be anywhere by then, and a goal would switch it on and throw it back.
    """

    def __init__(
        self, limb: Limb, joint: Joint, servo: Servo, bus: ServoBus, now: Callable[[], float]
    ) -> None:
        self.id = servo.id
        self.label = findings.label(limb, joint, servo)
        self.model = findings.fitting_model(limb, joint, servo)
        self.position: float | None = None
        self.health = Health(id=servo.id)
        self.misses = 0
        self.silent = False
        self.visited = self.measured = -math.inf

        self._joint, self._servo, self._bus, self._now = joint, servo, bus, now
        self._orders = Orders(self.model, servo.id, joint.speed, bus)
        self._alert = Alert(self.model)
        self._state = state_registers(self.model)
        self._setup: Mapping[str, int] = {}
        self._setup_problem: str | None = None
        self._ready = False
        self._torque = Torque.UNTOUCHED
        self._goal = 0
        self._tries = 0
        self._ordered = self._first_miss = 0.0
        self._state_due = self._notice_until = -math.inf
        self._notice = ""
        self._status = Status(0)
        self._low_readings = 0

    @property
    def ready(self) -> bool:
        """Whether it is known to be the right servo, rightly set up."""
        return self._ready and not self._alert.restarting(self._now())

    @property
    def driven(self) -> bool:
        return self._torque in _DRIVEN

    @property
    def releasing(self) -> bool:
        return self._torque is Torque.RELEASING

    @property
    def unconfirmed(self) -> bool:
        return self._torque in _UNCONFIRMED

    def due(self, now: float) -> bool:
        """Whether a visit would tell anything new."""
        if self.misses:
            return True
        return now >= self.visited + POSITION_PERIOD and (
            now >= self.measured + POSITION_PERIOD or now >= self._state_due or self.unconfirmed
        )

    def at_stake(self, by: float) -> bool:
        """Whether it has worked, and one more miss at the time `by` would make it silent."""
        return (
            self._ready and self.misses + 1 >= SILENT_MISSES and by - self._first_miss >= PATIENCE
        )

    def aim(self, angle: float) -> int:
        """Take a joint angle as the goal, and give the count to send for it."""
        count = self.model.joint_count(self._servo, angle)
        self._goal = min(max(count, self._setup["min_position"]), self._setup["max_position"])
        return self._goal

    def stiffen(self, angle: float) -> None:
        self.aim(angle)
        self._notice_until = -math.inf
        self._order(Torque.AIMING)
        self._orders.aim(self._goal)

    def relax(self) -> None:
        self._order(Torque.RELEASING)
        # In another model's table, the same address can be anything.
        if self._setup.get("model_number") == self.model.number:
            self._orders.release()

    def leave(self) -> None:
        """A watchdog that trips later would make the servo refuse the next program's goals."""
        if self.driven:
            self._orders.disarm()

    def notify(self, notice: str) -> None:
        self._notice, self._notice_until = notice, self._now() + NOTICE_TIME

    def problems(self) -> list[str]:
        """What is wrong with a servo that answers."""
        if self._setup_problem:
            return [self._setup_problem]
        found = findings.alarms(self.model, self._alert.alarms or self._status)
        if self._low_readings >= LOW_READINGS and self.health.voltage is not None:
            found.append(findings.low_battery(self.model, self.health.voltage))
        if self.releasing and self._order_failed():
            found.append(findings.STAYS_STIFF)
        if not found and self._now() < self._notice_until:
            found.append(self._notice)
        return found

    def visit(self) -> bool:
        """Ask for whatever is most due. False if the servo did not answer."""
        now = self._now()
        if self._setup_problem and not self.misses and now < self.visited + SETUP_PERIOD:
            return True
        self.visited = now
        if self._alert.restarting(now):
            return True
        if self._ask(now):
            self.misses, self.silent = 0, False
            return True
        self.miss(now)
        return False

    def take(self, answer: Answer, now: float) -> bool:
        """Note the position in an answer to a request made at `now`, if it can be one."""
        count = self.model.position(answer.values["present_position"])
        if count is None:
            return False
        if answer.status is not self._status and self.model.protocol == 2:
            self._state_due = -math.inf  # An alert does not name its cause.
        self._status, self.measured = answer.status, now
        self.position = self.model.joint_angle(self._servo, count)
        return True

    def miss(self, now: float) -> None:
        """Note that a request made at `now` went unanswered."""
        if not self.misses:
            self._first_miss = now
        self.misses += 1
        if self.misses >= SILENT_MISSES and self._now() - self._first_miss >= PATIENCE:
            if self.driven:  # It gets no more goals, even if it answers before the next report.
                self.notify("gave no answer for a moment: check the power and the cable")
            self.silent = True
            self._forget()
        if self.releasing:
            self.relax()  # It may still hear.

    def _ask(self, now: float) -> bool:
        if not self._ready:
            if not self._identify():
                return False
            if self._setup_problem:
                return True
        # After a miss, a restart is the first thing to rule out.
        whole = self.misses > 0 or now >= self._state_due or self.unconfirmed
        answer = self._bus.read(self.id, self.model, self._state if whole else _POSITION)
        if answer is None or not self.take(answer, now):
            return False
        if whole:
            self._state_due = self._now() + STATE_PERIOD
            self._note_health(answer.values)
            self._check_torque(answer.values)
            if self._alert.review(answer.values, self._setup, now):
                self._torque = Torque.UNTOUCHED
                self._bus.reboot(self.id)
        return True

    def _identify(self) -> bool:
        # Another model may refuse to read this one's addresses, so the number comes first.
        answer = self._bus.read(self.id, self.model, ("model_number",))
        if answer is None:
            return False
        problem = findings.wrong_model(self.model, answer.values["model_number"])
        if problem is None:
            answer = self._bus.read(self.id, self.model, findings.setup_registers(self.model))
            if answer is None:
                return False
            self._orders.adapt(answer.values)
            if cause := findings.setup_problem(self.model, self._joint, self._servo, answer.values):
                problem = f"{cause}: end the slave, and run `limbcast check` for the fix"
        self._setup, self._setup_problem, self._ready = answer.values, problem, problem is None
        if self.releasing:
            self.relax()
        return True

    def _forget(self) -> None:
        """Whatever answers to this id next may be another servo, or set up anew."""
        self._ready = False
        self.position = None
        self.health = Health(id=self.id)
        self._low_readings = 0
        if self.driven:
            self._torque = Torque.UNTOUCHED

    def _note_health(self, state: Mapping[str, int]) -> None:
        voltage = round(state["present_voltage"] * VOLTS_PER_UNIT, 1)
        self.health = Health(
            id=self.id,
            load=self._servo.direction * self.model.load(state["present_load"]),
            voltage=voltage,
            temperature=state["present_temperature"],
        )
        margin = RECOVERY_VOLTS if self._low_readings >= LOW_READINGS else 0.0
        self._low_readings = (
            self._low_readings + 1 if voltage < self.model.supply[0] + margin else 0
        )

    def _check_torque(self, state: Mapping[str, int]) -> None:
        on = bool(state["torque_enable"])
        if self._torque is Torque.HOLDING:
            if state["moving_speed"] != self._orders.speed:
                self._give_up(findings.BROWNED_OUT)
            elif state.get("torque_limit") == 0 or (not on and state.get("hardware_error")):
                self._give_up(findings.SHUT_DOWN)
            elif state.get("bus_watchdog") == WATCHDOG_TRIPPED:
                self._give_up(findings.WATCHDOG)
            elif not on:
                self._give_up(findings.WENT_LIMP)
        elif self.releasing:
            if on:
                self._tries += 1
                self._orders.release()
            else:
                self._torque = Torque.UNTOUCHED
        elif self.driven:
            self._continue_stiffening(state)

    def _continue_stiffening(self, state: Mapping[str, int]) -> None:
        aimed = self._orders.aimed(state, self._goal)
        if self._torque is Torque.ENGAGING and aimed and self._orders.engaged(state):
            self._torque = Torque.HOLDING
            return
        self._tries += 1
        if self._order_failed():
            self._give_up(findings.STAYS_LIMP)
        elif aimed:  # Only now is it certain that the servo will not jump to an old goal.
            self._torque = Torque.ENGAGING
            self._orders.engage()
        else:
            self._orders.aim(self._goal)

    def _order(self, torque: Torque) -> None:
        if torque is not self._torque:
            self._torque, self._ordered, self._tries = torque, self._now(), 0

    def _order_failed(self) -> bool:
        return self._tries > ORDER_TRIES and self._now() - self._ordered >= PATIENCE

    def _give_up(self, notice: str) -> None:
        self._torque = Torque.UNTOUCHED
        self.notify(notice)
