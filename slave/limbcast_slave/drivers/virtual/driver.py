"""Arms with no hardware behind them: each joint is wherever its last goal was."""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import cast

from limbcast_shared.model.robot import Limb
from limbcast_slave.drivers.interface import Reading


class VirtualDriver:
    def __init__(self, limbs: Sequence[Limb], sag: float = 0.0) -> None:
        """Every turning joint ends up `sag` radians past its goal, to try out feedback."""
        self._sags = {}
        for limb in limbs:
            own = cast(float, limb.bus.settings.get("sag", sag))
            self._sags[limb.name] = [0.0 if joint.prismatic else own for joint in limb.joints]
        self._joints = {limb.name: limb.rest_joints for limb in limbs}

    def read(self, budget: float) -> Mapping[str, Reading]:
        return {name: Reading(joints) for name, joints in self._joints.items()}

    def enable_torque(self, limb: str, joints: Sequence[float]) -> None:
        self._take({limb: joints})

    def prepare(self, goals: Mapping[str, Sequence[float]]) -> Callable[[], None]:
        return partial(self._take, goals)

    def _take(self, goals: Mapping[str, Sequence[float]]) -> None:
        for name, joints in goals.items():
            self._joints[name] = tuple(map(operator.add, joints, self._sags[name]))

    def disable_torque(self, limb: str) -> None:
        """Nothing has weight here, so the arm stays."""

    def close(self) -> None:
        """There is no line."""
