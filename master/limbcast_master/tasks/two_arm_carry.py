"""Breaks a job into steps in which two arms take a long box by its ends, and move it together."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice, product

import numpy as np

from limbcast_master.tasks.grasp_poses import Grasp
from limbcast_master.tasks.pick_and_place import add_grasp, add_withdrawal, grasp_candidates
from limbcast_master.tasks.place_poses import find_spots, moved
from limbcast_master.tasks.plan import Action
from limbcast_master.tasks.schedule_builder import ScheduleBuilder
from limbcast_master.tasks.transit_paths import join, parallel_lines
from limbcast_shared.collision.limb_shape import shape_of
from limbcast_shared.collision.shapes import pose_of
from limbcast_shared.errors import Refused
from limbcast_shared.model.robot import Limb
from limbcast_shared.model.scene import SceneObject
from limbcast_shared.model.task import PickJob

_MAX_GRASPS_PER_ARM = 2
_LIFT_HEIGHTS = 0.03, 0.06, 0.12  # Metres. They are tried in turn.


def add_carry(schedule: ScheduleBuilder, job: PickJob, one: Limb, other: Limb) -> None:
    """Have two arms carry the job's object to its place. Raises `Refused` if they cannot."""
    bar = schedule.objects[job.pick]
    if bar.ball or max(bar.size[:2]) < 2 * min(bar.size[:2]):
        raise Refused("two arms carry only a box that is at least twice as long as it is wide")

    def add_steps(grasps: Sequence[Grasp]) -> None:
        for grasp in grasps:
            schedule.objects[bar.name] = bar  # It still lies in the way of the second arm.
            add_grasp(schedule, grasp, swivels=True)
        schedule.try_in_turn(_LIFT_HEIGHTS, partial(_add_transport, schedule, job, grasps))

    candidates = _end_grasps(schedule, bar, one, other), _end_grasps(schedule, bar, other, one)
    schedule.try_in_turn(product(*candidates), add_steps)


def _end_grasps(
    schedule: ScheduleBuilder, bar: SceneObject, arm: Limb, partner: Limb
) -> Iterator[Grasp]:
    """Yield an arm's best grasps of that end of the bar which is nearer to it than its partner."""
    width, length = sorted(bar.size[:2])
    outward = pose_of(bar)[:3, np.argmax(bar.size[:2])]
    lead = outward @ (shape_of(arm).workspace_centre - shape_of(partner).workspace_centre)
    # If neither end is nearer, the arms' names decide, so that they still take one each.
    if lead < 0 or (lead == 0 and arm.name < partner.name):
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
    [(end, placed)] = find_spots(schedule, job, arms[0], bar)
    top = max(bar.centre[2], end[2]) + lift_height
    corners = np.array([bar.centre, [*bar.centre[:2], top], [*end[:2], top], end])
    starts = [schedule.joints[arm.name] for arm in arms]
    pieces: dict[str, list[np.ndarray]] = {arm.name: [] for arm in arms}
    for shift, is_landing in zip(np.diff(corners, axis=0), (True, False, True), strict=True):
        lines = parallel_lines(arms, starts, shift)
        starts = [line[-1] for line in lines]
        for arm, line in zip(arms, lines, strict=True):
            schedule.check_clear(arm, line, is_landing=is_landing)
            pieces[arm.name].append(line)
    schedule.add_motion(Action.CARRY, {name: join(arms, own) for name, own in pieces.items()})
    release_steps = [schedule.add_release(arm, placed) for arm in arms]
    for grasp in grasps:
        add_withdrawal(schedule, grasp, after_end_of=release_steps)
