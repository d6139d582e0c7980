"""Dynamixel servos, driven through ROBOTIS's dynamixel-sdk."""

from limbcast_slave.drivers.dynamixel.bus import Answer, ServoBus
from limbcast_slave.drivers.dynamixel.driver import DynamixelDriver

__all__ = ["Answer", "DynamixelDriver", "ServoBus"]
