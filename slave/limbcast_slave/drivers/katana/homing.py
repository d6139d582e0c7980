"""Homes a Katana: finds its mechanical stops, so that its encoder counts give the joint angles.

The arm can sense a stop only as a standstill. For each joint in turn:

1. Drive the motor slowly toward its stop, until it stands still.
2. Set its counter to the count that the robot file gives for that stop.
3. Back off, and approach the stop again.
4. Move to the rest pose.

A standstill counts as the stop only if no motor reports a crash, if the second approach ends at the
same count, and if it is not short of where an earlier homing found the stop. A motor reports a
crash when it is more than the crash limit away from where it should be. The functions here are
generators, which pause at the end of each tick (see `link.py`).
"""

import math
from enum import Enum, auto

from limbcast_shared.devices.katana.protocol import TICK_SECONDS, MotorCommand
from limbcast_shared.devices.katana.settings import count_of, counts_per_radian, motor_settings
from limbcast_shared.errors import LimbcastError
from limbcast_shared.model.robot import Joint, Limb, Servo
from limbcast_slave.drivers.joint_servo import joint_servos
from limbcast_slave.drivers.katana.link import Resumable
from limbcast_slave.drivers.katana.master_board import MasterBoard
from limbcast_slave.drivers.katana.parameters import (
    CRASH_LIMIT_COUNTS,
    HOMING_SPEED,
    set_homing_speed,
    set_working_speed,
)

# The target is never more than this ahead of the motor. So the motor moves no further if this
# process dies. It is less than the crash limit, so pushing against the stop is no crash.
_LEAD_COUNTS = CRASH_LIMIT_COUNTS - 100
_PUSHING_COUNTS = 400  # A motor that is this far from its target is pushing.
_STILL_COUNTS, _STILL_SECONDS = 15, 0.4  # A motor that moves less in this time stands still.
_TOLERANCE_COUNTS = 100  # Two counts this close are the same place, as in the maker's library.
_BACK_OFF_COUNTS = 600  # How far the motor backs off between the two approaches.
_OVERTRAVEL_COUNTS = 1200  # How far the search goes beyond where the stop must be.
# A move times out after this many times its expected duration, plus these seconds.
_TIME_FACTOR, _SPARE_SECONDS = 3, 5.0


class HomingError(LimbcastError):
    """A motor was not homed, although the line works. The text continues "the Katana ..."."""


class _Outcome(Enum):
    """How a move of one motor has ended."""

    ARRIVED = auto()
    BLOCKED = auto()


def home(board: MasterBoard, limb: Limb) -> Resumable[None]:
    """Run each motor to its stop and from there to the limb's rest pose, one after another.

    Raises:
        HomingError: A stop was not found, or not with certainty.
        CountsLost: The line has failed, or the arm has restarted.
    """
    counts = yield from board.positions()
    for servo in limb.servos:
        yield from board.command(servo.id, MotorCommand.FREEZE, counts[servo.id])
    for each in sorted(joint_servos(limb), key=lambda each: motor_settings(each.servo).order):
        rest_angle = limb.rest_joints[limb.joints.index(each.joint)]
        yield from _JointHoming(board, *each).run(rest_angle)


