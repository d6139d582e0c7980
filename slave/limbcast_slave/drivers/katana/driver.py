"""The driver for one Katana arm. It sends no target unless it has homed the arm itself.

The arm's encoders are incremental: their counts say where the joints are only after homing, which
drives each joint to a mechanical stop. The arm is then "calibrated". A motor can be sent a target,
be frozen (it holds where it is), or be switched off. It reports a "crash" when it is too far from
where it should be, as after a collision. The K200 and the Katana 300 are the two supported models.

All talk with the arm happens in one generator, `_main_loop`. It yields when a tick's time is up,
and the next `read` resumes it. Times are seconds on the serial line's clock.
"""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from enum import Enum, auto
from functools import partial
from itertools import cycle
from typing import NamedTuple

from limbcast_shared.devices.katana.protocol import FULL_PWM, MotorCommand
from limbcast_shared.devices.katana.settings import angle_of, count_of, motor_settings
from limbcast_shared.errors import BadInput, Fault
from limbcast_shared.model.robot import Limb
from limbcast_shared.protocol.messages import ServoHealth
from limbcast_slave.drivers.interface import Line, Reading
from limbcast_slave.drivers.katana.firmware import read_identity
from limbcast_slave.drivers.katana.gripper import KatanaGripper
from limbcast_slave.drivers.katana.homing import HomingError, home
from limbcast_slave.drivers.katana.link import CountsLost, KatanaLink, Resumable
from limbcast_slave.drivers.katana.master_board import MasterBoard, MotorBoardError
from limbcast_slave.drivers.katana.parameters import configure

log = logging.getLogger(__name__)

_SLIPPED_COUNTS = 600  # A count this far beyond a stop shows that the calibration is wrong.
# Older positions are stale. This is a little more than a K200's slowest round without a retry.
_STALE_SECONDS = 0.3
_SLOW_PERIOD = 0.3  # Seconds between two readings of a load, or of idle fingers' sensors.
_CRASH_REPORT_SECONDS = 1.0  # For how long a crash is reported, although a freeze clears it.
_CLOSE_SECONDS = 0.5  # `close` spends at most this on stopping the motors.


class Calibration(Enum):
    """Whether the encoder counts say where the joints are."""

    MISSING = auto()
    HOMING = auto()
    VALID = auto()


class _Motion(Enum):
    """Whether the motors are sent goals."""

    HALTED = auto()
    STARTING = auto()
    """Not every motor has acknowledged its first target yet."""
    FOLLOWING = auto()


class _Crash(NamedTuple):
    """The last crash that a motor board has reported."""

    joint: str
    motor: int
    reported_until: float


