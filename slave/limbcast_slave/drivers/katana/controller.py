"""The Katana's commands, in counts, and the watch on whether those counts still mean anything."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from limbcast_shared.katana import MOTORS, SENSOR_BOARD, SET_ACTUAL, Flag, Status, motor_of
from limbcast_shared.robot import Servo
from limbcast_slave.drivers.katana.link import IDENTITY, Link, Step, Trouble

FULL_PWM = 70
_POSITIONS = b"N\x03\x00"
_VERSION, _GAINS, _LIMITS = 32, 1, 2  # What `V` can read.
_SET_PWM, _SET_SPEED = 2, 3  # What `S` can write.
_STRAYED = 1000  # Counts that a driven motor cannot have gone beyond both its place and target.
_NEAR_ZERO = 100


class MotorState(NamedTuple):
    status: int
    position: int
    velocity: int
    pwm: int


class Controller:
    def __init__(self, link: Link) -> None:
        self.link = link
        self.identity = ""
        self.counts: dict[int, int] = {}
        """By motor, as last read."""
        self.counted_at = -float("inf")
        self._targets: dict[int, list[int]] = {}  # The last two, of motors that are not limp.

    def greet(self, servos: Sequence[Servo]) -> Step[None]:
        """Learn the protocol's sizes, and find and set up the motors. Nothing moves."""
        yield from self.link.learn_sizes()
        version = yield from self.link.ask(b"B")
        text = (yield from self.link.ask(IDENTITY)).decode("ascii", "replace")
        words = " ".join(text.replace("\0", " ").split())
        self.identity = f"{words} (firmware {'.'.join(map(str, version))})"
        for servo in servos:
            yield from self._about(servo.id, bytes([*b"V", servo.id, _VERSION]))
            yield from self.state(servo.id)
            yield from self._set_up(servo)

    def forget(self) -> None:
        self.counts, self._targets = {}, {}

    def positions(self) -> Step[dict[int, int]]:
        return self._trust((yield from self.link.ask(_POSITIONS)))

    def state(self, motor: int) -> Step[MotorState]:
        data = yield from self._about(motor, bytes([*b"D", motor]))
        state = MotorState(*_unpack(">Bhhb", data))
        if state.status == Status.INVALID:
            raise Trouble(f"gets no data from motor {motor}: check the arm's inner cables")
        return state

    def sensors(self) -> Step[bytes | None]:
        """The gripper's sixteen readings, or None if it has no sensor board."""
        if ord("E") not in self.link.sizes:
            return None
        data = yield from self.link.ask(bytes([*b"E", SENSOR_BOARD]))
        return data[1:] if len(data) == 17 and data[0] else None

    def command(self, motor: int, flag: Flag, count: int) -> Step[None]:
        # Noted first, since the motor may obey a command whose reply gets lost.
        if flag == Flag.OFF:
            self._targets.pop(motor, None)
        else:
            self._targets[motor] = [*self._targets.get(motor, [])[-1:], count]
        yield from self._about(motor, struct.pack(">cBBh", b"C", motor, flag, count))

    def set_actual(self, motor: int, count: int) -> Step[None]:
        """Call the motor's present place `count`. It must be frozen, or it would chase off."""
        self.counts.pop(motor, None)
        self._targets.pop(motor, None)
        payload = struct.pack(">cBBh", b"C", motor + SET_ACTUAL, Flag.FREEZE, count)
        yield from self._about(motor, payload)
        self.counts[motor], self._targets[motor] = count, [count]

    def _about(self, motor: int, payload: bytes) -> Step[bytes]:
        """The data of a reply that begins with the motor's number, or with zero for failure."""
        data = yield from self.link.ask(payload, self._recount if payload[:1] == b"C" else None)
        if data[:1] != payload[1:2]:
            raise Trouble(
                f"refused command {chr(payload[0])} for motor {motor}: "
                "check `ids` in the robot file"
            )
        return data[1:]

    def _recount(self) -> Step[None]:
        self._trust((yield from self.link.once(_POSITIONS)))

    def _trust(self, data: bytes) -> dict[int, int]:
        """The banner can get lost, so a restart must also be told from the counts."""
        counts = dict(enumerate(_unpack(f">{MOTORS}h", data), 1))
        cleared = max(map(abs, counts.values())) < _NEAR_ZERO
        for motor, before in self.counts.items():
            likely = [before, *self._targets.get(motor, [])]
            jumped = not min(likely) - _STRAYED < counts[motor] < max(likely) + _STRAYED
            if (cleared and abs(before) > _STRAYED) or (
                jumped and self.link.doubtful and motor in self._targets
            ):
                raise Trouble(f"has probably been reset, as the count of motor {motor} jumped")
        self.counts, self.counted_at, self.link.doubtful = counts, self.link.line.now(), False
        return counts

    def _set_up(self, servo: Servo) -> Step[None]:
        """Write the limits that the robot file gives; the others stay as they are."""
        motor, pwm, speed = servo.id, motor_of(servo).max_pwm, motor_of(servo).max_speed
        if ord("S") in self.link.sizes:
            for code, value in ((_SET_PWM, pwm), (_SET_SPEED, speed)):
                if value is not None:
                    yield from self._about(motor, bytes([*b"S", motor, code, value, value, 0]))
            return
        if pwm is not None:
            gains = bytes([pwm, pwm]) + (yield from self._read(motor, _GAINS))[2:9]
            yield from self._about(motor, bytes([*b"K", motor]) + gains)
            if (yield from self._read(motor, _GAINS))[:9] != gains:
                raise Trouble(f"did not take max_pwm = {pwm} for motor {motor}: remove or lower it")
        if speed is not None:
            old = yield from self._read(motor, _LIMITS)
            speeds = struct.pack(">HH", speed, speed)
            limits = bytes([*b"O", motor, old[0], old[0], 0, 0, *speeds, 0, old[8]])
            yield from self._about(motor, limits)
            if (yield from self._read(motor, _LIMITS))[4:8] != speeds:
                raise Trouble(f"did not take max_speed = {speed} for motor {motor}: remove it")

    def _read(self, motor: int, block: int) -> Step[bytes]:
        data = yield from self._about(motor, bytes([*b"V", motor, block]))
        return bytes(_unpack("11B", data))[1:]


def _unpack(layout: str, data: bytes) -> tuple[int, ...]:
    try:
        return struct.unpack_from(layout, data)
    except struct.error:
        raise Trouble("has shorter replies than any firmware that this driver knows") from None
