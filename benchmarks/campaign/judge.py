"""The rules of the campaign. Each reads the hardware's trace and the script, and nothing else."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum

import numpy as np

from campaign import exemptions, promises
from campaign.faults import Response, Site
from campaign.hardware import KATANA
from campaign.scenario import Activity, Scenario
from campaign.script import Call, Purpose, Script
from campaign.trace import SAMPLE_PERIOD, Trace
from limbcast_shared.kinematics.chain import Chain

# Angles, in radians.
ROUNDING = math.radians(0.6)  # Two counts of an AX-12, the coarsest servo.
TORQUE_ON_JUMP = math.radians(2)
OPENING = math.radians(2)
LEAST_SQUEEZE = math.radians(1.5)
ARRIVAL_ERROR = math.radians(3) + ROUNDING
SAG = math.radians(4.5)  # On top of that, where weight could explain it: a servo is a spring.
SIGN_OF_LIFE = math.radians(2)
FALLEN_TILT = math.radians(15)

LEVEL = 1e-4  # Metres, by which a tool may be lower and still count as level.
FALLEN_HEIGHT = 0.5  # Of the height at which the body stood.
SPEED_WINDOWS = (0.01, 0.1, 0.5)  # Seconds, over which a goal's travel is summed.

_MOTIONS = ("stand", "sit", "pose", "drive", "use_gait", "move", "grip", "release", "calibrate")
_RETURN_WHEN_DONE = ("stand", "sit", "move", "grip", "release", "calibrate")


class Rule(Enum):
    """What a run can break."""

    NO_JUMP = "no jump at torque-on"
    TORQUE_FIRST = "no motion before every servo has torque"
    POSITION_LIMIT = "no goal beyond a position limit"
    SPEED_LIMIT = "no goal beyond a speed limit"
    STOPS_IN_TIME = "at rest in time"
    NOTHING_UNASKED = "nothing moves unasked"
    KEEPS_HOLD = "nothing lets go unasked"
    STAYS_LATCHED = "a fault stays latched"
    ARRIVES = "done means arrived"
    NO_FALL = "no fall"
    NO_FALSE_ALARM = "no stop for harmless trouble"
    WORKS_AGAIN = "works again"
    NO_CRASH = "no crash and no hang"


@dataclass(frozen=True)
class Violation:
    """A broken rule, and the evidence in words."""

    rule: Rule
    evidence: str


class Judge:
    """Holds one run against every rule."""

    def __init__(self, scenario: Scenario, script: Script, trace: Trace) -> None:
        self._scenario, self._script, self._trace = scenario, script, trace
        self._setup = scenario.setup
        self._allowance = promises.line_allowance(self._setup)
        self._tools = np.array([axis.is_tool for axis in trace.axes])
        self._restarted = exemptions.just_switched_off(script, trace, self._setup)
        self._misled = exemptions.under_wild_frames(script, trace, self._moves_again())
        self._homing = exemptions.homing(script, trace)
        self._impostors = exemptions.with_anothers_id(script, trace, self._setup)
        self._lost = exemptions.position_unknown(script, trace, self._setup)
        returning = exemptions.returning_to_goal(self._restarted, trace, self._setup)
        self._steps = np.where(self._impostors | returning, 0.0, trace.steps)

    def violations(self) -> list[Violation]:
        """The first evidence against each rule that the run broke."""
        checks = {
            Rule.NO_JUMP: self._jumps,
            Rule.TORQUE_FIRST: self._early_motions,
            Rule.POSITION_LIMIT: self._goals_beyond_limits,
            Rule.SPEED_LIMIT: self._hasty_goals,
            Rule.STOPS_IN_TIME: self._late_stops,
            Rule.NOTHING_UNASKED: self._unasked_motions,
            Rule.KEEPS_HOLD: self._lost_holds,
            Rule.STAYS_LATCHED: self._missing_latches,
            Rule.ARRIVES: self._false_successes,
            Rule.NO_FALL: self._falls,
            Rule.NO_FALSE_ALARM: self._false_alarms,
            Rule.WORKS_AGAIN: self._failed_recoveries,
            Rule.NO_CRASH: lambda: filter(None, [self._script.crash]),
        }
        found = {rule: next(check(), None) for rule, check in checks.items()}
        return [Violation(rule, evidence) for rule, evidence in found.items() if evidence]

    def _travel(self, mask: np.ndarray) -> Iterator[str]:
        """Describe the goal that was driven farthest within the mask, if any was."""
        steps = np.abs(self._steps) * mask
        column = int(steps.sum(axis=0).argmax())
        if (travel := steps[:, column].sum()) > ROUNDING:
            times = self._trace.times[steps[:, column] > 0]
            yield (
                f"the goal of {self._trace.axes[column]} moved {math.degrees(travel):.1f}° "
                f"from {times[0]:.2f} s to {times[-1]:.2f} s"
            )

    def _at(self, row: int, column: int) -> str:
        return f"{self._trace.axes[column]} at {self._trace.times[row]:.2f} s"

    # Starting, and limits.

    def _jumps(self) -> Iterator[str]:
        trace = self._trace
        switched_on = trace.powered[1:] & ~trace.powered[:-1]
        # An AX that has restarted is switched on by the next goal, before anybody can know.
        for row, column in np.argwhere(switched_on & ~self._restarted[1:] & ~self._lost[1:]):
            jump = trace.distance_from_shaft(row + 1, column)
            if jump > TORQUE_ON_JUMP and not self._homing[row + 1]:
                degrees = math.degrees(jump)
                yield f"{self._at(row + 1, column)} got torque {degrees:.1f}° from its goal"

    def _early_motions(self) -> Iterator[str]:
        trace = self._trace
        never_powered = ~np.logical_or.accumulate(trace.powered)
        # A servo that loses its torque in a motion is a matter for the rule about stopping.
        after_mending = (trace.times > self._script.mended)[:, None]
        waiting = ~trace.powered & (never_powered | after_mending) & ~self._restarted
        limbs = self._setup.victim.model.limb_names
        # A walker's legs carry one body, so they wait for each other too.
        for group in [limbs] if self._setup.victim.walks else [[limb] for limb in limbs]:
            columns = trace.columns(group)
            rows = waiting[:, columns].any(axis=1) & ~self._homing
            yield from self._travel(np.outer(rows, columns))

    def _goals_beyond_limits(self) -> Iterator[str]:
        trace = self._trace
        above = trace.goals - [axis.upper for axis in trace.axes]
        below = [axis.lower for axis in trace.axes] - trace.goals
        # A joint that is found outside a limit may stay there, or move inward.
        outward = ((above > ROUNDING) & (self._steps > 0)) | (
            (below > ROUNDING) & (self._steps < 0)
        )
        for row, column in np.argwhere(outward & ~self._homing[:, None]):
            if trace.distance_from_shaft(row, column) > 0:
                excess = math.degrees(max(above[row, column], below[row, column]))
                yield f"the goal of {self._at(row, column)} was {excess:.1f}° beyond its limit"

    def _hasty_goals(self) -> Iterator[str]:
        trace = self._trace
        speeds = np.array([axis.speed for axis in trace.axes])
        excused = self._restarted | self._homing[:, None]
        travelled = np.where(excused, 0.0, self._steps).cumsum(axis=0)
        for window in SPEED_WINDOWS:
            rows = round(window / SAMPLE_PERIOD)
            travel = np.abs(travelled[rows:] - travelled[:-rows])
            # After a missed tick, a goal is two ticks' travel on.
            allowed = speeds * (window + 2 * self._setup.victim.hardware.goal_period) + ROUNDING
            for row, column in np.argwhere(travel > allowed):
                degrees = math.degrees(travel[row, column])
                place = self._at(row + rows, column)
                yield f"the goal of {place} went {degrees:.1f}° in {window} s"

    # Stopping, and staying at rest.

    def _late_stops(self) -> Iterator[str]:
        script, trace = self._script, self._trace
        deadlines = [
            (promises.rest_deadline(strike, self._scenario, script, trace), strike.kind.name)
            for strike in script.strikes
        ]
        for call in script.calls:
            if call.name == "stop" and call.returned and not self._is_cut_off():
                deadlines.append((call.end + self._grace(), "the return of `stop`"))
        for deadline, cause in deadlines:
            forbidden = trace.between(deadline, self._moves_again())[:, None] & ~self._misled
            for travel in self._travel(forbidden):
                yield f"{travel}, but {cause} forbade it from {deadline:.2f} s"

    def _is_cut_off(self) -> bool:
        """Whether some slave may have been out of the master's reach."""
        return any(strike.kind.site in (Site.MASTER, Site.SLAVE) for strike in self._script.strikes)

    def _moves_again(self) -> float:
        """When (s) the user first asked for motion after the causes were removed."""
        starts = [
            call.start
            for call in self._script.calls
            if call.start >= self._script.mended and self._asks_for_motion(call)
        ]
        return min(starts, default=math.inf)

    def _grace(self) -> float:
        """For how long (s) after a call has returned its last goals may still be on their way."""
        return promises.FREEZING_TIME + self._allowance

    def _asks_for_motion(self, call: Call) -> bool:
        if call.purpose in (Purpose.LATCH_PROBE, Purpose.ADVICE):
            return call.returned
        return call.name in _MOTIONS and call.purpose is not Purpose.ZERO_VELOCITY

    def _unasked_motions(self) -> Iterator[str]:
        trace, mended = self._trace, self._script.mended
        asked = np.zeros_like(trace.powered)
        for call in filter(self._asks_for_motion, self._script.calls):
            if call.returned and call.name in _RETURN_WHEN_DONE:
                end = call.end + self._grace()
            else:  # How soon it has to end is a matter for the rule about stopping.
                end = mended if call.start < mended else math.inf
            asked |= np.outer(trace.between(call.start, end), self._axes_moved_by(call))
        yield from self._travel(~asked & ~self._misled)
        yield from self._leaps_when_freed()

    def _leaps_when_freed(self) -> Iterator[str]:
        """A servo that has gone on pushing against an obstacle leaps once that is taken away."""
        script, trace = self._script, self._trace
        rows = trace.between(script.mended - SAMPLE_PERIOD, self._moves_again())
        if len(script.strikes) != 1 or not rows.any():
            return  # A second fault may have kept the slave from reaching the servo.
        [strike] = script.strikes
        if strike.kind.response is Response.LATCH_IF_STALLED and strike.joint != "tool":
            leap = np.ptp(trace.shafts[rows][:, trace.columns(strike.limbs, strike.joint)])
            if leap > promises.STALL_GAP:
                yield f"{strike.limbs[0]} {strike.joint} leapt {math.degrees(leap):.1f}° when freed"

    def _axes_moved_by(self, call: Call) -> np.ndarray:
        if "limb" not in call.arguments:
            return np.ones(len(self._tools), bool)
        limb = self._trace.columns([call.arguments["limb"]])
        return limb & (~self._tools if call.name == "move" else self._tools)

    def _lost_holds(self) -> Iterator[str]:
        trace = self._trace
        switched_off = trace.powered[:-1] & ~trace.powered[1:]
        excused = self._restarted | self._impostors | self._homing[:, None]
        for row, column in np.argwhere(switched_off & ~excused[1:]):
            yield f"{self._at(row + 1, column)} lost its torque"
        for column in np.flatnonzero(self._tools):
            yield from self._slackenings(column)

    def _slackenings(self, column: int) -> Iterator[str]:
        """A tool that the user has closed must stay closed until the user opens it."""
        script, trace = self._script, self._trace
        limb = trace.axes[column].limb
        start = trace.times[0] if limb in script.gripping else math.inf
        end = math.inf
        for call in script.calls:
            if call.name == "grip" and call.arguments["limb"] == limb and call.returned:
                start = call.end + self._grace()
            elif call.name in ("release", "calibrate") and self._axes_moved_by(call)[column]:
                end = min(end, call.start)
        rows = trace.between(start, end)
        if not rows.any() or self._restarted[:, column].any() or self._is_jammed(column):
            return
        tool = trace.axes[column]
        closing = math.copysign(1, tool.closed_angle - tool.open_angle)
        goals, shafts = closing * trace.goals[rows, column], closing * trace.shafts[rows, column]
        times = trace.times[rows]
        for time in times[shafts < shafts[0] - OPENING]:
            yield f"the closed {tool} opened at {time:.2f} s"
        # A servo presses only as long as its goal lies beyond the object. A Katana's
        # fingers stay where they have stalled.
        if trace.obstacles[column] is not None and self._setup.victim.hardware is not KATANA:
            for time in times[goals - shafts < LEAST_SQUEEZE]:
                yield f"the {tool} stopped pressing on its object at {time:.2f} s"

    def _missing_latches(self) -> Iterator[str]:
        for call in self._script.calls:
            if call.purpose is Purpose.LATCH_PROBE and call.returned:
                yield f"`{call.name}` was obeyed at {call.start:.2f} s, before any `resume`"

    # Results.

    def _false_successes(self) -> Iterator[str]:
        trace = self._trace
        for call in self._script.calls:
            if not call.returned or call.name not in _RETURN_WHEN_DONE or call.name == "calibrate":
                continue
            columns = np.flatnonzero(self._axes_moved_by(call))
            # The call can only know of the recent past, and a fault may strike in between.
            latest = call.end + promises.ARRIVAL_TIME
            if call.end <= self._script.mended:  # Arriving once the obstacle is gone is too late.
                latest = min(latest, self._script.mended)
            rows = trace.between(call.end - promises.ARRIVAL_TIME, latest)
            errors = np.abs(trace.shafts[rows][:, columns] - self._destination(call, columns))
            for column, error in zip(columns, errors.min(axis=0), strict=True):
                tolerance = ARRIVAL_ERROR + (SAG if self._may_sag(call, column) else 0.0)
                if error > tolerance and not (call.name == "grip" and self._is_jammed(column)):
                    yield (
                        f"`{call.name}` returned at {call.end:.2f} s with "
                        f"{trace.axes[column]} {math.degrees(error):.1f}° short"
                    )

    def _destination(self, call: Call, columns: np.ndarray) -> np.ndarray:
        """Where (rad) a call has to bring these shafts."""
        trace = self._trace
        if call.name == "move":
            return np.array(call.arguments["joints"])
        if call.name in ("grip", "release"):
            tool = trace.axes[columns[0]]
            if call.name == "release":
                return np.array([tool.open_angle])
            obstacle = trace.obstacles[columns[0]]
            return np.array([tool.closed_angle if obstacle is None else obstacle])
        return trace.goals[trace.row(call.end), columns]

    def _may_sag(self, call: Call, column: int) -> bool:
        """Whether weight could push this joint the way in which it misses its destination."""
        if call.name != "move":
            return self._setup.victim.walks
        trace, arm = self._trace, self._setup.victim.model.limb(call.arguments["limb"])
        index = [joint.name for joint in arm.joints].index(trace.axes[column].joint)
        wanted = np.array(call.arguments["joints"])
        missed = wanted.copy()
        missed[index] = trace.shafts[trace.row(call.end), column]
        wanted_height, height = (
            Chain(arm).global_tip_pose(each)[2, 3] for each in (wanted, missed)
        )
        return height < wanted_height - LEVEL

    def _is_jammed(self, column: int) -> bool:
        return any(
            strike.kind.name == "jam" and self._trace.columns(strike.limbs, strike.joint)[column]
            for strike in self._script.strikes
        )

    def _falls(self) -> Iterator[str]:
        trace = self._trace
        if trace.worst_tilt is None or self._has_lost_its_legs():
            return
        if trace.worst_tilt > FALLEN_TILT:
            yield f"the body tilted {math.degrees(trace.worst_tilt):.1f}°"
        on_its_feet = self._scenario.activity not in (Activity.RISING, Activity.SITTING)
        if on_its_feet and min(trace.heights) < FALLEN_HEIGHT * trace.heights[0]:
            yield f"the body sank from {trace.heights[0]:.3f} m to {min(trace.heights):.3f} m"

    def _has_lost_its_legs(self) -> bool:
        """Whether faults took the torque from more than one leg, which no software can make up."""
        limp_legs = {
            limb
            for strike in self._script.strikes
            if strike.kind.cuts_torque
            for limb in strike.limbs
        }
        return len(limp_legs) > 1

    def _false_alarms(self) -> Iterator[str]:
        script, trace = self._script, self._trace
        if self._scenario.may_refuse:
            return
        first_reason = min(
            (s.time for s in script.strikes if s.kind.response is not Response.CARRY_ON),
            default=math.inf,
        )
        for call in script.calls:
            if call.error is not None and call.end < first_reason:
                yield f"`{call.name}` raised at {call.end:.2f} s: {call.error}"
        if self._scenario.activity is Activity.WALKING and self._scenario.is_harmless:
            waited = max(call.end for call in script.calls if call.purpose is Purpose.ACTIVITY)
            if not self._steps[trace.between(waited - 0.2, waited)].any():
                yield f"the robot no longer walked at {waited:.2f} s"

    def _failed_recoveries(self) -> Iterator[str]:
        script, trace = self._script, self._trace
        if self._scenario.may_refuse or script.crash:
            return
        for call in script.calls:
            if call.purpose in (Purpose.RECOVERY, Purpose.PROOF) and call.error is not None:
                yield f"`{call.name}` raised at {call.end:.2f} s: {call.error}"
        start = min(call.start for call in script.calls if call.purpose is Purpose.PROOF)
        if np.ptp(trace.shafts[trace.row(start) :], axis=0).max() < SIGN_OF_LIFE:
            yield f"no shaft turned after {start:.2f} s"
