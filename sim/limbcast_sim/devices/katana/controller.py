"""A Katana's master board: framing, pace and commands. It does no I/O."""

import math
import struct
from collections.abc import Mapping, Sequence
from enum import Enum, auto

from limbcast_shared.devices.katana import protocol as katana
from limbcast_shared.devices.katana.protocol import Status, sealed
from limbcast_shared.devices.katana.settings import angle_of, motor_settings
from limbcast_shared.devices.uart import BITS_PER_BYTE
from limbcast_shared.errors import BadInput
from limbcast_shared.model.robot import Limb
from limbcast_sim.devices.emulator import STIFF_BAND, Emulator
from limbcast_sim.devices.katana.axis import Axis
from limbcast_sim.devices.katana.profiles import ELBOW_COUNTS_PER_TURN, ELBOW_MOTOR, profile_of
from limbcast_sim.devices.katana.ramp import SplineSegment
from limbcast_sim.devices.motor import Motor

_THINKING = 0.001
_BOOT_SECONDS = 0.3
_LONGEST_PAYLOAD = 50
_TOUCH = 0.005  # Radians within which the fingers press on what they hold.
_PRESSED, _NEAR = 120, 200  # What force and infrared sensors then read. Chosen.
_READ_GAINS, _READ_LIMITS, _READ_VERSION = 1, 2, 32  # Sub-codes of `V`.
_WAIT_FOR_MORE_SPLINES = 2  # In the first byte of command 0xC7.


class VersionQuery(Enum):
    """What becomes of a request for a slave's firmware version."""

    ANSWERED = auto()
    REFUSED = auto()
    """The reply has a zero in place of the motor's number."""
    IGNORED = auto()
    """There is no reply."""


