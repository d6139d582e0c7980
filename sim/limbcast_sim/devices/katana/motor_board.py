"""One emulated motor board of a Katana arm, which controls the position of one joint.

Its encoder is incremental: a 16-bit counter starts at zero wherever the motor is at power-on.
Positions are in these counts, and time is in the board's ticks of 10 ms. The target is where the
host wants the motor. The setpoint moves there gradually, and the motor follows the setpoint. The
following error is the distance between the two, and the board takes a large one for a crash.

A capital letter such as `C` is the opcode of a command, and `emulator.py` lists them.
"""

import math
import struct
from collections import deque

from limbcast_shared.devices.katana.protocol import (
    FULL_PWM,
    TICK_SECONDS,
    MotorCommand,
    MotorStatus,
)
from limbcast_sim.devices.katana.firmware_profiles import FirmwareProfile
from limbcast_sim.devices.katana.setpoints import Ramp, SplineSegment
from limbcast_sim.devices.motor import Motor

# A motor this near its target has arrived, according to I. Schalk-Schupp's thesis on the K200.
_IN_POSITION_COUNTS = 50
_POWER_ON_SPEED = 120  # The first speed limit, in counts per tick. It is our choice.


class MotorBoard:
    """A position controller whose setpoint follows a ramp or a spline.

    Args:
        motor: What the board drives.
        counts_per_radian: The encoder's scale. It is negative if the count falls as the joint
            angle rises.
        profile: The firmware's traits.
    """

    def __init__(self, motor: Motor, counts_per_radian: float, profile: FirmwareProfile) -> None:
        self.motor = motor
        self._scale = counts_per_radian
        self._profile = profile
        self._nominal_band = motor.band
        self.power_on()

    def power_on(self) -> None:
        """Reset the board: the count is zero, the motor is limp, and settings have defaults."""
        self.crashed = self._stopped_by_crash = False
        self.detects_crashes = False
        self.gains = self._profile.power_on_gains
        """The nine bytes of the `K` command.

        The first two limit the PWM drive in the positive and the negative direction. On a Katana
        300, the speed, position and integral gains follow, and then two crash limits of two bytes
        each: one for ramps and one for splines. A K200 has only gains there.
        """
        self.acceleration = self._profile.power_on_acceleration
        """The ramp's acceleration, in counts per tick²."""
        self.current = 255
        """The current limit, which is only stored."""
        self.speeds = (_POWER_ON_SPEED, _POWER_ON_SPEED)
        """The speed limits in the positive and the negative direction, in counts per tick."""
        self.splines: deque[SplineSegment] = deque()
        # The ticks since the first of `splines` began, or None while no spline is running.
        self._spline_ticks: float | None = None
        self._powered = False
        self._zero = self.motor.position  # The joint angle (rad) at which the count is zero.
        self.command(MotorCommand.OFF, 0)

    @property
    def count(self) -> int:
        """The encoder's counter."""
        return int(_wrapped(round(self._exact_count)))

    @property
    def crash_limit(self) -> int:
        """The following error, in counts, beyond which the board reports a crash."""
        in_spline = self._spline_ticks is not None
        return int.from_bytes(self.gains[7:9] if in_spline else self.gains[5:7])

    @property
    def status(self) -> int:
        """The status byte of the `D` and `N` replies."""
        if self.crashed:
            return MotorStatus.CRASHED
        if self._spline_ended:
            return MotorStatus.SPLINE_ENDED
        if abs(self.count - self._target) > _IN_POSITION_COUNTS:
            return MotorStatus.FOLLOWING
        return self._profile.arrived_status

    def state(self) -> bytes:
        """Give status, position, velocity and PWM, as in the `D` reply."""
        velocity = int(_wrapped(round(self.motor.velocity * self._scale * TICK_SECONDS)))
        pwm = round(self.motor.load * math.copysign(FULL_PWM, self._scale))
        return struct.pack(">Bhhb", self.status, self.count, velocity, pwm)

    def command(self, flag: int, target: int) -> None:
        """Obey a `C` command, whose `flag` is a `MotorCommand` and whose `target` is in counts.

        A board that has crashed takes no target until it has been sent `FREEZE`.
        """
        if flag == MotorCommand.FREEZE:
            self.crashed = False
        follows = flag == MotorCommand.ON and not self.crashed
        if not follows or not self._powered:
            self._hold()
        if follows:
            self._target = target
        self._powered = flag != MotorCommand.OFF
        self._spline_ticks, self._spline_ended = None, False
        self._drive()

    def set_actual(self, flag: int, count: int) -> None:
        """Make the counter read `count` where the motor is, and then obey `flag` like `command`.

        The target keeps its number, so a motor that is left on moves to where that number now is.
        """
        self._zero = self.motor.position - count / self._scale
        self._ramp = Ramp(count)
        self.command(flag, self._target)

    def start_splines(self) -> None:
        """Begin the queued segments, unless they are running already."""
        if self.splines and self._spline_ticks is None and not self.crashed:
            self._ramp = Ramp(self.count)
            self._spline_ticks, self._spline_ended, self._powered = 0.0, False, True

    def advance(self, seconds: float) -> None:
        """Move the setpoint on, and watch the following error."""
        if not self._powered:
            return
        ticks, ramp = seconds / TICK_SECONDS, self._ramp
        if self.detects_crashes and abs(ramp.position - self.count) > self.crash_limit:
            self.crashed = True
        if self.crashed:
            if not self._stopped_by_crash:
                self._hold()
        elif self._spline_ticks is not None:
            self._follow_splines(self._spline_ticks + ticks)
        elif ramp.velocity or ramp.position != self._target:
            max_speed = self.speeds[0] if self._target > ramp.position else self.speeds[1]
            ramp.advance(self._target, max_speed, self.acceleration, ticks)
        self._stopped_by_crash = self.crashed
        self._drive()

    @property
    def _exact_count(self) -> float:
        return (self.motor.position - self._zero) * self._scale

    def _hold(self) -> None:
        """Make the present count the target, and drop any splines."""
        self._target = self.count
        self._ramp = Ramp(self._target)
        self._spline_ticks = None
        self.splines.clear()

    def _follow_splines(self, ticks: float) -> None:
        """Put the setpoint `ticks` after the start of the first segment, and drop finished ones."""
        while self.splines and ticks >= self.splines[0].duration:
            finished = self.splines.popleft()
            ticks -= finished.duration
            self._target = finished.target
        if self.splines:
            self._target = self.splines[0].target
            self._spline_ticks, self._ramp = ticks, Ramp(self.splines[0].position(ticks))
        else:
            self._spline_ticks, self._spline_ended, self._ramp = None, True, Ramp(self._target)

    def _drive(self) -> None:
        """Hand the setpoint and the limits to the motor.

        The error is taken from the 16-bit counter. So if that wraps around, the motor runs away, as
        on the real arm.
        """
        motor, error = self.motor, self._ramp.position - _wrapped(self._exact_count)
        direction = 0 if error >= 0 else 1  # The index of this direction's PWM and speed limits.
        gain = self.gains[self._profile.position_gain_offset] / self._profile.usual_position_gain
        motor.goal = motor.position + error / self._scale
        if not (self._powered and gain):
            motor.strength = 0.0
            return
        motor.strength = min(self.gains[direction] / FULL_PWM, 1.0)
        motor.band = self._nominal_band / gain
        max_speed = math.inf if self._spline_ticks is not None else self.speeds[direction]
        motor.speed_limit = max_speed / TICK_SECONDS / abs(self._scale)


def _wrapped(count: float) -> float:
    """Give what a signed 16-bit counter makes of a count."""
    return (count + 0x8000) % 0x10000 - 0x8000
