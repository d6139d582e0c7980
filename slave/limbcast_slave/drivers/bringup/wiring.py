"""Works out which limbs are on which port, from the robot file and the `--port` options."""

from collections.abc import Sequence

from limbcast_shared.errors import BadInput
from limbcast_shared.model.robot import Limb
from limbcast_slave.drivers.factory import check_shared_port, missing_port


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
            raise missing_port(limb)
        by_port.setdefault(port, []).append(limb)
    for port, sharing in by_port.items():
        check_shared_port([limb.with_tool_as_joint() for limb in sharing], port)
    return by_port
