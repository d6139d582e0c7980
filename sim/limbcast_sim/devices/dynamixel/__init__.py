"""A line of Dynamixel servos, emulated byte for byte."""

from limbcast_sim.devices.dynamixel.bus import DynamixelBus, motors_for
from limbcast_sim.devices.dynamixel.faults import LineFaults
from limbcast_sim.devices.dynamixel.servo import EmulatedServo

__all__ = ["DynamixelBus", "EmulatedServo", "LineFaults", "motors_for"]
