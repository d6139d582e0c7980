"""Keeps the legs' planner and the arms' planner of a walker in agreement.

At each step, the legs' planner is told where the centre of mass is, so every new walk or posture
allows for the arms and their loads. Before either planner starts a motion, that motion is checked
against what the other one is doing.
"""

import math
from collections.abc import Mapping

import numpy as np

from limbcast_gaits.walker import MassCentre, Walker, mass_centre_of
from limbcast_master.locomotion.plan import WalkPlan
from limbcast_master.locomotion.planner import WalkingPlanner
from limbcast_master.manipulation.arm import Arm
from limbcast_master.manipulation.arm_coordinator import ArmCoordinator
from limbcast_master.planning.interface import PlanningContext
from limbcast_master.planning.trajectory import step_at
from limbcast_master.supervisor.whole_body.interference import (
    LegPoses,
    check_balance,
    check_clearance,
)
from limbcast_master.supervisor.whole_body.mass_distribution import (
    ArmPoses,
    centres_of_mass,
    evenly_spaced,
    stretched_out,
)
from limbcast_shared.errors import Refused
from limbcast_shared.model.robot import Role
from limbcast_shared.transforms import Array

_LOOKAHEAD_STEPS = 500  # Ten seconds of the legs' plan are checked. Only a replay is longer.
# Metres. A smaller change of the centre of mass is not passed on, since each change makes the legs'
# planner start again on a walk that it is planning.
_SAME_CENTRE = 0.001


class WholeBodyCoordinator:
    """Joins the two planners of a walker that has an arm, or that has lifted a leg."""

    def __init__(
        self, context: PlanningContext, legs: WalkingPlanner, arms: ArmCoordinator
    ) -> None:
        self._context, self._legs, self._arms = context, legs, arms
        self._last_arm_states: list[object] = []
        legs.check_plan = self._check_leg_plan
        arms.check_motions = self._check_arm_motions

    def update_mass_centre(self) -> None:
        """Tell the legs' planner where the centre of mass may be until the arms rest."""
        arm_states = [self._state_of(arm) for arm in self._arms.arms.values()]
        if arm_states == self._last_arm_states:
            return
        self._last_arm_states = arm_states
        centres = self._centres_of_mass({})
        middle = (centres.min(axis=0) + centres.max(axis=0)) / 2
        # Only the spread that is seen from above matters for the balance.
        radius = float(np.linalg.norm((centres - middle)[:, :2], axis=1).max())
        known = mass_centre_of(self._legs.selection.walker)
        if max(math.dist(middle, known.point), abs(radius - known.radius)) > _SAME_CENTRE:
            self._legs.selection.set_mass_centre(MassCentre(tuple(middle.tolist()), radius))

    def _state_of(self, arm: Arm) -> object:
        """Give something that changes whenever the arm's part in the centre of mass may change."""
        measured = None if arm.trajectory else self._context.registry.joints(arm.name)
        return arm.trajectory, arm.feed, arm.held, arm.is_at_rest(self._context.now), measured

    # Checks

    def _check_leg_plan(self, walker: Walker, plan: WalkPlan) -> None:
        """Refuse a new plan of the legs if an arm is in its way. Its balance is checked already."""
        try:
            check_clearance(self._context.robot, self._leg_poses(walker, plan), self._arm_poses({}))
        except Refused as error:
            raise Refused(f"{error}: `move` it away first", **error.details) from None

    def _check_arm_motions(self, motions: Mapping[str, Array | None]) -> None:
        """Refuse new motions of the arms, as `ArmCoordinator.check_motions` describes."""
        for name, joints in motions.items():
            if joints is None and self._context.robot.limb(name).role is Role.LEG:
                raise Refused(f"{name} is a leg, which can `move` but cannot track", limb=name)
        if (plan := self._legs.plan) is None:
            return  # The robot has not got up, so nothing is known of the floor or the support.
        legs = self._leg_poses(self._legs.selection.walker, plan)
        check_balance(legs, self._centres_of_mass(motions))
        moving = [poses for poses in self._arm_poses(motions) if poses.limb.name in motions]
        check_clearance(self._context.robot, legs, moving)

    # What the limbs are going to do

    def _leg_poses(self, walker: Walker, plan: WalkPlan) -> LegPoses:
        first = max(step_at(self._context.now), plan.feet.start)
        count = max(plan.end - first, 0) + len(plan.feet.loop)
        return LegPoses(walker, *plan.window(first, min(count, _LOOKAHEAD_STEPS)))

    def _arm_poses(self, new_motions: Mapping[str, Array | None]) -> list[ArmPoses]:
        """Give the poses along each arm's motion. `new_motions` replace the present ones."""
        poses = []
        for name, arm in self._arms.arms.items():
            if (joints := new_motions.get(name)) is None:
                joints = self._coming_joints(arm)
            held = arm.held and self._context.scene.find_object(arm.held.name)
            rows = evenly_spaced(joints) if len(joints) > 1 else joints
            poses.append(ArmPoses(arm.limb, rows, arm.held, held.mass if held else 0.0))
        return poses

    def _coming_joints(self, arm: Arm) -> Array:
        """Give the rest of an arm's trajectory, or else the one pose that it is measured in."""
        if arm.trajectory is None or arm.feed is not None:
            return np.array([self._context.registry.joints(arm.name) or arm.limb.rest_joints])
        first = step_at(self._context.now)
        return arm.trajectory.window(first, max(arm.trajectory.end - first, 0) + 1)

    def _centres_of_mass(self, new_motions: Mapping[str, Array | None]) -> Array:
        """Give the places that the centre of mass is to take, with the present one first."""
        tracking = [
            name
            for name, arm in self._arms.arms.items()
            if arm.feed is not None or (name in new_motions and new_motions[name] is None)
        ]
        # An arm that tracks live targets may go anywhere, so the worst is assumed.
        poses = [
            stretched_out(each) if each.limb.name in tracking else each
            for each in self._arm_poses(new_motions)
        ]
        return centres_of_mass(self._context.robot.mass, poses)
