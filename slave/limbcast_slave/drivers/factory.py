"""Works out which limbs share a port, and builds the driver that the robot file names for them."""

from collections.abc import Callable, Sequence

from limbcast_shared.devices.family import load_reference
from limbcast_shared.devices.registry import family_of
from limbcast_shared.devices.simulated_port import SIMULATED_PORT_BAUD, SIMULATED_PORT_PREFIX
from limbcast_shared.errors import BadInput
from limbcast_shared.model.robot import Limb
from limbcast_slave.drivers.interface import Driver, Line
from limbcast_slave.drivers.joint_servo import joint_servos
from limbcast_slave.drivers.serial_line import open_line


def open_driver(
    limbs: Sequence[Limb], port: str | None, connect: Callable[[str, int], Line] = open_line
) -> Driver:
    """Open a port, and build the driver for the limbs on it. Nothing moves.

    Args:
        limbs: The limbs, as the robot file describes them.
        port: Their port. A family without hardware needs none, and opens only the simulator's.
        connect: Opens a port at a baud rate.

    Raises:
        BadInput: The limbs have no port, cannot share it, or do not suit their devices.
        Fault: The port cannot be opened, or the family's driver cannot be imported.
    """
    limbs = [limb.with_tool_as_joint() for limb in limbs]
    family = family_of(limbs[0])
    driver_class: Callable[..., Driver] = load_reference(family.driver)
    if not family.has_port and all(family_of(limb) is family for limb in limbs):
        if port is None or not port.startswith(SIMULATED_PORT_PREFIX):
            return driver_class(limbs)
        if len(limbs) > 1:
            raise BadInput(
                f"{port} is for one limb: give each the --port that the simulator prints"
            )
        simulated_port = port.removeprefix(SIMULATED_PORT_PREFIX)
        return driver_class(limbs, connect(simulated_port, SIMULATED_PORT_BAUD))
    if port is None:
        raise _missing_port(limbs[0])
    _check_shared_port(limbs, port)
    line = connect(port, limbs[0].bus.baud)
    try:
        return driver_class(limbs, line)
    except BaseException:
        line.close()
        raise


def assign_ports(limbs: Sequence[Limb], ports: Sequence[str]) -> dict[str, list[Limb]]:
    """Group limbs by their port.

    Args:
        limbs: The limbs.
        ports: One port for all limbs, or one for each. If there is none, the file's are used.

    Raises:
        BadInput: A limb has no port, or some limbs cannot share theirs.
    """
    if len(ports) not in (0, 1, len(limbs)):
        raise BadInput(f"give one --port for all {len(limbs)} limbs, or one for each")
    by_port: dict[str, list[Limb]] = {}
    for index, limb in enumerate(limbs):
        port = ports[index % len(ports)] if ports else limb.bus.port
        if port is None:
            raise _missing_port(limb)
        by_port.setdefault(port, []).append(limb)
    for port, sharing in by_port.items():
        _check_shared_port([limb.with_tool_as_joint() for limb in sharing], port)
    return by_port


def _missing_port(limb: Limb) -> BadInput:
    """Make the error for a limb that needs a port and has none."""
    cause = f"{limb.name} has no port: pass --port, or set `port` in the robot file"
    return BadInput(cause, limb=limb.name)


def _check_shared_port(limbs: Sequence[Limb], port: str) -> None:
    """Raise `BadInput` unless these limbs, with their tools as joints, can share one port."""
    if len({(limb.bus.driver, limb.bus.baud) for limb in limbs}) > 1:
        raise BadInput(f"the limbs on {port} differ in driver or baud rate: give each its own port")
    if limbs[0].bus.baud <= 0 or any(len(limb.servos) != len(limb.joints) for limb in limbs):
        raise BadInput(f"the limbs on {port} need a positive baud rate, and a servo for each joint")
    owners: dict[int, str] = {}  # By servo id: the label of the joint that uses it.
    for each in joint_servos(*limbs):
        if each.servo.id in owners:
            raise BadInput(
                f"{each.label} and {owners[each.servo.id]} share {port}: "
                "give each its own id, or each limb its own --port",
                limb=each.limb.name,
                joint=each.joint.name,
            )
        owners[each.servo.id] = each.label