class KatanaController(Emulator):
    """The arm, as its serial line shows it.

    To inject faults, set `faults` or `version_query`, call `power_cycle`, set an axis `crashed`,
    or take one out of `axes`.
    """

    def __init__(self, limbs: Sequence[Limb], motors: Mapping[str, Sequence[Motor]]) -> None:
        if len(limbs) != 1:
            raise BadInput("a Katana needs a line of its own")
        self._limb = limb = limbs[0]
        self.profile = profile_of(limb.servos[0].model)
        super().__init__(limbs, motors)
        self.version_query = VersionQuery.ANSWERED
        self._slave_version = self.profile.slave_version or _slave_version_for(limb)
        self.axes: dict[int, Axis] = {}
        for servo, motor in zip(limb.servos, motors[limb.name], strict=True):
            counts_per_turn = motor_settings(servo).counts_per_turn
            if servo.id == ELBOW_MOTOR and self.profile.slave_version:
                counts_per_turn = ELBOW_COUNTS_PER_TURN[self.profile.slave_version]
            scale = servo.direction * counts_per_turn / math.tau
            self.axes[servo.id] = Axis(motor, scale, self.profile)
        self._sizes = {opcode: asked for opcode, asked, _ in self.profile.commands}
        self._byte_time = BITS_PER_BYTE / limb.bus.baud
        self._heard = b""
        self._awake_at = self._busy_until = -math.inf
        self._announce = False

    @staticmethod
    def motors_for(limb: Limb) -> list[Motor]:
        """Make geared motors between two stops. Their strength and their speed are chosen."""
        motors = []
        for servo in limb.servos:
            low, high = sorted(angle_of(servo, count) for count in motor_settings(servo).stops)
            motors.append(Motor(20.0, math.radians(150), STIFF_BAND, travel=(low, high)))
        return motors

    def inject(self, fault: str, servo_id: int | None, now: float) -> None:
        """Suffer a power cycle, which is the only fault of its own that a Katana has."""
        if fault == "power-cycle":
            self.power_cycle(now)
        else:
            super().inject(fault, servo_id, now)

    def power_cycle(self, now: float, seconds: float = 0.0, *, banner: bool = True) -> None:
        """Switch it off for a while. It forgets its counts, and announces itself when it is up."""
        for axis in self.axes.values():
            axis.power_on()
        self._heard, self._announce = b"", banner
        self._awake_at = now + seconds + _BOOT_SECONDS

    def advance(self, seconds: float) -> None:
        """Let time pass on the motor boards."""
        for axis in self.axes.values():
            axis.advance(seconds)

    def feed(self, data: bytes, now: float) -> list[tuple[float, bytes]]:
        """Take bytes that the host began to send at `now`; give replies and when they are in."""
        replies = []
        if self._announce:
            self._announce = False
            replies.append(self._paced(self.profile.banner, self._awake_at))
        if now < self._awake_at or self.faults.occurs(self.faults.unheard):
            return replies
        self._heard += data
        while (reply := self._next_reply()) is not None:
            if reply and (reply := self.faults.damage(reply)):
                delay = self.faults.reply_delay()
                ready = now + len(data) * self._byte_time + _THINKING + delay
                replies.append(self._paced(reply, ready))
        return replies

    def _paced(self, reply: bytes, ready: float) -> tuple[float, bytes]:
        lasts = len(reply) * (self._byte_time + self.profile.byte_gap)
        self._busy_until = max(ready, self._busy_until) + lasts
        return self._busy_until, reply

    def _next_reply(self) -> bytes | None:
        """None until a whole request is in; empty for one that gets no answer."""
        start = self._heard.find(1)
        heard = self._heard = self._heard[start:] if start >= 0 else b""
        if len(heard) < 3:
            return None
        if not 1 <= heard[2] <= _LONGEST_PAYLOAD:
            self._heard = heard[1:]
            return b""
        if len(heard) < (end := 5 + heard[2]):
            return None
        self._heard, payload = heard[end:], heard[3 : end - 2]
        if heard[1] != katana.ADDRESS:
            return b""
        if sealed(payload) != heard[3:end]:
            return katana.ERROR_REPLY
        if self._sizes.get(payload[0]) != len(payload):
            return b""
        data = self._obey(chr(payload[0]), payload[1:])
        return b"" if data is None else sealed(bytes([payload[0] + 0x20]) + data)

    def _obey(self, opcode: str, data: bytes) -> bytes | None:
        profile = self.profile
        fixed = {"B": profile.version, "X": profile.table, "Y": profile.banner, "Z": b""}
        match opcode:
            case "B" | "X" | "Y" | "Z":
                return fixed[opcode]
            case "A":
                for axis in self.axes.values():
                    axis.detects_crashes = bool(data[1])
                return b"\x01"
            case "\xc7":
                if data[0] != _WAIT_FOR_MORE_SPLINES:
                    for axis in self.axes.values():
                        axis.start_splines()
                return b"\x01"
            case "V" if data[1] == _READ_VERSION and self.version_query != VersionQuery.ANSWERED:
                return bytes(12) if self.version_query == VersionQuery.REFUSED else None
            case "E":
                return self._sensors() if data[0] == katana.SENSOR_BOARD else bytes(17)
            case "N":
                return self._all(data[0])
            case "C" | "D" | "G" | "K" | "O" | "S" | "V":
                size = next(n for code, _, n in profile.commands if code == ord(opcode)) - 1
                return self._for_motor(opcode, data).ljust(size, b"\0")
        return None  # No source says what the table's other commands do.

    def _for_motor(self, opcode: str, data: bytes) -> bytes:
        number = data[0] & ~katana.SET_ACTUAL if opcode == "C" else data[0]
        if (axis := self.axes.get(number)) is None:
            absent = opcode == "D" and 1 <= number <= katana.MOTORS
            return bytes([number, Status.INVALID]) if absent else b""
        echo = data[:1]
        match opcode:
            case "C":
                obey = axis.command if number == data[0] else axis.set_actual
                obey(*struct.unpack(">Bh", data[1:]))
                return echo + bytes([axis.status])
            case "D":
                return echo + axis.state()
            case "G":
                axis.splines.append(SplineSegment.unpack(data[1:]))
            case "K":
                axis.gains = self._clamped_pwm(data[1:3]) + data[3:]
            case "O":
                axis.acceleration, up, down, axis.current = struct.unpack(">B3xHHxB", data[1:])
                axis.speeds = up, down
            case "S":
                self._set_parameter(axis, data[1], data[2:])
                return data
            case "V":
                return data + self._read_block(axis, data[1])
        return echo

    def _set_parameter(self, axis: Axis, code: int, values: bytes) -> None:
        gains = bytearray(axis.gains)
        match code:
            case 1:  # Speed gain, position gain and integral gain.
                gains[2:5] = values
            case 2:  # PWM limits.
                gains[0:2] = self._clamped_pwm(values[:2])
            case 3:
                axis.speeds = values[0], values[1]
            case 4:
                axis.acceleration = values[0]
            case 5:  # The crash limit.
                gains[5:7] = values[:2]
            case 6:  # The crash limit in splines.
                gains[7:9] = values[:2]
        axis.gains = bytes(gains)

    def _clamped_pwm(self, limits: bytes) -> bytes:
        return bytes(min(limit, self.profile.max_pwm) for limit in limits)

    def _read_block(self, axis: Axis, code: int) -> bytes:
        if code == _READ_GAINS:
            return axis.gains
        if code == _READ_LIMITS:
            layout = ">BxHHB" if ord("S") in self._sizes else ">B3xHHB"
            return struct.pack(layout, axis.acceleration, *axis.speeds, axis.current)
        return bytes([self._slave_version, 0, 0, self.profile.slave_type])

    def _all(self, code: int) -> bytes:
        axes = [self.axes.get(number) for number in range(1, katana.MOTORS + 1)]
        if code == 3:
            return struct.pack(">6h", *(axis.count if axis else 0 for axis in axes))
        statuses = [axis.status if axis else Status.INVALID for axis in axes]
        return bytes(statuses if code == 1 else []).ljust(12, b"\0")

    def _sensors(self) -> bytes:
        if (tool := self._limb.tool) is None:
            return bytes(17)
        motor = self.axes[tool.servo.id].motor
        pressing = motor.obstacle is not None and abs(motor.position - motor.obstacle) < _TOUCH
        readings = [_NEAR * (motor.obstacle is not None)] * 16
        for index in katana.FORCE_SENSORS:
            readings[index] = _PRESSED * (pressing and motor.strength > 0)
        return bytes([katana.SENSOR_BOARD, *readings])


def _slave_version_for(limb: Limb) -> int:
    """Give the major version of the slave firmware that the robot file was written for."""
    for servo in limb.servos:
        if (
            servo.id == ELBOW_MOTOR
            and motor_settings(servo).counts_per_turn == ELBOW_COUNTS_PER_TURN[2]
        ):
            return 2
    return 1
