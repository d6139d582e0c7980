"""Chooses where a walker is to stand, and how it is to lean, for its arm to do one job.

Each choice is tried with the task planner itself, so whatever is chosen has a plan. The least
effort comes first:

1. Stay, with the body level or leaning.
2. Walk straight up to the job, and stand at one of a few distances.
3. Come up to it from another side.

A lean shifts the body and does not tilt it, because the task planner needs boxes to stand upright.
This module keeps no state, so it can run in the planning worker's process. Lengths are in metres.
"""

import cmath
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from limbcast_gaits.feasibility import find_violation
from limbcast_gaits.walker import Posture, Walker, joints_of
from limbcast_master.planning.lasting_scene import boxes_of
from limbcast_master.supervisor.whole_body.base_routes import (
    Footprint,
    Route,
    detours,
    direct_routes,
)
from limbcast_master.tasks.plan import TaskPlan
from limbcast_master.tasks.scheduler import plan_task
from limbcast_master.tasks.task_scene import transform_scene
from limbcast_shared import transforms as tf
from limbcast_shared.collision.limb_shape import shape_of
from limbcast_shared.collision.surroundings import LimbObstacle
from limbcast_shared.collision.swept_volume import HeldObject
from limbcast_shared.errors import Refused
from limbcast_shared.model.planar_pose import PlanarPose
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.model.scene import Scene
from limbcast_shared.model.task import PickJob, TaskSpec
from limbcast_shared.transforms import Array

# The leans that are tried in turn: toward the job and upward, as shares of the body's height.
_LEANS = ((0.0, 0.0), (0.0, -0.3), (0.35, -0.3), (0.35, 0.0), (-0.3, 0.0), (0.2, 0.25))
# The distances from the arm's base to the job that are tried in turn, as shares of the arm's reach.
_DISTANCES = (0.5, 0.65, 0.8)
_MAX_PLANS = 48  # The search gives up after this many choices.


class Stand(NamedTuple):
    """Where the robot does a job.

    Attributes:
        route: How it gets there. It is empty if the robot stays where it is.
        posture: How it leans there.
        plan: What its arm then does.
    """

    route: Route
    posture: Posture
    plan: TaskPlan


@dataclass(frozen=True)
class Situation:
    """A walker that stands in a scene.

    Attributes:
        walker: Its legs.
        pose: Where its body is in the world frame, when it does not lean.
        height: How high its body is then.
        joints: Each arm's joint positions.
        held: What the arms hold, by their names.
        scene: What is around it, in the world frame.
    """

    robot: RobotModel
    walker: Walker
    pose: PlanarPose
    height: float
    joints: Mapping[str, Array]
    held: Mapping[str, HeldObject]
    scene: Scene

    def stowed_at(self, pose: PlanarPose) -> "Situation":
        """Give the situation after a walk, for which the arms are put into their home poses."""
        joints = {name: np.array(self.robot.limb(name).rest_joints) for name in self.joints}
        return replace(self, pose=pose, joints=joints)


def choose_stand(situation: Situation, job: PickJob) -> Stand:
    """Find a stand for a job that either only picks an object up, or delivers one that is held.

    Args:
        situation: The robot and its scene.
        job: Its place `to`, if it has one, is in the world frame.

    Raises:
        Refused: There is none. It gives the reason of the best choice that needs a walk.
    """
    reason = "no way there is clear for the legs"
    has_walked = False
    for _, (route, posture) in zip(range(_MAX_PLANS), _choices(situation, job), strict=False):
        plan = _plan_at(situation.stowed_at(route[-1]) if route else situation, posture, job)
        if not plan.refusals:
            return Stand(route, posture, plan)
        if route and not has_walked:
            reason, has_walked = plan.refusals[0], True
    raise Refused(f"the robot finds no place to stand: {reason}")


