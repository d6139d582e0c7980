"""Emulates the master board of a Neuronics Katana arm: its packets, its timing and its commands.

The master board is the arm's own controller, and has nothing to do with limbcast's master. It
passes commands on to one `MotorBoard` per joint, which is also called an axis. The packets' layout
is in `limbcast_shared/devices/katana/protocol.py`. Each command is named by its opcode:

    A     switch crash detection on or off    N     read all statuses or all positions
    B     read the firmware's version         O     set a motor's limits
    C     set a motor's target or its count   S     set one parameter of a motor
    D     read a motor's state                V     read a motor's gains, limits or version
    E     read the gripper's sensors          X     read the table of commands
    G     queue a spline segment              Y     read the banner, which identifies the arm
    K     set a motor's gains                 Z     echo
    0xC7  start the queued splines

A value that is marked as chosen has no source, and was not measured.
"""

import math
import struct
from collections.abc import Mapping, Sequence

from limbcast_shared.devices.baud_rate import BITS_PER_BYTE
from limbcast_shared.devices.katana import protocol as katana
from limbcast_shared.devices.katana.protocol import (
    ELBOW_COUNTS_PER_TURN,
    ELBOW_MOTOR,
    MotorParameter,
    MotorQuery,
    MotorStatus,
    with_crc,
)
from limbcast_shared.devices.katana.settings import angle_of, motor_settings
from limbcast_shared.errors import BadInput
from limbcast_shared.model.robot import Limb
from limbcast_sim.devices.emulator import STIFF_BAND, Emulator
from limbcast_sim.devices.katana.firmware_profiles import profile_of
from limbcast_sim.devices.katana.motor_board import MotorBoard
from limbcast_sim.devices.katana.setpoints import SplineSegment
from limbcast_sim.devices.motor import Motor

_REPLY_DELAY = 0.001  # Seconds between a request and its reply. Chosen.
_BOOT_SECONDS = 0.3  # From power-on until the arm hears requests.
_MAX_PAYLOAD_SIZE = 50  # The most bytes of opcode and data that firmware 4.19 takes.
_TOUCH_ANGLE = 0.005  # Radians within which the fingers press on what they hold.
_FORCE_READING = 120  # What the force sensors then read. Chosen.
_PROXIMITY_READING = 200  # What the infrared sensors read with an object near. Chosen.
_ALL_STATUSES, _ALL_POSITIONS = 1, 3  # The sub-codes of `N`.
_START_SPLINES = "\xc7"  # The opcode of the command that starts the queued splines.
_WAIT_FOR_MORE_SPLINES = 2  # As the first data byte of that command, this means "not yet".