class KatanaDriver:
    """A `HomingDriver` that works in rounds: read positions, send new targets, read statuses.

    The line takes one motor per command, so a round can last several of the slave's ticks.
    The methods therefore only note what is wanted, and `read` carries the rounds on.
    """

    def __init__(self, limbs: Sequence[Limb], line: Line) -> None:
        if len(limbs) != 1:
            raise BadInput(f"a Katana needs a port of its own, and {line.name} has {len(limbs)}")
        # `_limb` gets the encoder scales of the arm's firmware, once that is known.
        self._file_limb = self._limb = limbs[0]
        self._motors = [servo.id for servo in self._limb.servos]
        self._line, self._link = line, KatanaLink(line)
        self._board = MasterBoard(self._link)
        tool = self._limb.tool
        self._gripper = None if tool is None else KatanaGripper(self._board, tool)

        self._is_configured = False  # Whether the arm has been found and given its parameters.
        self._calibration = Calibration.MISSING
        self._why_lost: str | None = None  # Why the calibration was lost.
        self._motion = _Motion.HALTED
        # A command to freeze or to go limp, which every motor has yet to be sent.
        self._pending_halt: MotorCommand | None = None
        self._crash: _Crash | None = None

        # By motor: the count that it is to have, and the one that it was last sent.
        self._goals: dict[int, int] = {}
        self._sent: dict[int, int] = {}
        self._unsent_since: dict[int, float] = {}  # When its oldest unsent goal was given.

        self._counts: dict[int, int] = {}  # As read at the start of the round, and checked.
        self._counted_at = -math.inf
        # The same as `_counted_at`, or the time of the oldest goal that was still unsent then.
        self._measured_at = -math.inf
        self._counts_outdated = False  # Whether `_counts` predate a freeze or a switching off.
        self._loads: dict[int, float] = {}  # By motor: its drive (PWM), from -1 to 1.
        self._load_turns = cycle(self._limb.servos)  # The motors take turns to have theirs read.
        self._slow_readings_due_at = -math.inf
        self._loop = self._main_loop()

    def read(self, budget: float) -> Mapping[str, Reading]:
        """Talk to the arm for about `budget` seconds, and report on it."""
        self._link.deadline = self._line.now() + budget
        next(self._loop)
        limb, gripper = self._limb, self._gripper
        joints, held_goals = None, []
        if self._calibration is Calibration.VALID and self._counts:
            joints = tuple(angle_of(servo, self._counts[servo.id]) for servo in limb.servos)
            for servo in limb.servos:
                target = self._board.target(servo.id)
                if gripper is not None and servo.id == gripper.motor and gripper.frozen:
                    # The fingers ran on until the freeze arrived, so their count is what they hold.
                    target = self._counts[servo.id]
                held_goals.append(None if target is None else angle_of(servo, target))
        fault, fault_joint = self._fault()
        reading = Reading(
            joints=joints,
            fault=None if fault is None else f"{limb.name}: the Katana {fault}",
            fault_joint=fault_joint,
            servos=tuple(
                ServoHealth(id=motor, load=self._loads.get(motor)) for motor in self._motors
            ),
            measured_at=self._measured_at,
            stale=self._is_behind(),
            needs_homing=self._is_configured and self._calibration is not Calibration.VALID,
            homing=self._is_homing(),
            holding=None if gripper is None else gripper.holding,
            sensors=() if gripper is None else tuple(gripper.sensors or ()),
            torque_pending=self._motion is _Motion.STARTING,
            held_goals=tuple(held_goals),
        )
        return {limb.name: reading}

    def enable_torque(self, limb: str, joints: Sequence[float]) -> None:
        """Switch every motor on, with `joints` as its target."""
        can_follow = self._calibration is Calibration.VALID and all(map(math.isfinite, joints))
        self._motion = _Motion.STARTING if can_follow else _Motion.HALTED
        self._sent, self._goals, self._unsent_since = {}, {}, {}
        self._set_goals(joints)

    def prepare(self, goals: Mapping[str, Sequence[float]]) -> Callable[[], None]:
        """Give a function that hands the goals to the next round."""
        return partial(self._take_goals, goals)

    def disable_torque(self, limb: str) -> None:
        """Switch every motor off."""
        self._halt(MotorCommand.OFF)

    def freeze(self, limb: str) -> None:
        """Stop every motor where it is. A limp arm stays limp."""
        if self._motion is not _Motion.HALTED or self._is_homing():
            self._halt(MotorCommand.FREEZE)

    def home(self, limb: str) -> None:
        """Begin to home the arm."""
        self._halt(None)
        self._calibration, self._why_lost = Calibration.HOMING, None

    def close(self) -> None:
        """Stop the motors, which trail their targets, and release the line."""
        self.freeze(self._limb.name)
        self._link.deadline = self._line.now() + _CLOSE_SECONDS
        with closing(self._line), suppress(Fault, StopIteration):
            while self._pending_halt is not None and self._line.now() < self._link.deadline:
                next(self._loop)

    def _take_goals(self, goals: Mapping[str, Sequence[float]]) -> None:
        if self._motion is _Motion.FOLLOWING:
            self._set_goals(goals[self._limb.name])

    def _set_goals(self, joints: Sequence[float]) -> None:
        """Note each motor's goal, within its stops."""
        may_move = self._calibration is Calibration.VALID and self._motion is not _Motion.HALTED
        if not may_move or not all(map(math.isfinite, joints)):
            return
        for servo, angle in zip(self._limb.servos, joints, strict=True):
            low, high = sorted(motor_settings(servo).stops)
            goal = min(max(count_of(servo, angle), low), high)
            if goal != self._goals.get(servo.id):
                self._goals[servo.id] = goal
                self._unsent_since.setdefault(servo.id, self._line.now())

    def _halt(self, command: MotorCommand | None) -> None:
        """Drop all goals, break off any homing, and have every motor sent this command."""
        self._pending_halt, self._goals, self._unsent_since = command, {}, {}
        self._motion = _Motion.HALTED
        if self._is_homing():
            self._calibration = Calibration.MISSING

    def _is_homing(self) -> bool:
        return self._calibration is Calibration.HOMING

    def _is_behind(self) -> bool:
        """Tell whether the reading is stale: its positions are old, or a command is unsent."""
        return (
            self._pending_halt is not None
            or self._motion is _Motion.STARTING
            or self._counts_outdated
            or self._line.now() - self._counted_at > _STALE_SECONDS
            or self._counted_at - self._measured_at > _STALE_SECONDS
        )

    def _fault(self) -> tuple[str | None, str | None]:
        """Give what is wrong with the arm, and the name of the joint if it is a crash."""
        if self._calibration is Calibration.MISSING:
            if self._why_lost:
                return f"{self._why_lost}. Its calibration is lost: run `limbcast calibrate`", None
            if self._is_configured:
                return "is not calibrated: run `limbcast calibrate`", None
        elif (crash := self._crash) and self._line.now() < crash.reported_until:
            cause = f"reports a crash of {crash.joint} (motor {crash.motor}): clear its way"
            return cause, crash.joint
        return None, None

    def _main_loop(self) -> Resumable[None]:
        """Talk to the arm for as long as the driver lives, doing whatever is most urgent."""
        while True:
            try:
                # `C` is the motor command. It can be sent only once the link knows its size.
                if self._pending_halt is not None and self._link.has_command(b"C"):
                    yield from self._send_halt()
                if not self._is_configured:
                    yield from self._link.learn_sizes()
                    yield from self._run_until(
                        lambda: self._pending_halt is not None, self._identify_and_configure()
                    )
                elif self._is_homing():
                    yield from self._run_until(lambda: not self._is_homing(), self._home())
                else:
                    yield from self._round()
            except HomingError as error:
                self._lose_calibration(str(error))
            except CountsLost as error:
                self._lose_calibration(str(error))
                self._board.forget()
                self._is_configured = False
                if self._gripper is not None:
                    self._gripper.forget()
            else:
                if self._pending_halt is not None:
                    continue  # A stop does not wait for the next tick.
            yield

    def _run_until(self, interrupted: Callable[[], bool], step: Resumable[None]) -> Resumable[None]:
        """Carry a long step on, and drop it at the first tick at which it is `interrupted`."""
        with closing(step):
            for _ in step:
                yield
                if interrupted():
                    self._link.may_have_late_replies = True
                    return

    def _lose_calibration(self, cause: str) -> None:
        self.freeze(self._limb.name)
        self._calibration, self._why_lost = Calibration.MISSING, cause

    def _identify_and_configure(self) -> Resumable[None]:
        identity = yield from read_identity(self._link)
        self._limb = yield from configure(self._board, self._file_limb)
        self._is_configured = True
        log.info("found %s", identity)

    def _home(self) -> Resumable[None]:
        if self._gripper is not None:
            self._gripper.forget()
        # An arm that is not calibrated can have been switched off and on without a trace.
        self._limb = yield from configure(self._board, self._file_limb)
        yield from home(self._board, self._limb)
        yield from self._read_positions()
        self._calibration = Calibration.VALID

    def _send_halt(self) -> Resumable[None]:
        """Freeze or switch off every motor, the gripper last."""
        counts = yield from self._board.positions()
        if (command := self._pending_halt) is None:
            return
        self._counts_outdated = True
        failures = []
        for motor in self._motors:
            try:
                if self._gripper is None or motor != self._gripper.motor:
                    yield from self._board.command(motor, command, counts[motor])
                elif command == MotorCommand.FREEZE:
                    yield from self._gripper.stop()
                else:
                    yield from self._gripper.command(command, self._board.counts[motor])
            except MotorBoardError as failure:
                # One dead motor board must not keep the others moving.
                failures.append(failure)
        if self._pending_halt == command:
            self._pending_halt = None
        if failures:
            raise failures[0]

    def _round(self) -> Resumable[None]:
        """Do one round. Each step is left out as soon as the motors are to halt."""
        yield from self._read_positions()
        for motor in self._motors:
            if self._pending_halt is None and motor in self._goals:
                yield from self._send_goal(motor)
        slow_readings_due = self._line.now() >= self._slow_readings_due_at
        if self._pending_halt is None:
            yield from self._check_statuses(read_sensors=slow_readings_due)
        if self._pending_halt is None and slow_readings_due:
            servo = next(self._load_turns)
            state = yield from self._board.state(servo.id)
            self._loads[servo.id] = min(max(servo.direction * state.pwm / FULL_PWM, -1.0), 1.0)
            self._slow_readings_due_at = self._line.now() + _SLOW_PERIOD

    def _read_positions(self) -> Resumable[None]:
        counts = yield from self._board.positions()
        for joint, servo in zip(self._limb.joints, self._limb.servos, strict=True):
            low, high = sorted(motor_settings(servo).stops)
            is_possible = low - _SLIPPED_COUNTS < counts[servo.id] < high + _SLIPPED_COUNTS
            if self._calibration is Calibration.VALID and not is_possible:
                raise CountsLost(f"counts {joint.name} beyond its stop")
        self._counts, self._counted_at = dict(counts), self._board.counted_at
        self._counts_outdated = False
        # The positions cannot show the effect of goals that have yet to be sent.
        self._measured_at = min([self._counted_at, *self._unsent_since.values()])

    def _send_goal(self, motor: int) -> Resumable[None]:
        """Send a motor its goal if that is new, unless it would crush what the fingers hold."""
        goal, gripper = self._goals[motor], self._gripper
        self._unsent_since.pop(motor, None)
        if goal == self._sent.get(motor):
            return
        if gripper is None or motor != gripper.motor:
            self._sent[motor] = goal
            yield from self._board.command(motor, MotorCommand.ON, goal)
        elif not gripper.would_squeeze(goal):
            self._sent[motor] = goal
            yield from gripper.command(MotorCommand.ON, goal)
        elif not self._board.is_powered(motor):
            yield from gripper.stop()

    def _check_statuses(self, *, read_sensors: bool) -> Resumable[None]:
        """Stop the arm if a motor has crashed, and the fingers if they have met an object."""
        # This is true if every motor has acknowledged its target before the statuses are read.
        confirmed = not self._unsent_since
        crashed = yield from self._board.crashed(self._motors)
        crashed = [motor for motor in crashed if self._board.is_powered(motor)]
        gripper = self._gripper
        # A crash of the fingers alone may only mean that they have met an object.
        if gripper is not None and self._pending_halt is None and crashed in ([], [gripper.motor]):
            sensors_due = crashed or gripper.moving or read_sensors
            if sensors_due and (yield from gripper.sense(crashed=bool(crashed))):
                self._sent.pop(gripper.motor, None)
                crashed = []
        if crashed:
            joint = self._limb.joints[self._motors.index(crashed[0])]
            self._crash = _Crash(joint.name, crashed[0], self._line.now() + _CRASH_REPORT_SECONDS)
            if self._pending_halt is None and not self._is_homing():
                self._halt(MotorCommand.FREEZE)
        elif (
            self._motion is _Motion.STARTING
            and confirmed
            and self._pending_halt is None
            and not self._unsent_since
        ):
            self._motion = _Motion.FOLLOWING
