"""An emulated Katana controller."""

from limbcast_sim.devices.katana.controller import KatanaController, motors_for

__all__ = ["KatanaController", "motors_for"]
