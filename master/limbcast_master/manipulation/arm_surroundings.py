"""Gathers what is around one arm from the master's state: the scene, and the other limbs."""

from collections.abc import Collection, Mapping

import numpy as np

from limbcast_master.manipulation.arm import Arm
from limbcast_master.manipulation.arm_conflicts import Reservation, can_meet
from limbcast_master.planning.interface import PlanningContext
from limbcast_master.planning.trajectory import step_at
from limbcast_shared.collision.surroundings import LimbObstacle, Surroundings
from limbcast_shared.transforms import Array

_LOOKAHEAD_STEPS = 40  # A moving arm counts as being wherever it goes in this many 20 ms steps.


def surroundings_now(context: PlanningContext, arms: Mapping[str, Arm], arm: Arm) -> Surroundings:
    """Give the surroundings for a motion that is under way, or that cannot wait for other arms."""
    joints = _measured_joints(context, without=[arm.name])
    for name in joints.keys() & arms.keys():
        other = arms[name]
        if other.feed is not None and other.stopping_path is not None:
            joints[name] = other.stopping_path
        elif other.trajectory and other.feed is None and not other.is_at_rest(context.now):
            ahead = other.trajectory.window(step_at(context.now), _LOOKAHEAD_STEPS)
            joints[name] = np.vstack([joints[name], ahead])
    return _surroundings(context, arms, arm, joints)


def surroundings_at_rest(
    context: PlanningContext, arms: Mapping[str, Arm], arm: Arm, moving: Collection[str]
) -> Surroundings:
    """Give the surroundings for a new move, with each other arm where it will come to rest.

    The arms that are `moving` together with this one are left out, and so are those that are
    tracking. `arm_conflicts` checks the move against them, and waits for arms that only pass by.
    """
    tracking = [name for name, other in arms.items() if other.feed is not None]
    joints = _measured_joints(context, without=[arm.name, *moving, *tracking])
    for name in joints.keys() & arms.keys():
        if (trajectory := arms[name].trajectory) is not None:
            joints[name] = trajectory.loop
    return _surroundings(context, arms, arm, joints)


def _measured_joints(context: PlanningContext, without: Collection[str]) -> dict[str, Array]:
    """Give one row of joint positions for each limb that reports any, except those named."""
    return {
        name: np.array([joints])
        for name in context.robot.limb_names
        if name not in without and (joints := context.registry.joints(name))
    }


def _surroundings(
    context: PlanningContext, arms: Mapping[str, Arm], arm: Arm, joints: Mapping[str, Array]
) -> Surroundings:
    """Put the scene together with the other limbs, each of which is at its rows of `joints`."""
    loads = {name: other.held for name, other in arms.items() if other.held}
    own_load, own_reach = arm.held and arm.held.name, Reservation(arm.limb, None, arm.held)
    other_limbs = []
    for limb in context.robot.limbs:
        # An object that both arms hold is no obstacle for either.
        held = load if (load := loads.get(limb.name)) and load.name != own_load else None
        if limb.name in joints and can_meet(own_reach, Reservation(limb, None, held)):
            other_limbs.append(LimbObstacle(limb, joints[limb.name], held))
    boxes = context.scene.boxes(ignoring=[load.name for load in loads.values()])
    return Surroundings(arm.limb, context.robot.body, (*boxes, *other_limbs), arm.held)
