"""One emulated motor board, with an incremental encoder and a 16-bit counter."""

import struct

from limbcast_shared.katana import Flag, Status, counts_per_radian
from limbcast_shared.robot import Servo
from limbcast_sim.motor import Motor

_IN_POSITION = 50  # Counts.
_TICK = 0.01  # Speeds are in counts per tick.
_FULL_PWM = 70


class Axis:
    def __init__(self, servo: Servo, motor: Motor) -> None:
        self.motor = motor
        self._scale = servo.direction * counts_per_radian(servo)
        self.power_on()

    def power_on(self) -> None:
        """It counts from wherever it is, limp and with its first settings."""
        self.crashed = False
        self.gains = bytes([_FULL_PWM, _FULL_PWM, 16, 0, 0, 0, 8, 0, 0])
        self.acceleration, self.current = 1, 255
        self.speeds = (120, 120)
        self._zero, self._target = self.motor.position, 0
        self.command(Flag.OFF, 0)

    @property
    def count(self) -> int:
        return _wrapped(round((self.motor.position - self._zero) * self._scale))

    @property
    def status(self) -> int:
        if self.crashed:
            return Status.CRASHED
        near = abs(self.count - self._target) <= _IN_POSITION
        return Status.IN_POSITION if near else Status.FOLLOWING

    def state(self) -> bytes:
        velocity = _wrapped(round(self.motor.velocity * self._scale * _TICK))
        pwm = round(self.motor.load * _FULL_PWM * (1 if self._scale > 0 else -1))
        return struct.pack(">Bhhb", self.status, self.count, velocity, pwm)

    def command(self, flag: int, target: int) -> None:
        self.crashed &= flag != Flag.FREEZE
        self._target = target if flag == Flag.ON and not self.crashed else self.count
        motor, ahead = self.motor, self._target - self.count
        motor.strength = 0.0 if flag == Flag.OFF else min(self.gains[ahead < 0] / _FULL_PWM, 1.0)
        motor.goal = motor.position + ahead / self._scale
        motor.speed_limit = self.speeds[ahead < 0] / _TICK / abs(self._scale)

    def set_actual(self, flag: int, count: int) -> None:
        """The target keeps its number, so a motor that is left on chases it."""
        self._zero = self.motor.position - count / self._scale
        self.command(flag, self._target)


def _wrapped(count: int) -> int:
    return (count + 0x8000) % 0x10000 - 0x8000