class KatanaEmulator(Emulator):
    """The arm, as its serial line shows it.

    To inject faults, set `faults`, call `power_cycle`, set an axis `crashed`, or take one out of
    `axes`.

    Attributes:
        profile: The traits of the firmware version that it emulates.
        axes: The motor boards, by motor number.
    """

    def __init__(self, limbs: Sequence[Limb], motors: Mapping[str, Sequence[Motor]]) -> None:
        if len(limbs) != 1:
            raise BadInput("a Katana needs a line of its own")
        self._limb = limb = limbs[0]
        self.profile = profile_of(limb.servos[0].model)
        super().__init__(limbs, motors)
        self._motor_board_version = self.profile.motor_board_version or 1
        self.axes: dict[int, MotorBoard] = {}
        for servo, motor in zip(limb.servos, motors[limb.name], strict=True):
            counts_per_turn = motor_settings(servo).counts_per_turn
            # The elbow's scale depends on the motor boards' firmware. If the profile fixes the
            # version, the scale follows from it. Otherwise the version follows from the scale.
            if servo.id == ELBOW_MOTOR and self.profile.motor_board_version:
                counts_per_turn = ELBOW_COUNTS_PER_TURN[self.profile.motor_board_version]
            elif servo.id == ELBOW_MOTOR and counts_per_turn == ELBOW_COUNTS_PER_TURN[2]:
                self._motor_board_version = 2  # The robot file was written for that firmware.
            scale = servo.direction * counts_per_turn / math.tau
            self.axes[servo.id] = MotorBoard(motor, scale, self.profile)
        self._commands = {command.opcode: command for command in self.profile.commands}
        self._byte_time = BITS_PER_BYTE / limb.bus.baud
        self._input = b""
        # The times (s) at which booting ends, and at which the last reply leaves the wire.
        self._awake_at = self._busy_until = -math.inf
        self._banner_due = False

    @staticmethod
    def motors_for(limb: Limb) -> list[Motor]:
        """Make geared motors between two stops. Their 20 N·m and their 150°/s are chosen."""
        motors = []
        for servo in limb.servos:
            low, high = sorted(angle_of(servo, count) for count in motor_settings(servo).stops)
            motors.append(Motor(20.0, math.radians(150), STIFF_BAND, travel=(low, high)))
        return motors

    def inject(self, fault: str, servo_id: int | None, now: float) -> None:
        """Simulate a power cycle, which is the only device fault that this emulator has."""
        if fault == "power-cycle":
            self.power_cycle(now)
        else:
            super().inject(fault, servo_id, now)

    def power_cycle(self, now: float, seconds: float = 0.0, *, banner: bool = True) -> None:
        """Switch the arm off and on again, which makes it forget its encoder counts.

        Args:
            now: The simulator's time (s).
            seconds: How long it stays off.
            banner: Whether it sends its banner once it has booted, as a real arm does.
        """
        for axis in self.axes.values():
            axis.power_on()
        self._input, self._banner_due = b"", banner
        self._awake_at = now + seconds + _BOOT_SECONDS

    def advance(self, seconds: float) -> None:
        """Let time pass on the motor boards."""
        for axis in self.axes.values():
            axis.advance(seconds)

    def feed(self, data: bytes, now: float) -> list[tuple[float, bytes]]:
        """Take bytes that the host began to send at `now`, and give replies with their times."""
        replies = []
        if self._banner_due:
            self._banner_due = False
            replies.append(self._transmit(self.profile.banner, self._awake_at))
        if now < self._awake_at or self.faults.occurs(self.faults.unheard):
            return replies
        self._input += data
        while (reply := self._next_reply()) is not None:
            if reply and (reply := self.faults.damage(reply)):
                delay = self.faults.reply_delay()
                ready = now + len(data) * self._byte_time + _REPLY_DELAY + delay
                replies.append(self._transmit(reply, ready))
        return replies

    def _transmit(self, reply: bytes, ready: float) -> tuple[float, bytes]:
        """Queue a reply that is ready at the time `ready`. Gives it with its time of arrival."""
        duration = len(reply) * (self._byte_time + self.profile.byte_gap)
        self._busy_until = max(ready, self._busy_until) + duration
        return self._busy_until, reply

    def _next_reply(self) -> bytes | None:
        """Take the next request from the input, and give its reply.

        The result is None until a whole request is in, and empty for one that gets no answer.
        """
        start = self._input.find(katana.START_BYTE)
        buffer = self._input = self._input[start:] if start >= 0 else b""
        # A request is the start byte, the address, the payload's size, the payload, and two bytes
        # of CRC.
        if len(buffer) < 3:
            return None
        if not 1 <= buffer[2] <= _MAX_PAYLOAD_SIZE:
            self._input = buffer[1:]
            return b""
        if len(buffer) < (end := 5 + buffer[2]):
            return None
        self._input, payload = buffer[end:], buffer[3 : end - 2]
        if buffer[1] != katana.ADDRESS:
            return b""
        if with_crc(payload) != buffer[3:end]:
            return katana.ERROR_REPLY
        command = self._commands.get(chr(payload[0]))
        if command is None or command.request_size != len(payload):
            return b""
        data = self._execute(command.opcode, payload[1:])
        tag = bytes([payload[0] + katana.REPLY_TAG_OFFSET])
        return b"" if data is None else with_crc(tag + data)

    def _execute(self, opcode: str, data: bytes) -> bytes | None:
        """Carry out a command. Gives the data of its reply, or None if there is no reply."""
        profile = self.profile
        fixed = {"B": profile.version, "X": profile.table, "Y": profile.banner, "Z": b""}
        match opcode:
            case "B" | "X" | "Y" | "Z":
                return fixed[opcode]
            case "A":
                for axis in self.axes.values():
                    axis.detects_crashes = bool(data[1])
                return b"\x01"
            case _ if opcode == _START_SPLINES:
                if data[0] != _WAIT_FOR_MORE_SPLINES:
                    for axis in self.axes.values():
                        axis.start_splines()
                return b"\x01"
            case "E":
                # The reply is the board's number and its sixteen readings, or zeros for no board.
                return self._read_sensors() if data[0] == katana.SENSOR_BOARD else bytes(17)
            case "N":
                return self._read_all_motors(data[0])
            case "C" | "D" | "G" | "K" | "O" | "S" | "V":
                size = self._commands[opcode].reply_size - 1
                return self._execute_on_motor(opcode, data).ljust(size, b"\0")
        return None  # No source says what the table's other commands do.

    def _execute_on_motor(self, opcode: str, data: bytes) -> bytes:
        """Carry out a command to one motor board.

        The reply begins with the motor's number. It is empty for a motor that is missing, and the
        caller pads it with zeros. Only `D` reports a missing motor, as `MotorStatus.INVALID`.
        """
        number = data[0] & ~katana.SET_ACTUAL if opcode == "C" else data[0]
        if (axis := self.axes.get(number)) is None:
            absent = opcode == "D" and 1 <= number <= katana.MOTORS
            return bytes([number, MotorStatus.INVALID]) if absent else b""
        echo = data[:1]
        match opcode:
            case "C":
                execute = axis.command if number == data[0] else axis.set_actual
                execute(*struct.unpack(">Bh", data[1:]))
                return echo + bytes([axis.status])
            case "D":
                return echo + axis.state()
            case "G":
                axis.splines.append(SplineSegment.unpack(data[1:]))
            case "K":
                axis.gains = self._clamped_pwm(data[1:3]) + data[3:]
            case "O":
                # `up` and `down` are the speed limits in the positive and the negative direction.
                axis.acceleration, up, down, axis.current = struct.unpack(">B3xHHxB", data[1:])
                axis.speeds = up, down
            case "S":
                self._set_parameter(axis, data[1], data[2:])
                return data
            case "V":
                return data + self._query_motor(axis, data[1])
        return echo

    def _set_parameter(self, axis: MotorBoard, code: int, values: bytes) -> None:
        """Carry out `S`. `MotorBoard.gains` gives the layout of the bytes that it changes."""
        gains = bytearray(axis.gains)
        match code:
            case MotorParameter.GAINS:  # These are the speed, position and integral gains.
                gains[2:5] = values
            case MotorParameter.PWM_LIMITS:
                gains[0:2] = self._clamped_pwm(values[:2])
            case MotorParameter.SPEED_LIMITS:
                axis.speeds = values[0], values[1]
            case MotorParameter.ACCELERATION:
                axis.acceleration = values[0]
            case MotorParameter.CRASH_LIMIT:
                gains[5:7] = values[:2]
            case MotorParameter.SPLINE_CRASH_LIMIT:
                gains[7:9] = values[:2]
        axis.gains = bytes(gains)

    def _clamped_pwm(self, limits: bytes) -> bytes:
        return bytes(min(limit, self.profile.max_pwm) for limit in limits)

    def _query_motor(self, axis: MotorBoard, code: int) -> bytes:
        """Give the data with which `V` answers the `MotorQuery` with this code."""
        if code == MotorQuery.GAINS:
            return axis.gains
        if code == MotorQuery.LIMITS:
            # Newer firmware, which is that with the command `S`, has the speeds two bytes earlier.
            layout = ">BxHHB" if "S" in self._commands else ">B3xHHB"
            return struct.pack(layout, axis.acceleration, *axis.speeds, axis.current)
        # The version, the subversion, the revision and the type.
        return bytes([self._motor_board_version, 0, 0, self.profile.motor_board_type])

    def _read_all_motors(self, code: int) -> bytes:
        """Give the twelve bytes with which `N` answers. An unknown sub-code gives zeros."""
        axes = [self.axes.get(number) for number in range(1, katana.MOTORS + 1)]
        if code == _ALL_POSITIONS:
            return struct.pack(">6h", *(axis.count if axis else 0 for axis in axes))
        statuses = [axis.status if axis else MotorStatus.INVALID for axis in axes]
        return bytes(statuses if code == _ALL_STATUSES else []).ljust(12, b"\0")

    def _read_sensors(self) -> bytes:
        """Give the sensor board's number and its sixteen readings, or zeros if there is no tool."""
        if (tool := self._limb.tool) is None:
            return bytes(17)
        motor = self.axes[tool.servo.id].motor
        pressing = (
            motor.obstacle is not None and abs(motor.position - motor.obstacle) < _TOUCH_ANGLE
        )
        readings = [0 if motor.obstacle is None else _PROXIMITY_READING] * 16
        for index in katana.FORCE_SENSORS:
            readings[index] = _FORCE_READING if pressing and motor.strength > 0 else 0
        return bytes([katana.SENSOR_BOARD, *readings])
