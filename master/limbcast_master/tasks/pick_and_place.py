"""Breaks a pick-and-place job into steps: reach, grip, deliver, release and withdraw.

Each `add_` function adds its steps to a schedule, or raises `Refused` with the reason. Hand-overs
and carries are put together from the same pieces.

A line is a slow, straight motion of the tool near an object, and a route is a fast motion through
free space. Both are trajectories: arrays with a row of joint positions for each 20 ms.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

import numpy as np

from limbcast_master.tasks.grasp_ik import UP, grasp_ik
from limbcast_master.tasks.grasp_poses import Grasp, distance_to_clear, find_grasps, object_in_tool
from limbcast_master.tasks.line_timing import join
from limbcast_master.tasks.place_poses import PlacePose, find_place_poses
from limbcast_master.tasks.plan import Action, Step
from limbcast_master.tasks.schedule_builder import ScheduleBuilder
from limbcast_master.tasks.tool_lines import checked_lines, plan_descent, plan_lift
from limbcast_shared.collision.shapes import box_of
from limbcast_shared.errors import Refused
from limbcast_shared.model.robot import Limb
from limbcast_shared.model.scene import SceneObject
from limbcast_shared.model.task import PickJob
from limbcast_shared.transforms import Array

_MAX_GRASP_CANDIDATES = 5  # The best grasps that are tried for a job.
_MAX_SIDE_SLOPE = math.sin(math.radians(15))  # A tool that is this near level comes from the side.
_SAME_APPROACH = math.cos(math.radians(5))  # Two approaches with a larger product count as one.
_AT_OBJECT = 0.01  # A tip that is nearer than this (m) to an object must back off from it first.
_MAX_PLACE_CANDIDATES = 8  # The release poses that are tried for each grasp.


def add_pick_and_place(schedule: ScheduleBuilder, job: PickJob, arm: Limb) -> None:
    """Have one arm do a whole job, with the first grasp that works."""

    def add_steps(grasp: Grasp) -> None:
        add_delivery(schedule, job, grasp, lift=add_pick_up(schedule, grasp))

    schedule.try_in_turn(grasps_for_job(schedule, job, arm), add_steps)


def grasps_for_job(schedule: ScheduleBuilder, job: PickJob, arm: Limb) -> Iterator[Grasp]:
    """Give the `grasp_candidates` for a job's object, or the arm's grasp if it has taken it."""
    if (holder := schedule.holder_of(job.pick)) is None:
        return grasp_candidates(schedule, arm, schedule.objects[job.pick])
    if holder != arm.name:
        raise Refused(f"{holder} holds it", limb=holder)
    return iter([Grasp.of_held(arm, schedule.held[holder], schedule.joints[holder])])


def add_pick_up(schedule: ScheduleBuilder, grasp: Grasp) -> Array:
    """Have an arm take an object, unless it holds it already. Gives the way on which it leaves."""
    if grasp.arm.name not in schedule.held:
        add_grasp(schedule, grasp)
        return plan_lift(schedule, grasp)
    # The arm may have stopped anywhere, so there need not be room to lift its object.
    try:
        return plan_lift(schedule, grasp)
    except Refused:
        return schedule.joints[grasp.arm.name][None]


def grasp_candidates(
    schedule: ScheduleBuilder,
    arm: Limb,
    scene_object: SceneObject,
    blocked_axis: Array | None = None,
) -> Iterator[Grasp]:
    """Yield the best few grasps that are clear of obstacles, and then one from each side.

    Raises:
        Refused: The arm still holds something, or has no such grasp.
    """
    if held := schedule.held.get(arm.name):
        raise Refused(f"{arm.name} holds {held.name}", limb=arm.name)
    grasps = _clear_grasps(schedule, arm, scene_object, blocked_axis)
    yield from islice(grasps, _MAX_GRASP_CANDIDATES)
    # An object that is to go under a shelf must be taken from the side, even where it lies free.
    tried: list[Array] = []
    for grasp in grasps:
        is_new = all(grasp.approach @ approach < _SAME_APPROACH for approach in tried)
        if is_new and abs(grasp.approach @ UP) < _MAX_SIDE_SLOPE:
            tried.append(grasp.approach)
            yield grasp


def _clear_grasps(
    schedule: ScheduleBuilder, arm: Limb, scene_object: SceneObject, blocked_axis: Array | None
) -> Iterator[Grasp]:
    """Yield those of `find_grasps` in which the arm hits nothing, or raise `Refused` if none."""
    present, refusals, is_found = schedule.joints[arm.name], [], False
    for grasp in find_grasps(arm, scene_object, present, blocked_axis):
        try:
            schedule.check_clear(arm, np.array([present, grasp.joints]), scene_object.name)
        except Refused as error:
            refusals.append(error)
        else:
            is_found = True
            yield grasp
    if not is_found:
        raise refusals[0]


def add_grasp(
    schedule: ScheduleBuilder,
    grasp: Grasp,
    *,
    swivels: bool = False,
    offered_by: Step | None = None,
) -> Step:
    """Have an arm go to an object and grip it. Gives the grip's step.

    Args:
        schedule: The plan so far.
        grasp: How the arm is to hold the object.
        swivels: Whether a second arm will hold the object too, so that the object keeps its
            orientation while this tool turns.
        offered_by: The step in which another arm brings the object. The tool then waits at a
            distance, and comes in only once the object rests.
    """
    arm, name = grasp.arm, grasp.scene_object.name
    approach = checked_lines(
        schedule, arm, grasp.joints, grasp.retreat, ignoring=name, is_inward=True
    )
    route = schedule.find_route(arm, schedule.joints[arm.name], approach[0])
    if offered_by is None:
        schedule.add_motion(Action.REACH, {arm.name: join([arm], [route, approach])}, name)
    else:
        schedule.add_motion(Action.REACH, {arm.name: route})
        schedule.add_motion(Action.APPROACH, {arm.name: approach}, name, [offered_by])
    return schedule.add_grip(grasp, approach, swivels=swivels)


def add_delivery(
    schedule: ScheduleBuilder,
    job: PickJob,
    grasp: Grasp,
    lift: Array | None = None,
    after_end_of: Sequence[Step] = (),
) -> None:
    """Have an arm take the object that it holds to the job's destination, and release it there.

    Args:
        schedule: The plan so far.
        job: The job. If it names no destination, the object is only lifted.
        grasp: How the arm holds the object.
        lift: The line with which the motion begins. After a hand-over there is none.
        after_end_of: Steps of other arms that must have ended first.
    """
    arm = grasp.arm
    if job.keeps_object:
        if lift is not None:
            schedule.add_motion(Action.DELIVER, {arm.name: lift})
        return
    start = schedule.joints[arm.name] if lift is None else lift[-1]

    def add_steps(place: PlacePose) -> None:
        # Over a bin the object is simply dropped. Anywhere else it is set down on a line.
        descent = plan_descent(schedule, grasp, place.joints) if job.sets_down else None
        route = schedule.find_route(arm, start, place.joints if descent is None else descent[0])
        trajectory = join([arm], [piece for piece in (lift, route, descent) if piece is not None])
        schedule.add_motion(Action.DELIVER, {arm.name: trajectory}, after_end_of=after_end_of)
        schedule.add_release(arm, place.placed)
        if job.sets_down:
            add_withdrawal(schedule, grasp)

    places = islice(find_place_poses(schedule, job, grasp), _MAX_PLACE_CANDIDATES)
    schedule.try_in_turn(places, add_steps)


def add_withdrawal(
    schedule: ScheduleBuilder, grasp: Grasp, after_end_of: Sequence[Step] = ()
) -> Step:
    """Draw a tool straight back from the object that it has released. Gives that step."""
    arm, name = grasp.arm, grasp.scene_object.name
    start = schedule.joints[arm.name]
    back = -grasp.ik.approach(start) * grasp.approach_distance
    line = checked_lines(schedule, arm, start, back, ignoring=name)
    return schedule.add_motion(Action.WITHDRAW, {arm.name: line}, name, after_end_of)


def add_back_off(schedule: ScheduleBuilder, arm: Limb) -> None:
    """If an empty tool is at an object, draw it straight back, provided that there is room."""
    joints, ik = schedule.joints[arm.name], grasp_ik(arm, 0.0)
    tip, approach = ik.pose(joints)[:3, 3], ik.approach(joints)
    in_tools = [
        object_in_tool(schedule.arms[name], held, schedule.joints[name])
        for name, held in schedule.held.items()
    ]
    objects = [*schedule.objects.values(), *in_tools]
    nearest = min(objects, key=lambda each: float(box_of(each).distances(tip)), default=None)
    if nearest is not None and box_of(nearest).distances(tip) < _AT_OBJECT:
        back = -approach * distance_to_clear(nearest, tip, approach)
        with suppress(Refused):  # The arm's next route may still find a way out.
            line = checked_lines(schedule, arm, joints, back, ignoring=nearest.name)
            schedule.add_motion(Action.BACK_OFF, {arm.name: line}, nearest.name)