def choose_stand_for_pick(situation: Situation, job: PickJob) -> Stand:
    """Find a stand to pick a job's object up, and make sure that it can be delivered from there."""
    stand = choose_stand(situation, pick_only(job))
    if not job.keeps_object:
        held = {step.limbs[0]: step.held for step in stand.plan.steps if step.held}
        after = situation.stowed_at(stand.route[-1] if stand.route else situation.pose)
        choose_stand(replace(after, held=held), job)
    return stand


def pick_only(job: PickJob) -> PickJob:
    """Give the first half of a job, after which the arm keeps the object."""
    return PickJob(pick=job.pick, limb=job.limb)


def transform_job(job: PickJob, new_from_old: Array) -> PickJob:
    """Give a job with its place in another coordinate frame."""
    place = job.to and tuple(tf.transform_points(new_from_old, job.to).tolist())
    return job.model_copy(update={"to": place})


def _choices(situation: Situation, job: PickJob) -> Iterator[tuple[Route, Posture]]:
    """Yield the routes and postures to try, in the order that the module describes."""
    robot, walker, start = situation.robot, situation.walker, situation.pose
    assert robot.body is not None
    holders = [name for name, held in situation.held.items() if held.name == job.pick]
    names = [*holders, job.limb, *(arm.name for arm in robot.arms if arm.tool), robot.arms[0].name]
    arm = shape_of(robot.limb(next(filter(None, names))))
    # The arm works ahead of its own base, which may face any way on the chassis.
    base = complex(*arm.workspace_centre[:2])
    ahead = cmath.rect(1, tf.to_rpy(arm.chain.global_from_base)[2])
    postures = _leans(walker, ahead, situation.height)

    target = _target_of(job, situation.scene)
    distance = abs(target - complex(start.x, start.y))
    if distance < abs(base) + arm.workspace_radius + situation.height:
        yield from (([], posture) for posture in postures)
    carried = [held.name for held in situation.held.values()]
    obstacles = boxes_of(situation.scene.model_copy(update={"floor": None}), carried)
    footprint = Footprint(walker, robot.body, obstacles)
    spots = [base + ahead * share * arm.workspace_radius for share in _DISTANCES]
    for find_routes in (direct_routes, detours):
        routes = [route for spot in spots for route in find_routes(footprint, start, target, spot)]
        yield from ((route, posture) for posture in postures for route in routes[: len(spots)])


def _leans(walker: Walker, ahead: complex, height: float) -> list[Posture]:
    """List those of the `_LEANS` that the legs can take. `ahead` is a unit vector, x + iy."""
    shifts = [(ahead * forward * height, up * height) for forward, up in _LEANS]
    postures = [Posture(shift.real, shift.imag, rise) for shift, rise in shifts]
    feet = walker.stance[None]
    return [each for each in postures if not find_violation(walker, feet, np.array([each]))]


def _target_of(job: PickJob, scene: Scene) -> complex:
    """Give where the tool has to go, seen from above. Of several bins, the first is taken."""
    centres = {each.name: each.centre for each in (*scene.objects, *scene.obstacles)}
    centres |= {each.name: each.centre for each in scene.bins}
    name = job.onto or next(iter(job.into), job.pick)
    if missing := {name, job.pick} - centres.keys():
        raise Refused(f"{min(missing)} is no longer in the scene")
    return complex(*(job.to or centres[name])[:2])


def _plan_at(situation: Situation, posture: Posture, job: PickJob) -> TaskPlan:
    robot, walker, (x, y, heading) = situation.robot, situation.walker, situation.pose
    world_from_level = tf.from_xyz_rpy((x, y, situation.height), (0, 0, heading))
    global_from_world = tf.inverse(world_from_level @ tf.translation(posture[:3]))
    leg_joints = joints_of(walker, walker.stance, np.array(posture))
    legs = [
        LimbObstacle(robot.limb(name), joints[None])
        for name, joints in zip(walker.names, leg_joints, strict=True)
    ]
    task = TaskSpec.model_construct(
        scene=transform_scene(situation.scene, global_from_world),
        jobs=(transform_job(job, global_from_world),),
    )
    return plan_task(robot, situation.joints, situation.held, task, legs=legs)
