"""Sets the gains and limits of a Katana's motor boards, which forget them at every power-off.

A Katana 300 takes them by the `S` command, and gets the values of the maker's library (KNI 4.3,
model 5M180). A K200 has only `K` and `O`, whose layouts and units are not known for sure, so it
gets just the limits that the robot file asks for, and each write is read back.

The letters are opcodes of the arm's serial protocol. `K` writes a motor's gains, `O` its limits,
and `V` reads either back. A tick here is the motor boards' period of 10 ms, not the slave's. PWM is
a motor's drive. The functions are generators, which pause between the slave's ticks (see
`link.py`).
"""

import math
import struct

from limbcast_shared.devices.katana.protocol import (
    FULL_PWM,
    TICK_SECONDS,
    MotorParameter,
    MotorQuery,
)
from limbcast_shared.devices.katana.settings import MAX_SPEED, counts_per_radian, motor_settings
from limbcast_shared.model.robot import Joint, Limb, Servo
from limbcast_slave.drivers.katana.firmware import (
    MotorFirmware,
    read_firmware,
    with_firmware_scales,
)
from limbcast_slave.drivers.katana.link import CountsLost, Resumable
from limbcast_slave.drivers.katana.master_board import MasterBoard, unpack

HOMING_SPEED = 25
"""The speed of a motor during homing, in encoder counts per tick."""
CRASH_LIMIT_COUNTS = 800
"""A motor that is further than this from its setpoint reports a crash."""

_HOMING_ACCELERATION = 1  # Counts per tick².
_MAX_ACCELERATION = 2  # The most that a Katana 300 takes.
# A motor's speed limit is this many times its joint's, so that it can catch up. Our own choice.
_SPEED_HEADROOM = 1.25
_POSITION_GAIN, _INTEGRAL_GAIN = 2, 100
_SPEED_GAINS = {1: 15, 2: 7, 3: 15}  # By motor number: tower (base), shoulder and elbow.
_WRIST_SPEED_GAIN, _GRIPPER_SPEED_GAIN = 2, 7
_CRASH_DETECTION_ON = b"A\x00\x01"


def configure(board: MasterBoard, limb: Limb) -> Resumable[Limb]:
    """Find the motors and write their parameters. Nothing moves, and no torque changes.

    Returns:
        The limb with the encoder scales of the firmware that was found.
    """
    firmware = {}
    for servo in limb.servos:
        firmware[servo.id] = yield from read_firmware(board, servo)
        yield from board.state(servo.id)  # This fails if the motor is missing.
    limb = with_firmware_scales(limb, firmware)
    for joint, servo in zip(limb.joints, limb.servos, strict=True):
        if board.link.has_command(b"S"):
            is_gripper = limb.tool is not None and servo.id == limb.tool.servo.id
            yield from _set_gains(board, servo, firmware[servo.id], is_gripper=is_gripper)
            yield from set_working_speed(board, joint, servo)
        else:
            yield from _set_k200_limits(board, servo)
    if board.link.has_command(b"A"):
        yield from board.link.ask(_CRASH_DETECTION_ON)
    return limb


def set_homing_speed(board: MasterBoard, servo: Servo) -> Resumable[None]:
    """Limit a motor to the maker's speed and acceleration for homing, if the arm can do so."""
    speed = min(HOMING_SPEED, motor_settings(servo).max_speed or HOMING_SPEED)
    yield from _set_motion_limits(board, servo, speed, _HOMING_ACCELERATION)


def set_working_speed(board: MasterBoard, joint: Joint, servo: Servo) -> Resumable[None]:
    """Give a motor the speed and acceleration that its joint needs, if the arm can do so."""
    scale = counts_per_radian(servo)
    needed_speed = math.ceil(_SPEED_HEADROOM * joint.speed * scale * TICK_SECONDS)
    speed = motor_settings(servo).max_speed or min(needed_speed, MAX_SPEED)
    acceleration = min(math.ceil(joint.acceleration * scale * TICK_SECONDS**2), _MAX_ACCELERATION)
    yield from _set_motion_limits(board, servo, speed, acceleration)


def _set(
    board: MasterBoard, servo: Servo, parameter: MotorParameter, *values: int
) -> Resumable[None]:
    """Write one parameter of a Katana 300's motor, from up to three bytes."""
    payload = bytes([*b"S", servo.id, parameter]) + bytes(values).ljust(3, b"\0")
    yield from board.link.ask(payload)  # The maker does not say what its reply holds.


def _set_motion_limits(
    board: MasterBoard, servo: Servo, speed: int, acceleration: int
) -> Resumable[None]:
    if board.link.has_command(b"S"):
        yield from _set(board, servo, MotorParameter.ACCELERATION, acceleration)
        yield from _set(board, servo, MotorParameter.SPEED_LIMITS, speed, speed)


def _set_gains(
    board: MasterBoard, servo: Servo, firmware: MotorFirmware, *, is_gripper: bool
) -> Resumable[None]:
    """Write a Katana 300's PWM limits, gains and crash limits."""
    max_pwm = motor_settings(servo).max_pwm
    if max_pwm is not None and not firmware.controls_current:
        yield from _set(board, servo, MotorParameter.PWM_LIMITS, max_pwm, max_pwm)
    speed_gain = _SPEED_GAINS.get(servo.id, _WRIST_SPEED_GAIN)
    if is_gripper:
        speed_gain = _GRIPPER_SPEED_GAIN
    yield from _set(board, servo, MotorParameter.GAINS, speed_gain, _POSITION_GAIN, _INTEGRAL_GAIN)
    for parameter in (MotorParameter.CRASH_LIMIT, MotorParameter.SPLINE_CRASH_LIMIT):
        yield from _set(board, servo, parameter, *CRASH_LIMIT_COUNTS.to_bytes(2))


def _set_k200_limits(board: MasterBoard, servo: Servo) -> Resumable[None]:
    """Write the robot file's `max_pwm` and `max_speed`, and keep the other parameters."""
    motor, pwm, speed = servo.id, motor_settings(servo).max_pwm, motor_settings(servo).max_speed
    if pwm is not None:
        pwm = min(pwm, FULL_PWM)  # These boards clamp anything higher.
        # The block has nine bytes: the PWM limit for each direction, and then the gains.
        gains = bytes([pwm, pwm]) + (yield from _read(board, motor, MotorQuery.GAINS))[2:9]
        yield from board.ask_motor(motor, bytes([*b"K", motor]) + gains)
        if (yield from _read(board, motor, MotorQuery.GAINS))[:9] != gains:
            raise CountsLost(f"did not take max_pwm = {pwm} for motor {motor}: remove or lower it")
    if speed is not None:
        old = yield from _read(board, motor, MotorQuery.LIMITS)
        acceleration, max_current = old[0], old[8]
        speeds = struct.pack(">HH", speed, speed)
        # Acceleration, deceleration, two unused bytes, a speed for each direction, 0, current.
        limits = bytes([acceleration, acceleration, 0, 0, *speeds, 0, max_current])
        yield from board.ask_motor(motor, bytes([*b"O", motor]) + limits)
        if (yield from _read(board, motor, MotorQuery.LIMITS))[4:8] != speeds:
            raise CountsLost(f"did not take max_speed = {speed} for motor {motor}: remove it")


def _read(board: MasterBoard, motor: int, block: MotorQuery) -> Resumable[bytes]:
    """Read the ten bytes of a block of parameters."""
    data = yield from board.ask_motor(motor, bytes([*b"V", motor, block]))
    return bytes(unpack("11B", data))[1:]
