"""Builds a task's plan step by step, and keeps track of where that leaves arms and objects.

The steps would be safe if they were taken one at a time, in the order in which they are added.
Two steps whose paths cross keep that order, and all others run at once. Every step waits only for
earlier ones, so arms cannot deadlock, however long a grip or a retry really takes.

A step is one motion, grip or release (see `plan.py`). Only `STEP`, `lag_steps` and `braking_steps`
refer to the master's time steps of 20 ms. A trajectory has a row of joint positions for each of
those.
"""

import copy
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import combinations
from typing import Self, TypeVar

import numpy as np

from limbcast_gaits.cycle import STEP
from limbcast_master.manipulation.arm_conflicts import ARM_CLEARANCE, Encounter, lag_steps
from limbcast_master.manipulation.move_planning import motion_along, synchronize
from limbcast_master.manipulation.route_planning import MAX_EFFORT, plan_route
from limbcast_master.planning.lasting_scene import boxes_of
from limbcast_master.tasks.grasp_poses import Grasp
from limbcast_master.tasks.plan import Action, Step
from limbcast_master.tasks.roomy_routes import folded, roomy_routes
from limbcast_shared.collision.limb_shape import shape_of
from limbcast_shared.collision.obstacle_and_self_checks import check_obstacles, check_self_collision
from limbcast_shared.collision.shapes import Obstacle, box_of
from limbcast_shared.collision.surroundings import LimbObstacle, Surroundings
from limbcast_shared.collision.swept_volume import HeldObject, SweptVolume
from limbcast_shared.errors import Refused
from limbcast_shared.model.robot import Limb, RobotModel
from limbcast_shared.model.scene import Scene, SceneObject
from limbcast_shared.transforms import Array

Candidate = TypeVar("Candidate")

# The gap (m) between arms. It is 2 mm more than the check at run time asks, so that a plan passes.
_PLANNED_CLEARANCE = ARM_CLEARANCE + 0.002
_STEP_OVERHEAD = 0.35  # Seconds around each step, for asking the slaves and hearing of the arrival.
# A job has other grasps and places to try, so its searches give up sooner than a move's.
_SEARCH_EFFORT = MAX_EFFORT / 5
_MAX_FAILED_SEARCHES = 4  # After that, an arm searches no more for the job.
# The offsets of the first joint (degrees or mm) that are tried, in order, to park an arm.
_PARKING_TURNS = np.array([0, 45, -45, 90, -90, 135, -135])
# An arm parks its first joint this far (degrees or mm) inside its limits. A joint overshoots a
# little, and its encoder's count may wrap around just beyond a limit, which is a fault.
_PARKING_MARGIN = 5