class _JointHoming:
    """The homing of one joint, while the others hold still."""

    def __init__(self, board: MasterBoard, limb: Limb, joint: Joint, servo: Servo) -> None:
        self._board, self._joint, self._servo = board, joint, servo
        self._joint_names = {s.id: j.name for j, s in zip(limb.joints, limb.servos, strict=True)}
        self._motor = servo.id
        self._stop, self._far_stop = motor_settings(servo).stops
        self._direction = 1 if self._stop > self._far_stop else -1
        self._search_end = self._stop + self._direction * _OVERTRAVEL_COUNTS

    def run(self, rest: float) -> Resumable[None]:
        """Find the stop, set the counter there, and move to the joint angle `rest` (rad)."""
        yield from set_homing_speed(self._board, self._servo)
        yield from self._find_stop()
        yield from self._board.set_actual(self._motor, self._stop)
        yield from self._confirm_stop()
        self._board.homed.add(self._motor)
        yield from self._leave_stop(count_of(self._servo, rest))
        yield from set_working_speed(self._board, self._joint, self._servo)

    def _find_stop(self) -> Resumable[None]:
        """Drive the motor until it stands still."""
        name = self._joint.name
        # An obstacle can only make a stop seem nearer. If the motor passes the stop that an
        # earlier homing found, that one was wrong, and the search starts afresh.
        was_homed = self._motor in self._board.homed
        if was_homed and (yield from self._move(self._search_end)) == _Outcome.BLOCKED:
            if self._shortfall() > _TOLERANCE_COUNTS:
                early = math.degrees(self._shortfall() / counts_per_radian(self._servo))
                raise HomingError(
                    f"met something {early:.1f}° before the stop of "
                    f"{name}: clear its way, or else switch the arm off and on"
                )
            return
        # The motor's position is unknown, so set its counter as if it were at the far stop. The
        # search then ends within range wherever it begins, and the 16-bit counter cannot wrap.
        yield from self._board.set_actual(self._motor, self._far_stop)
        if (yield from self._move(self._search_end)) == _Outcome.ARRIVED:
            raise HomingError(f"found no stop for {name}: check `stops` in the robot file")

    def _confirm_stop(self) -> Resumable[None]:
        """Approach once more. A hand, a loose object or a sticking gear does not stay put."""
        yield from self._leave_stop(self._stop - self._direction * _BACK_OFF_COUNTS)
        yield from self._move(self._search_end)
        if abs(self._shortfall()) > _TOLERANCE_COUNTS:
            raise HomingError(
                f"met something that moved, and not the stop of {self._joint.name}: clear its way"
            )

    def _leave_stop(self, end: int) -> Resumable[None]:
        if (yield from self._move(end)) == _Outcome.BLOCKED:
            raise HomingError(f"cannot move {self._joint.name} away from its stop: clear its way")

    def _shortfall(self) -> int:
        """Give the counts that lie between the motor and its stop."""
        return self._direction * (self._stop - self._board.counts[self._motor])

    def _move(self, end: int) -> Resumable[_Outcome]:
        """Move the motor toward the count `end`, by a target that keeps just ahead of it.

        If the motor is blocked, it is left frozen.
        """
        board, now = self._board, self._board.link.line.now
        speed = min(HOMING_SPEED / TICK_SECONDS, self._joint.speed * counts_per_radian(self._servo))
        target = still_count = float(board.counts[self._motor])
        started = still_since = stepped_at = now()
        allowed_seconds = _TIME_FACTOR * abs(end - target) / speed + _SPARE_SECONDS
        was_pushing = False
        while now() - started < allowed_seconds:
            count = (yield from board.positions())[self._motor]
            # The statuses are read after the counts and before any freeze, which clears a crash.
            yield from self._check_for_crashes()
            if target == end and abs(count - end) < _TOLERANCE_COUNTS:
                return _Outcome.ARRIVED
            # The motor has confirmed `target`, so a slow line cannot pass for a standstill.
            pushing = abs(target - count) >= min(_PUSHING_COUNTS, abs(end - count))
            if not (pushing and was_pushing) or abs(count - still_count) > _STILL_COUNTS:
                still_count, still_since = count, board.counted_at
            elif board.counted_at - still_since > _STILL_SECONDS:
                yield from board.command(self._motor, MotorCommand.FREEZE, count)
                return _Outcome.BLOCKED
            was_pushing = pushing
            max_step, stepped_at = speed * (now() - stepped_at), now()
            target = min(max(end, target - max_step), target + max_step)
            target = min(max(target, count - _LEAD_COUNTS), count + _LEAD_COUNTS)
            yield from board.command(self._motor, MotorCommand.ON, round(target))
            yield
        raise HomingError(
            f"took over {allowed_seconds:.0f} s to home {self._joint.name}: "
            "check its motor and `max_speed`"
        )

    def _check_for_crashes(self) -> Resumable[None]:
        if crashed := (yield from self._board.crashed(list(self._joint_names))):
            motor = crashed[0]
            raise HomingError(
                f"reports a crash of {self._joint_names[motor]} (motor {motor}) during homing: "
                "clear its way"
            )
