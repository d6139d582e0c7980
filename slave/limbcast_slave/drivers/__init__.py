"""Actuator drivers, chosen by the `driver` key of the robot file."""

from collections.abc import Callable, Sequence

from limbcast_shared.errors import BadInput, pick_name
from limbcast_shared.model.robot import Limb
from limbcast_slave.drivers.dynamixel import DynamixelDriver
from limbcast_slave.drivers.interface import Driver, Line
from limbcast_slave.drivers.katana import KatanaDriver
from limbcast_slave.drivers.serial_line import open_line
from limbcast_slave.drivers.virtual.driver import VirtualDriver

_DRIVERS: dict[str, Callable[[Sequence[Limb], Line], Driver]] = {
    "dynamixel": DynamixelDriver,
    "katana": KatanaDriver,
}


def open_driver(
    limbs: Sequence[Limb], port: str | None, connect: Callable[[str, int], Line] = open_line
) -> Driver:
    """The driver for limbs that share `port`. `connect` opens the port at a baud rate."""
    first, limbs = limbs[0], [limb.with_tool_as_joint() for limb in limbs]
    if all(limb.bus.virtual for limb in limbs):
        return VirtualDriver(limbs)
    if port is None:
        raise BadInput(f"{first.name} has no port: pass --port, or set `port` in the robot file")
    if any(
        (limb.bus.driver, limb.bus.baud) != (first.bus.driver, first.bus.baud) for limb in limbs
    ):
        raise BadInput(f"the limbs on {port} differ in driver or baud rate: give each its own port")
    build = _DRIVERS[pick_name("driver", first.bus.driver, _DRIVERS)]
    line = connect(port, first.bus.baud)
    try:
        return build(limbs, line)
    except BaseException:
        line.close()
        raise
