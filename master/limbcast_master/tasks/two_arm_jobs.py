"""Breaks a job for two arms into steps.

In a hand-over, the giver picks the object and offers it at a meeting point between the two arms.
The receiver grips it, the giver lets go and withdraws, and the receiver delivers it. In a carry,
both arms take a long box, the bar, by its ends and move it together: up, across and down.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice, product

import numpy as np

from limbcast_master.manipulation.arm_conflicts import workspaces_overlap
from limbcast_master.tasks.grasp_ik import DOWN, HORIZONTAL, UP, grasp_ik, unit
from limbcast_master.tasks.grasp_poses import Grasp, moved
from limbcast_master.tasks.line_timing import join, straight_lines
from limbcast_master.tasks.pick_and_place import (
    add_delivery,
    add_grasp,
    add_pick_up,
    add_withdrawal,
    grasp_candidates,
    grasps_for_job,
)
from limbcast_master.tasks.place_poses import find_spots
from limbcast_master.tasks.plan import Action
from limbcast_master.tasks.schedule_builder import ScheduleBuilder
from limbcast_shared.collision.limb_shape import shape_of
from limbcast_shared.collision.shapes import pose_of
from limbcast_shared.errors import Refused, Unreachable
from limbcast_shared.model.robot import Limb
from limbcast_shared.model.scene import SceneObject
from limbcast_shared.model.task import PickJob
from limbcast_shared.transforms import Array

_MAX_GRASPS_PER_ARM = 2  # Few grasps are tried, because the two arms' choices multiply.
# Meeting points lie at these shares of the way from the giver to the receiver. They are shifted
# sideways and upward by shares of the smaller workspace's radius.
_SHARES_ALONG = 0.5, 0.4, 0.6
_SHARES_SIDEWAYS = 0.0, 0.5, -0.5
_SHARES_UP = 0.3, 0.0, -0.2, -0.4
# The giver's tool points outward and down: it drops by this share of that radius over the
# horizontal distance to the meeting point.
_OFFER_DIP = 0.3
_CARRY_HEIGHTS = 0.03, 0.06, 0.12  # Metres by which a carry lifts. They are tried in turn.


def can_hand_over(schedule: ScheduleBuilder, job: PickJob, giver: Limb, receiver: Limb) -> bool:
    """Tell whether one arm reaches the job's object, and the other its destination."""
    if not workspaces_overlap(giver, receiver):
        return False
    try:
        grasp = next(grasps_for_job(schedule, job, giver))
        spots = find_spots(schedule, job, receiver, grasp.scene_object)
    except Refused:
        return False
    ik, near = grasp_ik(receiver, grasp.depth), schedule.joints[receiver.name]
    return any(True for spot in spots for _ in ik.solve_any_approach(spot.release_point, near))


def add_hand_over(schedule: ScheduleBuilder, job: PickJob, giver: Limb, receiver: Limb) -> None:
    """Have one arm pick the job's object, and another deliver it, or raise `Refused`."""

    def add_steps(grasp: Grasp) -> None:
        lift = add_pick_up(schedule, grasp)
        schedule.try_in_turn(
            _offer_poses(grasp, receiver),
            lambda offer: _add_exchange(schedule, job, grasp, lift, offer, receiver),
        )

    grasps = grasps_for_job(schedule, job, giver)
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
    # Only fingers have an `opening`. The receiver's fingers must close across the giver's.
    blocked_axis = ik.closing_axis(offer) if shape_of(giver).tool.opening else None
    second_grasps = list(grasp_candidates(schedule, receiver, offered, blocked_axis))
    # The receiver prefers the side that is opposite to the giver's tool.
    second_grasps.sort(key=lambda second: second.approach @ ik.approach(offer))
    trajectory = join([giver], [lift, schedule.find_route(giver, lift[-1], offer)])
    offer_step = schedule.add_motion(Action.DELIVER, {giver.name: trajectory})

    def add_steps(second_grasp: Grasp) -> None:
        grip_step = add_grasp(schedule, second_grasp, offered_by=offer_step)
        schedule.add_release(giver, None, after_end_of=[grip_step])
        withdrawal_step = add_withdrawal(schedule, grasp)
        add_delivery(schedule, job, second_grasp, after_end_of=[withdrawal_step])

    schedule.try_in_turn(second_grasps[:_MAX_GRASPS_PER_ARM], add_steps)


