"""The `Driver` for one Katana. It sends no target unless it has homed the arm itself."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from functools import partial
from itertools import cycle

from limbcast_shared.errors import BadInput, Fault
from limbcast_shared.katana import FORCE_SENSORS, Flag, Status, angle_of, count_of, motor_of
from limbcast_shared.messages import Health
from limbcast_shared.robot import Limb
from limbcast_slave.drivers.interface import Line, Reading
from limbcast_slave.drivers.katana.controller import FULL_PWM, Controller
from limbcast_slave.drivers.katana.homing import home
from limbcast_slave.drivers.katana.link import Link, Step, Trouble

log = logging.getLogger(__name__)

HOLDING_FORCE = 40
"""Of 255, on any of the fingers' force sensors. Chosen: no source gives a figure."""
_SLIPPED = 600  # Counts beyond a stop at which the calibration cannot be right.
_STALE = 0.25
_SLOW_PERIOD = 0.3
_ALARM_SECONDS = 1.0
_CLOSE_SECONDS = 0.5


class KatanaDriver:
    """The line takes one motor per command, so it sets its own pace: a tick's calls only leave
    wishes, and `read` lends the conversation its time."""

    def __init__(self, limbs: Sequence[Limb], line: Line) -> None:
        if len(limbs) != 1:
            raise BadInput(f"a Katana needs a port of its own, and {line.name} has {len(limbs)}")
        self._limb, self._line = limbs[0], line
        self._link = Link(line)
        self._controller = Controller(self._link)
        self._gripper = self._limb.tool.servo.id if self._limb.tool else None
        self._greeted = self._calibrated = self._homing = self._stiff = self._stiffening = False
        self._cause: str | None = None  # Why the calibration was lost.
        self._alarm = "", -math.inf
        self._order: Flag | None = None  # To freeze or go limp.
        self._goals: dict[int, int] = {}
        self._sent: dict[int, int] = {}
        self._sensors: bytes | None = None
        self._loads: dict[int, float] = {}
        self._watched = cycle(zip(self._limb.joints, self._limb.servos, strict=True))
        self._slow_due = self._round_at = -math.inf
        self._conversation = self._converse()

    def read(self, budget: float) -> Mapping[str, Reading]:
        self._link.deadline = self._line.now() + budget
        next(self._conversation)
        limb, counts = self._limb, self._controller.counts
        return {
            limb.name: Reading(
                joints=tuple(angle_of(s, counts[s.id]) for s in limb.servos)
                if self._calibrated
                else None,
                fault=self._fault(),
                servos=tuple(Health(id=s.id, load=self._loads.get(s.id)) for s in limb.servos),
                taken=self._round_at,
                stale=self._behind,
                needs_homing=self._greeted and not self._calibrated,
                homing=self._homing,
                holding=None if self._sensors is None else self._holding,
                sensors=tuple(self._sensors or ()),
            )
        }

    def stiffen(self, limb: str, joints: Sequence[float]) -> None:
        self._stiff = self._stiffening = self._calibrated
        self._take({limb: joints})

    def prepare(self, goals: Mapping[str, Sequence[float]]) -> Callable[[], None]:
        return partial(self._take, goals)

    def _take(self, goals: Mapping[str, Sequence[float]]) -> None:
        joints = goals[self._limb.name]
        if self._calibrated and self._stiff and all(map(math.isfinite, joints)):
            for servo, angle in zip(self._limb.servos, joints, strict=True):
                low, high = sorted(motor_of(servo).stops)
                self._goals[servo.id] = min(max(count_of(servo, angle), low), high)

    def relax(self, limb: str) -> None:
        self._halt(Flag.OFF)

    def freeze(self, limb: str) -> None:
        if self._stiff or self._homing:
            self._halt(Flag.FREEZE)

    def home(self, limb: str) -> None:
        self._halt(None)
        self._calibrated, self._homing, self._cause = False, True, None

    def close(self) -> None:
        if self._homing:
            self._halt(Flag.FREEZE)
        self._goals, self._link.deadline = {}, self._line.now() + _CLOSE_SECONDS
        with closing(self._line), suppress(Fault, StopIteration):
            while self._order is not None and self._line.now() < self._link.deadline:
                next(self._conversation)

    @property
    def _behind(self) -> bool:
        waiting = self._order is not None or self._stiffening
        return waiting or self._line.now() - self._controller.counted_at > _STALE

    @property
    def _holding(self) -> bool:
        sensors = self._sensors
        return sensors is not None and any(sensors[i] >= HOLDING_FORCE for i in FORCE_SENSORS)

    def _halt(self, order: Flag | None) -> None:
        self._order, self._goals = order, {}
        self._stiff = self._stiffening = self._homing = False

    def _fault(self) -> str | None:
        name, (alarm, until) = f"{self._limb.name}: the Katana", self._alarm
        if self._calibrated or self._homing:
            return f"{name} {alarm}" if self._line.now() < until else None
        if self._cause:
            return f"{name} {self._cause}. Its calibration is lost: run `limbcast calibrate`"
        return f"{name} is not calibrated: run `limbcast calibrate`" if self._greeted else None

    def _converse(self) -> Step[None]:
        while True:
            try:
                if not self._greeted:
                    if self._order is not None and ord("C") in self._link.sizes:
                        yield from self._obey((yield from self._controller.positions()))
                    yield from self._controller.greet(self._limb.servos)
                    self._greeted = True
                    log.info("found %s", self._controller.identity)
                yield from self._home() if self._homing else self._round()
            except Trouble as trouble:
                self.freeze(self._limb.name)
                self._controller.forget()
                self._calibrated = self._greeted = False
                self._cause, self._sensors = str(trouble), None
            yield

    def _home(self) -> Step[None]:
        with closing(home(self._controller, self._limb)) as homing:
            for _ in homing:
                yield
                if not self._homing:
                    self._link.unsettled = True
                    return
        self._sent.clear()
        self._calibrated, self._homing = True, False

    def _round(self) -> Step[None]:
        counts = yield from self._controller.positions()
        # A retry counts afresh too, but only by now has each motor had its last target.
        self._round_at = self._line.now()
        for joint, servo in zip(self._limb.joints, self._limb.servos, strict=True):
            low, high = sorted(motor_of(servo).stops)
            if self._calibrated and not low - _SLIPPED < counts[servo.id] < high + _SLIPPED:
                raise Trouble(f"counts {joint.name} beyond its stop")
        yield from self._obey(counts)
        gripping = self._gripper in self._goals and self._gripper_moves()
        for servo in self._limb.servos:
            goal = self._goals.get(servo.id)
            if goal not in (None, self._sent.get(servo.id)) and not self._squeezes(servo.id):
                self._sent[servo.id] = self._goals[servo.id]
                yield from self._controller.command(servo.id, Flag.ON, self._sent[servo.id])
        self._stiffening &= any(m not in self._sent and not self._squeezes(m) for m in self._goals)
        slow = self._line.now() >= self._slow_due
        if self._gripper is not None and self._order is None and (gripping or slow):
            yield from self._feel(self._gripper)
        if slow and self._order is None:
            yield from self._watch()
            self._slow_due = self._line.now() + _SLOW_PERIOD

    def _obey(self, counts: Mapping[int, int]) -> Step[None]:
        if (order := self._order) is None:
            return
        self._sent.clear()
        for servo in self._limb.servos:
            if not (order == Flag.FREEZE and servo.id == self._gripper and self._holding):
                yield from self._controller.command(servo.id, order, counts[servo.id])
        self._order = None if self._order == order else self._order

    def _gripper_moves(self) -> bool:
        motor = self._gripper or 0
        return self._goals[motor] != self._sent.get(motor) and not self._squeezes(motor)

    def _squeezes(self, motor: int) -> bool:
        """Whether the goal would close fingers that hold something already."""
        tool = self._limb.tool
        if tool is None or motor != self._gripper or motor not in self._goals or not self._holding:
            return False
        now, wanted = (
            angle_of(tool.servo, c[motor]) for c in (self._controller.counts, self._goals)
        )
        return tool.grip(wanted) >= tool.grip(now)

    def _feel(self, gripper: int) -> Step[None]:
        held = self._holding
        self._sensors = yield from self._controller.sensors()
        if self._holding and not held and self._squeezes(gripper):
            count = (yield from self._controller.state(gripper)).position
            self._sent.pop(gripper, None)
            yield from self._controller.command(gripper, Flag.FREEZE, count)

    def _watch(self) -> Step[None]:
        joint, servo = next(self._watched)
        state = yield from self._controller.state(servo.id)
        self._loads[servo.id] = servo.direction * state.pwm / FULL_PWM
        if state.status == Status.CRASHED and self._stiff:
            alarm = f"reports a crash of {joint.name} (motor {servo.id}): clear its way"
            self._alarm = alarm, self._line.now() + _ALARM_SECONDS
            self._halt(Flag.FREEZE)
