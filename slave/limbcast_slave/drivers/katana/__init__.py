"""The Neuronics Katana, over its own serial protocol."""

from limbcast_slave.drivers.katana.driver import KatanaDriver

__all__ = ["KatanaDriver"]