def add_carry(schedule: ScheduleBuilder, job: PickJob, one: Limb, other: Limb) -> None:
    """Have two arms carry the job's object to its place. Raises `Refused` if they cannot."""
    if holder := schedule.holder_of(job.pick):
        raise Refused(f"{holder} holds it", limb=holder)
    bar = schedule.objects[job.pick]
    if bar.ball or max(bar.size[:2]) < 2 * min(bar.size[:2]):
        raise Refused("two arms carry only a box that is at least twice as long as it is wide")

    def add_steps(grasps: Sequence[Grasp]) -> None:
        for grasp in grasps:
            # The first grip takes the bar out of the scene, but the second arm must still avoid it.
            schedule.objects[bar.name] = bar
            add_grasp(schedule, grasp, swivels=True)
        schedule.try_in_turn(_CARRY_HEIGHTS, partial(_add_transport, schedule, job, grasps))

    candidates = _end_grasps(schedule, bar, one, other), _end_grasps(schedule, bar, other, one)
    schedule.try_in_turn(product(*candidates), add_steps)


def _end_grasps(
    schedule: ScheduleBuilder, bar: SceneObject, arm: Limb, partner: Limb
) -> Iterator[Grasp]:
    """Yield an arm's best grasps of the bar's end that is on its side, away from its partner."""
    width, length = sorted(bar.size[:2])
    outward = pose_of(bar)[:3, np.argmax(bar.size[:2])]
    nearer_by = outward @ (shape_of(arm).workspace_centre - shape_of(partner).workspace_centre)
    # If neither end is nearer, the arms' names decide, so that they still take one each.
    if nearer_by < 0 or (nearer_by == 0 and arm.name < partner.name):
        outward = -outward
    # The end is grasped as if it were a box of its own, as long as it is wide.
    end = moved(bar, bar.centre + outward * (length - width) / 2)
    end = end.model_copy(update={"size": (width, width, bar.size[2])})
    for grasp in islice(grasp_candidates(schedule, arm, end, outward), _MAX_GRASPS_PER_ARM):
        yield replace(grasp, scene_object=bar)


def _add_transport(
    schedule: ScheduleBuilder, job: PickJob, grasps: Sequence[Grasp], lift_height: float
) -> None:
    """Move the gripped bar up, across and down, then release it and withdraw."""
    arms, bar = [grasp.arm for grasp in grasps], grasps[0].scene_object
    end, placed = find_spots(schedule, job, arms[0], bar)[0]
    top = max(bar.centre[2], end[2]) + lift_height
    corners = np.array([bar.centre, [*bar.centre[:2], top], [*end[:2], top], end])
    starts = [schedule.joints[arm.name] for arm in arms]
    pieces: dict[str, list[Array]] = {arm.name: [] for arm in arms}
    # The lift and the descent may come close to obstacles, but the way across may not.
    for shift, is_landing in zip(np.diff(corners, axis=0), (True, False, True), strict=True):
        lines = straight_lines(arms, starts, shift)
        starts = [line[-1] for line in lines]
        for arm, line in zip(arms, lines, strict=True):
            schedule.check_clear(arm, line, is_landing=is_landing)
            pieces[arm.name].append(line)
    schedule.add_motion(Action.CARRY, {name: join(arms, own) for name, own in pieces.items()})
    release_steps = [schedule.add_release(arm, placed) for arm in arms]
    for grasp in grasps:
        add_withdrawal(schedule, grasp, after_end_of=release_steps)
