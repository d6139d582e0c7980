"""Arms with no hardware behind them: each joint is wherever its last goal was."""

from collections.abc import Mapping, Sequence

from limbcast_shared.robot import Limb
from limbcast_slave.drivers.interface import Reading


class VirtualDriver:
    def __init__(self, limbs: Sequence[Limb]) -> None:
        self._joints = {limb.name: limb.rest for limb in limbs}

    def read(self, budget: float) -> Mapping[str, Reading]:
        return {name: Reading(joints) for name, joints in self._joints.items()}

    def stiffen(self, limb: str, joints: Sequence[float]) -> None:
        self._joints[limb] = tuple(joints)

    def write(self, goals: Mapping[str, Sequence[float]]) -> None:
        self._joints |= {name: tuple(joints) for name, joints in goals.items()}

    def relax(self, limb: str) -> None:
        """Nothing has weight here, so the arm stays."""

    def close(self) -> None:
        """There is no line."""
