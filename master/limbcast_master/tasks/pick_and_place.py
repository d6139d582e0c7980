"""Breaks a pick-and-place job into steps: reach, grip, deliver, release and withdraw.

Each `add_` function adds its steps to a schedule, or raises `Refused` with the reason. Hand-overs
and carries are put together from the same pieces.

A line is a slow, straight motion of the tool near an object, and a route is a fast motion through
free space. Both are trajectories: arrays with a row of joint positions for each 20 ms.
"""

from collections.abc import Iterator, Sequence
from itertools import islice

from limbcast_master.tasks.grasp_ik import UP
from limbcast_master.tasks.grasp_poses import Grasp, find_grasps
from limbcast_master.tasks.place_poses import PlacePose, find_place_poses
from limbcast_master.tasks.plan import Action, Step
from limbcast_master.tasks.schedule_builder import ScheduleBuilder
from limbcast_master.tasks.transit_paths import join, straight_lines
from limbcast_shared.errors import Refused
from limbcast_shared.model.robot import Limb
from limbcast_shared.model.scene import SceneObject
from limbcast_shared.model.task import PickJob
from limbcast_shared.transforms import Array

_MAX_GRASP_CANDIDATES = 5  # The grasps that are tried before a job is refused.
_MAX_PLACE_CANDIDATES = 8  # The release poses that are tried for each grasp.
_LIFT_HEIGHT = 0.03  # The length (m) of the vertical line on which an object is lifted or set down.


def add_pick_and_place(schedule: ScheduleBuilder, job: PickJob, arm: Limb) -> None:
    """Have one arm do a whole job, with the first grasp that works."""

    def add_steps(grasp: Grasp) -> None:
        add_grasp(schedule, grasp)
        add_delivery(schedule, job, grasp, lift=plan_lift(schedule, grasp))

    schedule.try_in_turn(grasp_candidates(schedule, arm, schedule.objects[job.pick]), add_steps)


def grasp_candidates(
    schedule: ScheduleBuilder,
    arm: Limb,
    scene_object: SceneObject,
    blocked_axis: Array | None = None,
) -> Iterator[Grasp]:
    """Give the best few of `find_grasps`, from where the arm is after its last step.

    Raises:
        Refused: The arm still holds something, or has no grasp.
    """
    if held := schedule.held.get(arm.name):
        raise Refused(f"{arm.name} holds {held.name}", limb=arm.name)
    grasps = find_grasps(arm, scene_object, schedule.joints[arm.name], blocked_axis)
    return islice(grasps, _MAX_GRASP_CANDIDATES)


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
    approach = _checked_line(schedule, arm, grasp.joints, grasp.retreat, name, is_inward=True)
    route = schedule.find_route(arm, schedule.joints[arm.name], approach[0])
    if offered_by is None:
        schedule.add_motion(Action.REACH, {arm.name: join([arm], [route, approach])}, name)
    else:
        schedule.add_motion(Action.REACH, {arm.name: route})
        schedule.add_motion(Action.APPROACH, {arm.name: approach}, name, [offered_by])
    return schedule.add_grip(grasp, approach, swivels=swivels)


def plan_lift(schedule: ScheduleBuilder, grasp: Grasp) -> Array:
    """Give the line on which a gripped object leaves: upward, or else back as the tool came."""
    try:
        return _checked_line(schedule, grasp.arm, grasp.joints, UP * _LIFT_HEIGHT)
    except Refused:
        return _checked_line(schedule, grasp.arm, grasp.joints, grasp.retreat)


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
        descent = None
        if job.to:
            descent = _checked_line(schedule, arm, place.joints, UP * _LIFT_HEIGHT, is_inward=True)
        route = schedule.find_route(arm, start, place.joints if descent is None else descent[0])
        trajectory = join([arm], [piece for piece in (lift, route, descent) if piece is not None])
        schedule.add_motion(Action.DELIVER, {arm.name: trajectory}, after_end_of=after_end_of)
        schedule.add_release(arm, place.placed)
        if job.to:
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
    line = _checked_line(schedule, arm, start, back, ignoring=name)
    return schedule.add_motion(Action.WITHDRAW, {arm.name: line}, name, after_end_of)


def _checked_line(
    schedule: ScheduleBuilder,
    arm: Limb,
    joints: Array,
    shift: Array,
    ignoring: str | None = None,
    *,
    is_inward: bool = False,
) -> Array:
    """Give a straight line of the tool, or raise `Refused` if it is out of reach or collides.

    Args:
        schedule: The plan so far, which knows the obstacles.
        arm: The arm.
        joints: Its joint positions at one end of the line.
        shift: The vector (m) from that end to the other, in the global frame.
        ignoring: The name of an object that the arm may touch.
        is_inward: Whether the line ends at `joints`, instead of starting there.
    """
    [outward] = straight_lines([arm], [joints], shift)
    line = outward[::-1] if is_inward else outward
    schedule.check_clear(arm, line, ignoring)
    return line