class ScheduleBuilder:
    """A plan under construction. Whatever adds a step raises `Refused` if it would not be safe.

    Args:
        robot: The robot whose arms do the task.
        joints: Each arm's joint positions at the start.
        held: What the arms hold at the start.
        scene: The objects, obstacles and bins.
        legs: A walker's legs, which its arms must keep clear of.

    Attributes:
        job: The index of the job that new steps serve.
        joints: Each arm's joint positions after its last step so far.
        held: What each arm holds after its last step so far, by the arm's name.
        objects: The objects that no arm holds after the steps so far, by name.
        unsettled: The names of the objects whose jobs are not done. Nothing may be put on them.
        free_at: The estimated time (s) at which each arm has done its steps.
    """

    def __init__(
        self,
        robot: RobotModel,
        joints: Mapping[str, Array],
        held: Mapping[str, HeldObject],
        scene: Scene,
        legs: Sequence[Obstacle] = (),
    ) -> None:
        self.arms = {name: robot.limb(name) for name in joints}
        self.scene, self.body = scene, robot.body
        self.job = 0
        self.joints, self.held = dict(joints), dict(held)
        self.objects = {o.name: o for o in scene.objects if not self.holder_of(o.name)}
        self.unsettled: set[str] = set()
        self.free_at = dict.fromkeys(self.arms, 0.0)
        self.steps: list[Step] = []
        # The space that each step sweeps, with one volume for each of its arms.
        self._volumes: dict[Step, list[SweptVolume]] = {}
        # The steps that every new step must wait for. See `add_barrier`.
        self._barrier: list[Step] = []
        self._fixed_obstacles = [*boxes_of(scene, ignoring=scene.names()), *legs]
        # All copies share this count, since a search that has failed is not taken back.
        self._failed_searches = Counter[tuple[int, str, int]]()

    def holder_of(self, object_name: str) -> str | None:
        """Name an arm that holds an object after the steps so far, or give None."""
        return next((arm for arm, held in self.held.items() if held.name == object_name), None)

    # Trying things out

    def copy(self) -> Self:
        """Give a builder to which steps can be added without changing this one."""
        twin = copy.copy(self)
        for name in ("joints", "held", "objects", "unsettled", "free_at", "steps", "_volumes"):
            setattr(twin, name, getattr(self, name).copy())
        return twin

    def try_in_turn(
        self, candidates: Iterable[Candidate], add_steps: Callable[[Candidate], object]
    ) -> None:
        """Call `add_steps` with one candidate after another, until it is not refused.

        What a refused attempt has added is taken back. There must be at least one candidate.

        Raises:
            Refused: Every attempt was refused. The error is that of the first, and best, candidate.
        """
        refusals = []
        for candidate in candidates:
            before = self.copy()
            try:
                add_steps(candidate)
                return
            except Refused as error:
                refusals.append(error)
                # Roll back in place, because the callers keep using this very object.
                vars(self).update(vars(before))
        raise refusals[0]

    # Keeping clear of obstacles

    def present_scene(self) -> Scene:
        """Give the scene after the steps so far, without the objects that are in tools."""
        return self.scene.model_copy(update={"objects": tuple(self.objects.values())})

    def obstacles(self, arm: Limb, ignoring: str | None = None) -> list[Obstacle]:
        """Give the scene's shapes, the legs and the arm's zones, but not the object `ignoring`."""
        objects = [box_of(each) for name, each in self.objects.items() if name != ignoring]
        return [*objects, *self._fixed_obstacles, *map(box_of, arm.zones)]

    def check_clear(
        self, arm: Limb, trajectory: Array, ignoring: str | None = None, *, is_landing: bool = True
    ) -> SweptVolume:
        """Refuse a trajectory that hits an obstacle or the robot itself. Other arms do not count.

        Args:
            arm: The arm, which holds what it holds after its last step.
            trajectory: Its joint positions at each step.
            ignoring: The name of an object that it may touch.
            is_landing: Whether it is a slow, straight line, which may pass closer to obstacles.

        Returns:
            The space that it takes up.
        """
        volume = self._volume(arm, trajectory)
        check_obstacles(volume, self.obstacles(arm, ignoring), is_landing=is_landing)
        check_self_collision(volume, self.body)
        return volume

    def find_route(self, arm: Limb, start: Array, end: Array) -> Array:
        """Give a trajectory round the obstacles, and round the other arms too if that is easy.

        Raises:
            Refused: The end is too close to an obstacle, or no route there was found.
        """
        ends = self.check_clear(arm, np.array([start, end]), is_landing=False)
        # If another arm is in the way at either end, no detour can avoid it.
        may_detour = not self._blocking_arms(ends, [arm.name])
        fallback = None  # A route that is clear once the other arms have made way.
        for route in roomy_routes(arm, start, end):
            try:
                volume = self.check_clear(arm, route, is_landing=False)
            except Refused:
                continue
            blocking = self._blocking_arms(volume, [arm.name])
            if not (blocking and may_detour):
                return route
            if fallback is None and not blocking.keys() & self.held.keys():
                fallback = route
        return self._search_route(arm, start, end) if fallback is None else fallback

    def _search_route(self, arm: Limb, start: Array, end: Array) -> Array:
        """Have the motion planner find a route. Arms that cannot make way count as obstacles."""
        loaded_arms = [
            LimbObstacle(self.arms[name], self.joints[name][None], held)
            for name, held in self.held.items()
            if name != arm.name
        ]
        obstacles = (*self.obstacles(arm), *loaded_arms)
        surroundings = Surroundings(arm, self.body, obstacles, self.held.get(arm.name))
        # A job gets new searches whenever another job has changed the scene.
        attempt = self.job, arm.name, len(self.unsettled)
        effort = _SEARCH_EFFORT if self._failed_searches[attempt] < _MAX_FAILED_SEARCHES else 0
        try:
            return plan_route(surroundings, start, [end], max_effort=effort).trajectory
        except Refused:
            self._failed_searches[attempt] += 1
            raise

    # Adding steps. Each method gives its step, for later ones to wait for.

    def add_motion(
        self,
        action: Action,
        trajectories: Mapping[str, Array],
        target_object: str | None = None,
        after_end_of: Sequence[Step] = (),
    ) -> Step:
        """Add a motion of one or more arms. Any arm that rests in their way is moved aside first.

        Args:
            action: What the motion is for.
            trajectories: By the arms' names. They must have been checked for obstacles.
            target_object: The name of an object that the tools may touch.
            after_end_of: Steps of other arms that must have ended first.
        """
        names = tuple(trajectories)
        motions = synchronize({n: motion_along(self.arms[n], trajectories[n]) for n in names})
        volumes = [self._volume(self.arms[n], motions[n].joints, target_object) for n in names]
        for one, other in combinations(volumes, 2):
            if cause := Encounter(one, other, _PLANNED_CLEARANCE).collision_if_started_together():
                raise Refused(cause, limb=one.limb.name)
        blocking = {
            n: why for each in volumes for n, why in self._blocking_arms(each, names).items()
        }
        for name, cause in blocking.items():
            if name in self.held or action is Action.MAKE_WAY:
                raise Refused(cause, limb=names[0])
            self._make_way(self.arms[name], volumes, cause)
        self.joints |= {name: motion.joints[-1] for name, motion in motions.items()}
        step = Step(self.job, action, names, motions, target_object, after_end_of)
        return self._append(step, volumes, len(motions[names[0]].joints) * STEP)

    def add_grip(self, grasp: Grasp, approach: Array, *, swivels: bool) -> Step:
        """Add a grip by an arm that has come in along the trajectory `approach`.

        `swivels` means that a second arm will hold the object too, so that the object keeps its
        orientation while this tool turns.
        """
        arm, name = grasp.arm, grasp.scene_object.name
        held = self.held[arm.name] = HeldObject.attach(
            grasp.scene_object, grasp.tip, swivels=swivels
        )
        self.objects.pop(name, None)
        motions = {arm.name: motion_along(arm, approach)}
        step = Step(self.job, Action.GRIP, (arm.name,), motions, name, grasp=grasp, held=held)
        return self._append(step, [self._volume(arm, approach)], _tool_seconds(arm))

    def add_release(
        self, arm: Limb, placed: SceneObject | None, after_end_of: Sequence[Step] = ()
    ) -> Step:
        """Add a release. `placed` is where the object then lies, unless another arm has it."""
        volume = self._resting_volume(arm)  # Until the release, the load is in the way too.
        del self.held[arm.name]
        if placed is not None:
            self.objects[placed.name] = placed
        step = Step(self.job, Action.RELEASE, (arm.name,), after_end_of=after_end_of, placed=placed)
        return self._append(step, [volume], _tool_seconds(arm))

    def add_barrier(self) -> None:
        """Let later steps begin only when all steps so far have ended."""
        last_steps = {name: step for step in self.steps for name in step.limbs}
        self._barrier = list(last_steps.values())
        self.free_at = dict.fromkeys(self.free_at, max(self.free_at.values()))

    def _append(self, step: Step, volumes: list[SweptVolume], seconds: float) -> Step:
        """Add a step that lasts `seconds`, find what it must wait for, and estimate its times."""
        step.after_end_of = [*step.after_end_of, *self._barrier]
        ends = [earlier.end for earlier in step.after_end_of]
        step.start = max([*ends, *(self.free_at[name] for name in step.limbs)])
        if step.motions:
            self._order_after_crossing_steps(step, volumes)
        lag = max(volume.lag_steps for volume in volumes) * STEP
        step.end = step.start + seconds + lag + _STEP_OVERHEAD
        self.free_at |= dict.fromkeys(step.limbs, step.end)
        step.bounds = [(volume.lower, volume.upper) for volume in volumes]
        self.steps.append(step)
        self._volumes[step] = volumes
        return step

    def _order_after_crossing_steps(self, step: Step, volumes: list[SweptVolume]) -> None:
        """Make a step wait for each other arm's latest step whose path it crosses.

        That is enough, because an arm's own steps keep their order anyway.
        """
        ordered_arms = set(step.limbs)
        braking_steps = step.motions[step.limbs[0]].braking_steps
        for earlier in reversed(self.steps):
            others = [each for each in self._volumes[earlier] if each.limb.name not in ordered_arms]
            encounters = [Encounter(a, b, _PLANNED_CLEARANCE) for a in volumes for b in others]
            if not any(encounter.paths_cross for encounter in encounters):
                continue
            step.after_start_of.append(earlier)
            ordered_arms.update(earlier.limbs)
            if earlier.action in (Action.GRIP, Action.RELEASE):
                step.start = max(step.start, earlier.end)
            else:
                head_starts = [each.required_head_start(braking_steps) or 0 for each in encounters]
                step.start = max(step.start, earlier.start + max(0, *head_starts) * STEP)

    # Arms that are in the way

    def _blocking_arms(self, volume: SweptVolume, moving: Collection[str]) -> dict[str, str]:
        """Find the resting arms that a volume would hit, and describe each collision, by name."""
        resting = [
            self._resting_volume(arm) for name, arm in self.arms.items() if name not in moving
        ]
        return {
            other.limb.name: cause
            for other in resting
            if (cause := Encounter(volume, other, _PLANNED_CLEARANCE).collision_at_rest())
        }

    def _make_way(self, arm: Limb, volumes: Sequence[SweptVolume], cause: str) -> None:
        """Add a step that parks an arm outside `volumes`. `cause` describes the collision."""
        for joints in self._parking_poses(arm):
            parked = self._volume(arm, joints[None])
            if not any(Encounter(each, parked, _PLANNED_CLEARANCE).paths_cross for each in volumes):
                with suppress(Refused):
                    route = self.find_route(arm, self.joints[arm.name], joints)
                    self.add_motion(Action.MAKE_WAY, {arm.name: route})
                    return
        raise Refused(f"{cause}, which finds no place to make way", limb=arm.name)

    def _parking_poses(self, arm: Limb) -> Iterator[Array]:
        """Yield the pose halfway home, and then folded ones that are turned ever farther aside."""
        present, chain, first_at_home = (
            self.joints[arm.name],
            shape_of(arm).chain,
            arm.rest_joints[0],
        )
        outer_joints = folded(arm, present)[1:]
        yield (present + np.append(first_at_home, outer_joints)) / 2
        margin = _PARKING_MARGIN * chain.units[0]
        for turn in [*(present[0] + _PARKING_TURNS * arm.joints[0].unit), first_at_home]:
            inside = np.clip(turn, chain.lower[0] + margin, chain.upper[0] - margin)
            yield np.clip(np.append(inside, outer_joints), chain.lower, chain.upper)

    def _volume(self, arm: Limb, joints: Array, target_object: str | None = None) -> SweptVolume:
        return SweptVolume(arm, joints, self.held.get(arm.name), target_object, lag_steps(arm))

    def _resting_volume(self, arm: Limb) -> SweptVolume:
        return self._volume(arm, self.joints[arm.name][None])


def _tool_seconds(arm: Limb) -> float:
    """Estimate how long a grip or a release takes. Fingers meet their object about halfway."""
    assert arm.tool is not None
    seconds = abs(arm.tool.closed_angle - arm.tool.open_angle) / arm.tool.speed
    return seconds / 2 if arm.tool.kind == "fingers" else seconds
