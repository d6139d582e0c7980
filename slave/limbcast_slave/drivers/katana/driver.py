"""The `Driver` for one Katana. It sends no target unless it has homed the arm itself."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from functools import partial
from itertools import cycle

from limbcast_shared.devices.katana.protocol import Flag
from limbcast_shared.devices.katana.settings import angle_of, count_of, motor_settings
from limbcast_shared.errors import BadInput, Fault
from limbcast_shared.model.robot import Limb
from limbcast_shared.protocol.messages import ServoHealth
from limbcast_slave.drivers.interface import Line, Reading
from limbcast_slave.drivers.katana.controller import FULL_PWM, Controller, Refusal
from limbcast_slave.drivers.katana.firmware import read_identity
from limbcast_slave.drivers.katana.gripper import Gripper
from limbcast_slave.drivers.katana.homing import HomingError, home
from limbcast_slave.drivers.katana.link import Link, Step, Trouble
from limbcast_slave.drivers.katana.parameters import configure

log = logging.getLogger(__name__)

_SLIPPED_COUNTS = 600  # Beyond a stop by this much, the calibration cannot be right.
_STALE_SECONDS = 0.3  # A little more than a K200's slowest round without a retry.
_SLOW_PERIOD = 0.3  # Seconds between two readings of a load, or of idle fingers' sensors.
_ALARM_SECONDS = 1.0
_CLOSE_SECONDS = 0.5


class KatanaDriver:
    """Drives a Katana in rounds: read the positions, send new targets, read the statuses.

    The line takes one motor per command, so a round can last several of the slave's ticks.
    The methods therefore only note what is wanted, and `read` carries the rounds on.
    """

    def __init__(self, limbs: Sequence[Limb], line: Line) -> None:
        if len(limbs) != 1:
            raise BadInput(f"a Katana needs a port of its own, and {line.name} has {len(limbs)}")
        self._file_limb = limbs[0]
        self._limb = limbs[0]  # With the encoder scales of the arm's firmware, once it is known.
        self._motors = [servo.id for servo in self._limb.servos]
        self._line, self._link = line, Link(line)
        self._controller = Controller(self._link)
        tool = self._limb.tool
        self._gripper = None if tool is None else Gripper(self._controller, tool)

        self._greeted = self._calibrated = self._homing = self._stiff = self._stiffening = False
        self._cause: str | None = None  # Why the calibration was lost.
        self._alarm, self._alarm_until = "", -math.inf
        self._order: Flag | None = None  # To freeze or go limp.

        # By motor: the count that it is to have, and the one that it was last sent.
        self._goals: dict[int, int] = {}
        self._sent: dict[int, int] = {}
        self._unsent_since: dict[int, float] = {}  # When its oldest unsent goal was given.

        self._counts: dict[int, int] = {}  # As read at the start of the round, and checked.
        self._counted_at = self._taken = -math.inf
        self._counts_outdated = False  # They are from before a freeze or a switching off.
        self._loads: dict[int, float] = {}
        self._load_turns = cycle(self._limb.servos)
        self._slow_due = -math.inf
        self._conversation = self._converse()

    def read(self, budget: float) -> Mapping[str, Reading]:
        """Talk to the arm for about `budget` seconds, and report on it."""
        self._link.deadline = self._line.now() + budget
        next(self._conversation)
        limb, gripper = self._limb, self._gripper
        joints, held_goals = None, []
        if self._calibrated and self._counts:
            joints = tuple(angle_of(servo, self._counts[servo.id]) for servo in limb.servos)
            for servo in limb.servos:
                target = self._controller.target(servo.id)
                if gripper is not None and servo.id == gripper.motor and gripper.frozen:
                    target = self._counts[servo.id]  # They ran on until the freeze arrived.
                held_goals.append(None if target is None else angle_of(servo, target))
        reading = Reading(
            joints=joints,
            fault=self._fault(),
            servos=tuple(
                ServoHealth(id=motor, load=self._loads.get(motor)) for motor in self._motors
            ),
            measured_at=self._taken,
            stale=self._is_behind(),
            needs_homing=self._greeted and not self._calibrated,
            homing=self._homing,
            holding=None if gripper is None else gripper.holding,
            sensors=() if gripper is None else tuple(gripper.sensors or ()),
            torque_pending=self._stiffening,
            held_goals=tuple(held_goals),
        )
        return {limb.name: reading}

    def enable_torque(self, limb: str, joints: Sequence[float]) -> None:
        """Switch every motor on, with `joints` as its target."""
        self._stiff = self._stiffening = self._calibrated and all(map(math.isfinite, joints))
        self._sent, self._goals, self._unsent_since = {}, {}, {}
        self._set_goals(joints)

    def prepare(self, goals: Mapping[str, Sequence[float]]) -> Callable[[], None]:
        """Give a function that hands the goals to the next round."""
        return partial(self._take, goals)

    def disable_torque(self, limb: str) -> None:
        """Switch every motor off."""
        self._halt(Flag.OFF)

    def freeze(self, limb: str) -> None:
        """Stop every motor where it is. A limp arm stays limp."""
        if self._stiff or self._homing:
            self._halt(Flag.FREEZE)

    def home(self, limb: str) -> None:
        """Begin to home the arm."""
        self._halt(None)
        self._calibrated, self._homing, self._cause = False, True, None

    def close(self) -> None:
        """Stop the motors, which trail their targets, and release the line."""
        self.freeze(self._limb.name)
        self._link.deadline = self._line.now() + _CLOSE_SECONDS
        with closing(self._line), suppress(Fault, StopIteration):
            while self._order is not None and self._line.now() < self._link.deadline:
                next(self._conversation)

    def _take(self, goals: Mapping[str, Sequence[float]]) -> None:
        if not self._stiffening:
            self._set_goals(goals[self._limb.name])

    def _set_goals(self, joints: Sequence[float]) -> None:
        if not (self._calibrated and self._stiff and all(map(math.isfinite, joints))):
            return
        for servo, angle in zip(self._limb.servos, joints, strict=True):
            low, high = sorted(motor_settings(servo).stops)
            goal = min(max(count_of(servo, angle), low), high)
            if goal != self._goals.get(servo.id):
                self._goals[servo.id] = goal
                self._unsent_since.setdefault(servo.id, self._line.now())

    def _halt(self, order: Flag | None) -> None:
        self._order, self._goals, self._unsent_since = order, {}, {}
        self._stiff = self._stiffening = self._homing = False

    def _is_behind(self) -> bool:
        return (
            self._order is not None
            or self._stiffening
            or self._counts_outdated
            or self._line.now() - self._counted_at > _STALE_SECONDS
            or self._counted_at - self._taken > _STALE_SECONDS
        )

    def _fault(self) -> str | None:
        name = f"{self._limb.name}: the Katana"
        if self._calibrated or self._homing:
            return f"{name} {self._alarm}" if self._line.now() < self._alarm_until else None
        if self._cause:
            return f"{name} {self._cause}. Its calibration is lost: run `limbcast calibrate`"
        return f"{name} is not calibrated: run `limbcast calibrate`" if self._greeted else None

    def _converse(self) -> Step[None]:
        while True:
            try:
                if self._order is not None and ord("C") in self._link.sizes:
                    yield from self._obey()
                if not self._greeted:
                    yield from self._link.learn_sizes()
                    yield from self._until(lambda: self._order is not None, self._greet())
                elif self._homing:
                    yield from self._until(lambda: not self._homing, self._home())
                else:
                    yield from self._round()
            except HomingError as error:
                self._lose_calibration(str(error))
            except Trouble as trouble:
                self._lose_calibration(str(trouble))
                self._controller.forget()
                self._greeted = False
                if self._gripper is not None:
                    self._gripper.forget()
            else:
                if self._order is not None:
                    continue  # A stop does not wait for the next tick.
            yield

    def _until(self, interrupted: Callable[[], bool], step: Step[None]) -> Step[None]:
        """Carry a long step on, and drop it at the first tick at which it is `interrupted`."""
        with closing(step):
            for _ in step:
                yield
                if interrupted():
                    self._link.unsettled = True
                    return

    def _lose_calibration(self, cause: str) -> None:
        self.freeze(self._limb.name)
        self._calibrated, self._cause = False, cause

    def _greet(self) -> Step[None]:
        identity = yield from read_identity(self._link)
        self._limb = yield from configure(self._controller, self._file_limb)
        self._greeted = True
        log.info("found %s", identity)

    def _home(self) -> Step[None]:
        if self._gripper is not None:
            self._gripper.forget()
        # An arm that is not calibrated can have been switched off and on without a trace.
        self._limb = yield from configure(self._controller, self._file_limb)
        yield from home(self._controller, self._limb)
        yield from self._read_positions()
        self._calibrated, self._homing = True, False

    def _obey(self) -> Step[None]:
        """Freeze or switch off every motor, the gripper last."""
        counts = yield from self._controller.positions()
        if (order := self._order) is None:
            return
        self._counts_outdated = True
        refusals = []
        for motor in self._motors:
            try:
                if self._gripper is None or motor != self._gripper.motor:
                    yield from self._controller.command(motor, order, counts[motor])
                elif order == Flag.FREEZE:
                    yield from self._gripper.stop()
                else:
                    yield from self._gripper.disable_torque()
            except Refusal as refusal:  # One dead motor board must not keep the others moving.
                refusals.append(refusal)
        if self._order == order:
            self._order = None
        if refusals:
            raise refusals[0]

    def _round(self) -> Step[None]:
        """Each step is left out as soon as there is an order to stop."""
        yield from self._read_positions()
        for motor in self._motors:
            if self._order is None and motor in self._goals:
                yield from self._send_goal(motor)
        slow_readings_due = self._line.now() >= self._slow_due
        if self._order is None:
            yield from self._check_statuses(read_sensors=slow_readings_due)
        if self._order is None and slow_readings_due:
            servo = next(self._load_turns)
            state = yield from self._controller.state(servo.id)
            self._loads[servo.id] = min(max(servo.direction * state.pwm / FULL_PWM, -1.0), 1.0)
            self._slow_due = self._line.now() + _SLOW_PERIOD

    def _read_positions(self) -> Step[None]:
        counts = yield from self._controller.positions()
        for joint, servo in zip(self._limb.joints, self._limb.servos, strict=True):
            low, high = sorted(motor_settings(servo).stops)
            count = counts[servo.id]
            if self._calibrated and not low - _SLIPPED_COUNTS < count < high + _SLIPPED_COUNTS:
                raise Trouble(f"counts {joint.name} beyond its stop")
        self._counts, self._counted_at = dict(counts), self._controller.counted_at
        self._counts_outdated = False
        # The positions cannot show the effect of goals that have yet to be sent.
        self._taken = min([self._counted_at, *self._unsent_since.values()])

    def _send_goal(self, motor: int) -> Step[None]:
        goal, gripper = self._goals[motor], self._gripper
        self._unsent_since.pop(motor, None)
        if goal == self._sent.get(motor):
            return
        if gripper is None or motor != gripper.motor:
            self._sent[motor] = goal
            yield from self._controller.command(motor, Flag.ON, goal)
        elif not gripper.would_squeeze(goal):
            self._sent[motor] = goal
            yield from gripper.move(goal)
        elif not self._controller.is_powered(motor):
            yield from gripper.stop()

    def _check_statuses(self, *, read_sensors: bool) -> Step[None]:
        """Stop the arm if a motor has crashed, and the fingers if they have met an object."""
        confirmed = not self._unsent_since  # Every motor has acknowledged its target.
        crashed = yield from self._controller.crashed(self._motors)
        crashed = [motor for motor in crashed if self._controller.is_powered(motor)]
        gripper = self._gripper
        if gripper is not None and self._order is None and crashed in ([], [gripper.motor]):
            sensors_due = crashed or gripper.moving or read_sensors
            if sensors_due and (yield from gripper.sense(crashed=bool(crashed))):
                self._sent.pop(gripper.motor, None)
                crashed = []
        if crashed:
            joint = self._limb.joints[self._motors.index(crashed[0])]
            self._alarm = f"reports a crash of {joint.name} (motor {crashed[0]}): clear its way"
            self._alarm_until = self._line.now() + _ALARM_SECONDS
            if self._order is None and not self._homing:
                self._halt(Flag.FREEZE)
        elif confirmed and self._order is None and not self._unsent_since:
            self._stiffening = False
