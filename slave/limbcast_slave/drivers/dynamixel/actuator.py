"""One servo as the driver knows it: what it last said, and what it has yet to confirm."""

import math
from collections.abc import Callable, Mapping
from enum import Enum, auto

from limbcast_shared.dynamixel import CLOCKWISE, FULL_DRIVE, VOLTS_PER_UNIT, Status
from limbcast_shared.messages import Health
from limbcast_shared.robot import Joint, Limb, Servo
from limbcast_slave.drivers.dynamixel import findings
from limbcast_slave.drivers.dynamixel.bus import ServoBus

PATIENCE = 0.5
"""Seconds of failure before a fault, so that a stall of the host or the adapter is none."""
SILENT_MISSES = 3
ORDER_TRIES = 5
STATE_PERIOD = 0.2
SETUP_PERIOD = 0.5
"""Seconds between looks at a servo that is set up wrongly."""
NOTICE_TIME = 1.0
"""Seconds for which a fault is reported when its cause is over by the time that it is seen."""

LOW_READINGS = 3
"""In a row, since a healthy battery sags for a moment under load."""
RECOVERY_VOLTS = 0.3
SPEED_HEADROOM = 1.5
"""The servo's speed limit over the joint's, so that it can catch up with its goal."""

_HOLD = ("goal_position", "moving_speed", "torque_limit")
_POSITION = ("present_position",)
_STATE = (
    "torque_enable",
    *_HOLD,
    *_POSITION,
    "present_load",
    "present_voltage",
    "present_temperature",
)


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
        self.visited = -math.inf

        self._joint, self._servo, self._bus, self._now = joint, servo, bus, now
        # Never 0, which it is after power-on: so the speed also tells of a restart.
        # Torque Enable cannot, because the next goal switches it on again.
        self._speed = min(math.ceil(SPEED_HEADROOM * joint.speed / self.model.speed_unit), 1023)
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
        return self._ready

    @property
    def driven(self) -> bool:
        return self._torque in _DRIVEN

    @property
    def releasing(self) -> bool:
        return self._torque is Torque.RELEASING

    @property
    def unconfirmed(self) -> bool:
        return self._torque in _UNCONFIRMED

    def aim(self, angle: float) -> int:
        """Take a joint angle as the goal, and give the count to send for it."""
        count = self.model.joint_count(self._servo, angle)
        self._goal = min(max(count, self._setup["min_position"]), self._setup["max_position"])
        return self._goal

    def stiffen(self, angle: float) -> None:
        self.aim(angle)
        self._notice_until = -math.inf
        self._order(Torque.AIMING)
        self._send_hold()

    def relax(self) -> None:
        self._order(Torque.RELEASING)
        # In another model's table, the same address can be anything.
        if self._setup.get("model_number") == self.model.number:
            self._send_torque(0)

    def notify(self, notice: str) -> None:
        self._notice, self._notice_until = notice, self._now() + NOTICE_TIME

    def problems(self) -> list[str]:
        """What is wrong with a servo that answers."""
        if self._setup_problem:
            return [self._setup_problem]
        found = findings.alarms(self.model, self._status)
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
        if self._ask():
            self.misses, self.silent = 0, False
            return True
        if not self.misses:
            self._first_miss = now
        self.misses += 1
        if self.misses >= SILENT_MISSES and self._now() - self._first_miss >= PATIENCE:
            self.silent = True
            self._forget()
        if self.releasing:
            self.relax()  # It may still hear.
        return False

    def _ask(self) -> bool:
        if not self._ready:
            if not self._identify():
                return False
            if self._setup_problem:
                return True
        # After a miss, a restart is the first thing to rule out.
        whole = self.unconfirmed or self.misses > 0 or self._now() >= self._state_due
        answer = self._bus.read(self.id, self.model, _STATE if whole else _POSITION)
        if answer is None or answer.values["present_position"] > self.model.max_count:
            return False
        self._status = answer.status
        self.position = self.model.joint_angle(self._servo, answer.values["present_position"])
        if whole:
            self._state_due = self._now() + STATE_PERIOD
            self._note_health(answer.values)
            self._check_torque(answer.values)
        return True

    def _identify(self) -> bool:
        answer = self._bus.read(self.id, self.model, findings.SETUP)
        if answer is None:
            return False
        self._setup = answer.values
        self._setup_problem = findings.setup_problem(
            self.model, self._joint, self._servo, self._setup
        )
        self._ready = self._setup_problem is None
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
        raw = state["present_load"]
        load = raw % CLOCKWISE / FULL_DRIVE * (-1 if raw & CLOCKWISE else 1)
        voltage = round(state["present_voltage"] * VOLTS_PER_UNIT, 1)
        self.health = Health(
            id=self.id,
            load=self._servo.direction * load,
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
            if state["moving_speed"] != self._speed:
                self._give_up(findings.BROWNED_OUT)
            elif not state["torque_limit"]:
                self._give_up(findings.SHUT_DOWN)
            elif not on:
                self._give_up(findings.WENT_LIMP)
        elif self.releasing:
            if on:
                self._tries += 1
                self._send_torque(0)
            else:
                self._torque = Torque.UNTOUCHED
        elif self.driven:
            self._continue_stiffening(on, tuple(state[name] for name in _HOLD) == self._hold())

    def _continue_stiffening(self, on: bool, aimed: bool) -> None:
        if self._torque is Torque.ENGAGING and aimed and on:
            self._torque = Torque.HOLDING
            return
        self._tries += 1
        if self._order_failed():
            self._give_up(findings.STAYS_LIMP)
        elif aimed:  # Only now is it certain that the servo will not jump to an old goal.
            self._torque = Torque.ENGAGING
            self._send_torque(1)
        else:
            self._send_hold()

    def _order(self, torque: Torque) -> None:
        if torque is not self._torque:
            self._torque, self._ordered, self._tries = torque, self._now(), 0

    def _order_failed(self) -> bool:
        return self._tries > ORDER_TRIES and self._now() - self._ordered >= PATIENCE

    def _give_up(self, notice: str) -> None:
        self._torque = Torque.UNTOUCHED
        self.notify(notice)

    def _hold(self) -> tuple[int, int, int]:
        return self._goal, self._speed, self._setup["max_torque"]

    def _send_hold(self) -> None:
        """In one packet, so that the torque limit never comes back without the goal."""
        self._bus.sync_write(self.model, _HOLD, {self.id: self._hold()})

    def _send_torque(self, on: int) -> None:
        self._bus.sync_write(self.model, ("torque_enable",), {self.id: (on,)})
