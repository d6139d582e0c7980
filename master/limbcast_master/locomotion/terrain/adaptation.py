"""Decides when a plan is adapted to the ground, and hands over between the plan and the stepper.

On a flat floor the plan is played as it is, and a `RoughnessDetector` only watches. At the first
sign of rough ground a `Stepper` takes over. It hands back once the ground has been flat for a
while, or when the robot sits down. The difference between its feet and the plan's then fades away.

Steps are the master's, of 20 ms. Targets are feet in the body frame (m), shaped (steps, legs, 3).
"""

import logging
from itertools import compress, count

import numpy as np

from limbcast_gaits.body_path import BodyPath, on_ground
from limbcast_gaits.cycle import STEP, step_count
from limbcast_gaits.walker import Walker, from_planar, to_body_frame, to_planar, to_walking_frame
from limbcast_master.locomotion.footwork import join_paths
from limbcast_master.locomotion.plan import WalkPlan
from limbcast_master.locomotion.terrain.levelling import level_slope
from limbcast_master.locomotion.terrain.roughness_detector import RoughnessDetector
from limbcast_master.locomotion.terrain.senses import FootSenses
from limbcast_master.locomotion.terrain.stepper import COMMITTED_STEPS, Stepper
from limbcast_master.planning.interface import PlanningContext
from limbcast_master.planning.trajectory import (
    PLANNED_STEPS,
    Trajectory,
    first_free_step,
    pack_targets,
    step_at,
)
from limbcast_shared.errors import Refused
from limbcast_shared.protocol.messages import Segment
from limbcast_shared.transforms import Array, smoothstep

log = logging.getLogger(__name__)

_FADE_STEPS = step_count(1.0)
_FLAT_CYCLES = 4  # The stepper hands back after each foot has landed on flat ground this often.
_UNEVEN_FEET = 0.015  # Metres. Feet that touch the ground this far apart in height are on no floor.


