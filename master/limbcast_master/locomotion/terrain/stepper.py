"""Walks a plan over rough ground.

The plan says when each foot lifts off, where it lands as seen from above, and how the body
advances. The stepper swings the feet in its own way (`foot.py`), and adds the body's height and
tilt (`levelling.py`). The plan has to wait whenever it would put weight on a foot that has not
found the ground yet. So the plan's stability holds on any ground.

The stepper's state is that of one step, the first that slaves cannot be playing already. Each
update moves the state on along the last forecast, takes in the new reports, and forecasts the next
frame messages with their tails. Steps are the master's, of 20 ms.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import compress

import numpy as np

from limbcast_gaits.body_path import BodyPath, on_ground
from limbcast_gaits.cycle import STEP
from limbcast_gaits.walker import (
    Mask,
    Walker,
    legs_of,
    to_body_frame,
    to_planar,
    to_walking_frame,
)
from limbcast_master.locomotion.plan import BRAKING_STEPS, WalkPlan
from limbcast_master.locomotion.terrain.body_motion import BodyMotion
from limbcast_master.locomotion.terrain.foot import Foot, Phase
from limbcast_master.locomotion.terrain.foot_workspace import foot_workspaces
from limbcast_master.locomotion.terrain.levelling import FootholdPlane, Leveller, rise_along
from limbcast_master.locomotion.terrain.senses import FootSense, FootSenses
from limbcast_master.planning.trajectory import PLANNED_STEPS, Trajectory
from limbcast_shared.errors import Refused
from limbcast_shared.protocol.messages import Touchdown
from limbcast_shared.transforms import Array

COMMITTED_STEPS = 3
"""Slaves may be playing this many steps before the first one that a new plan can change."""

# A forecast begins two steps ahead of its frame message, so its tail begins that much sooner.
_TAIL_START = PLANNED_STEPS - 2
_FORECAST_STEPS = _TAIL_START + BRAKING_STEPS + 1
_SWING_BRAKING_STEPS = 5  # In a tail, a swing brakes within this many steps and then comes down.
_LEVELLING_STEPS = 10  # The body's height and tilt change for this long without a new update.
# The plan may run this many steps past a lift-off that the stepper has not made yet. Without that,
# the body would stop for a moment at each one.
_LIFT_OFF_SLACK = 5
_DESCENT_SECONDS = 0.45  # A foot is to be at its apex this long before the plan has it land.
_CLEARANCE_SHARE = 0.2  # Of a foot's vertical travel. It passes this far above the known ground.
_EXTRA_LIFT_SHARE = 0.2  # After a stub, all feet are lifted higher by this share of their travel.
_EXTRA_LIFT_DECAY = 0.97  # This share of the extra lift is left after each step of a foot.
# The ground counts as flat if the footholds are this near to one plane (m), and that to level.
_FLAT_RESIDUAL = 0.005
_FLAT_SLOPE = math.tan(math.radians(2))
_TIPPING_TILT = math.radians(22)  # This is well beyond what levelling leans the body by.
_GIVING_UP_SECONDS = 4.0  # A foot that has not landed by then stays where it is.


class Stepper:
    """Gives the feet's targets on rough ground.

    Attributes:
        step: The step that the state belongs to.
        feet: The state of each foot.
        targets: The feet in the body frame (m), from the present until the end of the tail.
        touchdowns: Each foot's request to its slave, if it is not planted.
        trouble: Why the stepper has given up, if it has.
        is_giving_up: Whether it has left the plan, and only sets the feet down.
        posture: The user's `Posture`, as far as the body has taken it.
        flat_steps: How many feet in a row have landed on flat ground.
    """

    def __init__(
        self,
        walker: Walker,
        senses: FootSenses,
        request_ids: Iterator[int],
        targets: Trajectory,
        step: int,
    ) -> None:
        """Take over from `targets` (body frame) at `step`. All feet count as planted."""
        self.step, self.targets = step, targets
        workspaces = foot_workspaces(walker)
        self._leveller = Leveller(walker, workspaces)
        self.feet = [
            Foot(leg, workspace, senses, request_ids, position)
            for leg, workspace, position in zip(
                legs_of(walker), workspaces, targets.window(step, 1)[0], strict=True
            )
        ]
        self.touchdowns: list[Touchdown | None] = [None] * len(self.feet)
        self.trouble: Refused | None = None
        self.is_giving_up = False
        self.flat_steps = 0
        self.posture = np.zeros(6)
        self._gave_up_at = math.inf
        self._motion: BodyMotion | None = None
        self._free_steps = 0  # How far the plan may run on from `step`.
        self._has_swung = np.zeros(len(self.feet), bool)  # In the plan's present swing.
        self._has_stepped_back: set[Foot] = set()
        self._extra_lift = _EXTRA_LIFT_SHARE * workspaces[0].travel

    @property
    def planted(self) -> Mask:
        """Which feet stand on the ground."""
        return np.array([foot.is_planted for foot in self.feet])

    @property
    def is_settled(self) -> bool:
        """Whether no foot is on its way."""
        is_overdue = self.step * STEP > self._gave_up_at + _GIVING_UP_SECONDS
        return is_overdue or all(foot.phase is not Phase.SWINGING for foot in self.feet)

    @property
    def is_between_swings(self) -> bool:
        """Whether every foot is planted, and the plan has all of them on the ground too."""
        return bool(self.planted.all()) and not self._has_swung.any() and self._free_steps > 0

    def positions(self) -> Array:
        """Give where the feet are (legs, 3), in the body frame."""
        return np.array([foot.position(self.step * STEP) for foot in self.feet])

    def give_up(self, trouble: Refused | None = None) -> None:
        """Stop the body, and set the feet down where they are."""
        self._leave_plan(trouble)
        self._has_stepped_back = set(self.feet)
        for foot in self.feet:
            if not foot.is_planted:
                foot.lower(self.step * STEP)

    def take_up_plan(self) -> None:
        """Follow the plan again after giving up. It must begin where the feet are."""
        self.trouble, self.is_giving_up, self._gave_up_at = None, False, math.inf
        self._has_swung[:], self._has_stepped_back = False, set()
        for foot in self.feet:
            if not foot.is_planted:
                foot.stay(self.step * STEP)

    def advance_to(self, step: int) -> int:
        """Move the state on to a later step, and give by how many steps to put the plan off."""
        passed, self.step = step - self.step, step
        if self._motion is not None and passed:
            index = min(passed, _FORECAST_STEPS - 1)
            points = np.concatenate([foot.points for foot in self.feet])
            carried = self._motion.carry(points[None], slice(index, index + 1))
            for foot, foot_points in zip(
                self.feet, carried.reshape(len(self.feet), -1, 3), strict=True
            ):
                foot.points = foot_points
        return 0 if self.is_giving_up else max(passed - self._free_steps, 0)

    def update(
        self, plan: WalkPlan, senses: Mapping[int, FootSense], level: complex | None
    ) -> None:
        """Take in new reports, lift the feet that are due, and forecast the targets.

        Args:
            plan: The plan, already put off as `advance_to` has asked.
            senses: The new reports, by the leg's index.
            level: The slope that level ground has in the walking frame, or None without an IMU.
        """
        feet, postures = plan.window(self.step, _FORECAST_STEPS)
        if self.is_giving_up:
            postures = np.tile(self.posture, (len(postures), 1))
        down, self.posture = on_ground(feet), postures[0]
        tilt = 0.0 if level is None else math.atan(abs(level))
        if tilt > _TIPPING_TILT and not (self.is_giving_up or plan.rests_from(self.step)):
            self.give_up(_tipping_error(tilt))
        self._feel(senses, level)
        self._has_swung &= ~down[0]
        due = self.planted & ~self._has_swung & ~down[0]
        if due.any() and not self.is_giving_up and self._can_carry(down[0]):
            for leg in np.flatnonzero(due).tolist():
                self._lift(leg, plan)
        self._free_steps = 0 if self.is_giving_up else self._count_free_steps(down)
        is_resting = plan.rests_from(self.step) and self.is_settled
        self._forecast(feet, postures, level, may_level=not is_resting and not self.is_giving_up)

    def _leave_plan(self, trouble: Refused | None) -> None:
        self.trouble, self.is_giving_up, self.flat_steps = self.trouble or trouble, True, 0
        self._gave_up_at = min(self._gave_up_at, self.step * STEP)

    def _feel(self, senses: Mapping[int, FootSense], level: complex | None) -> None:
        now = self.step * STEP
        # With more than three feet on the ground, one of them may well carry nothing.
        may_touch = [foot.is_planted or now > foot.descent_start for foot in self.feet]
        must_carry = sum(may_touch) <= 3 and not self.is_giving_up
        for leg, sense in senses.items():
            foot = self.feet[leg]
            if foot.phase is Phase.PLANTED:
                if foot.has_slipped(sense, must_carry=must_carry):
                    foot.lower(now)
                continue
            foot.feel(sense, now, may_retry=not self.is_giving_up)
            if foot.stubs:
                self._extra_lift, self.flat_steps = _EXTRA_LIFT_SHARE * foot.workspace.travel, 0
            if foot.is_planted:
                self._note_landing(level)
            elif foot.phase is not Phase.SWINGING and foot not in self._has_stepped_back:
                self._leave_plan(_trouble_of(foot))
                self._has_stepped_back.add(foot)
                foot.step_back(now)

    def _note_landing(self, level: complex | None) -> None:
        plane = FootholdPlane.through(np.array([foot.foothold for foot in self.feet]))
        is_even = np.abs(plane.residuals).max() < _FLAT_RESIDUAL
        is_flat = is_even and abs(plane.slope - (level or 0)) < _FLAT_SLOPE
        self.flat_steps = self.flat_steps + 1 if is_flat else 0
        self._extra_lift *= _EXTRA_LIFT_DECAY

    def _can_carry(self, legs: Mask) -> bool:
        """Tell whether all these feet stand firmly. Those that are in doubt are lowered again."""
        if not self.planted[legs].all():
            return False
        verdicts = [foot.check_foothold(self.step * STEP) for foot in compress(self.feet, legs)]
        return all(verdicts)

    def _lift(self, leg: int, plan: WalkPlan) -> None:
        """Begin a swing to the place where the plan has this foot land."""
        count = max(plan.feet.end - self.step, 0) + len(plan.feet.loop) + 1
        feet = plan.feet.window(self.step, count)
        landing = int(on_ground(feet)[:, leg].argmax())
        path = BodyPath(feet[: max(landing, 1) + 1])
        place = path.ground.spot_under(path.points[landing, leg], landing)

        foot, [posture] = self.feet[leg], plan.postures.window(self.step, 1)
        footholds = to_walking_frame(np.array([each.foothold for each in self.feet]), posture)
        # The ground ahead is taken to be as uneven as the ground under the other feet.
        plane, start = FootholdPlane.through(footholds), footholds[leg]
        climb = float(rise_along(plane.slope, place - complex(to_planar(start))))
        highest = start[2] + max(climb, 0.0) + plane.residuals.max() - plane.residuals[leg]
        height = highest + _CLEARANCE_SHARE * foot.workspace.travel + self._extra_lift
        [apex] = to_body_frame(np.array([[place.real, place.imag, height]]), posture)
        apex[2] = min(apex[2], foot.workspace.highest_in_swing + max(climb, 0.0))
        foot.swing(apex, self.step * STEP, landing * STEP - _DESCENT_SECONDS)
        self._has_swung[leg] = True

    def _count_free_steps(self, down: Mask) -> int:
        """Count the steps until the plan needs a foot to be where it is not yet."""
        free_steps = len(down)
        for leg, foot in enumerate(self.feet):
            is_down = down[:, leg]
            if not foot.is_planted:
                waits, slack = is_down, 0
            elif self._has_swung[leg]:  # It has landed early, and waits for its next swing.
                waits, slack = ~is_down & np.maximum.accumulate(is_down), _LIFT_OFF_SLACK
            else:
                waits, slack = ~is_down, _LIFT_OFF_SLACK if is_down[0] else 0
            if waits.any():
                free_steps = min(free_steps, int(waits.argmax()) + slack)
        return free_steps

    def _forecast(
        self, feet: Array, postures: Array, level: complex | None, *, may_level: bool
    ) -> None:
        """Work out the targets and the touchdowns, from the plan's next feet and postures."""
        now, steps = self.step * STEP, np.arange(_FORECAST_STEPS)
        progress = np.minimum(_braked_steps(BRAKING_STEPS), self._free_steps)
        motion = BodyMotion.along_plan(feet, postures, progress)
        if may_level:
            footholds = np.array([foot.expected_foothold for foot in self.feet])
            footholds = to_walking_frame(footholds, postures[0])
            velocity = -complex(to_planar(motion.shifts[1])) / STEP
            rates = self._leveller.rates(footholds, level, postures[0], velocity)
            seconds = np.minimum(steps, _LEVELLING_STEPS)[:, None] * STEP
            motion = replace(motion, levelling=seconds * rates)
        self._motion = motion

        times = now + _braked_steps(_SWING_BRAKING_STEPS) * STEP
        targets = self._motion.carry(np.stack([foot.path(times) for foot in self.feet], axis=1))
        for leg, foot in enumerate(self.feet):
            targets[:, leg] = foot.workspace.clamp(targets[:, leg])
        first = self.step - COMMITTED_STEPS
        committed = self.targets.window(first, COMMITTED_STEPS)
        committed = committed + [foot.take_absorbed_depth() for foot in self.feet]
        self.targets = Trajectory.once(first, np.concatenate([committed, targets]))
        latest_start = now + (_TAIL_START + _SWING_BRAKING_STEPS) * STEP
        self.touchdowns = [foot.touchdown(now, latest_start) for foot in self.feet]


def _braked_steps(braking_steps: int) -> Array:
    """Give how far a motion has come at each step of a forecast, if it brakes in the tail."""
    steps = np.arange(_FORECAST_STEPS)
    braking = np.clip(steps - _TAIL_START, 0, braking_steps)
    return np.asarray(np.minimum(steps, _TAIL_START) + braking - braking**2 / (2 * braking_steps))


def _trouble_of(foot: Foot) -> Refused:
    name = foot.leg.name
    if foot.phase is Phase.BLOCKED:
        cause = f"stuck: {name} cannot step over what is in its way. Walk another way"
    else:
        cause = f"at an edge: {name} finds no ground. Walk another way"
    return Refused(cause, limb=name)


def _tipping_error(tilt: float) -> Refused:
    cause = f"tipping: the body is tilted by {math.degrees(tilt):.0f}°"
    return Refused(f"{cause}. Set the robot on safer ground", value=tilt, limit=_TIPPING_TILT)
