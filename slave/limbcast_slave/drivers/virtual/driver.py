"""The driver for limbs with no hardware behind them."""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import cast

from limbcast_shared.model.robot import Limb
from limbcast_slave.drivers.interface import Line, Reading
from limbcast_slave.drivers.virtual.physics_link import PhysicsLink


class VirtualDriver:
    """A `Driver` whose joints are wherever their last goal was.

    Given a line to the simulator, its one arm is in physics too. It then feels what its tool holds,
    and a joint that is blocked there stays short of its goal.

    For trying out feedback, a limb's bus may have the setting `sag`. Every turning joint then ends
    up that many radians past its goal.
    """

    def __init__(self, limbs: Sequence[Limb], line: Line | None = None) -> None:
        self._physics = None if line is None else PhysicsLink(line)
        self._joints = {limb.name: limb.rest_joints for limb in limbs}
        self._sags = {}
        for limb in limbs:
            sag = cast(float, limb.bus.settings.get("sag", 0.0))
            self._sags[limb.name] = [0.0 if joint.prismatic else sag for joint in limb.joints]

    def read(self, budget: float) -> Mapping[str, Reading]:
        """Report where every limb is."""
        reading_at = self._physics.exchange if self._physics else Reading
        return {name: reading_at(joints) for name, joints in self._joints.items()}

    def enable_torque(self, limb: str, joints: Sequence[float]) -> None:
        """Take `joints` as a goal like any other."""
        self._move_to({limb: joints})

    def prepare(self, goals: Mapping[str, Sequence[float]]) -> Callable[[], None]:
        """Give the function that puts the joints at these goals."""
        return partial(self._move_to, goals)

    def disable_torque(self, limb: str) -> None:
        """Do nothing. Nothing has weight here, so the limb stays where it is."""

    def close(self) -> None:
        """Release the line to the simulator, if there is one."""
        if self._physics:
            self._physics.close()

    def _move_to(self, goals: Mapping[str, Sequence[float]]) -> None:
        for name, joints in goals.items():
            self._joints[name] = tuple(map(operator.add, joints, self._sags[name]))
