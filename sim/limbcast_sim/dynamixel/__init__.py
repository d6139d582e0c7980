"""A line of Dynamixel servos, emulated byte for byte."""

from limbcast_sim.dynamixel.bus import DynamixelBus, motors_for
from limbcast_sim.dynamixel.faults import LineFaults
from limbcast_sim.dynamixel.servo import EmulatedServo

__all__ = ["DynamixelBus", "EmulatedServo", "LineFaults", "motors_for"]
