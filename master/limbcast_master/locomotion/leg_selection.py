"""Which of a robot's legs walk, and what becomes of those that are left out.

The command `resume --without LEG` leaves a leg out, and the others take a new stance. A leg that is
left out but still works is *tucked*: folded up as for sitting, clear of the floor. A leg is
*lifted* if `lift_leg` has lent it to the arms' planner. The other feet then stay where they are.
"""

from collections.abc import Collection

import numpy as np

from limbcast_gaits import missing_legs
from limbcast_gaits.walker import (
    MassCentre,
    Walker,
    joints_of,
    legs_of,
    with_legs,
    with_mass_centre,
)
from limbcast_master.locomotion.footwork import sitting_feet
from limbcast_master.locomotion.moves import joint_space_move
from limbcast_master.planning.interface import PlanningContext
from limbcast_master.planning.trajectory import Trajectory
from limbcast_shared.errors import BadInput

# If a leg cannot be tucked away, the body is raised by this share of its height to clear the foot.
_RISE_PER_HEIGHT = 0.14


class LegSelection:
    """The legs that walk, and the ones that are left out or lifted.

    Attributes:
        walker: The legs that carry the robot, in the stance that suits them. It is replaced by
            another whenever they change, or the centre of mass does.
        left_out: The names of the legs that the robot walks without.
        lifted: The names of the legs that are lent to the arms' planner.
    """

    def __init__(self, context: PlanningContext) -> None:
        self._context = context
        self._all_legs = self._walking_legs = self.walker = Walker(context.robot)
        self.left_out: list[str] = []
        self.lifted: list[str] = []
        self._mass_centre = MassCentre()

    def leave_out(self, left_out: list[str], walker: Walker) -> None:
        """Go on without these legs, on the walker that `walker_without` has given for them."""
        self.left_out, self._walking_legs = left_out, walker
        self.walker = self.walker_with_lifted(self.lifted)

    def set_lifted(self, lifted: list[str]) -> None:
        """Note which legs are lent to the arms' planner."""
        self.lifted, self.walker = lifted, self.walker_with_lifted(lifted)

    def set_mass_centre(self, mass_centre: MassCentre) -> None:
        """Have all later plans keep this centre of mass over the feet."""
        self._mass_centre, self.walker = mass_centre, with_mass_centre(self.walker, mass_centre)

    def walker_with_lifted(self, lifted: Collection[str]) -> Walker:
        """Give the legs that carry the robot if these are lifted, each with its foot as it is."""
        walker = with_mass_centre(self._walking_legs, self._mass_centre)
        if not lifted:
            return walker
        kept = [index for index, name in enumerate(walker.names) if name not in lifted]
        return with_legs(walker, [legs_of(walker)[index] for index in kept], walker.stance[kept])

    def legs_to_leave_out(self, wanted: list[str]) -> list[str]:
        """Give the legs that a user has named, in the robot's order.

        Raises:
            BadInput: One of the names is no leg's.
        """
        names = {self._context.robot.limb(name).name for name in wanted}
        for name in names.difference(self._all_legs.names):
            raise BadInput(f"{name} is no leg, and only legs can be left out", limb=name)
        return [name for name in self._all_legs.names if name in names]

    def walker_without(self, left_out: list[str]) -> Walker:
        """Arrange the other legs so that they can walk alone.

        Raises:
            Fault: One of them has a fault, or no live slave.
            Refused: Too few are left.
        """
        registry, now = self._context.registry, self._context.now
        registry.require_well([name for name in self._all_legs.names if name not in left_out], now)
        if not left_out:
            return self._all_legs
        cannot_tuck = registry.combined_fault(left_out, now) is not None
        rise = -_RISE_PER_HEIGHT * float(self._all_legs.stance[0, 2]) if cannot_tuck else 0.0
        return missing_legs.without_legs(
            with_mass_centre(self._all_legs, self._mass_centre), left_out, rise
        )

    def tuck_spare_legs(self, step: int) -> dict[str, Trajectory]:
        """Plan to fold away each spare leg that has no fault, from the master's step `step` on.

        Returns:
            Each such leg's joint positions (rad) over time, by its name.
        """
        registry = self._context.registry
        folded = joints_of(self._all_legs, sitting_feet(self._all_legs))
        tucks: dict[str, Trajectory] = {}
        for leg, goal in zip(legs_of(self._all_legs), folded, strict=True):
            if leg.name in self.left_out and not registry.fault(leg.name, self._context.now):
                tucks |= joint_space_move([leg], np.array([registry.joints(leg.name)]), goal, step)
        return tucks
