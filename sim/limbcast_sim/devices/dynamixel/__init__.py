"""A line of Dynamixel servos, emulated byte for byte."""
