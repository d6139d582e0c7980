"""Which legs walk, and what becomes of those that are left out."""

import numpy as np

from limbcast_gaits import missing_legs
from limbcast_gaits.cycle import STEP
from limbcast_gaits.walker import Walker, joints_of, legs_of
from limbcast_master.estimation.limb_registry import TORQUE_TIMEOUT, LimbRegistry
from limbcast_master.locomotion import moves
from limbcast_master.locomotion.arrival_check import legs_have_arrived
from limbcast_master.locomotion.footwork import sitting
from limbcast_master.locomotion.joint_approach import Approach, slow_move
from limbcast_master.locomotion.plan import Plan
from limbcast_master.planning.trajectory import Trajectory
from limbcast_shared.errors import Fault
from limbcast_shared.model.robot import RobotModel

_RISE_PER_HEIGHT = 0.14  # A leg that cannot be tucked is carried clear of the floor instead.


class Legs:
    def __init__(self, robot: RobotModel, registry: LimbRegistry) -> None:
        self._robot, self._registry = robot, registry
        self._whole = self.walker = Walker(robot)
        self.without: list[str] = []
        self.tucks: dict[str, Trajectory] = {}
        """In joint space, for each leg that is left out but still answers."""

    def require(self, names: list[str], now: float) -> None:
        if trouble := self._registry.troubles(names, now):
            raise Fault(trouble)

    def arranged(self, without: list[str], now: float) -> Walker:
        """The walker without these legs. Raises unless all its own are well."""
        self.require([name for name in self._whole.names if name not in without], now)
        if not without:
            return self._whole
        stuck = self._registry.troubles(without, now) is not None
        rise = -_RISE_PER_HEIGHT * float(self._whole.stance[0, 2]) if stuck else 0.0
        return missing_legs.without(self._whole, without, rise)

    def names(self, given: list[str]) -> list[str]:
        chosen = {self._robot.limb(name).name for name in given}
        return [name for name in self._whole.names if name in chosen]

    def get_up(self, now: float, step: int, *, stay_down: bool) -> tuple[Approach, Plan]:
        self.require(self.walker.names, now)
        measured = np.array([self._registry.joints(name) for name in self.walker.names])
        folded = joints_of(self._whole, sitting(self._whole))
        self.tucks = {
            leg.name: slow_move([leg], np.array([self._registry.joints(leg.name)]), goal, step)
            for leg, goal in zip(legs_of(self._whole), folded, strict=True)
            if leg.name in self.without and self._registry.trouble(leg.name, now) is None
        }
        earliest = max((tuck.end for tuck in self.tucks.values()), default=step)
        joints, plan = moves.get_up(self.walker, measured, step, earliest, stay_down=stay_down)
        return Approach(joints, waiting_since=now), plan

    def all_follow(self, since: float, now: float) -> bool:
        """Tell whether every leg that walks has confirmed its torque after the time `since` (s).

        Raises:
            Fault: Some leg has taken too long.
        """
        late = [name for name in self.walker.names if not self._registry.is_following(name, since)]
        if late and now - since > TORQUE_TIMEOUT:
            raise Fault(
                f"{', '.join(late)} did not take up the frames: "
                "check that the master's second port is reached, and read the slave's log"
            )
        return not late

    def have_arrived(self, plan: Plan, now: float) -> bool:
        """Tell whether the legs are measured where the plan has ended, or raise `Fault`."""
        [joints] = joints_of(self.walker, *plan.window(plan.end, 1))
        goals = dict(zip(self.walker.names, joints, strict=True))
        return legs_have_arrived(self._robot, self._registry, goals, now - plan.end * STEP)