class TerrainAdaptation:
    """Stands between a walker's plan and its frame messages.

    Attributes:
        stepper: It gives the targets while the ground is rough.
        waited_steps: By how many steps plans have been put off in all, for feet to find the ground.
        trouble: Why the walk cannot go on, while the stepper sets the feet down for that reason.
    """

    def __init__(self, context: PlanningContext) -> None:
        self.stepper: Stepper | None = None
        self.waited_steps = 0
        self.trouble: Refused | None = None
        self._context = context
        self._senses = FootSenses(context)
        self._detector = RoughnessDetector(self._senses)
        self._request_ids = count()
        self._fading_offsets: Trajectory | None = None
        self._was_left_on_rough_ground = False
        self._feet_to_take_over: Array | None = None
        self._updated_step = self._last_busy_step = -1

    @property
    def is_rough(self) -> bool:
        """Whether the stepper has the feet."""
        return self.stepper is not None

    @property
    def is_settled(self) -> bool:
        """Whether the targets stand still if the plan does."""
        if self.stepper is not None:
            return self.stepper.is_settled and not self.stepper.is_giving_up
        return self._fading_offsets is None

    def disengage(self, *, limp: bool) -> None:
        """Drop the stepper along with the plan. With `limp`, the legs have lost their torque."""
        was_rough = self._was_left_on_rough_ground or self.stepper is not None
        self._was_left_on_rough_ground = was_rough and not limp
        self.stepper = self._fading_offsets = self._feet_to_take_over = self.trouble = None

    def take_over_if_rough(self, walker: Walker, feet: Array) -> bool:
        """Tell whether a robot that is about to be engaged stands on rough ground.

        If it does, the stepper will begin from these measured feet (legs, 3).
        """
        heights = feet[self._senses.pressed_switches(walker.names), 2]
        is_uneven = len(heights) > 3 and np.ptp(heights) > _UNEVEN_FEET
        is_rough = self._was_left_on_rough_ground or is_uneven
        if is_rough and self._senses.can_find_ground(walker.names):
            self._feet_to_take_over = feet
        else:
            self._was_left_on_rough_ground = False
        return self._feet_to_take_over is not None

    def advance(self, walker: Walker, plan: WalkPlan, *, is_walking: bool) -> WalkPlan:
        """Advance to the present time, and give the plan: as it was, put off, or cut short."""
        now = self._context.now
        step = first_free_step(now)
        if step <= self._updated_step:
            return plan
        self._updated_step, self.trouble = step, self.stepper.trouble if self.stepper else None
        if not self.is_settled:
            self._last_busy_step = step
        if self._fading_offsets and self._fading_offsets.rests_from(step_at(now)):
            self._fading_offsets = None
        if self._feet_to_take_over is not None:
            self._take_over_at_rest(walker, self._feet_to_take_over, step)
        reports, level = self._senses.new_reports(walker.names), self._level(plan)
        # Feet that press on rough ground would distort the weight. But a master that was started
        # there has no better chance to learn it.
        if reports and (self.stepper is None or self._senses.is_learning_weight):
            self._senses.learn_weight(walker.names)
        if self.stepper is None and reports:
            if plan.rests_from(step):
                self._detector.note_rest(level)
            may_adapt = is_walking and self._senses.can_find_ground(walker.names)
            if may_adapt and self._detector.is_rough(plan, step_at(now), reports, level):
                self._take_over_walk(walker, plan, step)
        if (stepper := self.stepper) is None:
            return plan
        if step == stepper.step + 1 and not reports:  # Every other step will do, and saves time.
            return plan

        if delay := stepper.advance_to(step):
            plan, self.waited_steps = plan.delayed(delay), self.waited_steps + delay
        stepper.update(plan, reports, level)
        self.trouble = stepper.trouble
        if stepper.is_giving_up and stepper.is_settled:
            # The feet stay where they are, since a step back to the stance might fail as well.
            postures = stepper.posture[None]
            feet = to_planar(to_walking_frame(stepper.positions(), postures))
            plan = WalkPlan.once(step, from_planar(feet, walker.stance[:, 2]), postures)
            stepper.take_up_plan()
        elif stepper.flat_steps >= _FLAT_CYCLES * len(walker.names):
            self._hand_back(plan)
        return plan

    def hand_back_to_sit(self, plan: WalkPlan) -> None:
        """Let a plan that lowers the body have the feet, once it has no more steps to make."""
        if self.stepper is not None:
            step = self.stepper.step
            if on_ground(plan.feet.window(step, max(plan.end - step, 1))).all():
                self._hand_back(plan)

    def segments(self, walker: Walker, plan: WalkPlan) -> dict[str, Segment]:
        """Give each leg's targets from now on, which end in a safe stop."""
        first = step_at(self._context.now)
        if self.stepper is not None:
            feet = self.stepper.targets.window(first, self.stepper.targets.end - first + 1)
        else:
            planned = to_body_frame(*plan.window(first, PLANNED_STEPS + 1))
            tail = to_body_frame(*plan.tail(walker, first + PLANNED_STEPS))
            feet = self._with_fading_offsets(join_paths(planned, tail), first)
        segments = {}
        for index, leg in enumerate(walker.names):
            segments[leg] = pack_targets("point", feet[:, index], first)
            if self.stepper is not None and (touchdown := self.stepper.touchdowns[index]):
                segments[leg] = segments[leg].model_copy(update={"touchdown": touchdown})
        return segments

    def adapted_rest(self, plan: WalkPlan) -> WalkPlan:
        """Give where and when the feet have really come to rest, for a plan that has ended."""
        feet, postures = plan.window(plan.end, 1)
        if self.stepper is not None:
            feet = to_walking_frame(self.stepper.positions(), postures)
        return WalkPlan.once(max(plan.end, self._last_busy_step), feet, postures)

    def _hand_back(self, plan: WalkPlan) -> None:
        """Let the plan have the feet again, unless one of them is in a swing."""
        stepper = self.stepper
        if stepper is None or stepper.is_giving_up or not stepper.is_between_swings:
            return
        first, steps = stepper.step - COMMITTED_STEPS, COMMITTED_STEPS + 1
        offsets = stepper.targets.window(first, steps) - to_body_frame(*plan.window(first, steps))
        fading = offsets[-1] * smoothstep(np.linspace(1, 0, _FADE_STEPS))[:, None, None]
        self._fading_offsets = Trajectory.once(first, join_paths(offsets, fading))
        self.stepper = None

    def _with_fading_offsets(self, targets: Array, first: int) -> Array:
        if self._fading_offsets is None:
            return targets
        return targets + self._fading_offsets.window(first, len(targets))

    def _level(self, plan: WalkPlan) -> complex | None:
        """Give the slope that level ground has in the walking frame, if an IMU tells."""
        if (attitude := self._context.estimator.attitude(self._context.now)) is None:
            return None
        [[*_, roll, pitch, _]] = plan.postures.window(step_at(attitude.time), 1)
        return level_slope(attitude.roll - roll, attitude.pitch - pitch)

    def _take_over_walk(self, walker: Walker, plan: WalkPlan, step: int) -> None:
        log.info("the ground is rough: feeling for each foothold")
        first = step - COMMITTED_STEPS
        committed = to_body_frame(*plan.window(first, COMMITTED_STEPS + 1))
        targets = Trajectory.once(first, self._with_fading_offsets(committed, first))
        stepper = self._start_stepper(walker, targets, step)
        down = on_ground(plan.feet.window(step, 1)[0])
        has_missed = down & self._senses.free_feet(walker.names)
        footholds = _last_footholds(plan, step)
        for leg in np.flatnonzero(has_missed | ~down).tolist():
            stepper.feet[leg].points[0] = footholds[leg]
            if has_missed[leg]:
                stepper.feet[leg].lower(step * STEP)
            elif has_missed.any():
                # The robot lacks a support, and this foot's way ahead may lead over the same edge.
                stepper.feet[leg].hurry_back(step * STEP)

    def _take_over_at_rest(self, walker: Walker, feet: Array, step: int) -> None:
        stepper = self._start_stepper(walker, Trajectory.once(step, feet[None]), step)
        for foot in compress(stepper.feet, self._senses.free_feet(walker.names)):
            foot.lower(step * STEP)

    def _start_stepper(self, walker: Walker, targets: Trajectory, step: int) -> Stepper:
        self._fading_offsets = self._feet_to_take_over = None
        self._was_left_on_rough_ground = False
        self.stepper = Stepper(walker, self._senses, self._request_ids, targets, step)
        self._context.plan_changed()
        return self.stepper


def _last_footholds(plan: WalkPlan, step: int) -> Array:
    """Give where each foot last lifted off before `step`, in the body frame of that step."""
    last = len(plan.feet.loop) + 1  # The index of `step`, after a whole cycle.
    feet, postures = plan.window(step - last, last + 1)
    ground, points, down = BodyPath(feet).ground, to_planar(feet), on_ground(feet)
    places = []
    for leg, lifts_off in enumerate((down[:-1] & ~down[1:]).T):
        lift_off = max(np.flatnonzero(lifts_off).tolist(), default=0)
        spot = ground.spot_under(points[lift_off, leg], lift_off)
        places.append(ground.path_of(spot, last, last)[0])
    return to_body_frame(from_planar(np.array(places), feet[last, :, 2].min()), postures[last])
