"""Breaks a job into steps in which one arm picks the object, and another takes it over."""

from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from limbcast_master.manipulation.arm_conflicts import workspaces_overlap
from limbcast_master.tasks import pick_and_place
from limbcast_master.tasks.grasp_ik import DOWN, HORIZONTAL, UP, grasp_ik, unit
from limbcast_master.tasks.grasp_poses import Grasp
from limbcast_master.tasks.place_poses import find_spots, moved
from limbcast_master.tasks.plan import Action
from limbcast_master.tasks.schedule_builder import ScheduleBuilder
from limbcast_master.tasks.transit_paths import join
from limbcast_shared.collision.limb_shape import shape_of
from limbcast_shared.errors import Refused, Unreachable
from limbcast_shared.model.robot import Limb
from limbcast_shared.model.task import PickJob
from limbcast_shared.transforms import Array

_MAX_GRASPS_PER_ARM = 2
# Meeting points lie at these shares of the way from the giver to the receiver. They are shifted
# sideways and upward by shares of the smaller workspace's radius.
_SHARES_ALONG = 0.5, 0.4, 0.6
_SHARES_SIDEWAYS = 0.0, 0.5, -0.5
_SHARES_UP = 0.3, 0.0, -0.2, -0.4
_OFFER_DIP = 0.3  # The giver points at a spot that is this share of the radius below its own level.


def can_hand_over(schedule: ScheduleBuilder, job: PickJob, giver: Limb, receiver: Limb) -> bool:
    """Tell whether one arm reaches the job's object, and the other its destination."""
    if not workspaces_overlap(giver, receiver):
        return False
    scene_object = schedule.objects[job.pick]
    try:
        grasp = next(pick_and_place.grasp_candidates(schedule, giver, scene_object))
        spots = find_spots(schedule, job, receiver, scene_object)
    except Refused:
        return False
    ik, near = grasp_ik(receiver, grasp.depth), schedule.joints[receiver.name]
    return any(True for spot in spots for _ in ik.solve_any_approach(spot.release_point, near))


def add_hand_over(schedule: ScheduleBuilder, job: PickJob, giver: Limb, receiver: Limb) -> None:
    """Have one arm pick the job's object, and another deliver it, or raise `Refused`."""

    def add_steps(grasp: Grasp) -> None:
        pick_and_place.add_grasp(schedule, grasp)
        lift = pick_and_place.plan_lift(schedule, grasp)
        schedule.try_in_turn(
            _offer_poses(grasp, receiver),
            lambda offer: _add_exchange(schedule, job, grasp, lift, offer, receiver),
        )

    grasps = pick_and_place.grasp_candidates(schedule, giver, schedule.objects[job.pick])
    schedule.try_in_turn(islice(grasps, _MAX_GRASPS_PER_ARM), add_steps)


def _offer_poses(grasp: Grasp, receiver: Limb) -> Iterator[Array]:
    """Yield joint positions in which the giver holds the object out, between the two arms."""
    giver, shapes = grasp.arm, (shape_of(grasp.arm), shape_of(receiver))
    start, end = (shape.workspace_centre for shape in shapes)
    radius = min(shape.workspace_radius for shape in shapes)
    sideways, is_found = unit(np.cross(end - start, DOWN)), False
    for aside, up, along in product(_SHARES_SIDEWAYS, _SHARES_UP, _SHARES_ALONG):
        point = start + along * (end - start) + (aside * sideways + up * UP) * radius
        approach = (point - start) * HORIZONTAL + DOWN * _OFFER_DIP * radius
        for joints in islice(grasp.ik.solve_any_approach(point, grasp.joints, approach), 1):
            is_found = True
            yield grasp.ik.level_fingers(joints)
    if not is_found:
        message = f"{giver.name} reaches no place at which to meet {receiver.name}"
        raise Unreachable(message, limb=giver.name)


def _add_exchange(
    schedule: ScheduleBuilder, job: PickJob, grasp: Grasp, lift: Array, offer: Array, receiver: Limb
) -> None:
    """Have the giver go on from its `lift` to the pose `offer`, and the receiver do the rest."""
    giver, ik = grasp.arm, grasp.ik
    offered = moved(grasp.scene_object, ik.pose(offer)[:3, 3], grasp.object_axes(offer))
    blocked_axis = ik.closing_axis(offer) if shape_of(giver).tool.opening else None
    second_grasps = list(pick_and_place.grasp_candidates(schedule, receiver, offered, blocked_axis))
    if not shape_of(receiver).tool.opening:  # A cup comes from the far side.
        second_grasps.sort(key=lambda second: second.approach @ ik.approach(offer))
    trajectory = join([giver], [lift, schedule.find_route(giver, lift[-1], offer)])
    offer_step = schedule.add_motion(Action.DELIVER, {giver.name: trajectory})

    def add_steps(second_grasp: Grasp) -> None:
        grip_step = pick_and_place.add_grasp(schedule, second_grasp, offered_by=offer_step)
        schedule.add_release(giver, None, after_end_of=[grip_step])
        withdrawal_step = pick_and_place.add_withdrawal(schedule, grasp)
        pick_and_place.add_delivery(schedule, job, second_grasp, after_end_of=[withdrawal_step])

    schedule.try_in_turn(second_grasps[:_MAX_GRASPS_PER_ARM], add_steps)
