"""Works out what an emulated Dynamixel's registers make its motor do, in each operating mode.

The two generations of servos are told apart by their registers. The older one (AX, MX with Protocol
1.0, XL-320) has `torque_limit`, and keeps a direction in the bit `CLOCKWISE`. The newer one (the
X series, MX with Protocol 2.0) has `goal_pwm` and `goal_velocity`, and uses signed numbers.
"""

import math

from limbcast_shared.devices.dynamixel import CLOCKWISE, DriveMode, OperatingMode, ServoModel
from limbcast_sim.devices.dynamixel.control_table import ControlTable
from limbcast_sim.devices.dynamixel.encoder import Encoder
from limbcast_sim.devices.motor import Motor

_ENDLESS = 1e6
"""Radians. A motor knows only position goals, so one that is to spin gets a goal this far away."""
_PROFILE_TIME_UNIT = 0.001
"""Seconds per unit of Profile Velocity, where the profile is time-based."""


def command_motor(model: ServoModel, table: ControlTable, encoder: Encoder, motor: Motor) -> None:
    """Set the motor's goal, speed limit, stiffness and strength from the control table."""
    mode = table.operating_mode()
    motor.band = model.proportional_band(lambda name: table[name])
    motor.strength = _strength(model, table, mode) if table["torque_enable"] else 0.0
    if mode in (OperatingMode.VELOCITY, OperatingMode.CURRENT, OperatingMode.PWM):
        velocity = encoder.direction * _shaft_velocity(model, table, mode)
        motor.goal = math.copysign(_ENDLESS, velocity) if velocity else motor.position
        motor.speed_limit = abs(velocity)
        return
    motor.goal = encoder.joint_angle(table["goal_position"])
    speed = table["moving_speed"]
    if "torque_limit" in model.registers:
        speed %= CLOCKWISE  # Drop the direction bit, which has no meaning in position mode.
    if speed == 0:  # To a Dynamixel in position mode, zero means "as fast as possible".
        motor.speed_limit = math.inf
    elif DriveMode.TIME_BASED_PROFILE in table.drive_mode():
        motor.speed_limit = abs(motor.goal - motor.position) / (speed * _PROFILE_TIME_UNIT)
    else:
        motor.speed_limit = speed * model.speed_unit


def _strength(model: ServoModel, table: ControlTable, mode: OperatingMode) -> float:
    """Give the fraction of the stall torque that the servo's limits allow."""
    full_drive = model.registers["max_torque"].default
    if "torque_limit" in model.registers:
        return min(table["torque_limit"] / full_drive, 1.0)
    strength = min(table["max_torque"], abs(table["goal_pwm"])) / full_drive
    if mode in (OperatingMode.CURRENT, OperatingMode.CURRENT_BASED_POSITION):
        return min(strength, abs(table.get("goal_current") or 0) / model.full_load)
    return strength


def _shaft_velocity(model: ServoModel, table: ControlTable, mode: OperatingMode) -> float:
    """Give how fast a servo without a position goal spins, in rad/s toward rising counts."""
    if "goal_velocity" not in model.registers:
        value = table["goal_current" if mode is OperatingMode.CURRENT else "moving_speed"]
        sign = -1 if value & CLOCKWISE else 1
        return sign * (value % CLOCKWISE) * model.speed_unit
    if mode is OperatingMode.VELOCITY:
        return table["goal_velocity"] * model.speed_unit
    # Current and PWM control are not modelled. Any drive spins the motor at its free speed.
    drive = table.get("goal_current" if mode is OperatingMode.CURRENT else "goal_pwm")
    return math.copysign(model.free_speed, drive) if drive else 0.0
